"""The network that training starts from: a random one, or as much of another voice's as suits the new voice."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import FileError
from ctxtts.methods.neural.acoustic_model import AcousticModel
from ctxtts.methods.neural.inputs import LabelEncoder
from ctxtts.methods.neural.network import Network
from ctxtts.methods.neural.outputs import OutputLayout
from ctxtts.settings import NeuralSettings
from ctxtts.voice.loading import load_model

log = logging.getLogger(__name__)

_SAME_FORMAT_FRACTION = 0.25


def read_source(settings: NeuralSettings) -> AcousticModel | None:
    """Return the network of the voice to start from, if one is set. Raises FileError if that voice has none."""
    if settings.start_from is None:
        return None
    path = Path(settings.start_from)
    for found in load_model(path).trajectory_models.values():
        if isinstance(found, AcousticModel):
            return found
    raise FileError(path, "has no network to start from. Give a voice that was made with --method neural.")


def transferred(
    source: AcousticModel,
    encoder: LabelEncoder,
    contexts: Contexts,
    layout: OutputLayout,
    states: int,
    unrelated: Collection[str],
    seed: int,
) -> tuple[LabelEncoder, Network]:
    """Return an encoder and a network for the new voice, with the width, the blocks and the weights of `source`.

    If the source's questions suit the new contexts they are all kept, and those that `encoder` adds start with no
    effect. Otherwise the first layer starts afresh. So do the outputs of new streams and of the `unrelated` ones.
    """
    old, known = source.encoder, source.network.weights
    counts = contexts.yes_counts(old.questions)
    same_format = np.mean((counts > 0) & (counts < len(contexts))) >= _SAME_FORMAT_FRACTION
    if same_format:
        asked = {question.patterns for question in old.questions}
        new = [place for place, question in enumerate(encoder.questions) if question.patterns not in asked]
        questions = (*old.questions, *(encoder.questions[place] for place in new))
        encoder = LabelEncoder(questions, np.r_[old.mean, encoder.mean[new]], np.r_[old.scale, encoder.scale[new]])
    else:
        log.warning("the voice to start from has labels of another format, so its first layer is learnt again")
    sizes = {"questions": len(encoder.questions), "states": states, "outputs": layout.size}
    network = Network.initial(replace(source.network.architecture, **sizes), seed)
    weights = dict(network.weights)
    for name, array in known.items():
        if array.shape == weights[name].shape and not name.startswith(("labels", "output")):
            weights[name] = array
    if same_format:
        weights["labels"] = np.pad(known["labels"], ((0, 0), (0, len(encoder.questions) - len(old.questions))))
        weights["labels.bias"] = known["labels.bias"]
    for name in ("output", "output.bias"):
        weights[name][-1] = known[name][-1]
        for stream in (layout.columns.keys() & source.layout.columns.keys()).difference(unrelated):
            ours, theirs = weights[name][layout.columns[stream]], known[name][source.layout.columns[stream]]
            ours[: len(theirs)] = theirs[: len(ours)]
    return encoder, replace(network, weights=weights)
