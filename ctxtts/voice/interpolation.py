"""A voice between others that share their trees."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.methods.adaptation.interpolation import interpolate_trees, same_shape
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import DURATION
from ctxtts.vocoders.specs import excitation_streams
from ctxtts.voice.model import Model

_ADVICE = "Mix voices that were adapted from one voice, or that voice itself."
_MOST_WEIGHT = 5.0


def interpolate(voices: Sequence[tuple[Path, Model]], weights: Sequence[float]) -> Model:
    """Weights are scaled to sum to 1. A negative one moves away from its voice."""
    if not 0 < sum(weights) < np.inf or max(map(abs, weights)) > _MOST_WEIGHT * sum(weights):
        raise CtxttsError(f"the weights need a positive sum, with none over {_MOST_WEIGHT:g} times it. Try 0.5 each.")
    shares, (first_path, first) = np.array(weights) / sum(weights), voices[0]
    for path, own in voices:
        if differences := list(own.spec.differences(first.spec)):
            raise FileError(path, f"was analysed otherwise than {first_path}: {'; '.join(differences)}. {_ADVICE}")
        if own.trajectory_models or not all(map(HardTrees.can_hold, own.predictors.values())):
            raise FileError(path, f"is not made of hard trees. {_ADVICE}")

    def mixed(name: str, group: str) -> HardTrees:
        found = [getattr(own, group).get(name) for _, own in voices]
        trees = [HardTrees.like(own) for own in found if own]
        for (path, _), own in zip(voices, found, strict=True):
            if not own or not same_shape(HardTrees.like(own), trees[0]):
                raise FileError(path, f"has other trees for {name} than {first_path}. {_ADVICE}")
        return interpolate_trees(trees, shares, positive_means=group == "gv" or name == DURATION)

    predictors: dict[str, Predictor] = {name: mixed(name, "predictors") for name in first.predictors}
    gv = {name: mixed(name, "gv") for name in first.gv}
    leader = voices[int(shares.argmax())][1]
    if len({own.excitation and own.excitation.fingerprint for _, own in voices}) > 1:
        # Coordinates under different excitations do not mix.
        predictors |= {name: leader.predictors[name] for name in excitation_streams(leader.spec)}
    return replace(first, predictors=predictors, gv=gv, speakers={}, leaf_speakers={}, excitation=leader.excitation)
