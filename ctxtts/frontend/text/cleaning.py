"""Reducing any text to letters, digits, a few spoken symbols and plain punctuation, without changing its meaning."""

import re
import unicodedata
from functools import cache

from ctxtts.frontend.text.numbers import write_out_signs
from ctxtts.frontend.text.sentences import passages
from ctxtts.frontend.text.words import CYRILLIC_VOWELS, STRESS_MARK, UNSPACED, base_language, is_letter, script_of

_SPOKEN_SYMBOLS = "+=%&@/#°¼½¾"
_JOINERS = "\u200c\u200d"  # They are part of Persian and Indic spelling.
_MARKS = {
    **dict.fromkeys("។៕။།༎", ". "),
    **dict.fromkeys("\u037e‽", "? "),
    **dict.fromkeys("—―⸺⸻၊՝", ", "),
    **dict.fromkeys("‐‑‒–−־֊᐀", "-"),
    **dict.fromkeys('"¡¿·・_་༌፡•\u200b', " "),
    **dict.fromkeys("՛՜՟ـ", ""),
    **dict.fromkeys("’ʼ՚", "'"),
    "॰": ".",
}
_MARKS_BY_NAME = {
    "QUOTATION": " ",
    "INVERTED": " ",
    "QUESTION MARK": "? ",
    "EXCLAMATION MARK": "! ",
    "FULL STOP": ". ",
    "DANDA": ". ",
    "COMMA": ", ",
    "COLON": ", ",
}
_SAME_MEANING = re.compile("<(wide|narrow|small|vertical|font|noBreak|initial|medial|final|isolated|square|compat)>")
_NOT_FOLDED = re.compile("[\u02d8-\u02dd\u0e00-\u0fff\u2160-\u217f\u3130-\u318f´¨¯¸℃℉և″‴]")
_LETTER = r"(?:[^\W\d_]|[\u0300-\u036f\u0591-\u05c7])"
_WITH_OKINA = ("haw", "sm", "to", "ty", "rar", "wls")


def clean_text(text: str, language: str = "") -> tuple[str, list[str]]:
    """Return the text as one normalised line, and the characters that were left out of it.

    Signs such as ² and ℃ become words where the language's words for them are known.
    """
    text = ", ".join(passage for _, passage in passages(text))
    text = re.sub(r"(?<!\d)[，：．]|[，：．](?!\d)|，(?!\d{3}(?!\d))|[！？；]", r"\g<0> ", text)
    text = unicodedata.normalize("NFC", _questions_marked(text, language).translate(_Folding()))
    text = re.sub(f"\\+([{CYRILLIC_VOWELS}])", f"\\1{STRESS_MARK}", text, flags=re.IGNORECASE)
    text = write_out_signs(_with_plain_apostrophes(text, language), language)
    skipped: dict[str, None] = {}

    def replace(match: re.Match[str]) -> str:
        mark, start = match[0], match.start()
        before, after = text[start - 1] if start else " ", text[start + 1 : start + 2]
        if mark == "·" and script_of(before) == "GREEK":
            return ", "
        is_inside_word = mark in "·״" and after.isalpha() and not UNSPACED.match(after)
        if is_letter(before) and (mark in _JOINERS or is_inside_word):
            return mark
        if (plain := _replacement(mark)) is None:
            skipped[mark] = None
        return " " if plain is None else plain

    odd = "".join(re.escape(mark) for mark in set(text) if _replacement(mark) != mark)
    text = re.sub(f"[{odd}]", replace, text) if odd else text
    text = re.sub(r"(?<!\S)-+(?![^\s,])|--+", ", ", " ".join(text.split()))
    text = re.sub(r"(?<![^\s.,;:!?])'+(?!\w)|(?<=[.,;:!?])'+", " ", text)
    text = re.sub(r" ?[.,;:!?][ .,;:!?]*", _strongest_mark, " ".join(text.split()))
    return text.lstrip(" ,;:!?").removeprefix(". ").strip(), list(skipped)


class _Folding(dict[int, str]):
    """A translation table that folds only those variants of characters which mean the same, such as wide letters."""

    def __missing__(self, code: int) -> str:
        character, kind = chr(code), unicodedata.decomposition(chr(code))
        folded = unicodedata.normalize("NFKC", character)
        if character.isdecimal():
            folded = str(unicodedata.decimal(character))
        elif kind.startswith("<circle>"):
            folded = f" {folded} "
        elif not _SAME_MEANING.match(kind) or _NOT_FOLDED.match(character):
            folded = {"٫": ".", "٬": ",", "٪": "%"}.get(character, character)
        self[code] = folded
        return folded


def _questions_marked(text: str, language: str) -> str:
    """Return the text with a ? at the end of each Greek or Armenian question.

    Greek ends one with a semicolon. Armenian marks the word that is asked about, and ends with a full stop.
    """
    text = text.replace("\u037e", "?")
    before = "" if base_language(language) in ("el", "grc") else "(?<=[\u0370-\u03ff\u1f00-\u1fff]{2})"
    text = re.sub(f"{before};", "?", text)
    text = re.sub("(?<=[\u0531-\u0587]):(?!\\S)", "։", text)
    return re.sub("՞([^։:.!?»]*)[։:.]?", lambda match: match[1].replace("՞", "") + "? ", text)


def _with_plain_apostrophes(text: str, language: str) -> str:
    """Return the text without single quotation marks, and with ' for each mark that belongs to a word."""
    base = base_language(language)
    if base == "uz":
        text = re.sub("(?<=[oOgG])[‘’'`´ʻ]", "ʼ", text)
    elif base in _WITH_OKINA:
        text = re.sub("[‘’'`](?=[aeiouāēīōū])", "ʻ", text, flags=re.IGNORECASE)
    text = re.sub(f"(?<={_LETTER})[‘’´`′'](?={_LETTER})|(?<=[א-ת])[׳'’]", "ʼ", text)
    text = re.sub('(?<=[א-ת])["”](?=[א-ת](?![א-ת]))', "״", text)
    text = re.sub(r"(?<!\w)[‘‚'’]([^‘’']{1,500})[’‘'](?!\w)", r" \1 ", text)
    return re.sub(f"(?<={_LETTER})[´‘]", "'", text)


@cache
def _replacement(character: str) -> str | None:
    """Return what a character becomes in cleaned text, or None for a symbol that cannot be spoken."""
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if character in _MARKS:
        return _MARKS[character]
    if character.isspace() or category in ("Pi", "Pf") or character == "״":
        return " "
    if "VARIATION SELECTOR" in name or category in ("Me", "Cf"):
        return ""
    if is_letter(character) or category in ("Nd", "Sc") or character in f".,;:!?'-〇{_SPOKEN_SYMBOLS}":
        return character
    if category in ("Ps", "Pe"):
        return " " if "CORNER" in name or "QUOTATION" in name else ", "
    return next((plain for part, plain in _MARKS_BY_NAME.items() if part in name and category == "Po"), None)


def _strongest_mark(match: re.Match[str]) -> str:
    """Return the strongest of a run of punctuation marks.

    A single mark with no space, as in 3.5 or 10:30, is inside a word and stays as it is.
    """
    if len(match[0]) == 1 or match[0] == " .":
        return match[0]
    if match[0].startswith(".,"):  # The dot is an abbreviation's.
        return ", "
    return next(mark for mark in "?!.;:," if mark in match[0]) + " "
