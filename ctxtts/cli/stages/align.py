"""The `align` subcommand, which runs forced alignment."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("align")
@options.model()
@options.corpus
@options.path("--out", "DIR", "Where to write ID.lab or ID.TextGrid; or NAME.mlf, for one master label file.")
@click.option(
    "--level",
    type=click.Choice(["state", "phone"]),
    default="state",
    show_default=True,
    help="Write the times of each state, or of each phone.",
)
@click.option(
    "--format",
    "formats",
    type=click.Choice(["lab", "hsmmalign", "textgrid"], case_sensitive=False),
    multiple=True,
    default=["lab"],
    help="Write HTS labels, or Praat TextGrids with words and phones; give it twice for both. "
    "hsmmalign is lab with the extra field that HMGenS -s needs. [default: lab]",
)
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    features: Path,
    labels: Path,
    out: Path,
    level: str,
    formats: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Find the times of states or phones by Viterbi alignment.

    \b
    Example:
      ctxtts align --model voice --features feat --labels labels --out ali --format textgrid
    """
    from ctxtts.corpus.output_folders import refuse_same_folder
    from ctxtts.formats.io.files import check_writable
    from ctxtts.training.alignment import align, is_mlf_name

    check_writable(out, folder=not is_mlf_name(out))
    if set(formats) != {"textgrid"}:
        refuse_same_folder(out, labels, "input labels")
    voice = model.load(stage.config, features)
    corpus = stage.corpus(features, labels, voice)
    align(voice, corpus, out, stage.config.training, stage.workers, level, formats, overwrite)
    click.echo(corpus.tally)
