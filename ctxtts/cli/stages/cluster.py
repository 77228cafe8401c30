"""The `cluster` subcommand, which clusters contexts by any of the methods."""

from pathlib import Path

import click

from ctxtts.cli import options, settings
from ctxtts.cli.stages import model_output

_NEED_FRAMES = {
    "--features": "features",
    "--labels": "labels",
    "--list": "id_list",
    "--speakers": "speakers",
    "--ignore-times": "training__start",
    "--gv-questions": "gv_questions",
    "--reestimate": "reestimate",
}


@click.command("cluster")
@options.model()
@options.path(
    "--features", "DIR", "Acoustic features: the output of extract, or a folder of HTS cmp files.", required=False
)
@options.path("--labels", "PATH", "HTS labels: a folder of ID.lab, one file, or a master label file.", required=False)
@options.speakers
@options.ignore_times
@options.path(
    "--stats",
    "FILE",
    "In place of --features and --labels: the statistics file of an untied --model, from HERest -s or `train --untie`.",
    required=False,
)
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
@click.option(
    "--reestimate",
    type=click.IntRange(0, 1000),
    default=0,
    metavar="N",
    help="Then run N Baum-Welch iterations, before the model is converted for an MMF or an .htsvoice. [default: 0]",
)
@model_output.flags
@options.overwrite
@options.scheduler
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    features: Path | None,
    labels: Path | None,
    stats: Path | None,
    questions: Path,
    method: str | None,
    gv_questions: Path | None,
    streams: tuple[str, ...],
    curves: Path | None,
    reestimate: int,
    out: Path,
    model_list: Path | None,
    mmf_encoding: str | None,
    overwrite: bool,
) -> None:
    """Cluster contexts, so that the model covers unseen ones too.

    \b
    Examples:
      ctxtts cluster --method hard --model mono --features feat --labels labels \\
          --questions questions.hed --out clustered
      ctxtts cluster --method soft --model tied --features feat --labels labels \\
          --questions questions.hed --curves curves.png --out soft
      ctxtts cluster --model untied.mmf --stats cmp.stats --questions questions.hed --out clustered.mmf
    """
    if not stats and not (features and labels):
        raise click.UsageError("Give --features and --labels, or else --stats.")
    for flag, name in _NEED_FRAMES.items():
        if stats and click.get_current_context().params[name]:
            raise click.UsageError(f"{flag} does not apply with --stats, which clusters without frames.")
    from dataclasses import replace

    from ctxtts.context.contexts import Contexts
    from ctxtts.formats.htk.questions import read_questions
    from ctxtts.formats.io.pictures import picture_kind
    from ctxtts.methods.validation import Curve
    from ctxtts.registry import METHODS
    from ctxtts.runtime.memory import check_room, clustering_need
    from ctxtts.training import untied
    from ctxtts.training.baum_welch import train
    from ctxtts.training.clustering import cluster, load_questions, make_plan

    if method is not None:
        METHODS.find(method)
    if curves:
        picture_kind(curves, overwrite)
    output, names = model_output.claim(out, model_list, mmf_encoding, overwrite)
    initial = model.load(stage.config, features)
    config, workers = model_output.settings_for(stage.config, initial.spec, output), stage.workers
    plan = make_plan(initial.streams, config, method, " ".join(streams).replace(",", " ").split())
    chosen = [stream for stream in initial.streams if stream.name in plan]
    learning_curves: list[Curve] = []
    wanted_curves = learning_curves if curves else None
    if features and labels:
        corpus = stage.corpus(features, labels, initial, new_phones=True)
        check_room(clustering_need(len(corpus.samples[0]), chosen, initial.states, workers.jobs), features)
        asked = load_questions(questions, corpus.contexts)
        gv_asked = read_questions(gv_questions) if gv_questions else None
        initial = untied.within_floors(initial, config.training)
        clustered = cluster(initial, corpus, asked, config, workers, plan, gv_asked, wanted_curves, output.file)
        clustered = train(clustered, corpus, replace(config.training, iterations=reestimate), workers)
        model_output.write(output, clustered, corpus, config, workers, names)
        summary = str(corpus.tally)
    else:
        assert stats
        seen = untied.read_statistics(stats, initial)
        check_room(clustering_need(len(seen.names), chosen, initial.states, workers.jobs), None)
        asked = load_questions(questions, Contexts(seen.names))
        clustered = untied.cluster_statistics(initial, seen, asked, config, workers, plan, wanted_curves)
        output.write(clustered, config, workers, seen, names)
        summary = f"contexts: {len(seen.names)} clustered"
    if curves:
        from ctxtts.evaluation.curve_plot import write_curves  # matplotlib is slow to import.

        write_curves(curves, learning_curves)
    click.echo(summary)
