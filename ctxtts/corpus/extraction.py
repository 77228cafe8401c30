"""Feature extraction over a folder of recordings. Utterances that are up to date are not done again."""

import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.corpus.extraction_jobs import Job, extract_recordings
from ctxtts.corpus.f0_ranges import F0Range, f0_ranges
from ctxtts.corpus.output_folders import prepare_parameter_folder
from ctxtts.corpus.polarity import usual_skewness
from ctxtts.corpus.recording_facts import level_gains
from ctxtts.corpus.recordings import RecordingSet
from ctxtts.errors import FileError
from ctxtts.formats.io.audio import Recording
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.runtime.version import program_fingerprint
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import excitation_streams, learner_of

log = logging.getLogger(__name__)

_SAVING_SECONDS, _SAVING_FRACTION = 2.0, 0.02  # How often progress is saved, unless that would take more of the time.
_WRITING_SECONDS = 5.0
_RESOLVING_PERIODS = 0.95
_REPAIRS = {"dc": "removed a DC offset", "rumble": "removed rumble", "zeros": "filled digital silence with faint noise"}


def extract(
    found: RecordingSet,
    out: Path,
    settings: AnalysisSettings,
    workers: Workers,
    overwrite: bool = False,
    gci: bool = False,
    learn: bool = True,
) -> ParameterFolder:
    """Analyse recordings into the parameter folder `out`, and return that folder.

    `found` comes from `survey`, with the same `settings`. Utterances that are up to date are not analysed again.
    `overwrite` analyses them all, and replaces parameters of other settings, which are otherwise refused.
    `gci` also writes the glottal closure instants, in seconds. A vocoder that learns its excitation does so if `learn`
    is set.
    """
    learner = learner_of(found.spec)
    side_files = ["gci"] * gci + list(learner.side_files if learner else ())
    folder = prepare_parameter_folder(out, found.spec, "natural", overwrite)
    ranges = f0_ranges(found.recordings, found.speakers, found.spec, settings, workers)

    def stamp(recording: Recording, f0_range: F0Range) -> list[Any]:
        status = recording.path.stat()
        tracking = settings.channel, *f0_range, settings.pitch_tracker, *["centred"] * settings.centre_pitch
        return [status.st_size, status.st_mtime_ns, *tracking, *(learner.stamp(settings) if learner else ())]

    stamps = {utterance: stamp(recording, ranges[utterance]) for utterance, recording in found.recordings.items()}
    jobs = {name: Job(name, recording, ranges[name]) for name, recording in found.recordings.items()}
    run = partial(_run_jobs, folder, settings, gci, stamps, workers)
    stale = [
        name
        for name in jobs
        if overwrite or not _is_current(folder, name, stamps[name], side_files, settings.repair_audio)
    ]
    if side_files:  # They hold or rest on glottal closures.
        given = settings.usual_skewness
        usual = usual_skewness(found, ranges, settings, workers) if stale and given is None else {}
        jobs = {name: job._replace(usual_skewness=usual.get(name, given)) for name, job in jobs.items()}
    _warn_of_high_order(found.spec, ranges.values())
    try:
        run([jobs[name] for name in stale])
        # Levels are known only now. The few outliers are analysed twice, so that the rest are read only once.
        gains = level_gains(folder, jobs, found.speakers) if settings.repair_audio else {}
        uneven = [
            name
            for name in jobs
            if gains.get(name, 0) != folder.utterances[name].get("gain", 0) and not _was_corrected(folder, name)
        ]
        if uneven:
            run([jobs[name]._replace(gain=gains.get(name, 0)) for name in uneven])
        for utterance in found.recordings:
            folder.set_speaker(utterance, found.speakers.get(utterance))
    finally:
        folder.save_manifest()
    extracted = {*stale, *uneven}
    log.info("features: %d extracted, %d up to date", len(extracted), len(jobs) - len(extracted))
    _report_repairs({name: folder.utterances[name] for name in jobs if name in extracted})
    _warn_of_faults(found, folder, ranges)
    if learner and learn:
        learner.learn(folder, list(found.recordings), settings, workers, overwrite)
    return folder


