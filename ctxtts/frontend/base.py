"""The interface of a front end, and the words, syllables and phones that it makes of text.

Labels are written from this structure, so they can be rewritten around the pauses that alignment finds.
"""

import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from ctxtts.errors import CtxttsError
from ctxtts.runtime.parallel import Workers

FALL, RISE, QUESTION, NO_TONE = "L-L%", "L-H%", "H-H%", "NONE"
"""The tones that end a phrase, by their ToBI names."""

CONTENT, FUNCTION = "content", "function"
NO_VOWEL = "novowel"
LEFT_OUT = "is left out"
"""The words by which a front end's note says that it skipped some text."""


@dataclass(frozen=True)
class Syllable:
    """A syllable, or in Japanese a mora.

    `tone` is the number of a lexical tone. `accent` marks a pitch accent, or else repeats the tone for layouts that
    have no field for one. Only the label scheme interprets `detail`.
    """

    phones: tuple[str, ...]
    vowel: str = NO_VOWEL
    stress: int = 0
    accent: int = 0
    detail: tuple[str, ...] = ()
    tone: int = 0


@dataclass(frozen=True)
class Word:
    """A word, or in Japanese an accent phrase: a pause may follow it, but cannot fall inside it.

    A clitic may have no syllables. `spelling` is the text that the word was read from, is empty if that is not known,
    and is `spellings.CONTINUATION` for the later words of one token. It is no part of a label.
    """

    syllables: tuple[Syllable, ...]
    kind: str = CONTENT
    tone: str = NO_TONE
    pause: bool = False
    spelling: str = field(default="", repr=False)  # Checkpoints are keyed by the repr, and do not depend on it.

    @property
    def phones(self) -> list[str]:
        """The word's phones, in order."""
        return [phone for syllable in self.syllables for phone in syllable.phones]


@dataclass(frozen=True)
class Reading:
    """A front end's analysis of one sentence. `notes` tell the user what was guessed or left out."""

    words: tuple[Word, ...]
    notes: tuple[str, ...] = ()

    @property
    def phones(self) -> list[str]:
        """The sentence's phones in order, without pauses."""
        return [phone for word in self.words for phone in word.phones]

    @property
    def is_partial(self) -> bool:
        """Whether the notes say that some of the text is not spoken."""
        return any(LEFT_OUT in note for note in self.notes)

    @property
    def phrases(self) -> list[list[Word]]:
        """The words, grouped into the phrases between pauses."""
        phrases: list[list[Word]] = [[]]
        for word in self.words:
            if word.syllables and any(earlier.syllables for earlier in phrases[-1]) and phrases[-1][-1].pause:
                phrases.append([])
            phrases[-1].append(word)
        return phrases

    def with_phones(self, change: Callable[[str], str]) -> "Reading":
        """Return a copy in which `change` has been applied to every phone."""

        def change_syllable(syllable: Syllable) -> Syllable:
            vowel = change(syllable.vowel) if syllable.vowel in syllable.phones else syllable.vowel
            return replace(syllable, phones=tuple(map(change, syllable.phones)), vowel=vowel)

        words = (replace(word, syllables=tuple(map(change_syllable, word.syllables))) for word in self.words)
        return replace(self, words=tuple(words))


class FrontEnd(Protocol):
    """A text analyser, which turns text into words, syllables and phones."""

    @property
    def inventory(self) -> Sequence[str]:
        """Every phone that the front end can produce; empty if these are not known in advance."""

    @property
    def has_tones(self) -> bool:
        """Whether its syllables have lexical tones, which then get fields of their own in the labels."""

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols of one of the front end's phones."""

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each text, which has been through `Labeller.clean`.

        The texts come all at once, so that an external program starts only once.
        """


def run_program(command: Sequence[str], text: str, install: str) -> str:
    """Run a program with `text` on its standard input, and return its standard output.

    No shell is involved, and the text is never an argument. Raises CtxttsError, which quotes the command `install`, if
    the program is missing or fails.
    """
    try:
        process = subprocess.run(command, input=text.encode(), capture_output=True)
    except FileNotFoundError:
        raise CtxttsError(f"the program {command[0]} is not installed. On Debian: {install}") from None
    if process.returncode:
        cause = " ".join(process.stderr.decode(errors="replace").split())[-300:] or f"exit status {process.returncode}"
        raise CtxttsError(f"{command[0]} failed ({cause}). Check its install; on Debian: {install}")
    return process.stdout.decode(errors="replace").replace("\r\n", "\n")
