"""Forward-backward and Viterbi alignment of one utterance, with the posterior of each state in each frame.

Given its output probabilities, this serves any pdf: full covariances, or Gaussians with feature transforms.
"""

from typing import NamedTuple

import numpy as np

from ctxtts.hsmm.lattice import Chain
from ctxtts.hsmm.mixtures import MixturePools
from ctxtts.hsmm.passes import chain_expectation, viterbi_path


class StatePosteriors(NamedTuple):
    """The result of forward-backward over T frames and N states."""

    log_likelihood: float
    occupancy: np.ndarray  # [N, T]: the posterior probability of each state in each frame
    squared_durations: np.ndarray  # [N]: the expected square of each state's duration, in frames


def _chain(coefficients: np.ndarray, longest: np.ndarray) -> Chain:
    """Return a chain without Gaussians, with copies of the duration scores."""
    nothing = np.zeros((len(longest), 0), np.float32)
    offsets, edges = np.zeros((len(longest), 0, 2)), np.zeros(1, np.int64)
    return Chain(nothing, nothing, offsets, edges, np.array(coefficients, np.float64), np.array(longest, np.int64))


def state_posteriors(
    scores: np.ndarray, coefficients: np.ndarray, longest: np.ndarray, beam: float, posterior_beam: float
) -> StatePosteriors | None:
    """Run forward-backward on the log output probabilities `scores` [T, N], or return None if there is no path.

    `coefficients` [N, 3] and `longest` [N] are the duration scores, as in `Chain`. The beams are in nats.
    """
    return mixture_posteriors(
        np.ascontiguousarray(scores, np.float32), None, coefficients, longest, beam, posterior_beam
    )


def mixture_posteriors(
    frames: np.ndarray,
    mixtures: MixturePools | None,
    coefficients: np.ndarray,
    longest: np.ndarray,
    beam: float,
    posterior_beam: float,
) -> StatePosteriors | None:
    """Do as `state_posteriors` does, for float32 `frames` [T, width] that `mixtures` score, or that are scores."""
    whole = np.array([[0, len(frames), 0, len(longest)]])
    found = chain_expectation(frames, _chain(coefficients, longest), whole, beam, posterior_beam, mixtures)
    if found.scores[0] == -np.inf:
        return None
    return StatePosteriors(float(found.scores[0]), found.sums, found.squared_durations)


def best_path(
    scores: np.ndarray, coefficients: np.ndarray, longest: np.ndarray, beam: float, score_last_duration: bool = False
) -> tuple[np.ndarray, float] | None:
    """Return the Viterbi state durations [N] in frames and their log score, or None if there is no path.

    The arguments are those of `state_posteriors`, and the search is that of `passes.viterbi_align`.
    """
    frames = np.ascontiguousarray(scores, np.float32)
    return viterbi_path(frames, _chain(coefficients, longest), beam, score_last_duration)
