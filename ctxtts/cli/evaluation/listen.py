from pathlib import Path

import click

from ctxtts.cli import options


@click.command("listen")
@click.argument("folders", nargs=-1, type=options.PATH)
@options.path("--out", "DIR", "The test's folder, to hand to listeners.", required=False)
@click.option("--kind", type=click.Choice(["preference", "cmos"]), default="preference", show_default=True)
@click.option("--pairs", type=click.IntRange(1), default=30, show_default=True, help="How many each listener hears.")
@click.option("--question", default="Which sounds better?", show_default=True, help="What they are asked.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of the choice of sentences.")
@options.names
@options.path("--key", "FILE", "Which system is which. Keep it to yourself. [default: OUT.key.json]", required=False)
@options.path("--score", "DIR", "Score the listeners' files in this folder, by --key.", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print those scores as JSON.")
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    folders: tuple[Path, ...],
    out: Path | None,
    kind: str,
    pairs: int,
    question: str,
    seed: int,
    names: tuple[str, ...],
    key: Path | None,
    score: Path | None,
    as_json: bool,
    overwrite: bool,
) -> None:
    """Make a blind listening test from folders of audio, or score its answers.

    \b
    Examples:
      ctxtts listen hard-wav soft-wav --kind cmos --out test
      ctxtts listen --score answers --key test.key.json
    """
    if score and key and not (folders or out):
        from ctxtts.evaluation.listening.scores import score_answers

        outcome = score_answers(score, key)
        click.echo(outcome.as_json() if as_json else outcome.as_table())
    elif folders and out and not (score or as_json):
        from ctxtts.evaluation.listening.design import Design, default_key, make_test
        from ctxtts.evaluation.systems import distinct_names

        key, design = key or default_key(out), Design(kind, pairs, question, seed)
        made = make_test(folders, distinct_names(folders, names), stage.ids, design, out, key, overwrite)
        click.echo(
            f"a test of {len(made.pairs)} pairs: {out / 'index.html'}\nits key, which is not for listeners: {key}"
        )
    else:
        raise click.UsageError("Give folders of audio with --out, or else --score with --key.")
