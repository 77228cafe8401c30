"""One utterance through the lattice: its expected statistics, or its best alignment."""

from dataclasses import dataclass

import numpy as np

from ctxtts.hsmm import lattice
from ctxtts.hsmm.lattice import Beams, Chain, Lattice
from ctxtts.hsmm.network import Network, padded_width

_WIDENINGS = (1, 4, 16, np.inf)
_LONG_STAY = 2000
_FLOAT32_RANGE = 104.0


@dataclass(frozen=True)
class Expectation:
    """What one utterance contributes. `sums` is [states, ...], laid out as `Statistics` over all streams."""

    log_likelihood: float
    sums: np.ndarray
    squared_stays: np.ndarray


def padded(frames: np.ndarray) -> np.ndarray:
    """`frames` [T, width] as the kernels take them."""
    if frames.shape[1] == padded_width(frames.shape[1]):
        return np.ascontiguousarray(frames, np.float32)
    wide = np.zeros((len(frames), padded_width(frames.shape[1])), np.float32)
    wide[:, : frames.shape[1]] = frames
    return wide


def _widening_search(frames: np.ndarray, chain: Chain, beam: float, best_only: bool) -> Lattice | None:
    if len(chain.longest) <= len(frames) <= chain.longest.sum():
        for width in dict.fromkeys(beam * factor for factor in _WIDENINGS):
            found = lattice.search(frames, chain, width, best_only)
            if found.score > -np.inf:
                return found
    return None


def expect(frames: np.ndarray, contexts: np.ndarray, network: Network, beams: Beams) -> Expectation | None:
    """Embedded forward-backward. The beam widens until a path survives; None means that there is none."""
    frames, chain = padded(frames), network.chain(contexts)
    found = _widening_search(frames, chain, beams.search, best_only=False)
    return found and Expectation(found.score, *lattice.expected_sums(frames, found, chain, beams.posterior))


def beams(search: float, posterior: float) -> Beams:
    """Posteriors too small for float32 never count, as in HTS."""
    return Beams(float(search), float(min(posterior, _FLOAT32_RANGE)))


def expect_in_segments(
    frames: np.ndarray, contexts: np.ndarray, edges: np.ndarray, network: Network, beams: Beams
) -> Expectation:
    """Forward-backward with phone i held to the frames `edges[i]`. A phone that cannot fit adds nothing."""
    frames, chain = padded(frames), network.chain(contexts)
    return Expectation(*lattice.segment_sums(frames, chain, np.ascontiguousarray(edges, np.int64), beams))


def expect_on_path(frames: np.ndarray, durations: np.ndarray, part_edges: np.ndarray) -> Expectation:
    """The statistics of a given alignment: the frames of each state, in order."""
    durations = np.ascontiguousarray(durations, np.int64).ravel()
    sums = lattice.path_sums(padded(frames), durations, part_edges)
    return Expectation(0.0, sums, np.square(durations, dtype=np.float64))


def align(
    frames: np.ndarray, contexts: np.ndarray, network: Network, beam: float, score_last_stay: bool = False
) -> tuple[np.ndarray, float] | None:
    """The frames of each state [phones, states] on the best path, and its score; None if there is no path.

    As in HSMMAlign the last stay goes unscored, since where a recording is cut says nothing of speech.
    """
    frames, chain = padded(frames), network.chain(contexts)
    # A cap that no real stay meets keeps memory linear in the length of the utterance.
    cap = min(max(_LONG_STAY, 20 * len(frames) // len(chain.mean)), lattice.MAX_CELLS // (2 * len(chain.mean)))
    np.minimum(chain.longest, cap, out=chain.longest)
    if not score_last_stay:
        chain.stay[-1], chain.longest[-1] = 0.0, len(frames)
    found = _widening_search(frames, chain, beam, best_only=True)
    if found is None:
        return None
    return lattice.best_durations(found, chain).reshape(len(contexts), -1), found.score
