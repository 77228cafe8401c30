"""A corpus: features and labels that have been checked against each other."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.batches import UNNAMED, Batch, FrameReader, FrameStore, Utterance, group_by_frames
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.selection import Tally, for_each, pair_ids
from ctxtts.corpus.silences import SilenceLimits, kept_spans, labelled_speech, speech_frames
from ctxtts.errors import CtxttsError, FileError, raise_all
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.native.parameter_folder import ParameterFolder, Parameters
from ctxtts.methods.base import Samples
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

OVERRUN_SECONDS = 0.05
"""How far labels may run past the end of their audio: tools count the last frames differently."""

SHORTFALL_SECONDS, SHORTFALL_FRACTION = 0.5, 0.2
"""Labels may end before their audio by the larger of these."""

OVERLONG = "the recording holds far more speech than its text. Complete the text, or cut it with `ctxtts segment`."

_SLOWEST_PHONE = 0.17  # In seconds, on average: twice the usual.
_FEWEST_FOR_PACE = 3
_FEW_CUT = 0.1
_RARE_PHONE = 3
_BATCH_FRAMES = 4000


class Corpus:
    """The training utterances, with labels in memory and features that are read from disk at each pass.

    `load_corpus` makes one. `speakers` holds the speakers' names, sorted, and `tally` counts the utterances that were
    used and skipped. The constructor's `speakers` maps ids to speakers, and overrides those stored with the features.
    `kept` has, for the utterances whose long silences are left out, the spans of frames that remain.
    `silences_are_cut` says that so many are that the corpus no longer shows how long its pauses were.
    """

    def __init__(
        self,
        features: FeatureSource,
        labels: Mapping[str, Labels],
        frame_counts: Mapping[str, int],
        tally: Tally,
        contexts: Contexts | None = None,
        speakers: Mapping[str, str] | None = None,
        kept: Mapping[str, np.ndarray | None] | None = None,
    ) -> None:
        speakers = speakers or (features.speakers if isinstance(features, ParameterFolder) else {})
        self.silences_are_cut = False
        self.frames, self.tally = FrameStore(features), tally
        self.contexts = contexts or Contexts(name for lab in labels.values() for name in lab.names)
        self.utterances = [
            Utterance(
                name,
                lab,
                self.contexts.numbers(lab.names),
                frame_counts[name],
                speakers.get(name, UNNAMED),
                (kept or {}).get(name),
            )
            for name, lab in labels.items()
        ]
        self.speakers = tuple(sorted({utterance.speaker for utterance in self.utterances}))

    @property
    def features(self) -> FeatureSource:
        """The folder from which the features are read."""
        return self.frames.features

    @property
    def ids(self) -> list[str]:
        """The utterances' ids, in corpus order."""
        return [utterance.id for utterance in self.utterances]

    @cached_property
    def batches(self) -> list[Batch]:
        """The utterances in order, in units of work that do not depend on the number of jobs."""
        lengths = [utterance.frame_count for utterance in self.utterances]
        return [Batch.of(run) for run in group_by_frames(self.utterances, lengths, _BATCH_FRAMES)]

    @cached_property
    def samples(self) -> tuple[Samples, np.ndarray]:
        """The samples, which are the distinct pairs of a context and an utterance, and the sample of each phone."""
        contexts = np.concatenate([utterance.contexts for utterance in self.utterances])
        utterances = np.repeat(np.arange(len(self.utterances)), [len(u.contexts) for u in self.utterances])
        pairs, sample_of_phone = np.unique(utterances * len(self.contexts) + contexts, return_inverse=True)
        utterances, contexts = np.divmod(pairs, len(self.contexts))
        speakers = np.searchsorted(self.speakers, [utterance.speaker for utterance in self.utterances])
        return Samples(contexts, utterances, speakers[utterances], self.speakers), sample_of_phone

    def part(self, ids: Sequence[str], contexts: Contexts | None = None) -> "Corpus":
        """Return a corpus of these utterances, with a tally of its own, and with their own contexts unless given."""
        by_id = {utterance.id: utterance for utterance in self.utterances}
        chosen = [by_id[name] for name in ids]
        part = Corpus(
            self.features,
            {utterance.id: utterance.labels for utterance in chosen},
            {utterance.id: utterance.recorded_frames for utterance in chosen},
            Tally(len(chosen)),
            contexts,
            {utterance.id: utterance.speaker for utterance in chosen},
            {utterance.id: utterance.kept for utterance in chosen},
        )
        part.silences_are_cut = self.silences_are_cut
        return part

    def reader(self, model: Model) -> FrameReader:
        """Return a reader of observations that applies the model's speaker transforms."""
        return FrameReader(self.frames, model.spec.observed, model.speakers)

    def parameters(self, utterance: Utterance) -> Parameters:
        """Return the static features of the frames that training sees, as [frames, size] by stream."""
        return {name: utterance.cut(values) for name, values in self.features.read(utterance.id).items()}

    def warn_of_rare_phones(self) -> None:
        """Warn of the phones that occur only once or twice."""
        phones = self.contexts.phones
        counts = Counter(phones[context] for utterance in self.utterances for context in utterance.contexts.tolist())
        if rare := sorted((count, phone) for phone, count in counts.items() if count < _RARE_PHONE):
            listing = ", ".join(f"{phone} ({'once' if count == 1 else 'twice'})" for count, phone in rare)
            log.warning("rare phones will be modelled poorly: %s. More sentences with them would help.", listing)


