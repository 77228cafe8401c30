"""Numbers and their signs in words. The words are ICU's, from the Unicode locale data, wherever it has them."""

import re
import unicodedata
from functools import cache

from ctxtts.frontend.text.sentences import is_ordinal_dot
from ctxtts.frontend.text.words import UNSPACED, icu_locale

NUMBER_LANGUAGES = frozenset(
    re.findall(
        r"\w+",
        "af ak am ar az be bg bs ca ccp chr cs cy da de ee el en eo es et fa ff fi fil fo fr ga gu he hi hr hu hy id "
        "is it ja ka kk kl km ko ky lb lo lrc lt lv mk ms mt my nb ne nl nn pl pt qu ro ru se sk sl sq sr su sv sw ta "
        "th tr uk vi yue zh",
    )
)
"""The languages whose numbers ICU spells. For any other it would answer in English."""

_MOST_DIGITS = 15
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"
_CHINESE_DIGITS = "零一二三四五六七八九"
_POWERS = {
    "en": ("squared", "cubed", "to the power of {}"),
    "de": ("hoch 2", "hoch 3", "hoch {}"),
    "es": ("al cuadrado", "al cubo", "elevado a {}"),
    "fr": ("au carré", "au cube", "puissance {}"),
    "it": ("al quadrato", "al cubo", "elevato a {}"),
    "nl": ("kwadraat", "tot de macht 3", "tot de macht {}"),
    "pt": ("ao quadrado", "ao cubo", "elevado a {}"),
    "ru": ("в квадрате", "в кубе", "в степени {}"),
    "ja": ("の2乗", "の3乗", "の{}乗"),
    "zh": ("的平方", "的立方", "的{}次方"),
}
_FRACTIONS = {
    "ja": ("と", "{1}分の{0}"),
    "zh": ("又", "{1}分之{0}"),
    "yue": ("又", "{1}分之{0}"),
    "ko": (" ", "{1}분의 {0}"),
}
_HALVES = {"de": "einhalb", "es": "y medio", "fr": "et demi", "it": "e mezzo", "pt": "e meio", "ru": "с половиной"}
_UNITS = {
    "°C": "unit/celsius",
    "℃": "unit/celsius",
    "°F": "unit/fahrenheit",
    "℉": "unit/fahrenheit",
    "‰": "unit/permille",
    **{f"{short}²": f"unit/square-{unit}meter" for short, unit in (("m", ""), ("km", "kilo"), ("cm", "centi"))},
    **{f"{short}³": f"unit/cubic-{unit}meter" for short, unit in (("m", ""), ("cm", "centi"))},
}
_PLAIN_UNITS = {"%": "unit/percent", "°": "unit/degree", "€": "currency/EUR", "£": "currency/GBP", "₹": "currency/INR"}
_NUMBER = r"\d+(?:[.,]\d+)*"
_GERMAN_ENDINGS = {"der|die|das|.*e": "", "de[mns]|[ai]m|vom|zu[mr]|beim|.*e[mnrs]": "-n"}
# The endings that make an ordinal of a number, each with the gender or case that it stands for.
_ORDINAL_ENDINGS = {
    "ca": {"[rnt]|è": "masculine", "a": "feminine"},
    "es": {r"\.?º": "masculine", r"\.?ª": "feminine", r"\.?er": "masculine-adjective"},
    "fr": {"er|e|i?[èe]me|nd": "masculine", "è?re|nde": "feminine"},
    "it": {"º": "masculine", "ª": "feminine"},
    "nl": {"e|de|ste": ""},
    "pt": {r"\.?º": "masculine", r"\.?ª": "feminine"},
    "ru": {
        "-[ыи]?й": "masculine",
        "-[аь]?я": "feminine",
        "-[оь]?е": "neuter",
        "-[ое]?го": "masculine-genitive",
        "-[ое]?му": "masculine-dative",
        "-[ое]?м": "masculine-prepositional",
        "-у?ю": "feminine-accusative",
        "-ой": "feminine-genitive",
    },
    "sv": {":[ae]": "neuter"},
}


def knows_numbers(language: str) -> bool:
    """Return whether numbers can be written out in this language."""
    return icu_locale(language) in NUMBER_LANGUAGES


def _format(style: str, locale: str, number: float) -> str:
    from icu4py.messageformat import MessageFormat

    return re.sub("[\xad\u200e\u200f]", "", MessageFormat(f"{{n,{style}}}", locale).format({"n": number}))


def _spell(number: float, locale: str, rules: str = "") -> str:
    return _format(f"spellout,%spellout-{rules}" if rules else "spellout", locale, number).replace("\u200b", " ")


@cache
def _decimal_mark(locale: str) -> str:
    return "," if "," in _format("number", f"{locale}@numbers=latn", 1.5) else "."


