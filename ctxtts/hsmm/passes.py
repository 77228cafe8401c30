"""Frames through the lattice: their expected statistics, or their best alignment."""

from dataclasses import dataclass, replace

import numpy as np

from ctxtts.hsmm import backward, lattice
from ctxtts.hsmm.network import Network, padded_width

_LONG_STAY = 2000
_LEADERS = 3
_UNPRUNED_CELLS, _UNSEEN_WIDENING = 4_000_000, 8
_FLOAT32_RANGE = 104.0


@dataclass(frozen=True)
class Expectation:
    """`scores` are the spans' log-likelihoods. `sums` has a row a state, laid out as `Statistics` over all streams."""

    scores: np.ndarray
    sums: np.ndarray
    squared_durations: np.ndarray


def pad_frames(frames: np.ndarray) -> np.ndarray:
    """`frames` [T, width] as the kernels take them."""
    if frames.shape[1] == padded_width(frames.shape[1]):
        return np.ascontiguousarray(frames, np.float32)
    wide = np.zeros((len(frames), padded_width(frames.shape[1])), np.float32)
    wide[:, : frames.shape[1]] = frames
    return wide


def _in_states(spans: np.ndarray, network: Network) -> np.ndarray:
    return np.ascontiguousarray(spans * [1, 1, network.states, network.states], np.int64)


def forward_backward(
    frames: np.ndarray, contexts: np.ndarray, spans: np.ndarray, network: Network, beam: float, posterior_beam: float
) -> Expectation:
    """Forward-backward over `spans` [n, 4]: a first and an end frame, and a first and an end place in `contexts`.

    A span is an utterance, or a phone held to its label times. Many go in one call, which frees the GIL for
    long. One with no path scores -inf and adds nothing. Posteriors too small for float32 never count, as in HTS.
    """
    beams = backward.Beams(float(beam), float(min(posterior_beam, _FLOAT32_RANGE)))
    chain, in_states = network.chain(contexts), _in_states(spans, network)
    return Expectation(
        *backward.forward_backward_sums(pad_frames(frames), chain, in_states, beams, np.zeros((0, _LEADERS, 2)))
    )


def occupancies(
    frames: np.ndarray, contexts: np.ndarray, network: Network, beam: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The likeliest few states of each frame of an utterance, and their shares of it; None if there is no path."""
    chain, leaders = network.chain(contexts), np.zeros((len(frames), _LEADERS, 2))
    whole = np.array([[0, len(frames), 0, len(chain.mean)]])
    backward.forward_backward_sums(pad_frames(frames), chain, whole, backward.Beams(float(beam), 20.0), leaders)
    totals = leaders[:, :, 1].sum(axis=1, keepdims=True)
    return (leaders[:, :, 0].astype(np.int32), (leaders[:, :, 1] / totals).astype(np.float32)) if totals.all() else None


def path_statistics(frames: np.ndarray, durations: np.ndarray, part_edges: np.ndarray) -> Expectation:
    """The statistics of a given alignment: the frames of each state, in order."""
    durations = np.ascontiguousarray(durations, np.int64).ravel()
    sums = backward.path_sums(pad_frames(frames), durations, part_edges)
    return Expectation(np.zeros(0), sums, np.square(durations, dtype=np.float64))


def viterbi_statistics(frames: np.ndarray, contexts: np.ndarray, spans: np.ndarray, network: Network) -> Expectation:
    """As `forward_backward`, but each span counts along its best path alone. The spans follow one another from frame 0."""
    frames = pad_frames(frames)
    scores, durations = backward.viterbi_durations(frames, network.chain(contexts), _in_states(spans, network), np.inf)
    on_a_path = np.repeat(scores > -np.inf, spans[:, 1] - spans[:, 0])
    return replace(path_statistics(frames[on_a_path], durations, network.part_edges), scores=scores)


def viterbi_align(
    frames: np.ndarray, contexts: np.ndarray, network: Network, beam: float, score_last_duration: bool = False
) -> tuple[np.ndarray, float] | None:
    """The frames of each state [phones, states] on the best path, and its score; None if there is no path.

    As in HSMMAlign the last stay goes unscored, since where a recording is cut says nothing of speech.
    Speech that the model has not seen strays far from it, so a sentence is searched whole, and
    anything longer with several times the `beam` of training.
    """
    frames, chain = pad_frames(frames), network.chain(contexts)
    # A cap that no real stay meets keeps memory linear in the length of the utterance.
    cap = min(max(_LONG_STAY, 20 * len(frames) // len(chain.mean)), lattice.MAX_CELLS // (2 * len(chain.mean)))
    np.minimum(chain.longest, cap, out=chain.longest)
    if not score_last_duration:
        chain.stay[-1], chain.longest[-1] = 0.0, len(frames)
    whole = np.array([[0, len(frames), 0, len(chain.mean)]])
    beam = np.inf if len(frames) * len(chain.mean) <= _UNPRUNED_CELLS else _UNSEEN_WIDENING * beam
    (score,), durations = backward.viterbi_durations(frames, chain, whole, float(beam))
    return None if score == -np.inf else (durations.reshape(len(contexts), -1), float(score))
