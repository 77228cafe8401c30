"""The faint noise that RAPT adds to a recording, so that hum and the ends of echoes do not count as voiced."""

from functools import lru_cache

import numpy as np

_DEVIATION = 50.0
_SHORTEST, _LONGEST = 1 << 17, 1 << 22
_MULTIPLIER, _INCREMENT, _LARGEST = 1103515245, 12345, 32767  # The example of `rand` in the C standard.


def dither(count: int) -> np.ndarray:
    """Return the first `count` samples of one fixed white noise, as float32 at 16-bit scale. They must not be changed.

    It is the noise that SPTK adds. Other noise would do as well, but would flip the voicing of some doubtful frames.
    """
    noise = _noise(min(max(1 << (count - 1).bit_length(), _SHORTEST), _LONGEST))
    return noise[:count] if count <= len(noise) else np.resize(noise, count)


@lru_cache(maxsize=4)
def _noise(count: int) -> np.ndarray:
    """Return Gaussian noise by Marsaglia's polar method, from a linear congruential generator that starts at 1."""
    draws = 2 * (2 * count // 3)  # A fraction of pi / 4 of them is kept.
    powers = np.cumprod(np.full(draws, _MULTIPLIER, np.uint32), dtype=np.uint32)
    states: np.ndarray = powers + np.uint32(_INCREMENT) * (np.cumsum(powers, dtype=np.uint32) - powers + np.uint32(1))
    points = ((states >> 16 & _LARGEST) * (2 / _LARGEST) - 1).reshape(-1, 2)
    squares = np.einsum("ij,ij->i", points, points)
    points, squares = points[squares <= 1], squares[squares <= 1, None]
    return (_DEVIATION * points * np.sqrt(-2 * np.log(squares) / squares)).astype(np.float32).ravel()[:count]
