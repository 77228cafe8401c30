"""The native model file: a zip archive of one JSON manifest and plain .npy arrays. See docs/formats.md."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.formats.native.archive import ArchiveKind, read_archive, write_archive
from ctxtts.methods.base import Predictor, Stored, store_predictors, stored_member
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.predictors import missing_method, predictor_kind
from ctxtts.methods.trajectory import TrajectoryModel
from ctxtts.registry import METHODS, VERSION_1_KEYS
from ctxtts.streams import MAX_STATES, FeatureSpec, Stream
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.specs import learner_of
from ctxtts.voice.calibration import Calibration
from ctxtts.voice.model import Model

VERSION = 1
_TRAJECTORY = "trajectory:"  # With a method's name, the key of its trajectory model.
_MAX_EXAMPLE_BYTES = 1 << 29
_KIND = ArchiveKind(
    "ctxtts-model", VERSION, "a model", "Give the output of train, cluster or build, an .htsvoice or an MMF."
)


def write_model(path: Path, model: Model) -> None:
    """Write a model atomically as a native model file. The same model always gives the same bytes."""
    arrays = {f"floors/{name}": floor for name, floor in model.variance_floors.items()}
    arrays |= {f"leaf_speakers/{name}": counts for name, counts in model.leaf_speakers.items()}
    for number, transforms in enumerate(model.speakers.values()):
        arrays |= {f"speakers/{number}/{name}": transform for name, transform in transforms.items()}
    if model.examples:
        arrays["examples"] = np.frombuffer(zlib.compress("\n".join(model.examples).encode(), 1), np.uint8)

    def store_group(group: str, predictors: Mapping[str, Predictor]) -> dict[str, Any]:
        values, group_arrays = store_predictors(predictors)
        arrays.update({f"{group}/{key}": array for key, array in group_arrays.items()})
        return values

    manifest: dict[str, Any] = {
        "features": model.spec.to_json(),
        "states": model.states,
        "weights": model.weights,
        "pauses": model.pauses,
        "phones": model.phones,
        "notes": model.notes,
        "speakers": list(model.speakers),
        "predictors": store_group("predictors", model.predictors),
        "gv": store_group("gv", model.gv),
    }
    if model.calibration:
        manifest["calibration"] = model.calibration.stored()
    if model.engine_postfilter is not None:
        manifest["engine_postfilter"] = model.engine_postfilter
    if model.example_lengths:
        arrays["example_lengths"] = np.array(model.example_lengths)
    parts = {VERSION_1_KEYS.get(name, _TRAJECTORY + name): found for name, found in model.trajectory_models.items()}
    for name, part in (parts | {"excitation": model.excitation}).items():
        if part:
            manifest[name], part_arrays = part.stored()
            arrays |= {f"{name}/{key}": array for key, array in part_arrays.items()}
    write_archive(path, _KIND, manifest, arrays)


def read_model(path: Path) -> Model:
    """Read a native model file. Raises FileError if it is not one, is too new or is damaged."""
    return read_archive(path, _KIND, _assemble_model)


def _assemble_model(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Model:
    """Build a model from an archive's contents. Raises ValueError, KeyError or the like if they are inconsistent."""

    def stored(group: str, name: str) -> Stored:
        return stored_member(stored_member((manifest, arrays), group), name)

    spec, states = FeatureSpec.from_json(manifest["features"]), int(manifest["states"])
    weights = {stream.name: float(manifest["weights"][stream.name]) for stream in spec.streams}
    if not 1 <= states <= MAX_STATES or not all(0 <= weight < np.inf for weight in weights.values()):
        raise ValueError("the number of states or a stream weight is out of range")
    predictors: dict[str, Predictor] = {}
    pauses, phones = (tuple(map(str, manifest[key])) for key in ("pauses", "phones"))
    notes = {key: str(value) for key, value in manifest["notes"].items()}
    model = Model(
        spec, states, predictors, {}, weights, pauses, phones=phones, notes=notes, examples=_restore_examples(arrays)
    )
    for stream in model.streams:
        name = stream.name
        try:
            kind = predictor_kind(manifest["predictors"][name]["kind"])
            predictors[name] = kind.restored(stored("predictors", name), stream, model.states_of(stream))
            floor = model.variance_floors[name] = arrays[f"floors/{name}"].reshape(stream.width)
            if not np.isfinite(floor).all():
                raise ValueError("a variance floor is not a number")
            if name in manifest["gv"]:
                model.gv[name] = HardTrees.restored(stored("gv", name), Stream(name, stream.size), 1)
            if (key := f"leaf_speakers/{name}") in arrays:
                model.leaf_speakers[name] = arrays[key].astype(np.int32).ravel()
        except ValueError as error:
            raise ValueError(f"stream {name}: {error}") from None
    for number, speaker in enumerate(manifest.get("speakers", ())):
        found = ((stream, arrays.get(f"speakers/{number}/{stream.name}")) for stream in spec.observed)
        model.speakers[str(speaker)] = {
            stream.name: _restore_transform(array, stream) for stream, array in found if array is not None
        }
    lengths = tuple(arrays.get("example_lengths", np.zeros(0)).astype(np.int64).ravel().tolist())
    if lengths and (min(lengths) < 1 or sum(lengths) != len(model.examples)):
        raise ValueError("its example contexts do not add up to their utterances")
    trajectory_models = dict(_restore_trajectory_models((manifest, arrays), model))
    excitation = (
        _restore_excitation(stored_member((manifest, arrays), "excitation"), model)
        if "excitation" in manifest
        else None
    )
    if "engine_postfilter" in manifest:
        if not 0 <= (strength := float(manifest["engine_postfilter"])) <= 1:
            raise ValueError("its postfilter is out of range")
        model = replace(model, engine_postfilter=strength)
    if "calibration" in manifest:
        model = replace(model, calibration=Calibration.restored(manifest["calibration"], spec.streams[0].size))
    return replace(model, example_lengths=lengths, trajectory_models=trajectory_models, excitation=excitation)


