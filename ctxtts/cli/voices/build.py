"""The `build` subcommand, which runs every training stage."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("build")
@options.wav
@options.speakers
@options.text_or_labels
@options.path("--questions", "FILE", "An HTS or Merlin question file, for --labels.", required=False)
@settings.clustering
@options.path("--out", "DIR", "The voice's folder, which later commands take as --model.")
@settings.quality
@settings.analysis
@options.ignore_times
@settings.iterations
@settings.speaker_normalisation
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    wav: Path,
    text: Path | None,
    lexicon: Path | None,
    labels: Path | None,
    questions: Path | None,
    method: str | None,
    gv_questions: Path | None,
    out: Path,
    overwrite: bool,
) -> None:
    """Build a voice from recordings, with text or labels. Run it again to resume.

    \b
    Examples:
      ctxtts build --wav wav --text metadata.csv --language ru --out voice
      ctxtts build --wav wav --labels labels --questions questions.hed --out voice
      ctxtts build --wav people --text people --language en --method shared --sat --out average
    """
    from ctxtts.corpus.labelling import labeller_of
    from ctxtts.intake.preparation import Sources
    from ctxtts.pipeline.build import build
    from ctxtts.voice.loading import refuse_hts_name

    refuse_hts_name(out)
    labeller = labeller_of(stage.config.text, lexicon)
    sources = Sources(wav, labels, questions, stage.ids, gv_questions, text, labeller, stage.speakers)
    model, tally = build(sources, out, stage.config, stage.workers, method, overwrite)
    click.echo(f"voice: {out} ({model.summary})\n{tally}")
