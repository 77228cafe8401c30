"""Feature extraction over a folder of recordings. Utterances that are up to date are not done again."""

import logging
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.analysis.levels import clipped_sample_count, is_silent
from ctxtts.corpus.f0_ranges import F0Range, f0_ranges
from ctxtts.corpus.output_folders import prepare_parameter_folder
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

_SAVING_SECONDS, _SAVING_FRACTION = 2.0, 0.02  # How often progress is saved, unless that would take more of the time.
_WRITING_SECONDS = 5.0


def _extract_one(
    folder: ParameterFolder, settings: AnalysisSettings, gci: bool, job: tuple[str, Recording, F0Range]
) -> dict[str, Any]:
    """Analyse one recording into the folder, and return its manifest entry: its faults, checksum and program."""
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
    provenance = {
        "program": program_fingerprint(),
        "checksum": folder.checksum(utterance, excitation_streams(folder.spec)),
    }
    voiced = bool((parameters["lf0"] > PRESENT_ABOVE).any())
    return {"voiced": voiced, "silent": is_silent(original), "clipped": clipped_sample_count(original), **provenance}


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
        tracking = settings.channel, *f0_range, settings.pitch_tracker
        return [status.st_size, status.st_mtime_ns, *tracking, *(learner.stamp(settings) if learner else ())]

    stamps = {utterance: stamp(recording, ranges[utterance]) for utterance, recording in found.recordings.items()}
    jobs = [
        (utterance, recording, ranges[utterance])
        for utterance, recording in found.recordings.items()
        if overwrite or not _is_current(folder, utterance, stamps[utterance], side_files)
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
            for done, entry in enumerate(workers.map(work, jobs, "extracting", processes=True, remote=True)):
                folder.utterances[jobs[done][0]] = {"source": stamps[jobs[done][0]], **entry}
                if (now := time.monotonic()) > next_saving:
                    folder.save_manifest()
                    next_saving = now + max(_SAVING_SECONDS, (time.monotonic() - now) / _SAVING_FRACTION)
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
    """Analyse a short tone, so that the kernels and libraries are loaded before the worker processes start."""
    tone = 1000 * np.sin(2 * np.pi * 150 * np.arange(20 * spec.frame_shift) / spec.sample_rate)
    parameters = analyse(tone, spec, f0_range, settings.pitch_tracker)
    voiced = parameters | {"lf0": np.full_like(parameters["lf0"], np.log(150))}
    if gci:
        Residual.of(tone, voiced, spec)
    if learner := learner_of(spec):
        learner.analyse_for_learning(tone, voiced, spec, settings)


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


def _is_current(folder: ParameterFolder, utterance: str, stamp: list[Any], side_files: Sequence[str]) -> bool:
    """Return whether an utterance's files are complete, and were made from the same recording and settings.

    They must also come from this version of the program, unless the user has edited them.
    """
    if not all(folder.file(name, utterance).exists() for name in side_files):
        return False
    entry = folder.utterances.get(utterance, {})
    try:
        if entry.get("source") != stamp or not folder.frame_count(utterance):
            return False
        return entry.get("program") == program_fingerprint() or _was_corrected(folder, utterance)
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
