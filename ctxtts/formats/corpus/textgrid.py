"""Reading and writing of Praat TextGrids."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ctxtts.context.questions import phone_of
from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.spellings import SpeltWord
from ctxtts.formats.corpus.word_tier import word_spans
from ctxtts.formats.htk.labels import FIRST_STATE, Labels
from ctxtts.streams import TICKS_PER_SECOND

Interval = tuple[float, float, str]
Item = tuple[int, list[float], str]
"""A tier's entry: its line number, its times in seconds (one for a point, two for an interval) and its text."""

_TOKEN = re.compile(
    r'"(?P<text>(?:[^"]++|"")*+)"|!.*|(?P<number>-?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)(?!\S)|[^\s"=]++'
)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def textgrid_text(tiers: Mapping[str, Sequence[Interval]], points: Mapping[str, Sequence[tuple[float, str]]]) -> str:
    """Return a TextGrid in Praat's long text form, with the point tiers before the interval tiers.

    Intervals are (start, end, text) and points are (time, text), in seconds and in order. Gaps get blank intervals.
    """
    first = min(0, *(tier[0][0] for tier in tiers.values() if tier))
    last = max(tier[-1][1] for tier in tiers.values() if tier)
    span = [f"xmin = {first!r}", f"xmax = {last!r}"]
    items = {
        name: [[f"number = {time!r}", f"mark = {_quote(text)}"] for time, text in tier_points]
        for name, tier_points in points.items()
    }
    for name, intervals in tiers.items():
        filled = _fill_gaps(intervals, first, last)
        items[name] = [
            [f"xmin = {start!r}", f"xmax = {end!r}", f"text = {_quote(text)}"] for start, end, text in filled
        ]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(items)}", "item []:"]
    for number, (name, entries) in enumerate(items.items(), 1):
        kind, plural = ("TextTier", "points") if name in points else ("IntervalTier", "intervals")
        head = f'class = "{kind}"', f"name = {_quote(name)}", *span, f"{plural}: size = {len(entries)}"
        lines += [f"    item [{number}]:", *(f"        {line}" for line in head)]
        for place, entry in enumerate(entries, 1):
            lines += [f"        {plural} [{place}]:", *(f"            {line}" for line in entry)]
    return "\n".join(lines) + "\n"


def to_short_form(text: str) -> str:
    """Convert a TextGrid from `textgrid_text` to Praat's short text form.

    praatio drops the sign of a negative time in the long form, but not in the short one.
    """
    lines = text.splitlines()
    values = (line.partition(" = ")[2] or "<exists>" * line.startswith("tiers?") for line in lines[3:])
    return "\n".join([*lines[:3], *filter(None, values)]) + "\n"


def _fill_gaps(intervals: Sequence[Interval], now: float, last: float) -> Iterator[Interval]:
    """Yield the intervals, with a blank one in each gap between the times `now` and `last`."""
    for start, end, text in intervals:
        if start > now:
            yield now, start, ""
        yield start, (now := end), text
    if now < last:
        yield now, last, ""


def is_textgrid(text: str) -> bool:
    """Return whether the text begins with the header of a Praat text file."""
    return "ooTextFile" in text[:200]


def parse_textgrid(text: str, path: Path) -> list[tuple[str, list[Item]]]:
    """Return each tier's name and items, from Praat's long or short text form.

    Both forms hold the same sequence of numbers and quoted texts, and only those are read.
    Raises FileError if that sequence does not match the sizes that it states.
    """
    tokens, line, offset = _TOKEN.finditer(text), 1, 0

    def take(group: str) -> str:
        nonlocal line, offset
        found = next((token for token in tokens if token.lastgroup), None)
        if found:
            line, offset = line + text.count("\n", offset, found.start()), found.start()
        if not found or found.lastgroup != group:
            cause = f"expected a {group}, but found {excerpt(found[0])}" if found else "ends too soon"
            raise FileError(path, f"{cause}. Save it again from Praat, as a text file.", line)
        return found[group].replace('""', '"')

    def count() -> range:
        return range(int(min(max(float(take("number")), 0), len(text))))

    tiers = []
    for group in ("text", "text", "number", "number"):
        take(group)
    for _ in count():
        width, name, _, _ = 1 + (take("text") == "IntervalTier"), take("text"), take("number"), take("number")
        items = []
        for _ in count():
            times, label = [float(take("number")) for _ in range(width)], take("text")
            items.append((line, times, label))
        tiers.append((name, items))
    if any(token.lastgroup for token in tokens):
        raise FileError(
            path, "goes on after its last tier, so a size is too small. Mend it, or edit the file in Praat.", line
        )
    return tiers


def alignment_tiers(labels: Labels, spelt: Sequence[SpeltWord] = ()) -> dict[str, list[Interval]]:
    """Return timed labels as tiers in seconds: of words if the labels mark them, of phones, and of any states.

    `spelt` gives the words' spellings. A word that it lacks is named by its phones.
    """
    times = (labels.frames(1.0) / TICKS_PER_SECOND).tolist()
    phones = [phone_of(name) for name in labels.names]
    words = [(times[first][0][0], times[last][-1][1], name) for first, last, name in word_spans(labels.names, spelt)]
    tiers = {"words": words} if words else {}
    tiers["phones"] = [(units[0][0], units[-1][1], phone) for phone, units in zip(phones, times, strict=True)]
    if len(times[0]) > 1:
        tiers["states"] = [
            (start, end, f"{phone}[{state}]")
            for phone, units in zip(phones, times, strict=True)
            for state, (start, end) in enumerate(units, FIRST_STATE)
        ]
    return tiers
