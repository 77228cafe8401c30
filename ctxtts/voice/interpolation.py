"""Speaker interpolation: a voice that lies between others."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ctxtts.errors import CtxttsError, FileError
from ctxtts.methods.adaptation.interpolation import (
    interpolate_predictors,
    interpolate_trees,
    same_shape,
    with_one_shape,
)
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.trajectory import MixableTrajectoryModel, TrajectoryModel
from ctxtts.streams import DURATION
from ctxtts.vocoders.specs import excitation_streams, plain_spec
from ctxtts.voice.label_fit import read_same_labels
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_ADVICE = "Mix voices that were built alike, or adapted from one voice."
_MAX_WEIGHT = 5.0


def interpolate(voices: Sequence[tuple[Path, Model]], weights: Sequence[float]) -> Model:
    """Return the voice whose pdfs and GV are interpolated, for each context, between those of `voices`.

    The weights are normalised to sum to 1, and a negative one extrapolates away from its voice. A learnt excitation
    is taken from the voice of greatest weight. Variances, durations and GV are mixed in the log domain if the voices
    have the same trees throughout, and otherwise linearly, as in hts_engine.

    Raises FileError if the voices differ in analysis or in their labels, or have trajectory models that do not mix.
    """
    if not 0 < sum(weights) < np.inf or max(map(abs, weights)) > _MAX_WEIGHT * sum(weights):
        raise CtxttsError(f"the weights need a positive sum, with none over {_MAX_WEIGHT:g} times it. Try 0.5 each.")
    fractions, models = np.array(weights) / sum(weights), [voice for _, voice in voices]
    for path, voice in voices:
        _check_mixable(path, voice, *voices[0])
    first, dominant = models[0], models[int(fractions.argmax())]
    geometric = all(_same_trees(voice, first) for voice in models)
    predictors = {
        name: interpolate_predictors(
            [voice.predictors[name] for voice in models], fractions, name == DURATION, geometric
        )
        for name in first.predictors
    }
    gv = {name: _mix_gv([voice.gv[name] for voice in models], fractions, geometric) for name in first.gv}
    if len({voice.excitation and voice.excitation.fingerprint for voice in models}) > 1:
        message = "excitations do not mix, so the new voice has that of %s, whose weight is the greatest: %s"
        summary = dominant.excitation.summary if dominant.excitation else "pulses and noise"
        log.info(message, voices[int(fractions.argmax())][0], summary)
        predictors |= {name: dominant.predictors[name] for name in excitation_streams(dominant.spec)}
    gain = min(voice.gain for voice in models)
    exemplar = max(models, key=lambda voice: (bool(voice.example_lengths), len(voice.examples)))
    return replace(
        first,
        trajectory_models=_mix_trajectory_models(models, fractions),
        examples=exemplar.examples,
        example_lengths=exemplar.example_lengths,
        spec=replace(first.spec, vocoder=dominant.spec.vocoder),
        predictors=predictors,
        gv=gv,
        speakers={},
        leaf_speakers={},
        excitation=dominant.excitation,
        calibration=dominant.calibration and replace(dominant.calibration, gain=gain),
        engine_postfilter=dominant.engine_postfilter,
    )


def _check_mixable(path: Path, voice: Model, first_path: Path, first: Model) -> None:
    """Raise FileError unless the voice can be mixed with the first."""
    if differences := list(plain_spec(voice.spec).differences(plain_spec(first.spec))):
        raise FileError(path, f"was analysed otherwise than {first_path}: {'; '.join(differences)}. {_ADVICE}")
    for method, trajectory_model in voice.trajectory_models.items():
        if not isinstance(trajectory_model, MixableTrajectoryModel):
            raise FileError(path, f"has a {method} model, which cannot be mixed. Mix voices that were built without.")
    if odd := sorted(voice.trajectory_models.keys() ^ first.trajectory_models.keys()):
        raise FileError(path, f"differs from {first_path}: only one of them has a {odd[0]} model. {_ADVICE}")
    if voice.states != first.states:
        raise FileError(path, f"has {voice.states} states a phone, and {first_path} has {first.states}. {_ADVICE}")
    for what, own, other in (("the stream", voice.predictors, first.predictors), ("a GV of", voice.gv, first.gv)):
        if odd := sorted(own.keys() ^ other.keys()):
            raise FileError(path, f"differs from {first_path}: only one of them has {what} {odd[0]}. {_ADVICE}")
    if not read_same_labels(voice, first):
        raise FileError(path, f"is for other labels than {first_path}, such as another language's. {_ADVICE}")


def _same_trees(voice: Model, other: Model) -> bool:
    """Return whether two voices are of hard trees, with the same ones for every stream and GV."""
    pairs = [(own, other.predictors[name]) for name, own in voice.predictors.items()]
    pairs += [(own, other.gv[name]) for name, own in voice.gv.items()]
    return all(all(map(HardTrees.can_hold, pair)) and same_shape(*map(HardTrees.like, pair)) for pair in pairs)


def _mix_trajectory_models(models: Sequence[Model], fractions: np.ndarray) -> dict[str, TrajectoryModel]:
    mixed = {}
    for method in models[0].trajectory_models:
        first, *others = (cast(MixableTrajectoryModel, voice.trajectory_models[method]) for voice in models)
        mixed[method] = first.mixed(others, fractions)
    return mixed


def _mix_gv(trees: Sequence[HardTrees], fractions: np.ndarray, geometric: bool) -> HardTrees:
    alike = trees if all(same_shape(other, trees[0]) for other in trees[1:]) else with_one_shape(trees)
    return interpolate_trees(alike, fractions, positive_means=True, geometric=geometric)
