"""Forward-backward and Viterbi alignment of frames against a network of HSMMs."""

from dataclasses import dataclass, replace

import numpy as np

from ctxtts.hsmm import backward, lattice
from ctxtts.hsmm.mixtures import MixturePools
from ctxtts.hsmm.network import Network, padded_width

_LONG_DURATION = 2000
_TOP_STATES = 3
_UNPRUNED_CELLS, _UNSEEN_WIDENING = 4_000_000, 8
_FLOAT32_RANGE = 104.0


@dataclass(frozen=True)
class Expectation:
    """The result of an E-step over some spans of frames, which have N states in all.

    `scores` are the spans' log-likelihoods. `sums` has a row for each state, laid out as `Statistics` over all streams.
    `squared_durations` [N] are the expected squares of the state durations in frames.
    """

    scores: np.ndarray
    sums: np.ndarray
    squared_durations: np.ndarray


def pad_frames(frames: np.ndarray) -> np.ndarray:
    """Return `frames` [T, width] as the kernels take them: contiguous float32, padded with zeros to `padded_width`."""
    if frames.shape[1] == padded_width(frames.shape[1]):
        return np.ascontiguousarray(frames, np.float32)
    padded = np.zeros((len(frames), padded_width(frames.shape[1])), np.float32)
    padded[:, : frames.shape[1]] = frames
    return padded


def _state_spans(spans: np.ndarray, network: Network) -> np.ndarray:
    """Return `spans` [n, 4] with the last two columns counted in states rather than phones."""
    return np.ascontiguousarray(spans * [1, 1, network.states, network.states], np.int64)


def forward_backward(
    frames: np.ndarray, contexts: np.ndarray, spans: np.ndarray, network: Network, beam: float, posterior_beam: float
) -> Expectation:
    """Run forward-backward on `spans` [n, 4]: a first and an end frame, and a first and an end index into `contexts`.

    A span is an utterance, or a phone held to its label times. Many go in one call, which frees the GIL for long. A
    span with no path scores -inf and adds nothing. The beams are in nats. Posteriors too small for float32 never count,
    as in HTS.
    """
    return chain_expectation(
        pad_frames(frames), network.chain(contexts), _state_spans(spans, network), beam, posterior_beam
    )


def chain_expectation(
    frames: np.ndarray,
    chain: lattice.Chain,
    spans: np.ndarray,
    beam: float,
    posterior_beam: float,
    mixtures: MixturePools | None = None,
) -> Expectation:
    """Run forward-backward as `forward_backward` does, on `spans` whose last two columns count the chain's states."""
    beams = backward.Beams(float(beam), float(min(posterior_beam, _FLOAT32_RANGE)))
    no_top_states = np.zeros((0, _TOP_STATES, 2))
    return Expectation(*backward.forward_backward_sums(frames, chain, spans, beams, no_top_states, mixtures))


def occupancies(
    frames: np.ndarray, contexts: np.ndarray, network: Network, beam: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the three likeliest states [T, 3] of each frame of an utterance, and their occupancies [T, 3].

    The occupancies of a frame are normalised to sum to 1. Returns None if there is no path.
    """
    chain, top_states = network.chain(contexts), np.zeros((len(frames), _TOP_STATES, 2))
    whole = np.array([[0, len(frames), 0, len(chain.mean)]])
    backward.forward_backward_sums(
        pad_frames(frames), chain, whole, backward.Beams(float(beam), 20.0), top_states, None
    )
    totals = top_states[:, :, 1].sum(axis=1, keepdims=True)
    return (
        (top_states[:, :, 0].astype(np.int32), (top_states[:, :, 1] / totals).astype(np.float32))
        if totals.all()
        else None
    )


def path_statistics(frames: np.ndarray, durations: np.ndarray, part_edges: np.ndarray) -> Expectation:
    """Return the statistics of a given alignment, in which the states last `durations` frames, in order."""
    durations = np.ascontiguousarray(durations, np.int64).ravel()
    sums = backward.path_sums(pad_frames(frames), durations, part_edges)
    return Expectation(np.zeros(0), sums, np.square(durations, dtype=np.float64))


def viterbi_statistics(frames: np.ndarray, contexts: np.ndarray, spans: np.ndarray, network: Network) -> Expectation:
    """Return the statistics of the Viterbi alignment of each of `spans`, with no pruning.

    `spans` is as in `forward_backward`, but the spans must follow one another from frame 0.
    """
    frames = pad_frames(frames)
    scores, durations = backward.viterbi_durations(
        frames, network.chain(contexts), _state_spans(spans, network), np.inf
    )
    on_a_path = np.repeat(scores > -np.inf, spans[:, 1] - spans[:, 0])
    return replace(path_statistics(frames[on_a_path], durations, network.part_edges), scores=scores)


def viterbi_align(
    frames: np.ndarray, contexts: np.ndarray, network: Network, beam: float, score_last_duration: bool = False
) -> tuple[np.ndarray, float] | None:
    """Return the Viterbi state durations [phones, states] in frames and their log score, or None if there is no path.

    As in HSMMAlign, the last state's duration is not scored by default, since where a recording is cut says nothing of
    speech. Speech that the model has not seen strays far from it, so a sentence is searched with no pruning, and
    anything longer with several times the `beam` of training.
    """
    found = viterbi_path(pad_frames(frames), network.chain(contexts), beam, score_last_duration)
    return found and (found[0].reshape(len(contexts), -1), found[1])


def viterbi_path(
    frames: np.ndarray, chain: lattice.Chain, beam: float, score_last_duration: bool
) -> tuple[np.ndarray, float] | None:
    """Return the Viterbi state durations [N] and their log score, as `viterbi_align` does. It changes `chain`."""
    # A cap that no real state duration meets keeps memory linear in the length of the utterance.
    cap = min(max(_LONG_DURATION, 20 * len(frames) // len(chain.mean)), lattice.MAX_CELLS // (2 * len(chain.mean)))
    np.minimum(chain.longest, cap, out=chain.longest)
    if not score_last_duration:
        chain.duration_coefficients[-1], chain.longest[-1] = 0.0, len(frames)
    whole = np.array([[0, len(frames), 0, len(chain.mean)]])
    beam = np.inf if len(frames) * len(chain.mean) <= _UNPRUNED_CELLS else _UNSEEN_WIDENING * beam
    (score,), durations = backward.viterbi_durations(frames, chain, whole, float(beam))
    return None if score == -np.inf else (durations, float(score))
