"""The `cluster` subcommand, which clusters contexts by any of the methods."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("cluster")
@options.model()
@options.corpus
@options.path("--questions", "FILE", "An HTS or Merlin question file.")
@settings.clustering
@click.option(
    "--streams",
    multiple=True,
    metavar="NAMES",
    help="The streams to cluster, as in lf0,dur; the others are kept. [default: lf0 for an F0 method, else all]",
)
@options.path(
    "--curves",
    "FILE",
    "Plot training and held-out log-likelihood against model size, as .png, .svg or .pdf.",
    required=False,
)
@options.path("--out", "MODEL", "Where to write the model.")
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    features: Path,
    labels: Path,
    questions: Path,
    method: str | None,
    gv_questions: Path | None,
    streams: tuple[str, ...],
    curves: Path | None,
    out: Path,
    overwrite: bool,
) -> None:
    """Cluster contexts, so that the model covers unseen ones too.

    \b
    Examples:
      ctxtts cluster --method hard --model mono --features feat --labels labels \\
          --questions questions.hed --out clustered
      ctxtts cluster --method soft --model tied --features feat --labels labels \\
          --questions questions.hed --curves curves.png --out soft
    """
    from ctxtts.formats.htk.questions import read_questions
    from ctxtts.formats.io.pictures import picture_kind
    from ctxtts.methods.validation import Curve
    from ctxtts.registry import METHODS
    from ctxtts.runtime.memory import check_memory
    from ctxtts.training.clustering import cluster, load_questions, make_plan
    from ctxtts.voice.loading import model_output
    from ctxtts.voice.model_file import write_model

    if method is not None:
        METHODS.find(method)
    if curves:
        picture_kind(curves, overwrite)
    file = model_output(out, overwrite)
    initial = model.load(stage.config, features)
    plan = make_plan(initial.streams, stage.config, method, " ".join(streams).replace(",", " ").split())
    corpus = stage.corpus(features, labels, initial, new_phones=True)
    check_memory(len(corpus.samples[0]), (stream for stream in initial.streams if stream.name in plan), initial.states)
    question_set = load_questions(questions, corpus.contexts)
    gv_question_set = read_questions(gv_questions) if gv_questions else None
    learning_curves: list[Curve] = []
    clustered = cluster(
        initial,
        corpus,
        question_set,
        stage.config,
        stage.workers,
        plan,
        gv_question_set,
        learning_curves if curves else None,
        file,
    )
    write_model(file, clustered)
    if curves:
        from ctxtts.evaluation.curve_plot import write_curves  # matplotlib is slow to import.

        write_curves(curves, learning_curves)
    click.echo(corpus.tally)
