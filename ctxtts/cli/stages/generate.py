from pathlib import Path

import click

from ctxtts.cli import options


@click.command("generate")
@options.model()
@options.labels
@options.path("--out", "DIR", "Where to write mgc/ID.mgc, lf0/ID.lf0 and the times used.")
@click.option(
    "--durations",
    type=click.Choice(["model", "labels"]),
    default="model",
    show_default=True,
    help="Predict them, or keep the labels' phone or state times.",
)
@options.delivery
@options.path("--write-commands", "DIR", "Write each utterance's Fujisaki commands, as ID.txt.", required=False)
@click.option("--textgrid", is_flag=True, help="Write those as ID.TextGrid instead.")
@options.path("--commands", "PATH", "Take F0 from edited commands: such a folder, or one file.", required=False)
@options.path("--wav", "DIR", "Also vocode, into this folder.", required=False)
@options.postfilter
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    labels: Path,
    out: Path,
    durations: str,
    write_commands: Path | None,
    textgrid: bool,
    commands: Path | None,
    wav: Path | None,
    overwrite: bool,
) -> None:
    """Generate speech parameters for labels.

    \b
    Example:
      ctxtts generate --model voice --labels new-labels --out gen --wav gen-wav
    """
    if textgrid and not write_commands:
        raise click.UsageError("--textgrid needs --write-commands.")
    from ctxtts.methods.fujisaki.editing.exchange import Exchange
    from ctxtts.synthesis.generation import generate, read_all_labels
    from ctxtts.synthesis.vocoding import claimed_sounds, vocode

    voice, wanted = model.load(stage.config), read_all_labels(labels, stage.ids)
    if wav:
        claimed_sounds(wav, wanted, overwrite)
    exchange = Exchange(commands, write_commands, textgrid)
    folder = generate(voice, wanted, out, stage.config.generation, stage.workers, durations, overwrite, exchange)
    if wav:
        vocode(folder, list(wanted), wav, stage.config.vocoder, stage.workers, overwrite)
    click.echo(f"generated {len(wanted)} utterances in {wav or out}")
