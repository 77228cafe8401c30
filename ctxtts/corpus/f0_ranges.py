"""The F0 search range of each speaker, for the pitch tracker."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.analysis.conditioning import condition
from ctxtts.analysis.pitch import WIDEST_RANGE, speaker_range, track_f0
from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.formats.io.audio import Recording, read_audio
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.analysis_workers import needs_processes

log = logging.getLogger(__name__)

F0Range = tuple[float, float]
_MAX_FILES, _MAX_SECONDS = 12, 10
_LONGEST_LEAD_SECONDS, _MARGIN_SECONDS = 2.0, 0.3
_MOST_STRAY_FRACTION = 0.1


def f0_ranges(
    recordings: Mapping[str, Recording],
    speakers: Mapping[str, str],
    spec: FeatureSpec,
    settings: AnalysisSettings,
    workers: Workers,
) -> dict[str, F0Range]:
    """Return each utterance's F0 range in Hz: the one set for its speaker, or for everyone, or else a measured one."""
    paths: dict[str, list[Path]] = {}
    for name, recording in recordings.items():
        paths.setdefault(speakers.get(name, ""), []).append(recording.path)
    if speakers and (unknown := sorted(settings.speaker_f0_ranges.keys() - set(speakers.values()))):
        advice = suggestion(unknown[0], set(speakers.values()))
        raise CtxttsError(f"analysis.speaker_f0_ranges names {excerpt(unknown[0])}, who is not a speaker. {advice}")
    ranges = {
        speaker: settings.speaker_f0_ranges.get(speaker)
        or settings.f0_range
        or _measure_range(speaker, sorted(speaker_paths), spec, settings, workers)
        for speaker, speaker_paths in paths.items()
    }
    return {name: ranges[speakers.get(name, "")] for name in recordings}


def _measure_range(
    speaker: str, paths: list[Path], spec: FeatureSpec, settings: AnalysisSettings, workers: Workers
) -> F0Range:
    """Estimate a speaker's F0 range in Hz from the beginnings of a few evenly spaced recordings."""
    sample = [paths[place] for place in np.linspace(0, len(paths) - 1, min(len(paths), _MAX_FILES), dtype=int)]
    work = partial(_wide_contour, spec, settings)
    contours = workers.map(work, sample, processes=needs_processes(workers), remote=True, reads=lambda path: [path])
    f0, distance = map(np.concatenate, zip(*contours, strict=True))
    if np.count_nonzero(f0[distance > 2 * _MARGIN_SECONDS]) > _MOST_STRAY_FRACTION * np.count_nonzero(f0):
        f0 = f0[distance < _MARGIN_SECONDS]  # Something hums around the speech.
    f0_range = speaker_range([f0])
    log.info("F0 range%s: %g to %g Hz, from %d recordings", speaker and f" of {speaker}", *f0_range, len(sample))
    return f0_range


def _wide_contour(spec: FeatureSpec, settings: AnalysisSettings, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the F0 in Hz of the beginning of a recording's speech, over the widest range at twice the frame shift.

    With it comes each frame's distance in seconds outside the speech. A recording with no speech gives no frames.
    """
    rate, shift = spec.sample_rate, 2 * spec.frame_shift
    samples, quality, _ = condition(read_audio(path, rate, settings.channel), rate, repair=settings.repair_audio)
    if not quality:
        return np.zeros(0), np.zeros(0)
    skipped = quality.start - _MARGIN_SECONDS if quality.start > _LONGEST_LEAD_SECONDS else 0.0
    f0 = track_f0(samples[round(skipped * rate) :][: _MAX_SECONDS * rate], rate, shift, WIDEST_RANGE)
    seconds = skipped + np.arange(len(f0)) * shift / rate
    return f0, np.maximum(quality.start - seconds, seconds - quality.end)
