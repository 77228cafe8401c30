"""Speaker interpolation between voices that have the same decision trees."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.methods.adaptation.interpolation import interpolate_trees, same_shape
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import DURATION
from ctxtts.vocoders.specs import excitation_streams, plain_spec
from ctxtts.voice.model import Model

_ADVICE = "Mix voices that were adapted from one voice, or that voice itself."
_MAX_WEIGHT = 5.0


def interpolate(voices: Sequence[tuple[Path, Model]], weights: Sequence[float]) -> Model:
    """Return the voice whose pdfs and GV are interpolated, leaf by leaf, between those of `voices`.

    The weights are normalised to sum to 1, and a negative one extrapolates away from its voice. A learnt excitation
    is taken from the voice of greatest weight. Raises FileError if the voices differ in analysis or in their trees.
    """
    if not 0 < sum(weights) < np.inf or max(map(abs, weights)) > _MAX_WEIGHT * sum(weights):
        raise CtxttsError(f"the weights need a positive sum, with none over {_MAX_WEIGHT:g} times it. Try 0.5 each.")
    fractions = np.array(weights) / sum(weights)
    first_path, first = voices[0]
    for path, voice in voices:
        if differences := list(plain_spec(voice.spec).differences(plain_spec(first.spec))):
            raise FileError(path, f"was analysed otherwise than {first_path}: {'; '.join(differences)}. {_ADVICE}")
        for method in voice.trajectory_models:
            raise FileError(path, f"is not made of hard trees: its {method} model cannot be mixed. {_ADVICE}")
        if not all(map(HardTrees.can_hold, voice.predictors.values())):
            raise FileError(path, f"is not made of hard trees. {_ADVICE}")

    def interpolate_stream(name: str, group: str) -> HardTrees:
        found = [getattr(voice, group).get(name) for _, voice in voices]
        trees = [HardTrees.like(predictor) for predictor in found if predictor]
        for (path, _), predictor in zip(voices, found, strict=True):
            if not predictor or not same_shape(HardTrees.like(predictor), trees[0]):
                raise FileError(path, f"has other trees for {name} than {first_path}. {_ADVICE}")
        return interpolate_trees(trees, fractions, positive_means=group == "gv" or name == DURATION)

    predictors: dict[str, Predictor] = {name: interpolate_stream(name, "predictors") for name in first.predictors}
    gv = {name: interpolate_stream(name, "gv") for name in first.gv}
    dominant = voices[int(fractions.argmax())][1]
    if len({voice.excitation and voice.excitation.fingerprint for _, voice in voices}) > 1:
        # Coordinates under different excitations do not mix.
        predictors |= {name: dominant.predictors[name] for name in excitation_streams(dominant.spec)}
    gain = min(voice.gain for _, voice in voices)
    spec = replace(first.spec, vocoder=dominant.spec.vocoder)
    first = replace(first, spec=spec, calibration=dominant.calibration and replace(dominant.calibration, gain=gain))
    return replace(first, predictors=predictors, gv=gv, speakers={}, leaf_speakers={}, excitation=dominant.excitation)
