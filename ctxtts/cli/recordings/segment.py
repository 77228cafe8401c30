"""The `segment` command, which cuts long recordings into sentences."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("segment")
@options.wav
@options.path(
    "--text", "PATH", "A folder with each recording's ID.txt, .srt, .vtt, .TextGrid or .eaf; or a transcript."
)
@options.columns
@options.front_end
@options.path("--out", "DIR", "Where to write wav/, metadata.csv and left-out.tsv.")
@settings.channel
@options.overwrite
@options.stage
def command(stage: options.Stage, wav: Path, text: Path, lexicon: Path | None, out: Path, overwrite: bool) -> None:
    """Cut long recordings into sentences by their text, as a plain corpus.

    Text that was not read, speech that is not in the text and misread sentences are left out, and listed with their
    times. `build` does all this by itself. With no --language, the text's letters stand for its sounds.

    \b
    Example:
      ctxtts segment --wav chapters --text chapters --language en --out corpus
    """
    from ctxtts.corpus.labelling import labeller_of
    from ctxtts.frontend.labeller import Labeller
    from ctxtts.intake.long_recordings import segment
    from ctxtts.intake.preparation import Sources

    if not (labeller := labeller_of(stage.config.text, lexicon)):
        click.echo("The text is read by its letters. With --language, more of its misread words are found.")
    sources = Sources(wav, ids=stage.ids, text=text, labeller=labeller or Labeller("letters"))
    tally = segment(sources, out, stage.config, stage.workers, overwrite)
    click.echo(f"corpus: {out} (from {tally.used} of {tally.read} recordings)")
