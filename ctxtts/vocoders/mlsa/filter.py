"""The mel log spectrum approximation (MLSA) filter, and the mel-cepstral postfilter.

Imai, "Cepstral analysis synthesis on the mel frequency scale", 1983.
"""

import math

import numpy as np

from ctxtts.analysis.warping import bin_weights, warped_cosines
from ctxtts.runtime.jit import inline_kernel, kernel

# The modified Pade approximation of exp of order 5, from the first power up.
_PADE = (0.4999391, 0.1107098, 0.01369984, 0.0009564853, 0.00003041721)
_STAGES = len(_PADE)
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
    """Return the state of a silent filter: a row of delays for each coefficient, and three rows of registers."""
    return np.zeros((size + 3, _STAGES))


def _pass_count(coefficients: np.ndarray, alpha: float) -> int:
    """Return how many equal filters to cascade, so that each is within the range of the Pade approximation.

    More than one is needed for a very steep spectrum, such as that of upsampled audio.
    """
    delay = np.exp(-1j * np.linspace(0, np.pi, _CHECKED_BINS))
    basis = (delay + alpha) * delay ** np.arange(coefficients.shape[1] - 1)[:, None]
    rest = coefficients[:, 2:] @ np.ascontiguousarray(basis[1:]).view(np.float64)
    squares = (np.square(rest[:, ::2]) + np.square(rest[:, 1::2])).max(initial=0)
    peak = max(np.sqrt(squares), (1 + abs(alpha)) * np.abs(coefficients[:, 1]).max(initial=0))
    return int(np.ceil(peak / _LARGEST_EXPONENT)) if _LARGEST_EXPONENT < peak < _MAX_PASSES * _LARGEST_EXPONENT else 1


@inline_kernel
def _loop_sums(t1: float, t2: float, t3: float, t4: float, t5: float) -> tuple[float, float]:
    """Return the feedback sum (with alternating signs) and the feedforward sum of the five Pade stages' outputs."""
    odd, even = _PADE[0] * t1 + _PADE[2] * t3 + _PADE[4] * t5, _PADE[1] * t2 + _PADE[3] * t4
    return odd - even, odd + even


@inline_kernel
def _all_pass(
    delays: np.ndarray, m: np.uint64, stage: int, carried: tuple[float, float, float], alpha: float, b: float
) -> tuple[float, float, float]:
    """Advance all-pass section `m` of one Pade stage, and return the new `carried`.

    `carried` is the previous section's delay before and after its update, and the weighted sum so far.
    """
    old = delays[m, stage]
    delays[m, stage] = new = carried[0] + alpha * (old - carried[1])
    return old, new, carried[2] + b * new


@inline_kernel
def _first_delay(delays: np.ndarray, stage: int, sample: float, alpha: float) -> tuple[float, float, float]:
    """Feed a sample into the first delay of one Pade stage, and return the `carried` that `_all_pass` starts from."""
    old = delays[1, stage]
    delays[1, stage] = new = (1 - alpha * alpha) * sample + alpha * old
    return old, new, 0.0


@kernel
def _filter(
    signal: np.ndarray, coefficients: np.ndarray, alpha: float, shift: int, inverse: bool, delays: np.ndarray
) -> np.ndarray:
    """Run the MLSA filter or its inverse as two sections in cascade, one for b(1) and one for the rest.

    That keeps each exponent small. Each section adds to its input only what past samples decide, and so is inverted by
    subtracting that. The five Pade stages are unrolled, so that they stay in registers and run side by side.
    `delays` is the filter's state, which is updated in place.
    """
    size, gain = coefficients.shape[1], 1 - alpha * alpha
    output, b, steps = np.empty(len(signal)), np.empty(size), np.empty(size)
    d, f, t = delays[size], delays[size + 1], delays[size + 2]
    d1, d2, d3, d4, d5 = d[0], d[1], d[2], d[3], d[4]
    f0, f1, f2, f3, f4 = f[0], f[1], f[2], f[3], f[4]
    t0, t1, t2, t3, t4 = t[0], t[1], t[2], t[3], t[4]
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

            c1, c2, c3 = (
                _first_delay(delays, 0, t0, alpha),
                _first_delay(delays, 1, t1, alpha),
                _first_delay(delays, 2, t2, alpha),
            )
            c4, c5 = _first_delay(delays, 3, t3, alpha), _first_delay(delays, 4, t4, alpha)
            for tap in range(2, size):
                k = np.uint64(tap)
                b_k = b[k]
                c1, c2 = _all_pass(delays, k, 0, c1, alpha, b_k), _all_pass(delays, k, 1, c2, alpha, b_k)
                c3, c4 = _all_pass(delays, k, 2, c3, alpha, b_k), _all_pass(delays, k, 3, c4, alpha, b_k)
                c5, b[k] = _all_pass(delays, k, 4, c5, alpha, b_k), b_k + steps[k]
            t1, t2, t3, t4 = c1[2], c2[2], c3[2], c4[2]
            back, forward = _loop_sums(t1, t2, t3, t4, c5[2])

            added = first_back + first_forward + back + forward
            sample = signal[n] - added if inverse else signal[n] * level
            output[n] = sample / level if inverse else sample + added
            f0 = sample + first_back
            t0, level, b[1] = f0 + first_forward + back, level * growth, b[1] + steps[1]
    d[0], d[1], d[2], d[3], d[4] = d1, d2, d3, d4, d5
    f[0], f[1], f[2], f[3], f[4] = f0, f1, f2, f3, f4
    t[0], t[1], t[2], t[3], t[4] = t0, t1, t2, t3, t4
    return output
