"""The word error rate that Whisper predicts for fast speech, beside Debian's HTS voice and eSpeak NG.

Each system is asked for a multiple of its own speed, so the table also gives the words a minute that it reached, from
its first sound to its last. Needs ctxtts[perceptual], hts_engine, festvox-us-slt-hts and espeak-ng.
"""

import subprocess
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import click
import numpy as np
import soundfile

from ctxtts.api import Config, Labels, Synthesizer, Workers, load_model
from ctxtts.evaluation.comparison import Comparison
from ctxtts.evaluation.metrics import WORD_ERRORS
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.evaluation.perceptual.scorer import PerceptualScorer
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import write_labels
from ctxtts.formats.io.audio import write_wav
from ctxtts.formats.native.config import with_settings

DEBIAN = "/usr/share/festival/voices/us/cmu_us_slt_arctic_hts/hts/cmu_us_slt_arctic_hts.htsvoice"
ESPEAK_WORDS_A_MINUTE = 175
PATH = click.Path(exists=True, path_type=Path)


def speak_with_engine(rate: float, labels: Labels, text: str, file: Path) -> None:
    write_labels(lab := file.with_suffix(".lab"), labels)
    subprocess.run(["hts_engine", "-m", DEBIAN, "-r", str(rate), "-ow", file, lab], check=True)


def speak_with_espeak(rate: float, labels: Labels, text: str, file: Path) -> None:
    speed = str(round(rate * ESPEAK_WORDS_A_MINUTE))
    subprocess.run(["espeak-ng", "-v", "en-us", "-s", speed, "-w", file], input=text.encode(), check=True)


def speak_with_ctxtts(synthesizer: Synthesizer, labels: Labels, text: str, file: Path) -> None:
    write_wav(file, next(synthesizer.audio(labels)), synthesizer.sample_rate)


def words_a_minute(files: Mapping[str, Path], texts: Mapping[str, str]) -> float:
    seconds = 0.0
    for samples, rate in map(soundfile.read, files.values()):
        seconds += np.ptp(np.flatnonzero(abs(samples) > 0.02 * abs(samples).max())) / rate
    return 60 * sum(len(texts[name].split()) for name in files) / seconds


@click.command(help=__doc__)
@click.option("--voice", type=PATH, required=True, help="An English voice that speaks from Festival's labels.")
@click.option("--labels", type=PATH, required=True)
@click.option("--text", type=PATH, required=True, help="The transcript.")
@click.option("--list", "id_list", type=PATH, required=True, help="The test sentences.")
@click.option("--count", type=click.IntRange(1), default=40, show_default=True, help="How many of them to use.")
@click.option("--rate", "rates", type=float, multiple=True, default=(2, 3), show_default=True)
def main(voice: Path, labels: Path, text: Path, id_list: Path, count: int, rates: tuple[float, ...]) -> None:
    config, model = with_settings(Config(), {"text": {"language": "en"}}), load_model(voice)
    ids, texts, source = read_ids(id_list)[:count], read_transcript(text, config.text), LabelSource(labels)
    scorer = PerceptualScorer(PerceptualRequest(wer=True), ids, texts, config)
    print("| rate | system | words a minute | word error rate (%) | minus the HTS voice's |\n|---|---|---|---|---|")
    for rate in rates:
        systems = {
            "Debian's HTS slt": partial(speak_with_engine, rate),
            "eSpeak NG": partial(speak_with_espeak, rate),
            "ctxtts": partial(
                speak_with_ctxtts, Synthesizer(model, with_settings(config, {"generation": {"rate": rate}}))
            ),
        }
        scores, speeds = {}, {}
        for system, speak in systems.items():
            with tempfile.TemporaryDirectory() as scratch:
                files = {name: Path(scratch, f"{name}.wav") for name in ids}
                for name, file in files.items():
                    speak(Labels(source.read(name).names), texts[name], file)
                scores[system], speeds[system] = scorer.score_files(files, Workers()), words_a_minute(files, texts)
        differences = Comparison.of(scores, config.evaluation).differences
        for system, score in scores.items():
            change = differences[system][WORD_ERRORS.key] if system in differences else None
            shown = f"{change.value:+.1f} [{change.low:+.1f}, {change.high:+.1f}]" if change else ""
            errors = score.metrics[WORD_ERRORS.key].value
            print(f"| {rate:g} | {system} | {speeds[system]:.0f} | {errors:.1f} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
