"""The voices of a comparison: their names, sizes and training times, and whether they can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.io.files import read_text
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import vocoder_of
from ctxtts.voice.loading import SECONDS_FILE, VOICE_FILE, load_model
from ctxtts.voice.model import Model

MOST_SYSTEMS = 8


@dataclass(frozen=True)
class System:
    """A voice to compare. `bytes` is its size on disk, and `seconds` its training time if that was recorded."""

    name: str
    path: Path
    model: Model
    bytes: int
    seconds: float | None


def distinct_names(paths: Sequence[Path], given: Sequence[str] = ()) -> list[str]:
    """Return a name for each system: the given names, or else the paths' last parts, or else the whole paths.

    Whole paths are used if two last parts are alike. Raises CtxttsError if a name is missing or repeated.
    """
    if given and len(given) != len(paths):
        raise CtxttsError(f"there are {len(paths)} systems, but {len(given)} of --name. Name each, in order, or none.")
    short = [(path.parent if path.name == VOICE_FILE else path).resolve().name for path in paths]
    names = list(given) or (short if len(set(short)) == len(short) else list(map(str, paths)))
    if repeated := next((name for place, name in enumerate(names) if name in names[:place]), None):
        raise CtxttsError(f"{excerpt(repeated)} stands for two systems. Give each once, under its own --name.")
    return [name.encode(errors="replace").decode() for name in names]


def load_systems(paths: Sequence[Path], names: Sequence[str], config: Config) -> list[System]:
    """Load each voice, with its name, size and training time. Raises CtxttsError for over `MOST_SYSTEMS`."""
    if len(paths) > MOST_SYSTEMS:
        raise CtxttsError(f"the limit is {MOST_SYSTEMS} systems. Make several reports, with the same first one.")
    systems = []
    for path, name in zip(paths, distinct_names(paths, names), strict=True):
        model, file = load_model(path, config), path / VOICE_FILE if (path / VOICE_FILE).exists() else path
        parts = [part for pattern in ("*.mmf", "*.inf") for part in path.glob(pattern)] if file.is_dir() else [file]
        seconds = _read_training_seconds(file.with_name(SECONDS_FILE)) if file.name == VOICE_FILE else None
        systems.append(System(name, path, model, sum(part.stat().st_size for part in parts), seconds))
    return systems


def _read_training_seconds(file: Path) -> float | None:
    """Read a training time in seconds, or return None if the file does not exist."""
    if not file.exists():
        return None
    try:
        if 0 <= (seconds := float(read_text(file, 1000))) < 1e10:
            return seconds
    except ValueError:
        pass
    raise FileError(file, "should hold one number: the seconds that training took. Mend it, or remove it.")


def as_scored(model: Model) -> Model:
    """Return the model with only the streams that its vocoder wants scored."""
    spec = vocoder_of(model.spec).scoring_spec(model.spec)
    return model if spec == model.spec else replace(model, spec=spec, excitation=None)


def common_spec(models: Sequence[tuple[Path, Model]]) -> FeatureSpec:
    """Return the first model's analysis settings, with those that it does not state taken from models that agree.

    Raises FileError if a model lacks mgc or lf0, or has another number of states, and so cannot follow the alignment.
    """
    first_path, first = models[0]
    common = as_scored(first).spec
    for path, model in models:
        if not {"mgc", "lf0"} <= {stream.name for stream in model.spec.streams}:
            raise FileError(path, "has no streams mgc and lf0, and so cannot be scored. Leave it out.")
        if model.states != first.states:
            cause = f"cannot follow the alignment of {first_path}: states is {model.states} against {first.states}"
            raise FileError(path, f"{cause}. Build them with the same number, or score audio with `evaluate --audio`.")
        if not any((spec := as_scored(model).spec).differences(common, windows=False)):
            length, window = max(common.frame_length, spec.frame_length), max(common.window, spec.window)
            common = replace(common, frame_length=length, window=window)
    return replace(common, streams=common.observed)
