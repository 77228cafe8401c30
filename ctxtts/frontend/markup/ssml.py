"""A lazy parser of SSML, the W3C's markup for speech, into text with its prosody, breaks and marks."""

import logging
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from html.entities import html5
from typing import NamedTuple
from xml.parsers import expat

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.markup.attributes import break_of, prosody_of
from ctxtts.frontend.markup.items import Break, Item, Mark, Prosody, Text
from ctxtts.frontend.markup.say_as import say_as
from ctxtts.frontend.text.words import base_language, icu_locale, without_surrogates

log = logging.getLogger(__name__)

_ATTRIBUTES = {
    "speak": "version base schemaLocation",
    "p": "",
    "s": "",
    "break": "time strength",
    "prosody": "rate pitch volume",
    "say-as": "interpret-as format",
    "sub": "alias",
    "phoneme": "ph alphabet",
    "mark": "name",
}
_REQUIRED = {"say-as": "interpret-as", "sub": "alias", "phoneme": "ph", "mark": "name"}
_TEXT_ONLY = ("say-as", "sub", "phoneme")
_PLACES = ("mark", "break", "s", "p")
_UNSPACED = ("ja", "zh", "cmn", "yue", "th")
_UNSPOKEN = ("desc", "meta", "metadata", "lexicon")
_ALPHABETS = ("ipa", "arpabet", "x-arpabet", "cmu-arpabet", "x-cmu", "cmu", "x-ctxtts")
_TAGS = "|".join([*_ATTRIBUTES, "emphasis", "voice", "audio", "lang"])
_SIGN = re.compile(rf"\A\W*<\?xml|</?(?:\w{{1,20}}:)?(?:{_TAGS})(?:\s*/?>|\s+[\w:-]+\s*=)|<speak\b", re.IGNORECASE)
_PROLOGUE = re.compile(r"\ufeff?\s*(?:<\?xml[^>]*>)?\s*(?:<!DOCTYPE[^\[>]*>)?")
_ROOT, _DEEPEST, _CHUNK = "ctxtts-text", 100, 1024


class SsmlError(CtxttsError):
    """A fault in SSML. The message gives its line."""


class _Element(NamedTuple):
    """A tag that is open, with the prosody inside it."""

    name: str
    attributes: Mapping[str, str]
    line: int
    prosody: Prosody
    is_spoken: bool


def is_ssml(text: str) -> bool:
    """Return whether a text has an XML declaration or any tag of SSML."""
    return _SIGN.search(text) is not None


def parse_ssml(source: str, language: str = "", warn: Callable[[str], None] = log.warning) -> Iterator[Item]:
    """Yield the items of an SSML text, parsing only a little further than was asked for. `speak` may be left out.

    `language` is the voice's. `warn` is told once of each thing that is skipped. Raises SsmlError on reaching a fault.
    The text is parsed as an element's content, where XML allows no DTD, so it can neither define nor fetch entities.
    """
    prologue = _PROLOGUE.match(source)
    assert prologue
    body = "\n" * prologue[0].count("\n") + without_surrogates(source[prologue.end() :])
    body = re.sub(r"(?s)<!\[CDATA\[.*?(?:]]>|\Z)|&(\w+;)", _known_entity, body)
    reader = _Reader(language, warn)
    document = f"<{_ROOT}>{body}</{_ROOT}>"
    try:
        for start in range(0, len(document), _CHUNK):
            try:
                reader.parser.Parse(document[start : start + _CHUNK], start + _CHUNK >= len(document))
            except expat.ExpatError as error:
                raise SsmlError(f"SSML, line {error.lineno}: {_cause(error, document, reader.open)}") from None
            except ValueError as error:
                raise SsmlError(f"SSML, line {reader.line}: {error}") from None
            while reader.items:
                yield reader.items.popleft()
    finally:
        del reader.parser  # Its handlers hold the reader, and so its memory would wait for a rare collection.


def _known_entity(match: re.Match[str]) -> str:
    """Return an entity of HTML, such as &nbsp;, by its number."""
    return "".join(f"&#{ord(own)};" for own in html5[match[1]]) if match[1] in html5 else match[0]


def _cause(error: expat.ExpatError, document: str, open_elements: list[_Element]) -> str:
    """Return what is wrong with malformed XML, and what to do."""
    line = re.split("\r\n?|\n", document)[error.lineno - 1]
    before, after = line[: error.offset].removeprefix(f"<{_ROOT}>"), line[error.offset :].removesuffix(f"</{_ROOT}>")
    place, problem = excerpt(before[-25:] + after[:25]), expat.ErrorString(error.code)
    if re.search("<!(?:DOCTYPE|ENTITY)", before[-10:] + after[:10]):
        return "a DTD and its entities are not read. Take it out, and write the text in full."
    if problem == expat.errors.XML_ERROR_TAG_MISMATCH:
        if len(open_elements) == 1:
            return f"a tag is closed that was never opened, near {place}."
        name, number = open_elements[-1].name, open_elements[-1].line
        return f"<{name}> of line {number} is not closed. End it with </{name}>, or write <{name}/> if it is empty."
    if problem == expat.errors.XML_ERROR_UNDEFINED_ENTITY:
        return f"an entity near {place} is not known. Write the character itself, and & as &amp;."
    return f"the XML is malformed near {place}. Close each tag, quote each value, and write & as &amp; and < as &lt;."


