"""The registry's entry for `cluster --method neural`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ctxtts.context.contexts import Contexts
from ctxtts.context.numeric import QuestionSet
from ctxtts.errors import CtxttsError
from ctxtts.methods.base import Method, Predictor, Stored, StreamStatistics, Task
from ctxtts.methods.neural.acoustic_model import AcousticModel
from ctxtts.methods.trajectory import TrajectoryTrainer
from ctxtts.registry import METHODS
from ctxtts.settings import Config

if TYPE_CHECKING:
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.voice.model import Model


class NeuralTrainer(TrajectoryTrainer):
    """Trains an `AcousticModel`, and reads a stored one. Only training imports torch."""

    def fit(self, model: Model, corpus: Corpus, task: Task, streams: Sequence[str]) -> AcousticModel:
        """Train a network of these streams on the model's alignment."""
        from ctxtts.methods.neural.training.fitting import fit_network

        return fit_network(model, corpus, task, streams)

    def restore(self, stored: Stored, model: Model) -> AcousticModel:
        """Read a network, and check it against the voice's streams and states."""
        return AcousticModel.restored(stored, model)

    def inputs(self, contexts: Contexts, config: Config) -> object:
        """Return the network's settings, and a hash of any weights that it starts from."""
        from ctxtts.methods.neural.training.examples import fingerprint
        from ctxtts.methods.neural.training.warm_start import read_source

        source = read_source(config.neural)
        return config.neural, source and fingerprint((), *source.network.weights.values())


def _fit_aligning_trees(task: Task, streams: Sequence[StreamStatistics]) -> list[Predictor]:
    return METHODS.find("hard").fit(task, streams)


def _check(questions: QuestionSet, contexts: Contexts, config: Config) -> None:
    """Raise CtxttsError if torch, the GPU that was asked for or the voice to start from is missing."""
    from ctxtts.methods.neural.training.warm_start import read_source

    try:
        from ctxtts.methods.neural.training.optimiser import device_of
    except (ImportError, OSError) as error:
        raise CtxttsError(
            f"training a neural voice needs torch, which cannot be imported ({error}). "
            "Install it with `pip install 'ctxtts[neural]'`, or choose another --method."
        ) from None
    device_of(config.neural)
    read_source(config.neural)


METHOD = Method(_fit_aligning_trees, check=_check, trajectory=NeuralTrainer())
