"""CD-DSM for a new speaker, whose few sentences could not grow prototype trees of their own."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.vocoders.dsm.context_dependent import estimate_prototypes, occupancies
from ctxtts.vocoders.dsm.excitation import DsmExcitation
from ctxtts.voice.model import Model


def adapt_prototypes(
    old: DsmExcitation, model: Model, corpus: Corpus, config: Config, workers: Workers
) -> DsmExcitation | None:
    """Return the model's excitation with the trees of `old`, and the speaker's own prototype at each leaf.

    A leaf that the corpus hardly reaches stays near the speaker's mean pulse. Returns None if there are no pulses.
    """
    source, new = corpus.features, model.excitation
    if not (isinstance(source, ParameterFolder) and source.notes.get("kind") == "natural"):
        return None
    assert isinstance(new, DsmExcitation)
    states = occupancies(model, corpus, config, workers)
    with threadpool_limits(1):
        return estimate_prototypes(
            replace(new, questions=old.questions, trees=old.trees), source, corpus, states, config, workers
        )
