"""The `compare` subcommand, which scores several voices and writes a report."""

from pathlib import Path

import click

from ctxtts.cli import options, settings
from ctxtts.cli.evaluation import predicted


@click.command("compare")
@click.argument("voices", nargs=-1, required=True, type=options.PATH)
@options.wav
@options.labels
@options.path("--text", "PATH", "A transcript, to show beside each sentence and for --wer.", required=False)
@options.columns
@options.path("--out", "DIR", "The report's folder. Open its index.html.")
@options.system_names
@options.path(
    "--aligner",
    "MODEL",
    "The voice whose alignment is used to score all the voices. [default: the first voice]",
    required=False,
)
@click.option("--no-audio", is_flag=True, help="Report the scores without audio or pictures, which is quicker.")
@predicted.flags
@settings.f0_range
@settings.channel
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    voices: tuple[Path, ...],
    wav: Path,
    labels: Path,
    text: Path | None,
    out: Path,
    names: tuple[str, ...],
    aligner: Path | None,
    no_audio: bool,
    mos: bool,
    wer: bool,
    overwrite: bool,
) -> None:
    """Score voices on the same recordings, and write a page to see and hear them.

    Each of VOICES is compared with the first. Give recordings that no voice was trained on.

    \b
    Example:
      ctxtts compare hard soft hts.htsvoice --wav wav --labels labels --list test.ids --out report
    """
    from ctxtts.evaluation.perceptual.request import PerceptualRequest
    from ctxtts.evaluation.report.judging import ReportRequest, make_report
    from ctxtts.evaluation.systems import load_systems
    from ctxtts.voice.loading import load_model

    perceptual = PerceptualRequest(mos, wer)
    perceptual.check(has_text=text is not None)
    systems = load_systems(voices, names, stage.config)
    aligner_voice = (aligner, load_model(aligner, stage.config)) if aligner else None
    request = ReportRequest(wav, labels, stage.ids, text, aligner_voice, not no_audio, overwrite, perceptual)
    comparison, tally = make_report(systems, request, out, stage.config, stage.workers)
    click.echo(f"{comparison.as_table()}\n{tally}\nreport: {out / 'index.html'}")
