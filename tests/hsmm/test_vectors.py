import numpy as np

from ctxtts.hsmm.vectors import BLOCK, exponentiate, masked_distance, take_logarithms
from ctxtts.runtime.jit import kernel


@kernel
def distance(frames, t, mask, means, precisions, state):
    return masked_distance(frames, t, mask, means, precisions, state)


def test_the_distance_is_numpys_at_every_width():
    random = np.random.default_rng(0)
    for width in range(8, 130, 8):
        frames, means, precisions = random.random((3, 4, width), np.float32)
        mask = np.float32(random.random(width) < 0.8)
        expected = (np.square((frames[3] - means[1]) * mask) * precisions[1]).sum(dtype=np.float64)
        assert np.isclose(distance(frames, 3, mask, means, precisions, 1), expected, rtol=1e-6)


def test_exponentials_and_logarithms_are_numpys():
    powers = np.r_[0, -np.geomspace(1e-12, 299.9, 2000), -300, -1e9, -np.inf]
    values = np.pad(powers, (0, BLOCK))
    exponentiate(values, len(powers), -300.0)
    assert np.allclose(values[: len(powers)], np.exp(powers) * (powers > -300), rtol=1e-13, atol=0)

    numbers = np.r_[1, np.geomspace(1e-300, 1e300, 2000), np.linspace(0.5, 2, 500)]
    values = np.pad(numbers, (0, BLOCK))
    take_logarithms(values, len(numbers))
    assert np.allclose(values[: len(numbers)], np.log(numbers), rtol=1e-13, atol=0)
