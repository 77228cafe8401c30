"""What a front end makes of text. Labels are written from this, so they can follow whatever pauses are found."""

import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ctxtts.errors import CtxttsError
from ctxtts.runtime.parallel import Workers

FALL, RISE, QUESTION, NO_TONE = "L-L%", "L-H%", "H-H%", "NONE"
"""The tones that end a phrase, by their ToBI names."""

CONTENT, FUNCTION = "content", "function"
NO_VOWEL = "novowel"


@dataclass(frozen=True)
class Syllable:
    """Or a mora. `accent` is a pitch accent, or the number of a lexical tone. `detail` is for its scheme alone."""

    phones: tuple[str, ...]
    vowel: str = NO_VOWEL
    stress: int = 0
    accent: int = 0
    detail: tuple[str, ...] = ()


@dataclass(frozen=True)
class Word:
    """Or an accent phrase: a pause may follow it, but not fall inside it. A clitic may have no syllables."""

    syllables: tuple[Syllable, ...]
    kind: str = CONTENT
    tone: str = NO_TONE
    pause: bool = False

    @property
    def phones(self) -> list[str]:
        return [phone for syllable in self.syllables for phone in syllable.phones]


@dataclass(frozen=True)
class Reading:
    """A sentence. `notes` tell the user what was guessed or left out."""

    words: tuple[Word, ...]
    notes: tuple[str, ...] = ()

    @property
    def phones(self) -> list[str]:
        return [phone for word in self.words for phone in word.phones]

    @property
    def phrases(self) -> list[list[Word]]:
        phrases: list[list[Word]] = [[]]
        for word in self.words:
            if word.syllables and any(own.syllables for own in phrases[-1]) and phrases[-1][-1].pause:
                phrases.append([])
            phrases[-1].append(word)
        return phrases

    def with_phones(self, change: Callable[[str], str]) -> "Reading":
        def changed(own: Syllable) -> Syllable:
            vowel = change(own.vowel) if own.vowel in own.phones else own.vowel
            return replace(own, phones=tuple(map(change, own.phones)), vowel=vowel)

        words = (replace(word, syllables=tuple(map(changed, word.syllables))) for word in self.words)
        return replace(self, words=tuple(words))


class FrontEnd(Protocol):
    @property
    def inventory(self) -> Sequence[str]:
        """Every phone that it can give, or none if that is not known."""

    def ipa(self, phone: str) -> str: ...

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """All at once, so that a program starts only once. The texts have been through `text.cleaned`."""


def output_of(command: Sequence[str], text: str, install: str) -> str:
    """What a program prints for this input. No shell is involved, and text is never an argument."""
    try:
        done = subprocess.run(command, input=text.encode(), capture_output=True)
    except FileNotFoundError:
        raise CtxttsError(f"the program {command[0]} is not installed. On Debian: {install}") from None
    if done.returncode:
        cause = " ".join(done.stderr.decode(errors="replace").split())[-300:] or f"exit status {done.returncode}"
        raise CtxttsError(f"{command[0]} failed ({cause}). Check its install; on Debian: {install}")
    return done.stdout.decode(errors="replace")
