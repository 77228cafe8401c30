"""The word error rate that Whisper predicts for folders of speech. Needs ctxtts[perceptual]."""

from pathlib import Path

import click

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.folders import Folders, evaluate_folders
from ctxtts.evaluation.metrics import WORD_ERRORS
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.native.config import with_settings
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config

PATH = click.Path(exists=True, path_type=Path)


@click.command(help=__doc__)
@click.option("--prompts", type=PATH, required=True, help='( ID "text" ) or ID<tab>text on each line.')
@click.option("--language", default="en", show_default=True)
@click.option("--list", "id_list", type=PATH, required=True, help="The utterances to transcribe.")
@click.argument("folders", type=PATH, nargs=-1, required=True)
def main(prompts: Path, language: str, id_list: Path, folders: tuple[Path, ...]) -> None:
    config = with_settings(Config(), {"text": {"language": language}})
    inputs = Folders(audio=folders, text=prompts, names=list(map(str, folders)))
    try:
        comparison = evaluate_folders(inputs, PerceptualRequest(wer=True), read_ids(id_list), config, Workers())
    except CtxttsError as error:
        raise click.ClickException(str(error)) from None
    for folder, scores in comparison.scores.items():
        (metric,) = scores.reported
        rate, unit = scores.metrics[metric.key], "words" if metric == WORD_ERRORS else "characters"
        print(f"{folder}: {rate.value:.1f}% of {rate.count} {unit} ({metric.title})")


if __name__ == "__main__":
    main()
