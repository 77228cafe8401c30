import io
import json
import zipfile

import numpy as np
import pytest

from ctxtts.errors import FileError
from ctxtts.formats.io.files import atomic_output
from ctxtts.voice.model_file import read_model, write_model


def altered(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return target


def array_change(change):
    def apply(data):
        buffer = io.BytesIO()
        np.save(buffer, change(np.load(io.BytesIO(data))))
        return buffer.getvalue()

    return apply


def test_every_stage_of_a_build_round_trips_to_the_same_bytes(twenty, tmp_path):
    files = list((twenty / "voice" / "stages").glob("*.ctxtts"))
    assert len(files) == 6
    for file in files:
        write_model(tmp_path / "copy", read_model(file))
        assert (tmp_path / "copy").read_bytes() == file.read_bytes()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("manifest.json", lambda data: json.dumps(json.loads(data) | {"version": 99}), "version 99.*Upgrade"),
        ("manifest.json", lambda data: json.dumps(json.loads(data) | {"states": 4}), "damaged"),
        ("manifest.json", lambda data: b"[]", "damaged"),
        ("predictors/lf0/variance.npy", array_change(lambda values: values * np.nan), "stream lf0: distribution 1"),
        ("predictors/mgc/tree0.npy", array_change(lambda nodes: nodes * 0), "stream mgc: a tree points"),
        ("predictors/mgc/mean.npy", array_change(lambda values: values.astype(object)), "plain numbers"),
        ("predictors/mgc/mean.npy", array_change(lambda values: values.astype(np.float16)), "plain numbers"),
        ("floors/lf0.npy", lambda data: data.replace(b"}", b"("), "plain numbers"),
        ("floors/lf0.npy", lambda data: data + bytes(8), "size that its header gives"),
        ("floors/lf0.npy", lambda data: data.replace(b"(3,), }" + b" " * 12, b"(3000000000000,), }"), "damaged"),
    ],
)
def test_damage_is_named(twenty, tmp_path, name, change, cause):
    with pytest.raises(FileError, match=cause):
        read_model(altered(twenty / "voice" / "voice.ctxtts", tmp_path / "bad", name, change))


def test_a_model_zipped_again_is_read_only_if_its_unpacking_can_be_bounded(twenty, tmp_path):
    source = twenty / "voice" / "voice.ctxtts"
    for name, method in (("deflate", zipfile.ZIP_DEFLATED), ("lzma", zipfile.ZIP_LZMA)):
        with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / name, "w", method) as new:
            for member in old.namelist():
                new.writestr(member, old.read(member))
    assert read_model(tmp_path / "deflate").summary == read_model(source).summary
    with pytest.raises(FileError, match="other than deflate"):
        read_model(tmp_path / "lzma")


def test_a_cut_file_is_refused(twenty, tmp_path):
    data = (twenty / "voice" / "voice.ctxtts").read_bytes()
    for size in np.linspace(0, len(data) - 1, 20, dtype=int):
        (tmp_path / "cut").write_bytes(data[:size])
        with pytest.raises(FileError, match="cut"):
            read_model(tmp_path / "cut")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "model").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(tmp_path / "model") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model", "old")]


@pytest.mark.parametrize(
    "damage",
    [
        *({"gain": value} for value in (0, -1, 1e9, np.nan, "loud", None)),
        *({"edge_seconds": 0.2, "pause_seconds": value} for value in (None, 0, np.inf, np.nan, "0.2", [0.2])),
        *({"smoothing": value} for value in (-0.1, 2, np.nan)),
        *({"phone_seconds": value} for value in (None, [], {"a": 0}, {"a": None}, {"a": 10**400})),
        None,
        [],
        {},
    ],
    ids=lambda damage: str(damage)[:50],
)
def test_a_damaged_calibration_is_refused(twenty, tmp_path, damage):
    def change(data):
        manifest = json.loads(data)
        return json.dumps(manifest | {"calibration": damage and manifest["calibration"] | damage})

    with pytest.raises(FileError, match="damaged"):
        read_model(altered(twenty / "voice" / "voice.ctxtts", tmp_path / "bad", "manifest.json", change))
