"""What is probably wrong with a corpus's labels: phones that are missing, and texts that are not those of the audio."""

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
    """`score` is how badly the phones fit, in robust standard deviations above its speaker's median."""

    id: str
    score: float


def rank_suspects(monophones: Model, corpus: Corpus, workers: Workers) -> list[Suspect]:
    """The worst first. An utterance that is too long to search is not among them."""
    aligner, phones, reader = MonophoneViterbi(monophones), corpus.contexts.phones, corpus.reader(monophones)

    def misfit(utterance: Utterance) -> float | None:
        own = [phones[context] for context in utterance.contexts.tolist()]
        found = aligner.align(reader.of_utterance(utterance), own, {})
        return found.misfit if found else None

    found = zip(corpus.utterances, workers.map(misfit, corpus.utterances, "checking", remote=True), strict=True)
    by_speaker: dict[str, dict[str, float]] = {}
    for utterance, own in found:
        if own is not None:
            by_speaker.setdefault(utterance.speaker, {})[utterance.id] = own
    excess: dict[str, float] = {}
    for misfits in by_speaker.values():
        usual = float(np.median(list(misfits.values())))
        excess |= {name: own - usual for name, own in misfits.items()}
    spread = max(_MAD_TO_DEVIATION * float(np.median(np.abs(list(excess.values()) or [0.0]))), 1e-6)
    suspects = (Suspect(name, own / spread) for name, own in excess.items())
    return sorted(suspects, key=lambda own: -own.score)


def warn_of_suspects(suspects: Collection[Suspect]) -> None:
    if len(suspects) >= _FEWEST_TO_JUDGE and (worst := [own.id for own in suspects if own.score > SUSPECT_SCORE]):
        log.warning("these may not say what their text says; listen to them, worst first: %s", ", ".join(worst))


def phones_asked_for(questions: QuestionSet) -> set[str]:
    """The phones that a question singles out as the current one."""
    matches = (
        re.fullmatch(r"\*-([^\W\d]\w*)\+\*", own.patterns[0]) for own in questions.binary if len(own.patterns) == 1
    )
    return {match[1] for match in matches if match}


def warn_of_missing_phones(expected: Iterable[str], present: Iterable[str]) -> None:
    if missing := sorted(set(expected).difference(present)):
        log.warning("these phones never occur, so the voice cannot learn them: %s", ", ".join(missing))
