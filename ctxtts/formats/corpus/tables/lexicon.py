"""The columns of a lexicon: which holds the words, which the sounds, and which a probability."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.corpus.tables.cells import Row, column, heading, line_rows, place_of

log = logging.getLogger(__name__)

NUMBER = re.compile(r"-?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
IPA_SIGN = re.compile("[\u0250-\u02af\u02b0-\u02b8ˈˌː˥-˩\u0329\u032f\u0361]|\\b[AEIOU][AEHORWXY][012]\\b")
"""What ordinary spelling seldom has: a letter or a mark of the IPA, or a stressed vowel of ARPAbet."""

WORD_CLASS = re.compile(
    "noun|verb|adj(?:ective)?|adv(?:erb)?|pron(?:oun)?|prep(?:osition)?|conj(?:unction)?|det(?:erminer)?|article|name"
    "|interj(?:ection)?|intj|particle|part|num(?:eral)?|propn|proper(?: noun)?|adp|aux|[cs]conj|nom|phrase",
    re.IGNORECASE,
)
_SHORT_CLASS = re.compile(r"(?:[nva]|nnp?s?|vb[dgnpz]?|jj[rs]?|rb|dt|in|prp|cc|cd|uh|md|nil|[mf])\.?", re.IGNORECASE)
_WORD_HEADINGS = "word words headword orthography spelling grapheme graphemes entry term form token name text lemma"
_SOUND_HEADINGS = "phones phonemes pronunciation pronunciations pron ipa transcription phonetic sounds arpabet sampa"
_WEIGHT_HEADINGS = "probability prob weight frequency freq count"
# With only blanks before the sounds, a phrase shows its end by quotes, by two spaces, or by an = or a slash.
_SPACED = re.compile(
    r'("(?:[^"]|"")+"(?=\s+"|\s[^"]*$)|[^=/]+?(?= = \S| /[^/]+/)|[^=\s]+(?==\S+$)|\S+(?: \S+){1,5}(?=  +\S+ \S)|\S+)'
    r"\s*(.*)"
)
_SAMPLE, _MOST_TITLES = 2000, 5


class Entry(NamedTuple):
    """A headword and its sounds as they stand on `line`. Only blanks parted them, unless it `is_delimited`."""

    line: int
    word: str
    sounds: str
    weight: float = 1.0
    is_delimited: bool = True


def split_entries(lines: Sequence[tuple[int, str]], path: Path) -> list[Entry]:
    """Return the entry on each numbered line, but for a header. Raises FileError if the columns are not clear."""
    separator = _separator([line for _, line in lines[:: len(lines) // _SAMPLE + 1]])
    rows = [Row(number, _cells(line, separator)) for number, line in lines]
    delimited = {number for number, line in lines if separator and separator in line}
    rows = [row for row in rows if any(row.cells)]
    for at, row in enumerate(rows[:_MOST_TITLES]):
        headings = list(map(heading, row.cells))
        word, sounds = (place_of(headings, names.split()) for names in (_WORD_HEADINGS, _SOUND_HEADINGS))
        if word is not None and sounds is not None:
            weight = place_of(headings, _WEIGHT_HEADINGS.split())
            body = [own for own in rows[at + 1 :] if own.cells != row.cells]
            weights = column(body, weight) if weight is not None else [""] * len(body)
            return list(_entries(body, word, sounds, list(map(_weight, weights)), delimited))
    rows, weights_after_word = _without_probabilities(rows)
    word, sounds, weight = _places(rows[:: len(rows) // _SAMPLE + 1], path)
    if sounds is None:  # Each phone has a cell of its own.
        rows, sounds = [Row(row.line, [row.cells[0], " ".join(row.cells[1:])]) for row in rows], 1
    chances = weights_after_word if weight is None else list(map(_weight, column(rows, weight)))
    return list(_entries(rows, word, sounds, chances, delimited))


def _entries(
    rows: Sequence[Row], word: int, sounds: int, weights: Sequence[float], delimited: set[int]
) -> Iterator[Entry]:
    for row, *fields in zip(rows, column(rows, word), column(rows, sounds), weights, strict=True):
        yield Entry._make((row.line, *fields, row.line in delimited))


def _weight(cell: str) -> float:
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else 1.0


def _separator(lines: Sequence[str]) -> str:
    """Return the mark between the columns, or "" if only blanks part them."""
    if 2 * sum("\t" in line for line in lines) >= len(lines):
        return "\t"
    bare = [re.sub(r'"[^"]*"|(?<!\w)/[^/]*/|\[[^]]*]', "x\0", line) for line in lines]
    counts = {
        mark: sum(bool(re.match(rf"(?![^{mark}]* x\0)[^{mark}]*[{mark}]", line)) for line in bare) for mark in ";|,"
    }
    # After a word and a phone or two, a mark is more likely to be part of the sounds.
    for mark in counts:
        if 2 * sum(_is_entry(line.partition(mark)[0]) for line in bare if mark in line) > counts[mark]:
            counts[mark] = 0
    best = max(counts, key=counts.__getitem__)
    return best if 2 * counts[best] > len(lines) else "\t" * any("\t" in line for line in lines)


def _is_entry(text: str) -> bool:
    """Return whether text is a word and then phones, rather than a phrase or phones alone."""
    word, *rest = text.split() or [""]
    is_phones = bool(IPA_SIGN.search(" ".join(rest))) or (len(rest) > 1 and all(map(_is_one_phone, rest)))
    return is_phones and not _is_one_phone(word) and not IPA_SIGN.search(word)


def _cells(line: str, separator: str) -> list[str]:
    """Return a line's cells without their quotes. Tabs in a row count as one, unless they stand for empty cells."""
    if separator and (separator in line or separator != "\t"):
        cells = next(line_rows(line, separator)).cells if '"' in line else line.split(separator)
        cells = [" ".join(cell.split()) for cell in cells]
        if separator == "\t" and "" in cells and sum(map(bool, cells)) == 2:
            cells = list(filter(None, cells))
    else:
        match = _SPACED.match(line.strip())
        assert match
        cells = [re.sub('^"(.+)"$', lambda inner: inner[1].replace('""', '"'), cell) for cell in match.groups()]
    if cells[0][:1] == "'" and all(len(cell) > 2 and cell[0] == cell[-1] == "'" for cell in cells):
        return [cell[1:-1] for cell in cells]
    return cells


