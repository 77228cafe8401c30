"""Praat TextGrids with interval tiers."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ctxtts.context.questions import phone_of
from ctxtts.formats.files import write_text
from ctxtts.formats.labels import FIRST_STATE, Labels
from ctxtts.streams import TICKS_PER_SECOND

Interval = tuple[float, float, str]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def write_textgrid(path: Path, tiers: Mapping[str, Sequence[Interval]]) -> None:
    """Each tier's intervals are (start, end, text) in seconds, and follow one another from 0."""
    span = f"xmin = 0\nxmax = {max(tier[-1][1] for tier in tiers.values())!r}"
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", span]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        lines += [
            f"    item [{number}]:",
            '        class = "IntervalTier"',
            f"        name = {_quoted(name)}",
        ]
        lines += [f"        {line}" for line in [*span.split("\n"), f"intervals: size = {len(intervals)}"]]
        for place, (start, end, text) in enumerate(intervals, 1):
            lines.append(f"        intervals [{place}]:")
            lines += [
                f"            {line}" for line in (f"xmin = {start!r}", f"xmax = {end!r}", f"text = {_quoted(text)}")
            ]
    write_text(path, "\n".join(lines) + "\n")


def alignment_tiers(labels: Labels) -> dict[str, list[Interval]]:
    """A tier of phones, and one of states if the labels have them."""
    times = (labels.frames(1.0) / TICKS_PER_SECOND).tolist()
    phones = [phone_of(name) for name in labels.names]
    tiers = {"phones": [(units[0][0], units[-1][1], phone) for phone, units in zip(phones, times, strict=True)]}
    if len(times[0]) > 1:
        tiers["states"] = [
            (start, end, f"{phone}[{state}]")
            for phone, units in zip(phones, times, strict=True)
            for state, (start, end) in enumerate(units, FIRST_STATE)
        ]
    return tiers
