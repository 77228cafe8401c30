"""The all-pass frequency warping behind the mel-cepstrum, as matrices."""

from functools import cache

import numpy as np

# SPTK's values, which approximate the mel scale. Rates in between are interpolated.
_MEL_ALPHAS = {8000: 0.31, 16_000: 0.42, 22_050: 0.45, 32_000: 0.50, 44_100: 0.53, 48_000: 0.55}


def mel_alpha(sample_rate: int) -> float:
    """Return the all-pass constant that approximates the mel scale at this sample rate."""
    return round(float(np.interp(sample_rate, list(_MEL_ALPHAS), list(_MEL_ALPHAS.values()))), 3)


def warp(frequencies: np.ndarray, alpha: float) -> np.ndarray:
    """Return the warped frequencies of these, in radians."""
    return frequencies + 2 * np.arctan2(alpha * np.sin(frequencies), 1 - alpha * np.cos(frequencies))


def bin_weights(bins: int) -> np.ndarray:
    """Return the fraction of the unit circle that each bin, from 0 to the Nyquist frequency, stands for."""
    weights = np.full(bins, 1 / (bins - 1))
    weights[[0, -1]] /= 2
    return weights


@cache
def warped_cosines(order: int, alpha: float, bins: int) -> np.ndarray:
    """Return the matrix [order + 1, bins] that turns a mel-cepstrum into its log amplitude spectrum."""
    return np.cos(np.outer(np.arange(order + 1), warp(np.linspace(0, np.pi, bins), alpha)))


@cache
def cepstral_projection(order: int, alpha: float, bins: int) -> np.ndarray:
    """Return the matrix [bins, order + 1] that turns a log amplitude spectrum into its truncated mel-cepstrum."""
    slope = (1 - alpha**2) / (1 + alpha**2 - 2 * alpha * np.cos(np.linspace(0, np.pi, bins)))
    projection = (warped_cosines(order, alpha, bins) * slope * bin_weights(bins)).T.copy()
    projection[:, 1:] *= 2
    return projection
