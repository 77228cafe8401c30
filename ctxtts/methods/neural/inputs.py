"""What the network is told: each phone's answers to the questions, and each frame's place in its state and phone."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question, field_of

TIMING_FEATURES = 8

_NUMBER = re.compile(r"(?<![A-Za-z0-9])[0-9?]+(?![A-Za-z0-9])")
_FULL_WEIGHT_QUESTIONS = 4
_USUAL_STATE_SECONDS, _USUAL_PHONE_SECONDS, _EDGE_SECONDS = 0.015, 0.08, 0.03
_LONGEST_SECONDS = 0.6


@dataclass(frozen=True)
class LabelEncoder:
    """Turns a context into a vector: its answers to `questions`, less `mean` and times `scale`, both [questions]."""

    questions: tuple[Question, ...]
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, questions: Sequence[Question], contexts: Contexts) -> "LabelEncoder":
        """Return an encoder of those questions that tell these contexts apart.

        The many questions about one count share a small weight. At full weight they would let the network recognise a
        training sentence by its length, and learn it by heart.
        """
        distinct = list({question.patterns: question for question in questions}.values())
        fractions = contexts.yes_counts(distinct) / len(contexts)
        useful = (fractions > 0) & (fractions < 1)
        kept = tuple(question for question, is_useful in zip(distinct, useful, strict=True) if is_useful)
        fields = [field_of(question) if any(map(_NUMBER.search, question.patterns)) else None for question in kept]
        sizes = Counter(fields)
        scale = [min(_FULL_WEIGHT_QUESTIONS / sizes[field], 1) ** 0.5 if field else 1.0 for field in fields]
        return cls(kept, fractions[useful].astype(np.float32), np.array(scale, np.float32))

    def answers(self, contexts: Contexts) -> np.ndarray:
        """Return the answers as bool [contexts, questions]."""
        return np.ascontiguousarray(contexts.answers(self.questions).T)

    def vectors(self, answers: np.ndarray) -> np.ndarray:
        """Return the network's input as float32 [phones, questions], for some rows of `answers`."""
        return (answers - self.mean) * self.scale


def frame_timing(durations: np.ndarray, frame_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's state [frames], counted through the utterance, and float32 [frames, TIMING_FEATURES].

    `durations` [phones, states] is in frames. The features are the frame's relative position in its state and in its
    phone, the logs of their lengths, and its nearness in time to each end of both.
    """
    states = np.repeat(np.arange(durations.size), durations.ravel())
    columns = []
    for lengths, usual in ((durations.ravel(), _USUAL_STATE_SECONDS), (durations.sum(axis=1), _USUAL_PHONE_SECONDS)):
        length = np.repeat(lengths, lengths) * frame_seconds
        since = (np.arange(len(states)) + 0.5 - np.repeat(np.cumsum(lengths) - lengths, lengths)) * frame_seconds
        nearness = np.exp(-since / _EDGE_SECONDS), np.exp((since - length) / _EDGE_SECONDS)
        columns += [2 * since / length - 1, np.log(np.minimum(length, _LONGEST_SECONDS) / usual), *nearness]
    return states, np.column_stack(columns).astype(np.float32)
