"""The mel log spectrum approximation (MLSA) filter, and the mel-cepstral postfilter.

Imai, "Cepstral analysis synthesis on the mel frequency scale", 1983.
"""

import math
from functools import cache

import numpy as np

from ctxtts.analysis.warping import bin_weights, warped_cosines
from ctxtts.runtime.jit import kernel
from ctxtts.runtime.lanes import aligned_zeros, item, load, shifted, store, total, zeros

# The modified Pade approximation of exp of order 5, from the first power up.
_PADE = (0.4999391, 0.1107098, 0.01369984, 0.0009564853, 0.00003041721)
_LANES = 8
# What the stages' outputs feed back, with alternating signs, and what they add to the signal in all.
_WEIGHTS = np.pad(np.array([[1, -1, 1, -1, 1], [2, 0, 2, 0, 2]]) * _PADE, ((0, 0), (0, _LANES - len(_PADE))))
_ENERGY_BINS, _CHECKED_BINS = 257, 65
_LARGEST_EXPONENT, _MAX_PASSES = 7.3, 8  # The approximation is close up to 6, and unstable past 7.65.


def postfilter(cepstra: np.ndarray, alpha: float, strength: float) -> np.ndarray:
    """Return mel-cepstra [frames, order + 1] with sharper formants, and each frame's energy kept.

    The coefficients from c2 upward are scaled by 1 + `strength`.
    """
    if strength == 0:
        return cepstra
    to_log_power = 2 * warped_cosines(cepstra.shape[1] - 1, alpha, _ENERGY_BINS)[1:]

    def log_energy(values: np.ndarray) -> np.ndarray:
        return np.log(np.exp(values[:, 1:] @ to_log_power) @ bin_weights(_ENERGY_BINS))

    sharpened = cepstra.astype(np.float64)
    sharpened[:, 2:] *= 1 + strength
    sharpened[:, 0] += 0.5 * (log_energy(cepstra) - log_energy(sharpened))
    return sharpened


def filter_coefficients(cepstra: np.ndarray, alpha: float) -> np.ndarray:
    """Return the MLSA coefficients [frames, order + 1], b(m) = c(m) - alpha b(m + 1), as SPTK's `mc2b` does."""
    coefficients = np.array(cepstra, np.float64, order="C")
    for m in range(cepstra.shape[1] - 2, -1, -1):
        coefficients[:, m] -= alpha * coefficients[:, m + 1]
    return coefficients


def mlsa_filter(excitation: np.ndarray, cepstra: np.ndarray, alpha: float, shift: int) -> np.ndarray:
    """Run `frames * shift` samples of excitation through the MLSA filter of `cepstra` [frames, order + 1].

    Frame t holds at sample `t * shift`, and the coefficients are interpolated linearly from there to the next frame.
    """
    return _run_filter(excitation, cepstra, alpha, shift, False)


def inverse_mlsa_filter(speech: np.ndarray, cepstra: np.ndarray, alpha: float, shift: int) -> np.ndarray:
    """Return the excitation from which `mlsa_filter` makes exactly this speech.

    Filtering with negated cepstra would not be exact, because the filter varies in time.
    """
    return _run_filter(speech, cepstra, alpha, shift, True)


def _run_filter(signal: np.ndarray, cepstra: np.ndarray, alpha: float, shift: int, inverse: bool) -> np.ndarray:
    if cepstra.shape[1] < 2:
        cepstra = np.pad(cepstra, ((0, 0), (0, 1)))
    signal = np.ascontiguousarray(signal[: len(cepstra) * shift], np.float64)
    coefficients = filter_coefficients(cepstra, alpha)
    passes = _pass_count(coefficients, alpha)
    for _ in range(passes):
        signal = _filter(signal, coefficients / passes, float(alpha), shift, inverse, _at_rest(cepstra.shape[1]))
    return signal


