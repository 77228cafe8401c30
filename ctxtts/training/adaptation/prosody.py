"""The prosody of an adapted voice, which says the speaker's sentences and takes on their pace, pitch and range.

Maximum likelihood does not see to that. It weighs each frame by the precision of its pdf, so a few narrow pdfs decide
the level of all, and it fits means and variances, which creak and tracking errors pull away from what is heard.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctxtts.corpus.corpus import Corpus
from ctxtts.hsmm import transforms
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.trajectory import AdaptableIntonation
from ctxtts.settings import GenerationSettings
from ctxtts.streams import DURATION, PRESENT_ABOVE
from ctxtts.synthesis.durations import rounded_means
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.training.alignment import Aligned
from ctxtts.voice.model import Model

_PACE_PRIOR, _OFFSET_PRIOR = 200.0, 50.0  # In frames.
_PACE_STEPS, _RANGE_STEPS = 4, 2
_MOST_UTTERANCES = 100
_FEWEST_VOICED_FRAMES = 20
_RANGE_PERCENTILES = 10, 90
_FARTHEST = 0.75 * np.log(2)  # A frame that is farther from its median is creak, or was tracked an octave out.
_MOST_STRETCH = 2.0


class Pitch(NamedTuple):
    """The median of some utterances' log F0, and its range about each utterance's own median."""

    level: float
    range: float

    @classmethod
    def of(cls, contours: Sequence[np.ndarray]) -> "Pitch | None":
        """Measure contours of log F0 [frames]. Returns None if they are hardly voiced."""
        voiced = [contour[contour > PRESENT_ABOVE].astype(np.float64) for contour in contours]
        if not (voiced := [values for values in voiced if len(values) >= _FEWEST_VOICED_FRAMES]):
            return None
        deviations = np.concatenate([own - np.percentile(own, 50, method="lower") for own in voiced])
        low, high = np.percentile(deviations[np.abs(deviations) < _FARTHEST], _RANGE_PERCENTILES)
        return cls(float(np.median(np.concatenate(voiced))), max(float(high - low), 1e-6))


def is_near_median(lf0: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return which frames of log F0 [T] are voiced, and near enough to their utterance's median to count in its GV."""
    is_near = lf0 > PRESENT_ABOVE
    for start, end in spans.tolist():
        if is_near[start:end].any():
            own = lf0[start:end]
            is_near[start:end] &= np.abs(own - np.median(own[is_near[start:end]])) < _FARTHEST
    return is_near


