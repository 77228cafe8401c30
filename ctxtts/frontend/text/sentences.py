"""The sentences and clauses of a text: Unicode's rules, with abbreviations, ordinals and lists besides."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from itertools import accumulate, pairwise

from ctxtts.frontend.base import FALL, QUESTION, RISE
from ctxtts.frontend.lexicons.inline import masked
from ctxtts.frontend.text.words import UNSPACED, base_language, icu_locale, without_surrogates

_LONGEST_SENTENCE = 300
_NARROWEST_PROSE = 40
_OPENERS = "\"'“‘„‚«»”‹›「『¿¡(["
# ICU's own lists of abbreviations also match words that end sentences, such as "Go" and "All".
_ABBREVIATION = re.compile(
    r"(?:.*\.)?[^\W\d_]|[B-DF-HJ-NP-TV-XZ][b-df-hj-np-tv-xz]{1,3}|vs|cf|Prof|Gen|Capt|Col|Rev|Gov|Sen|Messrs|Mme|Mlle"
    r"|Srt?a|Dra|Av|Dott|Sig|Ing|Doc|bzw|ca|evtl|ggf|inkl|sog|vgl|dr|prof|mgr|ul|tzv|ул|им|тов|проф|акад|св|гр|вул"
)
_ONE_LETTER_WORDS = "Iяèéàåöøő"
_DOTTED_ORDINALS = "bs cs da de et eu fi fo hr hu is lb lv nb nn no pl sk sl sr tr"
_BEFORE_ORDINAL = {
    "de": r"de[rmns]|die|das|[ai]m|vom|zu[mr]|beim|ins|ans|(?:[dkms]?ein|ihr|unser|eur|jed|dies)(?:e[mnrs]?)?",
    "hu": "az?",
    **dict.fromkeys(("da", "nb", "nn", "no"), "de[nt]"),
}
_AFTER_ORDINAL = {
    "de": r"(?:Jan|Jän|Feb|Sept|Okt|Nov|Dez)\w*|März|April|Mai|Ju[nl]i|August|Jahrhunderts?|Platz|Stock|Klasse|Mal",
    "tr": r"Dünya|Cadde\w*|Soka\w+|Sınıf\w*|Bölüm\w*|Kat\w{0,3}|Lig\w*|Ordu\w*",
}
_BULLET = re.compile(r"\s*(?:[-–—*+•◦‣▪·・]\s+|[•◦‣▪・]|(\d{1,3})[.)]\s+)(?=\S)")
_FULL_STOP = re.compile(r"[.!?…。！？।؟۔։።]\W*$")


def is_abbreviation(word: str) -> bool:
    """Return whether a dot after this word is likelier to shorten it than to end a sentence."""
    has_case = word.lower() != word.upper()
    return has_case and len(word) < 9 and word not in _ONE_LETTER_WORDS and _ABBREVIATION.fullmatch(word) is not None


def is_ordinal_dot(text: str, dot: int, language: str) -> bool:
    """Return whether the dot at index `dot` makes an ordinal of the number before it, as in "der 3. Mai"."""
    base = base_language(language)
    number = re.search(r"(?:(\S+)\s+)?(?<![\w.,:])(\d{1,4}|[IVX]{1,6})$", text[max(dot - 30, 0) : dot])
    following = re.match(r"\s+(\w+)", text[dot + 1 : dot + 30])
    if not (number and following and base in _DOTTED_ORDINALS.split()):
        return False
    before = (number[1] or ".").lower().lstrip(_OPENERS)
    return following[1][0].islower() or (
        len(number[2]) != 4
        and bool(
            before[-1:] in ".!?"
            or re.fullmatch(_BEFORE_ORDINAL.get(base, ""), before)
            or re.fullmatch(_AFTER_ORDINAL.get(base, ""), following[1])
        )
    )


def _sentence_ends(line: str, language: str) -> list[int]:
    """Return the index after each sentence of one line, and after the spaces that follow it."""
    from icu4py.breakers import SentenceBreaker

    # In a text with no capitals, a small letter does not show that the sentence goes on.
    is_uncased = line.islower()
    shown = re.sub(r"(?<=\. )\w", "A", line) if is_uncased else line
    shown = re.sub("(?<=[\u0370-\u03ff\u1f00-\u1fff]);|[\u037e།។]", "?", without_surrogates(shown))
    shown = re.sub("[\u10d0-\u10ff]", "\u05d0", shown)  # Georgian counts as lower case, but has no capitals.
    ends = []
    for end in accumulate(map(len, SentenceBreaker(shown, icu_locale(language)))):
        if end < len(line):
            if line[end - 1] in "「『（“‘《(" and not line[end].isspace():  # It opens the next sentence.
                end -= 1
            elif closer := re.match("[»›](?: |$)", line[end : end + 2]):  # French sets it off by a space.
                end += closer.end()
        if end == len(line) or not _goes_on(line, end - (line[end - 1] == " "), language, is_uncased):
            ends.append(end)
    return ends


def _goes_on(line: str, end: int, language: str, is_uncased: bool) -> bool:
    """Return whether a sentence continues past `end`, where Unicode's rules would stop it."""
    after = line[end : end + 8]
    if line[end - 1 : end] == ".":
        word = line[max(end - 11, 0) : end - 1].rpartition(" ")[2].lstrip(_OPENERS)
        return is_abbreviation(word.title() if is_uncased else word) or is_ordinal_dot(line, end - 1, language)
    if line[end - 1 : end] in "」』":
        return after.startswith(("と", "っ"))
    is_inside_word = line[end - 1 : end] in "!?" and after[:1].isascii() and after[:1].isalnum()
    next_letter = after.lstrip(f" -–—{_OPENERS}")[:1]
    return is_inside_word or (next_letter.islower() and not is_uncased and not "\u10d0" <= next_letter <= "\u10ff")


