"""Labels in Open JTalk's layout. A `Word` is an accent phrase, a `Syllable` a mora, and a phrase a breath group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ctxtts.frontend.base import NO_TONE, QUESTION, Reading, Syllable, Word
from ctxtts.frontend.scheme import PAUSE, Row, Scheme

FORMAT_NAME = "HTS_TTS_JPN"
_TEMPLATE = (
    "{LL}^{L}-{C}+{R}={RR}/A:{Moras_From_Accent}+{Mora_In_Phrase_Fw}+{Mora_In_Phrase_Bw}"
    "/B:{L-POS}-{L-Inflection}_{L-Form}/C:{C-POS}_{C-Inflection}+{C-Form}/D:{R-POS}+{R-Inflection}_{R-Form}"
    "/E:{L-Moras}_{L-Accent}!{L-Question}_{L-Unused}-{L-Joined}"
    "/F:{C-Moras}_{C-Accent}#{C-Question}_{C-Unused}@{Phrase_In_Group_Fw}_{Phrase_In_Group_Bw}"
    "|{Moras_In_Group_Fw}_{Moras_In_Group_Bw}"
    "/G:{R-Moras}_{R-Accent}%{R-Question}_{R-Unused}_{R-Joined}"
    "/H:{L-Group_Phrases}_{L-Group_Moras}"
    "/I:{C-Group_Phrases}-{C-Group_Moras}@{Group_In_Utt_Fw}+{Group_In_Utt_Bw}&{Phrases_In_Utt_Fw}-{Phrases_In_Utt_Bw}"
    "|{Moras_In_Utt_Fw}+{Moras_In_Utt_Bw}"
    "/J:{R-Group_Phrases}_{R-Group_Moras}/K:{Utt_Groups}+{Utt_Phrases}-{Utt_Moras}"
)
_EDGE = "sil"
_GRAMMAR = tuple(f"{side}-{name}" for side in "LCR" for name in ("POS", "Inflection", "Form"))
_FEW, _SOME, _MANY, _MOST = 19, 49, 99, 199  # Open JTalk counts no higher.


def words_of(contexts: Sequence[str]) -> list[Word]:
    """The accent phrases in Open JTalk's labels of a sentence."""
    words: list[Word] = []
    phrase = None
    for row in map(JAPANESE.parse, contexts):
        if row["C"] in (PAUSE, _EDGE):
            words[-1:], phrase = [replace(word, pause=True) for word in words[-1:]], None
            continue
        if phrase != (phrase := (row["Phrase_In_Group_Fw"], row["Phrase_In_Group_Bw"])):
            words.append(Word((), tone=QUESTION if row["C-Question"] == "1" else NO_TONE))
        moras = list(words[-1].syllables)
        if moras and moras[-1].vowel not in moras[-1].phones:
            mora = moras.pop()
        else:
            mora = Syllable(
                (), accent=int(row["Moras_From_Accent"] == "0"), detail=tuple(map(row.__getitem__, _GRAMMAR))
            )
        ends = row["C"].lower() in "aiueo" or row["C"] in ("N", "cl")
        mora = replace(mora, phones=(*mora.phones, row["C"]), vowel=row["C"] if ends else mora.vowel)
        words[-1] = replace(words[-1], syllables=(*moras, mora))
    return words


def _moras(words: Sequence[Word]) -> int:
    return sum(len(word.syllables) for word in words)


def _accent(word: Word) -> int:
    return next((place for place, own in enumerate(word.syllables, 1) if own.accent), len(word.syllables))


def _phrase(side: str, words: Sequence[Word]) -> Row:
    """Of the one accent phrase in `words`, if there is one."""
    row: dict[str, object] = {}
    for word in words:
        row |= {f"{side}-Moras": min(len(word.syllables), _SOME), f"{side}-Accent": min(_accent(word), _SOME)}
        row[f"{side}-Question"] = int(word.tone == QUESTION)
    return row


def _group(side: str, words: Sequence[Word]) -> Row:
    sizes = {f"{side}-Group_Phrases": min(len(words), _SOME), f"{side}-Group_Moras": min(_moras(words), _MANY)}
    return sizes if words else {}


def _place(name: str, before: int, total: int, most: int) -> Row:
    return {f"{name}_Fw": min(before + 1, most), f"{name}_Bw": min(total - before, most)}


def _rows(reading: Reading) -> Iterator[Row]:
    groups, words, at = [[], *reading.phrases, []], reading.words, 0
    count = len(groups) - 2
    whole = {
        "Utt_Groups": min(count, _FEW),
        "Utt_Phrases": min(len(words), _SOME),
        "Utt_Moras": min(_moras(words), _MOST),
    }
    for number in range(1, len(groups)):
        before, group = groups[number - 1 : number + 1]
        row = {"C": PAUSE if before and group else _EDGE, **whole, **_group("L", before), **_group("R", group)}
        row |= {**_phrase("L", before[-1:]), **_phrase("R", group[:1])}
        if before:
            row |= zip(_GRAMMAR[:3], before[-1].syllables[-1].detail[3:6], strict=True)
        if group:
            row |= zip(_GRAMMAR[6:], group[0].syllables[0].detail[3:6], strict=True)
        yield row
        for place, word in enumerate(group):
            row = {**whole, **_group("L", before), **_group("C", group), **_group("R", groups[number + 1])}
            row |= _place("Group_In_Utt", number - 1, count, _FEW)
            row |= _place("Phrases_In_Utt", at, len(words), _SOME)
            row |= _place("Moras_In_Utt", _moras(words[:at]), _moras(words), _MOST)
            row |= _place("Phrase_In_Group", place, len(group), _SOME)
            row |= _place("Moras_In_Group", _moras(group[:place]), _moras(group), _MANY)
            previous, following = words[: at + place][-1:], words[at + place + 1 :][:1]
            row |= {**_phrase("L", previous), **_phrase("C", [word]), **_phrase("R", following)}
            row |= {"L-Joined": int(place > 0)} if previous else {}
            row |= {"R-Joined": int(place + 1 < len(group))} if following else {}
            for index, mora in enumerate(word.syllables):
                row |= _place("Mora_In_Phrase", index, len(word.syllables), _SOME)
                row["Moras_From_Accent"] = max(min(index + 1 - _accent(word), _SOME), -_SOME)
                row |= zip(_GRAMMAR, mora.detail, strict=True)
                yield from ({**row, "C": phone} for phone in mora.phones)
        at += len(group)


JAPANESE = Scheme(_TEMPLATE, "xx", _EDGE, _rows, _GRAMMAR)
