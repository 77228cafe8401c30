"""From an utterance's parameters to its samples, by the vocoder that they were made for."""

from collections.abc import Callable, Mapping

import numpy as np

from ctxtts.analysis.libraries import pyworld
from ctxtts.analysis.warping import warped_cosines
from ctxtts.streams import DSM_WEIGHTS, LOW_PASS, PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.dsm.excitation import Blend, Excitation
from ctxtts.vocoders.dsm.synthesis import dsm_excitation
from ctxtts.vocoders.mlsa.filter import mlsa_filter, postfilter
from ctxtts.vocoders.mlsa.pulse_noise import pulse_noise

_LOWEST_F0 = 20.0


def _mlsa(parameters: Mapping[str, np.ndarray], f0: np.ndarray, spec: FeatureSpec, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    excitation = pulse_noise(f0, spec.sample_rate, spec.frame_shift, random, parameters.get(LOW_PASS))
    return mlsa_filter(excitation, parameters["mgc"], spec.alpha, spec.frame_shift)


def _world(parameters: Mapping[str, np.ndarray], f0: np.ndarray, spec: FeatureSpec, seed: int) -> np.ndarray:
    world, rate = pyworld(), spec.sample_rate
    # WORLD treats a pitch too low for its FFT as unvoiced, and needs a frame past the last sample.
    fft_size = world.get_cheaptrick_fft_size(rate, float(np.min(f0, where=f0 > 0, initial=71.0)))
    frames = np.minimum(np.arange(len(f0) + 1), len(f0) - 1)
    cosines = warped_cosines(parameters["mgc"].shape[1] - 1, spec.alpha, fft_size // 2 + 1)
    power = np.exp(2 * parameters["mgc"][frames] @ cosines)
    aperiodicity = world.decode_aperiodicity(np.minimum(parameters["bap"][frames], 0, dtype=np.float64), rate, fft_size)
    samples = world.synthesize(f0[frames], power, aperiodicity, rate, 1000 * spec.frame_seconds)
    return samples[: len(f0) * spec.frame_shift]


Vocoder = Callable[[Mapping[str, np.ndarray], np.ndarray, FeatureSpec, int], np.ndarray]
VOCODERS: dict[str, Vocoder] = {"mlsa": _mlsa, "world": _world, "dsm": _mlsa}


def waveform(
    parameters: Mapping[str, np.ndarray],
    spec: FeatureSpec,
    postfilter_strength: float = 0.0,
    seed: int = 0,
    excitation: Excitation | None = None,
    blend: Blend | None = None,
) -> np.ndarray:
    """`frames * shift` samples at 16-bit scale. They are not finite if the parameters are wild.

    DSM parameters with no `excitation` get pulses and noise.
    """
    log_f0 = parameters["lf0"][:, 0].astype(np.float64)
    with np.errstate(all="ignore"):
        f0 = np.where(log_f0 > PRESENT_ABOVE, np.clip(np.exp(log_f0), _LOWEST_F0, spec.sample_rate / 4), 0.0)
        sharpened = {**parameters, "mgc": postfilter(parameters["mgc"], spec.alpha, postfilter_strength)}
        if excitation:
            source = dsm_excitation(
                f0, parameters.get(DSM_WEIGHTS), blend, excitation, spec, np.random.default_rng(seed)
            )
            return mlsa_filter(source, sharpened["mgc"], spec.alpha, spec.frame_shift)
        return VOCODERS[spec.vocoder](sharpened, f0, spec, seed)