class RunningFilter:
    """`mlsa_filter` for an utterance that comes in consecutive parts."""

    def __init__(self, alpha: float, shift: int) -> None:
        self._alpha, self._shift = float(alpha), shift
        self._states: list[np.ndarray] = []
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, excitation: np.ndarray, cepstra: np.ndarray) -> np.ndarray:
        """Filter the next part. Unless it is the last, `cepstra` has the first frame of the part after it too."""
        cepstra = np.pad(cepstra, ((0, 0), (0, 1))) if cepstra.shape[1] < 2 else cepstra
        part = np.ascontiguousarray(excitation, np.float64), filter_coefficients(cepstra, self._alpha)
        if (passes := _pass_count(part[1], self._alpha)) > len(self._states):
            self._states = [_at_rest(cepstra.shape[1]) for _ in range(passes)]
            if self._last:  # The longer cascade must already be ringing.
                self._run(*self._last)
        self._last = part
        return self._run(*part)

    def _run(self, signal: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        for state in self._states:
            signal = _filter(signal, coefficients / len(self._states), self._alpha, self._shift, False, state)
        return signal


def _at_rest(size: int) -> np.ndarray:
    """Return the state of a silent filter: a row of delays for each coefficient, and each section's next inputs."""
    return aligned_zeros((size + 2) * _LANES, np.float64)


@cache
def _exponent_basis(size: int, alpha: float) -> np.ndarray:
    """Return the matrix from b(2) and up to the second section's exponent: its real parts, and then its imaginary."""
    delay = np.exp(-1j * np.linspace(0, np.pi, _CHECKED_BINS))[:, None]
    basis = (delay + alpha) * delay ** np.arange(1, size - 1)
    return np.concatenate([basis.real, basis.imag])


def _pass_count(coefficients: np.ndarray, alpha: float) -> int:
    """Return how many equal filters to cascade, so that each is within the range of the Pade approximation.

    More than one is needed for a very steep spectrum, such as that of upsampled audio.
    """
    parts = _exponent_basis(coefficients.shape[1], alpha) @ coefficients[:, 2:].T
    parts *= parts
    squares = (parts[:_CHECKED_BINS] + parts[_CHECKED_BINS:]).max(initial=0)
    peak = max(np.sqrt(squares), (1 + abs(alpha)) * np.abs(coefficients[:, 1]).max(initial=0))
    return int(np.ceil(peak / _LARGEST_EXPONENT)) if _LARGEST_EXPONENT < peak < _MAX_PASSES * _LARGEST_EXPONENT else 1


def _filter(
    signal: np.ndarray, coefficients: np.ndarray, alpha: float, shift: int, inverse: bool, delays: np.ndarray
) -> np.ndarray:
    """Return the output of the MLSA filter or of its inverse. `delays` is its state, which is updated in place."""
    output, room = np.empty(len(signal)), aligned_zeros(2 * _LANES * coefficients.shape[1], np.float64).reshape(2, -1)
    _run_sections(signal, coefficients, alpha, shift, inverse, _WEIGHTS, delays, room[0], room[1], output)
    return output


@kernel
def _run_sections(
    signal: np.ndarray,
    coefficients: np.ndarray,
    alpha: float,
    shift: int,
    inverse: bool,
    weights: np.ndarray,
    delays: np.ndarray,
    b: np.ndarray,
    steps: np.ndarray,
    output: np.ndarray,
) -> None:
    """Run the filter as two sections in cascade, one for b(1) and one for the rest.

    That keeps each exponent small. Each section adds to its input only what past samples decide, and so is inverted by
    subtracting that. The five Pade stages run side by side in the lanes of a vector.
    """
    size, gain = coefficients.shape[1], 1 - alpha * alpha
    back_weights, both_weights = load(weights, 0, _LANES), load(weights, _LANES, _LANES)
    first_delays, first_inputs = load(delays, 0, _LANES), load(delays, size * _LANES, _LANES)
    inputs = load(delays, (size + 1) * _LANES, _LANES)
    for frame in range((len(signal) + shift - 1) // shift):
        row, start = frame * size, frame * shift
        following = row + size if frame + 1 < len(coefficients) else row
        for m in range(size):
            store(b, m, item(coefficients, row + m))
            store(steps, m, (item(coefficients, following + m) - item(coefficients, row + m)) / shift)
        level, growth = math.exp(item(b, 0)), math.exp(item(steps, 0))
        for n in range(start, start + shift if start + shift < len(signal) else len(signal)):
            first_delays = first_inputs * gain + first_delays * alpha
            first_outputs = first_delays * item(b, 1)
            first_back, first_added = total(first_outputs * back_weights), total(first_outputs * both_weights)

            old = load(delays, _LANES, _LANES)
            new, outputs = inputs * gain + old * alpha, zeros(delays, _LANES)
            store(delays, _LANES, new)
            for m in range(2, size):
                before, old = old, load(delays, m * _LANES, _LANES)
                new = (before + old * alpha) - new * alpha  # Only one operation waits for the section before.
                store(delays, m * _LANES, new)
                outputs += new * item(b, m)
            for m in range(0, size, _LANES):
                store(b, m, load(b, m, _LANES) + load(steps, m, _LANES))

            added = first_added + total(outputs * both_weights)
            sample = item(signal, n) - added if inverse else item(signal, n) * level
            store(output, n, sample / level if inverse else sample + added)
            first_inputs = shifted(first_outputs, sample + first_back)
            inputs, level = shifted(outputs, sample + first_added + total(outputs * back_weights)), level * growth
    store(delays, 0, first_delays)
    store(delays, size * _LANES, first_inputs)
    store(delays, (size + 1) * _LANES, inputs)