def _run_jobs(
    folder: ParameterFolder,
    settings: AnalysisSettings,
    gci: bool,
    stamps: Mapping[str, list[Any]],
    workers: Workers,
    jobs: Sequence[Job],
) -> None:
    """Analyse recordings and enter them in the manifest, which is saved now and then on the way."""
    for job in jobs:
        if folder.utterances.pop(job.utterance, None) and not gci:
            folder.file("gci", job.utterance).unlink(missing_ok=True)  # They would be those of the old analysis.
    folder.save_manifest()
    next_saving = time.monotonic() + _SAVING_SECONDS
    with threadpool_limits(1):  # BLAS rounds differently on more threads.
        for done, entry in enumerate(extract_recordings(folder, settings, gci, jobs, workers)):
            folder.utterances[jobs[done].utterance] = {"source": stamps[jobs[done].utterance], **entry}
            if (now := time.monotonic()) > next_saving:
                folder.save_manifest()
                next_saving = now + max(_SAVING_SECONDS, (time.monotonic() - now) / _SAVING_FRACTION)


def _report_repairs(entries: Mapping[str, Mapping[str, Any]]) -> None:
    """Say once what was done to the recordings that have these manifest entries."""
    done: dict[str, list[str]] = {}
    for name, entry in entries.items():
        actions = [_REPAIRS[repair] for repair in entry["repairs"] or ()]
        if entry["gain"]:
            actions.append("evened out the level")
        if downmix := entry["downmix"]:
            actions.append("mixed the channels" if downmix == "mixed" else f"{downmix}, and was left out")
        for action in actions:
            done.setdefault(action, []).append(name)
    for action, names in done.items():
        log.info("audio: %s in %s%s", action, names[0], f" and {len(names) - 1} more" if names[1:] else "")


def _warn_of_high_order(spec: FeatureSpec, ranges: Iterable[F0Range]) -> None:
    """Warn if the mel-cepstrum is so fine at low frequencies that it follows harmonics instead of formants.

    Synthetic harmonics then fall on those peaks, and come out up to 10 dB too loud.
    """
    if not spec.frame_length or "mgc" not in (stream.name for stream in spec.streams):
        return
    usual_f0 = max((math.sqrt(low * high) for low, high in ranges), default=0.0)
    highest = int(_RESOLVING_PERIODS * spec.sample_rate / max(usual_f0, 1.0) * (1 - spec.alpha) / (1 + spec.alpha))
    if (order := spec.stream("mgc").size - 1) > highest:
        message = (
            "at an F0 of about %.0f Hz, a mel-cepstrum of order %d follows single harmonics, and will be too loud in "
            "synthesis. Set analysis.order to %d or less, or use --vocoder world."
        )
        log.warning(message, usual_f0, order, highest)


def _warn_of_faults(found: RecordingSet, folder: ParameterFolder, ranges: Mapping[str, F0Range]) -> None:
    """Warn of the recordings that are unvoiced throughout, silent or clipped."""
    for utterance, recording in found.recordings.items():
        if not folder.utterances[utterance].get("voiced"):
            log.warning(
                "%s has no voiced frame. Is it silent, or outside %g to %g Hz?", recording.path, *ranges[utterance]
            )
        elif folder.utterances[utterance].get("silent"):
            log.warning("%s is all but silent. Record it again, or remove it.", recording.path)
    counts = {name: folder.utterances[name].get("clipped") for name in found.recordings}
    if clipped := [f"{name} ({count} samples)" for name, count in counts.items() if count]:
        log.warning("these recordings are clipped, and would be better made again, quieter: %s", ", ".join(clipped))


def _is_current(
    folder: ParameterFolder, utterance: str, stamp: list[Any], side_files: Sequence[str], repair: bool
) -> bool:
    """Return whether an utterance's files are complete, and were made from the same recording and settings.

    Unless the user has edited them, they must also come from this version of the program, with the same `repair`.
    """
    if not all(folder.file(name, utterance).exists() for name in side_files):
        return False
    entry = folder.utterances.get(utterance, {})
    try:
        if entry.get("source") != stamp or not folder.frame_count(utterance):
            return False
        is_same = entry.get("program") == program_fingerprint() and (entry.get("repairs") is not None) == repair
        return is_same or _was_corrected(folder, utterance)
    except FileError:
        return False


def _was_corrected(folder: ParameterFolder, utterance: str) -> bool:
    """Return whether the user has edited an utterance's features, which are then kept across program versions."""
    learnt = excitation_streams(folder.spec)
    if (checksum := folder.utterances[utterance].get("checksum")) is not None:
        return bool(checksum != folder.checksum(utterance, learnt))
    # The first release noted no checksum, but wrote all the streams of an utterance at once.
    names = [stream.name for stream in folder.spec.streams if stream.name not in learnt]
    return bool(np.ptp([folder.file(name, utterance).stat().st_mtime for name in names]) > _WRITING_SECONDS)
