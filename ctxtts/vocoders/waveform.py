"""Analysis and synthesis of one utterance, with the steps that all vocoders have in common."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ctxtts.analysis.pitch import track_f0
from ctxtts.settings import VocoderSettings
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.mlsa.filter import RunningFilter, postfilter
from ctxtts.vocoders.mlsa.generalised import check_form, generalised_postfilter
from ctxtts.vocoders.mlsa.vocoder import Mlsa
from ctxtts.vocoders.specs import vocoder_of

_LOWEST_F0 = 20.0
_FIRST_FRAMES, _MOST_FRAMES, _SOURCE_REACH = 32, 128, 24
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
    f0 = _hertz(parameters["lf0"], spec)
    with np.errstate(all="ignore"):
        if spec.gamma:
            sharpened = generalised_postfilter(parameters["mgc"], spec, settings.postfilter or 0.0)
            parameters = {**parameters, "mgc": sharpened}
        elif "mgc" in parameters:
            parameters = {**parameters, "mgc": postfilter(parameters["mgc"], spec.alpha, settings.postfilter or 0.0)}
        return vocoder_of(spec).synthesise(parameters, f0, spec, settings, excitation)


def can_stream(spec: FeatureSpec) -> bool:
    """Return whether the vocoder is a source and the MLSA filter, which `waveform_parts` can run part by part."""
    return type(vocoder_of(spec)).synthesise is Mlsa.synthesise and not spec.gamma


def waveform_parts(
    parameters: Mapping[str, np.ndarray],
    cepstra: Callable[[slice], np.ndarray],
    spec: FeatureSpec,
    settings: VocoderSettings,
    excitation: Excitation | None,
    lead: int = 0,
) -> Iterator[np.ndarray]:
    """Yield the samples of `waveform` in parts that are made on demand. The first is short, but for `lead` frames.

    `cepstra` gives the final mel-cepstra of a slice of the frames, in place of the stream and its postfilter.
    """
    vocoder, f0, shift = vocoder_of(spec), _hertz(parameters["lf0"], spec), spec.frame_shift
    assert isinstance(vocoder, Mlsa)
    check_form(parameters["mgc"], spec)
    run, source, start, end = RunningFilter(spec.alpha, shift), np.zeros(0), 0, min(lead + _FIRST_FRAMES, len(f0))
    while start < len(f0):
        with np.errstate(all="ignore"):
            if len(source) < len(f0) * shift:
                # The first part waits only for the source up to a later voiced frame, whose period it needs.
                voiced = np.flatnonzero(f0[end + _SOURCE_REACH :])
                known = len(f0) if start or not len(voiced) else end + _SOURCE_REACH + int(voiced[0]) + 1
                head = {name: values[:known] for name, values in parameters.items()}
                source = vocoder.source(head, f0[:known], spec, settings, excitation)
            samples = run(source[start * shift : end * shift], cepstra(slice(start, min(end + 1, len(f0)))))
        yield samples
        start, end = end, min(end + _MOST_FRAMES, len(f0))


def _hertz(log_f0: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Return F0 [frames] in Hz, within what can be synthesised, and 0 where unvoiced."""
    values = log_f0[:, 0].astype(np.float64)
    with np.errstate(all="ignore"):
        return np.where(values > PRESENT_ABOVE, np.clip(np.exp(values), _LOWEST_F0, spec.sample_rate / 4), 0.0)
