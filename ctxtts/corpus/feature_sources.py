"""Opening a folder of features, ours or HTS's, and making sure that its settings are the expected ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Protocol

import numpy as np

from ctxtts.analysis.deltas import observations
from ctxtts.errors import FileError
from ctxtts.formats.htk.parameters import read_header, read_parameters
from ctxtts.formats.io.files import files_by_id
from ctxtts.formats.native.parameter_folder import MANIFEST, ParameterFolder, Parameters, are_usable, check_values
from ctxtts.hsmm.network import padded_width
from ctxtts.settings import Config
from ctxtts.streams import PRESENT_ABOVE, FeatureSpec
from ctxtts.vocoders.layouts import Layout, spec_for_layout
from ctxtts.vocoders.specs import assumed_spec, check_settings

_FILES_FOR_LAYOUT = 20


class FeatureSource(Protocol):
    """A folder of acoustic features, either ours or HTS's cmp files."""

    @property
    def path(self) -> Path:
        """The folder, as messages name it."""

    @property
    def spec(self) -> FeatureSpec:
        """The analysis that made the features."""

    @property
    def ids(self) -> list[str]:
        """The ids of the utterances that it holds."""

    def frame_count(self, utterance: str) -> int:
        """Return an utterance's length in frames. Raises FileError if its files are missing or malformed."""

    def read(self, utterance: str) -> Parameters:
        """Return an utterance's static features, as [frames, size] for each stream."""

    def files_of(self, utterance: str) -> list[Path]:
        """Return the files from which an utterance is read."""


@dataclass(frozen=True)
class CmpFolder:
    """A folder of HTS's cmp files, in which the deltas are stored with the static features."""

    path: Path
    spec: FeatureSpec
    files: dict[str, Path]

    @property
    def ids(self) -> list[str]:
        """The ids of the utterances that it holds."""
        return list(self.files)

    def frame_count(self, utterance: str) -> int:
        """Return an utterance's length in frames. Raises FileError if its header disagrees with the analysis."""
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

    def files_of(self, utterance: str) -> list[Path]:
        """Return the files from which an utterance is read."""
        return [self.files[utterance]]

    def _read_frames(self, utterance: str) -> np.ndarray:
        return read_parameters(self.files[utterance]).frames

    def _read_streams(self, utterance: str) -> list[np.ndarray]:
        """Return each stream's static and dynamic features [frames, width], with their values checked."""
        file, streams = self.files[utterance], self.spec.observed
        columns = np.split(self._read_frames(utterance), np.cumsum([stream.width for stream in streams])[:-1], axis=1)
        return [check_values(values, stream, file) for values, stream in zip(columns, streams, strict=True)]

    def read(self, utterance: str) -> Parameters:
        """Return an utterance's static features, as [frames, size] for each stream."""
        pairs = zip(self.spec.observed, self._read_streams(utterance), strict=True)
        return {stream.name: values[:, : stream.size] for stream, values in pairs}

    def observations(self, utterance: str) -> np.ndarray:
        """Return an utterance's observations [frames, width], with the deltas that the file holds."""
        frames = self._read_frames(utterance)
        if not are_usable(frames, self._msd_columns):
            self._read_streams(utterance)  # It names the stream and the frame.
        return frames

    @cached_property
    def _msd_columns(self) -> np.ndarray:
        return np.flatnonzero([stream.msd for stream in self.spec.observed for _ in range(stream.width)])


def observations_of(source: FeatureSource, utterances: Sequence[str]) -> np.ndarray:
    """Return the observations of the utterances end to end, with all streams and deltas, as float32 [frames, width].

    The width may be padded a little for the kernels.
    """
    if isinstance(source, CmpFolder):
        return np.concatenate([source.observations(utterance) for utterance in utterances])
    streams = source.spec.observed
    width = padded_width(sum(stream.width for stream in streams))
    return observations([source.read(utterance) for utterance in utterances], streams, width)


def _layout(files: Sequence[Path], windows: int) -> Layout:
    """Return the streams that cmp files show. Columns that are ever unvoiced are multi-space, with `windows` parts."""
    minima = [read_parameters(file).frames.min(axis=0, initial=0) for file in files]
    columns = (np.min([found for found in minima if len(found) == len(minima[0])], axis=0) < PRESENT_ABOVE).tolist()
    layout: Layout = []
    for msd, run in groupby(columns):
        width = len(list(run))
        layout += [(width // windows, True)] * windows if msd and not width % windows else [(width, msd)]
    return layout


def open_features(path: Path, config: Config, expected: FeatureSpec | None = None) -> FeatureSource:
    """Open a folder of features: one that ctxtts wrote, or HTS's cmp files or raw files in `mgc/`, `lf0/` and so on.

    `expected` is the analysis that they must have, usually a model's `spec`. A folder that records no analysis is
    taken to have that one, or else the config's. Raises CtxttsError if it has no features, or has other settings.
    """
    folder = ParameterFolder.open(path)
    if folder:
        check_settings(path, folder.spec, config, expected)
        if folder.notes.get("kind") != "cmp":
            return folder
        expected = folder.spec
    cmp_files = files_by_id(path / "cmp" if (path / "cmp").is_dir() else path, frozenset({".cmp"}))
    if cmp_files:
        period = read_header(next(iter(cmp_files.values())))[2]
        if expected is None:
            layout = _layout(list(cmp_files.values())[:_FILES_FOR_LAYOUT], len(config.analysis.delta_windows))
            expected = spec_for_layout(path, config, layout, period)
        return CmpFolder(path, expected, cmp_files)
    if (path / "mgc").is_dir():
        spec = expected or assumed_spec(path, config)
        return ParameterFolder(path, replace(spec, streams=spec.observed))
    raise FileError(path, f"holds neither {MANIFEST} nor cmp files. Make features with `ctxtts extract`.")
