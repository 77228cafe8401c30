"""Loading a model set as HTS does, from MMFs and one-model files by a list, and saving it back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.mmf import ModelSet, read_mmf, write_mmf
from ctxtts.formats.htk.transforms import holds_transform_macros
from ctxtts.hts.options.call import Call


@dataclass(frozen=True)
class LoadedModelSet:
    """A model set and the files that it came from.

    `aliases` maps every logical name to a physical model. `singles` are the files that hold one model each, by name.
    """

    models: ModelSet
    aliases: dict[str, str]
    mmfs: Sequence[Path]
    singles: dict[str, Path]

    @property
    def numbers(self) -> dict[str, int]:
        """Return the index in `models` of each logical name."""
        stored = {name: number for number, name in enumerate(self.models.names)}
        return {logical: stored[physical] for logical, physical in self.aliases.items()}


def choose_models(models: ModelSet, numbers: Sequence[int] | np.ndarray, names: Sequence[str] = ()) -> ModelSet:
    """Return the set of the models in `numbers`, which may repeat, under new `names` if any are given."""
    return replace(
        models,
        names=list(names) or [models.names[number] for number in numbers],
        model_states=models.model_states[numbers],
        model_transitions=models.model_transitions[numbers],
    )


def load_set(call: Call, model_list: Path, flags: str = "Hdx", mixed_sizes: bool = False) -> LoadedModelSet:
    """Load the models that `model_list` names. Raises FileError if one is not found.

    `flags` are the letters of the three flags that give the MMFs, the folder of one-model files, and their extension.
    A caller that passes `mixed_sizes` can handle models with differing numbers of states.
    """
    mmfs = [path for path in call.every(flags[0]) if not holds_transform_macros(path)]
    folder, extension = call.get(flags[1], Path()), call.get(flags[2])
    aliases = read_model_list(model_list)
    wanted = dict.fromkeys(aliases.values())
    models = read_mmf(mmfs, mixed_sizes=mixed_sizes) if mmfs else None
    stored = set(models.names if models else ())
    singles = {name: folder / (f"{name}.{extension}" if extension else name) for name in wanted if name not in stored}
    for name, file in singles.items():
        if len(file.name) > 255 or not file.is_file():
            places = ", ".join(map(str, [*mmfs, folder]))
            raise FileError(model_list, f"names the model {excerpt(name, 200)}, which is not in {places}.")
    if singles or not models:
        models = read_mmf([*mmfs, *singles.values()], mixed_sizes=mixed_sizes)
    numbers = {name: number for number, name in enumerate(models.names)}
    for name, file in singles.items():
        if name not in numbers:
            raise FileError(file, f"must define the model {name}. Correct its ~h line.")
    return LoadedModelSet(choose_models(models, [numbers[name] for name in wanted]), aliases, mmfs, singles)


def load_one(call: Call, file: Path) -> LoadedModelSet:
    """Load the one model in `file`, or the model of that name in an MMF, under the name that -o gives it.

    As in HTK, it will be saved at the path of -o, or else in the current folder under the file's stem.
    A model that is alone in an MMF goes back into that.
    """
    mmfs = call.every("H")
    in_mmf = bool(mmfs) and not file.exists()
    models = read_mmf(mmfs if in_mmf else [*mmfs, file])
    whatever_its_name = len(models.names) == 1 and not in_mmf
    matches = [
        number for number, name in enumerate(models.names) if name in (file.name, file.stem) or whatever_its_name
    ]
    if not matches:
        raise FileError(file, "no model of this name is in this file or the -H files.")
    target = Path(call.get("o", file.stem))
    name = target.name
    singles = {} if in_mmf and len(models.names) == 1 else {name: target}
    return LoadedModelSet(choose_models(models, matches[:1], [name]), {name: name}, mmfs, singles)


def save_set(call: Call, loaded: LoadedModelSet, folder: Path | None, extension: str | None = None) -> None:
    """Write the models back under the names of the files that they came from, in `folder` or else in place."""

    def write(source: Path, models: ModelSet) -> None:
        target = source if folder is None else folder / source.name
        write_mmf(target.with_suffix(f".{extension}") if extension else target, models, call.binary, call.byte_order)

    models = loaded.models
    in_mmf = [number for number, name in enumerate(models.names) if name not in loaded.singles]
    variances = dict(models.variance_macros)
    by_size = sorted(loaded.mmfs, key=lambda path: path.stat().st_size)
    holder = by_size.pop() if in_mmf and by_size else None
    if in_mmf and holder is None:
        raise CtxttsError("the new models belong to no file. Name one for them with -w.")
    others = {path: read_mmf([path]) for path in by_size}
    if any(other.names or any(pool.macros for pool in other.pools) for other in others.values()):
        raise CtxttsError("saving models that come from several MMFs is not supported. Join them first: HHEd -w.")
    for path, other in others.items():
        write(path, replace(other, variance_macros={name: variances.pop(name) for name in other.variance_macros}))
    if holder:
        write(holder, replace(choose_models(models, in_mmf), variance_macros=variances))
    for number, name in enumerate(models.names):
        if name in loaded.singles:
            write(loaded.singles[name], replace(choose_models(models, [number]), variance_macros={}))