def split_sentences(line: str, language: str = "") -> list[str]:
    """Return the sentences of one line as they are written, with their closing quotation marks."""
    pieces = (line[start:end].strip() for start, end in pairwise([0, *_sentence_ends(line, language)]))
    return [piece for piece in pieces if piece]


def passages(text: str) -> Iterator[tuple[int, str]]:
    """Yield each paragraph, heading and item of a list on one line, with the number of the line where it starts.

    A line runs on into the next only where it looks like wrapped prose. Bullets are removed.
    """
    paragraph: list[str] = []
    for number, line in enumerate([*text.splitlines(), ""], 1):
        if line.strip():
            paragraph.append(" ".join(line.split()))
        elif paragraph:
            yield from _paragraph_passages(paragraph, number - len(paragraph))
            paragraph = []


def _paragraph_passages(lines: list[str], first_number: int) -> Iterator[tuple[int, str]]:
    widths = [len(line) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in line) for line in lines]
    margin = max(0.7 * sorted(widths)[len(widths) * 3 // 4], _NARROWEST_PROSE)
    is_prose = any(map(_FULL_STOP.search, (line[-8:] for line in lines))) or any(". " in line for line in lines)
    is_list = sum(bool(_BULLET.match(line)) for line in lines) > 1
    start, pieces = 0, list[str]()
    for index, (line, following) in enumerate(zip(lines, [*lines[1:], ""], strict=True)):
        if not pieces and (bullet := _BULLET.match(line)) and (is_list or not bullet[1]):
            line = (f"{bullet[1]}, " if bullet[1] else "") + line[bullet.end() :]
        pieces.append(line)
        is_full = widths[index] + len(following[:20].partition(" ")[0]) >= margin
        if following[:1].islower():
            runs_on = is_full or (is_prose and not pieces[0][:1].islower() and not line.endswith(":"))
        else:
            runs_on = is_full and is_prose and not (is_list and _BULLET.match(following))
        if not following or not (runs_on or line.endswith((",", "、", "，"))):
            yield first_number + start, "".join(pieces)
            start, pieces = index + 1, []
        elif not (UNSPACED.match(line[-1]) and UNSPACED.match(following)):
            pieces.append(" ")


def sentences(text: str, language: str = "") -> list[tuple[int, str]]:
    """Split any text into pieces short enough to speak at once, each with the line where it starts."""
    text, unmasked = masked(text)
    lines, found = text.splitlines(), []
    for number, passage in passages(text):
        # Places are counted in letters and digits, since only spaces and marks are changed on the way.
        ahead = _count(lines[number - 1])
        for piece in (own for sentence in split_sentences(passage, language) for own in _short_pieces(sentence)):
            while ahead <= 0 and _count(piece) and number < len(lines):
                ahead, number = ahead + _count(lines[number]), number + 1
            found.append((number, unmasked(piece)))
            ahead -= _count(piece)
    return found


def _count(text: str) -> int:
    return sum(map(str.isalnum, text))


def _short_pieces(sentence: str) -> list[str]:
    """Cut a long sentence at its commas, and failing that between words."""
    if len(sentence) <= _LONGEST_SENTENCE:
        return [sentence]
    pieces = [""]
    for clause in re.split(r"(?<=[,;:،]) |(?<=[、，；])(?!\d)", sentence):
        for piece in textwrap.wrap(clause, _LONGEST_SENTENCE):
            if len(pieces[-1]) + len(piece) >= _LONGEST_SENTENCE:
                pieces.append("")
            pieces[-1] = f"{pieces[-1]} {piece}".strip()
    return [piece for piece in pieces if piece]


def clauses(text: str, language: str = "") -> list[tuple[str, str]]:
    """Split cleaned text at its punctuation, and return each clause with the ToBI tone that ends it.

    The dot of an abbreviation or an ordinal stays in its clause.
    """
    found = []
    for sentence in split_sentences(text, language):
        pieces = re.split(r"([,;:!?](?= |$)|\.$)", sentence)
        for words, mark in zip(pieces[::2], [*pieces[1::2], "."], strict=True):
            found.append((words.strip(), QUESTION if mark == "?" else FALL if mark in ".!" else RISE))
    return [(words, tone) for words, tone in found if words]
