"""Faults in the sound of recordings, judged from the measures that extraction left in the manifest."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ctxtts.analysis.quality import Quality
from ctxtts.corpus.recording_facts import quality_of, speechless
from ctxtts.formats.native.parameter_folder import ParameterFolder

# The first limit of each pair holds for any recording. The second is for one that is also far worse than the median.
_LEAST_SNR_DB, _DOUBTFUL_SNR_DB, _SNR_DROP_DB = 28.0, 35.0, 15.0
_LEAST_DECAY_DB, _DOUBTFUL_DECAY_DB, _DECAY_FRACTION = 10.5, 13.0, 0.55
_LEAST_BANDWIDTH_HZ, _DOUBTFUL_BANDWIDTH_HZ, _BANDWIDTH_FRACTION = 4400.0, 8500.0, 0.55
_STEADY_FLOOR_DB = 5.0
_NO_FLOOR_DB = 22.0  # Quiet frames that spread so widely are speech, in a short take that has no pause to measure.
_LOWEST_LEVEL_DB, _LEVEL_STEP_DB = -40.0, 10.0
_SILENCE_SEVERITY = 10.0


class Finding(NamedTuple):
    """A fault in the recording `id`. `severity` is 1 where a fault begins to matter, and 2 or more where it is bad.

    `kind` is silence, noise, reverberation, bandwidth, clipping, level, speaker or text.
    """

    id: str
    kind: str
    severity: float
    message: str


def audio_faults(folder: ParameterFolder, ids: Iterable[str]) -> list[Finding]:
    """Return the faults of these recordings, each judged by fixed limits and against its speaker's median."""
    ids, speakers = list(ids), folder.speakers
    findings = [
        Finding(name, "silence", _SILENCE_SEVERITY, "holds only silence or steady noise")
        for name in speechless(folder, ids)
    ]
    by_speaker: dict[str, dict[str, Quality]] = {}
    for name in ids:
        if quality := quality_of(folder, name):
            by_speaker.setdefault(speakers.get(name, ""), {})[name] = quality
    for qualities in by_speaker.values():
        usual = Quality(*np.median(list(qualities.values()), axis=0).tolist())
        for name, quality in qualities.items():
            clipped = folder.utterances[name].get("clipped") or 0
            faults = *_room_faults(quality, usual), *_level_faults(quality, usual, clipped)
            findings += [Finding(name, *fault) for fault in faults]
    return findings


def _room_faults(quality: Quality, usual: Quality) -> Iterator[tuple[str, float, str]]:
    """Yield the kind, severity and message of any noise, reverberation or lack of bandwidth.

    Noise and reverberation both fill the gaps in speech, so only the likelier is named. Noise leaves a steady floor.
    """
    least_snr = np.clip(usual.snr - _SNR_DROP_DB, _LEAST_SNR_DB, _DOUBTFUL_SNR_DB)
    least_decay = np.clip(usual.decay * _DECAY_FRACTION, _LEAST_DECAY_DB, _DOUBTFUL_DECAY_DB)
    least_bandwidth = np.clip(usual.bandwidth * _BANDWIDTH_FRACTION, _LEAST_BANDWIDTH_HZ, _DOUBTFUL_BANDWIDTH_HZ)
    is_noisy = quality.snr < least_snr and quality.floor_spread < _NO_FLOOR_DB
    if quality.floor_spread > _STEADY_FLOOR_DB and quality.decay < (_LEAST_DECAY_DB if is_noisy else least_decay):
        message = f"echoes: its sounds die away by only {quality.decay:.0f} dB in 50 ms, where 15 or more is good"
        yield "reverberation", float(1 + (least_decay - quality.decay) / 3), message
    elif is_noisy:
        message = f"is noisy: the speech is only {quality.snr:.0f} dB above the background, where 35 or more is good"
        yield "noise", float(1 + (least_snr - quality.snr) / 8), message
    elif quality.bandwidth < least_bandwidth:  # Noise would hide the top of the spectrum.
        message = f"is muffled, as by a telephone: it has no speech above {quality.bandwidth / 1000:.1f} kHz"
        yield "bandwidth", float(1 + (least_bandwidth - quality.bandwidth) / least_bandwidth * 4), message


def _level_faults(quality: Quality, usual: Quality, clipped: int) -> Iterator[tuple[str, float, str]]:
    """Yield the kind, severity and message of any clipping or wrong level. `clipped` counts samples."""
    if clipped:
        yield "clipping", float(1 + np.log10(max(clipped / 10, 1)) / 2), f"is clipped in {clipped} samples"
    if abs(step := quality.level - usual.level) > _LEVEL_STEP_DB:
        message = f"is {abs(step):.0f} dB {'louder' if step > 0 else 'quieter'} than the speaker's other recordings"
        yield "level", 1 + (abs(step) - _LEVEL_STEP_DB) / 30, message
    elif quality.level < _LOWEST_LEVEL_DB:
        message = f"is very quiet, at {-quality.level:.0f} dB below full scale, where about 20 is good"
        yield "level", 1 + (_LOWEST_LEVEL_DB - quality.level) / 30, message
