"""The `adapt` subcommand, which adapts a voice to a new speaker."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("adapt")
@options.model()
@options.path("--wav", "DIR", "The new speaker's recordings.", required=False)
@options.text_or_labels
@options.path("--features", "DIR", "In place of --wav: the output of extract, or HTS cmp files.", required=False)
@options.path("--out", "MODEL", "Where to write the new voice.")
@options.setting(
    "--transform",
    "adaptation.transform",
    metavar="mllr|cmllr",
    help="The kind of linear transform to estimate. [default: cmllr]",
)
@settings.f0_range
@settings.channel
@options.ignore_times
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    wav: Path | None,
    text: Path | None,
    lexicon: Path | None,
    labels: Path | None,
    features: Path | None,
    out: Path,
    overwrite: bool,
) -> None:
    """Adapt a voice to a new speaker, from a few of their sentences.

    \b
    Examples:
      ctxtts adapt --model average --wav wav --text metadata.csv --out mine
      ctxtts adapt --model average --features feat --labels labels --out mine
    """
    from ctxtts.corpus.labelling import labeller_for
    from ctxtts.export.outputs import ModelOutput
    from ctxtts.intake.preparation import Sources
    from ctxtts.pipeline.adapt import adapt_to_recordings
    from ctxtts.training.adaptation import adapt
    from ctxtts.voice.loading import refuse_same_model

    if bool(wav) == bool(features) or bool(text) == bool(labels) or (features and text):
        raise click.UsageError("Give --wav with --text or --labels, or else --features with --labels.")
    output = ModelOutput.claim(out, overwrite)
    refuse_same_model(output.file, model.path)
    voice = model.load(stage.config, features)
    if wav:
        labeller = labeller_for(voice, stage.config.text, lexicon)
        sources = Sources(wav, labels, ids=stage.ids, text=text, labeller=labeller)
        adapted, tally = adapt_to_recordings(voice, sources, stage.config, stage.workers)
    else:
        assert features and labels
        corpus = stage.corpus(features, labels, voice)
        adapted, tally = adapt(voice, corpus, stage.config, stage.workers), corpus.tally
    output.write(adapted, stage.config, stage.workers)
    click.echo(f"voice: {out}\n{tally}")
