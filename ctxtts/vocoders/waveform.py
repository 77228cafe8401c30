"""Analysis and synthesis of one utterance, with the steps that all vocoders have in common."""

from collections.abc import Mapping

import numpy as np

from ctxtts.analysis.pitch import track_f0
from ctxtts.settings import VocoderSettings
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.mlsa.filter import postfilter
from ctxtts.vocoders.mlsa.generalised import check_form, generalised_postfilter
from ctxtts.vocoders.specs import vocoder_of

_LOWEST_F0 = 20.0
_DEFAULTS = VocoderSettings()


def analyse(
    samples: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float], tracker: str = "rapt", centre: bool = False
) -> dict[str, np.ndarray]:
    """Track F0 in samples at 16-bit scale, and return float32 [frames, size] for each stream of `spec`."""
    f0 = track_f0(samples, spec.sample_rate, spec.frame_shift, f0_range, tracker, centre)
    return vocoder_of(spec).analyse(samples, f0, spec, f0_range)


def waveform(
    parameters: Mapping[str, np.ndarray],
    spec: FeatureSpec,
    settings: VocoderSettings = _DEFAULTS,
    excitation: Excitation | None = None,
) -> np.ndarray:
    """Apply the postfilter, and return `frames * frame_shift` samples at 16-bit scale.

    The samples are not finite if the parameters make the filter unstable.
    """
    if "mgc" in parameters:
        check_form(parameters["mgc"], spec)
    log_f0 = parameters["lf0"][:, 0].astype(np.float64)
    with np.errstate(all="ignore"):
        f0 = np.where(log_f0 > PRESENT_ABOVE, np.clip(np.exp(log_f0), _LOWEST_F0, spec.sample_rate / 4), 0.0)
        if spec.gamma:
            sharpened = generalised_postfilter(parameters["mgc"], spec, settings.postfilter or 0.0)
            parameters = {**parameters, "mgc": sharpened}
        elif "mgc" in parameters:
            parameters = {**parameters, "mgc": postfilter(parameters["mgc"], spec.alpha, settings.postfilter or 0.0)}
        return vocoder_of(spec).synthesise(parameters, f0, spec, settings, excitation)
