"""The analysis of single recordings into a parameter folder, on this machine's cores or on a cluster."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctxtts.analysis.conditioning import condition
from ctxtts.analysis.levels import clipped_sample_count, is_silent
from ctxtts.corpus.f0_ranges import F0Range
from ctxtts.errors import FileError
from ctxtts.formats.io.audio import Recording, downmix_of, read_mixed, resample
from ctxtts.formats.io.channels import MONO
from ctxtts.formats.io.files import write_bytes, write_text
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.runtime.version import program_fingerprint
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.analysis_workers import needs_processes
from ctxtts.vocoders.mlsa.residual import Residual
from ctxtts.vocoders.specs import excitation_streams, learner_of
from ctxtts.vocoders.waveform import analyse


class Job(NamedTuple):
    """A recording to analyse, with the gain in dB that evens out its level."""

    utterance: str
    recording: Recording
    f0_range: F0Range
    gain: int = 0
    usual_skewness: float | None = None


def extract_recordings(
    folder: ParameterFolder, settings: AnalysisSettings, gci: bool, jobs: Sequence[Job], workers: Workers
) -> Iterator[dict[str, Any]]:
    """Analyse the recordings into the folder in parallel, and yield their manifest entries in order."""
    if workers.machines:
        elsewhere = partial(_extract_elsewhere, folder.spec, settings, gci)
        for entry, files in workers.map(elsewhere, jobs, "extracting", True, True, lambda job: [job.recording.path]):
            for name, contents in files.items():
                write_bytes(folder.path / name, contents)
            yield entry
    elif jobs:
        _warm_up(folder.spec, jobs[0].f0_range, settings, gci)
        work = partial(_extract_one, ParameterFolder(folder.path, folder.spec), settings, gci)
        yield from workers.map(work, jobs, "extracting", needs_processes(workers, folder.spec, settings.pitch_tracker))


def _extract_elsewhere(
    spec: FeatureSpec, settings: AnalysisSettings, gci: bool, job: Job
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return a recording's manifest entry and its files, in the order of `ParameterFolder.write`, by relative name."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = ParameterFolder(Path(scratch), spec)
        entry, last = _extract_one(folder, settings, gci, job), folder.files_of(job.utterance)[0]
        files = sorted(folder.path.glob("*/*"), key=lambda file: file == last)
        return entry, {file.relative_to(scratch).as_posix(): file.read_bytes() for file in files}


def _extract_one(folder: ParameterFolder, settings: AnalysisSettings, gci: bool, job: Job) -> dict[str, Any]:
    """Analyse one recording into the folder, and return its manifest entry: its measures, repairs and provenance."""
    utterance, recording, f0_range, gain, usual = job
    settings = replace(settings, usual_skewness=usual)
    downmix = downmix_of(recording.path, settings.channel) if recording.channels > 1 else MONO
    original = read_mixed(recording.path, recording.sample_rate, downmix)
    if not len(samples := resample(original, recording.sample_rate, folder.spec.sample_rate)):
        raise FileError(recording.path, "is cut short after its header. Copy it again.")
    samples, quality, repairs = condition(samples, folder.spec.sample_rate, gain, settings.repair_audio)
    parameters = analyse(samples, folder.spec, f0_range, settings.pitch_tracker, settings.centre_pitch)
    if gci:
        seconds = Residual.of(samples, parameters, folder.spec, usual).closures.times / folder.spec.sample_rate
        write_text(folder.file("gci", utterance), "".join(f"{second:.6f}\n" for second in seconds.tolist()))
    if learner := learner_of(folder.spec):
        for name, contents in learner.analyse_for_learning(samples, parameters, folder.spec, settings).items():
            write_bytes(folder.file(name, utterance), contents)
    folder.write(utterance, parameters)
    return {
        "voiced": bool((parameters["lf0"] > PRESENT_ABOVE).any()),
        "silent": is_silent(original),
        "clipped": clipped_sample_count(original),
        "speech": quality is not None,
        "quality": quality._asdict() if quality else None,
        "downmix": downmix.reason or ("mixed" if len(downmix.columns) > 1 else ""),
        "repairs": repairs if settings.repair_audio else None,
        "gain": gain,
        **({"recorded_rate": recording.sample_rate} if recording.sample_rate < folder.spec.sample_rate else {}),
        "program": program_fingerprint(),
        "checksum": folder.checksum(utterance, excitation_streams(folder.spec)),
    }


def _warm_up(spec: FeatureSpec, f0_range: F0Range, settings: AnalysisSettings, gci: bool) -> None:
    """Analyse a short tone, so that the kernels and libraries are loaded before the worker processes start."""
    tone = 1000 * np.sin(2 * np.pi * 150 * np.arange(20 * spec.frame_shift) / spec.sample_rate)
    parameters = analyse(tone, spec, f0_range, settings.pitch_tracker)
    voiced = parameters | {"lf0": np.full_like(parameters["lf0"], np.log(150))}
    if gci:
        Residual.of(tone, voiced, spec)
    if learner := learner_of(spec):
        learner.analyse_for_learning(tone, voiced, spec, settings)
