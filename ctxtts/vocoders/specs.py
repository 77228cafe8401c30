"""Conversion between analysis settings and the `FeatureSpec` that they give, for any vocoder."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctxtts.analysis.pitch import check_tracker
from ctxtts.errors import CtxttsError, FileError, excerpt, suggestion
from ctxtts.registry import LEARNT_FOR, VOCODERS
from ctxtts.settings import AnalysisSettings, Config
from ctxtts.streams import FeatureSpec, Stream
from ctxtts.vocoders.base import ExcitationLearner, Vocoder

log = logging.getLogger(__name__)

USUAL_RATE = 16_000
_TAKING_GAMMA = ("mlsa", "mixed")


def vocoder_of(spec: FeatureSpec) -> Vocoder:
    """Return the vocoder that parameters of this analysis were made for. Raises CtxttsError if it is not installed."""
    if not spec.vocoder:
        streams = ", ".join(f"{stream.name} of {stream.size}" for stream in spec.streams)
        raise CtxttsError(f"no vocoder here takes the streams {streams}. Use that of the recipe which made them.")
    if spec.vocoder not in VOCODERS:
        cause = f"these parameters are for the vocoder {excerpt(spec.vocoder)}, which is not installed"
        raise CtxttsError(f"{cause}. Install its package. {suggestion(spec.vocoder, VOCODERS.names())}")
    return VOCODERS.find(spec.vocoder)


def check_can_analyse(settings: AnalysisSettings) -> None:
    """Raise CtxttsError if the settings' vocoder or pitch tracker needs a package that is not installed."""
    _check_installed(VOCODERS.find(settings.vocoder))
    check_tracker(settings.pitch_tracker)


def check_can_play(spec: FeatureSpec) -> None:
    """Raise CtxttsError if the vocoder of these parameters needs a package that is not installed."""
    if spec.vocoder and spec.vocoder in VOCODERS:
        _check_installed(vocoder_of(spec))


def _check_installed(vocoder: Vocoder) -> None:
    if check := getattr(vocoder, "check_installed", None):  # A plug-in need not inherit from `Vocoder`.
        check()


def learner_of(spec: FeatureSpec) -> ExcitationLearner | None:
    """Return the vocoder's excitation learner, or None if it has none. HTS's own files name no vocoder."""
    return vocoder_of(spec).learner if spec.vocoder else None


def learns_in_context(settings: AnalysisSettings) -> bool:
    """Return whether the settings' vocoder learns an excitation for each context, and so needs a model and labels."""
    learner = VOCODERS.find(settings.vocoder).learner
    return bool(learner and learner.learns_in_context)


def excitation_streams(spec: FeatureSpec) -> list[str]:
    """Return the names of the streams whose values only mean something under a learnt excitation."""
    learner = learner_of(spec)
    return [stream.name for stream in spec.streams if learner and stream.name in learner.streams]


