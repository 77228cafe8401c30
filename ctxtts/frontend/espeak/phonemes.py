"""Turning eSpeak NG's transcriptions into words. Its IPA lacks some phonemes and tones, which its mnemonics supply."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ctxtts.frontend.base import Word
from ctxtts.frontend.espeak.languages import TONE_LANGUAGES
from ctxtts.frontend.espeak.library import Transcription
from ctxtts.frontend.ipa import classes_of, name_of, normalise_ipa, table_of
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, syllabify, word_of

SWITCH = re.compile(r"\(([a-z][\w-]*)\)")
"""The mark of a change to another language's phonemes."""

_KIRSHENBAUM = str.maketrans(
    table_of("A:ɑ B:β C:ç D:ð E:ɛ I:ɪ L:ɫ N:ŋ O:ɔ Q:ɣ R:ɐ S:ʃ T:θ U:ʊ V:ʌ W:œ X:χ Y:ø Z:ʒ @:ə &:æ ?:ʔ *:ɾ ;:ʲ ~:\u0303")
    | {":": "ː"}
)
# What is left of a mnemonic in the IPA, where a phoneme has no IPA name of its own.
_REPAIRS = table_of('ts.:ʈʂ dz.:ɖʐ s.:ʂ z.:ʐ t.:ʈ d.:ɖ n.:ɳ l.:ɭ r.:ɽ i.:ɨ n^:ɲ l^:ʎ u":ʉ K:ɬ ⁿ:n')
_MARK_REPAIRS = str.maketrans({"`": "ʼ", "[": "\u032a", "^": "ʲ", "+": "\u0300", "#": "\u0325"})
_CHINESE_REPAIRS = table_of("o-:ɤ ng:ŋ h:ʰ")
_JYUTPING = table_of("c:tsʰ z:ts")
_MANDARIN_TONES = {"55": 1, "35": 2, "214": 3, "21": 3, "51": 4, "53": 4}
_NEUTRAL_TONE = 5
_VIETNAMESE_LEVEL = 7  # Its second number for tone 1, at the end of a clause.


def parse_words(transcription: Transcription, language: str) -> list[Word]:
    """Return the words of a transcription in a language, whose code has no region."""
    words, current = [], language
    for pairs in _paired_words(transcription):
        runs: list[list[Sound]] = [[]]
        is_tonal, stress = False, 0
        for mnemonic, ipa in pairs:
            if switch := SWITCH.fullmatch(ipa):
                current = language if switch[1].startswith(language) else switch[1]
                continue
            stress = PRIMARY if "ˈ" in ipa else SECONDARY if "ˌ" in ipa else stress
            if sound := _sound(mnemonic, re.sub("[ˈˌ]", "", ipa), current):
                runs[-1].append(sound._replace(stress=stress))
                is_tonal, stress = is_tonal or current in TONE_LANGUAGES, 0
            elif mnemonic.startswith("_") and is_tonal:
                runs.append([])
        if is_tonal:
            words.append(_tonal_word([run for run in runs if run], language))
        elif runs[0]:
            words.append(word_of(syllabify(runs[0])))
    return words


def _paired_words(transcription: Transcription) -> Iterator[list[tuple[str, str]]]:
    """Yield the mnemonic and the IPA of each phoneme of each word. A mnemonic is empty if it cannot be matched."""
    spelt, written = transcription.mnemonics.split(" "), transcription.ipa.split(" ")
    for mnemonics, ipa in zip(spelt if len(spelt) == len(written) else [""] * len(written), written, strict=True):
        names, symbols = mnemonics.split("\t"), ipa.split("\t")
        if len(names) != len(symbols):  # In IPA, no separator comes before a raised letter.
            names = mnemonics.replace("\t;", ";").split("\t")
        yield list(zip(names if len(names) == len(symbols) else [""] * len(symbols), symbols, strict=True))


def _sound(mnemonic: str, ipa: str, language: str) -> Sound | None:
    """Return one phoneme's sound without its stress, or None for a pause."""
    tone = 0
    if language in TONE_LANGUAGES and (digit := re.search("(?<=.)[0-9ɜ]$", ipa)):
        ipa, tone = ipa[:-1], int(digit[0].replace("ɜ", "3"))
        if language == "cmn":  # The IPA has only the first digit of a contour such as 55 or 51.
            tone = _MANDARIN_TONES.get(re.sub(r".*\D", "", mnemonic), _NEUTRAL_TONE)
        elif language == "vi" and tone == _VIETNAMESE_LEVEL:
            tone = 1
    if "?" in ipa and mnemonic:
        ipa = mnemonic.lstrip("',%=").translate(_KIRSHENBAUM)
    ipa = normalise_ipa(ipa)
    for wrong, right in _REPAIRS.items():
        ipa = ipa.replace(wrong, right)
    ipa = "j" if ipa == "ʲ" else re.sub("(?<![lmnrɲŋ])#", "", ipa).translate(_KIRSHENBAUM).translate(_MARK_REPAIRS)
    if language in ("cmn", "yue", "hak") and ipa != "h":
        for wrong, right in _CHINESE_REPAIRS.items():
            ipa = ipa.replace(wrong, right)
    if language == "cmn":  # Its two low vowels vary with the tone in some syllables, and never tell words apart.
        ipa = ipa.replace("ɑ", "a")
    if language == "yue":
        ipa = _JYUTPING.get(ipa, ipa.replace("aa", "aː").replace("eo", "ɵ").replace("oe", "œ").replace("yu", "y"))
    if not (ipa := re.sub("[-_0-9]", "", ipa)):
        return None
    if tone and "Consonant" in classes_of(ipa):
        ipa += "\u0329"
    return Sound(name_of(ipa), ipa, 0, tone)


def _tonal_word(runs: list[list[Sound]], language: str) -> Word:
    """Return the word made of these runs of sounds. It has no stress, which would vary with its tones."""
    syllables: list[Sequence[Sound]] = []
    for run in runs:
        is_one = language in ("cmn", "yue", "vi") and sum(bool(sound.tone or sound.stress) for sound in run) < 2
        syllables += [run] if is_one else syllabify(run)
    level = int(language == "vi")  # Vietnamese's level tone has no mark.
    word = word_of([[sound._replace(stress=0) for sound in sounds] for sounds in syllables])
    return Word(tuple(replace(syllable, accent=0, tone=syllable.tone or level) for syllable in word.syllables))