def _value(written: str, locale: str) -> float | None:
    """Return the value of a number that is written in the locale's way, or None if it is not one."""
    point = _decimal_mark(locale)
    group = "[, ]" if point == "." else "[. ]"
    match = re.fullmatch(
        f"(0|[1-9]\\d*|[1-9]\\d{{0,2}}(?:{group}\\d{{2,3}})*{group}\\d{{3}})(?:[{point}](\\d+))?", written
    )
    if not match or sum(map(str.isdigit, written)) > _MOST_DIGITS:
        return None
    whole = int(re.sub(r"\D", "", match[1]))
    return float(f"{whole}.{match[2]}") if match[2] else whole


def _with_unit(written: str, unit: str, locale: str) -> str:
    """Return a number in digits with its unit's name, on the side and in the form that the language has it."""
    value = _value(written, locale)
    phrase = _format(
        f"number,::{unit} unit-width-full-name .#", f"{locale}@numbers=latn", 5 if value is None else value
    )
    return re.sub(r"\d(?:[\d.,\s’]*\d)?", written, phrase, count=1)


def _ordinal(number: int, locale: str, before: str) -> str | None:
    """Return an ordinal in words, or None if ICU has none. In German, the word `before` it chooses the ending."""
    choices = ["ordinal", "ordinal-masculine", "ordinal-common"]
    if locale == "de":
        endings = (ending for words, ending in _GERMAN_ENDINGS.items() if re.fullmatch(words, before.lower()))
        choices = ["ordinal" + next(endings, "-r")]
    return next((_spell(number, locale, rules) for rules in choices if _has_rules(locale, rules)), None)


def ordinal_in_words(number: int, language: str) -> str | None:
    """Return an ordinal in words, or None if the language's ordinals are not known."""
    return _ordinal(number, icu_locale(language), "der") if knows_numbers(language) else None


@cache
def _has_rules(locale: str, rules: str) -> bool:
    return _spell(3, locale, rules) != _spell(3, locale, "missing")  # ICU falls back on cardinals.


def _roman_value(numeral: str) -> int:
    values = [1, 5, 10, 50, 100, 500, 1000]
    digits = [values["IVXLCDM".index(letter)] for letter in unicodedata.normalize("NFKC", numeral).upper()]
    return sum(-digit if digit < after else digit for digit, after in zip(digits, [*digits[1:], 0], strict=True))


def _fraction(match: re.Match[str], locale: str) -> str:
    whole = match[1] or ""
    top, bottom = unicodedata.normalize("NFKC", match[2]).split("⁄")
    if locale in _FRACTIONS:
        joiner, pattern = _FRACTIONS[locale]
        return (whole and whole + joiner) + pattern.format(top, bottom)
    if locale == "en":
        part = {"2": "half", "4": "quarter"}.get(bottom) or _spell(int(bottom), locale, "ordinal")
        parts = f"{top} {part.replace('half', 'halve')}s" if top != "1" else f"one {part}"
        return f" {whole} and {'a half' if parts == 'one half' else parts} " if whole else f" {parts} "
    if whole and match[2] == "½" and locale in _HALVES:
        return f"{whole} {_HALVES[locale]} "
    return f"{whole} {match[2]} "


def _power(match: re.Match[str], locale: str) -> str:
    exponent, (squared, cubed, other) = unicodedata.normalize("NFKC", match[0]), _POWERS[locale]
    words = {"2": squared, "3": cubed}.get(exponent) or other.format(exponent)
    return words if UNSPACED.match(words) else f" {words} "


def _minus(match: re.Match[str], locale: str) -> str:
    word = _spell(-7, locale).replace(_spell(7, locale), "").strip()
    return word if UNSPACED.match(word) else f" {word} "


def _english_money(amount: str, sign: str) -> str:
    name = {"€": "euro", "£": "pound", "₹": "rupee", "¥": "yen"}[sign]
    return f"{amount} {name}{'' if amount == '1' or name == 'yen' else 's'}"


def _with_ordinals(text: str, locale: str) -> str:
    """Return the text with words for the ordinals that are written with an ending, as in 2e and 1.º."""
    text = re.sub("(?<=[\\dIVX])[ᵈᵉᵐⁿʳˢᵗʰ]{1,3}", lambda raised: unicodedata.normalize("NFKC", raised[0]), text)
    if locale == "fr":
        text = re.sub(
            r"\b([IVX]{2,6}|[VX](?=e siècle)|I(?=er))(?=(?:er?|ème)\b)", lambda own: str(_roman_value(own[1])), text
        )
    for ending, form in _ORDINAL_ENDINGS.get(locale, {}).items():
        rules = f"ordinal-{form}".rstrip("-")
        pieces = re.split(rf"(?<![\w.,])(\d{{1,4}})(?:{ending})(?![\w-])", text)
        text = "".join(_spell(int(own), locale, rules) if odd % 2 else own for odd, own in enumerate(pieces))
    return text


