"""The mel log spectrum approximation (MLSA) filter, and the mel-cepstral postfilter.

Imai, "Cepstral analysis synthesis on the mel frequency scale", 1983.
"""

import math

import numpy as np

from ctxtts.analysis.warping import bin_weights, warped_cosines
from ctxtts.runtime.jit import borrowing, kernel

# The modified Pade approximation of exp of order 5, from the first power up.
_PADE = (0.4999391, 0.1107098, 0.01369984, 0.0009564853, 0.00003041721)
_STAGES = len(_PADE)
_ENERGY_BINS, _CHECKED_BINS = 257, 65
_LARGEST_EXPONENT, _MOST_PASSES = 7.3, 8  # The approximation is close up to 6, and unstable past 7.65.


def postfilter(cepstra: np.ndarray, alpha: float, strength: float) -> np.ndarray:
    """Sharpen formants by scaling c2 upward by 1 + `strength`. Each frame keeps its energy."""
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
    """The filter's b(m) = c(m) - alpha b(m + 1), for [frames, order + 1]."""
    coefficients = np.array(cepstra, np.float64, order="C")
    for m in range(cepstra.shape[1] - 2, -1, -1):
        coefficients[:, m] -= alpha * coefficients[:, m + 1]
    return coefficients


def mlsa_filter(excitation: np.ndarray, cepstra: np.ndarray, alpha: float, shift: int) -> np.ndarray:
    """Filter `frames * shift` samples. Frame t holds at sample `t * shift`, and glides into the next."""
    return _either_way(excitation, cepstra, alpha, shift, False)


def inverse_mlsa_filter(speech: np.ndarray, cepstra: np.ndarray, alpha: float, shift: int) -> np.ndarray:
    """The excitation from which `mlsa_filter` makes exactly this. Negated cepstra would not do: the filter varies."""
    return _either_way(speech, cepstra, alpha, shift, True)


def _either_way(signal: np.ndarray, cepstra: np.ndarray, alpha: float, shift: int, inverse: bool) -> np.ndarray:
    if cepstra.shape[1] < 2:
        cepstra = np.pad(cepstra, ((0, 0), (0, 1)))
    signal, coefficients = (
        np.ascontiguousarray(signal[: len(cepstra) * shift], np.float64),
        filter_coefficients(cepstra, alpha),
    )
    passes = _passes(coefficients, alpha)
    for _ in range(passes):
        signal = _filter(signal, coefficients / passes, float(alpha), shift, inverse)
    return signal


def _passes(coefficients: np.ndarray, alpha: float) -> int:
    """A spectrum too steep for the approximation, as of audio that was resampled upward, is filtered in equal parts."""
    delay = np.exp(-1j * np.linspace(0, np.pi, _CHECKED_BINS))
    basis = (delay + alpha) * delay ** np.arange(coefficients.shape[1] - 1)[:, None]
    rest = coefficients[:, 2:] @ np.ascontiguousarray(basis[1:]).view(np.float64)
    squares = (np.square(rest[:, ::2]) + np.square(rest[:, 1::2])).max(initial=0)
    peak = max(np.sqrt(squares), (1 + abs(alpha)) * np.abs(coefficients[:, 1]).max(initial=0))
    return int(np.ceil(peak / _LARGEST_EXPONENT)) if _LARGEST_EXPONENT < peak < _MOST_PASSES * _LARGEST_EXPONENT else 1


@borrowing
def _loop_sums(t1: float, t2: float, t3: float, t4: float, t5: float) -> tuple[float, float]:
    """The stages' outputs are fed back with alternating signs, and forward as they are."""
    odd, even = _PADE[0] * t1 + _PADE[2] * t3 + _PADE[4] * t5, _PADE[1] * t2 + _PADE[3] * t4
    return odd - even, odd + even


@borrowing
def _all_pass(
    delays: np.ndarray, m: np.uint64, stage: int, carried: tuple[float, float, float], alpha: float, b: float
) -> tuple[float, float, float]:
    """One step along a stage's chain, which carries the last delay as it was and as it is, and the weighted sum."""
    old = delays[m, stage]
    delays[m, stage] = new = carried[0] + alpha * (old - carried[1])
    return old, new, carried[2] + b * new


@borrowing
def _entered(delays: np.ndarray, stage: int, sample: float, alpha: float) -> tuple[float, float, float]:
    old = delays[1, stage]
    delays[1, stage] = new = (1 - alpha * alpha) * sample + alpha * old
    return old, new, 0.0


@kernel
def _filter(signal: np.ndarray, coefficients: np.ndarray, alpha: float, shift: int, inverse: bool) -> np.ndarray:
    """Two sections in a row, one for b(1) and one for the rest, keep each exponent small.

    Each adds to its input only what the past decides, and so can be undone by subtracting that. The five stages are
    spelt out, so that they stay in registers and run side by side.
    """
    size, gain = coefficients.shape[1], 1 - alpha * alpha
    output, b, steps, delays = np.empty(len(signal)), np.empty(size), np.empty(size), np.zeros((size, _STAGES))
    d1 = d2 = d3 = d4 = d5 = f0 = f1 = f2 = f3 = f4 = t0 = t1 = t2 = t3 = t4 = 0.0
    for frame in range((len(signal) + shift - 1) // shift):
        following = min(frame + 1, len(coefficients) - 1)
        for m in range(size):
            b[m], steps[m] = coefficients[frame, m], (coefficients[following, m] - coefficients[frame, m]) / shift
        level, growth = math.exp(b[0]), math.exp(steps[0])
        for n in range(frame * shift, min((frame + 1) * shift, len(signal))):
            d1, d2, d3 = gain * f0 + alpha * d1, gain * f1 + alpha * d2, gain * f2 + alpha * d3
            d4, d5 = gain * f3 + alpha * d4, gain * f4 + alpha * d5
            f1, f2, f3, f4 = b[1] * d1, b[1] * d2, b[1] * d3, b[1] * d4
            first_back, first_forward = _loop_sums(f1, f2, f3, f4, b[1] * d5)

            c1, c2, c3 = _entered(delays, 0, t0, alpha), _entered(delays, 1, t1, alpha), _entered(delays, 2, t2, alpha)
            c4, c5 = _entered(delays, 3, t3, alpha), _entered(delays, 4, t4, alpha)
            for tap in range(2, size):
                k = np.uint64(tap)
                own = b[k]
                c1, c2 = _all_pass(delays, k, 0, c1, alpha, own), _all_pass(delays, k, 1, c2, alpha, own)
                c3, c4 = _all_pass(delays, k, 2, c3, alpha, own), _all_pass(delays, k, 3, c4, alpha, own)
                c5, b[k] = _all_pass(delays, k, 4, c5, alpha, own), own + steps[k]
            t1, t2, t3, t4 = c1[2], c2[2], c3[2], c4[2]
            back, forward = _loop_sums(t1, t2, t3, t4, c5[2])

            added = first_back + first_forward + back + forward
            sample = signal[n] - added if inverse else signal[n] * level
            output[n] = sample / level if inverse else sample + added
            f0 = sample + first_back
            t0, level, b[1] = f0 + first_forward + back, level * growth, b[1] + steps[1]
    return output
