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
    help="Those to replace, as in lf0,dur. [default: lf0 for methods of F0, else all]",
)
@options.path("--curves", "FILE", "Plot the learning curves, as .png, .svg or .pdf.", required=False)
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
    """Tie contexts together, so that the model can answer unseen ones.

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
    file, start = model_output(out, overwrite), model.load(stage.config, features)
    plan = make_plan(start.streams, stage.config, method, " ".join(streams).replace(",", " ").split())
    corpus = stage.corpus(features, labels, start)
    check_memory(len(corpus.samples[0]), (own for own in start.streams if own.name in plan), start.states)
    asked = load_questions(questions, corpus.contexts)
    asked_of_gv = read_questions(gv_questions) if gv_questions else None
    drawn: list[Curve] = []
    write_model(
        file, cluster(start, corpus, asked, stage.config, stage.workers, plan, asked_of_gv, drawn if curves else None)
    )
    if curves:
        from ctxtts.evaluation.curve_plot import write_curves  # matplotlib is slow to import.

        write_curves(curves, drawn)
    click.echo(corpus.tally)
