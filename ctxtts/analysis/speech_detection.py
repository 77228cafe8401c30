"""Voice activity detection: which frames of a recording are speech, from their level and their voicing."""

import numpy as np

from ctxtts.analysis.warping import warped_cosines

DIGITAL_SILENCE_DB = 6.0
"""A frame under this level, in dB over one step of 16-bit audio, was muted or padded rather than recorded."""

_BINS, _FRAMES_AT_ONCE = 65, 2048
_BELOW_SPEECH_DB = 33.0
_ABOVE_NOISE_DB = 8.0
_LEAST_RANGE_DB = 10.0
_LONGEST_CLOSURE_SECONDS = 0.15
_LEAST_VOICED_SECONDS = 0.04
_SMOOTHING_SECONDS, _STEADY_SECONDS = 0.05, 0.35
_NOISE_DB, _HUM_DB = 1.5, 0.5  # The standard deviations of their levels stay under these.
_VOWEL_SECONDS, _ABOVE_SUSTAINED_DB = 0.1, 12.0


def spectrum_levels(mgc: np.ndarray, alpha: float, bins: int = _BINS, lowest_bin: int = 1) -> np.ndarray:
    """Return the power in dB [frames] of the spectra that mel-cepstra [frames, order + 1] describe.

    The lowest bin is left out by default, because it holds more rumble than speech.
    """
    cosines, levels = warped_cosines(mgc.shape[1] - 1, alpha, bins).astype(np.float32), np.empty(len(mgc))
    for start in range(0, len(mgc), _FRAMES_AT_ONCE):
        frames = slice(start, start + _FRAMES_AT_ONCE)
        log_power = (2 * mgc[frames].astype(np.float32) @ cosines)[:, lowest_bin:]
        peak = log_power.max(axis=1)
        levels[frames] = peak + np.log(np.exp(log_power - peak[:, None]).mean(axis=1))
    return 10 / np.log(10) * levels


def runs_of(mask: np.ndarray) -> np.ndarray:
    """Return the first and the end index of each run of True in `mask`, as [runs, 2]."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_of(runs: np.ndarray, length: int) -> np.ndarray:
    """Return the mask [length] that is True within `runs` [runs, 2]."""
    steps = np.bincount(runs[:, 0], minlength=length + 1) - np.bincount(runs[:, 1], minlength=length + 1)
    return np.cumsum(steps[:length]) > 0


def _moving_mean(values: np.ndarray, length: int) -> np.ndarray:
    totals = np.r_[0, np.cumsum(values, dtype=np.float64)]
    return (totals[length:] - totals[:-length]) / length


def _steady_frames(levels: np.ndarray, voiced: np.ndarray, frame_seconds: float) -> np.ndarray:
    """Return which frames [frames] lie in a stretch whose level stays the same for longer than a phone lasts."""
    smoothing, count = (max(round(seconds / frame_seconds), 2) for seconds in (_SMOOTHING_SECONDS, _STEADY_SECONDS))
    smooth = _moving_mean(levels, smoothing)
    variances = _moving_mean(np.square(smooth), count) - np.square(_moving_mean(smooth, count))
    # A run of vowels and nasals can be as steady as noise, but not as steady as hum.
    limits = np.where(_moving_mean(voiced, count + smoothing - 1) > 0.5, _HUM_DB, _NOISE_DB)
    return mask_of(runs_of(variances < limits**2) + np.array([0, count + smoothing - 2]), len(levels))


def _loud_level(levels: np.ndarray, voiced: np.ndarray, frame_seconds: float) -> float:
    """Return the level in dB of the loud voiced frames. A clap or a knock is too short to move it."""
    length = min(max(round(_VOWEL_SECONDS / frame_seconds), 1), len(levels))
    sustained = np.lib.stride_tricks.sliding_window_view(levels, length).min(axis=1).max()
    top = float(min(levels.max(), sustained + _ABOVE_SUSTAINED_DB))
    strong = levels[voiced & (levels > top - 30)]
    return min(float(np.percentile(strong, 90)), top) if len(strong) else top


def _speech_threshold(levels: np.ndarray, loud: float) -> float:
    """Return the level in dB that parts speech from silence.

    It hangs from the `loud` level, so the amount of silence cannot move it. Only noise that comes near it raises it.
    """
    recorded = levels[levels > DIGITAL_SILENCE_DB]
    noise = float(np.percentile(recorded, 5)) if len(recorded) else -np.inf
    return max(loud - _BELOW_SPEECH_DB, min(noise + _ABOVE_NOISE_DB, loud - _LEAST_RANGE_DB))


def detect_speech(levels: np.ndarray, voiced: np.ndarray, frame_seconds: float) -> np.ndarray:
    """Return which frames [frames] are speech, given their `levels` in dB and whether each is `voiced`.

    A gap as short as a stop's closure counts as speech. A sound with no voicing that stands alone, such as a click
    or a breath, does not, unless nothing in the recording is voiced. Nor does steady noise, even where it is louder
    in the waits than between the words, as a phone's automatic gain makes it.
    """
    loud = _loud_level(levels, voiced, frame_seconds)
    is_noise = _steady_frames(levels, voiced, frame_seconds) & (levels < loud - _LEAST_RANGE_DB)
    audible = (levels > _speech_threshold(levels, loud)) & ~is_noise
    gaps = runs_of(~audible)
    inner = (gaps[:, 0] > 0) & (gaps[:, 1] < len(levels))
    closures = gaps[inner & ((gaps[:, 1] - gaps[:, 0]) * frame_seconds <= _LONGEST_CLOSURE_SECONDS)]
    sounds = runs_of(audible | mask_of(closures, len(levels)))
    voiced_so_far = np.r_[0, np.cumsum(voiced & audible)]
    spoken = np.diff(voiced_so_far[sounds])[:, 0] * frame_seconds >= _LEAST_VOICED_SECONDS
    return mask_of(sounds[spoken] if spoken.any() else sounds, len(levels))
