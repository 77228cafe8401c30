"""The `ctxtts excite` command."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("excite")
@options.model()
@options.corpus
@options.path("--questions", "FILE", "An HTS or Merlin question file.")
@options.path("--out", "MODEL", "Where to write the model.")
@options.path("--out-features", "DIR", "Where to write the features with their new weights, for later stages.")
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    features: Path,
    labels: Path,
    questions: Path,
    out: Path,
    out_features: Path,
    overwrite: bool,
) -> None:
    """Make a model's DSM excitation context-dependent.

    It grows trees of prototype pulses on the model's alignment. Start from `extract --vocoder dsm`.
    Cluster and train on the new features, and repeat.

    \b
    Example:
      ctxtts excite --model mono --features feat --labels labels --questions questions.hed \\
          --out excited --out-features cd-feat
    """
    from ctxtts.training.clustering import load_questions
    from ctxtts.vocoders.dsm.context_dependent import excite
    from ctxtts.voice.loading import model_output
    from ctxtts.voice.model_file import write_model

    file, start = model_output(out, overwrite), model.load(stage.config, features)
    corpus = stage.corpus(features, labels, start)
    asked = load_questions(questions, corpus.contexts)
    write_model(file, excite(start, corpus, asked, out_features, stage.config, stage.workers, overwrite))
    click.echo(corpus.tally)
