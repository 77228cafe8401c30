"""The `evaluate` subcommand, which scores generated parameters against natural ones, and predicts how audio sounds."""

from pathlib import Path

import click

from ctxtts.cli import options
from ctxtts.cli.evaluation import predicted


@click.command("evaluate")
@options.path("--reference", "DIR", "The features of the natural recordings, from extract.", required=False)
@click.option(
    "--generated",
    type=options.PATH,
    metavar="DIR",
    multiple=True,
    help="The output of `generate --durations labels --no-gv`. Repeat it to compare systems with the first.",
)
@options.path("--labels", "PATH", "The alignment (from align) that the parameters were generated from.", required=False)
@click.option(
    "--audio",
    type=options.PATH,
    metavar="DIR",
    multiple=True,
    help="A folder of any system's speech, to predict scores for. May be repeated. Without --wer, it implies --mos.",
)
@options.path("--wav", "DIR", "The recordings, whose predicted scores are shown beside the systems'.", required=False)
@options.transcript(required=False)
@predicted.flags
@options.system_names
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@options.stage
def command(
    stage: options.Stage,
    reference: Path | None,
    generated: tuple[Path, ...],
    labels: Path | None,
    audio: tuple[Path, ...],
    wav: Path | None,
    text: Path | None,
    mos: bool,
    wer: bool,
    names: tuple[str, ...],
    as_json: bool,
) -> None:
    """Measure spectral, F0, voicing and duration errors, with 95% intervals.

    On request, also predict opinion scores and the word error rate, for parameters or for any folder of audio.

    \b
    Examples:
      ctxtts align --model voice --features feat --labels labels --list test.ids --out ali
      ctxtts generate --model voice --labels ali --durations labels --no-gv --out gen
      ctxtts evaluate --reference feat --generated gen --labels ali
      ctxtts evaluate --audio ours --audio theirs --wav wav --mos --wer --text metadata.csv
    """
    from ctxtts.evaluation.folders import Folders, evaluate_folders, format_outcome
    from ctxtts.evaluation.perceptual.request import PerceptualRequest

    if not (generated and reference and labels) and (generated or reference or labels or not audio):
        raise click.UsageError("Give --reference, --generated and --labels together, or folders of --audio, or both.")
    request = PerceptualRequest(mos or (bool(audio) and not wer), wer)
    if (wav and not request) or (text and not wer):
        raise click.UsageError("--wav is only for --mos or --wer, and --text is only for --wer. Add the flag.")
    folders = Folders(reference, generated, labels, audio, wav, text, names)
    comparison = evaluate_folders(folders, request, stage.ids, stage.config, stage.workers)
    click.echo(format_outcome(comparison, len(generated) + len(audio), as_json))
