"""Reads the mixture components of an MMF's streams: their weights, means and covariances."""

from typing import NamedTuple

import numpy as np

from ctxtts.formats.htk.mmf.mixtures import Mixtures
from ctxtts.formats.htk.mmf.scanner import DAMAGED
from ctxtts.formats.htk.mmf.symbols import Symbol as S
from ctxtts.formats.htk.mmf.tokens import Tokens

SUM_TOLERANCE = 0.01
"""How far HTK lets a sum of probabilities stray from 1."""

_MAX_EXPANDED_VALUES = 1 << 26  # the values that references and omitted components may stand for


class Components(NamedTuple):
    """The Gaussians of all stored pdfs, in the order of the files, less the unvoiced components."""

    owners: np.ndarray  # [Gaussians]: the pdf that each belongs to, in rising order
    tokens: np.ndarray  # [Gaussians]: the first token of each
    weights: np.ndarray  # float32 [Gaussians]
    counts: np.ndarray  # [pdfs]: the Gaussians that each pdf declares, given or not


def find_components(tokens: Tokens, bodies: np.ndarray, widths: np.ndarray, msd: np.ndarray) -> Components:
    """Return the components of the pdfs that start at the tokens `bodies`, given each one's width and MSD flag."""
    declared = np.where(tokens.among(bodies, S.NUMMIXES), tokens.arguments[bodies], 1)
    starts = tokens.find(S.MEAN, S.MEAN_MACRO, S.GAUSSIAN_MACRO)
    contexts = tokens.contexts[starts]
    starts = starts[(contexts != S.MEAN_MACRO.value) & (contexts != S.GAUSSIAN_MACRO.value)]
    owners = np.searchsorted(bodies, starts, "right") - 1
    weighted = tokens.among(starts - 1, S.MIXTURE)
    indices = np.where(weighted, tokens.arguments[starts - 1], 1)
    wrong = (indices < 1) | (indices > declared[owners]) | (np.bincount(owners) > declared)[owners]
    tokens.refuse(starts, wrong, f"this component does not fit <NUMMIXES>. {DAMAGED}")
    weights = np.ones(len(starts), np.float32)
    weights[weighted] = tokens.numbers(starts[weighted] - 1, 1)[:, 0]
    wrong = (weights < 0) | (np.abs(np.bincount(owners, weights) - 1) > SUM_TOLERANCE)[owners]
    tokens.refuse(starts, wrong, "mixture weights must be 0 or more and add up to 1. Correct them.")

    gaussians = tokens.follow(starts, S.GAUSSIAN_MACRO)
    sizes = tokens.arguments[tokens.follow(gaussians, S.MEAN_MACRO)]
    variance_sizes = tokens.arguments[tokens.follow(gaussians + 1, S.VARIANCE_MACRO)]
    tokens.refuse(starts, sizes != variance_sizes, "the mean and the variance differ in size. Correct one.")
    voiced = sizes > 0
    wrong = (sizes != widths[owners]) & (voiced | ~msd[owners])
    if wrong.any():
        first = wrong.argmax()
        cause = f"this mean has {sizes[first]} values, but its stream is {widths[owners[first]]} wide."
        raise tokens.error(int(starts[first]), f"{cause} Make it agree with <STREAMINFO> and <MSDINFO>.")
    # HTS fills in an unvoiced component that was left out with a full-width Gaussian of weight 0.
    voiced &= (weights > 0) | ~(msd & (declared == 2) & (np.bincount(owners, voiced) == 2))[owners]
    counts = np.maximum(np.maximum(declared - msd, np.bincount(owners[voiced], minlength=len(bodies))), 1)
    weights[(~msd & (declared == 1))[owners]] = 1
    return Components(owners[voiced], gaussians[voiced], np.minimum(weights[voiced], 1), counts)


def read_mixtures(tokens: Tokens, components: Components, chosen: np.ndarray, width: int) -> Mixtures:
    """Return the pdfs that `chosen` (bool [pdfs]) marks. A Gaussian that is left out is a standard one of weight 0."""
    counts, wanted = components.counts[chosen].astype(np.int32), chosen[components.owners]
    rows, gaussians = (np.cumsum(chosen) - 1)[components.owners[wanted]], components.tokens[wanted]
    shape = len(counts), int(counts.max(initial=1))
    spreads = tokens.follow(gaussians + 1, S.VARIANCE_MACRO)
    full = tokens.among(spreads, S.INVCOVAR)
    values = shape[0] * shape[1] * width * (width if full.any() else 1)
    if values > max(_MAX_EXPANDED_VALUES, 4 * len(tokens.values)):
        place = int(gaussians[0]) if len(gaussians) else 0
        raise tokens.error(place, f"the sizes here ask for {values} values, far too many. {DAMAGED}")
    places = rows * shape[1] + (np.arange(len(rows)) - np.searchsorted(rows, rows) if shape[1] > 1 else 0)

    def spread(found: np.ndarray, at: np.ndarray, filler: float) -> np.ndarray:
        if len(at) < shape[0] * shape[1]:
            found, given = np.full((shape[0] * shape[1], *found.shape[1:]), filler, np.float32), found
            found[at] = given
        return found.reshape(*shape, *found.shape[1:])

    mixtures = Mixtures(
        spread(tokens.numbers(tokens.follow(gaussians, S.MEAN_MACRO), width), places, 0),
        spread(tokens.numbers(spreads[~full], width), places[~full], 1),
        spread(components.weights[wanted], places, 0),
        counts,
    )
    if not full.any():
        return mixtures
    precision = mixtures.precision_matrices()
    precision.reshape(-1, width, width)[places[full]] = _read_precisions(tokens, spreads[full], width)
    return mixtures.with_precision(precision)


def _read_precisions(tokens: Tokens, triangles: np.ndarray, width: int) -> np.ndarray:
    """Return the matrices [len(triangles), width, width] after <INVCOVAR> tokens, which give the upper triangles."""
    upper, matrices = np.triu_indices(width), np.empty((len(triangles), width, width), np.float32)
    matrices[:, upper[0], upper[1]] = matrices[:, upper[1], upper[0]] = tokens.numbers(triangles, len(upper[0]))
    try:
        np.linalg.cholesky(matrices.astype(np.float64))
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(matrices.astype(np.float64))[:, 0]
        cause = "this <INVCOVAR> is not positive definite. Train it on more data, or use diagonal covariances."
        raise tokens.error(int(triangles[least.argmin()]), cause) from None
    return matrices
