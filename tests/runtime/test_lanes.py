import numba
import numpy as np
import pytest

from ctxtts.runtime.lanes import aligned_zeros, exponential, item, load, root, shifted, store, total, zeros


@numba.njit
def work(values, out):
    lanes = load(values, 1, 8)
    store(out, 0, (zeros(values, 8) + lanes * lanes - 2) / (1 - lanes))
    store(out, 8, root(lanes * lanes))
    store(out, 16, shifted(lanes, total(lanes) + item(values, 0)))
    store(out, 24, exponential(lanes))


@pytest.mark.parametrize(("real", "tolerance"), [(np.float32, 5e-6), (np.float64, 1e-13)])
def test_vectors_compute_what_numpy_does(real, tolerance):
    values, out = np.array([3, -70, -9.3, -0.4, 0, 0.35, 2, 31.7, 79], real), aligned_zeros(32, real)
    work(values, out)
    x = np.float64(values[1:])
    expected = np.r_[(x * x - 2) / (1 - x), abs(x), x.sum() + 3, x[:-1], np.exp(x)]
    assert out.ctypes.data % 64 == 0 and np.allclose(out, expected, rtol=tolerance, atol=0)

    work(np.array([0, -np.inf, -1e4, 1e4, np.inf, 0, 0, 0, 0], real), out)
    assert (out[24:26] < 1e-30).all() and (out[26:28] > 1e30).all() and np.isfinite(out[24:]).all()


def test_an_array_with_gaps_is_refused():
    with pytest.raises(numba.errors.TypingError):
        numba.njit(lambda values: item(values, 1))(np.zeros(8)[::2])
