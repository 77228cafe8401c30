"""Estimation of a speaker's constants: the filters' rates, the commands' leads and the noise levels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ctxtts.methods.fujisaki.commands import DEFAULT_ALPHA, DEFAULT_BETA
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.methods.fujisaki.training.fitting import TrainingData
from ctxtts.settings import FujisakiSettings
from ctxtts.streams import PRESENT_ABOVE

_MAX_FRAMES = 50_000  # Voiced ones: some six minutes of speech, ample for a dozen numbers.
_RATE_LIMITS = np.log([[1.0, 6.0], [8.0, 60.0]])
_NOISE_LIMITS = np.log([[1e-4, 30.0], [1e-4, 30.0], [1e-3, 1.0]])
_LEAD_UNIT, _LEAD_REACH = 0.1, {True: 0.2, False: 0.5}


def initial_speaker(data: TrainingData, settings: FujisakiSettings) -> Speaker:
    """Return the constants that tuning starts from: the settings' or the defaults, and a base from the lowest F0."""
    voiced = data.contours.values[data.contours.values > PRESENT_ABOVE]
    rates = np.array([settings.alpha or DEFAULT_ALPHA, settings.beta or DEFAULT_BETA])
    base = data.mean_lowest(0) if settings.base == "lowest" else np.percentile(voiced, 5)
    leads = data.scheme.leads * (settings.leads != "none")
    noise = np.array([settings.phrase_noise or 0.5, settings.accent_noise or 0.2, settings.noise or 0.02])
    return Speaker(float(base), rates, noise, leads)


def tuning_subset(data: TrainingData, speaker: int) -> TrainingData:
    """Return evenly spaced utterances of one speaker, with at most about `_MAX_FRAMES` voiced frames in all."""
    utterances = np.flatnonzero((data.speakers == speaker) & (data.frames > 0))
    return data.subset(utterances[:: int(data.frames[utterances].sum()) // _MAX_FRAMES + 1])


def tune_speaker(data: TrainingData, amplitudes: np.ndarray, speaker: Speaker, settings: FujisakiSettings) -> Speaker:
    """Return the maximum-likelihood rates, noise levels and leads for one speaker's data.

    Those that the settings fix are kept. In every trial, each rule's `amplitudes` are rescaled by least squares.
    """
    rules, is_accent = len(data.roots), data.scheme.is_accent
    design = np.zeros((len(amplitudes) + len(data.contours), rules + 1))
    design[np.arange(len(amplitudes)), data.anchors.rules] = amplitudes
    design[len(amplitudes) :, -1] = settings.base == "learnt"

    def cost(trial: Speaker) -> float:
        equations, values = data.equations([trial]), np.r_[amplitudes, np.full(len(data.contours), trial.base)]
        change = np.linalg.lstsq(
            design.T @ (equations.gram @ design), design.T @ (equations.pull - equations.gram @ values)
        )[0]
        return -equations.log_likelihood(values + design @ change) / len(data.contours)

    def speaker_at(point: np.ndarray) -> Speaker:
        return replace(
            speaker, rates=np.exp(point[:2]), noise=np.exp(point[2:5]), leads=_LEAD_UNIT * point[5:].reshape(-1, 2)
        )

    start = np.r_[np.log(speaker.rates), np.log(speaker.noise), speaker.leads.ravel() / _LEAD_UNIT]
    reach = np.repeat([_LEAD_REACH[accent] for accent in is_accent.tolist()], 2)
    leads = np.clip(data.scheme.leads.reshape(-1, 1) + np.outer(reach, [-1, 1]), -LONGEST_LEAD, LONGEST_LEAD)
    limits = np.vstack([_RATE_LIMITS, _NOISE_LIMITS, leads / _LEAD_UNIT])
    used = np.array([len(rows) > 0 for rows in data.roots]) & (settings.leads == "learnt")
    free = np.r_[
        settings.alpha is None,
        settings.beta is None,
        settings.phrase_noise is None,
        settings.accent_noise is None,
        settings.noise is None,
        np.c_[used, used & is_accent].ravel(),
    ]
    return speaker_at(_minimise(lambda point: cost(speaker_at(point)), start, free, limits))


def _minimise(
    cost: Callable[[np.ndarray], float], start: np.ndarray, free: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Minimise `cost` by L-BFGS-B over the `free` coordinates of `start`, within `limits`."""

    def full_point(values: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[free] = values
        return point

    if not free.any():
        return start
    options = {"eps": 1e-3, "maxiter": 20, "ftol": 2e-5}
    return full_point(
        minimize(
            lambda values: cost(full_point(values)),
            start[free],
            method="L-BFGS-B",
            bounds=limits[free],
            options=options,
        ).x
    )
