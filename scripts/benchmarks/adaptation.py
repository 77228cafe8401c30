"""How near an adapted voice comes to its speaker's pitch, range and pace, on sentences that it was not given."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import click
import numpy as np
from timing import CTXTTS, FOLDER, run

from ctxtts.corpus.corpus import Corpus, load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.evaluation.cross_validation import make_folds
from ctxtts.formats.io.audio import audio_files
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import CENTS, PRESENT_ABOVE
from ctxtts.synthesis.durations import rounded_means
from ctxtts.synthesis.generator import ParameterGenerator
from ctxtts.training.alignment import viterbi_paths
from ctxtts.voice.loading import load_model

_SIZES, _MOST_SENTENCES, _RESAMPLES, _WANTED_CENTS = (10, 20), 200, 500, 50
_CONFIG = Config()


@dataclass(frozen=True)
class Said:
    """One sentence outside its pauses: the voiced frames' F0 in cents, and the number of all its frames."""

    cents: np.ndarray
    frames: int

    @classmethod
    def of(cls, lf0: np.ndarray, durations: np.ndarray, is_speech: np.ndarray) -> "Said":
        spoken = lf0[np.repeat(is_speech, durations.sum(axis=1)), 0]
        return cls(CENTS * spoken[spoken > PRESENT_ABOVE], len(spoken))


@dataclass(frozen=True)
class Speaker:
    """A speaker's own voice, which aligns their recordings, and the flags that name those recordings."""

    voice: Path
    inputs: tuple[object, ...]
    corpus: Corpus
    recorded: dict[str, Said]


@cache
def speaker_of(folder: Path, work: Path) -> Speaker:
    """Build a voice of sentences from all over the folder, unless it is there, and measure them."""
    text = next(file for name in ("text.tsv", "txt.done.data") if (file := folder / name).exists())
    voice, inputs, ids = (
        work / folder.name,
        ("--wav", folder / "wav", "--text", text),
        list(audio_files(folder / "wav")),
    )
    if not (voice / "voice.ctxtts").exists():
        places = np.unique(np.linspace(0, len(ids) - 1, _MOST_SENTENCES).astype(int))
        (chosen := work / f"{folder.name}.ids").write_text("\n".join(np.sort(ids)[places]))
        flags = "--language", "en", "--list", chosen, "--mdl-factor", 1
        run([CTXTTS, "build", *inputs, *flags, "--out", voice], work / "ctxtts.log")
    model, features = load_model(voice), open_features(voice / "features", _CONFIG)
    corpus = load_corpus(features, voice / "labels-from-text", sorted(features.ids), model.states, _CONFIG)
    is_speech = ~corpus.contexts.matching(model.pauses)
    recorded = {
        utterance.id: Said.of(corpus.parameters(utterance)["lf0"], path, is_speech[utterance.contexts])
        for utterance, path in viterbi_paths(model, corpus, _CONFIG.training, Workers())
    }
    return Speaker(voice, inputs, corpus, recorded)


def spoken(voice: Path, speaker: Speaker, ids: Sequence[str]) -> Iterator[tuple[Said, Said]]:
    """Yield each sentence as the voice says it, with its own durations and GV, and as the speaker did."""
    model, part = load_model(voice), speaker.corpus.part(ids)
    generator = ParameterGenerator(model, part.contexts, _CONFIG.generation)
    is_speech = ~part.contexts.matching(model.pauses)
    for utterance in part.utterances:
        durations = rounded_means(generator.duration_pdfs(utterance.contexts).mean)
        lf0 = generator.parameters(utterance.contexts, durations)["lf0"]
        yield Said.of(lf0, durations, is_speech[utterance.contexts]), speaker.recorded[utterance.id]


def prosody(sentences: Sequence[Said]) -> np.ndarray:
    """Return the median F0, its range from the 10th to the 90th percentile within sentences, and the frames."""
    low, high = np.percentile(np.concatenate([said.cents - np.median(said.cents) for said in sentences]), [10, 90])
    level = np.median(np.concatenate([said.cents for said in sentences]))
    return np.array([level, high - low, sum(said.frames for said in sentences)])


def errors(pairs: Sequence[tuple[Said, Said]]) -> np.ndarray:
    """Return the voice's median F0 minus the speaker's in cents, and its excess of range and of length in percent."""
    ours, theirs = (prosody(side) for side in zip(*pairs, strict=True))
    return np.r_[ours[0] - theirs[0], 100 * (ours[1:] / theirs[1:] - 1)]


def with_intervals(pairs: Sequence[tuple[Said, Said]]) -> list[str]:
    """Return the errors with their paired 95% intervals, by bootstrap over the sentences."""
    draws = np.random.default_rng(0).integers(len(pairs), size=(_RESAMPLES, len(pairs)))
    bounds = np.percentile([errors([pairs[place] for place in draw]) for draw in draws], [2.5, 97.5], axis=0)
    return ["{:+.0f} [{:+.0f}, {:+.0f}]".format(*row) for row in np.c_[errors(pairs), bounds.T]]


def adapted(source: Speaker, target: Speaker, ids: Sequence[str], out: Path) -> Path:
    """Adapt from recordings and text, as a user does, unless the voice is there."""
    if not out.exists():
        (chosen := out.with_suffix(".ids")).write_text("\n".join(ids))
        command = CTXTTS, "adapt", "--model", source.voice, *target.inputs, "--list", chosen, "--jobs", 1, "--out", out
        run(command, out.with_name("ctxtts.log"))
    return out


@click.command(help=f"{__doc__} A speaker is a folder with wav/, and text.tsv or txt.done.data, in English.")
@click.option("--pair", "pairs", type=(FOLDER, FOLDER), multiple=True, required=True, help="From whom, and to whom.")
@click.option("--work", type=click.Path(resolve_path=True, path_type=Path), required=True, help="Keeps the voices.")
def main(pairs: Sequence[tuple[Path, Path]], work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    print("| voice | sentences | median F0 (cents) | range (%) | length (%) | each fold's median | its recordings' |")
    print("|---" * 7 + "|")
    worst = 0.0
    for folders in pairs:
        source, target = (speaker_of(folder, work) for folder in folders)
        title, ids = " to ".join(folder.name for folder in folders), list(target.recorded)
        everything = [name for fold in make_folds(ids, 1) for name in fold.held_out]
        before = errors(list(spoken(source.voice, target, everything)))
        print("| {} | 0 | {:+.0f} | {:+.0f} | {:+.0f} | | |".format(title, *before), flush=True)
        for size in _SIZES:
            found, given = [], []
            for number, fold in enumerate(make_folds(ids, size)):
                out = work / f"{title.replace(' ', '-')}-{size}-{number}.ctxtts"
                found.append(list(spoken(adapted(source, target, fold.training, out), target, fold.held_out)))
                levels = [prosody([target.recorded[name] for name in own])[0] for own in (fold.training, fold.held_out)]
                given.append(levels[0] - levels[1])
            medians = [errors(own)[0] for own in found]
            worst = max(worst, *map(abs, medians))
            lists = (", ".join(f"{cents:+.0f}" for cents in own) for own in (medians, given))
            cells = *with_intervals([pair for own in found for pair in own]), *lists
            print(f"| | {size} | {' | '.join(cells)} |", flush=True)
    sys.exit(int(worst > _WANTED_CENTS))


if __name__ == "__main__":
    main()
