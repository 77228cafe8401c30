"""DSM excitation of unit power, from F0, the weights of the components and the prototypes of the states."""

import numpy as np

from ctxtts.analysis.closures import local_periods, voiced_samples
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.dsm.excitation import Blend, DsmExcitation
from ctxtts.vocoders.dsm.noise import colour_noise
from ctxtts.vocoders.dsm.pulses import emphasis, overlap_add, used_bins

_BAND_HARMONICS = 3.0
_HOLE_LEVEL = 0.4
_PULSES_AT_ONCE = 4096


def dsm_excitation(
    f0: np.ndarray,
    weights: np.ndarray | None,
    blend: Blend | None,
    excitation: DsmExcitation,
    spec: FeatureSpec,
    random: np.random.Generator,
) -> np.ndarray:
    """Return `frames * shift` samples of DSM excitation for `f0` [frames] in Hz, 0 where unvoiced.

    `weights` [frames, size] are those of the components, and `blend` gives each frame's prototypes. Either may be None.
    """
    shift, length = spec.frame_shift, len(f0) * spec.frame_shift
    signal = random.standard_normal(length)
    if not len(voiced_indices := np.flatnonzero(voiced_samples(f0, shift, length))):
        return signal
    periods = np.interp(voiced_indices / shift, np.arange(len(f0)), local_periods(f0, spec.sample_rate))
    cycles = _phase_in_cycles(voiced_indices, periods)
    envelope = np.r_[excitation.envelope, excitation.envelope[0]]
    noise_gain = np.interp(cycles % 1, np.linspace(0, 1, len(envelope)), envelope)
    signal[voiced_indices] = noise_gain * colour_noise(
        signal[voiced_indices], excitation.noise_filter.astype(np.float64)
    )

    pitch_marks = np.flatnonzero(np.diff(np.floor(cycles), prepend=-1))
    for start in range(0, len(pitch_marks), _PULSES_AT_ONCE):
        batch = pitch_marks[start : start + _PULSES_AT_ONCE]
        centres = voiced_indices[batch] - cycles[batch] % 1 * periods[batch]
        pulses = _decode_pulses(centres / shift, f0 > 0, weights, blend, excitation, spec.frame_seconds)
        used = used_bins(periods[batch], excitation.max_voiced_hz / spec.sample_rate, length + spec.sample_rate)
        signal += overlap_add(
            _whiten(pulses, used) * np.sqrt(periods[batch, None]), centres, periods[batch], used, length
        )
    return signal


def _phase_in_cycles(voiced_indices: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the phase of each voiced sample, in cycles. A voiced run begins at a whole number, and so with a pulse."""
    totals, begins = np.r_[0, np.cumsum(1 / periods[:-1])], np.diff(voiced_indices, prepend=-2) > 1
    runs, firsts = np.cumsum(begins) - 1, totals[begins]
    return totals - firsts[runs] + (np.ceil(firsts) + 2 * np.arange(len(firsts)))[runs]


def _decode_pulses(
    frames: np.ndarray,
    voiced: np.ndarray,
    weights: np.ndarray | None,
    blend: Blend | None,
    excitation: DsmExcitation,
    step: float,
) -> np.ndarray:
    """Return the pulses [pulses, 2 * bins] at fractional `frames`: mean plus weighted components, de-emphasised."""
    nearest = np.clip(np.rint(frames).astype(np.int64), 0, len(voiced) - 1)
    pulses = excitation.means(blend, nearest, step) + np.zeros((len(frames), 1))
    if weights is not None and len(known := np.flatnonzero(voiced & (weights[:, 0] > PRESENT_ABOVE))):
        pulse_weights = np.array([np.interp(frames, known, column) for column in weights[known].T])
        pulses += pulse_weights.T @ excitation.components[: len(pulse_weights)]
    return pulses / emphasis(excitation.bins)


def _whiten(pulses: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return complex [pulses, bins] with unit power over every few harmonics as the mel-cepstrum expects.

    A mean of pulses is dull, since their higher harmonics cancel. Where it has nothing, as at a lower pitch than any in
    training, a plain impulse fills the hole.
    """
    bins, width = pulses.shape[1] // 2, int(used.max())
    series = np.zeros((len(pulses), width), np.complex128)
    series[:, :bins] = (pulses[:, :bins] + 1j * pulses[:, bins:])[:, :width]
    harmonics = np.arange(2, width, 2)
    in_band = (harmonics < used[:, None]).astype(np.float64)

    def level(reach: float) -> np.ndarray:
        near = np.exp(-0.5 * np.minimum(np.abs(harmonics[:, None] - np.arange(width)) / (2 * reach), 20) ** 2)
        at_harmonics = series[:, harmonics]
        return np.sqrt((in_band * (at_harmonics.real**2 + at_harmonics.imag**2)) @ near / (in_band @ near + 1e-300))

    series /= level(_BAND_HARMONICS) + 1e-9
    series[:, 2:] += np.maximum(1 - level(1.0) / _HOLE_LEVEL, 0)[:, 2:]
    return series
