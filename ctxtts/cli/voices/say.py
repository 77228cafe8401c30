"""The `say` subcommand, which speaks text into a file, a pipe or the speakers."""

import io
import os
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import BinaryIO

import click

from ctxtts.cli import options, settings

_STANDARD = Path("-")
_CLOSED_PIPE_STATUS = 141  # What a shell reports of any program whose reader has gone.


# Unknown options are let through, so that a text may begin with a dash.
@click.command("say", context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("words", nargs=-1, metavar="[TEXT]")
@options.model()
@options.path("--text", "FILE", "Read the text from a file. [default: TEXT, or else standard input]", required=False)
@options.path("--out", "FILE", "The .wav, .flac, .ogg or .mp3 to write, or - for standard output.", required=False)
@click.option("--raw", is_flag=True, help="Write bare samples: mono, 16 bits, little-endian, at the voice's rate.")
@click.option("--play", is_flag=True, help="Play the speech through the speakers.")
@click.option("--volume", type=float, default=1.0, metavar="0..4", help="Multiply the level by this. [default: 1]")
@options.path("--times", "FILE", "Write the times of words and marks, as .json, .srt or .vtt.", required=False)
@click.option("--by-sentence", is_flag=True, help="Give the subtitles of --times a cue for each sentence.")
@click.option("--lines", is_flag=True, help="Stay loaded, and speak each line as it comes. Ctrl-X stops the speech.")
@click.option("--interrupt", is_flag=True, help="As --lines, but each line stops the one before.")
@settings.generation
@settings.postfilter
@options.front_end
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    words: tuple[str, ...],
    model: options.ModelFiles,
    text: Path | None,
    lexicon: Path | None,
    out: Path | None,
    raw: bool,
    play: bool,
    volume: float,
    times: Path | None,
    by_sentence: bool,
    lines: bool,
    interrupt: bool,
    overwrite: bool,
) -> None:
    """Speak plain text or SSML, with the front end that the voice was built with.

    \b
    Examples:
      ctxtts say --model voice "Any sentence at all." --out hello.wav
      ctxtts say --model voice --text book.txt --out book.mp3 --times book.srt
      ctxtts say --model voice --lines --play
    """
    if flag := next((word for word in words[len(words) == 1 :] if word[:2] == "--" and word[2:3].isalpha()), None):
        raise click.NoSuchOption(flag, message=f"No such option: {flag}. To speak it, put the whole text in quotes.")
    for is_wrong, advice in (
        (words and text, "Give the text itself or --text FILE, not both."),
        (not (out or play), "Give --out FILE, --out - for standard output, or --play."),
        (raw and not out, "--raw needs --out."),
        (by_sentence and not times, "--by-sentence needs --times."),
        (not 0 <= volume <= 4, "--volume goes from 0 to 4, where 1 is the voice's own level."),
        (out == _STANDARD and sys.stdout.isatty(), "--out - would print sound. Send it into a pipe, or use --play."),
    ):
        if is_wrong:
            raise click.UsageError(advice)

    from concurrent.futures import ThreadPoolExecutor

    from ctxtts.corpus.labelling import required_labeller

    sink = sys.stdout.buffer if out == _STANDARD else out
    with ExitStack() as stack:
        if out == _STANDARD:
            stack.enter_context(redirect_stdout(sys.stderr))
        voice = model.load(stage.config)
        labeller = required_labeller(voice, model.path, stage.config.text, lexicon)
        # The front end's program starts while the rest is imported. Any failure of it comes again, and is told then.
        stack.enter_context(ThreadPoolExecutor(1)).submit(labeller.read, ["a"], stage.workers)

        from ctxtts.formats.io.audio_output import ReaderGoneError
        from ctxtts.frontend.markup.items import Prosody
        from ctxtts.speaking.session import Outputs, Source, speak
        from ctxtts.synthesis.saying import loaded

        outputs = Outputs(sink, raw, play, times, by_sentence, overwrite)
        by_lines, name = lines or interrupt, Path("standard input")
        content: str | BinaryIO
        if words and words != ("-",):
            content = io.BytesIO(os.fsencode(" ".join(words))) if by_lines else " ".join(words)
        elif text and text != _STANDARD:
            content, name = stack.enter_context(_opened(text)), text
        else:
            content = sys.stdin.buffer
        source, synthesizer = Source(content, name, by_lines, interrupt), loaded(voice, stage.config)
        try:
            count, seconds = speak(synthesizer, labeller, source, outputs, Prosody(gain=volume), stage.workers)
        except ReaderGoneError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python would try again to flush it at exit.
            sys.exit(_CLOSED_PIPE_STATUS)
    if out and out != _STANDARD:
        click.echo(f"{out}: {count} {'sentence' if count == 1 else 'sentences'}, {seconds:.1f} s")


def _opened(path: Path) -> BinaryIO:
    from ctxtts.formats.io.files import read_bytes

    try:
        return open(path, "rb")
    except OSError:
        return io.BytesIO(read_bytes(path))  # It says what is wrong.
