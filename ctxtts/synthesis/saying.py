"""Text-to-speech into one audio file, a sentence at a time."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.excitation import warn_if_missing
from ctxtts.corpus.labelling import report_notes
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io import ownership
from ctxtts.formats.io.audio import write_wav_pieces
from ctxtts.formats.io.files import check_writable
from ctxtts.frontend.asking import warn_of_questions
from ctxtts.frontend.base import Reading
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.text.words import is_punctuation
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.synthesis.synthesizer import Synthesizer, refuse_idle_settings
from ctxtts.synthesis.vocoding import within_full_scale
from ctxtts.voice.label_fit import warn_if_unfit
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

MAX_CHARACTERS = 500_000
_SENTENCES_AT_ONCE = 16


def say(
    model: Model, labeller: Labeller, text: str, out: Path, config: Config, workers: Workers, overwrite: bool = False
) -> tuple[int, float]:
    """Synthesise `text` into the WAV file `out`. Returns the number of sentences, and the length in seconds.

    `labeller` is the front end, usually `Labeller.of_voice(model)`. A phone that the voice was not trained on is
    replaced by a near one, with a warning. A file that ctxtts did not write is replaced only with `overwrite`.
    Raises CtxttsError if the text is too long, or has nothing to speak.
    """
    if len(text) > MAX_CHARACTERS:
        raise CtxttsError(f"the text is over the limit of {MAX_CHARACTERS:,} characters. Give it a chapter at a time.")
    refuse_idle_settings(model, config.generation)
    warn_if_missing(model.excitation, model.spec, "the voice")
    check_writable(out, folder=False)
    ownership.claim([out], ownership.SOUND, overwrite)
    labeller = labeller.for_voice(model)
    readings = _replace_unseen_phones(_read_sentences(text, labeller, model, workers), labeller, model)
    sample = readings[:_SENTENCES_AT_ONCE]
    warn_if_unfit(model, Contexts(name for reading in sample for name in labeller.scheme.contexts(reading)))

    def speak(start: int) -> list[np.ndarray]:
        labels = [Labels(labeller.scheme.contexts(reading), path=out) for reading in readings[start : start + at_once]]
        synthesizer = Synthesizer(model, config, Contexts(name for lab in labels for name in lab.names))
        return [within_full_scale(samples, out, "a sentence")[0] for samples in synthesizer.audio(labels)]

    at_once = min(len(readings) // 8 + 1, _SENTENCES_AT_ONCE)
    pieces = (
        samples for group in workers.map(speak, range(0, len(readings), at_once), "speaking") for samples in group
    )
    return len(readings), write_wav_pieces(out, pieces, model.spec.sample_rate) / model.spec.sample_rate


def _read_sentences(text: str, labeller: Labeller, model: Model, workers: Workers) -> list[Reading]:
    """Split the text into sentences, run the front end, and return the readings that have phones."""
    readings = labeller.read_aloud(text, workers)
    place = " (line {})" if "\n" in text.strip() else ""
    report_notes(((note, place.format(line)) for line, reading in readings for note in reading.notes), most=None)
    warn_of_questions(model, ((place.format(line), reading) for line, reading in readings))
    if not (spoken := [reading for _, reading in readings if reading.phones]):
        if is_punctuation(text):
            log.warning("the text %s is only punctuation, and is spoken as a pause", excerpt(text.strip()))
            return [Reading(())]
        raise CtxttsError("the text has nothing to speak. Give words in the voice's language.")
    return spoken


def _replace_unseen_phones(readings: Sequence[Reading], labeller: Labeller, model: Model) -> list[Reading]:
    """Return the readings with a stand-in for each phone that the voice was not trained on."""
    substitutes = labeller.substitutes({phone for reading in readings for phone in reading.phones}, model.phones)
    for phone, other in substitutes.items():
        log.warning("the voice never heard the phone %s, and says %s instead", *map(labeller.shown, (phone, other)))
    return [reading.with_phones(lambda phone: substitutes.get(phone, phone)) for reading in readings]
