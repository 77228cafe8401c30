"""The `label` subcommand, which turns text into full-context labels."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("label")
@options.transcript(required=False)
@options.front_end
@options.path(
    "--features",
    "DIR",
    "The recordings' features, from extract. With them, phone times and pauses are found too.",
    required=False,
)
@options.path("--out", "DIR", "Where to write ID.lab and questions.hed.", required=False)
@click.option("--show", metavar="TEXT", help="Write nothing, but print the words and sounds of this text or SSML.")
@options.path("--model", "MODEL", "Read as this voice does, with its front end and corrections.", required=False)
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    text: Path | None,
    lexicon: Path | None,
    features: Path | None,
    out: Path | None,
    show: str | None,
    model: Path | None,
    overwrite: bool,
) -> None:
    """Turn text into full-context labels, with a question file.

    \b
    Examples:
      ctxtts label --text metadata.csv --language ru --out labels
      ctxtts label --show "Dr. Nguyen read 12 books." --language en
    """
    from ctxtts.corpus.labelling import Transcript, labeller_for, labeller_of
    from ctxtts.intake.showing import show_text
    from ctxtts.voice.loading import load_model

    if (text or features or out) if show is not None else not (text and out):
        raise click.UsageError('Give --text and --out, or else only --show "some text".')
    voice = load_model(model, stage.config) if model else None
    labeller = labeller_for(voice, stage.config.text, lexicon) if voice else labeller_of(stage.config.text, lexicon)
    if show is not None:
        if labeller is None:
            raise click.UsageError("--show needs --language (such as en), --lexicon, or a --model built from text.")
        click.echo(show_text(show, labeller, voice.phones if voice else (), stage.workers))
        return
    from ctxtts.corpus.feature_sources import open_features
    from ctxtts.intake.preparation import label

    assert text and out
    transcript = Transcript.of(text, labeller)
    source = open_features(features, stage.config) if features else None
    click.echo(f"labels: {out}\n{label(transcript, stage.ids, source, out, stage.config, stage.workers, overwrite)}")
