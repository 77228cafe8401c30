"""The output streams that HMGenS's settings describe, and the contents of the files that it writes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import FIRST_STATE, Labels
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.windows import read_window
from ctxtts.hts.options.call import Call
from ctxtts.streams import Stream, check_windows


def output_streams(call: Call, models: ModelSet) -> list[Stream]:
    """Return the output streams that the configuration describes, each named by its files' extension."""
    keys = "PDFSTREXT", "PDFSTRSIZE", "PDFSTRORDER", "WINFN"
    if len({len(call.config.get(key, ())) for key in keys}) > 1 or keys[0] not in call.config:
        raise CtxttsError(f"HMGenS needs the settings {', '.join(keys)}, each with a value for every output stream.")
    streams, first = [], 0
    for name, count, size, files in zip(*(call.config[key] for key in keys), strict=True):
        windows = tuple(read_window(call.config.get("WINDIR", Path()) / file) for file in files)
        try:
            check_windows(windows)
        except ValueError as error:
            raise CtxttsError(f"the windows of {name} cannot be used: {error}.") from None
        streams.append(stream := Stream(name, size, windows, any(models.msd[first : first + count])))
        widths = (stream.width // stream.parts,) * stream.parts
        if models.widths[first : first + count] != widths or count != stream.parts or "/" in name:
            cause = f"{name} is set to {count} streams, of order {size} with {len(windows)} windows"
            raise CtxttsError(f"{cause}, but the models' streams have widths {models.widths}. Correct the settings.")
        first += count
    return streams


def duration_report(labels: Labels, durations: np.ndarray, means: np.ndarray) -> str:
    """Return the text of a .dur file, from the state `durations` and their `means` [phones, states], in frames."""
    lines = []
    for name, frames, mean in zip(labels.names, durations.tolist(), means.tolist(), strict=True):
        for state, (duration, state_mean) in enumerate(zip(frames, mean, strict=True), FIRST_STATE):
            lines.append(f"{name}.state[{state}]: duration={duration} (frame), mean={state_mean:e}\n")
        lines.append(f"{name}: duration={sum(frames)} (frame), mean={sum(mean):e}\n")
    return "".join(lines)


def encode_frames(call: Call, vectors: Sequence[np.ndarray]) -> bytes:
    """Return each frame's `vectors` [frames, some] as headerless float32, or as text with a line for each vector."""
    if call.binary:
        return np.hstack(vectors).astype(f"{call.byte_order}f4").tobytes()
    frames = zip(*(values.tolist() for values in vectors), strict=True)
    return "".join("".join(f" {value:e}" for value in row) + "\n" for frame in frames for row in frame).encode()