def _restore_trajectory_models(stored: Stored, model: Model) -> Iterator[tuple[str, TrajectoryModel]]:
    keys = {key: name for name, key in VERSION_1_KEYS.items() if key in stored[0]}
    keys |= {key: key.removeprefix(_TRAJECTORY) for key in stored[0] if key.startswith(_TRAJECTORY)}
    for key, name in keys.items():
        if name not in METHODS:
            raise missing_method(name)
        if not (trainer := METHODS.find(name).trajectory):
            raise ValueError(f"the method {name} has no trajectory model")
        try:
            yield name, trainer.restore(stored_member(stored, key), model)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None


def _restore_excitation(stored: Stored, model: Model) -> Excitation:
    if not (learner := learner_of(model.spec)):
        raise ValueError(f"it holds an excitation, but its vocoder {model.spec.vocoder} learns none")
    return learner.restore(stored, model.spec, model.states)


def _restore_transform(array: np.ndarray, stream: Stream) -> np.ndarray:
    """Return a speaker's affine transform [windows, size, size + 1] as float64, after checking its shape and rank."""
    fits = array.shape == (len(stream.windows), stream.size, stream.size + 1) and (np.abs(array) < 1e6).all()
    if not fits or not np.linalg.slogdet(array[..., :-1].astype(np.float64))[0].all():
        raise ValueError(f"a speaker's transform of {stream.name} has the wrong shape, or no inverse")
    return array.astype(np.float64)


def _restore_examples(arrays: dict[str, np.ndarray]) -> tuple[str, ...]:
    if "examples" not in arrays:
        return ()
    unpacker = zlib.decompressobj()
    text = unpacker.decompress(arrays["examples"].tobytes(), _MAX_EXAMPLE_BYTES)
    if not unpacker.eof:
        raise ValueError("its example contexts are cut short, or too long")
    return tuple(text.decode().split("\n"))
