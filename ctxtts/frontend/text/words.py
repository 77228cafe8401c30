"""The words of a text, by Unicode's rules as ICU implements them, and their case by language."""

import re
import unicodedata
from collections.abc import Iterator

STRESS_MARK = "\u0301"
"""The acute accent that follows a stressed Cyrillic vowel. Transcripts also write it as a + before the vowel."""

CYRILLIC_VOWELS = "аеёиоуыэюяєії"
APOSTROPHES = "'’‘´`′ʼʻʽ՚׳"
"""The marks that people type for an apostrophe, a glottal stop or a geresh."""

UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af]"
)
"""A character of a script that is written with no spaces between words."""

_DOTLESS_I = ("tr", "az", "crh", "gag", "tt", "kk")
_KEY_MARKS = str.maketrans({**dict.fromkeys(APOSTROPHES, "'"), "״": '"', **dict.fromkeys("‐‑", "-"), "\xad": ""})


def base_language(language: str) -> str:
    """Return a language's code without its region or script, as "pt" for "pt_BR"."""
    return re.split("[-_]", language.lower())[0]


def icu_locale(language: str) -> str:
    """Return ICU's name for a language, which is "root" if none is given."""
    base = base_language(language)
    return {"cmn": "zh", "hyw": "hy", "no": "nb", "tl": "fil"}.get(base, base if base.isascii() and base else "root")


def without_surrogates(text: str) -> str:
    """Return text of the same length that ICU accepts. Undecodable bytes in an argument arrive as surrogates."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def is_letter(character: str) -> bool:
    """Return whether a character spells a sound: a letter, a combining mark, or a modifier such as a tone letter."""
    category = unicodedata.category(character)
    return category[0] in "LM" or (category == "Sk" and ("\u02c2" <= character <= "\u02ff" or "꜀" <= character <= "꞊"))


def is_punctuation(text: str) -> bool:
    """Return whether a text has punctuation marks, and nothing else but spaces."""
    return {unicodedata.category(mark)[0] for mark in set(text) if not mark.isspace()} == {"P"}


def script_of(character: str) -> str:
    """Return the first word of a character's Unicode name, which for a letter is its script, as in LATIN or CJK."""
    return re.split("[ -]", unicodedata.name(character, "CJK" if UNSPACED.match(character) else ""))[0]


def lower_case(text: str, language: str = "") -> str:
    """Return the text in lower case. In Turkish and its relatives, the small form of I has no dot."""
    text = unicodedata.normalize("NFC", text).replace("İ", "i")
    return (text.replace("I", "ı") if base_language(language) in _DOTLESS_I else text).lower()


def word_key(word: str, language: str = "") -> str:
    """Return the form by which a word is looked up: composed, in lower case, and with one kind of apostrophe."""
    return lower_case(word, language).translate(_KEY_MARKS)


def segments(text: str, language: str = "") -> Iterator[str]:
    """Yield the words, numbers, spaces and marks of a text. Joined, they are the text.

    Chinese, Japanese, Thai, Lao, Khmer and Burmese are divided by ICU's dictionaries. An apostrophe or a modifier that
    touches a word belongs to it.
    """
    from icu4py.breakers import WordBreaker

    stand_ins = {
        ord(mark): "a" for mark in set(text) if mark in APOSTROPHES or (is_letter(mark) and not mark.isalpha())
    }
    stand_ins = {code: letter for code, letter in stand_ins.items() if unicodedata.category(chr(code))[0] != "M"}
    start = 0
    for piece in WordBreaker(without_surrogates(text).translate(stand_ins), icu_locale(language)):
        yield text[start : start + len(piece)]
        start += len(piece)


def words(text: str, language: str = "") -> list[str]:
    """Return the words and numbers of a text."""
    return [piece for piece in segments(text, language) if any(map(str.isalnum, piece))]
