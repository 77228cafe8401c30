"""The items that marked-up text is parsed into. They say nothing of XML, or of any voice."""

from dataclasses import dataclass

from ctxtts.frontend.lexicons.inline import inline


@dataclass(frozen=True)
class Prosody:
    """A change to the voice's speed, pitch and level. A `rate` of 2 is twice as fast.

    Pitch is first moved to a median of `median_hertz` if that is set, then by `semitones`, and then by `added_hertz`.
    `gain` multiplies the samples.
    """

    rate: float = 1.0
    semitones: float = 0.0
    added_hertz: float = 0.0
    median_hertz: float | None = None
    gain: float = 1.0


@dataclass(frozen=True)
class Text:
    """Text that starts on `line`, with the spaces around it. If there are `sounds`, they are said in its place.

    A sentence may run through several of these.
    """

    text: str
    prosody: Prosody = Prosody()
    line: int = 1
    sounds: str = ""

    @property
    def written(self) -> str:
        """The text as `Labeller.read` takes it, with any sounds inline."""
        if not self.sounds:
            return self.text
        return " " * self.text.startswith(" ") + inline(self.text, self.sounds) + " " * self.text.endswith(" ")


@dataclass(frozen=True)
class Break:
    """A pause of `seconds`, where 0 forbids one and None leaves its length to the voice."""

    seconds: float | None = None
    ends_sentence: bool = False


@dataclass(frozen=True)
class Mark:
    """A named place, whose time in the speech is to be reported."""

    name: str


Item = Text | Break | Mark
