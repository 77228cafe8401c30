"""The streams of an observation vector, and the analysis settings that are stored with features and models."""

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

UNVOICED = -1.0e10
"""The value of an MSD stream, such as log F0, in an unvoiced frame."""

PRESENT_ABOVE = -1.0e9
"""A value of an MSD stream counts as voiced when it is above this."""

DURATION = "dur"
"""The name under which state durations are handled as one more stream."""

LOW_PASS = "lpf"
"""The stream of some HTS voices that mixes noise into voiced frames. It is designed, never observed."""

LOG_GAIN_LSP, LINEAR_GAIN_LSP, CEPSTRUM = COEFFICIENTS = ("lsp", "linear-gain-lsp", "cepstrum")
"""The forms of a spectrum whose GAMMA is not 0: line spectral pairs after a log or a linear gain, or a cepstrum."""

MAX_GAMMA = 20

DECIBELS = 10 * math.sqrt(2) / math.log(10)
"""The factor that turns the Euclidean distance between two mel-cepstra into mel-cepstral distortion in dB."""

CENTS = 1200 / math.log(2)
"""The factor that turns a difference in log F0 into cents."""

TICKS_PER_SECOND = 10_000_000
MAX_FRAMES = 720_000
"""The longest utterance: an hour at the usual shift."""

MAX_STATES = 64
MAX_STREAM_SIZE = 1024
MAX_WINDOWS = 8
MAX_WINDOW_LENGTH = 21

Window = tuple[float, ...]
DELTA_WINDOWS: tuple[Window, ...] = ((1.0,), (-0.5, 0.0, 0.5), (1.0, -2.0, 1.0))
_STREAM = re.compile(r"([A-Za-z][A-Za-z0-9_]*) ([0-9]{1,4})( msd)?(?: windows=([0-9]))?")


@dataclass(frozen=True)
class Stream:
    """One kind of parameter: `size` static values a frame, to which each of the delta `windows` is applied.

    A multi-space distribution (`msd`) stream has no value in unvoiced frames. Each of its windows is a part with a
    separate MSD weight, since a delta is undefined next to an unvoiced frame. Any other stream is a single part.
    """

    name: str
    size: int
    windows: tuple[Window, ...] = ((1.0,),)
    msd: bool = False

    @classmethod
    def parse(cls, text: str, windows: tuple[Window, ...]) -> "Stream":
        """Return the stream that text such as "vib 2 msd windows=1" describes, with all or the first of `windows`.

        Raises ValueError if it is malformed.
        """
        match = _STREAM.fullmatch(" ".join(text.split()))
        if not match or match[1] in (DURATION, LOW_PASS) or not 1 <= int(match[2]) <= MAX_STREAM_SIZE:
            raise ValueError('write each stream as its name and size, with msd or windows=N if needed: "lf0 1 msd"')
        if match[4] and not 1 <= int(match[4]) <= len(windows):
            raise ValueError(f"{match[1]} can have from 1 to {len(windows)} of the delta windows")
        return cls(match[1], int(match[2]), windows[: int(match[4] or len(windows))], bool(match[3]))

    @property
    def width(self) -> int:
        """The number of values in a frame, static and dynamic."""
        return self.size * len(self.windows)

    @property
    def parts(self) -> int:
        """The number of MSD weights: one for each window of an MSD stream, and otherwise one."""
        return len(self.windows) if self.msd else 1


