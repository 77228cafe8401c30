"""The `extract` subcommand, which analyses recordings into features."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("extract")
@options.wav
@options.speakers
@options.path("--out", "DIR", "Where to write mgc/ID.mgc, lf0/ID.lf0 and their settings.")
@settings.analysis
@click.option("--gci", is_flag=True, help="Also write the glottal closure instants, as gci/ID.gci.")
@options.model(required=False)
@options.path(
    "--labels", "PATH", "The recordings' labels, if the model's excitation depends on context.", required=False
)
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    wav: Path,
    out: Path,
    gci: bool,
    model: options.ModelFiles | None,
    labels: Path | None,
    overwrite: bool,
) -> None:
    """Analyse recordings into mel-cepstra and log F0.

    With --model, the analysis uses that model's settings, and the excitation that it has learnt.

    \b
    Examples:
      ctxtts extract --wav wav --out feat --f0-range 110 320
      ctxtts extract --wav wav --out feat --model voice --labels labels
    """
    from ctxtts.corpus.extraction import extract
    from ctxtts.corpus.recordings import survey
    from ctxtts.vocoders.specs import learns_in_context

    analysis = stage.config.analysis
    if model:
        from ctxtts.pipeline.voice_features import extract_for

        voice = model.load(stage.config)
        extract_for(voice, wav, labels, stage.ids, out, stage.config, stage.workers, stage.speakers, overwrite, gci)
    elif labels or learns_in_context(analysis):
        cause = "--labels needs --model" if labels else f"--vocoder {analysis.vocoder} needs --model and --labels"
        raise click.UsageError(
            f"{cause}. To train a context-dependent excitation, use `build`, or see `excite --help`."
        )
    else:
        extract(survey(wav, stage.ids, analysis, stage.speakers), out, analysis, stage.workers, overwrite, gci)
