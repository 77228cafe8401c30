"""Three-state monophone HMMs for segmentation, trained by Viterbi re-estimation on the recordings themselves."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.frontend.ipa import classes_of, nearest
from ctxtts.hsmm.gaussians import pool_rows
from ctxtts.intake.segmentation.frames import CEPSTRA, WIDTH

STATES = 3
SILENCE = 0
"""The number of the one state of silence. Phone p has the STATES after `1 + STATES * p`."""

SEED_FILE = Path(__file__).parents[2] / "data" / "seed-phones.json"

_SEED_CEPSTRA = 7
_MEAN_PRIOR, _VARIANCE_PRIOR = 5.0, 60.0  # In frames.


@dataclass(frozen=True)
class StateSums:
    """Each state's frame count [states], and the sums [states, WIDTH] and outer products of its frames."""

    counts: np.ndarray
    sums: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, observations: np.ndarray, states: np.ndarray, state_count: int) -> "StateSums":
        """Return the sums of `observations` [frames, WIDTH], each of which belongs to one of `states` [frames]."""
        values, products = observations.astype(np.float64), np.zeros((state_count, WIDTH, WIDTH))
        order = np.argsort(states, kind="stable")
        present, firsts = np.unique(states[order], return_index=True)
        for state, rows in zip(present.tolist(), np.split(order, firsts[1:]), strict=False):
            products[state] = values[rows].T @ values[rows]
        return cls(np.bincount(states, minlength=state_count) + 0.0, pool_rows(values, states, state_count), products)

    def __add__(self, other: "StateSums") -> "StateSums":
        return StateSums(self.counts + other.counts, self.sums + other.sums, self.products + other.products)


@dataclass(frozen=True)
class PhoneModels:
    """Diagonal Gaussians in the space that `projection` [WIDTH, dimensions] leads to, which whitens their scatter.

    `means` [states, WIDTH] are before that projection, and `variances` [states, dimensions] after it.
    """

    projection: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def from_seed(cls, phones: Sequence[str], ipa: Callable[[str], str]) -> "PhoneModels":
        """Return the first models: for each phone that of the nearest English one, which ships with ctxtts.

        They look only at the coarse shape of the spectrum, which differs least between speakers and languages.
        """
        seed = json.loads(SEED_FILE.read_text("utf-8"))
        known = {symbols: np.array(means) for symbols, means in seed["phones"].items()}
        candidates, average = {symbols: symbols for symbols in known}, np.mean(list(known.values()), axis=0)
        rows = [known[nearest(ipa(phone), candidates)] if classes_of(ipa(phone)) else average for phone in phones]
        means = np.vstack([seed["silence"], *rows])
        columns = [first + k for first in range(0, WIDTH, CEPSTRA + 1) for k in (*range(_SEED_CEPSTRA), CEPSTRA)]
        whitening = np.linalg.inv(np.linalg.cholesky(np.array(seed["covariance"])[np.ix_(columns, columns)])).T
        return cls(np.eye(WIDTH)[:, columns] @ whitening, means, np.ones((len(means), len(columns))))

    def reestimate(self, found: StateSums) -> "PhoneModels":
        """Return the models of these sums. A state with few frames keeps its mean, and takes the pooled variance."""
        counts = found.counts[:, None]
        centres = found.sums / np.maximum(counts, 1)
        scatters = found.products - counts[:, :, None] * centres[:, :, None] * centres[:, None, :]
        pooled = scatters[SILENCE + 1 :].sum(axis=0) / max(counts[SILENCE + 1 :].sum(), 1)
        projection = np.linalg.inv(np.linalg.cholesky(pooled + 0.02 * np.diag(np.diag(pooled) + 1e-3))).T
        spread = np.einsum("sij,ij->sj", scatters @ projection, projection)
        means = (found.sums + _MEAN_PRIOR * self.means) / (counts + _MEAN_PRIOR)
        return PhoneModels(projection, means, np.maximum((spread + _VARIANCE_PRIOR) / (counts + _VARIANCE_PRIOR), 0.4))

    def misfits(self, observations: np.ndarray) -> np.ndarray:
        """Return how much worse each state fits each frame than the best state does, in nats [frames, states]."""
        values, means = observations @ self.projection.astype(np.float32), self.means @ self.projection
        factors = np.hstack([means / self.variances, -0.5 / self.variances]).T.astype(np.float32)
        constants = -0.5 * (means**2 / self.variances + np.log(self.variances)).sum(axis=1)
        scores = np.hstack([values, np.square(values)]) @ factors + constants.astype(np.float32)
        return scores.max(axis=1, keepdims=True) - scores
