"""What Speech Dispatcher asks to be said, and how: its settings and messages, as prosody and items of text."""

import html
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ctxtts.frontend.markup.items import Item, Prosody, Text
from ctxtts.frontend.markup.say_as import say_as
from ctxtts.frontend.markup.ssml import SsmlError, parse_ssml
from ctxtts.frontend.text.words import base_language

log = logging.getLogger(__name__)

KINDS = ("SPEAK", "CHAR", "KEY", "SOUND_ICON")

_FASTEST, _SLOWEST, _OCTAVE, _CAPITAL_SEMITONES = 6.0, 3.0, 12.0, 4.0
_LONGEST_NAME = 200
_SOME = {"*": "star", "_": "underscore", "\\": "backslash", "|": "bar", "^": "caret", "~": "tilde", "/": "slash"}
_SOME |= {"<": "less than", ">": "greater than", "#": "hash", "@": "at", "&": "and", "=": "equals", "+": "plus"}
_MOST = _SOME | {"(": "left paren", ")": "right paren", "[": "left bracket", "]": "right bracket", "`": "backtick"}
_MOST |= {"{": "left brace", "}": "right brace", ":": "colon", ";": "semicolon", "-": "dash"}
_MOST |= dict.fromkeys('"“”', "quote")
_ALL = _MOST | {".": "dot", ",": "comma", "?": "question mark", "!": "exclamation mark", "'": "apostrophe"}
_PUNCTUATION = {"none": {}, "some": _SOME, "most": _MOST, "all": _ALL}
_BLANKS = {" ": "space", "\xa0": "space", "\t": "tab", "\n": "new line", "kp": "keypad"}
_CHOICES = {
    "punctuation_mode": tuple(_PUNCTUATION),
    "spelling_mode": ("off", "on"),
    "cap_let_recogn": ("none", "spell", "icon"),
}


@dataclass(frozen=True)
class Settings:
    """Speech Dispatcher's settings, by its own names. The numbers go from -100 to 100."""

    rate: int = 0
    pitch: int = 0
    volume: int = 100
    punctuation_mode: str = "none"
    spelling_mode: str = "off"
    cap_let_recogn: str = "none"
    language: str = ""
    synthesis_voice: str = ""

    def with_line(self, line: str) -> "Settings":
        """Return the settings after a line "name=value". Raises ValueError if it is wrong; other names are let pass."""
        name, value = line.split("=", 1)
        if name not in vars(self):
            return self
        if isinstance(getattr(self, name), int):
            if not -100 <= int(value) <= 100:
                raise ValueError(line)
            return replace(self, **{name: int(value)})  # type: ignore[arg-type]
        if value not in _CHOICES.get(name, (value,)):
            raise ValueError(line)
        return replace(self, **{name: "" if value == "NULL" else value})  # type: ignore[arg-type]

    @property
    def prosody(self) -> Prosody:
        """From a third of the speed to six times, an octave down or up, and from silence to the voice's level."""
        rate = (_FASTEST if self.rate > 0 else _SLOWEST) ** (self.rate / 100)
        return Prosody(rate, _OCTAVE * self.pitch / 100, gain=(self.volume + 100) / 200)


def items_of_message(kind: str, text: str, settings: Settings, language: str) -> Iterator[Item]:
    """Yield the items of a message of one of the KINDS, for a voice of this language."""
    if kind == "CHAR":
        is_capital = text.isupper() and settings.cap_let_recogn != "none"
        word = "capital " * (is_capital and settings.cap_let_recogn == "spell" and base_language(language) == "en")
        pitch = Prosody(semitones=_CAPITAL_SEMITONES * (is_capital and not word))
        yield Text(word + _name_of(text[:_LONGEST_NAME], language), pitch)
    elif kind != "SPEAK":
        parts = re.split("(?<=[^_-])[_-](?=.)", text[:_LONGEST_NAME])
        yield Text(" ".join(_name_of(part, language) for part in parts))
    else:
        # Speech Dispatcher names punctuation itself, in many languages, unless that is turned off in its settings.
        names = _PUNCTUATION[settings.punctuation_mode] if base_language(language) == "en" else {}
        table = {ord(mark): f" {name}{mark * (mark in '.,?!:;')} " for mark, name in names.items()}
        for item in _forgiving_items(text, language):
            if isinstance(item, Text) and settings.spelling_mode == "on":
                yield from (replace(item, text=_name_of(own, language) + ", ") for own in item.text if own != " ")
            else:
                yield replace(item, text=item.text.translate(table)) if isinstance(item, Text) else item


def _name_of(key: str, language: str) -> str:
    """Return the text by which a character or a key is said."""
    if base_language(language) == "en" and (name := _BLANKS.get(key) or _ALL.get(key)):
        return name
    if len(key) == 1 and key.isalpha():
        return say_as(key, "characters", "", language) or key
    return re.sub(r"^f(?=\d+$)", "F ", key)


def _forgiving_items(source: str, language: str) -> Iterator[Item]:
    """Yield the items of SSML. After a fault the rest is read without its tags, since a listener needs the words."""
    letters = 0
    try:
        for item in parse_ssml(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", source), language, log.debug):
            letters += sum(map(str.isalnum, item.text)) if isinstance(item, Text) else 0
            yield item
    except SsmlError:
        log.warning("a message is not valid SSML, and is read without its tags")
        plain = html.unescape(re.sub(r"</?[A-Za-z?][^<>]*>", " ", source))
        places = (place + 1 for place, character in enumerate(plain) if character.isalnum())
        yield Text(plain[next((place for count, place in enumerate(places, 1) if count == letters), 0) :])
