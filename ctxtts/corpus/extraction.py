"""Feature extraction over a folder of recordings. Utterances that are up to date are not done again."""

import logging
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.analysis.features import analyse
from ctxtts.analysis.levels import clipped_samples, is_silent
from ctxtts.corpus.f0_ranges import F0Range, f0_ranges
from ctxtts.corpus.output_folders import parameter_output
from ctxtts.corpus.recordings import Survey
from ctxtts.errors import FileError
from ctxtts.formats.io.audio import Recording, read_audio, resampled
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import DSM_WEIGHTS, PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.dsm.files import PULSES, write_closures, write_pulses
from ctxtts.vocoders.dsm.pulses import Pulses
from ctxtts.vocoders.mlsa.residual import Residual

log = logging.getLogger(__name__)

_SAVING_SECONDS, _SAVING_SHARE = 2.0, 0.02  # How often progress is saved, unless that would take more of the time.


def _extract_one(
    folder: ParameterFolder, settings: AnalysisSettings, gci: bool, job: tuple[str, Recording, F0Range]
) -> dict[str, Any]:
    """What was noticed on the way."""
    utterance, recording, f0_range = job
    original = read_audio(recording.path, recording.sample_rate, settings.channel)
    if not len(samples := resampled(original, recording.sample_rate, folder.spec.sample_rate)):
        raise FileError(recording.path, "is cut short after its header. Copy it again.")
    parameters = analyse(samples, folder.spec, f0_range, settings.pitch_tracker)
    if gci or folder.spec.vocoder == "dsm":
        residual = Residual.of(samples, parameters, folder.spec)
        if gci:
            write_closures(folder.file("gci", utterance), residual.closures.times / folder.spec.sample_rate)
        if folder.spec.vocoder == "dsm":
            write_pulses(folder.file(PULSES, utterance), Pulses.of(residual, settings.max_voiced_hz))
            # Until there is an excitation to take them by.
            parameters[DSM_WEIGHTS] = np.repeat(np.minimum(parameters["lf0"], 0), folder.spec.dsm_weights, axis=1)
    folder.write(utterance, parameters)
    voiced = bool((parameters["lf0"] > PRESENT_ABOVE).any())
    return {"voiced": voiced, "silent": is_silent(original), "clipped": clipped_samples(original)}


def extract(
    found: Survey,
    out: Path,
    settings: AnalysisSettings,
    workers: Workers,
    overwrite: bool = False,
    gci: bool = False,
    learn: bool = True,
) -> ParameterFolder:
    """`gci` writes the glottal closures too. DSM features get their excitation and weights, if `learn` is set."""
    sides = ["gci"] * gci + [PULSES] * (is_dsm := found.spec.vocoder == "dsm")
    folder = parameter_output(out, found.spec, "natural", overwrite)
    ranges = f0_ranges(found.recordings, found.speakers, found.spec, settings, workers)

    def stamp(recording: Recording, f0_range: F0Range) -> list[Any]:
        status = recording.path.stat()
        tracking = settings.channel, *f0_range, settings.pitch_tracker
        return [status.st_size, status.st_mtime_ns, *tracking, *[settings.max_voiced_hz] * is_dsm]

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
            _warm_up(found.spec, jobs[0][2], settings, bool(sides))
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
    if is_dsm and learn:
        from ctxtts.vocoders.dsm.learning import give_excitation  # SciPy is slow to import.

        give_excitation(folder, list(found.recordings), settings.max_voiced_hz, workers, overwrite)
    return folder


def _warm_up(spec: FeatureSpec, f0_range: F0Range, settings: AnalysisSettings, with_residual: bool) -> None:
    tone = 1000 * np.sin(2 * np.pi * 150 * np.arange(20 * spec.frame_shift) / spec.sample_rate)
    parameters = analyse(tone, spec, f0_range, settings.pitch_tracker)
    if with_residual:
        voiced = parameters | {"lf0": np.full_like(parameters["lf0"], np.log(150))}
        Pulses.of(Residual.of(tone, voiced, spec), settings.max_voiced_hz)


def _warn_of_faults(found: Survey, folder: ParameterFolder, ranges: Mapping[str, F0Range]) -> None:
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
    try:
        return folder.utterances.get(utterance, {}).get("source") == stamp and folder.frame_count(utterance) > 0
    except FileError:
        return False
