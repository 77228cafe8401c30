"""Whether a voice has heard a question. One that has not speaks a question as it would a statement."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from ctxtts.frontend.base import QUESTION
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_NOTE = "heard_questions"
_MARKS = (f"|{QUESTION}", "#1_xx@")  # In the English and the Japanese layout of labels.
_ASKED = (QUESTION, "#1_")


def noting_questions(model: Model, contexts: Iterable[str]) -> Model:
    """Return the model, with a note if any of the contexts that it was trained on is part of a question."""
    is_heard = any(mark in context for context in contexts for mark in _MARKS)
    return replace(model, notes=model.notes | {_NOTE: "yes"}) if is_heard else model


def warn_of_questions(model: Model, place: str) -> None:
    """Warn of the question at `place` in the text, if the voice heard none.

    A voice from elsewhere has no note, but its trees ask about questions if it heard enough of them.
    """
    if _NOTE in model.notes:
        return
    asked = (question for predictor in model.predictors.values() for question in predictor.questions)
    if not any(mark in pattern for question in asked for pattern in question.patterns for mark in _ASKED):
        log.warning("the voice has not learnt any questions, so this one may sound like a statement%s", place)
