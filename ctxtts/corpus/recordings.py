"""Checking the header of every recording, which settles the analysis before any long work."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctxtts.analysis.periodogram import frame_count
from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.io.audio import Recording, audio_by_speaker, channel_fault, inspect_audio
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import MAX_FRAMES, FeatureSpec
from ctxtts.vocoders.layouts import extracted_spec

LOWEST_RATE, HIGHEST_RATE = 16_000, 48_000


@dataclass(frozen=True)
class RecordingSet:
    """Recordings whose headers have been checked, and the analysis that suits them."""

    recordings: dict[str, Recording]
    spec: FeatureSpec
    speakers: Mapping[str, str] = field(default_factory=dict)

    def frame_count(self, utterance: str) -> int:
        """Return the number of frames that analysis will give for an utterance."""
        recording = self.recordings[utterance]
        samples = round(recording.samples * self.spec.sample_rate / recording.sample_rate)
        return frame_count(samples, self.spec.frame_shift)

    def of(self, ids: Iterable[str]) -> "RecordingSet":
        """Return the subset with these ids."""
        return RecordingSet({utterance: self.recordings[utterance] for utterance in ids}, self.spec, self.speakers)


def survey(
    wav: Path, ids: Sequence[str] | None, settings: AnalysisSettings, rule: SpeakerRule | None = None
) -> RecordingSet:
    """Check the headers of the recordings in the folder `wav`, and return them with their analysis, for `extract`.

    `ids` of None means all of them. `rule`, from `speaker_rule`, gives each utterance's speaker in place of the one
    that its folder implies. Raises CtxttsError, which lists them all, if any recordings could not be analysed.
    """
    files, speakers = audio_by_speaker(wav)
    # A listed recording that is missing is reported with the other faults, under its likely name.
    chosen = files if ids is None else {name: files.get(name, wav / f"{name}.wav") for name in ids}
    found = survey_files(chosen, speakers, settings)
    return replace(found, speakers=rule.of(found.recordings)) if rule else found


def survey_files(files: Mapping[str, Path], speakers: Mapping[str, str], settings: AnalysisSettings) -> RecordingSet:
    """Check the headers of `files`, and return them with their analysis. `files` and `speakers` are by utterance id.

    Raises CtxttsError, which lists them all, if any recordings could not be analysed.
    """
    recordings = for_each(files, lambda utterance: checked_recording(files[utterance], settings))
    return RecordingSet(
        recordings, extracted_spec(settings, settings.sample_rate or _common_rate(recordings)), speakers
    )


def survey_leniently(
    wav: Path, ids: Sequence[str], settings: AnalysisSettings, rule: SpeakerRule | None = None
) -> tuple[RecordingSet, AnalysisSettings, list[CtxttsError]]:
    """Survey the recordings without stopping at a problem.

    Returns those that can be analysed somehow, the settings that do so, and the errors that `survey` would have raised.
    """
    (files, speakers), recordings, problems = audio_by_speaker(wav), {}, list[CtxttsError]()
    lenient = replace(settings, sample_rate=LOWEST_RATE, channel=None)
    for utterance in ids:
        path = files.get(utterance, wav / f"{utterance}.wav")
        try:
            recordings[utterance] = checked_recording(path, lenient)
            if cause := _fault(recordings[utterance], settings):
                problems.append(FileError(path, cause))
        except FileError as problem:
            problems.append(problem)
    try:
        rate = settings.sample_rate or (_common_rate(recordings) if recordings else LOWEST_RATE)
    except CtxttsError as problem:
        problems.append(problem)
        rate = LOWEST_RATE
    if problems:
        lacking = any(channel_fault(recording.channels, settings.channel) for recording in recordings.values())
        channel = None if lacking else settings.channel
        settings = replace(settings, sample_rate=min(max(rate, LOWEST_RATE), HIGHEST_RATE), channel=channel)
    spec = extracted_spec(settings, settings.sample_rate or rate)
    return RecordingSet(recordings, spec, rule.of(recordings) if rule else speakers), settings, problems


def checked_recording(path: Path, settings: AnalysisSettings) -> Recording:
    """Return a recording's header. Raises FileError if it cannot be analysed with these settings."""
    if not path.exists():
        raise FileError(path, "no such recording. Add it, or take it off the list.")
    recording = inspect_audio(path)
    if cause := _fault(recording, settings):
        raise FileError(recording.path, cause)
    return recording


def _fault(recording: Recording, settings: AnalysisSettings) -> str | None:
    """Return why a recording cannot be analysed, with advice, or None if it can."""
    milliseconds = 1000 * recording.samples / recording.sample_rate
    if milliseconds < settings.frame_shift_ms:
        return "holds no sound. Record it again, or remove it."
    if milliseconds > MAX_FRAMES * settings.frame_shift_ms:
        return f"is over the limit of {MAX_FRAMES} frames. Cut it into sentences with `ctxtts segment`."
    if cause := channel_fault(recording.channels, settings.channel):
        return cause
    if settings.sample_rate is None and not LOWEST_RATE <= recording.sample_rate <= HIGHEST_RATE:
        nearest = min(max(recording.sample_rate, LOWEST_RATE), HIGHEST_RATE)
        return f"is at {recording.sample_rate} Hz, outside 16 to 48 kHz. Pass --sample-rate {nearest} to resample."
    return None


def _common_rate(recordings: Mapping[str, Recording]) -> int:
    """Return the sample rate of the recordings, in Hz. Raises CtxttsError if they differ."""
    by_rate: dict[int, list[Path]] = {}
    for recording in recordings.values():
        by_rate.setdefault(recording.sample_rate, []).append(recording.path)
    if len(by_rate) > 1:
        found = "; ".join(f"{len(paths)} at {rate} Hz, such as {paths[0]}" for rate, paths in sorted(by_rate.items()))
        raise CtxttsError(f"the recordings differ in rate: {found}. Pass --sample-rate {min(by_rate)} to resample.")
    return next(iter(by_rate))
