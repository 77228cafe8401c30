"""The protocol of an output module, as Speech Dispatcher 0.11 speaks it. The server plays the audio.

One thread answers commands and another makes speech, so that a stop never waits for synthesis.
"""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from queue import SimpleQueue
from typing import BinaryIO, NamedTuple

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.text.words import base_language
from ctxtts.speaking.dispatcher.messages import KINDS, Settings, items_of_message
from ctxtts.synthesis.speech.pieces import MARK
from ctxtts.synthesis.synthesizer import Synthesizer

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 4 << 20
_SERVER_MARK = "__spd_"  # The server puts such a mark after each sentence, and can resume only from one.
_FIRST_BLOCK, _BLOCK = 512, 1024  # Samples. The server reads a byte at a time, and all of a block before a stop.


class Voice(NamedTuple):
    """A loaded voice, and the name that clients choose it by."""

    name: str
    synthesizer: Synthesizer
    labeller: Labeller

    @property
    def language(self) -> str:
        """The code of its language, which may be empty."""
        return self.labeller.text_language


@dataclass
class _Message:
    kind: str
    text: str
    settings: Settings
    is_pausing: bool = False
    is_over: bool = False


class Module:
    """An output module on a pair of streams. `load` gives the voices, or raises CtxttsError."""

    def __init__(self, commands: BinaryIO, replies: BinaryIO, load: Callable[[], Sequence[Voice]]) -> None:
        self._commands, self._replies, self._load = commands, replies, load
        self._voices: Sequence[Voice] = ()
        self._settings, self._lock = Settings(), threading.RLock()
        self._message = _Message("", "", self._settings, is_over=True)
        self._waiting: SimpleQueue[_Message | None] = SimpleQueue()

    def serve(self) -> None:
        """Answer commands until QUIT, or the end of the stream. Raises CtxttsError if no voice can be loaded."""
        if self._line() != b"INIT":
            raise CtxttsError("this is run by Speech Dispatcher itself. Use `ctxtts speechd install`.")
        try:
            self._voices = self._load()
        except CtxttsError as error:
            self._send(f"399-{' '.join(str(error).split())}\n399 ERR CANT INIT MODULE")
            raise
        self._send("299-ctxtts is ready\n299 OK LOADED SUCCESSFULLY")
        (speaker := threading.Thread(target=self._speak_all, daemon=True)).start()
        while (line := self._line()) not in (None, b"QUIT"):
            self._obey((line or b"").decode(errors="replace"))
        self._message.is_over = True
        self._waiting.put(None)
        if line:
            self._send("210 OK QUIT")
        speaker.join(1)

    def _obey(self, command: str) -> None:
        if command in KINDS:
            self._send("202 OK RECEIVING MESSAGE")
            self._accept(command, self._body())
        elif command == "STOP":
            self._finish(self._message, "703 STOP")
        elif command == "PAUSE":
            self._message.is_pausing = True
        elif command == "SET":
            self._send("203 OK RECEIVING SETTINGS")
            self._send(self._set(self._body() or ""))
        elif command == "AUDIO":
            self._send("207 OK RECEIVING AUDIO SETTINGS")
            by_server = self._body() == "audio_output_method=server"
            self._send("203 OK AUDIO INITIALIZED" if by_server else "300-needs version 0.11 or later\n300 MODULE ERROR")
        elif command == "LOGLEVEL":
            self._send("207 OK RECEIVING LOGLEVEL SETTINGS")
            self._body()
            self._send("203 OK LOGLEVEL SET")
        elif command == "LIST VOICES":
            listed = (f"200-{voice.name}\t{voice.language or 'none'}\tnone\n" for voice in self._voices)
            self._send("".join(listed) + "200 OK VOICE LIST SENT")
        elif command.split()[:2] in (["DEBUG", "ON"], ["DEBUG", "OFF"]):
            self._send(f"200 OK DEBUGGING {command.split()[1]}")
        else:
            self._send("300 ERR UNKNOWN COMMAND")

    def _set(self, body: str) -> str:
        reply = "203 OK SETTINGS RECEIVED"
        for line in body.splitlines():
            try:
                self._settings = self._settings.with_line(line)
            except ValueError:
                reply = "303 ERROR INVALID PARAMETER OR VALUE"
        return reply

    def _accept(self, kind: str, text: str | None) -> None:
        if text is None:
            log.warning("a message is unfinished, or over the limit of %d MiB", MAX_MESSAGE_BYTES >> 20)
            self._send("301 ERROR CANT SPEAK")
            return
        self._finish(self._message, "703 STOP")
        self._message = _Message(kind, text, self._settings)
        self._send("200 OK SPEAKING\n701 BEGIN")
        self._waiting.put(self._message)

    def _line(self) -> bytes | None:
        """Return the next line without its end, cut short just over the limit, or None at the end of the stream."""
        line = rest = self._commands.readline(MAX_MESSAGE_BYTES + 2)
        while rest and not rest.endswith(b"\n"):
            rest = self._commands.readline(1 << 16)
        return line.removesuffix(b"\n") if line else None

    def _body(self) -> str | None:
        """Return the lines up to a lone dot, or None if they are over the limit or never end."""
        body = bytearray()
        while (line := self._line()) != b".":
            if line is None:
                return None
            if len(body) <= MAX_MESSAGE_BYTES:
                body += line.removeprefix(b".") + b"\n"
        return body[:-1].decode(errors="replace") if len(body) <= MAX_MESSAGE_BYTES else None

    def _send(self, reply: str | bytes, message: _Message | None = None) -> None:
        """Write a reply, or an event of a message unless that is over."""
        with self._lock:
            if not (message and message.is_over):
                self._replies.write((reply.encode(errors="replace") if isinstance(reply, str) else reply) + b"\n")
                self._replies.flush()

    def _finish(self, message: _Message, event: str) -> None:
        with self._lock:
            self._send(event, message)
            message.is_over, message.text = True, ""

    def _speak_all(self) -> None:
        while message := self._waiting.get():
            try:
                self._speak(message)
            except BrokenPipeError:
                return
            except Exception:  # Whatever one message does, the listener must not lose the next.
                log.exception("a message could not be spoken")
            self._finish(message, "702 END")

    def _speak(self, message: _Message) -> None:
        voice = self._voice_for(message.settings)
        items = items_of_message(message.kind, message.text, message.settings, voice.language)
        wanted = takewhile(lambda _: not message.is_over, items)
        for piece in voice.synthesizer.speak(wanted, voice.labeller, message.settings.prosody):
            for name in (" ".join(event.text.splitlines()) for event in piece.events if event.kind == MARK):
                self._send(f"700-{name}\n700 INDEX MARK", message)
                if message.is_pausing and name.startswith(_SERVER_MARK):
                    self._finish(message, "704 PAUSE")
            for block in _blocks(piece.samples):
                self._send(_audio_event(block, voice.synthesizer.sample_rate), message)
            if message.is_over:
                return

    def _voice_for(self, settings: Settings) -> Voice:
        """Return the voice that is named, or else the first in the language or in any variety of it."""
        language = settings.language.lower().replace("_", "-")

        def fit(voice: Voice) -> tuple[bool, ...]:
            is_named = voice.name.casefold() == settings.synthesis_voice.casefold()
            return is_named, voice.language == language, base_language(voice.language) == base_language(language)

        return max(self._voices, key=fit)


def _blocks(samples: np.ndarray) -> Iterator[np.ndarray]:
    return filter(len, np.split(samples, range(_FIRST_BLOCK, len(samples), _BLOCK)))


def _audio_event(samples: np.ndarray, sample_rate: int) -> bytes:
    """Return the event that carries int16 samples. Its line ends are escaped as in HDLC."""
    fields = {"bits": 16, "num_channels": 1, "sample_rate": sample_rate, "num_samples": len(samples), "big_endian": 0}
    data = samples.astype("<i2").tobytes().replace(b"\x7d", b"\x7d\x5d").replace(b"\n", b"\x7d\x2a")
    header = "".join(f"705-{name}={value}\n" for name, value in fields.items())
    return header.encode() + b"705-AUDIO\0" + data + b"\n705 AUDIO"
