"""Labels in the layout of the HTS demo for English, which serves every language but Japanese."""

from collections.abc import Iterator, Sequence

from ctxtts.frontend.base import CONTENT, Reading, Syllable, Word
from ctxtts.frontend.scheme import PAUSE, Row, Scheme

_TEMPLATE = (
    "{LL}^{L}-{C}+{R}={RR}@{Phone_In_Syl_Fw}_{Phone_In_Syl_Bw}"
    "/A:{L-Syl_Stress}_{L-Syl_Accent}_{L-Syl_Phones}"
    "/B:{C-Syl_Stress}-{C-Syl_Accent}-{C-Syl_Phones}@{Syl_In_Word_Fw}-{Syl_In_Word_Bw}"
    "&{Syl_In_Phrase_Fw}-{Syl_In_Phrase_Bw}#{Stresses_Before}-{Stresses_After}"
    "${Accents_Before}-{Accents_After}!{Syls_From_Stress}-{Syls_To_Stress}"
    ";{Syls_From_Accent}-{Syls_To_Accent}|{C-Syl_Vowel}"
    "/C:{R-Syl_Stress}+{R-Syl_Accent}+{R-Syl_Phones}"
    "/D:{L-Word_POS}_{L-Word_Syls}"
    "/E:{C-Word_POS}+{C-Word_Syls}@{Word_In_Phrase_Fw}+{Word_In_Phrase_Bw}"
    "&{Content_Words_Before}+{Content_Words_After}#{Words_From_Content}+{Words_To_Content}"
    "/F:{R-Word_POS}_{R-Word_Syls}"
    "/G:{L-Phrase_Syls}_{L-Phrase_Words}"
    "/H:{C-Phrase_Syls}={C-Phrase_Words}^{Phrase_In_Utt_Fw}={Phrase_In_Utt_Bw}|{C-Phrase_Tone}"
    "/I:{R-Phrase_Syls}={R-Phrase_Words}"
    "/J:{Utt_Syls}+{Utt_Words}-{Utt_Phrases}"
)
_NO_SYLLABLE, _NO_WORD = Syllable(()), Word((), "0")


def _syllable_fields(side: str, syllable: Syllable) -> Row:
    return {
        f"{side}-Syl_Stress": syllable.stress,
        f"{side}-Syl_Accent": syllable.accent,
        f"{side}-Syl_Phones": len(syllable.phones),
    }


def _word_fields(side: str, word: Word) -> Row:
    return {f"{side}-Word_POS": word.kind, f"{side}-Word_Syls": len(word.syllables)}


def _phrase_fields(side: str, words: Sequence[Word]) -> Row:
    return {f"{side}-Phrase_Syls": sum(len(word.syllables) for word in words), f"{side}-Phrase_Words": len(words)}


def _distance(marks: Sequence[bool]) -> int:
    """Return the number of steps to the first true mark, or 0 if there is none."""
    return marks.index(True) + 1 if True in marks else 0


def _syllable_position(index: int, syllables: Sequence[Syllable]) -> Row:
    """Return the fields that place syllable `index` among its phrase's syllables, stresses and accents."""
    row = {"Syl_In_Phrase_Fw": index + 1, "Syl_In_Phrase_Bw": len(syllables) - index}
    for singular, plural, marks in (
        ("Stress", "Stresses", [syllable.stress == 1 for syllable in syllables]),
        ("Accent", "Accents", [syllable.accent > 0 for syllable in syllables]),
    ):
        # Festival, and so every HTS voice, leaves a phrase's first syllable out of the count.
        row |= {f"{plural}_Before": 1 + sum(marks[1:index]), f"{plural}_After": 1 + sum(marks[index + 1 :])}
        row |= {
            f"Syls_From_{singular}": _distance(marks[:index][::-1]),
            f"Syls_To_{singular}": _distance(marks[index + 1 :]),
        }
    return row


def _word_position(index: int, phrase: Sequence[Word]) -> Row:
    """Return the fields that place word `index` among its phrase's words and content words."""
    before, after = ([word.kind == CONTENT for word in side] for side in (phrase[:index][::-1], phrase[index + 1 :]))
    return {
        "Word_In_Phrase_Fw": index + 1,
        "Word_In_Phrase_Bw": len(phrase) - index,
        "Content_Words_Before": 1 + sum(before),
        "Content_Words_After": sum(after),
        "Words_From_Content": _distance(before),
        "Words_To_Content": _distance(after),
    }


def _rows(reading: Reading) -> Iterator[Row]:
    """Yield the label fields of each phone, with a pause before, between and after the phrases.

    The lists of phrases, words and syllables are padded at both ends, so `word_at` and `syllable_at` count from 1.
    """
    phrases, words = [[], *reading.phrases, []], [_NO_WORD, *reading.words, _NO_WORD]
    syllables = [_NO_SYLLABLE, *(syllable for word in words for syllable in word.syllables), _NO_SYLLABLE]
    utterance_fields = {"Utt_Syls": len(syllables) - 2, "Utt_Words": len(words) - 2, "Utt_Phrases": len(phrases) - 2}
    word_at = syllable_at = 1
    for number in range(1, len(phrases)):
        phrase = phrases[number]
        phrase_syllables = [syllable for word in phrase for syllable in word.syllables]
        # A pause lies in the last word before it that has syllables.
        last = next((word for word in reversed(words[:word_at]) if word.syllables), _NO_WORD)
        yield {
            "C": PAUSE,
            **_syllable_fields("L", syllables[syllable_at - 1]),
            **_syllable_fields("R", syllables[syllable_at]),
            **_word_fields("L", last),
            **_word_fields("R", words[word_at]),
            **_phrase_fields("L", phrases[number - 1]),
            **_phrase_fields("R", phrase),
            **{"Phrase_In_Utt_Fw": 1, "Phrase_In_Utt_Bw": len(phrases) - 2, "C-Phrase_Tone": 0, **utterance_fields},
        }
        if not phrase:
            return
        phrase_fields = {
            **_phrase_fields("L", phrases[number - 1]),
            **_phrase_fields("C", phrase),
            **_phrase_fields("R", phrases[number + 1]),
            **{"Phrase_In_Utt_Fw": number, "Phrase_In_Utt_Bw": len(phrases) - 1 - number, **utterance_fields},
            "C-Phrase_Tone": next(word.tone for word in reversed(phrase) if word.syllables),
        }
        first = syllable_at
        for place, word in enumerate(phrase):
            word_fields = {**phrase_fields, **_word_position(place, phrase)}
            for side, neighbour_word in zip("LCR", words[word_at - 1 : word_at + 2], strict=True):
                word_fields |= _word_fields(side, neighbour_word)
            for count, syllable in enumerate(word.syllables):
                row = {
                    **word_fields,
                    **_syllable_position(syllable_at - first, phrase_syllables),
                    "C-Syl_Vowel": syllable.vowel,
                }
                row |= {"Syl_In_Word_Fw": count + 1, "Syl_In_Word_Bw": len(word.syllables) - count}
                for side, neighbour in zip("LCR", syllables[syllable_at - 1 : syllable_at + 2], strict=True):
                    row |= _syllable_fields(side, neighbour)
                for index, phone in enumerate(syllable.phones):
                    yield {
                        **row,
                        "C": phone,
                        "Phone_In_Syl_Fw": index + 1,
                        "Phone_In_Syl_Bw": len(syllable.phones) - index,
                    }
                syllable_at += 1
            word_at += 1


ENGLISH = Scheme(_TEMPLATE, "x", PAUSE, _rows, tuple(f"{side}-Syl_Accent" for side in "LCR"), "C-Syl_Vowel")
