"""Statistics on disk against the same numbers in a NumPy array."""

import errno
import pickle
import threading

import numpy as np
import pytest

from ctxtts.errors import FileError
from ctxtts.hsmm import stored_statistics
from ctxtts.hsmm.gaussians import Statistics
from ctxtts.hsmm.stored_statistics import StoredStatistics, new_statistics
from ctxtts.runtime import scratch
from ctxtts.runtime.scratch import ScratchRows


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(stored_statistics, "_ROWS_A_BLOCK", 7)
    monkeypatch.setattr(scratch, "_ROWS_A_READ", 5)


def filled(folder, kind=np.float64, seed=0):
    random, dense = np.random.default_rng(seed), np.zeros((60, 9))
    stored = StoredStatistics(ScratchRows(folder, 60, 9, kind), (60,), 2)
    for count in (0, 1, 25, 60, 40):
        rows, values = random.integers(55, size=count), random.random((count, 9))
        rows = np.sort(rows) if count % 2 else rows
        stored.add(rows, values)
        np.add.at(dense, rows, values)
    return stored, dense


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-14), (np.float32, 1e-6)])
def test_every_view_equals_the_dense_array(tmp_path, kind, tolerance):
    stored, dense = filled(tmp_path, kind)
    by_state, leaves = stored.by_state(3), np.arange(60) % 4
    pairs = [
        (stored.values, dense),
        (stored.total().values[0], dense.sum(axis=0)),
        (stored.pooled(leaves, 4).values, dense.reshape(15, 4, 9).sum(axis=0)),
        (by_state.take(1).values, dense[20:40]),
        (by_state.take(-1).values, dense[40:]),
        (by_state.of_state(2).take(np.array([3, 1])).values, dense[[43, 41]]),
        (by_state.occupancy, dense[:, 0].reshape(3, 20)),
        (by_state.present, dense[:, 1:3].reshape(3, 20, 2)),
        (by_state.sums, dense[:, 3:6].reshape(3, 20, 3)),
        (pickle.loads(pickle.dumps(by_state.of_state(1))).values, dense[20:40]),
    ]
    for found, expected in pairs:
        assert found.dtype == np.float64
        np.testing.assert_allclose(found, expected, tolerance)
    assert (by_state.shape, by_state.width) == ((3, 20, 9), 3)
    assert list(tmp_path.iterdir()) == []


def test_put_replaces_rows_of_one_state(tmp_path):
    stored, dense = filled(tmp_path)
    stored.by_state(3).of_state(1).put(np.array([0, 1, 7]), np.ones((3, 9)))
    dense[[20, 21, 27]] = 1
    np.testing.assert_allclose(stored.values, dense, 1e-14)


def test_a_state_is_shared_and_the_next_waits_for_room(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_statistics, "loading_budget", lambda: 1)
    states, order = filled(tmp_path)[0].by_state(3), []

    def load_next():
        with states.of_state(1).loaded():
            order.append("second")

    with states.of_state(0).loaded() as first, states.of_state(0).loaded() as again:
        assert first.values is again.values
        (waiter := threading.Thread(target=load_next)).start()
        waiter.join(0.1)
        order.append("first")
    waiter.join()
    assert order == ["first", "second"]


def test_only_large_statistics_go_to_disk(tmp_path):
    assert type(new_statistics(1000, 75, 1, tmp_path)) is Statistics
    assert type(new_statistics(100_000, 75, 1, tmp_path)) is StoredStatistics


def test_a_full_disk_is_explained(tmp_path, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(scratch.tempfile, "TemporaryFile", full)
    with pytest.raises(FileError, match=r"No space left on device\. Make room there, or set TMPDIR"):
        new_statistics(100_000, 75, 1, tmp_path)
