from pathlib import Path

import click

from ctxtts.cli import options


@click.command("build")
@options.wav
@options.labels
@options.clustering
@options.path("--out", "DIR", "The voice's folder, which later commands take as --model.")
@options.analysis
@options.ignore_times
@options.iterations
@options.stage
def command(
    stage: options.Stage,
    wav: Path,
    labels: Path,
    questions: Path,
    method: str | None,
    gv_questions: Path | None,
    out: Path,
) -> None:
    """Build a voice from recordings and labels. Run it again to resume.

    \b
    Example:
      ctxtts build --wav wav --labels labels --questions questions.hed --out voice
    """
    from ctxtts.pipeline.build import Sources, build

    sources = Sources(wav, labels, questions, stage.ids, gv_questions)
    model, tally = build(sources, out, stage.config, stage.workers, method)
    click.echo(f"voice: {out} ({model.summary})\n{tally}")
