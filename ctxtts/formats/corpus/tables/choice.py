"""The choice of a transcript's id and text columns, where no header or flag names them."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import count

import numpy as np

from ctxtts.formats.corpus.tables.kinds import Kind, kind_of, may_be_word_list, say_the_same
from ctxtts.formats.io.audio import recording_id, without_audio_suffix

_FEWEST_LENGTHS = 6
_DECISIVE_NATS = 4.0


def id_column(columns: Sequence[Sequence[str]], recordings: Collection[str]) -> int:
    """Return the column that names the most `recordings`, or else the one that looks most like their names."""
    matches = [len({name for name in map(recording_id, cells) if name in recordings}) for cells in columns]
    if max(matches):
        return matches.index(max(matches))
    rows, first = len(columns[0]), columns[0]
    distinct = [place for place, cells in enumerate(columns) if len(set(cells)) == rows]
    for place in distinct:
        if all(without_audio_suffix(cell) != cell for cell in columns[place]):
            return place
    kind, row_numbers = kind_of(first), [list(map(str, range(start, start + rows))) for start in (0, 1)]
    not_ids = kind in (Kind.BLANK, Kind.NAMES, Kind.PHONES, Kind.SENTENCES) or 2 * len(set(first)) <= rows
    if len(columns) > 2:
        not_ids |= kind is Kind.WORDS or (rows > 2 and first in row_numbers) or any("." in cell for cell in first[:9])
    return next((place for place in distinct if not_ids and kind_of(columns[place]) is Kind.CODES), 0)


def text_columns(columns: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """Return the groups of `columns`, by their keys, that are the likeliest to be the text.

    A group holds one text in several spellings, with the one that has fewest digits, or else the last, in front.
    """
    kinds = {key: kind_of(cells) for key, cells in columns.items()}
    top = max(kinds.values())
    groups: list[list[str]] = []
    for key, kind in reversed(kinds.items()):
        if kind is top or (kind is Kind.WORDS and may_be_word_list(columns[key])):
            alike = next((group for group in groups if say_the_same(columns[group[0]], columns[key])), None)
            groups.insert(0, [key]) if alike is None else alike.append(key)
    return [sorted(group, key=lambda key: len(re.findall("[0-9]", "".join(columns[key])))) for group in groups]


def fits_lengths(rivals: Mapping[str, Sequence[str]], seconds: Sequence[float]) -> str | None:
    """Return the key of the column whose lengths predict the recordings' `seconds` decisively best, if one does.

    Each gets a straight line and Gaussian errors. A length of 0 is unknown.
    """
    known = np.flatnonzero(seconds)
    if len(known) < _FEWEST_LENGTHS:
        return None
    lengths, costs = np.array(seconds)[known], {}
    for key, cells in rivals.items():
        letters = np.array([sum(map(str.isalnum, cells[row])) for row in known.tolist()])
        related = np.corrcoef(letters, lengths)[0, 1] if np.ptp(letters) and np.ptp(lengths) else 0.0
        costs[key] = len(known) / 2 * math.log(1.001 - max(related, 0) ** 2)
    best, *others = sorted(costs, key=costs.__getitem__)
    return best if all(costs[other] - costs[best] > _DECISIVE_NATS for other in others) else None


def outer_columns(cells_at: Mapping[int, Sequence[str]], room: int) -> tuple[int, int]:
    """Return how many columns after the id, and how many at the end, are plainly not text: `room` at most in all.

    `cells_at` has the columns by place, with -1 for the last cell of each row.
    """

    def run(places: count, most: int) -> int:
        return next(
            taken
            for taken, place in enumerate(places)
            if taken == most or not Kind.BLANK < kind_of(cells_at[place]) <= Kind.NAMES
        )

    before = run(count(1), room)
    return before, run(count(-1, -1), room - before)