def feature_spec(settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
    """Return the analysis that the settings' vocoder makes at this rate.

    Raises CtxttsError if the vocoder cannot take the settings' gamma.
    """
    if settings.gamma and settings.vocoder not in _TAKING_GAMMA:
        cause = f"the vocoder {settings.vocoder} needs mel-cepstra, but analysis.gamma is {settings.gamma}"
        raise CtxttsError(f"{cause}. Set it to 0, or use the vocoder {' or '.join(_TAKING_GAMMA)}.")
    if not settings.gamma and settings.coefficients != AnalysisSettings.coefficients:
        cause = f"analysis.coefficients is {excerpt(settings.coefficients)}, which needs an analysis.gamma other than 0"
        raise CtxttsError(f"{cause}. Set that to HTS's GAMMA, or leave both out.")
    spec = VOCODERS.find(settings.vocoder).feature_spec(settings, sample_rate)
    if not settings.streams:
        return spec
    streams = tuple(Stream.parse(text, settings.delta_windows) for text in settings.streams)
    if settings.order not in (None, streams[0].size - 1):
        raise CtxttsError(f"analysis.order is {settings.order}, but analysis.streams begins {settings.streams[0]!r}.")
    # The vocoder can play them if they include its own, whatever the order of the spectrum and the windows.
    needed, given = ({(s.name, s.name == "mgc" or s.size, s.msd) for s in side} for side in (spec.observed, streams))
    return replace(spec, streams=streams, vocoder=spec.vocoder if needed <= given else "")


def assumed_spec(path: Path, config: Config, width: int = 0, period: int = 0) -> FeatureSpec:
    """Return the analysis to assume for HTS files, which state at most their `width` and frame `period` in ticks.

    The rest comes from the config, with a warning if that has no sample rate. Raises FileError if the result is
    invalid.
    """
    settings = config.analysis
    if period and "analysis.frame_shift_ms" not in config.stated:
        settings = replace(settings, frame_shift_ms=period / 1e4)
    rate = settings.sample_rate or USUAL_RATE
    spec = feature_spec(settings, rate)
    if width and settings.order is None and not settings.streams:
        order = width // len(settings.delta_windows) - sum(stream.size for stream in spec.streams[1:]) - 1
        spec = feature_spec(replace(settings, order=max(order, 1)), rate)
    try:
        spec.check()
    except ValueError as error:
        raise FileError(path, f"{error}. State the analysis in a --config file.") from None
    if settings.sample_rate is None:
        message = "%s does not state its analysis; taking %d Hz, alpha %g, order %d. If not so, give a --config file."
        log.warning(message, path, rate, spec.alpha, spec.streams[0].size - 1)
    return replace(spec, frame_length=0, window="")


def _as_analysed(spec: FeatureSpec, vocoder: str) -> FeatureSpec:
    """Return `spec` under the name of `vocoder`, if it differs from that only in having learnt an excitation."""
    return replace(spec, vocoder=vocoder) if LEARNT_FOR.get(vocoder) == spec.vocoder else spec


def plain_spec(spec: FeatureSpec) -> FeatureSpec:
    """Return the analysis of a voice whose learnt excitation is lost, and that has no stream which needs it."""
    plain = next((name for name, learning in LEARNT_FOR.items() if learning == spec.vocoder), None)
    return replace(spec, vocoder=plain) if plain and not excitation_streams(spec) else spec


def check_settings(path: Path, spec: FeatureSpec, config: Config, expected: FeatureSpec | None = None) -> None:
    """Raise FileError if `spec` differs from `expected`, a model's, or from a setting that the user stated."""
    if expected and (differences := list(plain_spec(spec).differences(plain_spec(expected)))):
        cause = f"was made with other settings than the model: {'; '.join(differences)}"
        raise FileError(path, f"{cause}. Extract again with the model's settings, or use the matching model.")
    if not any(key.startswith("analysis.") for key in config.stated):
        return
    from_spec: dict[str, Any] = {
        "vocoder": spec.vocoder,
        "frame_shift_ms": 1000 * spec.frame_seconds,
        "frame_length_ms": 1000 * spec.frame_length / spec.sample_rate,
        "window": spec.window or config.analysis.window,
        "order": spec.streams[0].size - 1,
        "alpha": spec.alpha,
        "gamma": spec.gamma,
        "coefficients": spec.coefficients or AnalysisSettings.coefficients,
        "delta_windows": spec.streams[0].windows,
        **(vocoder_of(spec).settings_of(spec) if spec.vocoder else {}),
    }
    if not spec.vocoder:
        del from_spec["vocoder"]
    unstated = {
        key: value
        for key, value in from_spec.items()
        if f"analysis.{key}" not in config.stated or getattr(config.analysis, key) is None
    }
    wanted = feature_spec(replace(config.analysis, **unstated), config.analysis.sample_rate or spec.sample_rate)
    if not config.analysis.streams and "analysis.vocoder" not in config.stated and len(spec.streams) > 1:
        wanted = replace(wanted, streams=(wanted.streams[0], *spec.streams[1:]))
    if differences := list(_as_analysed(spec, wanted.vocoder).differences(wanted)):
        cause = f"was made with other settings than the config's: {'; '.join(differences)}"
        raise FileError(path, f"{cause}. Make it again with this config, or leave those settings out of it.")


def analysis_of(spec: FeatureSpec, given: AnalysisSettings) -> AnalysisSettings:
    """Return the analysis settings that give `spec`. What an imported voice does not state is taken from `given`.

    Raises CtxttsError if no settings give it.
    """
    milliseconds, spectrum = 1000 / spec.sample_rate, spec.observed[0]
    settings = replace(
        given,
        vocoder=spec.vocoder,
        sample_rate=spec.sample_rate,
        frame_shift_ms=spec.frame_shift * milliseconds,
        frame_length_ms=spec.frame_length * milliseconds or given.frame_length_ms,
        window=spec.window or given.window,
        order=spectrum.size - 1,
        alpha=spec.alpha,
        gamma=spec.gamma,
        coefficients=spec.coefficients or AnalysisSettings.coefficients,
        delta_windows=spectrum.windows,
        **vocoder_of(spec).settings_of(spec),
    )
    if differences := list(feature_spec(settings, spec.sample_rate).differences(spec)):
        advice = "Make the features with the voice's own tools, and pass --features and --labels."
        raise CtxttsError(f"recordings cannot be analysed as the voice's were: {'; '.join(differences)}. {advice}")
    return settings
