"""Predicted listening quality of the recordings, Debian's HTS voice and any other voices, in one run.

Every voice speaks with its own durations. A voice may be given as NAME=PATH. Needs ctxtts[perceptual], and hts_engine
for an .htsvoice.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click
import numpy as np

from ctxtts.api import Config, CtxttsError, Labeller, Labels, Model, Synthesizer, Workers, load_model, read_config
from ctxtts.evaluation.comparison import RECORDINGS, Comparison
from ctxtts.evaluation.perceptual.levelling import checked_files
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.evaluation.perceptual.scorer import PerceptualScorer
from ctxtts.evaluation.systems import distinct_names
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import write_labels
from ctxtts.formats.io.audio import FULL_SCALE, inspect_audio, read_audio, write_wav
from ctxtts.formats.native.config import with_settings
from ctxtts.synthesis.synthesizer import without_idle_settings
from ctxtts.synthesis.vocoding import within_full_scale

DEBIAN = Path("/usr/share/festival/voices/us/cmu_us_slt_arctic_hts/hts/cmu_us_slt_arctic_hts.htsvoice")
DEBIAN_NAME = "Debian's HTS slt"
HEADROOM_DB = 40
PATH = click.Path(exists=True, path_type=Path)

Speak = Callable[[str, Path], float]
"""Writes an utterance to a WAV file, and returns its peak before any gain, at 16-bit scale."""


def file_peak(file: Path) -> float:
    return float(np.abs(read_audio(file, inspect_audio(file).sample_rate)).max())


def speak_with_ctxtts(synthesizer: Synthesizer, labels: Mapping[str, Labels], utterance: str, file: Path) -> float:
    samples, peak = within_full_scale(next(synthesizer.audio(labels[utterance])), file, utterance)
    write_wav(file, samples, synthesizer.sample_rate)
    return peak / synthesizer.gain


def speak_with_engine(voice: Path, labels: Mapping[str, Labels], utterance: str, file: Path) -> float:
    """What hts_engine clips is scored as it is. Its true peak comes from a second, quieter run."""
    with tempfile.TemporaryDirectory() as scratch:
        lab, quiet = Path(scratch, "a.lab"), Path(scratch, "quiet.wav")
        write_labels(lab, Labels(labels[utterance].names))

        def play(out: Path, *options: str) -> float:
            done = subprocess.run(["hts_engine", "-m", voice, "-ow", out, *options, lab], capture_output=True)
            if done.returncode:
                raise CtxttsError(f"hts_engine cannot play {voice}: {done.stderr.decode(errors='replace').strip()}")
            return file_peak(out)

        peak = play(file)
        return peak if peak < FULL_SCALE - 1 else play(quiet, "-g", str(-HEADROOM_DB)) * 10 ** (HEADROOM_DB / 20)


def labels_from_text(path: Path, model: Model, texts: Mapping[str, str], workers: Workers) -> dict[str, Labels]:
    """Each text is one utterance, read by the voice's front end, with stand-ins for unseen phones as in `say`."""
    if not (labeller := Labeller.of_voice(model)):
        raise CtxttsError(f"{path} has no front end. Give it with --voice, to speak from labels.")
    readings = labeller.read(list(texts.values()), workers)
    others = labeller.substitutes({phone for reading in readings for phone in reading.phones}, model.phones)
    readings = [reading.with_phones(lambda phone: others.get(phone, phone)) for reading in readings]
    return {name: Labels(labeller.scheme.contexts(reading)) for name, reading in zip(texts, readings, strict=True)}


def named(argument: str) -> tuple[str, Path]:
    name, _, path = argument.partition("=") if "=" in argument and not Path(argument).exists() else ("", "", argument)
    if not Path(path).exists():
        raise CtxttsError(f"{path} does not exist. Check the path of the voice.")
    return name or distinct_names([Path(path)])[0], Path(path)


@dataclass(frozen=True)
class Sentences:
    labels: Mapping[str, Labels]
    texts: Mapping[str, str]


def speakers(
    voices: Sequence[str],
    text_voices: Sequence[str],
    htsvoices: Sequence[str],
    sentences: Sentences,
    config: Config,
    workers: Workers,
) -> Iterator[tuple[str, Speak]]:
    if (voices or htsvoices) and not sentences.labels:
        raise CtxttsError("--voice, --htsvoice and Debian's voice need --labels. Give them, or pass --no-debian.")
    if htsvoices and not shutil.which("hts_engine"):
        raise CtxttsError("hts_engine is not installed. Run: apt-get install htsengine")
    for name, path in map(named, htsvoices):
        yield f"{name} (hts_engine)", partial(speak_with_engine, path, sentences.labels)
    for arguments, from_text in ((voices, False), (text_voices, True)):
        for name, path in map(named, arguments):
            model = load_model(path, config)
            labels = labels_from_text(path, model, sentences.texts, workers) if from_text else sentences.labels
            synthesizer = Synthesizer(model, without_idle_settings(model, config))
            yield name + " (from text)" * from_text, partial(speak_with_ctxtts, synthesizer, labels)


