"""Finding which of a front end's words stands at a place in the text. It may have joined, split or spelt them out."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from itertools import accumulate, pairwise

from ctxtts.frontend.base import Reading


def words_before(
    text: str, offsets: Sequence[int], reading: Reading, read: Callable[[list[str]], list[Reading]]
) -> list[int]:
    """Return how many of the reading's words begin before each of the rising `offsets` in its text.

    Spellings settle it where they are the text's own letters. Otherwise the stretches between the offsets are `read`
    alone, and their phones are matched with the sentence's.
    """
    if not (inner := sorted({at for at in offsets if _has_sound(text[:at]) and _has_sound(text[at:])})):
        return [len(reading.words) * _has_sound(text[:at]) for at in offsets]
    stretches = [text[start:end] for start, end in pairwise([0, *inner, len(text)])]
    written: list[Sequence[str]] = [_letters(stretch) for stretch in stretches]
    spoken: list[Sequence[str]] = [_letters(word.spelling) for word in reading.words]
    if _joined(written) != _joined(spoken):
        written, spoken = [alone.phones for alone in read(stretches)], [word.phones for word in reading.words]
    blocks = SequenceMatcher(None, _joined(written), _joined(spoken), autojunk=False).get_opcodes()
    # A word counts as before a place if its middle is.
    middles = [end - len(word) / 2 - 0.25 for word, end in zip(spoken, accumulate(map(len, spoken)), strict=True)]
    counts = {}
    for offset, place in zip(inner, accumulate(map(len, written)), strict=False):
        _, first, last, start, end = next((block for block in blocks if place <= block[2]), ("", 0, 0, 0, 0))
        counts[offset] = bisect_left(middles, start + (place - first) * (end - start) / max(last - first, 1))
    return [counts.get(at, len(reading.words) * _has_sound(text[:at])) for at in offsets]


def _has_sound(text: str) -> bool:
    return bool(text.strip(" .,;:!?\"'“”‘’«»()。、！？"))


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def _joined(parts: Sequence[Sequence[str]]) -> list[str]:
    return [unit for part in parts for unit in part]
