import struct
from contextlib import suppress

import numpy as np
import pytest

from ctxtts.errors import FileError
from ctxtts.formats.htk.parameters import Parameters, read_header, read_parameters, write_parameters


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.cmp"


def test_a_real_file(hts, path):
    real = hts / "cmp/arctic_a0001.cmp"
    parameters = read_parameters(real)
    assert read_header(real) == (671, 78, 50000)
    assert (parameters.frames.shape, parameters.kind) == ((671, 78), 9)
    write_parameters(path, parameters, "<")
    assert path.read_bytes() == real.read_bytes()


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (7, 78), (256, 64), (65536, 1), (2, 257)])
def test_round_trips(path, byte_order, shape):
    frames = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    write_parameters(path, Parameters(frames, 50000, 9), byte_order)
    for asked in (None, byte_order):
        found = read_parameters(path, asked)
        assert (found.period, found.kind, found.frames.dtype) == (50000, 9, np.float32)
        np.testing.assert_array_equal(found.frames, frames)
        assert read_header(path, asked) == (*shape, 50000)


def test_a_checksum_is_dropped(path):
    path.write_bytes(struct.pack(">iihHfH", 1, 100000, 4, 0o10006, 2.5, 0))
    found = read_parameters(path)
    assert (found.frames.tolist(), found.kind) == ([[2.5]], 6)


@pytest.mark.parametrize("reader", [read_header, read_parameters])
@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ((4, 625, 2, 0), "waveform"),
        ((2, 50000, 4, 0o2006), "compressed"),
        ((2**31 - 1, 50000, 32764, 9), "promises 2147483647 frames"),
        ((-1, 50000, 4, 9), "header"),
        ((4, 50000, 2, 9), "whole number of floats"),
    ],
)
def test_bad_headers(path, reader, header, cause):
    path.write_bytes(struct.pack(">iihH", *header) + bytes(8))
    with pytest.raises(FileError, match=cause):
        reader(path)


def test_other_refusals(path):
    with pytest.raises(FileError, match="no such file"):
        read_header(path)
    with pytest.raises(FileError, match="NaN"):
        write_parameters(path, Parameters(np.full((1, 1), 1e300), 50000, 9), "<")
    path.write_bytes(struct.pack("<iihHff", 2, 50000, 4, 9, 0, np.inf))
    with pytest.raises(FileError, match="byte 16: value 1 of frame 2"):
        read_parameters(path)
    with pytest.raises(FileError, match="is little-endian"):
        read_parameters(path, ">")


@pytest.mark.parametrize("byte_order", "<>")
def test_truncation_and_mutation(path, byte_order):
    write_parameters(path, Parameters(np.ones((3, 2), np.float32), 50000, 9), byte_order)
    data = path.read_bytes()
    for at in range(len(data)):
        path.write_bytes(data[:at])
        with pytest.raises(FileError):
            read_parameters(path)
        for byte in (b"\0", b"\x7f", b"\xff"):
            path.write_bytes(data[:at] + byte + data[at + 1 :])
            with suppress(FileError):
                assert read_parameters(path).frames.shape == (3, 2)
