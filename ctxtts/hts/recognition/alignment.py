"""A Viterbi path as words, models and states, and as the lines of a label file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ctxtts.context.questions import phone_of
from ctxtts.formats.htk.dictionary import Pronunciation
from ctxtts.formats.htk.transcriptions import Label, Segment
from ctxtts.hts.recognition.network import NO_STATE, Network
from ctxtts.hts.recognition.viterbi import Step


@dataclass
class Span:
    """A word, a model or a stay in one state: its frames, its log-likelihood, and the `parts` that it is made of.

    A state's name is its number. A transition counts towards the state that it leaves.
    """

    name: str
    start: int
    end: int
    score: float = 0.0
    parts: list["Span"] = field(default_factory=list)


class Word(NamedTuple):
    """One word of an alignment, and the pronunciation that was chosen."""

    span: Span
    pronunciation: Pronunciation


def trace_words(
    path: Sequence[Step], network: Network, names: Sequence[str], words: Sequence[Sequence[Pronunciation]]
) -> list[Word]:
    """Return the words on `path`, where `network` was built from `words`, which have these `names`."""
    found: list[Word] = []
    models: list[Span] = []
    start = 0
    for step in path:
        if (place := network.places[step.node]) is None:
            continue
        pronunciation = words[place.word][place.variant]
        if place.phone < 0:
            score = step.transition + sum(model.score for model in models)
            found.append(Word(Span(names[place.word], start, step.time, score, models), pronunciation))
            models, start = [], step.time
        elif place.state == 1:
            models.append(Span(pronunciation.phones[place.phone], step.time, step.time))
        else:
            _extend(models[-1], step, None if network.states[step.node] == NO_STATE else str(place.state))
    return found


def _extend(model: Span, step: Step, state: str | None) -> None:
    """Add to `model` a step into its state of this name, or with None into its exit."""
    model.end, model.score, states = step.time, model.score + step.transition + step.output, model.parts
    if states:
        states[-1].score += step.transition
    if state is not None:
        if not states or states[-1].name != state:
            states.append(Span(state, step.time - 1, step.time))
        states[-1].end, states[-1].score = step.time, states[-1].score + step.output


@dataclass(frozen=True)
class Layout:
    """What HVite's labels show: `models` (-m), `states` (-f), or else words. `letters` are those of -o.

    `period` is the frame period in units of 100 ns, and `penalty` the score of a word above its models (-p).
    """

    models: bool
    states: bool
    letters: str
    period: int
    penalty: float = 0.0

    def _label(self, name: str, span: Span, suffix: str = "") -> Label:
        frames = span.end - span.start
        score = span.score if "N" not in self.letters else span.score / frames if frames else 0.0
        return Label((phone_of(name) if "X" in self.letters else name) + suffix, 0.0 if "S" in self.letters else score)

    def _lines(self, word: Word) -> Iterator[tuple[Span, list[Label]]]:
        """Yield each line of one word: the span that gives its times, and its labels below the word's own."""
        if not self.models and not self.states:
            if word.pronunciation.output:
                yield word.span, [self._label(word.pronunciation.output, word.span)]
            return
        for model in word.span.parts:
            if not self.states:
                yield model, [self._label(model.name, model)]
                continue
            for state in model.parts:
                if not self.models:
                    yield state, [self._label(model.name, state, f"[{state.name}]")]
                elif state is model.parts[0] and "M" not in self.letters:
                    yield state, [self._label(f"s{state.name}", state), self._label(model.name, model)]
                else:
                    yield state, [self._label(f"s{state.name}", state)]

    def segments(self, words: Sequence[Word]) -> list[Segment]:
        """Return the lines of the label file for an alignment."""
        segments, inset = [], self.period // 2 if "C" in self.letters else 0
        for word in words:
            for number, (span, labels) in enumerate(self._lines(word)):
                if number == 0 and (self.models or self.states) and "W" not in self.letters:
                    labels.append(Label(word.span.name, 0.0 if "S" in self.letters else self.penalty))
                times = span.start * self.period + inset, span.end * self.period - inset
                segments.append(Segment(None if "T" in self.letters else times, tuple(labels)))
        return segments
