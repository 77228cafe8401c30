"""The mel-generalised log spectrum approximation (MGLSA) filter and the postfilters, for GAMMA other than 0."""

import numpy as np

from ctxtts.analysis.generalised_cepstrum import AllPole, filter_taps
from ctxtts.analysis.warping import bin_weights
from ctxtts.errors import CtxttsError
from ctxtts.runtime.jit import kernel
from ctxtts.streams import CEPSTRUM, LOG_GAIN_LSP, FeatureSpec

_ENERGY_BINS = 513
_TELLING_ORDER, _ALL_RISING, _MOSTLY_RISING = 8, 0.97, 0.7
_LARGEST_LOG_GAIN = 25.0


def check_form(values: np.ndarray, spec: FeatureSpec) -> None:
    """Raise CtxttsError if the stream `mgc` [frames, order + 1] is plainly not in the form that `spec` says.

    HTS's files do not state their GAMMA, but line spectral pairs show themselves by rising from 0 to pi.
    """
    if values.shape[1] <= _TELLING_ORDER or not len(values):
        return
    rising = np.mean(np.diff(values[:, 1:], axis=1, prepend=0, append=np.pi) > 0)
    is_lsp = spec.gamma and spec.coefficients != CEPSTRUM
    if not is_lsp and rising > _ALL_RISING:
        raise CtxttsError(
            "the spectrum holds line spectral pairs, and not a cepstrum. Make it again with a --config file that sets "
            'analysis.gamma to HTS\'s GAMMA, and analysis.coefficients to "lsp" or, for LNGAIN=0, "linear-gain-lsp".'
        )
    if is_lsp and rising < _MOSTLY_RISING:
        raise CtxttsError("the spectrum does not hold line spectral pairs. Check analysis.gamma and .coefficients.")
    if spec.coefficients == LOG_GAIN_LSP and values[:, 0].max() > _LARGEST_LOG_GAIN:
        raise CtxttsError('the spectrum\'s gain is not a logarithm. Set analysis.coefficients to "linear-gain-lsp".')


def mglsa_filter(excitation: np.ndarray, values: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Run `frames * shift` samples of excitation through the filter of the stream `mgc` [frames, order + 1].

    It is GAMMA equal all-pole filters in cascade, and needs no approximation. The timing is that of `mlsa_filter`.
    """
    spectra = AllPole.of(values, spec)
    scale, taps = filter_taps(spectra.polynomial, spec.alpha)
    coefficients = np.ascontiguousarray(np.column_stack([np.exp(spectra.log_gain) / scale**spec.gamma, taps]))
    signal = np.ascontiguousarray(excitation[: len(values) * spec.frame_shift], np.float64)
    return _filter(signal, coefficients, float(spec.alpha), spec.frame_shift, spec.gamma)


@kernel
def _filter(signal: np.ndarray, coefficients: np.ndarray, alpha: float, shift: int, stages: int) -> np.ndarray:
    """Run the cascade. `coefficients` [frames, order + 1] holds the gain and then the taps."""
    size = coefficients.shape[1]
    output, b, delays, last = np.empty(len(signal)), np.empty(size), np.zeros((stages, size)), np.zeros(stages)
    for n in range(len(signal)):
        frame, fraction = n // shift, (n % shift) / shift
        following = min(frame + 1, len(coefficients) - 1)
        for m in range(size):
            b[m] = coefficients[frame, m] + fraction * (coefficients[following, m] - coefficients[frame, m])
        sample = signal[n] * b[0]
        for stage in range(stages):
            old = delays[stage, 1]
            delays[stage, 1] = new = (1 - alpha * alpha) * last[stage] + alpha * old
            sample -= b[1] * new
            for m in range(2, size):
                new, old = old + alpha * (delays[stage, m] - new), delays[stage, m]
                delays[stage, m] = new
                sample -= b[m] * new
            last[stage] = sample
        output[n] = sample
    return output


def generalised_postfilter(values: np.ndarray, spec: FeatureSpec, strength: float) -> np.ndarray:
    """Return the stream `mgc` [frames, order + 1] with sharper formants, and each frame's energy kept.

    Each inner LSP moves towards its nearer neighbour (Ling, Wu, Wang, Qin and Wang, "USTC system for Blizzard Challenge
    2006"). HTS's factor for that, as in `hts_engine -b`, is 1 - `strength`. Cepstra are sharpened through their LSPs.
    """
    if strength == 0 or values.shape[1] < 4:
        return values
    if spec.coefficients == CEPSTRUM:
        as_lsp = spec.with_coefficients(LOG_GAIN_LSP)
        sharpened = generalised_postfilter(AllPole.of(values, spec).values(as_lsp), as_lsp, strength)
        return AllPole.of(sharpened, as_lsp).values(spec)
    sharpened = values.astype(np.float64)
    lsp = sharpened[:, 1:]
    squares = np.square(np.diff(lsp, axis=1)) + 1e-30
    target = lsp[:, :-2] + (lsp[:, 2:] - lsp[:, :-2]) * squares[:, :-1] / (squares[:, :-1] + squares[:, 1:])
    lsp[:, 1:-1] += strength * (target - lsp[:, 1:-1])
    change = 0.5 * (_log_energy(values, spec) - _log_energy(sharpened, spec))
    gain = sharpened[:, 0]
    sharpened[:, 0] = gain + change if spec.coefficients == LOG_GAIN_LSP else gain * np.exp(change)
    return sharpened


def _log_energy(values: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Return the log of the energy [frames] of each frame's impulse response."""
    warped, alpha = np.linspace(0, np.pi, _ENERGY_BINS), spec.alpha
    widths = bin_weights(_ENERGY_BINS) * (1 - alpha**2) / (1 + alpha**2 + 2 * alpha * np.cos(warped))
    return np.log(np.exp(2 * AllPole.of(values, spec).log_amplitudes(spec.gamma, _ENERGY_BINS)) @ widths)