def _without_probabilities(rows: Sequence[Row]) -> tuple[list[Row], list[float]]:
    """Take out the numbers that follow a row's first cell, which only some rows of an aligner's lexicon have."""
    if len({len(row.cells) for row in rows}) == 1 and not all(map(_is_one_phone, rows[0].cells[2:])):
        return list(rows), [1.0] * len(rows)  # The whole column decides, even where a cell is no number.
    kept, weights = [], []
    for row in rows:
        end = 1
        while end + 1 < len(row.cells) and NUMBER.fullmatch(row.cells[end]) and any(row.cells[end + 1 :]):
            end += 1
        if end == 2 == len(row.cells) - 1 and row.cells[1].isdigit() and WORD_CLASS.fullmatch(row.cells[2]):
            end = 1  # SAMPA has digits among its vowels.
        kept.append(Row(row.line, [row.cells[0], *row.cells[end:]]) if end > 1 else row)
        weights.append(_weight(row.cells[1]) if end > 1 else 1.0)
    return kept, weights


def _is_one_phone(cell: str) -> bool:
    return " " not in cell and len(re.sub("[\u02b0-\u036f0-9]|_[BEIS]$", "", cell)) <= 2


def _likeness_to_sounds(cell: str) -> float:
    """Return how much a cell looks like a pronunciation, from 0 to 2."""
    tokens = cell.split()
    is_spaced = len(tokens) > 1 and 4 * sum(map(_is_one_phone, tokens)) >= 3 * len(tokens)
    return is_spaced + 0.5 * bool(IPA_SIGN.search(cell)) + 0.5 * bool(re.fullmatch(r"/.+/|\[.+]", cell))


def _share(pattern: re.Pattern[str], cells: Sequence[str]) -> float:
    return fmean(pattern.fullmatch(cell) is not None for cell in cells)


def _places(rows: Sequence[Row], path: Path) -> tuple[int, int | None, int | None]:
    """Return the columns of the words, the sounds and any probabilities. Sounds that fill the row have no column."""
    width = max((len(row.cells) for row in rows), default=0)
    columns = {place: cells for place in range(width) if (cells := list(filter(None, column(rows, place))))}
    if len(columns) < 2:
        return 0, 1, None
    later = [cell for row in rows for cell in row.cells[1:] if cell]
    is_ragged = len({len(row.cells) for row in rows}) > 2 and not any(" " in cell for cell in later)
    if len(columns) > 2 and fmean(map(_is_one_phone, later)) >= (0.7 if is_ragged else 1):
        return 0, None, None
    likeness = {place: sum(map(_likeness_to_sounds, cells)) / len(rows) for place, cells in columns.items()}
    numbers = [place for place, cells in columns.items() if _share(NUMBER, cells) > 0.7]
    classes = {place: _share(WORD_CLASS, cells) + _share(_SHORT_CLASS, cells) for place, cells in columns.items()}
    left = list(columns)
    idle = [place for place in sorted(columns, key=lambda own: (-classes[own], -own)) if classes[place] >= 0.8]
    for place in [*reversed(numbers), *idle]:
        if len(left) > 2:
            left.remove(place)
    best = max(likeness[place] for place in left)
    is_reversed = likeness[left[0]] == best > 2 * max(likeness[place] for place in left[1:])
    rivals = left[:1] if is_reversed else left[1:]
    rivals = [place for place in rivals if likeness[place] >= 0.6 * max(map(likeness.__getitem__, rivals))]
    word = next(place for place in left if place != rivals[0])
    if len(rivals) > 1 and not best:
        shown = " or ".join(excerpt(columns[place][0]) for place in rivals)
        cause = f"the sounds could be {shown}. Add a first line that names the columns 'word' and 'phones'."
        raise FileError(path, cause, rows[0].line)
    if len(left) > 2 or (word, rivals[0]) != (0, 1):
        message = "%s: the words are read from the column with %s, and the sounds from that with %s"
        log.warning(message, path, excerpt(columns[word][0]), excerpt(columns[rivals[0]][0]))
    # A first column of larger numbers counts the rows.
    chances = [place for place in numbers if place not in left and (place or max(map(_weight, columns[0])) <= 1)]
    return word, rivals[0], chances[0] if chances else None
