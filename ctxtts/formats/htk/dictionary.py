"""HTK's pronouncing dictionaries: lines of `WORD [OUTPUT] probability phones...`, the middle two being optional."""

import re
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.lists import read_names
from ctxtts.formats.io.files import numbered_lines, read_text

_PROBABILITY = re.compile(r"1|[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE]-[0-9]+")


class Pronunciation(NamedTuple):
    """One line of a dictionary. `output` is what a word-level transcription shows for it, and may be empty."""

    phones: tuple[str, ...]
    output: str
    probability: float
    line: int


def read_dictionary(path: Path) -> dict[str, list[Pronunciation]]:
    """Return each word's pronunciations, in the order of the file. Raises FileError for a malformed line."""
    words: dict[str, list[Pronunciation]] = {}
    for line, text in numbered_lines(read_text(path)):
        word, *rest = read_names(text, path, line)
        output = rest.pop(0)[1:-1] if rest and rest[0][0] == "[" and rest[0][-1] == "]" else word
        probability = float(rest.pop(0)) if rest and _PROBABILITY.fullmatch(rest[0]) else 1.0
        if not 0 < probability <= 1:
            raise FileError(path, f"the probability of {excerpt(word)} must be above 0, and at most 1.", line)
        words.setdefault(word, []).append(Pronunciation(tuple(rest), output, probability, line))
    if not words:
        raise FileError(path, "is empty. Write a word and its phones on each line.")
    return words
