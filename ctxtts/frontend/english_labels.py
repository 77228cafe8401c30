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


def _syllable(side: str, own: Syllable) -> Row:
    return {f"{side}-Syl_Stress": own.stress, f"{side}-Syl_Accent": own.accent, f"{side}-Syl_Phones": len(own.phones)}


def _word(side: str, own: Word) -> Row:
    return {f"{side}-Word_POS": own.kind, f"{side}-Word_Syls": len(own.syllables)}


def _phrase(side: str, own: Sequence[Word]) -> Row:
    return {f"{side}-Phrase_Syls": sum(len(word.syllables) for word in own), f"{side}-Phrase_Words": len(own)}


def _distance(marks: Sequence[bool]) -> int:
    """Steps to the first mark, or 0 if there is none."""
    return marks.index(True) + 1 if True in marks else 0


def _among_syllables(place: int, syllables: Sequence[Syllable]) -> Row:
    row = {"Syl_In_Phrase_Fw": place + 1, "Syl_In_Phrase_Bw": len(syllables) - place}
    for one, many, marks in (
        ("Stress", "Stresses", [own.stress == 1 for own in syllables]),
        ("Accent", "Accents", [own.accent > 0 for own in syllables]),
    ):
        # Festival, and so every HTS voice, leaves a phrase's first syllable out of the count.
        row |= {f"{many}_Before": 1 + sum(marks[1:place]), f"{many}_After": 1 + sum(marks[place + 1 :])}
        row |= {f"Syls_From_{one}": _distance(marks[:place][::-1]), f"Syls_To_{one}": _distance(marks[place + 1 :])}
    return row


def _among_words(place: int, phrase: Sequence[Word]) -> Row:
    before, after = ([word.kind == CONTENT for word in own] for own in (phrase[:place][::-1], phrase[place + 1 :]))
    return {
        "Word_In_Phrase_Fw": place + 1,
        "Word_In_Phrase_Bw": len(phrase) - place,
        "Content_Words_Before": 1 + sum(before),
        "Content_Words_After": sum(after),
        "Words_From_Content": _distance(before),
        "Words_To_Content": _distance(after),
    }


def _rows(reading: Reading) -> Iterator[Row]:
    """Each list is padded at both ends, so that `at` numbers its next item from 1."""
    phrases, words = [[], *reading.phrases, []], [_NO_WORD, *reading.words, _NO_WORD]
    syllables = [_NO_SYLLABLE, *(own for word in words for own in word.syllables), _NO_SYLLABLE]
    whole = {"Utt_Syls": len(syllables) - 2, "Utt_Words": len(words) - 2, "Utt_Phrases": len(phrases) - 2}
    word_at = syllable_at = 1
    for number in range(1, len(phrases)):
        phrase, spoken = phrases[number], [own for word in phrases[number] for own in word.syllables]
        # A pause lies in the last word before it that has a sound.
        last = next((word for word in reversed(words[:word_at]) if word.syllables), _NO_WORD)
        yield {
            "C": PAUSE,
            **_syllable("L", syllables[syllable_at - 1]),
            **_syllable("R", syllables[syllable_at]),
            **_word("L", last),
            **_word("R", words[word_at]),
            **_phrase("L", phrases[number - 1]),
            **_phrase("R", phrase),
            **{"Phrase_In_Utt_Fw": 1, "Phrase_In_Utt_Bw": len(phrases) - 2, "C-Phrase_Tone": 0, **whole},
        }
        if not phrase:
            return
        of_phrase = {
            **_phrase("L", phrases[number - 1]),
            **_phrase("C", phrase),
            **_phrase("R", phrases[number + 1]),
            **{"Phrase_In_Utt_Fw": number, "Phrase_In_Utt_Bw": len(phrases) - 1 - number, **whole},
            "C-Phrase_Tone": next(word.tone for word in reversed(phrase) if word.syllables),
        }
        first = syllable_at
        for place, word in enumerate(phrase):
            of_word = {**of_phrase, **_among_words(place, phrase)}
            for side, own in zip("LCR", words[word_at - 1 : word_at + 2], strict=True):
                of_word |= _word(side, own)
            for count, syllable in enumerate(word.syllables):
                row = {**of_word, **_among_syllables(syllable_at - first, spoken), "C-Syl_Vowel": syllable.vowel}
                row |= {"Syl_In_Word_Fw": count + 1, "Syl_In_Word_Bw": len(word.syllables) - count}
                for side, neighbour in zip("LCR", syllables[syllable_at - 1 : syllable_at + 2], strict=True):
                    row |= _syllable(side, neighbour)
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
