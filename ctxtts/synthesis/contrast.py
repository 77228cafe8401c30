"""Two repairs of a spectrum that was generated with GV: quicker transitions, and shallower valleys.

GV restores the variance of each coefficient with slow changes alone, and it deepens the valleys between formants as
much as it lifts their peaks, until whole bands drop out.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.synthesis.global_variance import with_power_of
from ctxtts.voice.calibration import Contrast

_TRANSITION_SECONDS = 0.008
_USUAL_STRETCH = 1.1, 2.0  # Of the first coefficient and of the last.
_BINS_PER_COEFFICIENT, _FRAMES_AT_ONCE = 4, 4096


def with_contrast(
    parameters: Mapping[str, np.ndarray], spec: FeatureSpec, contrast: Contrast, postfilter: float
) -> np.ndarray:
    """Return an utterance's mel-cepstra [frames, order + 1] with both repairs and the postfilter, and their power kept.

    Valleys are measured against the spectrum with GV's usual stretch taken out.
    """
    return contrast_by_parts(parameters, spec, contrast, postfilter)(slice(0, len(parameters["mgc"])))


def contrast_by_parts(
    parameters: Mapping[str, np.ndarray], spec: FeatureSpec, contrast: Contrast, postfilter: float
) -> Callable[[slice], np.ndarray]:
    """Return a function that gives `with_contrast` for a slice of the frames, and works on little more than those."""
    whole, voiced = parameters["mgc"].astype(np.float64), parameters["lf0"][:, 0] > PRESENT_ABOVE
    centre, blur = (whole[voiced] if voiced.any() else whole).mean(axis=0), _TRANSITION_SECONDS / spec.frame_seconds

    def part(frames: slice) -> np.ndarray:
        cepstra, first = whole[frames], max(frames.start - _reach(blur), 0)
        sharp = with_quick_changes(whole[first : frames.stop + _reach(blur)], contrast.modulation, blur)
        sharp = sharp[frames.start - first : frames.stop - first]
        sharp[:, 2:] *= 1 + postfilter
        if contrast.valley_db:
            smooth = centre + (cepstra - centre) / np.linspace(*_USUAL_STRETCH, len(centre))
            sharp, smooth = (with_power_of(each, cepstra, spec.alpha) for each in (sharp, smooth))
            sharp = with_valleys_filled(sharp, smooth, contrast.valley_db)
        return with_power_of(sharp, cepstra, spec.alpha)

    return part


def with_quick_changes(values: np.ndarray, growth: float, blur_frames: float) -> np.ndarray:
    """Return values [frames, size] in which what a Gaussian blur over time would remove is larger by `growth`."""
    reach = _reach(blur_frames)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / blur_frames) ** 2)
    padded = np.pad(values, ((reach, reach), (0, 0)), "edge")
    return values + growth * (values - sliding_window_view(padded, len(window), axis=0) @ (window / window.sum()))


def _reach(blur_frames: float) -> int:
    """Return how many frames the blur takes in on each side."""
    return round(3 * blur_frames)


def with_valleys_filled(cepstra: np.ndarray, floor: np.ndarray, depth_db: float) -> np.ndarray:
    """Return the mel-cepstra of the power spectrum of `cepstra` plus that of `floor`, lowered by `depth_db`."""
    bins = _BINS_PER_COEFFICIENT * (size := cepstra.shape[1])
    cosines = np.cos(np.outer(np.arange(size), (np.arange(bins) + 0.5) * np.pi / bins))
    inverse, filled = cosines.T / np.square(cosines).sum(axis=1), np.empty(cepstra.shape)
    for start in range(0, len(cepstra), _FRAMES_AT_ONCE):
        part = slice(start, start + _FRAMES_AT_ONCE)
        log_powers = np.logaddexp(2 * cepstra[part] @ cosines, 2 * floor[part] @ cosines - depth_db * np.log(10) / 10)
        filled[part] = 0.5 * log_powers @ inverse
    return filled
