"""The shape of the package: which way imports point, who knows the built-in plug-ins, and how full a folder is."""

import ast
import re
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ctxtts

LAYERS = [
    "runtime errors registry streams settings",
    "context",
    "hsmm",
    "formats",
    "analysis",
    "methods",
    "vocoders",
    "voice",
    "frontend",
    "corpus",
    "synthesis",
    "training",
    "export intake speaking",
    "evaluation",
    "pipeline",
    "hts",
    "api cli resident __main__",
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
PLUG_INS = ("methods/fujisaki/", "methods/neural/", "vocoders/dsm/")
SHIMS = ("formats/native_model.py",)
MOST_MODULES = 15

PACKAGE = Path(ctxtts.__file__).parent
SOURCES = {file.relative_to(PACKAGE).as_posix(): file.read_text("utf-8") for file in sorted(PACKAGE.rglob("*.py"))}


def imported(node, package):
    """Yield the full name of all that a syntax tree imports at run time, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imported(child, package)


def plug_in_of(path):
    return next((folder for folder in PLUG_INS if path.startswith(folder)), None)


def ceiling(file):
    """The highest layer that a module may import."""
    if plug_in := plug_in_of(file):
        return len(LAYERS) if file == plug_in + "subcommand.py" else HEIGHTS["training"]
    return 0 if file == "__init__.py" else HEIGHTS[file.split("/")[0].removesuffix(".py")]


def forbidden_imports(file, source):
    names = imported(ast.parse(source), ".".join(["ctxtts", *file.split("/")[:-1]]))
    paths = [name.removeprefix("ctxtts.").replace(".", "/") + "/" for name in names if name.startswith("ctxtts.")]
    return [
        f"{file} imports {path}"
        for path in paths
        if HEIGHTS[path.split("/")[0]] > ceiling(file) or plug_in_of(path) not in (None, plug_in_of(file))
    ]


def test_the_layers_name_the_whole_package():
    assert {file.split("/")[0].removesuffix(".py") for file in SOURCES} == {*HEIGHTS, "__init__"}


def test_imports_point_downward_and_never_into_a_plug_in():
    assert [fault for file in SOURCES if file not in SHIMS for fault in forbidden_imports(file, SOURCES[file])] == []


@pytest.mark.parametrize(
    ("file", "source", "forbidden"),
    [
        ("voice/a.py", "from ctxtts.hsmm.passes import b", False),
        ("hsmm/a.py", "from ctxtts.voice.model import Model", True),
        ("hsmm/a.py", "from ctxtts import voice", True),
        ("hsmm/a.py", "from ..voice import model", True),
        ("hsmm/a.py", "def f():\n import ctxtts.voice.model", True),
        ("hsmm/a.py", "if TYPE_CHECKING:\n import ctxtts.voice", False),
        ("hsmm/a.py", "if TYPE_CHECKING:\n pass\nelse:\n import ctxtts.voice", True),
        ("cli/a.py", "from ctxtts.vocoders import dsm", True),
        ("vocoders/dsm/a.py", "from ctxtts.training import e_step\nfrom ctxtts.vocoders.dsm import b", False),
        ("vocoders/dsm/a.py", "from ctxtts.export import hts_files", True),
        ("vocoders/dsm/a.py", "from ctxtts.methods.fujisaki import commands", True),
        ("vocoders/dsm/subcommand.py", "from ctxtts.cli import options", False),
    ],
)
def test_what_counts_as_a_forbidden_import(file, source, forbidden):
    assert bool(forbidden_imports(file, source)) == forbidden


def test_only_the_registry_and_the_settings_name_the_plug_ins():
    exempt = [file for file in SOURCES if plug_in_of(file) or file == "registry.py" or Path(file).name == "settings.py"]
    lines = [
        f"{file}:{number}: {line.strip()}"
        for file in SOURCES
        if file not in exempt
        for number, line in enumerate(SOURCES[file].splitlines(), 1)
        if re.search("dsm|fujisaki|neural", line, re.IGNORECASE)
    ]
    assert lines == []


def test_no_folder_is_crowded():
    counts = Counter(str(Path(file).parent) for file in SOURCES if Path(file).name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_each_folder_of_the_package_has_one_of_tests():
    folders = {file.split("/")[0] for file in SOURCES if "/" in file}
    assert [name for name in sorted(folders) if not any((Path(__file__).parent / name).rglob("test_*.py"))] == []
