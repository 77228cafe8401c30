"""An intonation for another speaker: one of another level and range, or one that lies between others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.methods.adaptation.interpolation import interpolate_predictors
from ctxtts.methods.fujisaki.intonation import Intonation, Speaker
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD


def moved(intonation: Intonation, shift: float, stretch: float) -> Intonation:
    """Return one speaker's intonation, with `shift` added to the base and every amplitude multiplied by `stretch`."""
    speaker = intonation.mean_speaker
    trees = tuple(replace(tree, values=stretch * tree.values) for tree in intonation.trees)
    return replace(intonation, trees=trees, speakers={"": replace(speaker, base=speaker.base + shift)})


def mixed(intonations: Sequence[Intonation], weights: np.ndarray) -> Intonation:
    """Return the weighted mean of intonations, with rates and noise in the log domain. `weights` sum to 1.

    Raises CtxttsError unless they have the same rules and trees.
    """
    first = intonations[0]
    if any(_shape(other) != _shape(first) for other in intonations):
        raise CtxttsError(
            "the voices' fujisaki models have different timing rules or trees, and cannot be mixed. "
            "Mix voices that were adapted from one voice, or that voice itself."
        )

    def mean(values: Sequence[np.ndarray | float]) -> np.ndarray:
        return np.tensordot(weights, np.array(values, np.float64), 1)

    speakers = [own.mean_speaker for own in intonations]
    speaker = Speaker(
        float(mean([own.base for own in speakers])),
        np.exp(mean([np.log(own.rates) for own in speakers])).clip(0.1, 1000),
        np.exp(mean([np.log(np.maximum(own.noise, 1e-8)) for own in speakers])).clip(1e-8, 1e5),
        mean([own.leads for own in speakers]).clip(-LONGEST_LEAD, LONGEST_LEAD),
    )
    trees = tuple(
        replace(tree, values=mean([own.trees[rule].values for own in intonations]))
        for rule, tree in enumerate(first.trees)
    )
    residuals = [own.residual for own in intonations if own.residual]
    residual = interpolate_predictors(residuals, weights) if residuals else None
    return replace(first, trees=trees, speakers={"": speaker}, residual=residual)


def _shape(intonation: Intonation) -> object:
    splits = [tree.splits.tolist() for tree in intonation.trees]
    return intonation.scheme, [question.patterns for question in intonation.questions], splits, not intonation.residual
