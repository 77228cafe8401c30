"""Text-to-speech into a file, or wherever else its pieces are wanted."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ctxtts.corpus.excitation import warn_if_missing
from ctxtts.errors import CtxttsError
from ctxtts.formats.io.audio_output import Write, audio_file, claim_audio_file
from ctxtts.frontend.labeller import Labeller
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.synthesis.speech.pieces import SENTENCE, Event, Piece
from ctxtts.synthesis.synthesizer import Synthesizer
from ctxtts.voice.model import Model

_SECONDS_WITHOUT_PROGRESS = 1.0


def say(
    model: Model, labeller: Labeller, text: str, out: Path, config: Config, workers: Workers, overwrite: bool = False
) -> tuple[int, float]:
    """Synthesise plain text or SSML into `out`. Returns the number of sentences, and the length in seconds.

    The suffix picks the format: .wav, .flac, .ogg or .mp3. `labeller` is the front end, usually
    `Labeller.of_voice(model)`. A phone that the voice was not trained on is replaced by a near one, with a warning.
    A file that ctxtts did not write is replaced only with `overwrite`. Raises CtxttsError if a paragraph is too long,
    or the text has nothing to speak.
    """
    synthesizer = loaded(model, config)
    claim_audio_file(out, False, overwrite)
    pieces: Iterator[Piece] = synthesizer.speak(text, labeller)
    with audio_file(out, synthesizer.sample_rate) as write:
        count, samples = deliver(with_progress(pieces, len(text.encode(errors="replace")), workers), [write])
    return count, samples / synthesizer.sample_rate


def loaded(model: Model, config: Config) -> Synthesizer:
    """Return the voice's synthesizer, with a warning if it lacks its excitation."""
    warn_if_missing(model.excitation, model.spec, "the voice")
    return Synthesizer(model, config)


def deliver(
    pieces: Iterable[Piece],
    writers: Sequence[Write],
    on_event: Callable[[Event], None] | None = None,
    may_be_empty: bool = False,
) -> tuple[int, int]:
    """Give each piece to each writer, and return the numbers of sentences and of samples.

    Raises CtxttsError if there was nothing to speak, unless it `may_be_empty`.
    """
    sentences = samples = 0
    for piece in pieces:
        for write in writers:
            write(piece.samples)
        for event in piece.events:
            sentences += event.kind == SENTENCE
            if on_event:
                on_event(event)
        samples += len(piece.samples)
    if not (samples or may_be_empty):
        raise CtxttsError("the text has nothing to speak. Give words in the voice's language.")
    return sentences, samples


def with_progress(pieces: Iterator[Piece], size: int | None, workers: Workers) -> Iterator[Piece]:
    """Yield the pieces. If that takes a while, show how much is done of a text of `size` bytes."""
    started, done = time.monotonic(), 0

    def bytes_of(piece: Piece) -> int:
        return sum(len(event.text.encode(errors="replace")) + 1 for event in piece.events if event.kind == SENTENCE)

    for piece in pieces:
        yield piece
        done += bytes_of(piece)
        if workers.progress and time.monotonic() > started + _SECONDS_WITHOUT_PROGRESS:
            from tqdm import tqdm

            with tqdm(desc="speaking", total=size, initial=done, unit="B", unit_scale=True, leave=False) as bar:
                for later in pieces:
                    yield later
                    bar.update(min(bytes_of(later), size - bar.n) if size else bytes_of(later))
