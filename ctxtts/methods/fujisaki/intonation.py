"""The Fujisaki model of a voice, which predicts phrase and accent commands from labels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.methods.base import Predictor, Stored, restored_questions, store_predictors, stored_questions
from ctxtts.methods.fujisaki.amplitudes import AmplitudeTree
from ctxtts.methods.fujisaki.commands import Commands
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD, Anchors, Rule, Scheme

if TYPE_CHECKING:
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.methods.trajectory import TrajectoryGenerator
    from ctxtts.runtime.parallel import Workers
    from ctxtts.settings import GenerationSettings, TrainingSettings
    from ctxtts.voice.model import Model

_PHONES_IN_NOTE = 6


@dataclass(frozen=True)
class Speaker:
    """One speaker's constants in the Fujisaki model.

    `base` is a log F0, and `rates` are alpha and beta in rad/s. `noise` is the standard deviations of the noise in the
    phrase commands, the accent commands and the contour. `leads` [rules, 2] are the seconds by which a command's onset
    and offset come before those of its phones.
    """

    base: float
    rates: np.ndarray
    noise: np.ndarray
    leads: np.ndarray

    @classmethod
    def mean(cls, speakers: Sequence[Speaker]) -> Speaker:
        """Return a speaker whose every constant is the mean of these speakers'."""
        base, *rest = (np.mean([vars(speaker)[name] for speaker in speakers], axis=0) for name in vars(speakers[0]))
        return cls(float(base), *rest)

    def check(self, rules: int) -> None:
        """Raise ValueError if a constant is out of range, or has the wrong shape for this number of rules."""
        shapes = self.rates.shape, self.noise.shape, self.leads.shape
        if shapes != ((2,), (3,), (rules, 2)) or not (
            abs(self.base) < 100
            and ((self.rates >= 0.1) & (self.rates <= 1000)).all()
            and ((self.noise >= 0) & (self.noise < 1e6)).all()
            and self.noise[2] > 1e-9
            and (np.abs(self.leads) <= LONGEST_LEAD).all()
        ):
            raise ValueError("a speaker's base, rates, noise or leads are out of range")


