"""Pinyin for Mandarin words. eSpeak NG gives each character one reading, though many have another in some words."""

import re
from functools import lru_cache

_HAN = re.compile("[\u3007\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af]+")
# As words by themselves, these are nearly always particles, whose readings dictionaries do not put first.
_PARTICLES = {"得": "de5", "地": "de5", "著": "zhe5", "嗯": "en4"}


@lru_cache(maxsize=4096)
def _syllables(word: str) -> str:
    from pypinyin import Style, lazy_pinyin

    return _PARTICLES.get(word) or "".join(lazy_pinyin(word, Style.TONE3, neutral_tone_with_five=True))


def in_pinyin(line: str) -> str:
    """Return a line of spaced words with its Chinese characters in Pinyin, where each syllable ends in its tone."""
    return _HAN.sub(lambda word: re.sub("(?<=[1-5])(?=.)", " ", _syllables(word[0])), line)