def write_out_signs(text: str, language: str) -> str:
    """Write out fractions, powers, minus signs, units and ordinals. Other numbers stay in digits.

    A sign that has no known words in the language stays as it is, apart from its number.
    """
    if not any(map(str.isnumeric, set(text))) and not re.search("[IVX][.eᵉè]", text):
        return text
    locale = icu_locale(language)
    text = re.sub("[\u2160-\u217f]{1,15}", lambda match: str(_roman_value(match[0])), text)
    fraction = rf"(?:(\d+) ?)??((?<!\d)\d{{1,4}}⁄\d{{1,4}}|[{_RAISED}]{{1,4}}⁄[{_LOWERED}]{{1,4}}|[¼-¾⅐-⅞])"
    text = re.sub(fraction, lambda match: _fraction(match, locale), text)
    text = re.sub(f"[{_LOWERED}]+", lambda match: f" {unicodedata.normalize('NFKC', match[0])} ", text)
    if locale not in NUMBER_LANGUAGES:
        return re.sub(r"(?<![\w-])[-−](?=\d)", "⁻", text)  # It is named as unspoken, where a hyphen would vanish.
    text = _with_ordinals(text, locale)
    if locale == "en":  # Festival knows only dollars.
        amount = rf"([€£₹¥]) ?({_NUMBER}(?: (?:thousand|[mb]illion)\b)?)|(?<![\d.,])({_NUMBER}) ?([€£₹¥])"
        text = re.sub(amount, lambda match: _english_money(match[2] or match[3], match[1] or match[4]), text)
    if locale in ("ja", "zh"):
        text = re.sub(r"(?<=\d) ?[~〜] ?(?=\d)", "から" if locale == "ja" else "到", text)
        text = re.sub(r"(?<=\d) ?(?:℃|°C)", "度" if locale == "ja" else "摄氏度", text)
    units = f"(?<![\\d.,])({_NUMBER}) ?({'|'.join(_UNITS)})(?![A-Za-z])"
    text = re.sub(units, lambda match: _with_unit(match[1], _UNITS[match[2]], locale) + " ", text)
    if locale in _POWERS:  # After a longer word, a raised number is a footnote's.
        power = f"(?:(?<=[\\d)])|(?<=\\b[A-Za-z]))⁻?[{_RAISED}]+"
        text = re.sub(power, lambda match: _power(match, locale), text)
    text = re.sub(r"− ?(?=\d)|(?<![^\s(=\u3000-\u30ff\u3400-\u9fff])-(?=\d)", lambda match: _minus(match, locale), text)

    def ordinal(match: re.Match[str]) -> str:
        if not is_ordinal_dot(text, match.end() - 1, language):
            return match[0]
        before = text[max(match.start() - 20, 0) : match.start()].split() or [""]
        words = _ordinal(int(match[1]) if match[1].isdigit() else _roman_value(match[1]), locale, before[-1])
        return words or match[0]

    return re.sub(r"(?<![\w.,:])(\d{1,3}|[IVX]{2,6})\.(?= )", ordinal, text)


def write_out_numbers(text: str, language: str) -> str:
    """Write out every number of a cleaned text in words, if ICU knows the language."""
    locale = icu_locale(language)
    if locale not in NUMBER_LANGUAGES or not re.search(r"\d", text):
        return text
    if locale == "sr" and not re.search("[а-я]", text):
        locale = "sr_Latn"
    text = re.sub(rf"([$€£₹%]) ?({_NUMBER})", r"\2\1", text)
    if locale in ("zh", "yue"):
        text = re.sub(rf"(?<![\d.,])({_NUMBER}) ?%", r"百分之\1", text)
        text = re.sub(
            r"(?<![\d.,])[12]\d{3}(?= ?年)", lambda year: "".join(_CHINESE_DIGITS[int(own)] for own in year[0]), text
        )
    units = rf"(?<![\d.,])({_NUMBER}) ?([{''.join(_PLAIN_UNITS)}])"
    text = re.sub(units, lambda match: _with_unit(match[1], _PLAIN_UNITS[match[2]], locale), text)
    if locale == "en":
        text = re.sub(r"(?<![\d.,])1\$", "1 dollar", text).replace("$", " dollars")
        text = re.sub(r"\b(\d{1,9})(?:st|nd|rd|th)\b", lambda match: _spell(int(match[1]), locale, "ordinal"), text)

    def in_words(written: str) -> str:
        if (value := _value(written, locale)) is not None:
            return _spell(value, locale).replace(",", "")
        parts = list(written) if written.isdigit() else re.findall(r"\d+", written)
        return " ".join(map(in_words, parts))

    text = re.sub(r"(?<=\d):(?=\d)", " ", text)
    spaced = r"(?<!\d)\d{1,3}(?: \d{3})+(?!\d)(?:,\d+)?|" if _decimal_mark(locale) == "," else ""
    text = re.sub(spaced + _NUMBER, lambda match: f" {in_words(match[0])} ", text)
    return re.sub(r" (?=[.,;:!?](?: |$))", "", " ".join(text.split()))
