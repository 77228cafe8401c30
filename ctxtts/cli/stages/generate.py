"""The `generate` subcommand, which generates speech parameters for labels."""

from pathlib import Path
from pkgutil import resolve_name

import click

from ctxtts.cli import options, settings
from ctxtts.registry import COMMAND_EXCHANGE


@click.command("generate")
@options.model()
@options.labels
@options.path("--out", "DIR", "Where to write mgc/ID.mgc, lf0/ID.lf0 and the durations used.")
@click.option(
    "--durations",
    type=click.Choice(["model", "labels"]),
    default="model",
    show_default=True,
    help="Predict durations with the model, or keep the phone or state times in the labels.",
)
@settings.generation
@settings.command_exchange
@options.path("--wav", "DIR", "Also synthesise audio, and write it to this folder.", required=False)
@settings.postfilter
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
    from ctxtts.synthesis.generation import generate, read_all_labels
    from ctxtts.synthesis.vocoding import claim_wav_files, vocode
    from ctxtts.vocoders.specs import check_can_play

    voice = model.load(stage.config)
    utterances = read_all_labels(labels, stage.ids)
    if wav:
        check_can_play(voice.spec)
        claim_wav_files(wav, utterances, overwrite)
    exchange = (
        resolve_name(COMMAND_EXCHANGE)(commands, write_commands, textgrid) if commands or write_commands else None
    )
    config, workers = stage.config, stage.workers
    folder = generate(
        voice, utterances, out, config.generation, workers, durations, overwrite, exchange, config.training
    )
    if wav:
        vocode(folder, list(utterances), wav, stage.config.vocoder, stage.workers, overwrite)
    click.echo(f"generated {len(utterances)} utterances in {wav or out}")
