"""Text or SSML as a run of sentences, each with the marks, breaks and changes of prosody that fall in it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from ctxtts.errors import CtxttsError
from ctxtts.frontend.labeller import Labeller, skipped_note
from ctxtts.frontend.lexicons.inline import is_open, masked
from ctxtts.frontend.markup.items import Break, Item, Mark, Prosody, Text
from ctxtts.frontend.markup.ssml import is_ssml, parse_ssml
from ctxtts.frontend.text import first_version
from ctxtts.frontend.text.sentences import passages, sentences
from ctxtts.frontend.text.words import is_punctuation

MAX_CHARACTERS = 500_000
"""The limit on a paragraph of plain text."""

_WINDOW = 1000  # So much text is split into sentences at a time.

Cue = Mark | Break | Prosody


@dataclass
class Sentence:
    """A sentence, the line that it is found at, and its cues in order, each with its offset in `text`."""

    text: str
    line: int
    cues: list[tuple[int, Cue]] = field(default_factory=list)


def items_of(text: str, labeller: Labeller, warn: Callable[[str], None], first_line: int = 1) -> Iterator[Item]:
    """Yield the items of SSML, or of plain text, that starts at `first_line`."""
    if is_ssml(text):
        return parse_ssml("\n" * (first_line - 1) + text, labeller.language, warn)
    return plain_items(text, labeller, warn, first_line)


def plain_items(text: str, labeller: Labeller, warn: Callable[[str], None], first_line: int = 1) -> Iterator[Item]:
    """Yield each passage of a plain text, and a break after it. Raises CtxttsError at one that is too long."""
    found = passages(text) if labeller.version > 1 else _cleaned_paragraphs(text, labeller, warn, first_line)
    for line, passage in found:
        if len(passage) > MAX_CHARACTERS:
            cause = f"the paragraph at line {first_line + line - 1} is over the limit of {MAX_CHARACTERS:,} characters"
            raise CtxttsError(f"{cause}. Divide it with blank lines.")
        yield Text(passage, line=first_line + line - 1)
        yield Break(ends_sentence=True)


def _cleaned_paragraphs(
    text: str, labeller: Labeller, warn: Callable[[str], None], first_line: int
) -> Iterator[tuple[int, str]]:
    """The first version of the reading cleans a text before it looks for sentences."""
    line = 1
    for paragraph in re.split(r"(\n\s*\n)", text):
        hidden, unmasked = masked(paragraph)
        plain, skipped = (hidden, []) if is_punctuation(text) or len(text.strip()) == 1 else labeller.clean(hidden)
        for symbol in skipped:
            warn(skipped_note(symbol) + f" (line {first_line + line - 1})" * ("\n" in text.strip()))
        yield line, unmasked(plain)
        line += paragraph.count("\n")


def script(items: Iterable[Item], labeller: Labeller) -> Iterator[Sentence]:
    """Yield the sentences of the items, reading only a little ahead. One with no text holds only cues."""
    pending = _Pending(labeller)
    for item in items:
        if isinstance(item, Text):
            text = item.written
            for start in range(0, len(text), _WINDOW):
                pending.add(text[start : start + _WINDOW], item)
                if len(pending.text) >= _WINDOW and not is_open(pending.text):
                    yield from pending.take(is_complete=False)
        elif isinstance(item, Break) and item.ends_sentence:
            yield from pending.take(is_complete=True)
        else:
            pending.cues.append((len(pending.text), item))
            pending.text += " " * isinstance(item, Break)
    yield from pending.take(is_complete=True)


class _Pending:
    """The text that has not been handed out yet, with its cues and the lines that its parts start on."""

    def __init__(self, labeller: Labeller) -> None:
        self.labeller, self.text = labeller, ""
        self.cues: list[tuple[int, Cue]] = []
        self._lines: list[tuple[int, int]] = [(0, 1)]
        self._first = self._last = Prosody()

    def add(self, text: str, item: Text) -> None:
        if text.strip():
            self._lines.append((len(self.text), item.line))
            if item.prosody != self._last:
                self.cues.append((len(self.text), item.prosody))
                self._last = item.prosody
        self.text += text

    def take(self, is_complete: bool) -> Iterator[Sentence]:
        """Yield the sentences. Unless the text `is_complete`, the last one may go on, and is kept."""
        spans = list(self._spans()) or [(len(self.text), len(self.text))]
        kept = len(self.text) if is_complete else spans[-1][0]
        for (start, end), (following, _) in zip(spans, [*spans[1:], (-1, -1)], strict=True):
            if following < 0 and not is_complete:
                break
            # Between two sentences, cues up to the last break go with the first, and the others with the second.
            near = [(offset, cue) for offset, cue in self.cues if offset <= following or following < 0]
            own = (n for n, (offset, cue) in enumerate(near, 1) if offset < end or isinstance(cue, Break))
            count = len(near) if following < 0 else max(own, default=0)
            cues = [(0, self._first), *((min(max(at - start, 0), end - start), cue) for at, cue in near[:count])]
            self._first = next(cue for _, cue in reversed(cues) if isinstance(cue, Prosody))
            del self.cues[:count]
            if end > start or count:
                yield Sentence(self.text[start:end], self._line_at(start), cues)
        self._lines = [(0, self._line_at(kept)), *((at - kept, line) for at, line in self._lines if at > kept)]
        self.text, self.cues = self.text[kept:], [(max(offset - kept, 0), cue) for offset, cue in self.cues]

    def _line_at(self, offset: int) -> int:
        return next(line for start, line in reversed(self._lines) if start <= offset)

    def _spans(self) -> Iterator[tuple[int, int]]:
        """Yield where each sentence starts and ends. The splitter changes spaces, and so they are not compared."""
        places = [place for place, character in enumerate(self.text) if not character.isspace()]
        dense, at = "".join(self.text.split()), 0
        if self.labeller.version > 1:
            found = [piece for _, piece in sentences(" ".join(self.text.split()), self.labeller.language)]
        else:
            hidden, unmasked = masked(self.text)
            found = list(map(unmasked, first_version.sentences(hidden)))
        for piece in ("".join(piece.split()) for piece in found):
            if piece and (start := dense.find(piece, at)) >= 0:
                end = start + len(piece)
                start = at if any(map(str.isalnum, dense[at:start])) else start  # Only a bullet may be passed over.
                yield places[start], places[(at := end) - 1] + 1
        if any(map(str.isalnum, dense[at:])):
            yield places[at], places[-1] + 1
