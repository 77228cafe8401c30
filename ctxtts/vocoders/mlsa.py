"""The mel log spectrum approximation (MLSA) filter, and the mel-cepstral postfilter.

Imai, "Cepstral analysis synthesis on the mel frequency scale", 1983.
"""

import numpy as np

from ctxtts.analysis.warping import bin_weights, warped_cosines
from ctxtts.jit import inline, kernel

# The modified Pade approximation of exp of order 5, from the first power up.
_PADE = (0.4999391, 0.1107098, 0.01369984, 0.0009564853, 0.00003041721)
_STAGES = len(_PADE)
_ENERGY_BINS, _CHECKED_BINS = 257, 65
_LARGEST_EXPONENT, _MOST_PASSES = 6.5, 8  # The approximation is close up to 6, and unstable past 7.65.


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


@inline
def _loop_sums(taps: np.ndarray) -> tuple[float, float]:
    """The stages' outputs `taps[1:]` are fed back with alternating signs, and forward as they are."""
    back = forward = 0.0
    for stage in range(_STAGES):
        term = _PADE[stage] * taps[stage + 1]
        back += -term if stage % 2 else term
        forward += term
    return back, forward


@kernel
def _filter(signal: np.ndarray, coefficients: np.ndarray, alpha: float, shift: int, inverse: bool) -> np.ndarray:
    """Two sections in a row, one for b(1) and one for the rest, keep each exponent small.

    Each adds to its input only what the past decides, and so can be undone by subtracting that.
    """
    size, gain = coefficients.shape[1], 1 - alpha * alpha
    output, b = np.empty(len(signal)), np.empty(size)
    first_delays, first_taps, taps = np.zeros(_STAGES), np.zeros(_STAGES + 1), np.zeros(_STAGES + 1)
    delays = np.zeros((2, _STAGES, size))  # This sample's and the one before, in turn.
    for n in range(len(signal)):
        frame, fraction = n // shift, (n % shift) / shift
        following = min(frame + 1, len(coefficients) - 1)
        for m in range(size):
            b[m] = coefficients[frame, m] + fraction * (coefficients[following, m] - coefficients[frame, m])

        for stage in range(_STAGES - 1, -1, -1):
            first_delays[stage] = gain * first_taps[stage] + alpha * first_delays[stage]
            first_taps[stage + 1] = b[1] * first_delays[stage]

        new, old = n & 1, ~n & 1
        for stage in range(_STAGES):
            delays[new, stage, 1] = gain * taps[stage] + alpha * delays[old, stage, 1]
        for m in range(2, size):
            for stage in range(_STAGES):
                carried = delays[old, stage, m - 1] + alpha * delays[old, stage, m]
                delays[new, stage, m] = carried - alpha * delays[new, stage, m - 1]
        for stage in range(_STAGES):
            total = 0.0
            for m in range(2, size):
                total += b[m] * delays[new, stage, m]
            taps[stage + 1] = total

        (first_back, first_forward), (back, forward) = _loop_sums(first_taps), _loop_sums(taps)
        added = first_back + first_forward + back + forward
        sample = signal[n] - added if inverse else signal[n] * np.exp(b[0])
        output[n] = sample * np.exp(-b[0]) if inverse else sample + added
        first_taps[0] = sample + first_back
        taps[0] = first_taps[0] + first_forward + back
    return output
