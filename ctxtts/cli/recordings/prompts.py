"""The `prompts` subcommand, which chooses the sentences to record."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("prompts")
@options.path("--text", "FILE", "Plain text to choose from, such as a novel.")
@options.front_end
@click.option(
    "--count", type=click.IntRange(1), default=300, show_default=True, metavar="N", help="Number of sentences."
)
@options.path("--out", "FILE", "The CSV file to write, which `build --text` reads.")
@options.overwrite
@options.stage
def command(stage: options.Stage, text: Path, lexicon: Path | None, count: int, out: Path, overwrite: bool) -> None:
    """Choose sentences to record that cover a language's sounds.

    \b
    Example:
      ctxtts prompts --text book.txt --language en --count 300 --out prompts.csv
    """
    from ctxtts.corpus.labelling import labeller_of
    from ctxtts.intake.prompts import write_prompts

    if stage.ids is not None:
        raise click.UsageError("--list does not apply here, because a book has no utterance ids. Leave it out.")
    settings = stage.config.text
    choice = write_prompts(text, labeller_of(settings, lexicon), count, out, settings, stage.workers, overwrite)
    click.echo(f"{choice}\nprompts: {out}\nRecord each as ID.wav, and give this file to `ctxtts build --text`.")