def load_corpus(
    features: FeatureSource,
    labels: Path,
    ids: Sequence[str] | None,
    states: int,
    config: Config,
    rule: SpeakerRule | None = None,
) -> Corpus:
    """Pair features with their labels, and return the corpus.

    `labels` is a folder of label files, or a master label file. With `ids` of None, the utterances that have both are
    used, and the rest are skipped with a warning. `states` is the number of states a phone; each needs a frame.
    `rule`, from `speaker_rule`, gives each utterance's speaker in place of those that the folders record.
    Long silences are left out of what training sees; see `config.training.longest_silence_ms`.
    Raises CtxttsError, which lists them all, if any labels do not fit the length of their features.
    """
    source = LabelSource(labels)
    ids, tally = pair_ids(ids, [(features.path, features.ids), (labels, source.ids)])
    labels_by_id = for_each(ids, source.read)
    frame_counts = for_each(ids, features.frame_count)
    check_fit(labels_by_id, frame_counts, features.spec, states, config)
    recorded = features.speakers if isinstance(features, ParameterFolder) else {}
    speakers = rule.of(ids) if rule else source.speakers | recorded
    return trimmed_corpus(features, labels_by_id, tally, states, config, speakers=speakers, frame_counts=frame_counts)


def trimmed_corpus(
    features: FeatureSource,
    labels: Mapping[str, Labels],
    tally: Tally,
    states: int,
    config: Config,
    limits: SilenceLimits | None = None,
    contexts: Contexts | None = None,
    speakers: Mapping[str, str] | None = None,
    frame_counts: Mapping[str, int] | None = None,
) -> Corpus:
    """Return the corpus without its long silences, and without recordings that hold far more speech than their labels.

    Timed labels say where the silences are. Otherwise they are found in the features.
    """
    spec, limits = features.spec, limits or SilenceLimits.for_labels(config.training)
    frame_counts, kept, speech_seconds = frame_counts or for_each(labels, features.frame_count), {}, {}
    for name, lab in labels.items() if np.isfinite(limits.tolerated) else ():
        if lab.times is not None and config.training.start != "flat":
            is_speech = labelled_speech(lab, frame_counts[name], spec.frame_ticks, config.model.pauses)
        else:
            is_speech = speech_frames(features, name)
            speech_seconds[name] = float(is_speech.sum()) * spec.frame_seconds
        kept[name] = kept_spans(is_speech, limits, spec.frame_seconds, states * len(lab.names))
    overlong = set(skip_overlong(speech_seconds, {name: len(lab.names) for name, lab in labels.items()}, tally))
    labels = {name: lab for name, lab in labels.items() if name not in overlong}
    corpus = Corpus(features, labels, frame_counts, tally, contexts, speakers, kept)
    cut = sum(spans is not None for spans in kept.values())
    corpus.silences_are_cut = not limits.tolerated or cut > _FEW_CUT * len(labels)
    return corpus


