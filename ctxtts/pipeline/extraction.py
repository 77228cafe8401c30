"""Feature extraction over a folder of recordings. Utterances that are up to date are not done again."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.analysis.features import analyse, feature_spec
from ctxtts.analysis.levels import clipped_samples, is_silent
from ctxtts.analysis.mel_cepstrum import frame_count
from ctxtts.analysis.pitch import WIDEST_RANGE, speaker_range, track_f0
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.audio import Recording, audio_files, inspect_audio, read_audio, resampled
from ctxtts.formats.parameter_folder import ParameterFolder
from ctxtts.parallel import Workers
from ctxtts.pipeline.outputs import parameter_output
from ctxtts.pipeline.selection import for_each
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import MAX_FRAMES, PRESENT_ABOVE, FeatureSpec

log = logging.getLogger(__name__)

LOWEST_RATE, HIGHEST_RATE = 16_000, 48_000
_RANGE_FILES, _RANGE_SECONDS = 12, 10
_MANIFEST_EVERY = 500


@dataclass(frozen=True)
class Survey:
    """Recordings whose headers have been checked, and the analysis that suits them."""

    recordings: dict[str, Recording]
    spec: FeatureSpec

    def frame_count(self, utterance: str) -> int:
        recording = self.recordings[utterance]
        samples = round(recording.samples * self.spec.sample_rate / recording.sample_rate)
        return frame_count(samples, self.spec.frame_shift)

    def of(self, ids: Iterable[str]) -> "Survey":
        return Survey({utterance: self.recordings[utterance] for utterance in ids}, self.spec)


def survey(wav: Path, ids: Sequence[str] | None, settings: AnalysisSettings) -> Survey:
    """Read every header, and refuse at once what could not be analysed."""
    files = audio_files(wav)
    recordings = for_each(files if ids is None else ids, partial(_inspected, wav, files, settings))
    return Survey(recordings, feature_spec(settings, settings.sample_rate or _common_rate(recordings)))


def survey_leniently(
    wav: Path, ids: Sequence[str], settings: AnalysisSettings
) -> tuple[Survey, AnalysisSettings, list[CtxttsError]]:
    """The recordings that can be analysed somehow, settings that do so, and what `survey` would have refused."""
    files, recordings, problems = audio_files(wav), {}, list[CtxttsError]()
    lenient = replace(settings, sample_rate=LOWEST_RATE, channel=1)
    for utterance in ids:
        try:
            recordings[utterance] = _inspected(wav, files, lenient, utterance)
            _inspected(wav, files, settings, utterance)
        except FileError as problem:
            problems.append(problem)
    try:
        rate = settings.sample_rate or (_common_rate(recordings) if recordings else LOWEST_RATE)
    except CtxttsError as problem:
        problems.append(problem)
        rate = LOWEST_RATE
    if problems:
        settings = replace(
            settings, sample_rate=min(max(rate, LOWEST_RATE), HIGHEST_RATE), channel=settings.channel or 1
        )
    return Survey(recordings, feature_spec(settings, settings.sample_rate or rate)), settings, problems


def _inspected(wav: Path, files: Mapping[str, Path], settings: AnalysisSettings, utterance: str) -> Recording:
    if utterance not in files:
        raise FileError(wav / f"{utterance}.wav", "no such recording. Add it, or take it off the list.")
    recording = inspect_audio(files[utterance])
    if cause := _fault(recording, settings):
        raise FileError(recording.path, cause)
    return recording


def _fault(recording: Recording, settings: AnalysisSettings) -> str | None:
    milliseconds = 1000 * recording.samples / recording.sample_rate
    if milliseconds < settings.frame_shift_ms:
        return "holds no sound. Record it again, or remove it."
    if milliseconds > MAX_FRAMES * settings.frame_shift_ms:
        return f"is over the limit of {MAX_FRAMES} frames. Cut it into sentences."
    if recording.channels > 1 and not 1 <= (settings.channel or 0) <= recording.channels:
        return f"has {recording.channels} channels. Choose one of them, as with --channel 1."
    if settings.sample_rate is None and not LOWEST_RATE <= recording.sample_rate <= HIGHEST_RATE:
        nearest = min(max(recording.sample_rate, LOWEST_RATE), HIGHEST_RATE)
        return f"is at {recording.sample_rate} Hz, outside 16 to 48 kHz. Pass --sample-rate {nearest} to resample."
    return None


def _common_rate(recordings: Mapping[str, Recording]) -> int:
    by_rate: dict[int, list[Path]] = {}
    for recording in recordings.values():
        by_rate.setdefault(recording.sample_rate, []).append(recording.path)
    if len(by_rate) > 1:
        found = "; ".join(f"{len(paths)} at {rate} Hz, such as {paths[0]}" for rate, paths in sorted(by_rate.items()))
        raise CtxttsError(f"the recordings differ in rate: {found}. Pass --sample-rate {min(by_rate)} to resample.")
    return next(iter(by_rate))


def _wide_contour(spec: FeatureSpec, channel: int | None, path: Path) -> np.ndarray:
    samples = read_audio(path, spec.sample_rate, channel)[: _RANGE_SECONDS * spec.sample_rate]
    return track_f0(samples, spec.sample_rate, 2 * spec.frame_shift, WIDEST_RANGE)


def _automatic_range(found: Survey, settings: AnalysisSettings, workers: Workers) -> tuple[float, float]:
    paths = sorted(recording.path for recording in found.recordings.values())
    sample = [paths[place] for place in np.linspace(0, len(paths) - 1, min(len(paths), _RANGE_FILES), dtype=int)]
    f0_range = speaker_range(workers.map(partial(_wide_contour, found.spec, settings.channel), sample, processes=True))
    log.info("F0 range: %g to %g Hz, from %d recordings", *f0_range, len(sample))
    return f0_range


def _extract_one(
    folder: ParameterFolder, settings: AnalysisSettings, f0_range: tuple[float, float], job: tuple[str, Recording]
) -> dict[str, Any]:
    """What was noticed on the way."""
    utterance, recording = job
    original = read_audio(recording.path, recording.sample_rate, settings.channel)
    if not len(samples := resampled(original, recording.sample_rate, folder.spec.sample_rate)):
        raise FileError(recording.path, "is cut short after its header. Copy it again.")
    parameters = analyse(samples, folder.spec, f0_range, settings.pitch_tracker)
    folder.write(utterance, parameters)
    voiced = bool((parameters["lf0"] > PRESENT_ABOVE).any())
    return {"voiced": voiced, "silent": is_silent(original), "clipped": clipped_samples(original)}


def extract(
    found: Survey, out: Path, settings: AnalysisSettings, workers: Workers, overwrite: bool = False
) -> ParameterFolder:
    folder = parameter_output(out, found.spec, "natural", overwrite)
    f0_range = settings.f0_range or _automatic_range(found, settings, workers)

    def stamp(recording: Recording) -> list[Any]:
        status = recording.path.stat()
        return [status.st_size, status.st_mtime_ns, settings.channel, *f0_range, settings.pitch_tracker]

    stamps = {utterance: stamp(recording) for utterance, recording in found.recordings.items()}
    jobs = [
        (utterance, recording)
        for utterance, recording in found.recordings.items()
        if overwrite or not _is_current(folder, utterance, stamps[utterance])
    ]
    for utterance, _ in jobs:
        folder.utterances.pop(utterance, None)
    work = partial(_extract_one, ParameterFolder(out, found.spec), settings, f0_range)
    try:
        folder.save_manifest()
        if jobs:  # Load the kernels and libraries once, for the workers to inherit.
            analyse(np.ones(found.spec.frame_shift), found.spec, f0_range, settings.pitch_tracker)
        with threadpool_limits(1):  # BLAS rounds differently on more threads.
            for done, noticed in enumerate(workers.map(work, jobs, "extracting", processes=True)):
                folder.utterances[jobs[done][0]] = {"source": stamps[jobs[done][0]], **noticed}
                if (done + 1) % _MANIFEST_EVERY == 0:
                    folder.save_manifest()
    finally:
        folder.save_manifest()
    log.info("features: %d extracted, %d up to date", len(jobs), len(stamps) - len(jobs))
    _warn_of_faults(found, folder, f0_range)
    return folder


def _warn_of_faults(found: Survey, folder: ParameterFolder, f0_range: tuple[float, float]) -> None:
    for utterance, recording in found.recordings.items():
        if not folder.utterances[utterance].get("voiced"):
            log.warning("%s has no voiced frame. Is it silent, or outside %g to %g Hz?", recording.path, *f0_range)
        elif folder.utterances[utterance].get("silent"):
            log.warning("%s is all but silent. Record it again, or remove it.", recording.path)
    counts = {name: folder.utterances[name].get("clipped") for name in found.recordings}
    if clipped := [f"{name} ({count} samples)" for name, count in counts.items() if count]:
        log.warning("these recordings are clipped, and would be better made again, quieter: %s", ", ".join(clipped))


def _is_current(folder: ParameterFolder, utterance: str, stamp: list[Any]) -> bool:
    try:
        return folder.utterances.get(utterance, {}).get("source") == stamp and folder.frame_count(utterance) > 0
    except FileError:
        return False
