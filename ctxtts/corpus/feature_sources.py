"""Opening a folder of features, ours or HTS's, and making sure that its settings are the expected ones."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.analysis.features import feature_spec
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.parameters import read_header, read_parameters
from ctxtts.formats.io.files import files_by_id
from ctxtts.formats.native.parameter_folder import MANIFEST, ParameterFolder, Parameters, checked
from ctxtts.hsmm.network import padded_width
from ctxtts.settings import AnalysisSettings, Config
from ctxtts.streams import FeatureSpec

log = logging.getLogger(__name__)
USUAL_RATE = 16_000


class FeatureSource(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def spec(self) -> FeatureSpec: ...

    @property
    def ids(self) -> list[str]: ...

    def frame_count(self, utterance: str) -> int: ...

    def read(self, utterance: str) -> Parameters: ...


@dataclass(frozen=True)
class CmpFolder:
    """HTS's observation files, which hold their own deltas."""

    path: Path
    spec: FeatureSpec
    files: dict[str, Path]

    @property
    def ids(self) -> list[str]:
        return list(self.files)

    def frame_count(self, utterance: str) -> int:
        file = self.files.get(utterance, self.path / f"{utterance}.cmp")
        count, width, period = read_header(file)
        expected = sum(stream.width for stream in self.spec.observed)
        if width != expected or abs(period - self.spec.frame_ticks) > 1:
            raise FileError(
                file,
                f"has {width} values a frame every {period / 1e4:g} ms, but {expected} every "
                f"{self.spec.frame_ticks / 1e4:g} ms are expected. State its analysis in a --config file.",
            )
        return count

    def _streams(self, utterance: str) -> list[np.ndarray]:
        file, streams = self.files[utterance], self.spec.observed
        columns = np.split(read_parameters(file).frames, np.cumsum([stream.width for stream in streams])[:-1], axis=1)
        return [checked(values, stream, file) for values, stream in zip(columns, streams, strict=True)]

    def read(self, utterance: str) -> Parameters:
        pairs = zip(self.spec.observed, self._streams(utterance), strict=True)
        return {stream.name: values[:, : stream.size] for stream, values in pairs}

    def observations(self, utterance: str) -> np.ndarray:
        return np.hstack(self._streams(utterance))


def observations_of(source: FeatureSource, utterances: Sequence[str]) -> np.ndarray:
    """float32 [frames, width or a little more]: the utterances end to end, with all streams and deltas."""
    if isinstance(source, CmpFolder):
        return np.concatenate([source.observations(utterance) for utterance in utterances])
    streams = source.spec.observed
    width = padded_width(sum(stream.width for stream in streams))
    return observations([source.read(utterance) for utterance in utterances], streams, width)


def open_features(path: Path, config: Config, expected: FeatureSpec | None = None) -> FeatureSource:
    """`expected` is a model's analysis. A folder that does not state its own takes that, or the config's."""
    folder = ParameterFolder.open(path)
    if folder:
        check_settings(path, folder.spec, config, expected)
        if folder.notes.get("kind") != "cmp":
            return folder
        expected = folder.spec
    cmp_files = files_by_id(path / "cmp" if (path / "cmp").is_dir() else path, frozenset({".cmp"}))
    if cmp_files:
        _, width, period = read_header(next(iter(cmp_files.values())))
        return CmpFolder(path, expected or assumed_spec(path, config, width, period), cmp_files)
    if (path / "mgc").is_dir():
        spec = expected or assumed_spec(path, config)
        return ParameterFolder(path, replace(spec, streams=spec.observed))
    raise FileError(path, f"holds neither {MANIFEST} nor cmp files. Make features with `ctxtts extract`.")


def assumed_spec(path: Path, config: Config, width: int = 0, period: int = 0) -> FeatureSpec:
    """The analysis of HTS files, which state at most their `width` and their `period` in ticks."""
    settings = config.analysis
    if period and "analysis.frame_shift_ms" not in config.stated:
        settings = replace(settings, frame_shift_ms=period / 1e4)
    rate = settings.sample_rate or USUAL_RATE
    spec = feature_spec(settings, rate)
    if width and settings.order is None:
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


def check_settings(path: Path, spec: FeatureSpec, config: Config, expected: FeatureSpec | None = None) -> None:
    """Refuse `spec` if it differs from a model's, or from any analysis setting that the user stated."""
    if expected and (differences := list(spec.differences(expected))):
        cause = f"was made with other settings than the model: {'; '.join(differences)}"
        raise FileError(path, f"{cause}. Extract again with the model's settings, or use the matching model.")
    if not any(key.startswith("analysis.") for key in config.stated):
        return
    own: dict[str, Any] = {
        "vocoder": spec.vocoder,
        "frame_shift_ms": 1000 * spec.frame_seconds,
        "frame_length_ms": 1000 * spec.frame_length / spec.sample_rate,
        "window": spec.window or config.analysis.window,
        "order": spec.streams[0].size - 1,
        "alpha": spec.alpha,
        "delta_windows": spec.streams[0].windows,
        "dsm_weights": spec.dsm_weights,
    }
    unstated = {
        key: value
        for key, value in own.items()
        if f"analysis.{key}" not in config.stated or getattr(config.analysis, key) is None
    }
    wanted = feature_spec(replace(config.analysis, **unstated), config.analysis.sample_rate or spec.sample_rate)
    if differences := list(spec.differences(wanted)):
        cause = f"was made with other settings than the config's: {'; '.join(differences)}"
        raise FileError(path, f"{cause}. Make it again with this config, or leave those settings out of it.")


def analysis_of(spec: FeatureSpec, given: AnalysisSettings) -> AnalysisSettings:
    """The settings that give `spec`. What a voice from elsewhere does not state is taken from `given`."""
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
        delta_windows=spectrum.windows,
        dsm_weights=spec.dsm_weights,
    )
    if differences := list(feature_spec(settings, spec.sample_rate).differences(spec)):
        advice = "Make the features with the voice's own tools, and pass --features and --labels."
        raise CtxttsError(f"recordings cannot be analysed as the voice's were: {'; '.join(differences)}. {advice}")
    return settings
