"""Reading of SRT and WebVTT subtitles, which differ so little that one lenient parser reads both."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.spoken_text import join_lines, spoken_lines
from ctxtts.formats.corpus.textgrid import Interval

_TIME = r"(?:(\d{1,3}): ?)?(\d{1,3}): ?(\d{1,2})(?:[.,:](\d{1,9}))?"
_TIMING = re.compile(rf"{_TIME}\s*(?:[-–—]{{1,3}} ?>|→|--&gt;)\s*{_TIME}(?:\s.*)?")
_DAMAGED_TIMING = re.compile(r"-?\d+:\d.{0,20}->|.{0,20}-->\s*\d+:\d|\d+:\d+:\d+[.,]\d+\W+\d+:\d")
_OTHER_BLOCK = re.compile(r"(?:NOTE|WEBVTT)(?:\s|$)|(?:STYLE|REGION)$")
_TURN = re.compile(r"^(?:>>+|[-–—](?![-\d]))\s*")
_SPEAKER = re.compile(r"([^\W\d_][\w.'#-]{0,20}(?: [\w.'#-]{1,20}){0,2}) ?[:：](?:\s+|$|(?<=：))")
_NUMBERED_SPEAKER = re.compile(r"speaker[ _]?\w{1,3}", re.IGNORECASE)
_ADVICE = "Write the times as 00:01:02,500 --> 00:01:04,000."
_TOUCHING_SECONDS = 0.25
_MOST_ROLLED_LINES = 4


class _Caption(NamedTuple):
    """A caption's times in seconds, its spoken lines and its text as it was written."""

    start: float
    end: float
    lines: list[str]
    written: str


def parse_subtitles(text: str, path: Path) -> list[Interval]:
    """Return the spoken text of each caption in time order, with the lines of rolling captions given once.

    Raises FileError if there are no times, or if a line of times is damaged.
    """
    distinct = sorted(dict.fromkeys(_blocks(text, path)), key=lambda block: block[0])
    if not distinct:
        raise FileError(path, f"holds no subtitle times. {_ADVICE} Or name a plain text .txt.")
    captions = [
        _Caption(start, end, [_TURN.sub("", line) for line in spoken_lines(written)], written)
        for start, end, written in distinct
    ]
    return _unroll(_without_speakers(captions))


def _blocks(text: str, path: Path) -> Iterator[Interval]:
    """Yield the times and the written text of each caption. Only a line of times begins one."""
    lines = [line.strip() for line in text.split("\n")]
    is_vtt = text.lstrip().startswith("WEBVTT") or path.suffix.lower() == ".vtt"
    timings = {}
    for index, line in enumerate(lines):
        if match := _TIMING.fullmatch(line):
            timings[index] = _seconds(*match.groups()[:4]), _seconds(*match.groups()[4:])
            if timings[index][1] < timings[index][0]:
                raise FileError(path, f"{excerpt(line)} ends before it starts. Mend the times.", index + 1)
        elif _DAMAGED_TIMING.match(line):
            raise FileError(path, f"{excerpt(line)} is not a pair of times. {_ADVICE}", index + 1)
    is_numbered = bool(timings) and "".join(lines[: min(timings)]).strip()[-1:].isdigit() and not is_vtt
    for first, following in pairwise([*timings, len(lines)]):
        body = lines[first + 1 : following]
        if following < len(lines):
            body = _without_identifier(body, is_vtt, is_numbered)
        paragraphs = re.split(r"\n\n+", "\n".join(body))
        kept = (paragraph for paragraph in paragraphs if not (is_vtt and _OTHER_BLOCK.match(paragraph.split("\n")[0])))
        yield *timings[first], "\n".join(kept).strip()


def _without_identifier(body: list[str], is_vtt: bool, is_numbered: bool) -> list[str]:
    """Return the lines between two lines of times, less the number or name of the second caption."""
    last = max((index for index, line in enumerate(body) if line), default=None)
    if last is None:
        return body
    is_adjacent, follows_blank = last == len(body) - 1, last > 0 and not body[last - 1]
    is_number = body[last].isdigit() and (is_numbered or (is_adjacent and last > 0))
    return body[:last] if is_number or (is_vtt and is_adjacent and follows_blank) else body


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return float(f"{3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)}.{fraction or 0}")


def _without_speakers(captions: Sequence[_Caption]) -> list[_Caption]:
    """Remove the speakers' names that stand before a colon at the start of a line.

    A name is "Speaker 1", is in capitals before text that is not, or is any title in a file where most captions
    begin with one that recurs, as those of a video call do.
    """
    openings = Counter(match[1] for caption in captions for match in map(_SPEAKER.match, caption.lines[:1]) if match)
    names_are_usual = 2 * sum(count for count in openings.values() if count > 1) > len(captions)

    def spoken(line: str, is_first: bool) -> str:
        if not (match := _SPEAKER.match(line)):
            return line
        name, rest = match[1], line[match.end() :]
        in_capitals = name.isupper() and len(name) > 1 and not name.startswith(("CHAPTER", "PART", "BOOK"))
        is_name = _NUMBERED_SPEAKER.fullmatch(name) or (in_capitals and (not rest.isupper() or openings[name] > 1))
        return rest if is_name or (is_first and names_are_usual and (openings[name] > 1 or name.istitle())) else line

    return [
        caption._replace(lines=[rest for index, line in enumerate(caption.lines) if (rest := spoken(line, not index))])
        for caption in captions
    ]


def _new_lines(previous: _Caption, caption: _Caption) -> list[str]:
    """Return a caption's lines, less those that it carries over from the one before, whose last may have grown."""
    if caption.start - previous.end < _TOUCHING_SECONDS:
        for count in range(min(len(previous.lines), len(caption.lines), _MOST_ROLLED_LINES), 0, -1):
            old, new = previous.lines[-count:], caption.lines[:count]
            if old[:-1] == new[:-1] and f"{new[-1]} ".startswith(f"{old[-1]} "):
                return list(filter(None, [new[-1][len(old[-1]) :].strip(), *caption.lines[count:]]))
    return caption.lines


def _unroll(captions: Sequence[_Caption]) -> list[Interval]:
    """Return the captions that have words. If they roll, as automatic ones do, each keeps only its new words.

    Whether they roll is judged from the whole file, so that a line that is really said twice stays.
    """
    fresh = [captions[0].lines, *(_new_lines(*pair) for pair in pairwise(captions))]
    carried = sum(
        lines != caption.lines and caption.written != previous.written
        for (previous, caption), lines in zip(pairwise(captions), fresh[1:], strict=True)
    )
    is_rolling = 3 * carried > len(captions) - 1
    intervals: list[Interval] = []
    for caption, lines in zip(captions, fresh, strict=True):
        if words := join_lines(lines if is_rolling else caption.lines):
            intervals.append((caption.start, caption.end, words))
        elif caption.lines and intervals:
            start, end, words = intervals[-1]
            intervals[-1] = start, max(end, caption.end), words
    return intervals
