"""eSpeak NG, for over a hundred languages. It is GPL, so it is run as a program."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.frontend.base import Reading, Word, output_of
from ctxtts.frontend.ipa import name_of, normalise_ipa, symbols_of
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, as_clause, syllabify, word_of
from ctxtts.frontend.text import CYRILLIC_VOWELS, STRESS_MARK, clauses
from ctxtts.runtime.parallel import Workers

_INSTALL = "apt install espeak-ng"
_LONGEST_LINE = 150  # Its buffers cut a clause of about a thousand phones short, without a word.
_LONGEST_NUMERIC_LINE = 50
_SWITCH = re.compile(r"\([a-z][\w-]*\)")
_MARKED_WORD = re.compile(f"((?<!\\S)\\S*[{CYRILLIC_VOWELS}]{STRESS_MARK}\\S*)", re.IGNORECASE)
_RUSSIAN_STRESSED = {"а": "ɑ", "е": "e", "и": "i", "о": "o"}


@dataclass(frozen=True)
class Espeak:
    language: str
    inventory: tuple[str, ...] = ()

    def ipa(self, phone: str) -> str:
        return symbols_of(phone)

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        cut = [[(list(_lines(words)), tone) for words, tone in clauses(text)] for text in texts]
        answers = iter(self._transcribed([line for own in cut for lines, _ in own for line in lines]))
        readings = []
        for own in cut:
            words, notes = [], []
            for lines, tone in own:
                clause = []
                for line in lines:
                    answer = next(answers)
                    clause += (found := self._words(line, answer))
                    if not found:
                        notes.append(f"eSpeak NG cannot read {excerpt(line)}; it is left out")
                    elif switch := _SWITCH.search(answer):
                        notes.append(f"eSpeak NG reads part of {excerpt(line)} as another language {switch[0]}")
                words += as_clause(clause, tone)
            readings.append(Reading(tuple(words), tuple(notes)))
        return readings

    def _transcribed(self, lines: Sequence[str]) -> list[str]:
        # It makes the sound even when it is quiet, so the fastest speech saves time.
        command = ["espeak-ng", "-q", "-b", "1", "-s", "440", "--ipa", "--sep=_", "-v", self._voice()]
        text = "".join(f"{_without_marks(line)}\n\n" for line in lines)
        printed = output_of(command, text, _INSTALL)
        answers = re.findall(r".*\n(?:.+\n)*\n", printed)  # A blank line follows each answer, which may be blank too.
        if len(answers) != len(lines) or sum(map(len, answers)) != len(printed):
            raise CtxttsError(f"espeak-ng gave {len(answers)} answers to {len(lines)} clauses. Try another version.")
        return answers

    def _voice(self) -> str:
        listing = output_of(["espeak-ng", "--voices"], "", _INSTALL).splitlines()[1:]
        known = {code.lower() for line in listing for code in (*line.split()[1:2], *re.findall(r"\((\S+) \d+\)", line))}
        if self.language not in known:
            advice = "For a language that it lacks, use --lexicon FILE or --front-end letters."
            raise CtxttsError(
                f"eSpeak NG has no language {excerpt(self.language)}. {suggestion(self.language, known)} {advice}"
            )
        # It cannot find a voice by a code with capitals in it, but can by its file.
        files = {row[1].lower(): row[4] for row in map(str.split, listing) if len(row) > 4 and not row[1].islower()}
        return files.get(self.language, self.language)

    def _words(self, line: str, answer: str) -> list[Word]:
        words = [sounds for word in _SWITCH.sub("", answer).split() if (sounds := _sounds(word))]
        if _MARKED_WORD.fullmatch(line):
            words = [self._restressed(line.lower(), [sound for sounds in words for sound in sounds])] if words else []
        return [word_of(syllabify(sounds)) for sounds in words]

    def _restressed(self, word: str, sounds: list[Sound]) -> list[Sound]:
        """eSpeak NG ignores stress marks. Each vowel letter is a syllable, so the stress can be moved by counting."""
        vowels = re.findall(f"[{CYRILLIC_VOWELS}]{STRESS_MARK}?", word)
        nuclei = [place for place, sound in enumerate(sounds) if sound.is_nucleus]
        for letter, place in zip(vowels, nuclei, strict=True) if len(vowels) == len(nuclei) else ():
            marked, ipa = STRESS_MARK in letter, sounds[place].ipa
            if self.language == "ru" and marked != (sounds[place].stress == PRIMARY):  # Its vowels change with stress.
                ipa = _RUSSIAN_STRESSED.get(letter[0], ipa) if marked else ipa.replace("o", "ʌ")
            sounds[place] = Sound(name_of(ipa), ipa, PRIMARY * marked)
        return sounds


def _lines(clause: str) -> Iterator[str]:
    """Short pieces, and each word with a stress mark alone."""
    for piece in _MARKED_WORD.split(clause):
        width = _LONGEST_NUMERIC_LINE if sum(map(str.isdigit, piece)) > 12 else _LONGEST_LINE
        yield from textwrap.wrap(piece.strip(), width, break_on_hyphens=False)


def _without_marks(line: str) -> str:
    return line.replace(STRESS_MARK, "") if _MARKED_WORD.fullmatch(line) else line


def _sounds(word: str) -> list[Sound]:
    sounds, stress = [], 0
    for piece in re.sub("_+ʲ", "ʲ", word).split("_"):
        stress = PRIMARY if "ˈ" in piece else SECONDARY if "ˌ" in piece else stress
        tone = re.search("[0-9]{1,3}", piece)
        if ipa := normalise_ipa(re.sub("[-ˈˌ0-9]", "", piece)):
            sounds.append(Sound(name_of(ipa), ipa, stress, int(tone[0]) if tone else 0))
            stress = 0
    return sounds
