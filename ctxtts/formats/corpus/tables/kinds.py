"""What a column holds, judged from all its cells."""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum

_NUMBER = re.compile(r"[-+]?[0-9][0-9.,:/T -]*(?:e[-+]?[0-9]+|Z| ?m?s)?|(?i:true|false|nan)")
_CODE = re.compile(r"(?=.*[0-9_/\\])[A-Za-z0-9_/\\:@.~-]*[A-Za-z0-9]|.*\.(?i:wav|flac|mp3|ogg|opus|m4a|aac|mp4|webm)")
_ENDING = re.compile(r"""[.?!…。？！।؟։።][\s"'”’»)」]*$""")
_PHONETIC = re.compile(r".*[ˈˌː].*|/.*/|\[.*\]|(?:[A-Z]{1,2}[0-2]?[ .|{}]+){2,}[A-Z]{1,2}[0-2]?\}?")
_IPA_LETTER = re.compile("[ɐ-ʯæðŋθ]")
_UNSPACED_SCRIPT = re.compile("[฀-႟ក-៿぀-鿿]")
_WORD = re.compile(r"[^\W\d_]+")
_LONGEST_NAME, _FEW_ROWS = 30, 6


class Kind(IntEnum):
    """The kinds of column, from the least like a transcript to the most."""

    BLANK = 0  # mostly empty, as notes are
    NUMBERS = 1
    CODES = 2  # ids, paths and the like
    NAMES = 3  # speakers, or other labels that repeat
    PHONES = 4
    WORDS = 5
    SENTENCES = 6


def ends_sentence(cell: str) -> bool:
    """Return whether a cell ends with a sentence's closing punctuation."""
    return _ENDING.search(cell[-20:]) is not None


def _is_phonetic(cell: str) -> bool:
    if _PHONETIC.fullmatch(cell):
        return True
    # Many alphabets have IPA's letters, but they have capitals and full stops too.
    tokens, bare = cell.split(), cell == cell.lower() and not ends_sentence(cell) and not _UNSPACED_SCRIPT.search(cell)
    spaced_phones = len(tokens) > 3 and len(cell) < 2.7 * len(tokens) and len(cell) >= 2 * len(tokens) - 1
    return bare and (8 * len(_IPA_LETTER.findall(cell)) > len(cell) or (spaced_phones and max(map(len, tokens)) < 4))


def _is_sentence(cell: str) -> bool:
    words = cell.split()
    is_name = len(words) <= 3 and all(word[0].isupper() and not word.isupper() for word in words)
    return ends_sentence(cell) or (len(words) > 1 and not is_name) or len(_UNSPACED_SCRIPT.findall(cell)) > 4


def kind_of(cells: Sequence[str]) -> Kind:
    """Return the kind of a column, whose cells have no outer spaces."""
    filled = [cell[:300] for cell in cells if cell]

    def mostly(test: Callable[[str], object], share: float = 0.5) -> bool:
        return sum(map(bool, map(test, filled))) > share * len(filled)

    if 2 * len(filled) < len(cells) or not filled:
        return Kind.BLANK
    if mostly(_NUMBER.fullmatch, 0.9):
        return Kind.NUMBERS
    if mostly(_CODE.fullmatch, 0.8):
        return Kind.CODES
    if mostly(_is_phonetic):
        return Kind.PHONES
    short = mostly(lambda cell: len(cell) <= _LONGEST_NAME and len(cell.split()) <= 3 and not ends_sentence(cell), 0.8)
    if short and 2 * len(set(filled)) <= len(filled):
        return Kind.NAMES
    if mostly(_is_sentence, 0.4):
        return Kind.SENTENCES
    return Kind.WORDS


def may_be_word_list(cells: Sequence[str]) -> bool:
    """Return whether a column of single words has too many, and too few capitals, to be of speakers' names."""
    return len(set(cells)) >= _FEW_ROWS and 2 * sum(cell[:1].isupper() for cell in cells) < len(cells)


def say_the_same(first: Sequence[str], second: Sequence[str]) -> bool:
    """Return whether two columns are one text, written in two ways, as in LJSpeech with and without digits."""

    def words(cell: str) -> set[str]:
        return set(_UNSPACED_SCRIPT.findall(cell) or _WORD.findall(cell.casefold()))

    pairs = [(words(one), words(other)) for one, other in zip(first, second, strict=True)]
    overlaps = [len(one & other) / min(len(one), len(other)) for one, other in pairs if one and other]
    return sum(overlaps) > 0.7 * len(overlaps)
