"""How many planted faults `check` finds in real speech, and how many clean recordings it suspects."""

import logging
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click
import numpy as np

from ctxtts.corpus.labelling import labeller_of
from ctxtts.formats.io.audio import audio_files, read_audio, write_wav
from ctxtts.intake.checking import check
from ctxtts.intake.preparation import Sources
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, TextSettings

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.intake import faults

RUSSIAN = Path("/usr/share/festival/voices/russian/msu_ru_nsh_clunits")
WOMEN, MEN = ["ls4446", "ls6829", "ls237", "ls5683"], ["ls7127", "ls8455", "ls7176", "ls1089"]
KINDS = {
    "white": "noise",
    "pink": "noise",
    "babble": "noise",
    "reverberant": "reverberation",
    "low": "level",
    "clipped": "clipping",
    "telephone": "bandwidth",
    "same sex": "speaker",
    "other sex": "speaker",
    "wrong text": "text",
}


def sentences(speech: Path, corpus: str) -> list[tuple[Path, str]]:
    """The recordings and texts of slt-train, slt-test, bdl, ru, or a LibriSpeech speaker."""
    if corpus.startswith("ls"):
        folder = speech / "libri" / corpus
        texts = dict(line.split("\t") for line in (folder / "text.tsv").read_text().splitlines())
    else:
        folder = RUSSIAN if corpus == "ru" else speech / corpus[:3]
        prompts = folder / ("etc/txt.done.data" if corpus == "ru" else "txt.done.data")
        texts = dict(re.findall(r'\( *(\S+) +"(.*)" *\)', prompts.read_text().replace("+", "")))
    files = audio_files(folder / "wav")
    ids = (folder / "lists" / f"{corpus[4:]}.ids").read_text().split() if "-" in corpus else files
    return [(files[name], texts.get(name) or texts[name[name.index("arctic") :]]) for name in ids]


def make_corpus(speech: Path, corpus: str, size: int, planted: list[str], pad: bool, seed: int, out: Path) -> dict:
    """Write `size` random sentences with the faults in some of them, and return each one's fault by id."""
    rng, pool = np.random.default_rng(seed), sentences(speech, corpus)
    chosen, truth, lines = rng.permutation(len(pool))[:size], {}, []
    same, other = (WOMEN, MEN) if corpus.startswith("slt") else (MEN, WOMEN)

    def stranger(speakers: list[str], seconds: float) -> tuple[np.ndarray, str]:
        takes = sentences(speech, str(rng.choice(speakers)))
        some = [(read_audio(takes[n][0], faults.RATE), takes[n][1]) for n in rng.integers(len(takes), size=8)]
        return min(some, key=lambda take: abs(len(take[0]) / faults.RATE - seconds))

    for number, (file, text) in enumerate(pool[place] for place in chosen):
        name, samples = f"u{number:03}", read_audio(file, faults.RATE)
        truth[name] = fault = planted[number] if number < len(planted) else None
        if fault == "wrong text":  # Of the same length, which is the hardest to tell.
            text = min((own for _, own in pool if own != text), key=lambda own: abs(len(own) - len(text)))
        elif fault in ("same sex", "other sex"):  # At the same level. Among Russian, the text does not match either.
            voice, said = stranger(same if fault == "same sex" else other, len(samples) / faults.RATE)
            gain = min(faults.speech_rms(samples) / faults.speech_rms(voice), 32000 / np.abs(voice).max())
            samples, text = gain * voice, text if corpus == "ru" else said
        elif fault == "babble":
            samples = faults.babble(samples, rng, [stranger([own], 5)[0] for own in WOMEN[:3] + MEN[:3]])
        elif fault:
            samples = getattr(faults, fault)(samples, rng)
        samples = faults.padded(samples, rng, 1, 33 * (number % 2)) if pad else samples
        write_wav(out / "wav" / f"{name}.wav", samples, faults.RATE)
        lines.append(f"{name}\t{text}\n")
    (out / "text.tsv").write_text("".join(lines))
    return truth


def findings_in(folder: Path, language: str) -> set[tuple[str, str]]:
    config = Config(text=TextSettings(language, "espeak"))
    sources = Sources(folder / "wav", text=folder / "text.tsv", labeller=labeller_of(config.text, None))
    report = check(sources, folder / "work", config, Workers(1))
    if report.problems:
        raise report.problems[0]
    return {(finding.id, finding.kind) for finding in report.findings}


@click.command(help=__doc__)
@click.option("--speech", type=click.Path(exists=True, path_type=Path), required=True, help="Holds slt, bdl and libri.")
@click.option("--size", type=int, default=20, help="Sentences in each corpus.")
@click.option("--trials", type=int, default=3, help="Each plants every fault, and also checks a clean corpus.")
@click.option("--pad", is_flag=True, help="Put 1 s of zeros, or of noise at -60 dB, before and after each sentence.")
@click.argument("corpora", nargs=-1, required=True)
def main(speech: Path, size: int, trials: int, pad: bool, corpora: tuple[str, ...]) -> None:
    logging.disable(logging.WARNING)
    # A small corpus takes the faults in two halves, each with a wrong text, so that most of it stays clean.
    *audio, text = KINDS
    plans = [[*audio[::2], text], [*audio[1::2], text]] if size < 100 else [2 * list(KINDS)]
    for corpus in corpora:
        counts, alarms = Counter[tuple[str, str]](), Counter[str]()
        for seed, planted in enumerate(trials * [[], *plans]):
            with tempfile.TemporaryDirectory() as folder:
                truth = make_corpus(speech, corpus, size, planted, pad, seed, Path(folder))
                found = findings_in(Path(folder), "ru" if corpus == "ru" else "en")
            for name, fault in truth.items():
                kinds, row = {kind for own, kind in found if own == name}, fault or ("beside" if planted else "clean")
                counts.update([(row, "all"), *[(row, "flagged")] * bool(kinds)])
                counts[row, "named"] += KINDS.get(fault) in kinds
                alarms.update(() if fault else kinds)
        print(f"{corpus}, {size} sentences: named rightly (flagged at all) of planted")
        print(
            "  " + "; ".join(f"{f} {counts[f, 'named']} ({counts[f, 'flagged']}) of {counts[f, 'all']}" for f in KINDS)
        )
        clean, beside = (f"{counts[row, 'flagged']} of {counts[row, 'all']}" for row in ("clean", "beside"))
        print(f"  false alarms: {clean} in clean corpora, {beside} beside faults {dict(alarms)}", flush=True)


if __name__ == "__main__":
    main()
