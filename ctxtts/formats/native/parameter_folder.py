"""Folders of acoustic parameters: STREAM/ID.STREAM as headerless float32, and a manifest of the analysis."""

import json
import unicodedata
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.errors import FileError
from ctxtts.formats.io.files import files_by_id, read_bytes, read_text, write_bytes, write_text
from ctxtts.streams import MAX_FRAMES, PRESENT_ABOVE, UNVOICED, FeatureSpec, Stream

FORMAT, VERSION = "ctxtts-parameters", 1
MANIFEST = "features.json"
_LARGEST_VALUE = 1e6

Parameters = dict[str, np.ndarray]
"""The static values of an utterance: float32 [frames, size] by stream name."""


@dataclass
class ParameterFolder:
    """A folder of static parameters, with one little-endian float32 file for each stream and utterance.

    `notes` holds facts about the whole folder, and `utterances` records how each one was made.
    """

    path: Path
    spec: FeatureSpec
    notes: dict[str, Any] = field(default_factory=dict)
    utterances: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.path = Path(self.path)

    @classmethod
    def open(cls, path: Path | str) -> "ParameterFolder | None":
        """Return the folder that the manifest describes, or None without one. A bad one raises FileError."""
        file = (path := Path(path)) / MANIFEST
        if not file.exists():
            return None
        try:
            manifest = json.loads(read_text(file))
            if manifest["format"] != FORMAT:
                raise ValueError("it is of another kind")
            if manifest["version"] > VERSION:
                raise FileError(file, "was written by a newer ctxtts. Upgrade ctxtts.")
            utterances = {name: dict(entry) for name, entry in manifest["utterances"].items()}
            return cls(path, FeatureSpec.from_json(manifest["features"]), dict(manifest["notes"]), utterances)
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
            raise FileError(file, f"is damaged ({str(error)[:200]}). Make the folder again.") from None

    def save_manifest(self) -> None:
        """Write the spec, the notes and the utterances' records to the manifest, atomically."""
        head = {"format": FORMAT, "version": VERSION, "features": self.spec.to_json(), "notes": self.notes}
        utterances = dict(sorted(self.utterances.items()))
        write_text(self.path / MANIFEST, json.dumps(head | {"utterances": utterances}, indent=1) + "\n")

    @property
    def speakers(self) -> dict[str, str]:
        """The speaker of each utterance that has one, by id."""
        return {name: str(record["speaker"]) for name, record in self.utterances.items() if "speaker" in record}

    def set_speaker(self, utterance: str, speaker: str | None) -> None:
        """Set an utterance's speaker, or remove it with None. `save_manifest` stores the change."""
        self.utterances[utterance].pop("speaker", None)
        if speaker is not None:
            self.utterances[utterance]["speaker"] = speaker

    def file(self, stream: str, utterance: str) -> Path:
        """Return the path of an utterance's file for one stream, whether or not it exists."""
        file = self.path.joinpath(stream, f"{utterance}.{stream}")
        if utterance.isascii() or file.exists():
            return file
        decomposed = file.with_name(unicodedata.normalize("NFD", file.name))  # As macOS may have stored it.
        return decomposed if decomposed.exists() else file

    def files_of(self, utterance: str) -> list[Path]:
        """Return the files from which an utterance is read."""
        return [self.file(stream.name, utterance) for stream in self.spec.streams]

    def checksum(self, utterance: str, without: Collection[str] = ()) -> int:
        """Return the CRC-32 of an utterance's streams, leaving out those that are named."""
        names = [stream.name for stream in self.spec.streams if stream.name not in without]
        return zlib.crc32(b"".join(read_bytes(self.file(name, utterance)) for name in names))

    @property
    def ids(self) -> list[str]:
        """The ids of the utterances that have a file for the first stream, sorted by file name."""
        first = self.spec.streams[0].name
        return list(files_by_id(self.path / first, frozenset({f".{first}"})))

    def frame_count(self, utterance: str) -> int:
        """Return an utterance's frame count from its files' sizes. Raises FileError if they disagree."""
        counts = {}
        for stream in self.spec.streams:
            file = self.file(stream.name, utterance)
            try:
                counts[stream.name] = self._frames_in(file, file.stat().st_size, stream)
            except FileNotFoundError:
                raise FileError(file, "no such file. Make it, or take the utterance off the list.") from None
            except OSError as error:
                raise FileError(file, f"cannot be read: {error.strerror}.") from None
        return self._common_frame_count(utterance, counts)

    def read(self, utterance: str) -> Parameters:
        """Return an utterance's static parameters, as float32 [frames, size] by stream name.

        Raises FileError if a file is missing or damaged, or the streams differ in length.
        """
        parameters = {}
        for stream in self.spec.streams:
            file = self.file(stream.name, utterance)
            data = read_bytes(file)
            values = np.frombuffer(data, "<f4", self._frames_in(file, len(data), stream) * stream.size)
            parameters[stream.name] = check_values(values.reshape(-1, stream.size), stream, file)
        self._common_frame_count(utterance, {name: len(values) for name, values in parameters.items()})
        return parameters

    def write(self, utterance: str, parameters: Mapping[str, np.ndarray]) -> None:
        """Write an utterance's streams, and any side parameters that come with them."""
        streams = [stream.name for stream in self.spec.streams]
        # The first stream's file announces the utterance, so it comes last.
        for name in (*(name for name in parameters if name not in streams), *reversed(streams)):
            write_bytes(self.file(name, utterance), parameters[name].astype("<f4").tobytes())

    @staticmethod
    def _frames_in(file: Path, size: int, stream: Stream) -> int:
        frames, rest = divmod(size, 4 * stream.size)
        if size == 0:
            raise FileError(file, "is empty. Make it again.")
        if rest:
            cause = f"{size} bytes are not whole frames of {stream.size} floats"
            raise FileError(file, f"{cause}: it is cut short, or of another order. Make it again.")
        if frames > MAX_FRAMES:
            raise FileError(file, f"has {frames} frames, over the limit of {MAX_FRAMES}. Split the utterance.")
        return frames

    def _common_frame_count(self, utterance: str, counts: dict[str, int]) -> int:
        if len(set(counts.values())) > 1:
            found = ", ".join(f"{count} of {name}" for name, count in counts.items())
            cause = f"the streams differ in frames ({found}). Make the utterance again, with one set of settings."
            raise FileError(self.file(next(iter(counts)), utterance), cause)
        return next(iter(counts.values()))


def are_usable(frames: np.ndarray, msd_columns: np.ndarray) -> bool:
    """Return whether `check_values` would pass all the streams of `frames`, whose `msd_columns` may be unvoiced."""
    msd = frames[:, msd_columns]
    unvoiced = np.count_nonzero((msd >= 1.001 * UNVOICED) & (msd < PRESENT_ABOVE))
    return bool(frames.max(initial=0) < _LARGEST_VALUE) and np.count_nonzero(frames <= -_LARGEST_VALUE) == unvoiced


def check_values(values: np.ndarray, stream: Stream, file: Path) -> np.ndarray:
    """Return `values` [frames, columns] unchanged. Raises FileError for NaN or a value that no analysis gives."""
    if not stream.msd and values.min(initial=0) > -_LARGEST_VALUE and values.max(initial=0) < _LARGEST_VALUE:
        return values
    usable = np.abs(values) < _LARGEST_VALUE
    if stream.msd:
        usable |= (values >= 1.001 * UNVOICED) & (values < PRESENT_ABOVE)
    if not usable.all():
        frame = int(np.argmin(usable.all(axis=1)))
        cause = f"frame {frame} of {stream.name} holds NaN or an absurd value. It must be little-endian float32."
        raise FileError(file, cause)
    return values
