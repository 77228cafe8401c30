"""Feature extraction over a folder of recordings. Utterances that are up to date are not done again."""

import logging
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.analysis.levels import clipped_samples, is_silent
from ctxtts.corpus.f0_ranges import F0Range, f0_ranges
from ctxtts.corpus.output_folders import parameter_output
from ctxtts.corpus.recordings import RecordingSet
from ctxtts.errors import FileError
from ctxtts.formats.io.audio import Recording, read_audio, resample
from ctxtts.formats.io.files import write_bytes, write_text
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.runtime.version import program_fingerprint
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.mlsa.residual import Residual
from ctxtts.vocoders.specs import excitation_streams, learner_of
from ctxtts.vocoders.waveform import analyse

log = logging.getLogger(__name__)

_SAVING_SECONDS, _SAVING_SHARE = 2.0, 0.02  # How often progress is saved, unless that would take more of the time.
_WRITING_SECONDS = 5.0


def _extract_one(
    folder: ParameterFolder, settings: AnalysisSettings, gci: bool, job: tuple[str, Recording, F0Range]
) -> dict[str, Any]:
    """What was noticed on the way."""
    utterance, recording, f0_range = job
    original = read_audio(recording.path, recording.sample_rate, settings.channel)
    if not len(samples := resample(original, recording.sample_rate, folder.spec.sample_rate)):
        raise FileError(recording.path, "is cut short after its header. Copy it again.")
    parameters = analyse(samples, folder.spec, f0_range, settings.pitch_tracker)
    if gci:
        seconds = Residual.of(samples, parameters, folder.spec).closures.times / folder.spec.sample_rate
        write_text(folder.file("gci", utterance), "".join(f"{second:.6f}\n" for second in seconds.tolist()))
    if learner := learner_of(folder.spec):
        for name, contents in learner.analyse_for_learning(samples, parameters, folder.spec, settings).items():
            write_bytes(folder.file(name, utterance), contents)
    folder.write(utterance, parameters)
    made = {"program": program_fingerprint(), "checksum": folder.checksum(utterance, excitation_streams(folder.spec))}
    voiced = bool((parameters["lf0"] > PRESENT_ABOVE).any())
    return {"voiced": voiced, "silent": is_silent(original), "clipped": clipped_samples(original), **made}


def extract(
    found: RecordingSet,
    out: Path,
    settings: AnalysisSettings,
    workers: Workers,
    overwrite: bool = False,
    gci: bool = False,
    learn: bool = True,
) -> ParameterFolder:
    """Analyse the recordings that `survey` found into `out`, and return that folder.

    `gci` also writes the glottal closure instants. A vocoder that learns its excitation does so if `learn` is set.
    """
    learner = learner_of(found.spec)
    sides = ["gci"] * gci + list(learner.side_files if learner else ())
    folder = parameter_output(out, found.spec, "natural", overwrite)
    ranges = f0_ranges(found.recordings, found.speakers, found.spec, settings, workers)

    def stamp(recording: Recording, f0_range: F0Range) -> list[Any]:
        status = recording.path.stat()
        tracking = settings.channel, *f0_range, settings.pitch_tracker
        return [status.st_size, status.st_mtime_ns, *tracking, *(learner.stamp(settings) if learner else ())]

    stamps = {utterance: stamp(recording, ranges[utterance]) for utterance, recording in found.recordings.items()}
    jobs = [
        (utterance, recording, ranges[utterance])
        for utterance, recording in found.recordings.items()
        if overwrite or not _is_current(folder, utterance, stamps[utterance], sides)
    ]
    for utterance, *_ in jobs:
        if folder.utterances.pop(utterance, None) and not gci:
            folder.file("gci", utterance).unlink(missing_ok=True)  # They would be those of the old analysis.
    work = partial(_extract_one, ParameterFolder(out, found.spec), settings, gci)
    try:
        folder.save_manifest()
        if jobs:  # Load the kernels and libraries once, for the workers to inherit.
            _warm_up(found.spec, jobs[0][2], settings, gci)
        next_saving = time.monotonic() + _SAVING_SECONDS
        with threadpool_limits(1):  # BLAS rounds differently on more threads.
            for done, noticed in enumerate(workers.map(work, jobs, "extracting", processes=True, remote=True)):
                folder.utterances[jobs[done][0]] = {"source": stamps[jobs[done][0]], **noticed}
                if (now := time.monotonic()) > next_saving:
                    folder.save_manifest()
                    next_saving = now + max(_SAVING_SECONDS, (time.monotonic() - now) / _SAVING_SHARE)
        for utterance in found.recordings:
            folder.set_speaker(utterance, found.speakers.get(utterance))
    finally:
        folder.save_manifest()
    log.info("features: %d extracted, %d up to date", len(jobs), len(stamps) - len(jobs))
    _warn_of_faults(found, folder, ranges)
    if learner and learn:
        learner.learn(folder, list(found.recordings), settings, workers, overwrite)
    return folder


def _warm_up(spec: FeatureSpec, f0_range: F0Range, settings: AnalysisSettings, gci: bool) -> None:
    tone = 1000 * np.sin(2 * np.pi * 150 * np.arange(20 * spec.frame_shift) / spec.sample_rate)
    parameters = analyse(tone, spec, f0_range, settings.pitch_tracker)
    voiced = parameters | {"lf0": np.full_like(parameters["lf0"], np.log(150))}
    if gci:
        Residual.of(tone, voiced, spec)
    if learner := learner_of(spec):
        learner.analyse_for_learning(tone, voiced, spec, settings)


def _warn_of_faults(found: RecordingSet, folder: ParameterFolder, ranges: Mapping[str, F0Range]) -> None:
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


def _is_current(folder: ParameterFolder, utterance: str, stamp: list[Any], sides: Sequence[str]) -> bool:
    if not all(folder.file(name, utterance).exists() for name in sides):
        return False
    entry = folder.utterances.get(utterance, {})
    try:
        if entry.get("source") != stamp or not folder.frame_count(utterance):
            return False
        return entry.get("program") == program_fingerprint() or _was_corrected(folder, utterance)
    except FileError:
        return False


def _was_corrected(folder: ParameterFolder, utterance: str) -> bool:
    """Features that the user has edited are their work, not another version's, and are kept."""
    learnt = excitation_streams(folder.spec)
    if (checksum := folder.utterances[utterance].get("checksum")) is not None:
        return bool(checksum != folder.checksum(utterance, learnt))
    # The first release noted no checksum, but wrote all the streams of an utterance at once.
    names = [stream.name for stream in folder.spec.streams if stream.name not in learnt]
    return bool(np.ptp([folder.file(name, utterance).stat().st_mtime for name in names]) > _WRITING_SECONDS)
