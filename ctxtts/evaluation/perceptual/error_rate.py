"""Counting a recogniser's errors: in words, or in characters for a script that has no spaces between words."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from ctxtts.errors import CtxttsError

UNSPACED = frozenset({"bo", "ja", "km", "lo", "my", "th", "yue", "zh"})
_WHISPER_CODES = {"cmn": "zh", "nb": "no", "jv": "jw", "fil": "tl"}  # Where they differ from eSpeak's.
_RUSSIAN_STRESS = re.compile("[+\u0301]")


def whisper_language(language: str | None, texts: Iterable[str]) -> str:
    """Return Whisper's code for a language such as "en-us". Without one, texts in plain ASCII letters are English.

    Raises CtxttsError if the language is not given and the texts have other letters.
    """
    if language:
        code = re.split("[-_]", language.lower())[0]
        return _WHISPER_CODES.get(code, code)
    if any(character.isalpha() and not character.isascii() for text in texts for character in text):
        raise CtxttsError("the recogniser must be told the language of the text. Pass --language, such as en or ru.")
    return "en"


def tokens_of(text: str, language: str) -> list[str]:
    """Return a text's words, or its characters in an `UNSPACED` language, without case, punctuation or symbols.

    Combining marks stay, since many scripts write vowels with them. Russian loses its stress marks, and the dots of ё,
    which writers use or not as they please.
    """
    text = unicodedata.normalize("NFKC", text).lower()
    if language == "ru":
        text = _RUSSIAN_STRESS.sub("", text).replace("ё", "е")
    words = "".join(" " if unicodedata.category(character)[0] in "PS" else character for character in text).split()
    return list("".join(words)) if language in UNSPACED else words


def edit_distance(said: Sequence[str], heard: Sequence[str]) -> int:
    """Return the fewest substitutions, deletions and insertions that turn `said` into `heard` (Levenshtein)."""
    row = list(range(len(heard) + 1))
    for place, token in enumerate(said, 1):
        above, row = row, [place]
        for column, other in enumerate(heard):
            row.append(min(above[column] + (token != other), above[column + 1] + 1, row[-1] + 1))
    return row[-1]
