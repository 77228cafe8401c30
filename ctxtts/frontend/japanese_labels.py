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


def parse_accent_phrases(contexts: Sequence[str]) -> list[Word]:
    """Parse Open JTalk's full-context labels of a sentence into its accent phrases."""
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
        ends_mora = row["C"].lower() in "aiueo" or row["C"] in ("N", "cl")
        mora = replace(mora, phones=(*mora.phones, row["C"]), vowel=row["C"] if ends_mora else mora.vowel)
        words[-1] = replace(words[-1], syllables=(*moras, mora))
    return words


def _mora_count(words: Sequence[Word]) -> int:
    return sum(len(word.syllables) for word in words)


def _accent_position(word: Word) -> int:
    """Return the position of the accent nucleus, counted from 1; with no nucleus, that of the last mora."""
    return next((place for place, mora in enumerate(word.syllables, 1) if mora.accent), len(word.syllables))


def _phrase_fields(side: str, words: Sequence[Word]) -> Row:
    """Return the fields of the one accent phrase in `words`, or no fields if `words` is empty."""
    row: dict[str, object] = {}
    for word in words:
        row |= {f"{side}-Moras": min(len(word.syllables), _SOME), f"{side}-Accent": min(_accent_position(word), _SOME)}
        row[f"{side}-Question"] = int(word.tone == QUESTION)
    return row


def _group_fields(side: str, words: Sequence[Word]) -> Row:
    """Return the size fields of a breath group, or no fields if it is empty."""
    sizes = {f"{side}-Group_Phrases": min(len(words), _SOME), f"{side}-Group_Moras": min(_mora_count(words), _MANY)}
    return sizes if words else {}


def _position_fields(name: str, before: int, total: int, limit: int) -> Row:
    """Return the forward and backward position of the item that follows `before` others, capped at `limit`."""
    return {f"{name}_Fw": min(before + 1, limit), f"{name}_Bw": min(total - before, limit)}


def _rows(reading: Reading) -> Iterator[Row]:
    """Yield the label fields of each phone, with silence at both ends and a pause between breath groups."""
    groups, words, phrases_before = [[], *reading.phrases, []], reading.words, 0
    group_count = len(groups) - 2
    utterance_fields = {
        "Utt_Groups": min(group_count, _FEW),
        "Utt_Phrases": min(len(words), _SOME),
        "Utt_Moras": min(_mora_count(words), _MOST),
    }
    for number in range(1, len(groups)):
        before, group = groups[number - 1 : number + 1]
        row = {
            "C": PAUSE if before and group else _EDGE,
            **utterance_fields,
            **_group_fields("L", before),
            **_group_fields("R", group),
        }
        row |= {**_phrase_fields("L", before[-1:]), **_phrase_fields("R", group[:1])}
        if before:
            row |= zip(_GRAMMAR[:3], before[-1].syllables[-1].detail[3:6], strict=True)
        if group:
            row |= zip(_GRAMMAR[6:], group[0].syllables[0].detail[3:6], strict=True)
        yield row
        for place, word in enumerate(group):
            row = {
                **utterance_fields,
                **_group_fields("L", before),
                **_group_fields("C", group),
                **_group_fields("R", groups[number + 1]),
            }
            row |= _position_fields("Group_In_Utt", number - 1, group_count, _FEW)
            row |= _position_fields("Phrases_In_Utt", phrases_before, len(words), _SOME)
            row |= _position_fields("Moras_In_Utt", _mora_count(words[:phrases_before]), _mora_count(words), _MOST)
            row |= _position_fields("Phrase_In_Group", place, len(group), _SOME)
            row |= _position_fields("Moras_In_Group", _mora_count(group[:place]), _mora_count(group), _MANY)
            previous, following = words[: phrases_before + place][-1:], words[phrases_before + place + 1 :][:1]
            row |= {**_phrase_fields("L", previous), **_phrase_fields("C", [word]), **_phrase_fields("R", following)}
            row |= {"L-Joined": int(place > 0)} if previous else {}
            row |= {"R-Joined": int(place + 1 < len(group))} if following else {}
            for index, mora in enumerate(word.syllables):
                row |= _position_fields("Mora_In_Phrase", index, len(word.syllables), _SOME)
                row["Moras_From_Accent"] = max(min(index + 1 - _accent_position(word), _SOME), -_SOME)
                row |= zip(_GRAMMAR, mora.detail, strict=True)
                yield from ({**row, "C": phone} for phone in mora.phones)
        phrases_before += len(group)


JAPANESE = Scheme(_TEMPLATE, "xx", _EDGE, _rows, _GRAMMAR)
