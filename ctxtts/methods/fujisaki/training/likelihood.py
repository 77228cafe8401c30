"""The likelihood of contours as a quadratic in their commands' amplitudes, computed in time linear in their length.

This is equation 10 of Kadowaki et al. (2014). Noise enters both filters and the contour itself, and a Kalman filter
over the filters' four states whitens it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctxtts.methods.fujisaki.timing import LONGEST_LEAD
from ctxtts.runtime.jit import kernel
from ctxtts.streams import PRESENT_ABOVE

RESPONSE_TIME_CONSTANTS = 14.0
"""The length of a response, in time constants of the slower filter. It is then 0.003% of its peak, and is cut off."""


@dataclass(frozen=True)
class Contours:
    """The log F0 of several utterances end to end, with a frame every `step` seconds.

    `edges` are the utterances' boundaries in `values`. Each utterance begins with `early` added unvoiced frames, for
    commands that come before its first frame.
    """

    values: np.ndarray
    edges: np.ndarray
    step: float
    early: int

    @classmethod
    def of(cls, contours: Sequence[np.ndarray], step: float) -> "Contours":
        """Pad and join log F0 contours, each [frames]."""
        early = math.ceil(LONGEST_LEAD / step) + 1
        padded = [np.r_[np.full(early, 2 * PRESENT_ABOVE), contour] for contour in contours]
        return cls(np.concatenate(padded), np.cumsum([0, *map(len, padded)]), step, early)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, number: int) -> np.ndarray:
        return self.values[self.edges[number] + self.early : self.edges[number + 1]]


@dataclass(frozen=True)
class NormalEquations:
    """The normal equations of the commands' amplitudes and the utterances' bases.

    With x the amplitudes and then the bases, the whitened squared error is x' gram x - 2 pull' x + sum(energies).
    `utterances` is the utterance of each row, and `frames` counts each utterance's voiced frames. `log_determinant` is
    that of the contours' covariance.
    """

    gram: sparse.csr_array
    pull: np.ndarray
    utterances: np.ndarray
    energies: np.ndarray
    frames: np.ndarray
    log_determinant: float

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Return the whitened squared error of each utterance, at the amplitudes and bases in `values`."""
        rows = values * (self.gram @ values - 2 * self.pull)
        return np.maximum(self.energies + np.bincount(self.utterances, rows, len(self.energies)), 0)

    def log_likelihood(self, values: np.ndarray) -> float:
        """Return the log likelihood of all the contours, at the amplitudes and bases in `values`."""
        return -0.5 * float(
            self.errors(values).sum() + self.log_determinant + self.frames.sum() * math.log(2 * math.pi)
        )


def equations(
    contours: Contours,
    utterances: np.ndarray,
    is_accent: np.ndarray,
    times: np.ndarray,
    rates: np.ndarray,
    noise: np.ndarray,
) -> NormalEquations:
    """Whiten the contours and the commands' responses, and return the normal equations.

    `utterances`, `is_accent` and `times` (seconds) have a row for each command. `rates` [utterances, 2] are alpha and
    beta. `noise` [utterances, 3] is the standard deviations of the noise in the phrase commands, the accent commands
    and the contour.
    """
    count, edges, step = len(utterances), contours.edges, contours.step
    poles, voiced = 1 / (1 + rates * step), contours.values > PRESENT_ABOVE
    gains, log_determinant = _kalman_gains(voiced, edges, poles, noise**2)
    white = _innovations(contours.values, edges, poles, gains)

    places = np.maximum(times / step + contours.early, 0) + edges[utterances, None]
    ends = np.minimum(
        places[:, 1] + RESPONSE_TIME_CONSTANTS / (step * rates.min(axis=1))[utterances], edges[utterances + 1]
    )
    spans = np.stack([np.minimum(places[:, 0], ends), ends], axis=1).astype(np.int64)
    order = np.argsort(spans[:, 0], kind="stable")
    partners = np.maximum(np.searchsorted(spans[order, 0], spans[order, 1]) - np.arange(count), 1)
    starts = np.r_[0, np.cumsum(partners)]
    heights = np.where(is_accent, 0.0, 1 / step)[order]
    products, with_white = _response_products(
        places[order], spans[order], heights, poles[utterances[order]], gains, white, starts
    )

    left = np.repeat(np.arange(count), partners)
    offsets, bases = np.arange(len(left)) - starts[left], count + np.arange(len(contours))
    rows = np.r_[order[left], order, bases]
    columns = np.r_[order[left + offsets], count + utterances[order], bases]
    sums = np.add.reduceat(np.stack([white[0] ** 2, white[0] * white[1], white[1] ** 2, voiced]), edges[:-1], axis=1)
    values = np.r_[products, with_white[:, 1], sums[2]] * np.where(rows == columns, 0.5, 1.0)
    size = count + len(contours)
    gram = sparse.csr_array((np.r_[values, values], (np.r_[rows, columns], np.r_[columns, rows])), (size, size))
    pull = np.r_[with_white[np.argsort(order), 0], sums[1]]
    return NormalEquations(gram, pull, np.r_[utterances, np.arange(len(contours))], sums[0], sums[3], log_determinant)


