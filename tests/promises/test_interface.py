"""What programs and recipes may rely on. Lines of interface.txt may grow, but nothing in them may go or change."""

import inspect
import re
from dataclasses import fields
from pathlib import Path

import click
import pytest

from ctxtts import api
from ctxtts.cli.main import toolchain

ROOT = Path(__file__).parents[2]
PROMISED = dict(line.split(": ") for line in Path(__file__).with_name("interface.txt").read_text().splitlines())
CONSTRUCTED = ("Config", "FileError", "Labeller", "Labels", "Prosody", "Sources", "Synthesizer", "Workers")
MEMBERS = {
    "Corpus": "ids speakers tally",
    "CtxttsError": "args",
    "Event": "kind text start end",
    "FileError": "path cause line",
    "Labeller": "name language of_voice",
    "Labels": "names times frames",
    "Model": "spec states phones summary",
    "ParameterFolder": "path spec ids read frame_count",
    "Piece": "samples events",
    "Scores": "metrics as_json as_table",
    "Speech": "stop",
    "Synthesizer": "sample_rate uses_gv durations parameters waveform audio speak warm_up",
    "Tally": "read used skipped",
}


def parameters(function):
    def word(own):
        if own.default is own.empty:
            return own.name
        return f"{own.name}={own.default!r}" if isinstance(own.default, str | int | float | None) else f"{own.name}=..."

    return [word(own) for own in inspect.signature(function).parameters.values()]


def has_member(kind, name):
    return (
        hasattr(kind, name)
        or name in kind.__annotations__
        or re.search(rf"self\.{name}\b[^\n]* = ", inspect.getsource(kind.__init__))
    )


def flags(command):
    options = [own for own in command.params if isinstance(own, click.Option)]
    names = [name + "!" * own.required for own in options for name in (*own.opts, *own.secondary_opts)]
    choices = [f"{own.opts[0]}={choice}" for own in options for choice in getattr(own.type, "choices", ())]
    return [*names, *choices, *getattr(command, "commands", ())]


def present():
    found = {f"ctxtts {name}": flags(command) for name, command in toolchain.commands.items()}
    for name in api.__all__:
        own = getattr(api, name)
        if name in CONSTRUCTED or not inspect.isclass(own):
            found[f"{name}()"] = parameters(own)
        if name in MEMBERS:
            found[f"{name}."] = [member for member in MEMBERS[name].split() if has_member(own, member)]
    for name, section in vars(api.Config()).items():
        if name != "stated":
            choices = [f"{key.name}={own}" for key in fields(section) for own in key.metadata.get("choices", ())]
            found[f"[{name}]"] = [*vars(section), *choices]
    return found


def breaks(name, promised, now):
    if name.endswith("()"):
        return now[: len(promised)] != promised or any("=" not in own for own in now[len(promised) :])
    gone = {own.removesuffix("!") for own in promised} - {own.removesuffix("!") for own in now}
    return bool(gone) or any(own.endswith("!") for own in set(now) - set(promised))  # "!" marks a required flag.


def test_no_promise_is_broken():
    now = present()
    assert [name for name, own in PROMISED.items() if name not in now or breaks(name, own.split(), now[name])] == []


def test_all_that_is_public_is_promised():
    lines = {name: " ".join(own) for name, own in present().items()}
    assert [f"{name}: {own}" for name, own in lines.items() if own != PROMISED.get(name)] == []


def test_the_manual_names_all_of_it():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in api.__all__ if not re.search(rf"`{name}\b", page)] == []
    assert {name for name in api.__all__ if inspect.isclass(getattr(api, name))} == {*CONSTRUCTED, *MEMBERS}


@pytest.mark.parametrize(
    ("name", "promised", "now", "broken"),
    [
        ("f()", "a b=1", "a b=1 c=2", False),
        ("f()", "a b=1", "a b=2", True),
        ("f()", "a b=1", "b=1 a", True),
        ("f()", "a", "a b", True),
        ("ctxtts f", "--a! --b", "--c --b --a", False),
        ("ctxtts f", "--a! --b", "--a!", True),
        ("ctxtts f", "--a! --b", "--a! --b!", True),
    ],
)
def test_what_counts_as_a_break(name, promised, now, broken):
    assert breaks(name, promised.split(), now.split()) == broken
