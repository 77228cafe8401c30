"""Writing the times of words and marks, as JSON or as subtitles."""

import html
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import atomic_output
from ctxtts.synthesis.speech.pieces import MARK, SENTENCE, Event

_FRAMES = {
    ".json": (f'{{"note": "{ownership.SIGNATURE}", "events": [', "\n]}\n"),
    ".vtt": (f"WEBVTT\n\nNOTE {ownership.SIGNATURE}\n\n", ""),
    ".srt": ("", ""),
}


def claim_times_file(path: Path, overwrite: bool) -> None:
    """Raise FileError before the work if the suffix names no format, or if a file of the user's would be replaced."""
    if (suffix := path.suffix.lower()) not in _FRAMES:
        raise FileError(path, "names no format for times. End it in .json, .srt or .vtt.")
    if suffix == ".srt":
        ownership.claim_listed(path.parent, [path.name], overwrite)
    else:
        ownership.claim([path], ownership.SIGNATURE.encode(), overwrite)


@contextmanager
def times_file(path: Path, by_sentence: bool = False) -> Iterator[Callable[[Event], None]]:
    """Yield a writer of events. Subtitles get a cue for each word and mark, or `by_sentence` for each sentence."""
    suffix, count = path.suffix.lower(), 0

    def write(event: Event) -> None:
        nonlocal count
        if suffix == ".json":
            times = {"start": round(event.start, 4), "end": round(event.end, 4)}
            entry = "," * (count > 0) + "\n" + json.dumps(vars(event) | times, ensure_ascii=False)
        elif (event.kind == SENTENCE) == by_sentence:
            entry = _cue(count + 1, event, suffix == ".vtt")
        else:
            return
        file.write(entry.encode(errors="replace"))
        count += 1

    with atomic_output(path) as file:
        file.write(_FRAMES[suffix][0].encode())
        yield write
        file.write(_FRAMES[suffix][1].encode())
    if suffix == ".srt":
        ownership.record(path)


def _cue(number: int, event: Event, is_vtt: bool) -> str:
    def clock(ms: int) -> str:
        return f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}{'.' if is_vtt else ','}{ms % 1000:03}"

    start, text = round(1000 * event.start), " ".join((f"[{event.text}]" if event.kind == MARK else event.text).split())
    text = html.escape(text, quote=False) if is_vtt else text.replace("-->", "→")
    return f"{number}\n{clock(start)} --> {clock(max(round(1000 * event.end), start + 1))}\n{text}\n\n"
