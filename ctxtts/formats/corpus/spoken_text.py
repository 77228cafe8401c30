"""Telling the spoken words of a caption or an annotation from its markup and its notes about other sounds."""

import html
import re
from collections.abc import Iterable

_RUBY = re.compile(r"<r[tp]>[^<]*", re.IGNORECASE)
_BREAK = re.compile(r"<br\s*/?>|\\N", re.IGNORECASE)
_TAG = re.compile(r"</?[^\W\d_][^<>]{0,300}>|<[\d:.]{5,16}>|\{[^{}]{0,300}\}|\x1b\[[\d;]{0,20}m")
_ENTITY = re.compile(r"&#?\w{1,8};")
_NOTE = re.compile(r"\[[^\[\]]{0,300}\]:?|【[^【】]{0,300}】|\(\([^()]{0,300}\)\)|\([\d.]{1,6}\)|[♪♫][^♪♫]*[♪♫]*")
_ASIDE = re.compile(r"[(（]([^()（）]{1,80})[)）]:?|\*([^*]{1,80})\*")
_SOUND = re.compile(
    r"\b(?:music|applau|laugh|chuckl|cough|sigh|breath|sniff|gasp|groan|sneez|clears|noise|silence|pause|inaudible"
    r"|unintelligible|indistinct|crosstalk|musi[kq]|música|rires?\b|risas?\b|lach|музыка|смех|аплодис|笑|拍手|音楽)",
    re.IGNORECASE,
)
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]")
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, *range(0x202A, 0x202F)])
_LONGEST_NOTE_WORDS = 3


def spoken_lines(text: str) -> list[str]:
    """Return the lines of a text without tags, entities, song and notes such as [music]. Wordless lines are dropped.

    Round brackets are kept unless they seem to hold a note, since a book's asides are read aloud.
    """
    text = _TAG.sub("", _BREAK.sub("\n", _RUBY.sub("", text)))
    for _ in range(2):  # Converters escape what was escaped already.
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    text = _NOTE.sub(" ", _TAG.sub("", text).translate(_INVISIBLE).replace("\\h", " "))
    lines = (" ".join(_ASIDE.sub(_spoken_aside, line.strip()).split()) for line in text.split("\n"))
    return [line for line in lines if any(map(str.isalnum, line))]


def _spoken_aside(match: re.Match[str]) -> str:
    """Return what is spoken of words in round brackets or between asterisks: all of them, or nothing."""
    words = match[1] or match[2]
    stands_alone = match.start() <= len("- ") and match.end() == len(match.string)
    is_short = len(words.split()) <= _LONGEST_NOTE_WORDS and words[-1] not in ".!?。"
    is_shouted = match[1] and words.isupper() and (match.start() == 0 or " " in words)
    if is_shouted or (is_short and (stands_alone or _SOUND.search(words))):
        return " "
    return match[2] or match[0]


def join_lines(lines: Iterable[str]) -> str:
    """Join lines or words with spaces, except within a script that is written without them."""
    pieces: list[str] = []
    for line in filter(None, lines):
        if pieces and not (_UNSPACED.match(pieces[-1][-1]) and _UNSPACED.match(line)):
            pieces.append(" ")
        pieces.append(line)
    return "".join(pieces)
