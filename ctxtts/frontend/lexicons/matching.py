"""Finding the words and phrases of a text that have a correction or inline sounds."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

from ctxtts.frontend.lexicons.inline import INLINE
from ctxtts.frontend.text.words import APOSTROPHES, UNSPACED, segments, word_key

_LONGEST_ACRONYM = 4
_APOSTROPHE = re.compile(f"[{APOSTROPHES}]")


class Span(NamedTuple):
    """The characters from `start` to `end`, which spell `word` and are to be said as `sounds`."""

    start: int
    end: int
    word: str
    sounds: str


class Matcher:
    """Corrections by their headwords. Case counts only between entries, and for short ones in capitals, such as US."""

    def __init__(self, corrections: Mapping[str, str], language: str) -> None:
        self._language = language
        self._entries: dict[str, dict[str, str]] = {}
        for word, sounds in corrections.items():
            self._entries.setdefault(self._key(word), {})[_plain(word)] = sounds
        self._beginnings = {key[:end] for key in self._entries for end in range(1, len(key) + 1)}

    def _key(self, text: str) -> str:
        return word_key(re.sub(r"\s+", " ", unicodedata.normalize("NFKC", text)), self._language).replace("ς", "σ")

    def _sounds(self, written: str) -> str | None:
        cases = self._entries.get(self._key(written), {})
        others = sorted((word for word in cases if not _is_acronym(word)), key=lambda word: not word.islower())
        return cases.get(_plain(written)) or (cases[others[0]] if others else None)

    def spans(self, text: str) -> Iterator[Span]:
        """Yield the spans of a text in order. Inline sounds count first, and then the longest headword."""
        start = 0
        for match in INLINE.finditer(text):
            yield from self._headwords(text[start : match.start()], start)
            yield Span(*match.span(), " ".join((match[1] or "").split()), " ".join(match[2].split()))
            start = match.end()
        yield from self._headwords(text[start:], start)

    def _headwords(self, text: str, offset: int) -> Iterator[Span]:
        if not self._entries:
            return
        starts, ends = self._edges(text)
        done = 0
        for start in sorted(starts):
            best = None
            for end in range(start + 1, len(text) + 1) if start >= done else ():
                written = text[start:end]
                if (key := self._key(written)) not in self._beginnings and (end in ends or len(key) > 50):
                    break
                # ICU's dictionaries lack most names, and may join a name's last character to the next word.
                is_whole = end in ends or (len(written) > 1 and _is_ideograph(written[-1]))
                if is_whole and key in self._entries and (sounds := self._sounds(written)):
                    best = Span(offset + start, offset + end, " ".join(written.split()), sounds)
            if best:
                done = best.end - offset
                yield best

    def _edges(self, text: str) -> tuple[set[int], set[int]]:
        """Return where a headword may start and end. It may follow an elision, as in l'Anna, or precede an ending."""
        pieces = list(segments(text, self._language))
        edges = list(accumulate(map(len, pieces), initial=0))
        starts, ends = set(edges), set(edges)
        for edge, piece in zip(edges, pieces, strict=False):
            for mark in _APOSTROPHE.finditer(piece):
                before, after = _APOSTROPHE.split(piece[: mark.start()])[-1], piece[mark.end() :].rstrip(APOSTROPHES)
                if not before or (len(before) < 6 and len(after) > max(len(before), 2)):
                    starts.add(edge + mark.end())
                if not after or (len(before) > 1 and after.lower() != "t"):
                    ends.add(edge + mark.start())
        return starts, ends


def _plain(word: str) -> str:
    return _APOSTROPHE.sub("'", " ".join(unicodedata.normalize("NFKC", word).split()))


def _is_acronym(word: str) -> bool:
    return word.isupper() and word.isalpha() and len(word) <= _LONGEST_ACRONYM


def _is_ideograph(character: str) -> bool:
    return character > "\u3400" and UNSPACED.match(character) is not None
