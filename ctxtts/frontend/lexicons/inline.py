"""Sounds inside a text: [[wɔtə]], or [[water=wɔtə]] to keep the word that they stand for.

A bar would be the usual mark there, but it divides the columns of transcripts.
"""

import re
from collections.abc import Callable

INLINE = re.compile(r"\[\[(?:([^\[\]=\n]{1,200})=)?([^\[\]|\n]{1,500})]]")
"""Its groups are the word, if there is one, and the sounds."""

_MASK = "Qzxinlineqzx"


def inline(word: str, sounds: str) -> str:
    """Return the text that has `sounds` said for `word`."""
    word, sounds = (" ".join(re.sub(r"[\[\]|=]", " ", own).split()) for own in (word, sounds))
    return f"[[{word[:200]}={sounds}]]" if word else f"[[{sounds}]]"


def without_sounds(text: str) -> str:
    """Return the text with only the word wherever inline sounds name one."""
    return INLINE.sub(lambda match: match[1] or match[0], text)


def is_open(text: str) -> bool:
    """Return whether a text stops inside what may be inline sounds."""
    return re.search(r"\[\[[^\[\]\n]*]?\Z", text[-704:]) is not None


def masked(text: str) -> tuple[str, Callable[[str], str]]:
    """Return the text with a plain word for each piece of inline sounds, so that it can be cleaned and split.

    The function that is also returned puts them back, and must be given the pieces in their order.
    """
    hidden = (match[0] for match in INLINE.finditer(text))
    plain = INLINE.sub(_MASK, text) if _MASK not in text else text
    return plain, lambda piece: re.sub(_MASK, lambda _: next(hidden), piece) if plain != text else piece
