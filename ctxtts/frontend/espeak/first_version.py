"""The eSpeak NG front end, for over a hundred languages. eSpeak NG is GPL, so it is run as a program."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.frontend.base import LEFT_OUT, Reading, Word, run_program
from ctxtts.frontend.ipa import name_of, normalise_ipa, symbols_of
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, as_clause, syllabify, word_of
from ctxtts.frontend.text.first_version import clauses
from ctxtts.frontend.text.words import CYRILLIC_VOWELS, STRESS_MARK
from ctxtts.frontend.tokens import spelt_by_phones
from ctxtts.runtime.parallel import Workers

_INSTALL = "apt install espeak-ng"
_LONGEST_LINE = 150  # Its buffers cut a clause of about a thousand phones short, with no warning.
_LONGEST_NUMERIC_LINE = 50
_SWITCH = re.compile(r"\([a-z][\w-]*\)")
_MARKED_WORD = re.compile(f"((?<!\\S)\\S*[{CYRILLIC_VOWELS}]{STRESS_MARK}\\S*)", re.IGNORECASE)
_RUSSIAN_STRESSED = {"а": "ɑ", "е": "e", "и": "i", "о": "o"}


@dataclass(frozen=True)
class Espeak:
    """A front end that gets IPA from the program espeak-ng, and finds the syllables by sonority."""

    language: str
    inventory: tuple[str, ...] = ()

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols that a phone's name encodes."""
        return symbols_of(phone)

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text, from one run of espeak-ng over all their clauses."""
        all_clauses = [[(list(_split_clause(words)), tone) for words, tone in clauses(text)] for text in texts]
        all_lines = [line for text_clauses in all_clauses for lines, _ in text_clauses for line in lines]
        # It joins and splits words without saying so. Each token is also read alone, to find the words that it became.
        tokens = list(dict.fromkeys(token for line in all_lines for token in line.split()))
        transcriptions = self._transcribe([*all_lines, *tokens])
        answers = iter(transcriptions)
        alone = dict(zip(tokens, map(self._parse_answer, tokens, transcriptions[len(all_lines) :]), strict=True))
        readings = []
        for text_clauses in all_clauses:
            words, notes = [], []
            for lines, tone in text_clauses:
                clause = []
                for line in lines:
                    answer = next(answers)
                    line_words = self._parse_answer(line, answer)
                    clause += spelt_by_phones(line_words, [(token, alone[token]) for token in line.split()])
                    if not line_words:
                        notes.append(f"eSpeak NG cannot read {excerpt(line)}; it {LEFT_OUT}")
                    elif switch := _SWITCH.search(answer):
                        notes.append(f"eSpeak NG reads part of {excerpt(line)} as another language {switch[0]}")
                words += as_clause(clause, tone)
            readings.append(Reading(tuple(words), tuple(notes)))
        return readings

    def _transcribe(self, lines: Sequence[str]) -> list[str]:
        """Run espeak-ng, and return the IPA transcription of each line."""
        # It makes the sound even when it is quiet, so the fastest speech saves time.
        command = ["espeak-ng", "-q", "-b", "1", "-s", "440", "--ipa", "--sep=_", "-v", self._voice()]
        text = "".join(f"{_without_marks(line)}\n\n" for line in lines)
        printed = run_program(command, text, _INSTALL)
        answers = re.findall(r".*\n(?:.+\n)*\n", printed)  # A blank line follows each answer, which may be blank too.
        if len(answers) != len(lines) or sum(map(len, answers)) != len(printed):
            raise CtxttsError(f"espeak-ng gave {len(answers)} answers to {len(lines)} clauses. Try another version.")
        return answers

    def _voice(self) -> str:
        """Return espeak-ng's -v argument for the language. Raises CtxttsError if it lacks the language."""
        listing = run_program(["espeak-ng", "--voices"], "", _INSTALL).splitlines()[1:]
        known = {code.lower() for line in listing for code in (*line.split()[1:2], *re.findall(r"\((\S+) \d+\)", line))}
        if self.language not in known:
            advice = "For a language that it lacks, use --lexicon FILE or --front-end letters."
            raise CtxttsError(
                f"eSpeak NG has no language {excerpt(self.language)}. {suggestion(self.language, known)} {advice}"
            )
        # It cannot find a voice by a code with capitals in it, but can by its file.
        files = {row[1].lower(): row[4] for row in map(str.split, listing) if len(row) > 4 and not row[1].islower()}
        return files.get(self.language, self.language)

    def _parse_answer(self, line: str, answer: str) -> list[Word]:
        """Return the words in `answer`, which is espeak-ng's transcription of `line`."""
        words = [sounds for word in _SWITCH.sub("", answer).split() if (sounds := _parse_word(word))]
        if _MARKED_WORD.fullmatch(line):
            words = [self._move_stress(line.lower(), [sound for sounds in words for sound in sounds])] if words else []
        return [word_of(syllabify(sounds)) for sounds in words]

    def _move_stress(self, word: str, sounds: list[Sound]) -> list[Sound]:
        """Move the stress to the vowel that is marked in a Cyrillic word, changing `sounds` in place.

        eSpeak NG ignores stress marks. Each vowel letter is a syllable, so the stressed one can be found by counting.
        """
        vowels = re.findall(f"[{CYRILLIC_VOWELS}]{STRESS_MARK}?", word)
        nuclei = [index for index, sound in enumerate(sounds) if sound.is_nucleus]
        for letter, index in zip(vowels, nuclei, strict=True) if len(vowels) == len(nuclei) else ():
            marked, ipa = STRESS_MARK in letter, sounds[index].ipa
            if self.language == "ru" and marked != (sounds[index].stress == PRIMARY):  # Its vowels change with stress.
                ipa = _RUSSIAN_STRESSED.get(letter[0], ipa) if marked else ipa.replace("o", "ʌ")
            sounds[index] = Sound(name_of(ipa), ipa, PRIMARY * marked)
        return sounds


def _split_clause(clause: str) -> Iterator[str]:
    """Yield a clause in lines short enough for espeak-ng, with each stress-marked word on a line by itself."""
    for piece in _MARKED_WORD.split(clause):
        width = _LONGEST_NUMERIC_LINE if sum(map(str.isdigit, piece)) > 12 else _LONGEST_LINE
        yield from textwrap.wrap(piece.strip(), width, break_on_hyphens=False)


def _without_marks(line: str) -> str:
    return line.replace(STRESS_MARK, "") if _MARKED_WORD.fullmatch(line) else line


def _parse_word(word: str) -> list[Sound]:
    """Return the sounds in espeak-ng's transcription of one word, where underscores separate the phones."""
    sounds, stress = [], 0
    for piece in re.sub("_+ʲ", "ʲ", word).split("_"):
        stress = PRIMARY if "ˈ" in piece else SECONDARY if "ˌ" in piece else stress
        tone = re.search("[0-9]{1,3}", piece)
        if ipa := normalise_ipa(re.sub("[-ˈˌ0-9]", "", piece)):
            sounds.append(Sound(name_of(ipa), ipa, stress, int(tone[0]) if tone else 0))
            stress = 0
    return sounds
