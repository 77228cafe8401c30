"""Mel-generalised cepstra, which HTS uses when GAMMA is not 0, and the line spectral pairs (LSPs) that hold them.

Tokuda, Kobayashi, Masuko and Imai, "Mel-generalized cepstral analysis", 1994. With gamma = -1 / GAMMA, the spectrum is
K / A^GAMMA, where A = 1 + a1 z + a2 z^2 + ... is a polynomial in the warped delay z. The LSPs are those of A.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctxtts.analysis.periodogram import periodograms
from ctxtts.analysis.warping import bin_weights, warp
from ctxtts.streams import CEPSTRUM, LOG_GAIN_LSP, FeatureSpec

_MAX_STEPS, _TOLERANCE = 60, 1e-4
_LEAST_GAIN = 1e-10
_LEAST_GAP, _SPACING_SWEEPS = 0.25, 4  # As in hts_engine. The gap is a fraction of that between evenly spaced LSPs.
_STABLE_GAP = 1e-3
_CEPSTRUM_BINS = 257


class AllPole(NamedTuple):
    """Spectra K / A^GAMMA, as the log of the gain K [frames] and the polynomial A [frames, order + 1]."""

    log_gain: np.ndarray
    polynomial: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, spec: FeatureSpec) -> "AllPole":
        """Return the spectra that a stream's `values` [frames, order + 1] describe. LSPs are first made stable."""
        values = values.astype(np.float64)
        if spec.coefficients == CEPSTRUM:
            first = np.maximum(1 - values[:, :1] / spec.gamma, _LEAST_GAIN)
            polynomial = np.hstack([first, -values[:, 1:] / spec.gamma]) / first
            return cls(-spec.gamma * np.log(first[:, 0]), polynomial)
        gain = values[:, 0] if spec.coefficients == LOG_GAIN_LSP else np.log(np.maximum(values[:, 0], _LEAST_GAIN))
        return cls(gain, lsp_polynomial(stable_lsp(values[:, 1:])))

    def values(self, spec: FeatureSpec) -> np.ndarray:
        """Invert `of`."""
        if spec.coefficients == CEPSTRUM:
            values = -spec.gamma * np.exp(-self.log_gain / spec.gamma)[:, None] * self.polynomial
            values[:, 0] += spec.gamma
            return values
        gain = self.log_gain if spec.coefficients == LOG_GAIN_LSP else np.exp(self.log_gain)
        return np.column_stack([gain, line_spectral_pairs(self.polynomial)])

    def log_amplitudes(self, gamma: int, bins: int) -> np.ndarray:
        """Return the log amplitude spectra [frames, bins], at even steps of warped frequency from 0 to pi."""
        size = 2 * (bins - 1)
        thinning = -(-self.polynomial.shape[1] // size)  # An FFT shorter than the polynomial would cut it.
        response = np.abs(np.fft.rfft(self.polynomial, size * thinning)[:, ::thinning])
        return self.log_gain[:, None] - gamma * np.log(np.maximum(response, 1e-30))


def as_mel_cepstra(values: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Return the stream `mgc` [frames, order + 1] as mel-cepstra of the same order and warping, whatever its GAMMA."""
    if not spec.gamma:
        return values
    bins = max(_CEPSTRUM_BINS, 2 * values.shape[1] + 1)
    cepstra = np.fft.irfft(AllPole.of(values, spec).log_amplitudes(spec.gamma, bins))[:, : values.shape[1]]
    cepstra[:, 1:] *= 2
    return cepstra.astype(np.float32)


def stable_lsp(lsp: np.ndarray) -> np.ndarray:
    """Return LSPs [frames, order] in radians that rise from above 0 to below pi, so that their filter is stable.

    Neighbours that are too close are pushed apart as hts_engine pushes them. Any that still cross are sorted.
    """
    columns, order = np.array(lsp.T, np.float64, order="C"), lsp.shape[1]
    least = _LEAST_GAP * np.pi / (order + 1)
    for _ in range(_SPACING_SWEEPS):
        for lower, upper in pairwise(columns):
            push = np.maximum(least - (upper - lower), 0) / 2
            lower -= push
            upper += push
        columns[0], columns[-1] = np.maximum(columns[0], least), np.minimum(columns[-1], np.pi - least)
    margins = _STABLE_GAP * np.arange(1, order + 1)
    slack = np.maximum.accumulate(np.sort(columns.T, axis=1) - margins, axis=1)
    return np.clip(slack, 0, np.pi - _STABLE_GAP * (order + 1)) + margins


def lsp_polynomial(lsp: np.ndarray) -> np.ndarray:
    """Return the polynomials A [frames, order + 1] that have these LSPs [frames, order].

    A is the mean of a symmetric and an antisymmetric polynomial, whose roots alternate around the unit circle. They are
    multiplied out as values on that circle, since products of their coefficients lose precision at high orders.
    """
    order = lsp.shape[1]
    size = 2 * (order // 2 + 2)
    angles = 2 * np.pi * np.arange(size // 2 + 1) / size
    delay, halves = np.exp(-1j * angles), []
    for first, ends in enumerate((1, 1 - delay**2) if order % 2 else (1 + delay, 1 - delay)):
        roots = 2 * np.cos(lsp[:, first::2])
        product = np.ones((len(lsp), len(angles)))
        for root in roots.T:
            product *= 2 * np.cos(angles) - root[:, None]
        halves.append(product * ends * delay ** roots.shape[1])
    return np.fft.irfft((halves[0] + halves[1]) / 2, size)[:, : order + 1]


def line_spectral_pairs(polynomial: np.ndarray) -> np.ndarray:
    """Return the LSPs [frames, order] in radians of minimum-phase polynomials [frames, order + 1]."""
    order, padded, angles = polynomial.shape[1] - 1, np.pad(polynomial, ((0, 0), (0, 1))), []
    for sign in (1, -1):
        half = padded + sign * padded[:, ::-1]
        companion = np.tile(np.eye(order + 1, k=-1), (len(half), 1, 1))
        companion[:, 0] = -half[:, 1:]
        angles.append(np.abs(np.angle(np.linalg.eigvals(companion))))
    # One root lies at 0 and one at pi, and the others come in conjugate pairs.
    return np.sort(np.hstack(angles), axis=1)[:, 1:-1:2]


@cache
def _delays(order: int, alpha: float, bins: int) -> np.ndarray:
    """Return the powers [2 * order + 1, bins] of the warped delay."""
    return np.exp(-1j * np.outer(np.arange(2 * order + 1), warp(np.linspace(0, np.pi, bins), alpha)))


def generalised_spectra(samples: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Return the stream `mgc` of samples at 16-bit scale, as float32 [frames, order + 1], for a GAMMA other than 0."""
    order = spec.stream("mgc").size - 1
    batches = periodograms(samples, spec.frame_shift, spec.frame_length, spec.window, order)
    return np.concatenate([_fit(power, order, spec.alpha, spec.gamma).values(spec) for power in batches], dtype="f4")


def _fit(power: np.ndarray, order: int, alpha: float, gamma: int) -> AllPole:
    """Return the spectra that fit positive periodograms [frames, bins], as SPTK's `mgcep -c GAMMA` finds them.

    Write A as a multiple of 1 + sum of b(m) (z + alpha) z^(m - 1), which has no gain of its own. The power left after
    inverse filtering is convex in b, and Newton's method finds its minimum, starting from the solution for GAMMA = 1.
    """
    delays = _delays(order, alpha, power.shape[1])
    shifted, weighted = delays[1] + alpha, power * bin_weights(power.shape[1])
    basis, index = shifted * delays[:order], np.arange(order)
    toeplitz, hankel = (np.abs(shifted) ** 2 * delays[:order]).real.T, (shifted**2 * delays[: 2 * order - 1]).T

    def step(b: np.ndarray, spectra: np.ndarray, stages: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the residual power at `b`, and Newton's step from there."""
        inverse = (1 + b @ basis).conj()
        square = inverse.real**2 + inverse.imag**2
        residual = spectra * square ** (stages - 1)
        hessian = stages * (residual @ toeplitz)[:, np.abs(index[:, None] - index)]
        hessian += (stages - 1) * ((residual / square * inverse**2) @ hankel).real[:, index[:, None] + index]
        hessian[:, index, index] *= 1 + 1e-14
        gradient = ((residual * inverse) @ basis.T).real
        return (residual * square).sum(axis=1), -np.linalg.solve(hessian, gradient[..., None])[..., 0]

    def polynomial_of(b: np.ndarray) -> np.ndarray:
        return np.pad(b, ((0, 0), (1, 0)), constant_values=1) + alpha * np.pad(b, ((0, 0), (0, 1)))

    start = polynomial_of(step(np.zeros((len(power), order)), weighted, 1)[1])
    b = filter_taps(_root(start, gamma), alpha)[1]
    left, active = np.full(len(power), np.inf), np.arange(len(power))
    for _ in range(_MAX_STEPS):
        now, change = step(b[active], weighted[active], gamma)
        moving = np.abs(left[active] / now - 1) > _TOLERANCE
        left[active] = now
        b[active] += change
        if not len(active := active[moving]):
            break
    polynomial = polynomial_of(b)
    return AllPole(0.5 * np.log(left) - gamma * np.log(polynomial[:, 0]), polynomial / polynomial[:, :1])


def _root(polynomial: np.ndarray, degree: int) -> np.ndarray:
    """Return the first terms of the power series of each polynomial's root of this degree, scaled to begin with 1."""
    monic, root = polynomial / polynomial[:, :1], np.ones_like(polynomial)
    for n in range(1, polynomial.shape[1]):
        k = np.arange(1, n + 1)
        root[:, n] = (monic[:, k] * root[:, n - k]) @ (k / degree - (n - k)) / n
    return root


def filter_taps(polynomial: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Return g [frames] and b [frames, order] such that A = g (1 + sum of b(m) (z + alpha) z^(m - 1))."""
    taps = polynomial.copy()
    for m in range(taps.shape[1] - 2, -1, -1):
        taps[:, m] -= alpha * taps[:, m + 1]
    return taps[:, 0], taps[:, 1:] / taps[:, :1]
