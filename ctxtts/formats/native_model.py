"""The native model file: a zip archive of one JSON manifest and plain .npy arrays. See docs/formats.md."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.files import atomic_output, read_bytes
from ctxtts.methods.base import Predictor, Stored
from ctxtts.methods.hard import HardTrees
from ctxtts.methods.registry import PREDICTORS
from ctxtts.model import Model
from ctxtts.streams import MAX_STATES, FeatureSpec, Stream

FORMAT, VERSION = "ctxtts-model", 1
MAX_MODEL_BYTES = 4 << 30
_MANIFEST = "model.json"
_DAMAGE = (
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    AttributeError,
    OverflowError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def write_model(path: Path, model: Model) -> None:
    """The same model always gives the same bytes."""
    arrays = {f"floors/{name}": floor for name, floor in model.variance_floors.items()}

    def entries(group: str, predictors: dict[str, Any]) -> dict[str, Any]:
        described = {}
        for name, predictor in predictors.items():
            values, own = predictor.stored()
            described[name] = {"kind": predictor.kind, **values}
            arrays.update({f"{group}/{name}/{key}": array for key, array in own.items()})
        return described

    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "features": model.spec.to_json(),
        "states": model.states,
        "weights": model.weights,
        "pauses": model.pauses,
        "phones": model.phones,
        "notes": model.notes,
        "predictors": entries("predictors", model.predictors),
        "gv": entries("gv", model.gv),
    }
    with atomic_output(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, sort_keys=True))
        for name in sorted(arrays):
            buffer = io.BytesIO()
            np.save(buffer, np.ascontiguousarray(arrays[name]), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue())


def read_model(path: Path) -> Model:
    data = read_bytes(path, MAX_MODEL_BYTES)
    if not data.startswith(b"PK"):
        raise FileError(path, "is not a model. Give the output of train, cluster or build, an .htsvoice or an MMF.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES:
                raise ValueError(f"it claims to hold over {MAX_MODEL_BYTES >> 30} GiB")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise ValueError("it is another kind of archive")
            if manifest["version"] > VERSION:
                cause = f"has format version {manifest['version']}, newer than this ctxtts reads. Upgrade ctxtts."
                raise FileError(path, cause)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return _assembled(manifest, {name.removesuffix(".npy"): _array(archive.read(name)) for name in names})
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise FileError(path, f"the model is damaged ({cause}). Copy it again, or train it again.") from None


def _array(data: bytes) -> np.ndarray:
    """Unlike numpy.load, allocates nothing on the word of a header."""
    file = io.BytesIO(data)
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if fortran_order or dtype.kind not in "fiub":
        raise ValueError("an array does not hold plain numbers")
    values = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    return values.reshape(shape).astype(dtype.newbyteorder("="))


def _assembled(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Model:
    def stored(group: str, name: str) -> Stored:
        prefix = f"{group}/{name}/"
        own = {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
        return manifest[group][name], own

    spec, states = FeatureSpec.from_json(manifest["features"]), int(manifest["states"])
    weights = {stream.name: float(manifest["weights"][stream.name]) for stream in spec.streams}
    if not 1 <= states <= MAX_STATES or not all(0 <= weight < np.inf for weight in weights.values()):
        raise ValueError("the number of states or a stream weight is out of range")
    predictors: dict[str, Predictor] = {}
    pauses, phones = (tuple(map(str, manifest[key])) for key in ("pauses", "phones"))
    notes = {key: str(value) for key, value in manifest["notes"].items()}
    model = Model(spec, states, predictors, {}, weights, pauses, phones=phones, notes=notes)
    for stream in model.streams:
        name = stream.name
        try:
            kind = manifest["predictors"][name]["kind"]
            if kind not in PREDICTORS:
                raise ValueError(f"its method {kind!r} needs a newer ctxtts")
            predictors[name] = PREDICTORS[kind].restored(stored("predictors", name), stream, model.states_of(stream))
            floor = model.variance_floors[name] = arrays[f"floors/{name}"].reshape(stream.width)
            if not np.isfinite(floor).all():
                raise ValueError("a variance floor is not a number")
            if name in manifest["gv"]:
                model.gv[name] = HardTrees.restored(stored("gv", name), Stream(name, stream.size), 1)
        except ValueError as error:
            raise ValueError(f"stream {name}: {error}") from None
    return model
