"""Finding likely faults in a corpus's labels: phones that never occur, and texts that do not match the audio."""

import logging
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.runtime.parallel import Workers
from ctxtts.training.monophone_viterbi import MonophoneViterbi
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

SUSPECT_SCORE = 4.0
_FEWEST_TO_JUDGE = 10
_MAD_TO_DEVIATION = 1.4826


class Suspect(NamedTuple):
    """An utterance whose `score` is its misfit, in robust standard deviations above its speaker's median."""

    id: str
    score: float


def rank_suspects(monophones: Model, corpus: Corpus, workers: Workers) -> list[Suspect]:
    """Align each utterance with monophones, and return them with the worst fit first.

    An utterance that is too long to search is left out.
    """
    aligner, phones, reader = MonophoneViterbi(monophones), corpus.contexts.phones, corpus.reader(monophones)

    def misfit_of(utterance: Utterance) -> float | None:
        phone_sequence = [phones[context] for context in utterance.contexts.tolist()]
        alignment = aligner.align(reader.of_utterance(utterance), phone_sequence, {})
        return alignment.misfit if alignment else None

    results = zip(corpus.utterances, workers.map(misfit_of, corpus.utterances, "checking", remote=True), strict=True)
    by_speaker: dict[str, dict[str, float]] = {}
    for utterance, misfit in results:
        if misfit is not None:
            by_speaker.setdefault(utterance.speaker, {})[utterance.id] = misfit
    excess: dict[str, float] = {}
    for by_utterance in by_speaker.values():
        median = float(np.median(list(by_utterance.values())))
        excess |= {name: misfit - median for name, misfit in by_utterance.items()}
    spread = max(_MAD_TO_DEVIATION * float(np.median(np.abs(list(excess.values()) or [0.0]))), 1e-6)
    suspects = (Suspect(name, difference / spread) for name, difference in excess.items())
    return sorted(suspects, key=lambda suspect: -suspect.score)


def warn_of_suspects(suspects: Collection[Suspect]) -> None:
    """Warn of the utterances that score above SUSPECT_SCORE, if there are enough to judge by."""
    if len(suspects) >= _FEWEST_TO_JUDGE and (
        worst := [suspect.id for suspect in suspects if suspect.score > SUSPECT_SCORE]
    ):
        log.warning("these may not say what their text says; listen to them, worst first: %s", ", ".join(worst))


def phones_asked_for(questions: QuestionSet) -> set[str]:
    """Return the phones that some question singles out as the current phone, with a pattern such as `*-a+*`."""
    matches = (
        re.fullmatch(r"\*-([^\W\d]\w*)\+\*", question.patterns[0])
        for question in questions.binary
        if len(question.patterns) == 1
    )
    return {match[1] for match in matches if match}


def warn_of_missing_phones(expected: Iterable[str], present: Iterable[str]) -> None:
    """Warn of the `expected` phones that the corpus does not have."""
    if missing := sorted(set(expected).difference(present)):
        log.warning("these phones never occur, so the voice cannot learn them: %s", ", ".join(missing))