class _Reader:
    """The handlers of expat's events, which add to `items`."""

    def __init__(self, language: str, warn: Callable[[str], None]) -> None:
        self.language, self._warn = language, warn
        self.items: deque[Item] = deque()
        self.open: list[_Element] = []
        self.line = self._text_line = 1
        self._text: list[str] = []
        self._has_closed = False
        self._warned: set[str] = set()
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._add_text

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._warn(f"{message} (line {self.line})")

    def _add_text(self, text: str) -> None:
        if not self._text or (len(self._text) == 1 and self._text[0].isspace()):
            self._text_line, self._text = self.parser.CurrentLineNumber, ["".join(self._text) + text]
        else:
            self._text.append(text)

    def _take_text(self) -> str:
        text, self._text = re.sub(r"\s+", " ", "".join(self._text)), []
        return text

    def _flush(self) -> None:
        if (text := self._take_text()) and self.open[-1].is_spoken:
            self.items.append(Text(text, self.open[-1].prosody, self._text_line))

    def _start(self, tag: str, written: dict[str, str]) -> None:
        self.line = self.parser.CurrentLineNumber
        if not self.open:
            self.open.append(_Element(tag, {}, 1, Prosody(), True))
            return
        outer, name = self.open[-1], tag.lower().removeprefix("ssml:")
        if outer.name in _TEXT_ONLY:
            raise ValueError(f"<{outer.name}> may hold only text, but holds {excerpt(f'<{tag}>')}. Close it first.")
        if len(self.open) > _DEEPEST:
            raise ValueError(f"tags are nested over {_DEEPEST} deep. Close them.")
        touches_last = self._has_closed and not self._text and name not in _PLACES
        if touches_last and base_language(self.language) not in _UNSPACED:
            self._add_text(" ")  # No word runs from one element into the next.
        self._has_closed = False
        self._flush()
        attributes = {key.rpartition(":")[2]: value for key, value in written.items() if not key.startswith("xmlns")}
        is_spoken = outer.is_spoken and name not in _UNSPOKEN
        if outer.is_spoken:
            self._check(name, attributes)
        prosody = prosody_of(attributes, outer.prosody) if name == "prosody" else outer.prosody
        self.open.append(_Element(name, attributes, self.line, prosody, is_spoken))
        if is_spoken and name == "break":
            self.items.append(break_of(attributes))
        elif is_spoken and name == "mark":
            self.items.append(Mark(attributes["name"]))
        elif is_spoken and name in ("s", "p"):
            self.items.append(Break(ends_sentence=True))

    def _check(self, name: str, attributes: Mapping[str, str]) -> None:
        """Warn of a tag or an attribute that is not obeyed. Raises ValueError if an attribute is missing."""
        if name not in _ATTRIBUTES:
            self._warn_once(f"the SSML tag {excerpt(f'<{name}>')} is skipped")
            return
        if name in _REQUIRED and not attributes.get(_REQUIRED[name], "").strip():
            raise ValueError(f'<{name}> needs {_REQUIRED[name]}="...".')
        for key, value in attributes.items():
            if key == "lang" and self.language and icu_locale(value) != icu_locale(self.language):
                self._warn_once(f"the SSML is marked as {excerpt(value)}, but the voice reads it as {self.language}")
            elif key not in ("lang", "id", *_ATTRIBUTES[name].split()):
                self._warn_once(f"the attribute {excerpt(key)} of <{name}> is skipped")

    def _end(self, tag: str) -> None:
        element = self.open[-1]
        if element.name in _TEXT_ONLY and element.is_spoken:
            written = self._take_text()
            text, sounds = self._replacement(element, written.strip())
            text = " " * written.startswith(" ") + text + " " * written.endswith(" ")
            self.items.append(Text(text, element.prosody, element.line, sounds))
        self._flush()
        if element.name in ("s", "p") and element.is_spoken:
            self.items.append(Break(ends_sentence=True))
        self._has_closed = self.open.pop().name not in _PLACES

    def _replacement(self, element: _Element, text: str) -> tuple[str, str]:
        """Return the text and the sounds that a `sub`, `phoneme` or `say-as` stands for."""
        value = element.attributes[_REQUIRED[element.name]].strip()
        if element.name == "sub":
            return value, ""
        if element.name == "phoneme":
            if (alphabet := element.attributes.get("alphabet", "ipa")).lower() in _ALPHABETS:
                return text, value
            self._warn_once(f"the alphabet {excerpt(alphabet)} is not known, so its <phoneme> is skipped. Write IPA")
            return text, ""
        rewritten = say_as(text, value.lower(), element.attributes.get("format", "").lower(), self.language)
        if rewritten is None:
            self._warn_once(f"<say-as> cannot make {excerpt(value)} of {excerpt(text)}, which is read as it is written")
        return rewritten or text, ""
