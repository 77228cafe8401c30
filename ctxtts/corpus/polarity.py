"""Which way up each speaker's recordings usually are, which settles it for a recording that shows it only weakly."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.analysis.conditioning import condition
from ctxtts.corpus.f0_ranges import F0Range
from ctxtts.corpus.recordings import RecordingSet
from ctxtts.formats.io.audio import read_audio
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.mlsa.residual import residual_skewness
from ctxtts.vocoders.waveform import analyse

_MOST_FILES, _MOST_SECONDS = 9, 6


def usual_skewness(
    found: RecordingSet, ranges: Mapping[str, F0Range], settings: AnalysisSettings, workers: Workers
) -> dict[str, float]:
    """Return for each utterance the median skewness of its speaker's residuals, from a few of their recordings."""
    by_speaker: dict[str, list[str]] = {}
    for name in sorted(found.recordings):
        by_speaker.setdefault(found.speakers.get(name, ""), []).append(name)
    usual: dict[str, float] = {}
    for names in by_speaker.values():
        jobs = [(found.recordings[name].path, ranges[name]) for name in names[:: -(-len(names) // _MOST_FILES)]]
        work = partial(_skewness, found.spec, settings)
        values = list(workers.map(work, jobs, processes=True, remote=True, reads=lambda job: [job[0]]))
        usual |= dict.fromkeys(names, round(float(np.median(values)), 3))
    return usual


def _skewness(spec: FeatureSpec, settings: AnalysisSettings, job: tuple[Path, F0Range]) -> float:
    rate = spec.sample_rate
    samples, quality, _ = condition(read_audio(job[0], rate, settings.channel), rate, repair=settings.repair_audio)
    if not quality:
        return 0.0
    samples = samples[round(quality.start * rate) :][: _MOST_SECONDS * rate]
    return residual_skewness(
        samples, analyse(samples, spec, job[1], settings.pitch_tracker, settings.centre_pitch), spec
    )