def skip_overlong(speech_seconds: Mapping[str, float], phone_counts: Mapping[str, int], tally: Tally) -> list[str]:
    """Skip the recordings with far more speech than their phones could fill at the corpus's pace, and return them.

    Raises CtxttsError if that leaves none.
    """
    paces = [seconds / phone_counts[name] for name, seconds in speech_seconds.items()]
    usual = min(float(np.median(paces)), _SLOWEST_PHONE) if len(paces) >= _FEWEST_FOR_PACE else _SLOWEST_PHONE
    overlong = [name for name, seconds in speech_seconds.items() if is_overlong(seconds, usual * phone_counts[name])]
    if overlong and len(overlong) == len(phone_counts):
        raise CtxttsError(f"in every utterance, such as {overlong[0]}, {OVERLONG}")
    tally.skip(overlong, OVERLONG)
    return overlong


def is_overlong(seconds: float, expected: float) -> bool:
    """Return whether speech lasts so much longer than its text should that it must say more."""
    return seconds > max(1.75 * expected, expected + 1.5)


def length_mismatches(
    labels: Mapping[str, Labels], frame_counts: Mapping[str, int], spec: FeatureSpec, states: int, config: Config
) -> dict[str, tuple[FileError, float | None]]:
    """Return an error for each utterance whose labels do not fit the length of its audio.

    Each comes with the ratio of the labels' length to the audio's, or with None if the fault is too few frames for the
    states. A flat start ignores label times.
    """
    mismatches: dict[str, tuple[FileError, float | None]] = {}
    for utterance, lab in labels.items():
        frames, seconds = frame_counts[utterance], frame_counts[utterance] * spec.frame_seconds
        if lab.times is not None and config.training.start != "flat":
            end = lab.frames(spec.frame_ticks)[-1, -1, 1] * spec.frame_seconds
            if not -max(SHORTFALL_SECONDS, SHORTFALL_FRACTION * seconds) <= end - seconds <= OVERRUN_SECONDS + 1e-9:
                cause = f"the labels of {utterance} end at {end:.3f} s, but its audio at {seconds:.3f} s."
                mismatches[utterance] = FileError(lab.path, cause, lab.lines[-1] if lab.lines else None), end / seconds
                continue
        if frames < states * len(lab.names):
            cause = f"the {len(lab.names)} phones of {utterance} need {states * len(lab.names)} frames"
            mismatches[utterance] = FileError(lab.path, f"{cause}, but its audio has {frames} ({seconds:.3f} s)."), None
    return mismatches


def check_fit(
    labels: Mapping[str, Labels], frame_counts: Mapping[str, int], spec: FeatureSpec, states: int, config: Config
) -> None:
    """Raise one CtxttsError that lists all the labels that do not fit the length of their audio."""
    mismatches = length_mismatches(labels, frame_counts, spec, states, config).values()
    problems, ratios = [problem for problem, _ in mismatches], [ratio for _, ratio in mismatches if ratio is not None]
    advice = "Check that these labels belong to these recordings, or leave them out with --list."
    if len(ratios) > 2 and max(ratios) < 1.1 * min(ratios):
        advice += f" They are all about {np.median(ratios):.3g} times as long: check the sample rate and time unit."
    if ratios:
        advice += " If only the times are wrong, pass --ignore-times."
    raise_all(problems, advice)
