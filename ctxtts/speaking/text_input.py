"""Text from a file or a pipe, handed on as it arrives, so that a book is never held whole."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from ctxtts.errors import FileError
from ctxtts.formats.io.files import decode_text, unicode_encoding
from ctxtts.formats.io.prose import decode_prose
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.markup.items import Item
from ctxtts.frontend.markup.ssml import is_ssml
from ctxtts.frontend.text.sentences import split_sentences
from ctxtts.settings import TextSettings
from ctxtts.synthesis.speech.script import items_of, plain_items

log = logging.getLogger(__name__)

MAX_WHOLE_BYTES = 64 << 20
"""The limit on SSML, and on text that is not UTF-8. These are read whole."""

_BLOCK_BYTES = 1 << 16


def blocks_of(stream: BinaryIO) -> Iterator[bytes]:
    """Yield a stream's bytes as they arrive. A thread that waits here holds no lock that would hinder an exit."""
    raw = getattr(stream, "raw", stream)
    while block := raw.read(_BLOCK_BYTES):
        yield block


def stream_items(stream: BinaryIO, name: Path, labeller: Labeller, settings: TextSettings) -> Iterator[Item]:
    """Yield the items of the plain text or SSML in a stream. Raises FileError, with `name`, if it is not text."""
    blocks, pending, line = blocks_of(stream), b"", 1
    for block in blocks:
        pending += block
        if (text := _plain_start(pending)) is None:
            break
        # A file, or a pipe that is full, has more to come at once.
        is_waiting = len(block) < _BLOCK_BYTES and not stream.seekable()
        ready = text[: _end_of_finished(text, labeller.language, is_waiting or len(pending) > 2 * _BLOCK_BYTES)]
        if ready:
            plain, pending = decode_text(ready.encode(), name), pending[len(ready.encode()) :]
            yield from plain_items(plain, labeller, log.warning, line)
            line += plain.count("\n")
        elif len(pending) > 4 * _BLOCK_BYTES:
            break
    whole = bytearray(b"\n" * (line - 1) + pending)
    for block in blocks:
        whole += block
        if len(whole) > MAX_WHOLE_BYTES:
            cause = f"is over the limit of {MAX_WHOLE_BYTES >> 20} MiB for SSML, and for text that is not UTF-8"
            raise FileError(name, f"{cause}. Give it a chapter at a time.")
    text = decode_prose({name: bytes(whole)}, replace(settings, language=labeller.language))[0]
    yield from items_of(text[line - 1 :], labeller, log.warning, line)


def _plain_start(data: bytes) -> str | None:
    """Return the data as text, less any unfinished character, or None unless it is plain text in UTF-8."""
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        if error.reason != "unexpected end of data":
            return None
        text = data[: error.start].decode()
    return None if "\0" in text or unicode_encoding(data) != "utf-8" or is_ssml(text) else text


def _end_of_finished(text: str, language: str, is_urgent: bool) -> int:
    """Return the end of the last whole paragraph or, if it `is_urgent`, of the last whole sentence."""
    end = max((match.end() for match in re.finditer(r"\n[ \t\r]*\n", text)), default=0)
    if not is_urgent or not (tail := text[max(end, len(text) - 2000) :]).strip():
        return end
    # What follows decides whether a dot ends a sentence. At the end of a line, take it for a capital.
    found = split_sentences(re.sub(r"\s", " ", tail) + "A" * tail.endswith("\n"), language)
    if len(found) < 2:
        return end
    return len(text) + 1 - len(found[-1]) if tail.endswith("\n") else len(text.rstrip()) - len(found[-1])
