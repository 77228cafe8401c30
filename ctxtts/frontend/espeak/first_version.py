"""eSpeak NG as voices of reading version 1 were trained with it, by the program's lossy IPA. It must not change."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.frontend.base import LEFT_OUT, Reading, Word, run_program
from ctxtts.frontend.espeak.lines import MARKED_WORD, move_stress, split_clause, without_marks
from ctxtts.frontend.ipa import name_of, normalise_ipa, symbols_of
from ctxtts.frontend.syllables import PRIMARY, SECONDARY, Sound, as_clause, syllabify, word_of
from ctxtts.frontend.text.first_version import clauses
from ctxtts.frontend.tokens import spelt_by_phones
from ctxtts.runtime.parallel import Workers

_INSTALL = "apt install espeak-ng"
_SWITCH = re.compile(r"\([a-z][\w-]*\)")


@dataclass(frozen=True)
class FirstEspeak:
    """A front end that gets IPA from the program espeak-ng, and finds the syllables by sonority."""

    language: str
    inventory: tuple[str, ...] = ()
    has_tones: bool = False

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols that a phone's name encodes."""
        return symbols_of(phone)

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text, from one run of espeak-ng over all their clauses."""
        all_clauses = [[(list(split_clause(words)), tone) for words, tone in clauses(text)] for text in texts]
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
        text = "".join(f"{without_marks(line)}\n\n" for line in lines)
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
        if MARKED_WORD.fullmatch(line):
            words = [move_stress(line.lower(), list(chain(*words)), self.language)] if words else []
        return [word_of(syllabify(sounds)) for sounds in words]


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
