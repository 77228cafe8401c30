"""Finding and loading of the model at a path, whether it is in the native format or one of HTS's."""

from collections.abc import Sequence
from pathlib import Path

from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import check_settings
from ctxtts.voice.mmf_files import is_mmf_name
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import read_model

VOICE_FILE = "voice.ctxtts"
_HTS_SUFFIXES = (".htsvoice", ".inf", ".stats", ".list", ".tiedlist", ".pdf", ".mlf", ".hed", ".scp", ".cmp", ".gz")
SECONDS_FILE = "training-seconds.txt"  # Kept out of the voice file, so that its bytes are reproducible.


def load_model(
    path: Path,
    config: Config | None = None,
    trees: Sequence[Path] = (),
    duration_model: Path | None = None,
    features: FeatureSpec | None = None,
    gv_model: Path | None = None,
) -> Model:
    """Load a model file, a folder that `build` made, an .htsvoice, an MMF, or a folder that holds cmp.mmf.

    `trees` (files or folders), `duration_model` and `gv_model` complete an MMF; by default they are those beside it.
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
        from ctxtts.voice.mmf_loading import load_mmfs

        return load_mmfs(path, config, trees, duration_model, features, gv_model)
    if trees or duration_model or gv_model:
        raise FileError(path, "is not an MMF, so it takes no --trees, --duration-model or --gv-model. Leave them out.")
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


def model_output(path: Path, overwrite: bool = False) -> Path:
    """Return the file to write for `--out path`, which for a folder is the voice file in it.

    Raises FileError, before the work starts, if that file cannot be written or may not be replaced.
    """
    refuse_hts_name(path)
    file = path / VOICE_FILE if path.is_dir() else path
    check_writable(file, folder=False)
    ownership.claim([file], ownership.MODEL, overwrite)
    return file


def refuse_hts_name(path: Path) -> None:
    """Raise FileError if an output in our own format would get the name of one of HTS's files."""
    if not path.is_dir() and (is_mmf_name(path) or path.suffix.lower() in _HTS_SUFFIXES):
        advice = "Choose another name. `train`, `cluster` and `export` write NAME.mmf and NAME.htsvoice."
        raise FileError(path, f"is named as a file of HTS's, which this output is not. {advice}")


def refuse_same_model(out: Path, source: Path) -> None:
    """Raise FileError if writing `out` would overwrite the model that is read from `source`."""
    if out.resolve() in (source.resolve(), (source / VOICE_FILE).resolve()):
        raise FileError(out, "is the voice that is being read, which would be lost. Choose another name.")
