"""The registry's entry for `cluster --method fujisaki`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.methods.base import Method, Predictor, Stored, StreamStatistics, Task, stored_member
from ctxtts.methods.fujisaki.intonation import Intonation
from ctxtts.methods.fujisaki.timing_rules import scheme_for, training_scheme
from ctxtts.methods.predictors import predictor_kind
from ctxtts.methods.trajectory import TrajectoryTrainer
from ctxtts.registry import METHODS
from ctxtts.settings import Config

if TYPE_CHECKING:
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.voice.model import Model


class FujisakiTrainer(TrajectoryTrainer):
    """Trains an `Intonation`, and reads a stored one."""

    def fit(self, model: Model, corpus: Corpus, task: Task, streams: Sequence[str]) -> Intonation:
        """Train the commands' amplitudes and each speaker's constants on the model's alignment."""
        from ctxtts.methods.fujisaki.training.corpus import fit_intonation  # SciPy is slow to import.

        return fit_intonation(model, corpus, task)

    def restore(self, stored: Stored, model: Model) -> Intonation:
        """Read an intonation, with the predictor of its residual if it has one."""
        residual = None
        if "residual" in stored[0]:
            kind = predictor_kind(stored[0]["residual"]["kind"])
            residual = kind.restored(stored_member(stored, "residual"), model.spec.stream("lf0"), model.states)
        return Intonation.restored(stored, residual)

    def inputs(self, contexts: Contexts, config: Config) -> object:
        """Return the timing rules, and the settings of the commands' and the residual's trees."""
        return scheme_for(contexts, config.fujisaki.rules), config.fujisaki, config.soft, config.clustering


def _fit_voicing_trees(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    return METHODS.find("hard").fit(task, streams)


def _check(questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    training_scheme(contexts, config.fujisaki)
    if config.fujisaki.residual != "none" and (check := METHODS.find(config.fujisaki.residual).check):
        check(questions, contexts, config)


METHOD = Method(_fit_voicing_trees, ("lf0",), _check, only_streams=("lf0",), trajectory=FujisakiTrainer())