def without_utterance_levels(frames: np.ndarray, expected: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return frames of log F0 [T, width] with every utterance at one level above the `expected` values [T].

    Else the few sentences would teach the trees that, say, those of nine words are spoken high. `spans` [utterances, 2]
    are their first frames and their ends.
    """
    frames, errors = frames.copy(), np.where(frames[:, 0] > PRESENT_ABOVE, frames[:, 0] - expected, np.nan)
    voiced = [start + np.flatnonzero(~np.isnan(errors[start:end])) for start, end in spans.tolist()]
    if voiced := [own for own in voiced if len(own)]:
        usual = np.nanmedian(errors)
        for own in voiced:
            frames[own, 0] -= (np.median(errors[own]) - usual) * len(own) / (len(own) + _OFFSET_PRIOR)
    return frames


def with_speakers_pace(model: Model, corpus: Corpus, paths: Sequence[Aligned]) -> Model:
    """Return the model with its durations scaled, so that the phones of `paths` take as long as the speaker took.

    Pauses keep their lengths.
    """
    trees = HardTrees.like(model.predictors[DURATION])
    contexts = np.concatenate([utterance.contexts for utterance, _ in paths])
    is_speech = ~corpus.contexts.matching(model.pauses)[contexts]
    rows, pdfs = trees.table(corpus.contexts).rows[contexts, 0], trees.gaussians
    frames, means = np.concatenate([path for _, path in paths])[is_speech].sum(), pdfs.mean[rows[is_speech]]
    factor = 1.0
    for _ in range(_PACE_STEPS):  # No state is shorter than a frame, so one step falls short.
        factor *= (frames + 1) / (np.maximum(factor * means, 1).sum() + 1)
    factors = np.full((len(pdfs), 1), factor ** (frames / (frames + _PACE_PRIOR)))
    factors[np.setdiff1d(rows, rows[is_speech])] = 1
    pdfs = replace(
        pdfs, mean=np.maximum(factors * pdfs.mean, np.minimum(pdfs.mean, 1)), variance=factors**2 * pdfs.variance
    )
    return replace(model, predictors=model.predictors | {DURATION: replace(trees, gaussians=pdfs)})


def with_speakers_pitch(
    model: Model, original: Model, corpus: Corpus, paths: Sequence[Aligned], gv_prior: float
) -> Model:
    """Return the model with the speaker's median F0, and with their range if it has a GV of F0.

    `model` is hard trees alone, adapted from `original`, whose intonation it takes over if that can be adapted.
    The GV that it has counts as `gv_prior` utterances.
    """
    paths = paths[:: -(-len(paths) // _MOST_UTTERANCES)]
    utterances = [utterance.contexts for utterance, _ in paths]
    intonations = {
        method: found for method, found in original.trajectory_models.items() if isinstance(found, AdaptableIntonation)
    }
    if "lf0" not in model.predictors or not (speaker := _recorded_pitch(model, corpus, paths)):
        return replace(model, trajectory_models=dict(intonations))

    def spoken(voice: Model) -> Pitch:
        return _spoken_pitch(voice, corpus, utterances) or speaker

    if gv := model.gv.get("lf0"):
        stretch = _limited(speaker.range / spoken(model).range) ** (len(paths) / (len(paths) + gv_prior))
        pdfs = replace(gv.gaussians, mean=stretch**2 * gv.gaussians.mean, variance=stretch**4 * gv.gaussians.variance)
        model = replace(model, gv=model.gv | {"lf0": replace(gv, gaussians=pdfs)})
    trees, found = HardTrees.like(model.predictors["lf0"]), spoken(model)
    shift = transforms.shift(model.spec.stream("lf0"), speaker.level - found.level)
    trees = replace(trees, gaussians=transforms.transform_gaussians(shift, trees.gaussians))
    model = replace(model, predictors=model.predictors | {"lf0": trees})

    for method, intonation in intonations.items():
        # It has no GV, so its range is not its first speaker's. It grows or shrinks as much as that of the trees.
        wanted = spoken(original).range * found.range / spoken(original.without_trajectories()).range
        for _ in range(_RANGE_STEPS):
            present = spoken(replace(model, trajectory_models={method: intonation})).range
            intonation = intonation.moved(0.0, _limited(wanted / present))
        level = spoken(replace(model, trajectory_models={method: intonation})).level
        model = replace(model, trajectory_models={method: intonation.moved(speaker.level - level, 1.0)})
    return model


def _limited(stretch: float) -> float:
    return min(max(stretch, 1 / _MOST_STRETCH), _MOST_STRETCH)


def _recorded_pitch(model: Model, corpus: Corpus, paths: Sequence[Aligned]) -> Pitch | None:
    """Measure the recordings outside their pauses, where a hum may pass for a voice."""
    is_speech = ~corpus.contexts.matching(model.pauses)
    return Pitch.of(
        [
            corpus.parameters(utterance)["lf0"][np.repeat(is_speech[utterance.contexts], path.sum(axis=1)), 0]
            for utterance, path in paths
        ]
    )


def _spoken_pitch(model: Model, corpus: Corpus, utterances: Sequence[np.ndarray]) -> Pitch | None:
    """Measure the F0 that the model generates for these utterances, with its GV and its own durations."""
    only_f0 = replace(model, spec=replace(model.spec, streams=(model.spec.stream("lf0"),)), calibration=None)
    generator, contours = ParameterGenerator(only_f0, corpus.contexts, GenerationSettings()), []
    is_speech = ~corpus.contexts.matching(model.pauses)
    for contexts in utterances:
        durations = rounded_means(generator.duration_pdfs(contexts).mean)
        contour = generator.parameters(contexts, durations)["lf0"][:, 0]
        contours.append(contour[np.repeat(is_speech[contexts], durations.sum(axis=1))])
    return Pitch.of(contours)
