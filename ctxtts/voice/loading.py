"""Finding and loading of the model at a path, whether it is in the native format or one of HTS's."""

from collections.abc import Sequence
from pathlib import Path

from ctxtts.context.questions import phone_patterns
from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import assumed_spec, check_settings
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import read_model

VOICE_FILE = "voice.ctxtts"
SECONDS_FILE = "training-seconds.txt"  # Kept out of the voice file, so that its bytes are reproducible.


def load_model(
    path: Path,
    config: Config | None = None,
    trees: Sequence[Path] = (),
    duration_model: Path | None = None,
    features: FeatureSpec | None = None,
) -> Model:
    """Load a model file, a folder that `build` made, an .htsvoice, an MMF, or a folder that holds cmp.mmf.

    `trees` (files or folders) and `duration_model` complete an MMF; by default they are those beside it.
    An MMF does not state its analysis, so that comes from a manifest beside it, or `features`, or else the config.
    Raises FileError if the path holds no usable model.
    """
    config = config or Config()
    if path.is_dir():
        file = next((path / name for name in (VOICE_FILE, "cmp.mmf") if (path / name).exists()), None)
        if file is None:
            raise FileError(path, _why_no_model(path))
        path = file
    head = _first_bytes(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    if head.startswith(b"~"):
        return _load_mmf_pair(path, duration_model, trees, config, features)
    if trees or duration_model:
        raise FileError(path, "is not an MMF, so it takes no --trees or --duration-model. Leave them out.")
    if head.startswith(b"[") or path.suffix.lower() == ".htsvoice":
        from ctxtts.voice.htsvoice import read_htsvoice

        model = read_htsvoice(path)
    else:
        model = read_model(path)
    check_settings(path, model.spec, config)
    return model


def _why_no_model(folder: Path) -> str:
    if voice := min(folder.glob("*.htsvoice"), default=None):
        return f"is a folder. Name the voice in it: {voice}."
    if any(folder.glob("tree*.inf")) and any(folder.glob("*.pdf")):
        return "holds the separate tree and pdf files of an old hts_engine voice. Give one .htsvoice, or the MMFs."
    return f"holds no {VOICE_FILE} or cmp.mmf. If a build was stopped, run it again to finish it."


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(256)


def _load_mmf_pair(
    path: Path, duration_model: Path | None, trees: Sequence[Path], config: Config, spec: FeatureSpec | None
) -> Model:
    """Load an acoustic MMF with its duration MMF, its trees, and any tied lists and gv.mmf beside them."""
    from ctxtts.formats.htk.lists import read_model_list
    from ctxtts.formats.htk.mmf import read_mmf
    from ctxtts.formats.htk.trees import read_trees
    from ctxtts.voice.from_mmf import HtsModels, model_from_hts

    def read_models(file: Path) -> HtsModels:
        tied_list = file.with_suffix(".tiedlist")
        return HtsModels(file, read_mmf([file]), read_model_list(tied_list) if tied_list.exists() else {})

    # The HTS demo keeps cmp/NAME.mmf and dur/NAME.mmf.
    beside = (path.with_name("dur.mmf"), path.absolute().parent.parent / "dur" / path.name)
    duration_model = duration_model or next((file for file in beside if file.exists()), None)
    if duration_model is None:
        raise FileError(path, "has no dur.mmf beside it. Name its duration model with --duration-model.")
    acoustic = read_models(path)
    tree_files = []
    for place in trees or [path.parent]:
        found = sorted(place.glob("*.inf")) if place.is_dir() else [place]
        if trees and not found:
            raise FileError(place, "holds no tree files (*.inf).")
        tree_files += [(file, read_trees(file)) for file in found]
    stated = ParameterFolder.open(path.parent)
    spec = stated.spec if stated else spec or assumed_spec(path, config, sum(acoustic.models.widths))
    gv = read_models(path.with_name("gv.mmf")) if path.with_name("gv.mmf").exists() else None
    return model_from_hts(
        acoustic, read_models(duration_model), tree_files, spec, phone_patterns(config.model.pauses), gv
    )


def model_output(path: Path, overwrite: bool = False) -> Path:
    """Return the file to write for `--out path`, which for a folder is the voice file in it.

    Raises FileError, before the work starts, if that file cannot be written or may not be replaced.
    """
    file = path / VOICE_FILE if path.is_dir() else path
    check_writable(file, folder=False)
    ownership.claim([file], ownership.MODEL, overwrite)
    return file


def refuse_same_model(out: Path, source: Path) -> None:
    """Raise FileError if writing `out` would overwrite the model that is read from `source`."""
    if out.resolve() in (source.resolve(), (source / VOICE_FILE).resolve()):
        raise FileError(out, "is the voice that is being read, which would be lost. Choose another name.")
