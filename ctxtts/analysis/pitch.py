"""F0 tracking, and the choice of a speaker's F0 range."""

from collections.abc import Iterable

import numpy as np

from ctxtts.analysis.libraries import pysptk, pyworld
from ctxtts.analysis.periodogram import frame_count
from ctxtts.analysis.rapt.tracker import rapt
from ctxtts.streams import UNVOICED

WIDEST_RANGE = (50.0, 700.0)
_MIN_PEAK, _MAX_GAIN = 16384.0, 300.0
_SHORTEST_SECONDS = 0.2
_RAPT_LEAD_SECONDS = 0.006


def check_tracker(tracker: str) -> None:
    """Raise CtxttsError if the tracker needs a package that is not installed."""
    if tracker != "rapt":
        (pysptk if tracker == "sptk" else pyworld)()


def track_f0(
    samples: np.ndarray,
    sample_rate: int,
    shift: int,
    f0_range: tuple[float, float],
    tracker: str = "rapt",
    centre: bool = False,
) -> np.ndarray:
    """Return F0 [frames] in Hz, 0 where unvoiced, from samples at 16-bit scale. Only "rapt" is thread-safe.

    RAPT gives each frame the F0 of a moment a little later. With `centre`, that lead is taken out.
    """
    count = frame_count(len(samples), shift)
    # RAPT adds noise of a fixed level, which would drown a quiet recording. SPTK's fails on a very short one.
    gain = min(max(_MIN_PEAK / max(float(samples.max()), -float(samples.min()), 1e-9), 1.0), _MAX_GAIN)
    signal, lead = np.zeros(max(len(samples), round(_SHORTEST_SECONDS * sample_rate))), 0
    np.multiply(samples, gain, out=signal[: len(samples)])
    if tracker in ("rapt", "sptk"):
        lead = round(_RAPT_LEAD_SECONDS * sample_rate / shift) * centre
        f0 = (rapt if tracker == "rapt" else _sptk_rapt)(signal, sample_rate, shift, f0_range)
    else:
        estimate = getattr(pyworld(), tracker)
        f0, times = estimate(signal, sample_rate, *f0_range, frame_period=1000 * shift / sample_rate)
        if tracker == "dio":
            f0 = pyworld().stonemask(signal, f0, times, sample_rate)
    return np.concatenate([np.full(lead, f0[0]), f0, np.zeros(count)])[:count]


def _sptk_rapt(signal: np.ndarray, sample_rate: int, shift: int, f0_range: tuple[float, float]) -> np.ndarray:
    """Run SPTK's RAPT so that its result does not depend on earlier calls.

    RAPT draws its noise in pairs, and keeps a spare value for the next call. So every call must draw an even number of
    values. It draws one for each sample of the signal, and of some frames of padding.
    """
    even = np.pad(signal, (0, len(signal) % 2)).astype(np.float32)
    f0 = pysptk().rapt(even, sample_rate, shift, *f0_range, otype="f0")
    if shift % 2:  # The padding may be odd, but twice any number is even.
        pysptk().rapt(even, sample_rate, shift, *f0_range)
    return f0


def to_log_f0(f0: np.ndarray) -> np.ndarray:
    """Return the natural logarithm of F0 as float32 [frames, 1], with UNVOICED where F0 is 0."""
    return np.where(f0 > 0, np.log(np.maximum(f0, 1e-9)), UNVOICED).astype(np.float32)[:, None]


def speaker_range(contours: Iterable[np.ndarray]) -> tuple[float, float]:
    """Return a speaker's F0 search range in Hz, from contours that were tracked over WIDEST_RANGE.

    It is scaled from the quartiles, which halving and doubling errors hardly move.
    """
    voiced = np.concatenate([f0[f0 > 0] for f0 in contours])
    if not len(voiced):
        return WIDEST_RANGE
    lower, upper = np.percentile(voiced, [25, 75])
    return float(max(40, 5 * round(0.65 * lower / 5))), float(5 * round(1.65 * upper / 5))
