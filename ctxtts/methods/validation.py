"""Cross-validation over utterances: frames, and even phones, of one utterance are far from independent."""

from dataclasses import dataclass

import numpy as np

_FEWEST_UTTERANCES_IN_FOLD = 2
_MOST_VALIDATED_SAMPLES = 150_000  # About four hours of speech.
_FEWEST_VALIDATED_ROUNDS = 10

# Folds score states one by one. Generation smooths across them, which averages noise away, so it supports a larger
# model. Both margins were set on held-out F0, spectrum and durations.
FACTOR_MARGIN = 0.84
SIZE_MARGIN = 1.5


@dataclass(frozen=True)
class Curve:
    """A learning curve: the log-likelihood per frame of training and held-out data at each number of `leaves`.

    `chosen` is the size that was selected, on the same axis as `leaves`.
    """

    title: str
    leaves: np.ndarray
    training: np.ndarray
    held_out: np.ndarray
    chosen: float


def held_out_masks(utterances: np.ndarray, folds: int) -> list[np.ndarray]:
    """Return each fold's mask of held-out samples, or no folds if the utterances are too few.

    `utterances` [samples] holds utterance numbers. They are assigned to folds in rotation, so that a voice that drifts
    between recording days is in every fold.
    """
    if len(np.unique(utterances)) < _FEWEST_UTTERANCES_IN_FOLD * folds:
        return []
    return [utterances % folds == fold for fold in range(folds)]


def validation_sample(utterances: np.ndarray, folds: int, speakers: np.ndarray | None = None) -> np.ndarray:
    """Return the mask [samples] of evenly spaced utterances on which to cross-validate: all, unless they are many.

    They are taken in rounds of one for each fold. If `speakers` [samples] is given, each keeps ten rounds or more.
    """
    step, rounds = -(-len(utterances) // _MOST_VALIDATED_SAMPLES), utterances // folds
    speakers = np.zeros(len(utterances), np.int64) if speakers is None else speakers
    used = np.zeros(len(utterances), np.bool_)
    for own in np.split(np.argsort(speakers, kind="stable"), np.cumsum(np.bincount(speakers))[:-1]):
        distinct, places = np.unique(rounds[own], return_inverse=True)
        used[own] = places % min(step, len(distinct) // _FEWEST_VALIDATED_ROUNDS or 1) == 0
    return used


def random_thirds(utterances: np.ndarray, count: int) -> list[np.ndarray]:
    """Return `count` masks [samples], each of a random third of the utterances.

    Each group of three masks covers all the utterances. The seed is fixed, so every run gives the same masks.
    """
    random, size = np.random.default_rng(0), int(utterances.max()) + 1
    partitions = [random.permutation(size)[utterances] % 3 for _ in range(0, count, 3)]
    return [partitions[number // 3] == number % 3 for number in range(count)]


def error_score(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the log-likelihood [...] of squared `errors` [..., width] under their ML variance, less a constant.

    Model sizes are chosen by this score, because it is the means that are heard, and a fitted variance overfits long
    before they do.
    """
    return -0.5 * (counts * np.log(np.maximum(errors, 1e-300) / np.maximum(counts, 1e-300))).sum(axis=-1)


def log_likelihood(errors: np.ndarray, counts: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the Gaussian log-likelihood [...] of `counts` frames with summed squared `errors` [..., width]."""
    return -0.5 * (counts * np.log(2 * np.pi * variance) + errors / variance).sum(axis=-1)
