"""The `listen` subcommand, which makes or scores a blind listening test."""

from pathlib import Path

import click
from click.core import ParameterSource

from ctxtts.cli import options


@click.command("listen")
@click.argument("folders", nargs=-1, type=options.PATH)
@options.path("--out", "DIR", "The test's folder, to hand to listeners.", required=False)
@click.option(
    "--kind",
    type=click.Choice(["preference", "cmos"]),
    default="preference",
    show_default=True,
    help="The type of test: an A/B preference, or a comparison mean opinion score from -3 to 3.",
)
@click.option(
    "--pairs",
    type=click.IntRange(1),
    default=30,
    show_default=True,
    help="How many pairs of samples each listener hears.",
)
@click.option(
    "--question", default="Which sounds better?", show_default=True, help="The question that listeners are asked."
)
@click.option("--seed", type=int, default=0, show_default=True, help="The random seed for choosing the sentences.")
@options.system_names
@options.path(
    "--key",
    "FILE",
    "The test's key, which says which system is which. Keep it from the listeners. [default: OUT.key.json]",
    required=False,
)
@options.path(
    "--score", "DIR", "Score the listeners' answer files in this folder and below. Needs --key.", required=False
)
@click.option("--json", "as_json", is_flag=True, help="With --score: print the scores as JSON.")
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

    Each of FOLDERS holds one system's audio, under the same utterance ids.

    \b
    Examples:
      ctxtts listen hard-wav soft-wav --kind cmos --out test
      ctxtts listen --score answers --key test.key.json
    """
    if score and key and not (folders or out):
        from ctxtts.evaluation.listening.scores import score_answers

        outcome = score_answers(score, key)
        _refuse_design_flags(kind_agrees=kind == outcome.kind)
        click.echo(outcome.as_json() if as_json else outcome.as_table())
    elif folders and out and not (score or as_json):
        from ctxtts.evaluation.listening.design import Design, default_key, make_test
        from ctxtts.evaluation.systems import distinct_names

        key, design = key or default_key(out), Design(kind, pairs, question, seed)
        test = make_test(folders, distinct_names(folders, names), stage.ids, design, out, key, overwrite)
        click.echo(
            f"a test of {len(test.pairs)} pairs: {out / 'index.html'}\nits key, which is not for listeners: {key}"
        )
    else:
        raise click.UsageError("Give folders of audio with --out, or else --score with --key.")


def _refuse_design_flags(kind_agrees: bool) -> None:
    """Raise a usage error if a flag that shapes a test was given with --score, which could only ignore it."""
    flags = {"id_list": "--list", "names": "--name", "pairs": "--pairs", "question": "--question", "seed": "--seed"}
    for name, flag in (flags if kind_agrees else flags | {"kind": "--kind"}).items():
        if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{flag} is for making a test. --score counts every answer as the key says.")
