"""What export to hard trees costs, and how far the copy's parameters are from the voice's on unseen sentences."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.export.hts_files import export_htsvoice
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import GenerationSettings
from ctxtts.streams import CENTS, DECIBELS
from ctxtts.synthesis.durations import rounded_means
from ctxtts.synthesis.generation import read_all_labels
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.voice.loading import load_model
from ctxtts.voice.model import Model

PATH = click.Path(exists=True, path_type=Path)


def distance(voice: Model, copy: Model, sentences: list[list[str]]) -> str:
    """Generate with both, without GV and with the voice's durations, and compare the frames outside pauses."""
    contexts = Contexts(name for sentence in sentences for name in sentence)
    generators = [ParameterGenerator(model, contexts, GenerationSettings(gv=False)) for model in (voice, copy)]
    is_speech, spectra, pitches = ~contexts.matching(voice.pauses), [], []
    for numbers in map(contexts.numbers, sentences):
        frames = rounded_means(generators[0].duration_pdfs(numbers).mean)
        spoken = np.repeat(is_speech[numbers], frames.sum(axis=1))
        ours, theirs = (generator.parameters(numbers, frames) for generator in generators)
        spectra.append(np.linalg.norm((ours["mgc"] - theirs["mgc"])[spoken, 1:], axis=1))
        pitches.append(np.hstack([ours["lf0"], theirs["lf0"]])[spoken])
    pairs = np.vstack(pitches)
    cents = CENTS * np.sqrt(np.square(np.diff(pairs[(pairs > 0).all(axis=1)])).mean())
    voicing = 100 * np.diff(pairs > 0).mean()
    return f"{cents:.1f} cents, {voicing:.2f}% in voicing, {DECIBELS * np.concatenate(spectra).mean():.2f} dB"


@click.command(help=__doc__)
@click.option("--labels", type=PATH, required=True)
@click.option("--list", "ids", type=PATH, required=True, help="Sentences that the voices were not trained on.")
@click.argument("voices", type=PATH, nargs=-1)
def main(labels: Path, ids: Path, voices: tuple[Path, ...]) -> None:
    sentences = [found.names for found in read_all_labels(labels, read_ids(ids)).values()]
    for path in voices:
        voice = replace(load_model(path), calibration=None)
        with tempfile.TemporaryDirectory() as folder:
            file, started = Path(folder) / "a.htsvoice", time.process_time()
            export_htsvoice(voice, file, workers=Workers(1))
            cost = f"{time.process_time() - started:.1f} s of CPU, {file.stat().st_size / 1e6:.1f} MB"
            print(f"{path}: {cost}, {distance(voice, load_model(file), sentences)}", flush=True)


if __name__ == "__main__":
    main()
