"""SSML's `say-as`: text is rewritten so that a front end can only read it in the way that was asked for."""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime

from ctxtts.frontend.text.numbers import knows_numbers, ordinal_in_words, write_out_numbers, write_out_signs
from ctxtts.frontend.text.words import base_language, icu_locale


def _digits(text: str, language: str) -> str | None:
    groups = re.findall(r"\d+|[^\W\d_]+|[+#]", text)
    return ", ".join(" ".join(group) if group.isdigit() else group for group in groups)


def _characters(text: str, language: str) -> str | None:
    """Set each character apart. The English letter A would be taken for the article, so its sounds are written."""
    groups = [re.findall(r".[\u0300-\u036f]*", group) for group in unicodedata.normalize("NFC", text).split()]
    if base_language(language) != "en":  # A letter that is also a word is named only where it stands alone.
        return ", ".join(character for group in groups for character in group)
    names = {"a": "[[A=ˈeɪ]]", ".": "dot", "-": "dash", "_": "underscore", ",": "comma", ":": "colon", "*": "star"}
    return ", ".join(" ".join(names.get(own.lower(), own.upper()) for own in group) for group in groups)


def _in_digits(text: str) -> str:
    """Return a Roman numeral in digits, and any other text as it is."""
    if not re.fullmatch("[IVXLCDM]{1,15}", text.upper()):
        return text
    return write_out_signs(text.upper().translate(str.maketrans("IVXLCDM", "ⅠⅤⅩⅬⅭⅮⅯ")), "")


def _cardinal(text: str, language: str) -> str | None:
    text = _in_digits(text)
    return write_out_numbers(write_out_signs(text, language), language) if re.search(r"\d", text) else None


def _ordinal(text: str, language: str) -> str | None:
    match = re.fullmatch(r"(\d{1,9})\D{0,4}", re.sub(r"(?<=\d)[,. ](?=\d{3})", "", _in_digits(text)))
    return ordinal_in_words(int(match[1]), language) if match else None


def _date(text: str, language: str, order: str) -> str | None:
    """Name a date's month. Without an `order` such as "dmy", only a date that starts with its year is certain."""
    from icu4py.messageformat import MessageFormat

    numbers = re.findall(r"\d{1,8}", text)
    if len(numbers) == 1 and len(numbers[0]) == 8 and order in ("", "ymd"):
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    order = re.sub(r"(.)\1+", r"\1", re.sub("[^a-z]", "", order)) or ("ymd" if re.match(r"\d{4}", text) else "")
    if order == "y" or (len(numbers) == 1 and len(text) == 4):
        return text
    if not (knows_numbers(language) and len(numbers) == len(order) and order and set(order) <= set("ymd")):
        return None
    parts = dict(zip(order, map(int, numbers), strict=True))
    try:
        # Noon falls on the same day in nearly every time zone, and 2000 has a 29 February.
        date = datetime(parts.get("y", 2000), parts.get("m", 1), parts.get("d", 1), 12)
    except ValueError:
        return None
    if date.year < 1600:  # ICU changes to the Julian calendar, and a year of two digits has no century.
        return None
    fields = "y" * ("y" in parts) + "MMMM" * ("m" in parts) + "d" * ("d" in parts)
    written = MessageFormat(f"{{d,date,::{fields}}}", f"{icu_locale(language)}@calendar=gregorian").format({"d": date})
    if base_language(language) == "en" and "d" in parts:
        return re.sub(r"\b\d{1,2}\b,?", ordinal_in_words(date.day, language) or "", written)
    return written


_KINDS: dict[str, Callable[[str, str], str | None]] = {
    **dict.fromkeys(("characters", "character", "letters", "spell-out", "verbatim", "tts:char"), _characters),
    **dict.fromkeys(("digits", "number_digit", "telephone", "tts:digits"), _digits),
    **dict.fromkeys(("cardinal", "number"), _cardinal),
    "ordinal": _ordinal,
}


def say_as(text: str, kind: str, form: str, language: str) -> str | None:
    """Return the text to read for a `say-as` of this `kind` and format, or None if that is not known."""
    if kind == "date":
        return _date(text, language, form)
    kind = form if kind == "number" and form in _KINDS else kind
    return _KINDS[kind](text, language) if kind in _KINDS else None
