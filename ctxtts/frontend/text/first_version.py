"""How text is cleaned and split for voices of reading version 1. They were trained so, and it must not change."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from ctxtts.frontend.base import FALL, QUESTION, RISE
from ctxtts.frontend.text.words import CYRILLIC_VOWELS, STRESS_MARK

_LONGEST_SENTENCE = 300
_SPOKEN_SYMBOLS = "+=%&@/#°"
_JOINER = "\u200c"  # Part of Persian and Indic spelling.
_STOPS = {
    **dict.fromkeys("。।॥۔።։", ". "),
    **dict.fromkeys("؟፧", "? "),
    **dict.fromkeys("、،؛፣—―", ", "),
    **dict.fromkeys("’ʼ", "'"),
    **dict.fromkeys("‐‑–−", "-"),
}
_ABBREVIATION = re.compile(r"(?:.*\.)?[^\W\d_]|[B-DF-HJ-NP-TV-XZ][b-df-hj-np-tv-xz]{1,3}|Prof|etc|vs")


def clean_text(text: str) -> tuple[str, list[str]]:
    """Return the text as one normalised line, and the characters that were left out of it.

    The line holds only letters, digits, a few spoken symbols and plain punctuation.
    """
    text = unicodedata.normalize("NFKC", re.sub("[！？，；：]", r"\g<0> ", text))
    text = re.sub(f"\\+([{CYRILLIC_VOWELS}])", f"\\1{STRESS_MARK}", text, flags=re.IGNORECASE)
    plain = {character: _replacement(character) for character in dict.fromkeys(text)}
    text = "".join(" " if plain[character] is None else str(plain[character]) for character in text)
    text = re.sub(r"(?<!\S)-+(?![^\s,])|--+", ", ", " ".join(text.split()))
    text = re.sub(r"(?<![\w\u0300-\u036f])'+(?!\w)|(?<=[.,;:!?])'+", " ", text)
    text = re.sub(r" ?[.,;:!?][ .,;:!?]*", _strongest_mark, " ".join(text.split()))
    skipped = [character for character, replacement in plain.items() if replacement is None]
    return text.lstrip(" ,;:!?").removeprefix(". ").strip(), skipped


def _replacement(character: str) -> str | None:
    """Return what a character becomes in cleaned text, or None for a symbol that cannot be spoken."""
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if character in _STOPS:
        return _STOPS[character]
    if character.isspace() or character in '"¡¿' or category in ("Pi", "Pf") or "QUOTATION" in name:
        return " "
    if "VARIATION SELECTOR" in name or category == "Me" or (category == "Cf" and character != _JOINER):
        return ""
    if category[0] in "LMN" or category == "Sc" or character in f".,;:!?'-{_SPOKEN_SYMBOLS}{_JOINER}":
        return character
    if category in ("Ps", "Pe"):
        return " " if "CORNER" in name else ", "
    return None if category[0] != "P" or character in "\\*" else " "


def _strongest_mark(match: re.Match[str]) -> str:
    """Return the strongest of a run of punctuation marks.

    A single mark with no space, as in 3.5 or 10:30, is inside a word and stays as it is.
    """
    if len(match[0]) == 1 or match[0] == " .":
        return match[0]
    return next(mark for mark in "?!.;:," if mark in match[0]) + " "


def is_abbreviation(word: str) -> bool:
    """Return whether a dot after this word is likelier to shorten it than to end a sentence."""
    return len(word) < 9 and word != "I" and _ABBREVIATION.fullmatch(word) is not None


def _clause_breaks(text: str) -> Iterator[tuple[int, int, str]]:
    """Yield the start, the end and the character of each mark that ends a clause; "" for an abbreviation's dot."""
    for token in re.finditer(r"\S+", text):
        word, mark = token[0][:-1], token[0][-1]
        if mark in ".,;:!?":
            following = text[token.end() + 1 : token.end() + 2]
            yield token.end() - 1, token.end(), "" if following and mark == "." and is_abbreviation(word) else mark


def clauses(text: str) -> list[tuple[str, str]]:
    """Split cleaned text at its punctuation, and return each clause with the ToBI tone that ends it."""
    pieces, start, words = [], 0, ""
    for first, end, mark in _clause_breaks(text):
        words, start = words + text[start:first], end
        if mark:
            pieces.append((words.strip(), QUESTION if mark == "?" else FALL if mark in ".!" else RISE))
            words = ""
    pieces.append(((words + text[start:]).strip(), FALL))
    return [(words, tone) for words, tone in pieces if words]


def sentences(text: str) -> list[str]:
    """Split cleaned text into sentences, and those further where they are too long to speak at once."""
    edges = [0, *(end for _, end, mark in _clause_breaks(text) if mark and mark in ".!?"), len(text)]
    pieces = []
    for start, end in pairwise(edges):
        span = text[start:end].strip()
        if len(span) <= _LONGEST_SENTENCE:
            pieces.append(span)
            continue
        pieces.append("")
        for clause in re.split(r"(?<=[,;:]) ", span):
            for piece in textwrap.wrap(clause, _LONGEST_SENTENCE):
                if len(pieces[-1]) + len(piece) >= _LONGEST_SENTENCE:
                    pieces.append("")
                pieces[-1] = f"{pieces[-1]} {piece}".strip()
    return [sentence for sentence in pieces if sentence]
