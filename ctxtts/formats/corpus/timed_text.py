"""Reading of transcripts that have times: SRT, WebVTT, Praat TextGrid and ELAN."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError
from ctxtts.formats.corpus.elan import parse_elan
from ctxtts.formats.corpus.subtitles import parse_subtitles
from ctxtts.formats.corpus.textgrid import Interval, is_textgrid, parse_textgrid
from ctxtts.formats.corpus.tiers import Tier, transcription
from ctxtts.formats.io.files import nfc, read_bytes
from ctxtts.formats.io.prose import decode_prose
from ctxtts.settings import TextSettings

TIMED_SUFFIXES = frozenset({".srt", ".vtt", ".textgrid", ".eaf"})
MAX_TIMED_BYTES = 64 << 20

_LONGEST_SECONDS = 1e7
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}encoding=["'](?!(?i:utf))([\w-]+)""")


class Cue(NamedTuple):
    """A stretch of speech: its start and end in seconds, and its words on one line."""

    start: float
    end: float
    text: str


def read_cues(path: Path, settings: TextSettings) -> list[Cue]:
    """Return what is spoken in a subtitle or annotation file, in time order and without markup or notes.

    The format is told from the content. A cue is never blank, but need not be a sentence, and cues may overlap.
    Raises FileError if the file is malformed, is over `MAX_TIMED_BYTES` or holds no speech.
    """
    data = read_bytes(path, MAX_TIMED_BYTES)
    if data.startswith(b"ooBinaryFile"):
        raise FileError(path, "is in Praat's binary form. Open it in Praat, and choose Save as text file.")
    if not settings.encoding and (declared := _DECLARED_ENCODING.match(data)):
        settings = replace(settings, encoding=declared[1].decode())
    text, suffix = decode_prose({path: data}, settings)[0], path.suffix.lower()
    if is_textgrid(text):
        intervals = transcription(_textgrid_tiers(text, path), path, settings.language)
    elif "<ANNOTATION_DOCUMENT" in text or suffix == ".eaf":
        intervals = transcription(parse_elan(text, path), path, settings.language)
    elif suffix == ".textgrid":
        raise FileError(path, 'does not begin with File type = "ooTextFile". Save it from Praat, as a text file.', 1)
    else:
        intervals = parse_subtitles(text, path)
    if not intervals:
        raise FileError(path, "holds no spoken text. Add the words, or give another transcript.")
    return sorted((Cue(start, end, nfc(words)) for start, end, words in intervals), key=lambda cue: cue.start)


def _textgrid_tiers(text: str, path: Path) -> list[Tier]:
    """Return a TextGrid's tiers, of which point tiers are empty. Raises FileError for impossible times."""
    tiers = []
    for name, items in parse_textgrid(text, path):
        intervals: list[Interval] = []
        for line, times, label in items:
            if not -_LONGEST_SECONDS < times[0] <= times[-1] < _LONGEST_SECONDS:
                raise FileError(path, f"no interval can run from {times[0]:g} s to {times[-1]:g} s. Mend it.", line)
            if len(times) == 2:
                intervals.append((max(times[0], 0.0), max(times[1], 0.0), label))
        tiers.append(Tier(name, intervals))
    return tiers
