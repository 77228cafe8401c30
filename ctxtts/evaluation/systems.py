"""The voices of a comparison: their names, their costs, and whether they can be compared at all."""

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
    """`seconds` is how long it took to train, where that was noted."""

    name: str
    path: Path
    model: Model
    bytes: int
    seconds: float | None


def distinct_names(paths: Sequence[Path], given: Sequence[str] = ()) -> list[str]:
    """Those that are given, or else the paths' last parts, or where two of those are alike the whole paths."""
    if given and len(given) != len(paths):
        raise CtxttsError(f"there are {len(paths)} systems, but {len(given)} of --name. Name each, in order, or none.")
    short = [(own.parent if own.name == VOICE_FILE else own).resolve().name for own in paths]
    names = list(given) or (short if len(set(short)) == len(short) else list(map(str, paths)))
    if twice := next((own for place, own in enumerate(names) if own in names[:place]), None):
        raise CtxttsError(f"{excerpt(twice)} stands for two systems. Give each once, under its own --name.")
    return [own.encode(errors="replace").decode() for own in names]


def load_systems(paths: Sequence[Path], names: Sequence[str], config: Config) -> list[System]:
    if len(paths) > MOST_SYSTEMS:
        raise CtxttsError(f"the limit is {MOST_SYSTEMS} systems. Make several reports, with the same first one.")
    systems = []
    for path, name in zip(paths, distinct_names(paths, names), strict=True):
        model, file = load_model(path, config), path / VOICE_FILE if (path / VOICE_FILE).exists() else path
        parts = [own for pattern in ("*.mmf", "*.inf") for own in path.glob(pattern)] if file.is_dir() else [file]
        seconds = _seconds(file.with_name(SECONDS_FILE)) if file.name == VOICE_FILE else None
        systems.append(System(name, path, model, sum(own.stat().st_size for own in parts), seconds))
    return systems


def _seconds(file: Path) -> float | None:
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
    """The first one's analysis, with what it does not state taken from the others. Any that differs is refused."""
    specs = [as_scored(model).spec for _, model in models]
    for place, (path, model) in enumerate(models):
        if not {"mgc", "lf0"} <= {own.name for own in model.spec.streams}:
            raise FileError(path, "has no streams mgc and lf0, and so cannot be scored. Leave it out.")
        for (other, earlier), spec in zip(models[:place], specs, strict=False):
            differences = list(specs[place].differences(spec, windows=False))
            differences += [f"states is {model.states} against {earlier.states}"] * (model.states != earlier.states)
            if differences:
                raise FileError(
                    path,
                    f"cannot be compared with {other}: {'; '.join(differences)}. Build them with the same settings.",
                )
    length, window = max(own.frame_length for own in specs), max(own.window for own in specs)
    return replace(specs[0], frame_length=length, window=window, streams=specs[0].observed)
