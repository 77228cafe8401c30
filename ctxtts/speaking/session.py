"""One run of `say`: where its text comes from, and where its sound and times go."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from ctxtts.errors import CtxttsError
from ctxtts.formats.io.audio_output import Write, audio_file, audio_stream, claim_audio_file
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.markup.items import Prosody
from ctxtts.runtime.parallel import Workers
from ctxtts.speaking.lines import Lines
from ctxtts.speaking.player import Player
from ctxtts.speaking.text_input import stream_items
from ctxtts.synthesis.saying import deliver, with_progress
from ctxtts.synthesis.speech.pieces import Piece
from ctxtts.synthesis.speech.times import claim_times_file, times_file
from ctxtts.synthesis.synthesizer import Synthesizer

_SMALL_PIPE_BYTES = 4096


@dataclass(frozen=True)
class Source:
    """A text or a stream of it. `by_lines` speaks each line by itself, and with `interrupts` stops the one before."""

    text: str | BinaryIO
    name: Path = Path("standard input")
    by_lines: bool = False
    interrupts: bool = False


@dataclass(frozen=True)
class Outputs:
    """Where the speech goes: to a file or a stream, to the speakers, and to a file of times."""

    out: Path | BinaryIO | None = None
    raw: bool = False
    play: bool = False
    times: Path | None = None
    by_sentence: bool = False
    overwrite: bool = False


def speak(
    synthesizer: Synthesizer, labeller: Labeller, source: Source, outputs: Outputs, prosody: Prosody, workers: Workers
) -> tuple[int, float]:
    """Speak the source into the outputs. Returns the number of sentences, and the length in seconds.

    Raises ReaderGoneError if a stream is closed, and CtxttsError at the end if any line could not be spoken.
    """
    rate, lines, text = synthesizer.sample_rate, None, source.text
    if isinstance(outputs.out, Path):
        claim_audio_file(outputs.out, outputs.raw, outputs.overwrite)
    if outputs.times:
        claim_times_file(outputs.times, outputs.overwrite)
    with ExitStack() as stack:
        writers: list[Write] = []
        if isinstance(outputs.out, Path):
            writers.append(stack.enter_context(audio_file(outputs.out, rate, outputs.raw)))
        elif outputs.out:
            writers.append(stack.enter_context(audio_stream(outputs.out, rate, outputs.raw)))
            if source.by_lines:
                shrink_pipe(outputs.out)
        on_event = stack.enter_context(times_file(outputs.times, outputs.by_sentence)) if outputs.times else None
        player = stack.enter_context(Player(rate)) if outputs.play else None
        writers += [player.write] if player else []
        settings = replace(synthesizer.config.text, language=labeller.language)
        pieces: Iterator[Piece]
        if isinstance(text, str):
            pieces = with_progress(synthesizer.speak(text, labeller, prosody), len(os.fsencode(text)), workers)
        elif source.by_lines:
            synthesizer.warm_up(labeller)
            on_stop = player.cut if player else lambda: None
            lines = Lines(
                text, lambda line: synthesizer.speak(line, labeller, prosody), settings, source.interrupts, on_stop
            )
            pieces = lines.pieces(rate)
        else:
            items = stream_items(text, source.name, labeller, settings)
            pieces = with_progress(synthesizer.speak(items, labeller, prosody), _size_of(text), workers)
        count, samples = deliver(pieces, writers, on_event, may_be_empty=source.by_lines)
    if lines and lines.faults:
        raise CtxttsError(f"{lines.faults} of the lines could not be spoken. The warnings say why.")
    return count, samples / rate


def _size_of(stream: BinaryIO) -> int | None:
    with suppress(OSError):
        if stat.S_ISREG((status := os.fstat(stream.fileno())).st_mode):
            return status.st_size
    return None


def shrink_pipe(stream: BinaryIO) -> None:
    """Let a pipe hold little, since sound that is in it cannot be called back. Only Linux can do this."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(stream.fileno(), fcntl.F_SETPIPE_SZ, _SMALL_PIPE_BYTES)
