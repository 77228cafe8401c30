"""From settings to a feature specification, and from a waveform to its parameters."""

import numpy as np

from ctxtts.analysis.libraries import pyworld
from ctxtts.analysis.mel_cepstrum import mel_cepstra
from ctxtts.analysis.pitch import to_log_f0, track_f0
from ctxtts.analysis.warping import cepstral_projection, mel_alpha
from ctxtts.settings import AnalysisSettings
from ctxtts.streams import DSM_WEIGHTS, FeatureSpec, Stream


def feature_spec(settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
    """The settings with every "auto" resolved. The shift is a whole number of samples, so nothing drifts."""
    order = settings.order or (24 if sample_rate < 22_050 else 29 if sample_rate < 32_000 else 34)
    alpha = mel_alpha(sample_rate) if settings.alpha is None else settings.alpha
    windows = settings.delta_windows
    streams = (Stream("mgc", order + 1, windows), Stream("lf0", 1, windows, msd=True))
    shift = round(settings.frame_shift_ms * sample_rate / 1000)
    if settings.vocoder == "world":
        bands = Stream("bap", pyworld().get_num_aperiodicities(sample_rate), windows)
        return FeatureSpec("world", sample_rate, shift, alpha, (*streams, bands))
    length = round(settings.frame_length_ms * sample_rate / 1000)
    if settings.vocoder != "mlsa":  # The two DSM vocoders differ in their excitation alone.
        weights = (Stream(DSM_WEIGHTS, settings.dsm_weights, windows[:2], msd=True),) * (settings.dsm_weights > 0)
        return FeatureSpec("dsm", sample_rate, shift, alpha, (*streams, *weights), length, settings.window)
    return FeatureSpec(settings.vocoder, sample_rate, shift, alpha, streams, length, settings.window)


def analyse(
    samples: np.ndarray, spec: FeatureSpec, f0_range: tuple[float, float], tracker: str = "rapt"
) -> dict[str, np.ndarray]:
    """float32 [frames, size] for each stream of `spec` but the DSM weights, from samples at 16-bit scale."""
    order = spec.stream("mgc").size - 1
    f0 = track_f0(samples, spec.sample_rate, spec.frame_shift, f0_range, tracker)
    if spec.vocoder != "world":
        mgc = mel_cepstra(samples, spec.frame_shift, spec.frame_length, spec.window, order, spec.alpha)
        return {"mgc": mgc, "lf0": to_log_f0(f0)}

    world, times = pyworld(), np.arange(len(f0)) * spec.frame_seconds
    samples = np.ascontiguousarray(samples, np.float64)
    power = world.cheaptrick(samples, f0, times, spec.sample_rate, f0_floor=min(f0_range[0], 71.0))
    mgc = 0.5 * np.log(power + 1e-8) @ cepstral_projection(order, spec.alpha, power.shape[1])
    # Voicing is log F0's to decide, so D4C's own test for it is off.
    bap = world.code_aperiodicity(world.d4c(samples, f0, times, spec.sample_rate, threshold=0.0), spec.sample_rate)
    return {"mgc": mgc.astype(np.float32), "lf0": to_log_f0(f0), "bap": np.nan_to_num(bap).astype(np.float32)}
