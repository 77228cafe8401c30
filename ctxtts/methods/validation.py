"""Cross-validation over utterances: frames, and even phones, of one utterance are far from independent."""

from dataclasses import dataclass

import numpy as np

_FEWEST_UTTERANCES_IN_FOLD = 2

# Folds score states one by one. Generation smooths across them, which averages noise away, so it bears a larger
# model. Both margins were set on held-out F0, spectrum and durations.
FACTOR_MARGIN = 0.84
SIZE_MARGIN = 1.5


@dataclass(frozen=True)
class Curve:
    """The log-likelihood a frame, of the folds' training and held-out parts, at each number of `leaves`."""

    title: str
    leaves: np.ndarray
    training: np.ndarray
    held_out: np.ndarray
    chosen: float


def held_out_masks(utterances: np.ndarray, folds: int) -> list[np.ndarray]:
    """For each fold, which samples it holds out. There are none if the utterances are too few.

    Utterances are dealt out in turn, so that a voice that drifts between recording days is in every fold.
    """
    if len(np.unique(utterances)) < _FEWEST_UTTERANCES_IN_FOLD * folds:
        return []
    return [utterances % folds == fold for fold in range(folds)]


def random_thirds(utterances: np.ndarray, count: int) -> list[np.ndarray]:
    """Masks of samples, each a third of the utterances. Three in a row cover them all, and no run differs."""
    random, size = np.random.default_rng(0), int(utterances.max()) + 1
    deals = [random.permutation(size)[utterances] % 3 for _ in range(0, count, 3)]
    return [deals[number // 3] == number % 3 for number in range(count)]


def error_score(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The log-likelihood of squared `errors` [..., width] under the variance that fits them, less a constant.

    Sizes are chosen by this, for it is the means that are heard: a fitted variance overfits long before they do.
    """
    return -0.5 * (counts * np.log(np.maximum(errors, 1e-300) / np.maximum(counts, 1e-300))).sum(axis=-1)


def log_likelihood(errors: np.ndarray, counts: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (counts * np.log(2 * np.pi * variance) + errors / variance).sum(axis=-1)
