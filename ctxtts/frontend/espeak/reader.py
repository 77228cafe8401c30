"""The eSpeak NG front end, which also finds out what eSpeak NG would drop or misread."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ctxtts.errors import excerpt
from ctxtts.formats.corpus.spellings import CONTINUATION
from ctxtts.frontend.base import FALL, LEFT_OUT, Reading, Word
from ctxtts.frontend.espeak.languages import TONE_LANGUAGES, scripts_of, spoken_language, voice_of
from ctxtts.frontend.espeak.library import Transcription, transcribe, transcribe_name
from ctxtts.frontend.espeak.lines import MARKED_WORD, move_stress, split_clause, without_marks
from ctxtts.frontend.espeak.phonemes import SWITCH, parse_words
from ctxtts.frontend.espeak.pinyin import in_pinyin
from ctxtts.frontend.ipa import symbols_of
from ctxtts.frontend.syllables import PRIMARY, Sound, as_clause, syllabify, word_of
from ctxtts.frontend.text.numbers import write_out_numbers
from ctxtts.frontend.text.sentences import clauses
from ctxtts.frontend.text.words import UNSPACED, script_of, segments
from ctxtts.frontend.tokens import spelt_by_phones
from ctxtts.runtime.parallel import Workers

_CHINESE = ("cmn", "yue")
_PINYIN_OR_OTHER = re.compile("([A-Za-z]+[1-6](?![0-9]))")
_LONGEST_LETTER = 4  # In syllables. A letter that it does not know is read as "letter" and the digits of its code.


@dataclass(frozen=True)
class Espeak:
    """A front end that gets phonemes from eSpeak NG's library, and finds the syllables by sonority."""

    language: str
    inventory: tuple[str, ...] = ()
    _is_readable: dict[str, bool] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def _spoken(self) -> str:
        return spoken_language(self.language)

    @property
    def has_tones(self) -> bool:
        """Whether the language has lexical tones."""
        return self._spoken in TONE_LANGUAGES

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols that a phone's name encodes."""
        return symbols_of(phone)

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text, with notes on what was left out or read in another way."""
        texts = list(map(self._with_numbers, texts))
        self._try_characters(set().union(*texts))
        readable = list(map(self._without_unreadable, texts))
        all_clauses = [
            [(list(split_clause(self._spaced(words))), tone) for words, tone in clauses(text, self.language)]
            for text, _ in readable
        ]
        lines = [line for text_clauses in all_clauses for own, _ in text_clauses for line in own]
        # It joins and splits words without saying so. Each token is also read alone, to find the words that it became.
        answers = self._transcribe([*lines, *(token for line in lines for token in line.split())])
        parsed = {line: self._parse(line, answer) for line, answer in answers.items()}
        readings = []
        for text_clauses, (_, notes) in zip(all_clauses, readable, strict=True):
            words = []
            for clause_lines, tone in text_clauses:
                clause = []
                for line in clause_lines:
                    clause += spelt_by_phones(parsed[line], [(token, parsed[token]) for token in line.split()])
                    for token in line.split() if parsed[line] else [line]:
                        notes += self._notes(token, answers[token], parsed[token])
                words += as_clause(_joined(clause) if self._spoken in _CHINESE else clause, tone)
            readings.append(Reading(tuple(words), tuple(dict.fromkeys(notes))))
        return readings

    def name_of_symbol(self, symbol: str) -> Reading:
        """Return the name of a punctuation mark or a symbol, or no words if it has none in this language."""
        answer = transcribe_name(voice_of(self.language), symbol)
        words = [] if SWITCH.search(answer.ipa) or _is_code(answer) else parse_words(answer, self._spoken)
        spelt = [replace(word, spelling=CONTINUATION if index else symbol) for index, word in enumerate(words)]
        return Reading(tuple(as_clause(spelt, FALL)))

    def _transcribe(self, lines: Iterable[str]) -> dict[str, Transcription]:
        distinct = list(dict.fromkeys(lines))
        given = list(map({"cmn": in_pinyin, "vi": _respelt_vietnamese}.get(self._spoken, without_marks), distinct))
        return dict(zip(distinct, transcribe(voice_of(self.language), given), strict=True))

    @cached_property
    def _reads_numbers(self) -> bool:
        return self._spoken not in (*_CHINESE, "vi") and len(self._transcribe(["27"])["27"].ipa.split("\t")) > 3

    def _with_numbers(self, text: str) -> str:
        """Write numbers out where eSpeak NG has none or poor ones. The digit after a Pinyin syllable is its tone."""
        if not re.search(r"\d", text) or self._reads_numbers:
            return text
        language = self._spoken if self._spoken in _CHINESE else self.language
        pieces = _PINYIN_OR_OTHER.split(text) if self.has_tones else [text]
        return " ".join(piece if odd % 2 else write_out_numbers(piece, language) for odd, piece in enumerate(pieces))

    def _spaced(self, clause: str) -> str:
        """Return a clause with spaces between its Chinese words."""
        if self._spoken not in _CHINESE:
            return clause
        return "".join(f" {piece} " if UNSPACED.match(piece) else piece for piece in segments(clause, self.language))

    def _try_characters(self, characters: set[str]) -> None:
        """Find out which of these letters and symbols eSpeak NG can read, by giving it each one alone."""
        new = [own for own in characters - self._is_readable.keys() if own.isalpha() or _is_symbol(own)]
        scripts = scripts_of(self.language)
        # A modifier such as an okina may be read only inside a word.
        trials = {own: f"a{own}a" if script_of(own) == "MODIFIER" else own for own in new}
        answers = self._transcribe(trials.values())
        for character, trial in trials.items():
            answer = answers[trial]
            tones = [syllable.tone for word in parse_words(answer, self._spoken) for syllable in word.syllables]
            syllables = len(tones)
            switch, script = SWITCH.search(answer.ipa), script_of(character)
            if script == "MODIFIER":
                readable = syllables < _LONGEST_LETTER
            elif _is_symbol(character):
                readable = syllables > 0 and not _is_code(answer)
            elif script == "CJK":
                readable = script in scripts and syllables == 1 and all(tones) and not switch
            elif script in scripts:
                readable = not _is_code(answer) and (syllables > 0 or script == "LATIN" or character in "ъьЪЬ")
            else:  # It hands some scripts to another language, and names the letters of the rest.
                readable = not _is_code(answer) and (script == "GREEK" or bool(switch and switch[1] != "en"))
            self._is_readable[character] = readable

    def _without_unreadable(self, text: str) -> tuple[str, list[str]]:
        """Return the text without the characters that eSpeak NG cannot read, and a note on each run of them."""
        if not (unreadable := "".join(own for own in set(text) if not self._is_readable.get(own, True))):
            return text, []
        runs = re.compile(f"[{re.escape(unreadable)}]+")
        notes = [f"eSpeak NG cannot read {excerpt(run)}; it {LEFT_OUT}" for run in runs.findall(text)]
        return runs.sub(lambda run: "" if text[run.start() - 1 : run.start()].isalpha() else " ", text), notes

    def _parse(self, line: str, answer: Transcription) -> list[Word]:
        words = parse_words(answer, self._spoken)
        if not (words and MARKED_WORD.fullmatch(line)):
            return words
        sounds = [
            Sound(phone, symbols_of(phone), PRIMARY * (phone == syllable.vowel and syllable.accent > 0))
            for word in words
            for syllable in word.syllables
            for phone in syllable.phones
        ]
        return [word_of(syllabify(move_stress(line.lower(), sounds, self._spoken)))]

    def _notes(self, token: str, answer: Transcription, words: Sequence[Word]) -> list[str]:
        """Return the warnings about a token, given what eSpeak NG makes of it alone."""
        if not words:
            return [f"eSpeak NG cannot read {excerpt(token)}; it {LEFT_OUT}"] if token.strip("-'.") else []
        if switch := SWITCH.search(answer.ipa):
            return [f"eSpeak NG reads {excerpt(token)} as another language {switch[0]}"]
        if self._spoken in _CHINESE and re.search("[A-Za-z]", token) and not _is_romanised(token):
            return [f"eSpeak NG reads {excerpt(token)} as if it were romanised Chinese"]
        if self._spoken in _CHINESE and not all(syllable.tone for word in words for syllable in word.syllables):
            return [f"eSpeak NG reads {excerpt(token)} without its tone"]
        letters = [own for own in token if own.isalpha()]
        syllables = sum(len(word.syllables) for word in words)
        is_plain = len(letters) == len(token) > 2 and not token.isupper() and not token.isascii()
        if is_plain and script_of(letters[0]) in ("LATIN", "CYRILLIC", "GREEK") and syllables > len(letters):
            return [f"eSpeak NG does not know a letter of {excerpt(token)}, and spells the word out"]
        return []


def _respelt_vietnamese(line: str) -> str:
    """Return a line with other spellings of the syllables that eSpeak NG reads with no vowel in the level tone."""
    return re.sub(r"(?i)\b(?:gi|qui)\b", lambda word: "di" if len(word[0]) == 2 else "quy", line)


def _is_romanised(token: str) -> bool:
    """Return whether a word in Latin letters shows Chinese tones, by digits or by accents."""
    return bool(re.search("[a-z][1-6]", token)) or not token.isascii()


def _is_symbol(character: str) -> bool:
    return not character.isdecimal() and (character in "+=%&@/#°$£¥¢¼½¾" or "\u20a0" <= character <= "\u20cf")


def _is_code(answer: Transcription) -> bool:
    """Return whether a character was read as the digits of its code, which are set apart by short pauses."""
    return answer.mnemonics.count("_|\t") >= _LONGEST_LETTER - 1 and answer.mnemonics.rstrip().endswith("_:")


def _joined(syllables: Sequence[Word]) -> list[Word]:
    """Return Chinese words, where eSpeak NG gave a word for each syllable."""
    words: list[Word] = []
    for word in syllables:
        if words and word.spelling == CONTINUATION:
            words[-1] = replace(words[-1], syllables=words[-1].syllables + word.syllables)
        else:
            words.append(word)
    return words