@dataclass(frozen=True)
class FeatureSpec:
    """The analysis that made a set of features. `frame_shift` and `frame_length` are in samples.

    `alpha` is the frequency warping. A `frame_length` of 0 and an empty `window` mean not known, as for a voice made
    elsewhere. With a `gamma` of 0, the stream `mgc` is a mel-cepstrum. Otherwise that is HTS's GAMMA, the negative
    reciprocal of a mel-generalised cepstrum's gamma, and `coefficients` is one of `COEFFICIENTS`.
    """

    vocoder: str
    sample_rate: int
    frame_shift: int
    alpha: float
    streams: tuple[Stream, ...]
    frame_length: int = 0
    window: str = ""
    gamma: int = 0
    coefficients: str = ""

    @property
    def frame_ticks(self) -> float:
        """The frame shift in label time units of 100 ns."""
        return TICKS_PER_SECOND * self.frame_shift / self.sample_rate

    @property
    def frame_seconds(self) -> float:
        """The frame shift in seconds."""
        return self.frame_shift / self.sample_rate

    @property
    def observed(self) -> tuple[Stream, ...]:
        """The streams that analysis gives and training uses."""
        return tuple(stream for stream in self.streams if stream.name != LOW_PASS)

    def stream(self, name: str) -> Stream:
        """Return the stream of this name, which must exist."""
        return next(stream for stream in self.streams if stream.name == name)

    def with_coefficients(self, coefficients: str) -> "FeatureSpec":
        """Return the same analysis with its spectrum in another of the forms `COEFFICIENTS`."""
        return replace(self, coefficients=coefficients)

    def differences(self, other: "FeatureSpec", windows: bool = True) -> Iterator[str]:
        """Yield each setting that differs, as "name is ours against theirs". Unknown settings match anything.

        Delta windows are compared only if `windows` is set.
        """
        for name in (field.name for field in fields(self) if field.name != "streams"):
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours != theirs and (name in ("alpha", "gamma") or (ours and theirs)):
                yield f"{name} is {ours} against {theirs}"
        theirs_by_name = {stream.name: stream for stream in other.streams}
        names = [", ".join(stream.name for stream in spec.observed) for spec in (self, other)]
        if names[0] != names[1]:
            yield f"the streams are {names[0]} against {names[1]}"
        for stream in self.streams:
            their_stream = theirs_by_name.get(stream.name, stream)
            if stream.size != their_stream.size:
                yield f"the order of {stream.name} is {stream.size - 1} against {their_stream.size - 1}"
            if windows and stream.windows != their_stream.windows:
                yield f"the delta windows of {stream.name} are {stream.windows} against {their_stream.windows}"

    def to_json(self) -> dict[str, Any]:
        """Return the settings as JSON values, for a manifest or a model file."""
        return {key: value for key, value in asdict(self).items() if self.gamma or key not in ("gamma", "coefficients")}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "FeatureSpec":
        """Invert `to_json`. Raises ValueError, TypeError or KeyError if the data is damaged."""
        streams = tuple(
            Stream(
                str(entry["name"]),
                int(entry["size"]),
                tuple(tuple(float(tap) for tap in window) for window in entry["windows"]),
                bool(entry["msd"]),
            )
            for entry in data["streams"]
        )
        spec = cls(
            str(data["vocoder"]),
            int(data["sample_rate"]),
            int(data["frame_shift"]),
            float(data["alpha"]),
            streams,
            int(data["frame_length"]),
            str(data["window"]),
            int(data.get("gamma", 0)),
            str(data.get("coefficients", "")),
        )
        spec.check()
        return spec

    def check(self) -> None:
        """Raise ValueError unless every setting is one that the kernels can work with."""
        if not (1000 <= self.sample_rate <= 384_000 and 1 <= self.frame_shift <= self.sample_rate // 10):
            raise ValueError(f"a shift of {self.frame_shift} samples at {self.sample_rate} Hz is out of range")
        if not abs(self.alpha) < 1:
            raise ValueError(f"the warping alpha is {self.alpha}, outside -1 to 1")
        if not 0 <= self.gamma <= MAX_GAMMA or self.coefficients not in (COEFFICIENTS if self.gamma else ("",)):
            raise ValueError(f"GAMMA is {self.gamma}, outside 0 to {MAX_GAMMA}, or its coefficients are not known")
        if self.gamma and self.streams and self.streams[0].size < 3:
            raise ValueError("a spectrum whose GAMMA is not 0 needs an order of 2 or more")
        names = [stream.name for stream in self.streams]
        if not names or len({DURATION, *names}) != len(names) + 1:
            raise ValueError(f"there must be streams with distinct names other than {DURATION!r}, not {names}")
        for stream in self.streams:
            if not (stream.name.isidentifier() and 1 <= stream.size <= MAX_STREAM_SIZE):
                raise ValueError(f"stream {stream.name!r} of size {stream.size} is not possible")
            check_windows(stream.windows)


def check_windows(windows: tuple[Window, ...]) -> None:
    """Raise ValueError unless the first window gives the static values and all are centred on a frame."""
    if not 1 <= len(windows) <= MAX_WINDOWS or windows[0] != (1.0,):
        raise ValueError(f"there must be 1 to {MAX_WINDOWS} windows, the first of them [1.0]")
    for window in windows:
        if len(window) % 2 == 0 or len(window) > MAX_WINDOW_LENGTH or not all(abs(x) < 1e6 for x in window):
            raise ValueError(f"a window needs an odd number of finite taps, at most {MAX_WINDOW_LENGTH}")
