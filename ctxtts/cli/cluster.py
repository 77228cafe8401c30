from pathlib import Path

import click

from ctxtts.cli import options


@click.command("cluster")
@options.model()
@options.corpus
@options.clustering
@click.option("--streams", multiple=True, metavar="NAMES", help="Those to replace, as in lf0,dur. [default: all]")
@options.path("--out", "MODEL", "Where to write the model.")
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    features: Path,
    labels: Path,
    questions: Path,
    method: str,
    gv_questions: Path | None,
    streams: tuple[str, ...],
    out: Path,
) -> None:
    """Tie contexts together, so that the model can answer unseen ones.

    \b
    Example:
      ctxtts cluster --method hard --model mono --features feat --labels labels \\
          --questions questions.hed --out clustered
    """
    from ctxtts.formats.native_model import write_model
    from ctxtts.formats.questions import read_questions
    from ctxtts.pipeline.clustering import cluster, find_method, load_questions
    from ctxtts.pipeline.model_sources import model_output

    find_method(method)
    file, start = model_output(out), model.load(stage.config, features)
    corpus = stage.corpus(features, labels, start)
    asked = load_questions(questions, corpus.contexts)
    asked_of_gv = read_questions(gv_questions) if gv_questions else None
    names = " ".join(streams).replace(",", " ").split()
    write_model(file, cluster(start, corpus, asked, stage.config, stage.workers, method, names, asked_of_gv))
    click.echo(corpus.tally)
