"""The `say` subcommand, which turns text into an audio file."""

import sys
from dataclasses import replace
from pathlib import Path

import click

from ctxtts.cli import options, settings


# Unknown options are let through, so that a text may begin with a dash.
@click.command("say", context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("words", nargs=-1, metavar="[TEXT]")
@options.model()
@options.path("--text", "FILE", "Read the text from a file. [default: TEXT, or else standard input]", required=False)
@options.path("--out", "WAV", "The audio file to write.")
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
    out: Path,
    overwrite: bool,
) -> None:
    """Speak text, with the front end that the voice was built with.

    \b
    Example:
      ctxtts say --model voice "Any sentence at all." --out hello.wav
    """
    from ctxtts.corpus.labelling import labeller_for
    from ctxtts.errors import CtxttsError
    from ctxtts.formats.io.files import read_stream
    from ctxtts.formats.io.prose import decode_prose, read_prose
    from ctxtts.synthesis.saying import MAX_CHARACTERS, say

    if flag := next((word for word in words[len(words) == 1 :] if word[:2] == "--" and word[2:3].isalpha()), None):
        raise click.NoSuchOption(flag, message=f"No such option: {flag}. To speak it, put the whole text in quotes.")
    if words and text:
        raise click.UsageError("Give the text itself or --text FILE, not both.")
    voice = model.load(stage.config)
    if not (labeller := labeller_for(voice, stage.config.text, lexicon)):
        raise CtxttsError(f"{model.path} does not say which front end made its labels. Pass --language, as in en.")
    if words and words != ("-",):
        content = " ".join(words)
    else:
        text_settings = replace(stage.config.text, language=labeller.language)
        max_bytes = 4 * MAX_CHARACTERS + 4
        if text and text != Path("-"):
            content = read_prose([text], max_bytes, text_settings)[0]
        else:
            content = decode_prose({Path("standard input"): read_stream(sys.stdin.buffer, max_bytes)}, text_settings)[0]
    count, seconds = say(voice, labeller, content, out, stage.config, stage.workers, overwrite)
    click.echo(f"{out}: {count} {'sentence' if count == 1 else 'sentences'}, {seconds:.1f} s")