@dataclass(frozen=True)
class Intonation:
    """A trained Fujisaki model: an amplitude tree for each timing rule, and each speaker's constants.

    The voice speaks with the mean of its `speakers`. `residual` predicts log F0 minus the commands' contour. `trainer`
    and `learns_base` record how it was fitted, so that `refit` does the same.
    """

    scheme: Scheme
    questions: tuple[Question, ...]
    trees: tuple[AmplitudeTree, ...]
    speakers: dict[str, Speaker]
    trainer: str
    learns_base: bool
    residual: Predictor | None = None

    @property
    def mean_speaker(self) -> Speaker:
        """The mean of the speakers' constants, which synthesis uses."""
        return Speaker.mean(list(self.speakers.values()))

    @property
    def summary(self) -> str:
        """The sizes of the trees and of any residual, in a few words."""
        trees = " and ".join(
            f"{len(tree)} {rule.name}" for rule, tree in zip(self.scheme.rules, self.trees, strict=True)
        )
        return f"{trees} amplitudes" + (f", with a residual of {self.residual.summary}" if self.residual else "")

    @property
    def streams(self) -> tuple[str, ...]:
        """The streams that it generates, which are log F0 alone."""
        return ("lf0",)

    def describe(self, top: int) -> Iterator[str]:
        """Yield lines with each speaker's constants, and each rule's leads and first `top` splits."""
        yield f"intonation: fujisaki, {self.trainer}, rules {self.scheme.name}, {self.summary}"
        for name, speaker in self.speakers.items():
            prefix = f"{name}: " * (len(self.speakers) > 1)
            yield "  {}base {:.0f} Hz, alpha {:.2f}, beta {:.1f}".format(prefix, np.exp(speaker.base), *speaker.rates)
        for rule, tree, leads in zip(self.scheme.rules, self.trees, self.mean_speaker.leads, strict=True):
            lead_ms = " and ".join(f"{1000 * lead:.0f}" for lead in leads[: 1 + (rule.kind == "accent")])
            amplitudes = f"amplitude {tree.values[0]:.2f}, then {len(tree) - 1} splits"
            yield f"  {rule.name} commands lead by {lead_ms} ms; {amplitudes}"
            for (node, question, side), value in islice(zip(tree.splits.tolist(), tree.values[1:], strict=True), top):
                place = f", under split {(node + 1) // 2}" * (node > 0)
                yield f"  {value:+6.2f}  {'not ' * (not side)}{self.questions[question].name}{place}"

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions of the residual's trees."""
        return self.residual.tree_questions(contexts) if self.residual else ()

    def generator(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> TrajectoryGenerator:
        """Return the generator of log F0 for a set of contexts."""
        from ctxtts.methods.fujisaki.generation import ContourGenerator

        return ContourGenerator.of(self, model, contexts, settings)

    def refit(self, model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> Intonation:
        """Return the same trees with amplitudes and a residual that are fitted to the model's present alignment."""
        from ctxtts.methods.fujisaki.training.corpus import refit_intonation  # SciPy is slow to import.

        return refit_intonation(self, model, corpus, settings, workers)

    def moved(self, shift: float, stretch: float) -> Intonation:
        """Return the model for a speaker of another level and range. The residual stays as it is."""
        from ctxtts.methods.fujisaki import speakers

        return speakers.moved(self, shift, stretch)

    def mixed(self, others: Sequence[Intonation], weights: np.ndarray) -> Intonation:
        """Return the mix of this model and `others` that have the same trees."""
        from ctxtts.methods.fujisaki import speakers

        return speakers.mixed([self, *others], weights)

    def amplitudes(self, contexts: Contexts) -> np.ndarray:
        """Return the amplitude of each rule's command in each context, as [rules, contexts]."""
        answers = contexts.answers(self.questions)
        return np.array([tree.amplitudes(answers) for tree in self.trees])

    def stored(self) -> Stored:
        """Return the model as JSON values and named arrays."""
        values, arrays = store_predictors({"residual": self.residual} if self.residual else {})
        for number, tree in enumerate(self.trees):
            arrays |= {f"splits{number}": tree.splits, f"values{number}": tree.values, f"priors{number}": tree.priors}
        for name in ("base", "rates", "noise", "leads"):
            arrays[name] = np.array([getattr(speaker, name) for speaker in self.speakers.values()])
        values |= {"scheme": asdict(self.scheme), "questions": stored_questions(self.questions)}
        values |= {"trainer": self.trainer, "learns_base": self.learns_base}
        return values | {"speakers": list(self.speakers)}, arrays

    @classmethod
    def restored(cls, stored: Stored, residual: Predictor | None) -> Intonation:
        """Rebuild the model from what `stored` gave. Raises ValueError, TypeError or KeyError if that is damaged."""
        values, arrays = stored
        scheme, questions = _scheme(values["scheme"]), restored_questions(values["questions"])
        trees = tuple(
            AmplitudeTree(*(arrays[f"{key}{n}"] for key in ("splits", "values", "priors")))
            for n in range(len(scheme.rules))
        )
        rows = zip(values["speakers"], *(arrays[name] for name in ("base", "rates", "noise", "leads")), strict=True)
        speakers = {str(name): Speaker(float(base), *rest) for name, base, *rest in rows}
        for tree in trees:
            tree.check(len(questions))
        for speaker in speakers.values():
            speaker.check(len(trees))
        if not speakers or not trees:
            raise ValueError("it has no speaker, or no rule")
        return cls(scheme, questions, trees, speakers, str(values["trainer"]), bool(values["learns_base"]), residual)


def _scheme(values: dict[str, Any]) -> Scheme:
    def rule(fields: dict[str, Any]) -> Rule:
        phones, unless, unit = (tuple(map(str, fields[key])) for key in ("phones", "unless", "unit"))
        return Rule(
            str(fields["name"]),
            fields["kind"],
            phones,
            unless,
            unit,
            tuple(map(float, fields["lead"])),
            bool(fields["falls"]),
        )

    return Scheme(str(values["name"]), tuple(map(str, values["labels"])), tuple(map(rule, values["rules"])))


class CommandPredictor:
    """Places an intonation's phrase and accent commands in utterances, for a set of contexts."""

    def __init__(self, intonation: Intonation, contexts: Contexts, pauses: tuple[str, ...]) -> None:
        intonation.scheme.check_contexts(contexts)
        self._scheme, self._phones = intonation.scheme, contexts.phones
        self._speakers, self._mean_speaker = intonation.speakers, intonation.mean_speaker
        self._marks, self._amplitudes = intonation.scheme.marks(contexts, pauses), intonation.amplitudes(contexts)

    def commands(self, utterance: np.ndarray, seconds: np.ndarray, speaker_name: str = "") -> Commands:
        """Return an utterance's commands, sorted by onset.

        `utterance` [phones] holds context numbers, and `seconds` [phones] their durations. An unknown speaker gets the
        mean speaker's constants.
        """
        anchors, speaker = (
            Anchors.of(self._marks, [(utterance, seconds)]),
            self._speakers.get(speaker_name, self._mean_speaker),
        )
        is_accent, phones = (
            self._scheme.is_accent[anchors.rules],
            [self._phones[context] for context in utterance.tolist()],
        )
        notes = tuple(
            f"{self._scheme.rules[rule].name}: {' '.join(phones[first : min(end, first + _PHONES_IN_NOTE)])}"
            + " ..." * (end - first > _PHONES_IN_NOTE)
            for rule, (first, end) in zip(anchors.rules.tolist(), anchors.phones.tolist(), strict=True)
        )
        times, (alpha, beta) = anchors.command_times(is_accent, speaker.leads[anchors.rules]), speaker.rates.tolist()
        amplitudes = self._amplitudes[anchors.rules, anchors.contexts]
        return Commands(speaker.base, alpha, beta, is_accent, times, amplitudes, notes).in_order()
