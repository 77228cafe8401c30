"""Finding the sentences of a book that are short, whole and easy to read aloud, with their own punctuation."""

import re
import unicodedata
from collections.abc import Iterator

from ctxtts.formats.corpus.spoken_text import join_lines
from ctxtts.frontend.text.sentences import split_sentences

SHORTEST, LONGEST = 20, 100
"""The limits of a sentence's length in characters, where a Chinese, Japanese or Korean one counts as two."""

_FEWEST_WORDS = 3
_STOPS = ".!?。！？।॥۔؟።፧։။។"
_CLOSERS = "\"'”’»«“‘›‹」』)）"
_OPENERS = "\"'“‘„‚«»”‹›「『¿¡"
_PUNCTUATION = f"{_STOPS}{_CLOSERS}{_OPENERS}(（ ,;:-‐‑–—―、，；：・·،؛፣፡၊\u200c\u200d"
_END = re.compile(f"[{_STOPS}…]++(?: ?[»›](?!\\w)|[{_CLOSERS}])*+")
_GUTENBERG = re.compile(r"^\*{3} ?(START|END) OF TH\w+ PROJECT GUTENBERG.*", re.MULTILINE)
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff]")
_UNPUNCTUATED_GAP = re.compile("(?<=[\u0e00-\u0eff]) (?=[\u0e00-\u0eff])")  # Thai and Lao end a sentence by a space.
_APOSTROPHE = re.compile(r"(?<=\w)['’](?=\w)")
_RUBY = re.compile("(?<=[\u3400-\u9fff々])《[\u3041-\u30ff]{1,30}》|｜")
_CHARACTERS_PER_STOP = 1000


def readable_sentences(text: str, language: str = "") -> tuple[list[str], int]:
    """Return a text's distinct readable sentences in order, and the number of sentences that it has in all.

    In a text with next to no full stops, each line is taken as a sentence.
    """
    text = _RUBY.sub("", unicodedata.normalize("NFC", _without_licence(text))).replace("\xad", "")
    has_stops = _CHARACTERS_PER_STOP * len(_END.findall(text)) > len(text)
    if has_stops:
        found = [sentence for paragraph in paragraphs_of(text) for sentence in split_sentences(paragraph, language)]
    else:
        lines = paragraphs_of(text) if _UNPUNCTUATED_GAP.search(text) else text.splitlines()
        found = [" ".join(piece.split()) for line in lines for piece in _UNPUNCTUATED_GAP.split(line) if piece.strip()]
    distinct: dict[str, str] = {}
    for sentence in (sentence.lstrip("-–—― ") for sentence in found):
        if _is_readable(sentence) and (not has_stops or _is_whole(sentence)):
            letters = (letter for letter in sentence.casefold() if unicodedata.category(letter)[0] in "LM")
            distinct.setdefault("".join(letters), sentence)
    return list(distinct.values()), len(found)


def _without_licence(text: str) -> str:
    """Return the book itself, if the text has Project Gutenberg's header and licence around it."""
    marks = {match[1]: match for match in _GUTENBERG.finditer(text)}
    return text[marks["START"].end() if "START" in marks else 0 : marks["END"].start() if "END" in marks else None]


def paragraphs_of(text: str) -> Iterator[str]:
    """Yield each paragraph on one line.

    A paragraph ends at a blank line, or at a line that stops well short of the margin, as a heading does. A hyphen at
    a line's end is dropped if the text has the word without it elsewhere.
    """
    words = set(re.findall(r"\w+", text.lower()))

    def rejoined(match: re.Match[str]) -> str:
        return match[1] + "-" * ((match[1] + match[2]).lower() not in words) + match[2]

    lines = re.sub(r"\b(\w++)-[ \t]*\n[ \t]*(\w+)", rejoined, text).splitlines()
    lines = [" ".join(line.split()) for line in lines]
    lengths = sorted(map(len, filter(None, lines))) or [0]
    margin, paragraph = lengths[len(lengths) * 3 // 4], []
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        paragraph.append(line)
        next_word = 1 if _UNSPACED.match(following) else len(following.partition(" ")[0])
        runs_on = following[:1].islower() or line.endswith((",", "、", "，"))
        if not following or (len(line) + next_word < 0.7 * margin and not runs_on):
            yield join_lines(paragraph)
            paragraph = []


def _is_whole(sentence: str) -> bool:
    """Return whether a sentence begins as one does, and ends in a full stop or the like but does not trail off."""
    body = sentence.lstrip(f"{_OPENERS} ").rstrip(f"{_CLOSERS} ")
    begins = body[:1].isalpha() and (not body[0].islower() or "GEORGIAN" in unicodedata.name(body[0], ""))
    return begins and body[-1] in _STOPS and not re.search(r"\. ?\.|[-–—] ?.$", body)


def _is_readable(sentence: str) -> bool:
    """Return whether a sentence is short, is no heading, and has only words and paired, plain punctuation."""
    if len(sentence) > LONGEST or not sentence.lstrip(f"{_OPENERS} ")[:1].isalpha():
        return False
    width = len(sentence) + sum(unicodedata.east_asian_width(character) in "WF" for character in sentence)
    words = re.findall(r"[^\W\d_]+", _APOSTROPHE.sub("", sentence))
    return (
        SHORTEST <= width <= LONGEST
        and all(unicodedata.category(character)[0] in "LM" or character in _PUNCTUATION for character in sentence)
        and (sentence.count(" ") + 1 >= _FEWEST_WORDS or _UNSPACED.search(sentence) is not None)
        and not any(len(word) > 1 and word.isupper() for word in words)
        and not (len(words) > _FEWEST_WORDS and all(word.istitle() for word in words))
        # A dot within a word is an address's or an abbreviation's. Some spreadsheets begin a cell at a semicolon.
        and not re.search(r"\w\.\w|; ?-", sentence)
        and _is_balanced(sentence)
    )


def _is_balanced(sentence: str) -> bool:
    """Return whether quotation marks and brackets come in pairs, whichever way round the language writes them."""
    marks = _APOSTROPHE.sub("", sentence)
    for family in ('"“”„', "'‘’‚", "«»", "‹›"):
        places = [index for index, character in enumerate(marks) if character in family]
        if len(places) % 2:
            return False
        # The end of one quotation and the start of the next are an even number too.
        if places and places[0] and marks[places[0] - 1] != " " and marks[places[0] + 1] in " ,":
            return False
    pairs = zip("(（「『", ")）」』", strict=True)
    return all(
        marks.count(left) == marks.count(right) and marks.find(left) <= marks.find(right) for left, right in pairs
    )
