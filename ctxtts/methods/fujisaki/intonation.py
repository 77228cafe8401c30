"""The part of a voice that gives commands for labels."""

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
    """`rates` are alpha and beta. `noise` is as for `likelihood.equations`, and `leads` is [rules, 2] in seconds."""

    base: float
    rates: np.ndarray
    noise: np.ndarray
    leads: np.ndarray

    @classmethod
    def between(cls, speakers: Sequence[Speaker]) -> Speaker:
        base, *rest = (np.mean([vars(own)[name] for own in speakers], axis=0) for name in vars(speakers[0]))
        return cls(float(base), *rest)

    def check(self, rules: int) -> None:
        """Raise ValueError unless it can be used."""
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
    """A tree for each rule. The voice speaks between its `speakers`. `residual` predicts log F0 less the contour.

    `trainer` and `learns_base` are how it was fitted, and so how it is fitted again.
    """

    scheme: Scheme
    questions: tuple[Question, ...]
    trees: tuple[AmplitudeTree, ...]
    speakers: dict[str, Speaker]
    trainer: str
    learns_base: bool
    residual: Predictor | None = None

    @property
    def usual(self) -> Speaker:
        return Speaker.between(list(self.speakers.values()))

    @property
    def summary(self) -> str:
        trees = " and ".join(
            f"{len(tree)} {rule.name}" for rule, tree in zip(self.scheme.rules, self.trees, strict=True)
        )
        return f"{trees} amplitudes" + (f", with a residual of {self.residual.summary}" if self.residual else "")

    @property
    def streams(self) -> tuple[str, ...]:
        """It gives log F0 alone."""
        return ("lf0",)

    def describe(self, top: int) -> Iterator[str]:
        """Yield lines with each speaker's constants, and each rule's leads and first `top` splits."""
        yield f"intonation: fujisaki, {self.trainer}, rules {self.scheme.name}, {self.summary}"
        for name, speaker in self.speakers.items():
            whose = f"{name}: " * (len(self.speakers) > 1)
            yield "  {}base {:.0f} Hz, alpha {:.2f}, beta {:.1f}".format(whose, np.exp(speaker.base), *speaker.rates)
        for rule, tree, leads in zip(self.scheme.rules, self.trees, self.usual.leads, strict=True):
            early = " and ".join(f"{1000 * lead:.0f}" for lead in leads[: 1 + (rule.kind == "accent")])
            amplitudes = f"amplitude {tree.values[0]:.2f}, then {len(tree) - 1} splits"
            yield f"  {rule.name} commands lead by {early} ms; {amplitudes}"
            for (node, question, side), value in islice(zip(tree.splits.tolist(), tree.values[1:], strict=True), top):
                place = f", under split {(node + 1) // 2}" * (node > 0)
                yield f"  {value:+6.2f}  {'not ' * (not side)}{self.questions[question].name}{place}"

    def tree_questions(self, contexts: Contexts) -> Sequence[Question]:
        """Return the questions of the residual's trees."""
        return self.residual.tree_questions(contexts) if self.residual else ()

    def generator(self, model: Model, contexts: Contexts, settings: GenerationSettings) -> TrajectoryGenerator:
        """Prepare to generate log F0 for a set of contexts."""
        from ctxtts.methods.fujisaki.generation import ContourGenerator

        return ContourGenerator.of(self, model, contexts, settings)

    def refit(self, model: Model, corpus: Corpus, settings: TrainingSettings, workers: Workers) -> Intonation:
        """Return the same trees with amplitudes and a residual that are fitted to the model's present alignment."""
        from ctxtts.methods.fujisaki.training.corpus import refit_intonation  # SciPy is slow to import.

        return refit_intonation(self, model, corpus, settings, workers)

    def amplitudes(self, contexts: Contexts) -> np.ndarray:
        """[rules, contexts]."""
        answers = contexts.answers(self.questions)
        return np.array([tree.amplitudes(answers) for tree in self.trees])

    def stored(self) -> Stored:
        values, arrays = store_predictors({"residual": self.residual} if self.residual else {})
        for number, tree in enumerate(self.trees):
            arrays |= {f"splits{number}": tree.splits, f"values{number}": tree.values, f"priors{number}": tree.priors}
        for name in ("base", "rates", "noise", "leads"):
            arrays[name] = np.array([getattr(own, name) for own in self.speakers.values()])
        values |= {"scheme": asdict(self.scheme), "questions": stored_questions(self.questions)}
        values |= {"trainer": self.trainer, "learns_base": self.learns_base}
        return values | {"speakers": list(self.speakers)}, arrays

    @classmethod
    def restored(cls, stored: Stored, residual: Predictor | None) -> Intonation:
        """Raises ValueError, TypeError or KeyError if the data is damaged."""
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
    def rule(own: dict[str, Any]) -> Rule:
        phones, unless, unit = (tuple(map(str, own[key])) for key in ("phones", "unless", "unit"))
        return Rule(
            str(own["name"]), own["kind"], phones, unless, unit, tuple(map(float, own["lead"])), bool(own["falls"])
        )

    return Scheme(str(values["name"]), tuple(map(str, values["labels"])), tuple(map(rule, values["rules"])))


class CommandPredictor:
    """Places an intonation's phrase and accent commands in utterances, for a set of contexts."""

    def __init__(self, intonation: Intonation, contexts: Contexts, pauses: tuple[str, ...]) -> None:
        intonation.scheme.refuse_strangers(contexts)
        self._scheme, self._phones = intonation.scheme, contexts.phones
        self._speakers, self._usual = intonation.speakers, intonation.usual
        self._marks, self._amplitudes = intonation.scheme.marks(contexts, pauses), intonation.amplitudes(contexts)

    def commands(self, utterance: np.ndarray, seconds: np.ndarray, whose: str = "") -> Commands:
        """For the numbers of an utterance's contexts, which last so many `seconds`."""
        anchors, speaker = Anchors.of(self._marks, [(utterance, seconds)]), self._speakers.get(whose, self._usual)
        is_accent, phones = self._scheme.is_accent[anchors.rules], [self._phones[own] for own in utterance.tolist()]
        notes = tuple(
            f"{self._scheme.rules[rule].name}: {' '.join(phones[first : min(end, first + _PHONES_IN_NOTE)])}"
            + " ..." * (end - first > _PHONES_IN_NOTE)
            for rule, (first, end) in zip(anchors.rules.tolist(), anchors.phones.tolist(), strict=True)
        )
        times, (alpha, beta) = anchors.command_times(is_accent, speaker.leads[anchors.rules]), speaker.rates.tolist()
        amplitudes = self._amplitudes[anchors.rules, anchors.contexts]
        return Commands(speaker.base, alpha, beta, is_accent, times, amplitudes, notes).in_order()