def print_table(comparisons: Sequence[Comparison], peaks: Mapping[str, Sequence[float]]) -> None:
    columns = [(comparison, metric) for comparison in comparisons for metric in comparison.first.reported]
    heads = [f"{metric.title} ({len(comparison.first.utterances)} sentences)" for comparison, metric in columns]
    print(f"| system | {' | '.join(heads)} | peak before gain | sentences at full scale |")
    print("|---" * (len(columns) + 3) + "|")
    for name, system_peaks in peaks.items():
        cells = []
        for comparison, metric in columns:
            score, form = comparison.scores[name].metrics[metric.key], ".1f" if metric.unit == "%" else ".2f"
            cells.append(f"{score.value:{form}}{'%' * (metric.unit == '%')} [{score.low:{form}}, {score.high:{form}}]")
        peak, loud = max(system_peaks), sum(peak >= FULL_SCALE - 1 for peak in system_peaks)
        cells += [f"{peak:.0f} ({20 * np.log10(peak / FULL_SCALE):+.1f} dBFS)", f"{loud} of {len(system_peaks)}"]
        print(f"| {name} | {' | '.join(cells)} |")
    if comparisons[0].differences:
        print(f"\n| minus {next(iter(comparisons[0].scores))} | {' | '.join(heads)} |")
        print("|---" * (len(columns) + 1) + "|")
    for name in comparisons[0].differences:
        changes = (comparison.differences[name][metric.key] for comparison, metric in columns)
        print(f"| {name} | {' | '.join(f'{c.value:+.2f} [{c.low:+.2f}, {c.high:+.2f}]' for c in changes)} |")
    models = {key: model for comparison in comparisons for key, model in comparison.first.predicted_by.items()}
    (caveat,) = replace(comparisons[0].first, predicted_by=models).caveats()
    print(f"\n{caveat} Brackets hold 95% intervals by bootstrap over sentences, paired for differences.")


@click.command(help=__doc__)
@click.option("--wav", type=PATH, required=True, help="The recordings.")
@click.option("--list", "id_list", type=PATH, required=True, help="The test sentences.")
@click.option("--labels", type=PATH, help="Their labels. Any times are ignored.")
@click.option("--text", type=PATH, help="Their transcript, for --text-voice and --wer.")
@click.option("--voice", "voices", multiple=True, help="A voice that ctxtts speaks from the labels.")
@click.option("--text-voice", "text_voices", multiple=True, help="A voice that ctxtts speaks from the text.")
@click.option("--htsvoice", "htsvoices", multiple=True, help="An .htsvoice that hts_engine plays from the labels.")
@click.option("--debian/--no-debian", default=True, help="Include Debian's voice, as the baseline. [default: yes]")
@click.option("--count", type=click.IntRange(1), default=20, show_default=True, help="Sentences for predicted MOS.")
@click.option("--wer", is_flag=True, help="Also predict the word error rate, over the whole list.")
@click.option("--language", help="The language for --wer. [default: en]")
@click.option("--config", "config_file", type=PATH, help="Settings for synthesis, and the recogniser.")
@click.option("--out", type=click.Path(path_type=Path), help="Keep the audio here, in a numbered folder per system.")
@click.option("--jobs", type=click.IntRange(1), default=1, show_default=True)
def main(**arguments) -> None:
    try:
        with tempfile.TemporaryDirectory() as scratch:
            measure(**arguments | {"out": arguments["out"] or Path(scratch)})
    except CtxttsError as error:
        raise click.ClickException(str(error)) from None


def measure(
    wav, id_list, labels, text, voices, text_voices, htsvoices, debian, count, wer, language, config_file, out, jobs
) -> None:
    PerceptualRequest(True, wer).check(has_text=text is not None)
    if debian and not DEBIAN.exists():
        raise CtxttsError("Debian's voice is missing. Run: apt-get install festvox-us-slt-hts, or pass --no-debian.")
    config = with_settings(read_config(config_file) if config_file else Config(), {"text": {"language": language}})
    ids, workers = read_ids(id_list)[: None if wer else count], Workers(jobs)
    texts, source = read_transcript(text, config.text) if text else {}, labels and LabelSource(labels)
    if text_voices and (missing := [name for name in ids if not texts.get(name)]):
        raise CtxttsError(f"--text-voice needs the text of {missing[0]}. Give a transcript that has it with --text.")
    sentences = Sentences(
        {name: source.read(name) for name in ids if source}, {name: texts[name] for name in ids if name in texts}
    )
    htsvoices = [f"{DEBIAN_NAME}={DEBIAN}"] * debian + list(htsvoices)
    systems = list(speakers(voices, text_voices, htsvoices, sentences, config, workers))
    if len({RECORDINGS, *dict(systems)}) <= len(systems):
        raise CtxttsError("two systems have one name. Give each as NAME=PATH.")
    files = {RECORDINGS: checked_files(wav, ids)}
    scorers = [(PerceptualScorer(PerceptualRequest(mos=True), ids, None, config), ids[:count])]
    scorers += [(PerceptualScorer(PerceptualRequest(wer=True), ids, texts, config), ids)] if wer else []

    peaks = {RECORDINGS: list(map(file_peak, files[RECORDINGS].values()))}
    for number, (name, speak) in enumerate(systems, 1):
        (folder := out / str(number)).mkdir(parents=True, exist_ok=True)
        files[name] = {utterance: folder / f"{utterance}.wav" for utterance in ids}
        peaks[name] = [speak(utterance, file) for utterance, file in files[name].items()]
    order = [*dict(systems), RECORDINGS] if debian else list(files)  # The first is the baseline.
    comparisons = []
    for scorer, chosen in scorers:
        scores = {name: scorer.score_files({u: files[name][u] for u in chosen}, workers) for name in order}
        comparisons.append(Comparison.of(scores, config.evaluation))
    print_table(comparisons, peaks)


if __name__ == "__main__":
    main()
