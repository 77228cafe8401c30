"""Text as people write it, made safe for any front end, and cut into sentences and clauses."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from ctxtts.frontend.base import FALL, QUESTION, RISE

STRESS_MARK = "\u0301"
"""After a Cyrillic vowel. Transcripts also write it as a + before the vowel."""

CYRILLIC_VOWELS = "аеёиоуыэюяєії"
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
    """One line of letters, digits, a few spoken symbols and plain punctuation; and the characters left out."""
    text = unicodedata.normalize("NFKC", re.sub("[！？，；：]", r"\g<0> ", text))
    text = re.sub(f"\\+([{CYRILLIC_VOWELS}])", f"\\1{STRESS_MARK}", text, flags=re.IGNORECASE)
    plain = {character: _plain(character) for character in dict.fromkeys(text)}
    text = "".join(" " if plain[character] is None else str(plain[character]) for character in text)
    text = re.sub(r"(?<!\S)-+(?![^\s,])|--+", ", ", " ".join(text.split()))
    text = re.sub(r"(?<![\w\u0300-\u036f])'+(?!\w)|(?<=[.,;:!?])'+", " ", text)
    text = re.sub(r" ?[.,;:!?][ .,;:!?]*", _one_mark, " ".join(text.split()))
    return text.lstrip(" ,;:!?").removeprefix(". ").strip(), [own for own, kept in plain.items() if kept is None]


def _plain(character: str) -> str | None:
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


def _one_mark(match: re.Match[str]) -> str:
    """The strongest of a run. One with no space, as in 3.5 or 10:30, is inside a word."""
    if len(match[0]) == 1 or match[0] == " .":
        return match[0]
    return next(mark for mark in "?!.;:," if mark in match[0]) + " "


def _breaks(text: str) -> Iterator[tuple[int, int, str]]:
    """Where each mark that ends a clause starts and ends, and the mark. An abbreviation's is empty."""
    for token in re.finditer(r"\S+", text):
        word, mark = token[0][:-1], token[0][-1]
        if mark in ".,;:!?":
            following = text[token.end() + 1 : token.end() + 2]
            short = following and mark == "." and len(word) < 9 and word != "I" and _ABBREVIATION.fullmatch(word)
            yield token.end() - 1, token.end(), "" if short else mark


def clauses(text: str) -> list[tuple[str, str]]:
    """The pieces of cleaned text between its punctuation, each with the tone that ends it."""
    found, start, words = [], 0, ""
    for first, end, mark in _breaks(text):
        words, start = words + text[start:first], end
        if mark:
            found.append((words.strip(), QUESTION if mark == "?" else FALL if mark in ".!" else RISE))
            words = ""
    found.append(((words + text[start:]).strip(), FALL))
    return [(words, tone) for words, tone in found if words]


def sentences(text: str) -> list[str]:
    """Cleaned text, in pieces short enough to speak at once."""
    edges = [0, *(end for _, end, mark in _breaks(text) if mark and mark in ".!?"), len(text)]
    found = []
    for start, end in pairwise(edges):
        rest = text[start:end].strip()
        if len(rest) <= _LONGEST_SENTENCE:
            found.append(rest)
            continue
        found.append("")
        for clause in re.split(r"(?<=[,;:]) ", rest):
            for piece in textwrap.wrap(clause, _LONGEST_SENTENCE):
                if len(found[-1]) + len(piece) >= _LONGEST_SENTENCE:
                    found.append("")
                found[-1] = f"{found[-1]} {piece}".strip()
    return [sentence for sentence in found if sentence]
