"""A look at the header of every recording, which settles the analysis before any long work."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ctxtts.analysis.mel_cepstrum import frame_count
from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.io.audio import Recording, audio_by_speaker, inspect_audio
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import MAX_FRAMES, FeatureSpec
from ctxtts.vocoders.specs import feature_spec

LOWEST_RATE, HIGHEST_RATE = 16_000, 48_000


@dataclass(frozen=True)
class RecordingSet:
    """Recordings whose headers have been checked, and the analysis that suits them."""

    recordings: dict[str, Recording]
    spec: FeatureSpec
    speakers: Mapping[str, str] = field(default_factory=dict)

    def frame_count(self, utterance: str) -> int:
        recording = self.recordings[utterance]
        samples = round(recording.samples * self.spec.sample_rate / recording.sample_rate)
        return frame_count(samples, self.spec.frame_shift)

    def of(self, ids: Iterable[str]) -> "RecordingSet":
        return RecordingSet({utterance: self.recordings[utterance] for utterance in ids}, self.spec, self.speakers)


def survey(
    wav: Path, ids: Sequence[str] | None, settings: AnalysisSettings, rule: SpeakerRule | None = None
) -> RecordingSet:
    """Read every header, and refuse at once what could not be analysed."""
    files, speakers = audio_by_speaker(wav)
    recordings = for_each(files if ids is None else ids, partial(_inspected, wav, files, settings))
    spec = feature_spec(settings, settings.sample_rate or _common_rate(recordings))
    return RecordingSet(recordings, spec, rule.of(recordings) if rule else speakers)


def survey_leniently(
    wav: Path, ids: Sequence[str], settings: AnalysisSettings, rule: SpeakerRule | None = None
) -> tuple[RecordingSet, AnalysisSettings, list[CtxttsError]]:
    """The recordings that can be analysed somehow, settings that do so, and what `survey` would have refused."""
    (files, speakers), recordings, problems = audio_by_speaker(wav), {}, list[CtxttsError]()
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
    spec = feature_spec(settings, settings.sample_rate or rate)
    return RecordingSet(recordings, spec, rule.of(recordings) if rule else speakers), settings, problems


def _inspected(wav: Path, files: Mapping[str, Path], settings: AnalysisSettings, utterance: str) -> Recording:
    if utterance not in files:
        raise FileError(wav / f"{utterance}.wav", "no such recording. Add it, or take it off the list.")
    return checked_recording(files[utterance], settings)


def checked_recording(path: Path, settings: AnalysisSettings) -> Recording:
    recording = inspect_audio(path)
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
