"""Speaking sentence after sentence with a loaded voice and front end."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.htk.labels import Labels
from ctxtts.frontend.asking import warn_of_questions
from ctxtts.frontend.base import QUESTION, Reading, Syllable, Word
from ctxtts.frontend.ipa import classes_of
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.markup.items import Break, Item, Prosody, Text
from ctxtts.frontend.scheme import PAUSE
from ctxtts.frontend.text.words import is_punctuation
from ctxtts.runtime.parallel import Workers
from ctxtts.synthesis.speech.delivery import Delivery, silent_layout
from ctxtts.synthesis.speech.pieces import Piece
from ctxtts.synthesis.speech.placing import words_before
from ctxtts.synthesis.speech.script import Cue, Sentence, items_of, script
from ctxtts.synthesis.speech.timeline import Layout, Timeline
from ctxtts.voice.label_fit import warn_if_unfit

if TYPE_CHECKING:
    from ctxtts.synthesis.synthesizer import Synthesizer

log = logging.getLogger(__name__)

_REMEMBERED_WARNINGS = 5000


class Speaker:
    """The part of a `Synthesizer` that reads text. It gives each warning once."""

    def __init__(self, synthesizer: Synthesizer, given: Labeller | None) -> None:
        if not (labeller := given or Labeller.of_voice(synthesizer.model)):
            raise CtxttsError("the voice does not say which front end made its labels. Give it a Labeller.")
        self.given, self.labeller, self._synthesizer = given, labeller.for_voice(synthesizer.model), synthesizer
        self._warned: set[str] = set()
        self._substitutes: dict[str, str] = {}
        self._is_checked = self._has_asked = False

    def pieces(self, text: str | Iterable[Item], prosody: Prosody) -> Iterator[Piece]:
        """Yield the pieces of a text or its items."""
        items = items_of(text, self.labeller, self._warn) if isinstance(text, str) else text
        has_lines = not isinstance(text, str) or "\n" in text.strip()
        timeline = Timeline(self._synthesizer.sample_rate)
        marks: str | None = ""  # The text so far, while it is only punctuation.
        for sentence in script(items, self.labeller):
            reading = self._reading_of(sentence, marks == "", f" (line {sentence.line})" * has_lines)
            if reading.phones:
                yield from self._spoken(sentence, self._with_known_phones(reading), prosody, timeline)
            else:
                yield from _silence([cue for _, cue in sentence.cues], timeline)
            if sentence.text:
                marks = (marks + sentence.text)[:100] if marks is not None and is_punctuation(sentence.text) else None
        if marks and not timeline.position:
            self._warn(f"the text {excerpt(marks)} is only punctuation, and is spoken as a pause")
            (pause,) = self._synthesizer.audio(Labels(self.labeller.scheme.contexts(Reading(()))))
            yield from timeline.pieces([pause], Layout(len(pause)))

    def _reading_of(self, sentence: Sentence, is_first: bool, place: str) -> Reading:
        """Return a sentence's reading, and warn of what it lacks. A symbol that opens the text alone is named."""
        if is_first and len(sentence.text) == 1:
            found = [reading for _, reading in self.labeller.read_aloud(sentence.text, Workers(1))]
        else:
            found = self._read([sentence.text]) if sentence.text else []
        reading = found[-1] if found else Reading(())
        for note in reading.notes:
            self._warn(note, place)
        if not self._has_asked and any(word.tone == QUESTION for word in reading.words):
            warn_of_questions(self._synthesizer.model, place)
            self._has_asked = True
        return reading

    def warm_up(self) -> None:
        """Speak a made-up word to no one, in the voice's own phones, since no one text suits every language."""
        self._read([sentence.text for sentence in script([Text("a 1.")], self.labeller)])
        known = self._synthesizer.model.phones or self.labeller.front_end.inventory
        phones = [phone for phone in known if phone not in (PAUSE, self.labeller.scheme.edge)][:8] or ["a"]
        syllables = tuple(Syllable((phone,), phone, detail=(self.labeller.scheme.absent,) * 9) for phone in phones)
        was_checked, self._is_checked = self._is_checked, True
        for rate in (1, 2):
            timeline = Timeline(self._synthesizer.sample_rate)
            list(self._spoken(Sentence("", 1), Reading((Word(syllables),)), Prosody(rate), timeline))
        self._is_checked = was_checked

    def _spoken(self, sentence: Sentence, reading: Reading, prosody: Prosody, timeline: Timeline) -> Iterator[Piece]:
        places = words_before(sentence.text, [offset for offset, _ in sentence.cues], reading, self._read)
        cues = [(place, cue) for place, (_, cue) in zip(places, sentence.cues, strict=True)]
        words = list(reading.words)
        for place, cue in cues:
            if isinstance(cue, Break) and 0 < place < len(words):
                words[place - 1] = replace(words[place - 1], pause=cue.seconds != 0)
        reading, synthesizer = replace(reading, words=tuple(words)), self._synthesizer
        labels = Labels(self.labeller.scheme.contexts(reading), path=Path(f"the sentence at line {sentence.line}"))
        if not self._is_checked:
            warn_if_unfit(synthesizer.model, Contexts(labels.names))
            self._is_checked = True
        synthesizer.prepare(labels)
        delivery = Delivery(synthesizer, labels, reading, cues, prosody)
        is_stop = "Closure" in classes_of(self.labeller.front_end.ipa(reading.phones[0]))
        parameters, layout = delivery.parameters(), delivery.layout(sentence.text, is_stop)
        timeline.is_prompt |= delivery.opens_with_break
        lead = int(delivery.durations[0].sum())
        yield from timeline.pieces(synthesizer.waveform_parts(parameters, synthesizer.is_oversmoothed, lead), layout)
        timeline.is_prompt = delivery.ends_with_break

    def _read(self, texts: list[str]) -> list[Reading]:
        return self.labeller.read(texts, Workers(1))

    def _with_known_phones(self, reading: Reading) -> Reading:
        """Return the reading with a stand-in for each phone that the voice was not trained on."""
        known, shown = self._synthesizer.model.phones, self.labeller.shown
        if not known or not (unseen := set(reading.phones).difference(known)):
            return reading
        for phone, other in self.labeller.substitutes(unseen.difference(self._substitutes), known).items():
            self._warn(f"the voice never heard the phone {shown(phone)}, and says {shown(other)} instead")
            self._substitutes[phone] = other
        return reading.with_phones(lambda phone: self._substitutes.get(phone, phone))

    def _warn(self, message: str, place: str = "") -> None:
        if message not in self._warned:
            if len(self._warned) >= _REMEMBERED_WARNINGS:
                self._warned.clear()
            self._warned.add(message)
            log.warning("%s%s", message, place)


def _silence(cues: list[Cue], timeline: Timeline) -> Iterator[Piece]:
    """Yield the breaks and marks that have no words around them."""
    layout, was_prompt, timeline.is_prompt = silent_layout(cues, timeline.sample_rate), timeline.is_prompt, False
    yield from timeline.pieces((), layout)
    timeline.is_prompt = was_prompt or layout.end > 0