@kernel
def _kalman_gains(
    voiced: np.ndarray, edges: np.ndarray, poles: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, float]:
    """Run the Kalman covariance recursion, and return the gains [frames, 5] and the covariance's log determinant.

    A row is the gain of each of the four states and then one over the innovation's standard deviation, or all 0 where
    unvoiced. The state covariance is held in three blocks: p of the phrase states, a of the accent states, and x
    between them.
    """
    gains, log_determinant = np.zeros((len(voiced), 5)), 0.0
    for utterance in range(len(edges) - 1):
        r, s = poles[utterance, 0], poles[utterance, 1]
        c, d = r * (1 - r), s * (1 - s)
        into_p, into_a = noise[utterance, 0] * (1 - r) ** 2, noise[utterance, 1] * (1 - s) ** 2
        p00 = p01 = p11 = a00 = a01 = a11 = x00 = x01 = x10 = x11 = 0.0
        for frame in range(edges[utterance], edges[utterance + 1]):
            p11 = c * c * p00 + 2 * c * r * p01 + r * r * p11 + into_p * (1 - r) ** 2
            p01, p00 = r * (c * p00 + r * p01) + into_p * (1 - r), r * r * p00 + into_p
            a11 = d * d * a00 + 2 * d * s * a01 + s * s * a11 + into_a * (1 - s) ** 2
            a01, a00 = s * (d * a00 + s * a01) + into_a * (1 - s), s * s * a00 + into_a
            x11 = c * (d * x00 + s * x01) + r * (d * x10 + s * x11)
            x00, x01, x10 = r * s * x00, r * (d * x00 + s * x01), s * (c * x00 + r * x10)
            if voiced[frame]:
                h0, h1, h2, h3 = p01 + x01, p11 + x11, x10 + a01, x11 + a11
                precision = 1 / (h1 + h3 + noise[utterance, 2])
                k0, k1, k2, k3 = h0 * precision, h1 * precision, h2 * precision, h3 * precision
                p00, p01, p11 = p00 - k0 * h0, p01 - k0 * h1, p11 - k1 * h1
                a00, a01, a11 = a00 - k2 * h2, a01 - k2 * h3, a11 - k3 * h3
                x00, x01, x10, x11 = x00 - k0 * h2, x01 - k0 * h3, x10 - k1 * h2, x11 - k1 * h3
                gains[frame, 0], gains[frame, 1], gains[frame, 2], gains[frame, 3] = k0, k1, k2, k3
                gains[frame, 4] = math.sqrt(precision)
                log_determinant -= math.log(precision)
    return gains, log_determinant


@kernel
def _innovations(values: np.ndarray, edges: np.ndarray, poles: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the normalised innovations [2, frames] of the contours, and of a constant 1."""
    white = np.empty((2, len(values)))
    for utterance in range(len(edges) - 1):
        r, s = poles[utterance, 0], poles[utterance, 1]
        for row in range(2):
            p0 = p1 = a0 = a1 = 0.0
            for frame in range(edges[utterance], edges[utterance + 1]):
                p0, p1, a0, a1 = r * p0, r * (1 - r) * p0 + r * p1, s * a0, s * (1 - s) * a0 + s * a1
                innovation = (1.0 if row else values[frame]) - p1 - a1
                p0, p1 = p0 + gains[frame, 0] * innovation, p1 + gains[frame, 1] * innovation
                a0, a1 = a0 + gains[frame, 2] * innovation, a1 + gains[frame, 3] * innovation
                white[row, frame] = gains[frame, 4] * innovation
    return white


@kernel
def _response_products(
    places: np.ndarray,
    spans: np.ndarray,
    heights: np.ndarray,
    poles: np.ndarray,
    gains: np.ndarray,
    white: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner products of each command's whitened response: with itself and later ones, and with `white`.

    A height of 0 marks an accent command. Responses are made last first, in a ring buffer that holds all that overlap.
    """
    ring, longest = 1, 1
    for command in range(len(spans)):
        ring = max(ring, starts[command + 1] - starts[command])
        longest = max(longest, spans[command, 1] - spans[command, 0])
    responses, products, with_white = np.empty((ring, longest)), np.empty(starts[-1]), np.empty((len(spans), 2))
    for command in range(len(spans) - 1, -1, -1):
        first, end, response = spans[command, 0], spans[command, 1], responses[command % ring]
        r, s, onset, offset = poles[command, 0], poles[command, 1], places[command, 0], places[command, 1]
        p0 = p1 = a0 = a1 = 0.0  # What the filter does not yet know of the true states.
        for frame in range(first, end):
            p0 = r * p0 + (1 - r) * heights[command] * max(1 - abs(frame - onset), 0.0)
            a0 = s * a0 + (1 - s) * max(min(offset, frame + 0.5) - max(onset, frame - 0.5), 0.0)
            p1, a1 = r * p1 + (1 - r) * p0, s * a1 + (1 - s) * a0
            innovation = p1 + a1
            p0, p1 = p0 - gains[frame, 0] * innovation, p1 - gains[frame, 1] * innovation
            a0, a1 = a0 - gains[frame, 2] * innovation, a1 - gains[frame, 3] * innovation
            response[frame - first] = gains[frame, 4] * innovation
        for row in range(2):
            with_white[command, row] = _dot(response[: end - first], white[row, first:end])
        for later in range(starts[command + 1] - starts[command]):
            other = command + later
            overlap = response[spans[other, 0] - first : min(end, spans[other, 1]) - first]
            products[starts[command] + later] = _dot(overlap, responses[other % ring])
    return products, with_white


@kernel
def _dot(shorter: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for place in range(len(shorter)):
        total += shorter[place] * other[place]
    return total
