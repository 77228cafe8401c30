"""The timing of commands: rules that pick runs of phones from the labels, and how far a command leads its run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.methods.fujisaki.commands import SHORTEST_ACCENT

KINDS = ("phrase", "accent")
LONGEST_LEAD = 1.0


@dataclass(frozen=True)
class Rule:
    """A timing rule, which gives one command to each run of phones that match `phones` but not `unless`.

    A run also ends where the text between the two delimiters of `unit` changes. `lead` is how many seconds early the
    command starts and ends, until that is learnt. In the analysis of a recording, an amplitude may be negative only if
    `falls` is set.
    """

    name: str
    kind: str
    phones: tuple[str, ...]
    unless: tuple[str, ...] = ()
    unit: tuple[str, ...] = ()
    lead: tuple[float, ...] = (0.0, 0.0)
    falls: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError('kind must be "phrase" or "accent".')
        if len(self.unit) not in (0, 2) or not all(self.unit):
            raise ValueError('unit must be the two marks around a part of a label, as in ["/F:", "/G:"].')
        if len(self.lead) != 2 or not all(abs(seconds) <= LONGEST_LEAD for seconds in self.lead):
            raise ValueError(f"lead must be one or two times of at most {LONGEST_LEAD:g} s.")

    def unit_of(self, context: str) -> str:
        """Return the part of a full-context label between the delimiters of `unit`, or "" if there are none."""
        return context.partition(self.unit[0])[2].partition(self.unit[1])[0] if self.unit else ""


@dataclass(frozen=True)
class Scheme:
    """The timing rules for one label format, whose labels all match a pattern of `labels`."""

    name: str
    labels: tuple[str, ...]
    rules: tuple[Rule, ...]

    @property
    def questions(self) -> list[Question]:
        """Every list of patterns that the scheme uses, each as an unnamed question."""
        return [
            Question("", patterns)
            for patterns in (self.labels, *(p for r in self.rules for p in (r.phones, r.unless)))
            if patterns
        ]

    @property
    def is_accent(self) -> np.ndarray:
        """Whether each rule gives accent commands, as bool [rules]."""
        return np.array([rule.kind == "accent" for rule in self.rules])

    @property
    def leads(self) -> np.ndarray:
        """The rules' initial leads of onset and offset in seconds, as [rules, 2]."""
        return np.array([rule.lead for rule in self.rules])

    def unmatched_context(self, contexts: Contexts) -> str | None:
        """Return the first context that matches no pattern of `labels`, or None if all match."""
        fits = contexts.matching(self.labels)
        return None if fits.all() else contexts.names[int(np.argmin(fits))]

    def check_contexts(self, contexts: Contexts) -> None:
        """Raise CtxttsError if any context is not of this label format."""
        if unmatched := self.unmatched_context(contexts):
            cause = f"the voice's intonation is for {excerpt(self.name)} labels, not for {excerpt(unmatched, 200)}"
            raise CtxttsError(f"{cause}. Give labels like those that it was trained on.")

    def marks(self, contexts: Contexts, pauses: tuple[str, ...]) -> np.ndarray:
        """Return int [rules, contexts]: the number of the context's unit, or -1 where the rule does not apply."""
        contexts.learn(self.questions)
        marks, speech = np.full((len(self.rules), len(contexts)), -1), ~contexts.matching(pauses)
        for row, rule in zip(marks, self.rules, strict=True):
            applies = (
                speech & contexts.matching(rule.phones) & ~(contexts.matching(rule.unless) if rule.unless else ~speech)
            )
            units: dict[str, int] = {}
            row[applies] = [
                units.setdefault(rule.unit_of(contexts.names[n]), len(units)) for n in np.flatnonzero(applies)
            ]
        return marks


@dataclass(frozen=True)
class Anchors:
    """The runs of phones that commands are anchored to, sorted by utterance, rule and time.

    `phones` (indices) and `times` (seconds) are [commands, 2], from start to end. A command takes its amplitude from
    its entry in `contexts`, the context of the run's first phone.
    """

    utterances: np.ndarray
    rules: np.ndarray
    contexts: np.ndarray
    phones: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, marks: np.ndarray, utterances: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Anchors":
        """Find the runs in `Scheme.marks`. Each utterance is its context numbers, and their durations in seconds."""
        pieces = []
        for number, (contexts, seconds) in enumerate(utterances):
            units = np.pad(marks[:, contexts], ((0, 0), (1, 1)), constant_values=-1)
            changes = units[:, 1:] != units[:, :-1]
            rules, starts = np.nonzero(changes & (units[:, 1:] >= 0))
            phones = np.stack([starts, np.nonzero(changes & (units[:, :-1] >= 0))[1]], axis=1)
            times = np.r_[0, np.cumsum(seconds)][phones]
            pieces.append((np.full(len(rules), number), rules, contexts[starts], phones, times))
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def __len__(self) -> int:
        return len(self.rules)

    def take(self, rows: np.ndarray | slice) -> "Anchors":
        """Return the anchors at these rows."""
        return Anchors(*(array[rows] for array in vars(self).values()))

    def command_times(self, is_accent: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Return the onsets and offsets [commands, 2] in seconds, given each command's kind and `leads`.

        An accent command ends no later than its rule's next one starts.
        """
        times = self.times - leads
        ends = np.maximum(times[:, 1], times[:, 0] + SHORTEST_ACCENT)
        followed = np.flatnonzero((np.diff(self.utterances) == 0) & (np.diff(self.rules) == 0))
        ends[followed] = np.minimum(ends[followed], times[followed + 1, 0])
        return np.stack([times[:, 0], np.where(is_accent, ends, times[:, 0])], axis=1)
