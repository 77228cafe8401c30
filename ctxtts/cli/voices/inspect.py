"""The `inspect` subcommand, which describes a model and draws its trees."""

from pathlib import Path

import click

from ctxtts.cli import options


@click.command("inspect")
@options.model()
@click.option("--stream", metavar="NAME", help="Show only this stream, such as lf0 or dur.")
@click.option(
    "--state", type=int, metavar="N", help="With --label or --draw: show only this state, counted from 2 as in HTS."
)
@click.option(
    "--top",
    type=click.IntRange(0),
    default=5,
    show_default=True,
    help="How many of each stream's most used questions to list.",
)
@click.option(
    "--label", metavar="CONTEXT", help="Show the path of this full-context label through the trees. Put it in quotes."
)
@options.path(
    "--draw",
    "FILE",
    "Draw the tree of --stream and --state, as .png, .svg or .pdf. [default: lf0's middle state]",
    required=False,
)
@click.option(
    "--splits",
    type=click.IntRange(1, 200),
    default=25,
    show_default=True,
    help="With --draw: how many of the tree's first splits to draw.",
)
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles,
    stream: str | None,
    state: int | None,
    top: int,
    label: str | None,
    draw: Path | None,
    splits: int,
    overwrite: bool,
) -> None:
    """Show a model's methods, sizes, questions and speakers.

    \b
    Examples:
      ctxtts inspect --model voice
      ctxtts inspect --model voice --stream lf0 --label "$(sed -n 5p labels/a.lab)"
      ctxtts inspect --model voice --stream mgc --state 4 --draw tree.svg
    """
    from ctxtts.evaluation.inspection import context_of, decision_paths, outline_to_draw, overview, select_streams
    from ctxtts.formats.io.pictures import picture_kind

    if draw:
        picture_kind(draw, overwrite)
    voice = model.load(stage.config)
    streams = select_streams(voice, stream)
    lines = list(
        overview(voice, streams, top) if label is None else decision_paths(voice, streams, state, context_of(label))
    )
    if draw:
        from ctxtts.evaluation.tree_plot import write_tree  # matplotlib is slow to import.

        write_tree(draw, *outline_to_draw(voice, stream, state), splits)
    click.echo("\n".join(lines))
