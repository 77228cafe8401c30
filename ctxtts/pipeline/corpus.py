"""A corpus: features and labels that have been checked against each other."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import FileError, raise_all
from ctxtts.formats.label_sources import LabelSource
from ctxtts.formats.labels import Labels
from ctxtts.formats.parameter_folder import ParameterFolder
from ctxtts.formats.speakers import SpeakerRule
from ctxtts.hsmm.transforms import transform_frames
from ctxtts.methods.base import Samples
from ctxtts.model import Model
from ctxtts.pipeline.feature_sources import FeatureSource, observations_of
from ctxtts.pipeline.selection import Tally, for_each, paired
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec

log = logging.getLogger(__name__)

OVERRUN_SECONDS = 0.05
"""How far labels may run past the end of their audio: tools count the last frames differently."""

SHORTFALL_SECONDS, SHORTFALL_SHARE = 0.5, 0.2
"""Labels may end before their audio by the larger of these."""

UNNAMED = "(unnamed)"
_RARE_PHONE = 3
_BATCH_FRAMES = 4000


@dataclass(frozen=True)
class Utterance:
    """`contexts` are the numbers of its labels in the corpus's set of contexts."""

    id: str
    labels: Labels
    contexts: np.ndarray
    frame_count: int
    speaker: str = UNNAMED


@dataclass(frozen=True)
class Batch:
    """Utterances end to end. `spans` [n, 4] has each one's first and end frame, and first and end phone."""

    utterances: Sequence[Utterance]
    contexts: np.ndarray
    spans: np.ndarray

    @classmethod
    def of(cls, utterances: Sequence[Utterance]) -> "Batch":
        sizes = np.array([(utterance.frame_count, len(utterance.contexts)) for utterance in utterances])
        ends = np.cumsum(sizes, axis=0)
        spans = np.stack([ends - sizes, ends], axis=-1).reshape(-1, 4)
        return cls(utterances, np.concatenate([utterance.contexts for utterance in utterances]), spans)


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
        self.features, self.tally = features, tally
        self.contexts = contexts or Contexts(name for own in labels.values() for name in own.names)
        self.utterances = [
            Utterance(name, own, self.contexts.numbers(own.names), frame_counts[name], speakers.get(name, UNNAMED))
            for name, own in labels.items()
        ]
        self.speakers = tuple(sorted({utterance.speaker for utterance in self.utterances}))

    @property
    def ids(self) -> list[str]:
        return [utterance.id for utterance in self.utterances]

    @cached_property
    def batches(self) -> list[Batch]:
        """The utterances in order, in units of work that do not depend on the number of jobs."""
        groups = np.cumsum([utterance.frame_count for utterance in self.utterances]) // _BATCH_FRAMES
        edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]
        return [Batch.of(self.utterances[start:stop]) for start, stop in pairwise(edges)]

    @cached_property
    def samples(self) -> tuple[Samples, np.ndarray]:
        """The distinct pairs of a context and an utterance, and the pair of each phone of the corpus."""
        contexts = np.concatenate([utterance.contexts for utterance in self.utterances])
        utterances = np.repeat(np.arange(len(self.utterances)), [len(own.contexts) for own in self.utterances])
        pairs, of_phones = np.unique(utterances * len(self.contexts) + contexts, return_inverse=True)
        utterances, contexts = np.divmod(pairs, len(self.contexts))
        speakers = np.searchsorted(self.speakers, [utterance.speaker for utterance in self.utterances])
        return Samples(contexts, utterances, speakers[utterances], self.speakers), of_phones

    def observations(self, batch: Batch) -> np.ndarray:
        frames = observations_of(self.features, [utterance.id for utterance in batch.utterances])
        if len(frames) != batch.spans[-1, 1]:
            raise FileError(self.features.path, "changed while it was being read. Run the command again.")
        return frames

    def frames_for(self, model: Model, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The observations through the model's transforms of their speakers, and each utterance's log Jacobian."""
        frames, streams = self.observations(batch), model.spec.observed
        jacobians = [
            transform_frames(frames[start:stop], streams, own)
            if (own := model.speakers.get(utterance.speaker))
            else 0.0
            for utterance, (start, stop) in zip(batch.utterances, batch.spans[:, :2].tolist(), strict=True)
        ]
        return frames, np.array(jacobians)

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
    ids, tally = paired(ids, [(features.path, features.ids), (labels, source.ids)])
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
            if not -max(SHORTFALL_SECONDS, SHORTFALL_SHARE * seconds) <= end - seconds <= OVERRUN_SECONDS + 1e-9:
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
