"""How one sentence is delivered: the speed, pitch and level of each word, its breaks, and when its words come."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctxtts.formats.corpus.spellings import CONTINUATION
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.native.parameter_folder import Parameters
from ctxtts.frontend.base import Reading
from ctxtts.frontend.lexicons.inline import without_sounds
from ctxtts.frontend.markup.items import Break, Mark, Prosody
from ctxtts.streams import PRESENT_ABOVE
from ctxtts.synthesis.speech.pieces import MARK, SENTENCE, WORD
from ctxtts.synthesis.speech.script import Cue
from ctxtts.synthesis.speech.timeline import Layout, Span

if TYPE_CHECKING:
    from ctxtts.synthesis.synthesizer import Synthesizer

_EARLY_ONSET_SECONDS = 0.015  # A first sound may begin in the pause before it.
_FAINT_SHARE, _CLOSURE_SHARE = 0.4, 0.8  # So much of a first phone is cut at most, or of a stop, if it is inaudible.
_USUAL_BREAK_SECONDS = 0.4


def silent_layout(cues: Sequence[Cue], sample_rate: int) -> Layout:
    """Return the layout of cues that have no words around them."""
    layout = Layout()
    for cue in cues:
        if isinstance(cue, Mark):
            layout.spans.append(Span(MARK, cue.name, layout.end, layout.end))
        elif isinstance(cue, Break):
            layout.end += round((_USUAL_BREAK_SECONDS if cue.seconds is None else cue.seconds) * sample_rate)
    layout.silences.append((0, layout.end))
    return layout


class Delivery:
    """The timing of a sentence. `cues` come with the number of words before them, and lie inside `base`."""

    def __init__(
        self, synthesizer: Synthesizer, labels: Labels, reading: Reading, cues: Sequence[tuple[int, Cue]], base: Prosody
    ) -> None:
        self._synthesizer, self._labels, self._reading, self._cues = synthesizer, labels, reading, cues
        self._firsts = _first_phones(reading)
        self._prosodies = [base] * len(labels.names)
        self._breaks: dict[int, float] = {}  # The seconds of each pause that has them, by its phone's number.
        for place, cue in cues:
            if isinstance(cue, Prosody) and place < len(reading.words):
                first = self._firsts[place] if place else 0
                self._prosodies[first:] = [_within(base, cue)] * (len(labels.names) - first)
            elif isinstance(cue, Break) and cue.seconds is not None and (pause := self._pause_at(place)) is not None:
                self._breaks[pause] = self._breaks.get(pause, 0) + cue.seconds
        rates = np.array([prosody.rate for prosody in self._prosodies])
        self.durations = np.ones((len(rates), synthesizer.model.states), np.int64)
        for rate in set(rates.tolist()):
            self.durations[rates == rate] = synthesizer.durations(labels, faster=rate)[rates == rate]
        for pause, seconds in self._breaks.items():
            if 0 < pause < len(rates) - 1:
                share = min(seconds / synthesizer.spec.frame_seconds / self.durations[pause].sum(), 1)
                self.durations[pause] = np.maximum(share * self.durations[pause], 1)
        self.opens_with_break, self.ends_with_break = 0 in self._breaks, len(rates) - 1 in self._breaks

    def _pause_at(self, place: int) -> int | None:
        """Return the number of the pause that comes after so many words, or None if there is none."""
        words = self._reading.words
        if not any(word.syllables for word in words[place:]):
            return len(self._labels.names) - 1
        before = next((n for n in reversed(range(place)) if words[n].syllables), None)
        after = self._firsts[next(n for n in range(place, len(words)) if words[n].syllables)]
        return after - 1 if before is None or self._firsts[before] + len(words[before].phones) < after else None

    def parameters(self) -> Parameters:
        """Return the sentence's parameters, with the pitch of each word moved as its prosody asks."""
        fastest = max(prosody.rate for prosody in self._prosodies)
        parameters = self._synthesizer.parameters(self._labels, self.durations, faster=fastest)
        log_f0, frames = parameters["lf0"].copy(), self.durations.sum(axis=1)
        for prosody in set(self._prosodies):
            if not (prosody.semitones or prosody.added_hertz or prosody.median_hertz):
                continue
            own = np.repeat([each == prosody for each in self._prosodies], frames) & (log_f0[:, 0] > PRESENT_ABOVE)
            if own.any():
                hertz = np.exp(log_f0[own].astype(np.float64))
                hertz *= prosody.median_hertz / np.median(hertz) if prosody.median_hertz else 1
                log_f0[own] = np.log(np.maximum(hertz * 2 ** (prosody.semitones / 12) + prosody.added_hertz, 1))
        return parameters | {"lf0": log_f0}

    def layout(self, text: str, opens_with_stop: bool) -> Layout:
        """Return where the sentence's silences, levels and events fall."""
        rate, shift = self._synthesizer.sample_rate, self._synthesizer.spec.frame_shift
        made = self.durations.sum(axis=1) * shift
        lengths, silences = made.copy(), []
        early = min(round(_EARLY_ONSET_SECONDS * rate), int(made[0]))
        for pause, seconds in sorted(self._breaks.items()):
            wanted, start = round(seconds * rate), int(lengths[:pause].sum())
            if pause == 0:
                silences.append((int(made[0]) - early, wanted))
                lengths[0] += wanted
            elif wanted > made[pause]:
                silences.append((start + int(made[pause]) // 2, wanted - int(made[pause])))
                lengths[pause] = wanted
            elif pause == len(made) - 1:
                lengths[pause] = wanted
        starts = [0, *np.cumsum(lengths).tolist()]
        share = _CLOSURE_SHARE if opens_with_stop else _FAINT_SHARE
        latest = made[0] - early if self._breaks.get(0) else starts[1] + share * made[1]
        layout = Layout(starts[-1], (int(made[0]) - early, int(latest)), silences, self._spans(text, starts))
        if len(set(gains := [prosody.gain for prosody in self._prosodies])) == 1:
            return replace(layout, gains=((0,), gains[:1]))
        edges = np.column_stack([starts[:-1], starts[1:]]) + np.minimum(lengths, shift)[:, None] * [0.5, -0.5]
        return replace(layout, gains=(edges.ravel().tolist(), np.repeat(gains, 2).tolist()))

    def _spans(self, text: str, starts: list[int]) -> list[Span]:
        """Return the sentence, its words and its marks, given the sample at which each phone starts."""
        text = " ".join(without_sounds(text).split())
        words, spans = self._reading.words, [Span(SENTENCE, text, starts[1], starts[-2])]
        ends = [starts[first + len(word.phones)] for word, first in zip(words, self._firsts, strict=False)]
        for word, first, end in zip(words, self._firsts, ends, strict=False):
            if len(spans) > 1 and (word.spelling == CONTINUATION or not word.phones):
                tail = "" if word.spelling == CONTINUATION else word.spelling
                spans[-1] = spans[-1]._replace(text=spans[-1].text + tail, end=end)
            elif word.phones:
                spans.append(Span(WORD, word.spelling or " ".join(word.phones), starts[first], end))
        for number, (place, cue) in enumerate(self._cues):
            if isinstance(cue, Mark):
                beside = [(n < number, at) for n, (at, other) in enumerate(self._cues) if isinstance(other, Break)]
                if place == len(words):
                    time = starts[-1] if (True, place) in beside else starts[-2]
                elif (False, place) in beside and (True, place) not in beside:
                    time = ends[place - 1] if place else 0
                else:
                    time = starts[self._firsts[place]]
                spans.append(Span(MARK, cue.name, time, time))
        return spans


def _first_phones(reading: Reading) -> list[int]:
    """Return the number of each word's first phone among the labels, which have a pause before each phrase."""
    firsts, count = [], 0
    for phrase in reading.phrases:
        count += 1
        for word in phrase:
            firsts.append(count)
            count += len(word.phones)
    return firsts


def _within(outer: Prosody, inner: Prosody) -> Prosody:
    """Return the prosody of text that has `inner` inside `outer`."""
    pitch = inner if inner.median_hertz else replace(outer, semitones=outer.semitones + inner.semitones)
    added = inner.added_hertz + (0 if inner.median_hertz else outer.added_hertz)
    return replace(pitch, rate=outer.rate * inner.rate, gain=outer.gain * inner.gain, added_hertz=added)
