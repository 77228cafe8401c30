"""A speaker's constants: the rates of the filters, the leads of the commands, and the levels of noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ctxtts.methods.fujisaki.commands import USUAL_ALPHA, USUAL_BETA
from ctxtts.methods.fujisaki.intonation import Speaker
from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.methods.fujisaki.training.fitting import TrainingData
from ctxtts.settings import FujisakiSettings
from ctxtts.streams import PRESENT_ABOVE

_MOST_FRAMES = 50_000  # Voiced ones: some six minutes of speech, ample for a dozen numbers.
_RATE_LIMITS = np.log([[1.0, 6.0], [8.0, 60.0]])
_NOISE_LIMITS = np.log([[1e-4, 30.0], [1e-4, 30.0], [1e-3, 1.0]])
_LEAD_UNIT, _LEAD_REACH = 0.1, {True: 0.2, False: 0.5}


def first_guess(data: TrainingData, settings: FujisakiSettings) -> Speaker:
    voiced = data.contours.values[data.contours.values > PRESENT_ABOVE]
    rates = np.array([settings.alpha or USUAL_ALPHA, settings.beta or USUAL_BETA])
    base = voiced.min() if settings.base == "lowest" else np.percentile(voiced, 5)
    leads = data.scheme.leads * (settings.leads != "none")
    return Speaker(float(base), rates, np.array([0.5, 0.2, settings.noise or 0.02]), leads)


def sample_of(data: TrainingData, speaker: int) -> TrainingData:
    """Utterances spread evenly over the speaker's."""
    own = np.flatnonzero((data.speakers == speaker) & (data.frames > 0))
    return data.part(own[:: int(data.frames[own].sum()) // _MOST_FRAMES + 1])


def tune_speaker(data: TrainingData, amplitudes: np.ndarray, speaker: Speaker, settings: FujisakiSettings) -> Speaker:
    """By maximum likelihood, for one speaker's data. Each rule's amplitudes are rescaled to suit every trial."""
    rules, is_accent = len(data.roots), data.scheme.is_accent
    design = np.zeros((len(amplitudes) + len(data.contours), rules + 1))
    design[np.arange(len(amplitudes)), data.anchors.rules] = amplitudes
    design[len(amplitudes) :, -1] = settings.base == "learnt"

    def cost(own: Speaker) -> float:
        found, values = data.equations([own]), np.r_[amplitudes, np.full(len(data.contours), own.base)]
        change = np.linalg.lstsq(design.T @ (found.gram @ design), design.T @ (found.pull - found.gram @ values))[0]
        return -found.log_likelihood(values + design @ change) / len(data.contours)

    def unpacked(point: np.ndarray) -> Speaker:
        return replace(
            speaker, rates=np.exp(point[:2]), noise=np.exp(point[2:5]), leads=_LEAD_UNIT * point[5:].reshape(-1, 2)
        )

    start = np.r_[np.log(speaker.rates), np.log(speaker.noise), speaker.leads.ravel() / _LEAD_UNIT]
    reach = np.repeat([_LEAD_REACH[own] for own in is_accent.tolist()], 2)
    leads = np.clip(data.scheme.leads.reshape(-1, 1) + np.outer(reach, [-1, 1]), -LONGEST_LEAD, LONGEST_LEAD)
    limits = np.vstack([_RATE_LIMITS, _NOISE_LIMITS, leads / _LEAD_UNIT])
    used = np.array([len(own) > 0 for own in data.roots]) & (settings.leads == "learnt")
    free = np.r_[
        settings.alpha is None,
        settings.beta is None,
        True,
        True,
        settings.noise is None,
        np.c_[used, used & is_accent].ravel(),
    ]
    return unpacked(_least(lambda point: cost(unpacked(point)), start, free, limits))


def _least(cost: Callable[[np.ndarray], float], start: np.ndarray, free: np.ndarray, limits: np.ndarray) -> np.ndarray:
    def filled(values: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[free] = values
        return point

    if not free.any():
        return start
    options = {"eps": 1e-3, "maxiter": 20, "ftol": 2e-5}
    return filled(
        minimize(lambda own: cost(filled(own)), start[free], method="L-BFGS-B", bounds=limits[free], options=options).x
    )
