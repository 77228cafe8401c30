"""A corpus: features and labels that have been checked against each other."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.batches import UNNAMED, Batch, FrameReader, FrameStore, Utterance, in_runs
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.selection import Tally, for_each, pair_ids
from ctxtts.errors import FileError, raise_all
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.methods.base import Samples
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

OVERRUN_SECONDS = 0.05
"""How far labels may run past the end of their audio: tools count the last frames differently."""

SHORTFALL_SECONDS, SHORTFALL_FRACTION = 0.5, 0.2
"""Labels may end before their audio by the larger of these."""

_RARE_PHONE = 3
_BATCH_FRAMES = 4000


class Corpus:
    """Labels are held in memory; features are read from disk at each pass. `speakers` overrides the features'."""

    def __init__(
        self,
        features: FeatureSource,
        labels: Mapping[str, Labels],
        frame_counts: Mapping[str, int],
        tally: Tally,
        contexts: Contexts | None = None,
        speakers: Mapping[str, str] | None = None,
    ) -> None:
        speakers = speakers or (features.speakers if isinstance(features, ParameterFolder) else {})
        self.frames, self.tally = FrameStore(features), tally
        self.contexts = contexts or Contexts(name for own in labels.values() for name in own.names)
        self.utterances = [
            Utterance(name, own, self.contexts.numbers(own.names), frame_counts[name], speakers.get(name, UNNAMED))
            for name, own in labels.items()
        ]
        self.speakers = tuple(sorted({utterance.speaker for utterance in self.utterances}))

    @property
    def features(self) -> FeatureSource:
        return self.frames.features

    @property
    def ids(self) -> list[str]:
        return [utterance.id for utterance in self.utterances]

    @cached_property
    def batches(self) -> list[Batch]:
        """The utterances in order, in units of work that do not depend on the number of jobs."""
        lengths = [utterance.frame_count for utterance in self.utterances]
        return [Batch.of(run) for run in in_runs(self.utterances, lengths, _BATCH_FRAMES)]

    @cached_property
    def samples(self) -> tuple[Samples, np.ndarray]:
        """The distinct pairs of a context and an utterance, and the pair of each phone of the corpus."""
        contexts = np.concatenate([utterance.contexts for utterance in self.utterances])
        utterances = np.repeat(np.arange(len(self.utterances)), [len(own.contexts) for own in self.utterances])
        pairs, of_phones = np.unique(utterances * len(self.contexts) + contexts, return_inverse=True)
        utterances, contexts = np.divmod(pairs, len(self.contexts))
        speakers = np.searchsorted(self.speakers, [utterance.speaker for utterance in self.utterances])
        return Samples(contexts, utterances, speakers[utterances], self.speakers), of_phones

    def reader(self, model: Model) -> FrameReader:
        return FrameReader(self.frames, model.spec.observed, model.speakers)

    def warn_of_rare_phones(self) -> None:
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
    """Pair features with labels, and refuse every pair that does not fit."""
    source = LabelSource(labels)
    ids, tally = pair_ids(ids, [(features.path, features.ids), (labels, source.ids)])
    own_labels = for_each(ids, source.read)
    frame_counts = for_each(ids, features.frame_count)
    check_fit(own_labels, frame_counts, features.spec, states, config)
    recorded = features.speakers if isinstance(features, ParameterFolder) else {}
    speakers = rule.of(ids) if rule else source.speakers | recorded
    return Corpus(features, own_labels, frame_counts, tally, speakers=speakers)


def misfits(
    labels: Mapping[str, Labels], frame_counts: Mapping[str, int], spec: FeatureSpec, states: int, config: Config
) -> dict[str, tuple[FileError, float | None]]:
    """Why labels cannot be those of their audio, and their length against its. A flat start ignores their times."""
    found: dict[str, tuple[FileError, float | None]] = {}
    for utterance, own in labels.items():
        frames, seconds = frame_counts[utterance], frame_counts[utterance] * spec.frame_seconds
        if own.times is not None and config.training.start != "flat":
            end = own.frames(spec.frame_ticks)[-1, -1, 1] * spec.frame_seconds
            if not -max(SHORTFALL_SECONDS, SHORTFALL_FRACTION * seconds) <= end - seconds <= OVERRUN_SECONDS + 1e-9:
                cause = f"the labels of {utterance} end at {end:.3f} s, but its audio at {seconds:.3f} s."
                found[utterance] = FileError(own.path, cause, own.lines[-1] if own.lines else None), end / seconds
                continue
        if frames < states * len(own.names):
            cause = f"the {len(own.names)} phones of {utterance} need {states * len(own.names)} frames"
            found[utterance] = FileError(own.path, f"{cause}, but its audio has {frames} ({seconds:.3f} s)."), None
    return found


def check_fit(
    labels: Mapping[str, Labels], frame_counts: Mapping[str, int], spec: FeatureSpec, states: int, config: Config
) -> None:
    """Refuse all the `misfits` at once."""
    found = misfits(labels, frame_counts, spec, states, config).values()
    problems, ratios = [problem for problem, _ in found], [ratio for _, ratio in found if ratio is not None]
    advice = "Check that these labels belong to these recordings, or leave them out with --list."
    if len(ratios) > 2 and max(ratios) < 1.1 * min(ratios):
        advice += f" They are all about {np.median(ratios):.3g} times as long: check the sample rate and time unit."
    if ratios:
        advice += " If only the times are wrong, pass --ignore-times."
    raise_all(problems, advice)
