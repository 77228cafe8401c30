"""The Thai front end, which reads by the rules of Thai spelling. eSpeak NG's Thai has neither its vowels nor its tones.

Tones are numbered 1 mid, 2 low, 3 falling, 4 high and 5 rising. Many words from Pali and Sanskrit sound a final
consonant again with a short vowel, which the spelling does not show and these rules miss.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ctxtts.errors import excerpt
from ctxtts.frontend.base import LEFT_OUT, Reading, Syllable, Word
from ctxtts.frontend.ipa import name_of, symbols_of, table_of
from ctxtts.frontend.syllables import as_clause
from ctxtts.frontend.text.numbers import write_out_numbers
from ctxtts.frontend.text.sentences import clauses
from ctxtts.frontend.text.words import segments
from ctxtts.runtime.parallel import Workers


def _by_letter(pairs: str) -> dict[str, str]:
    return {letter: ipa for letters, ipa in table_of(pairs).items() for letter in letters}


_ONSETS = _by_letter(
    "ก:k ขฃคฅฆ:kʰ ง:ŋ จ:tɕ ฉชฌ:tɕʰ ซศษส:s ญย:j ฎด:d ฏต:t ฐฑฒถทธ:tʰ ณน:n บ:b ป:p ผพภ:pʰ ฝฟ:f ม:m ร:r ลฬ:l ว:w หฮ:h อ:ʔ"
)
_CODAS = _by_letter("กขคฆ:k ง:ŋ จชซฌฎฏฐฑฒดตถทธศษส:t ญณนรลฬ:n บปพฟภ:p ม:m ย:j ว:w")
_HIGH_CLASS, _MID_CLASS, _SONORANTS = "ขฃฉฐถผฝศษสห", "กจฎฏดตบปอ", "งญณนมยรลวฬ"
_MID, _LOW, _FALLING, _HIGH, _RISING = range(1, 6)
_CLUSTER = re.compile("[กขค][รลว]|[ปพบฟ][รล]|[ตด]ร|ผล")
_TONE_MARKS = "่้๊๋"
# Each vowel as it is written around its consonant, with its sounds. C ends it if a coda must follow, c if one may.
_VOWELS = table_of(
    "-ะ:a -ัC:a -าc:aː -ำ:a,m -ิc:i -ีc:iː -ึc:ɯ -ือ:ɯː -ืC:ɯː -ุc:u -ูc:uː เ-ะ:e เ-็C:e เ-c:eː แ-ะ:ɛ แ-็C:ɛ แ-c:ɛː "
    "โ-ะ:o โ-c:oː เ-าะ:ɔ -็อC:ɔ -อc:ɔː เ-อะ:ɤ เ-อc:ɤː เ-ิC:ɤː เ-ย:ɤː,j เ-ียะ:ia เ-ียc:iaː เ-ือc:ɯaː -ัวะ:ua -ัว:uaː "
    "-วC:uaː ไ-:a,j ใ-:a,j ไ-ย:a,j เ-า:a,w -รรC:a -รร:a,n -ร:ɔː,n -C:o -:a"
)
_COSTS = {"-:a": 1.45, "-C:o": 1.5, "-ร:ɔː,n": 1.4, "-รร:a,n": 1.1, "เ-ย:ɤː,j": 0.9, "-วC:uaː": 1.1}
_RESPELT = table_of("ก็:ก้อ ได้:ด้าย น้ำ:น้าม ไม้:ม้าย เจ้า:จ้าว เช้า:ช้าว เท้า:ท้าว เก้า:ก้าว ใต้:ต้าย บ่:บ่อ")
_SILENCED = re.compile("(?:(?<=[ก-ฮ])[ทตด]ร|ษณ|[ก-ฮ][ิุ]?)์")
_LONGEST_WORD = 60


class _Syllable(NamedTuple):
    onset: tuple[str, ...]
    vowel: str
    coda: str
    tone: int


def _tone(leader: str, mark: str, vowel: str, coda: str) -> int:
    """Return the tone, given the consonant whose class decides it. Diphthongs are long or short like other vowels."""
    is_low = leader not in _HIGH_CLASS + _MID_CLASS
    if mark:
        return (_FALLING if is_low else _LOW, _HIGH if is_low else _FALLING, _HIGH, _RISING)[_TONE_MARKS.index(mark)]
    if coda in ("k", "t", "p") or not (coda or "ː" in vowel):
        return _LOW if not is_low else _FALLING if "ː" in vowel else _HIGH
    return _RISING if leader in _HIGH_CLASS else _MID


def _onsets(text: str) -> Iterator[tuple[int, float, str, tuple[str, ...], list[_Syllable]]]:
    """Yield each way to read the consonants that begin `text`.

    A way is its length, its cost, the consonant that decides the tone, its sounds, and any syllable before them.
    """
    if (first := text[:1]) not in _ONSETS:
        return
    yield 1, 0, first, (_ONSETS[first],), []
    if (second := text[1:2]) not in _ONSETS:
        return
    if _CLUSTER.match(text):
        yield 2, 0.15 if second == "ว" else -0.05, first, (_ONSETS[first], _ONSETS[second]), []
    elif (first == "ห" and second in _SONORANTS) or re.match("อย(?:่า|ู่|าก)", text):
        yield 2, -0.05, first, (_ONSETS[second],), []
    elif second == "ร" and first in "ทจซศส" and text[2:3] != "ร":
        yield 2, 0.1, first, ("s" if first == "ท" else _ONSETS[first],), []
    elif second != "อ":
        leads = second in _SONORANTS and first in _HIGH_CLASS + _MID_CLASS
        before = _Syllable((_ONSETS[first],), "a", "", _tone(first, "", "a", ""))
        yield 2, 1.3 if leads else 1.46, first if leads else second, (_ONSETS[second],), [before]


def _syllables(text: str) -> Iterator[tuple[int, float, list[_Syllable]]]:
    """Yield the length, the cost and the sounds of each syllable that `text` may begin with."""
    prefix = text[0] if text[0] in "เแโไใ" else ""
    for length, onset_cost, leader, onset, before in _onsets(text[len(prefix) :]):
        rest = text[len(prefix) + length :]
        marked = re.match(f"([ัิ-ู]?)([{_TONE_MARKS}])", rest)
        mark, rest = (marked[2], marked[1] + rest[marked.end() :]) if marked else ("", rest)
        for spelling, sounds in _VOWELS.items():
            written, _, tail = spelling.rstrip("Cc").partition("-")
            if written != prefix or not rest.startswith(tail):
                continue
            vowel, _, own_coda = sounds.partition(",")
            cost = onset_cost + _COSTS.get(f"{spelling}:{sounds}", 1)
            after = rest[len(tail) :]
            codas = [] if spelling[-1] == "C" else [(0, 0.0, own_coda)]
            if spelling[-1] in "Cc" and after[:1] in _CODAS and not (spelling == "-C" and after[0] in "ว"):
                codas.append((1, 0, _CODAS[after[0]]))
                if re.fullmatch("[กตทชป]ร|ต[ิุ]|ทธ|ร[ถท]", after) and vowel not in ("i", "iː"):  # The last is silent.
                    codas.append((2, 0.2, _CODAS[after[after[0] == "ร"]]))
            for coda_length, coda_cost, coda in codas:
                short = vowel[0] if mark and coda and vowel == "eː" else vowel
                syllable = _Syllable(onset, short, coda, _tone(leader, mark, short, coda))
                yield len(text) - len(after) + coda_length, cost + coda_cost, [*before, syllable]


@lru_cache(maxsize=65536)
def _parse(word: str) -> tuple[_Syllable, ...] | None:
    """Return the cheapest division of a word into syllables, or None if it is not well spelt."""
    text = _SILENCED.sub("", _RESPELT.get(word, word).replace("ํา", "ำ").replace("เเ", "แ").replace("ฯ", ""))
    text = re.sub("(?<=[กตทปศส])ฤ", "ริ", text.replace("ฤๅ", "รือ")).replace("ฤ", "รึ")
    text = re.sub("^บริ", "บอริ", text)
    best: dict[int, tuple[float, tuple[_Syllable, ...]]] = {0: (0, ())}
    for start in range(len(text) if len(text) <= _LONGEST_WORD else 0):
        for length, cost, syllables in _syllables(text[start:]) if start in best else ():
            total = best[start][0] + cost
            if start + length not in best or total < best[start + length][0]:
                best[start + length] = total, (*best[start][1], *syllables)
    return best[len(text)][1] if text and len(text) in best else None


def _word(spelling: str, parsed: Sequence[_Syllable]) -> Word:
    syllables = []
    for onset, vowel, coda, tone in parsed:
        nucleus = name_of(vowel.rstrip("ː") if vowel[1:2] == "a" else vowel)
        phones = (*map(name_of, onset), nucleus, *map(name_of, coda))
        syllables.append(Syllable(phones, nucleus, tone=tone))
    return Word(tuple(syllables), spelling=spelling)


@dataclass(frozen=True)
class Thai:
    """A front end that finds Thai words by ICU's dictionary, and reads them by rule."""

    inventory: tuple[str, ...] = ()
    has_tones: bool = True

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols that a phone's name encodes."""
        return symbols_of(phone)

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text, with notes on what was left out."""
        readings = []
        for text in texts:
            words, notes = [], []
            for clause, tone in clauses(text, "th"):
                spoken: list[Word] = []
                for piece in _pieces(write_out_numbers(clause, "th")):
                    if piece == "ๆ" and spoken:  # It repeats the word before it.
                        spoken.append(Word(spoken[-1].syllables, spelling=piece))
                    elif parsed := _parse(piece):
                        spoken.append(_word(piece, parsed))
                    elif piece.strip(" -.'ฯ"):
                        notes.append(f"{excerpt(piece)} cannot be read as Thai, and {LEFT_OUT}")
                words += as_clause(spoken, tone)
            readings.append(Reading(tuple(words), tuple(notes)))
        return readings


def _pieces(clause: str) -> list[str]:
    """Return a clause's words. ICU cuts an unknown word into scraps, which are joined until they can be read."""
    pieces: list[str] = []
    for piece in segments(clause.replace("ๆ", " ๆ "), "th"):
        is_scrap = pieces and (len(_SILENCED.sub("", piece)) == 1 or not _parse(piece) or not _parse(pieces[-1]))
        if is_scrap and re.fullmatch("[ก-๎]+", joined := pieces[-1] + piece) and _parse(joined):
            pieces[-1] = joined
        else:
            pieces.append(piece)
    return pieces
