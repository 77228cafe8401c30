"""Opening a folder of features, ours or HTS's, and making sure that its settings are the expected ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.errors import FileError
from ctxtts.formats.htk.parameters import read_header, read_parameters
from ctxtts.formats.io.files import files_by_id
from ctxtts.formats.native.parameter_folder import MANIFEST, ParameterFolder, Parameters, check_values
from ctxtts.hsmm.network import padded_width
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import assumed_spec, check_settings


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
        return [check_values(values, stream, file) for values, stream in zip(columns, streams, strict=True)]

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
