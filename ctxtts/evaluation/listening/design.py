"""Making a blind listening test from folders of audio."""

import itertools
import logging
import random
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.analysis.levels import active_level, is_silent
from ctxtts.corpus.selection import for_each, pair_ids
from ctxtts.errors import CtxttsError, FileError
from ctxtts.evaluation.listening.files import SCRIPT, Key, keep_earlier_key, write_key
from ctxtts.evaluation.pages import asset, check_page_folder, staging_folder, write_page
from ctxtts.formats.io.audio import FULL_SCALE, audio_files, inspect_audio, read_audio, write_wav
from ctxtts.formats.io.files import check_writable

log = logging.getLogger(__name__)

MOST_PAIRS, LONGEST_SECONDS = 1000, 60
_LEVEL = FULL_SCALE * 10 ** (-26 / 20)
_CHOICES = {
    "preference": ["A", "No preference", "B"],
    "cmos": [
        *(f"A is {degree}better" for degree in ("much ", "", "slightly ")),
        "About the same",
        *(f"B is {degree}better" for degree in ("slightly ", "", "much ")),
    ],
}


@dataclass(frozen=True)
class Design:
    """The design of a listening test.

    `kind` is "preference" or "cmos", and `pairs` is how many pairs each listener hears. `seed` fixes the choice of
    sentences, but not their order.
    """

    kind: str = "preference"
    pairs: int = 30
    question: str = "Which sounds better?"
    seed: int = 0


def default_key(out: Path) -> Path:
    """Return the default path of a test's key, which is OUT.key.json beside the test's folder `out`."""
    return out.resolve().with_name(f"{out.resolve().name}.key.json")


def make_test(
    folders: Sequence[Path],
    names: Sequence[str],
    ids: Sequence[str] | None,
    design: Design,
    out: Path,
    key_file: Path,
    overwrite: bool = False,
) -> Key:
    """Write a blind listening test to the folder `out`, and return its key.

    Each of `folders` holds one system's audio. `out` gets the page and the audio under random names, so that only
    `key_file` says which system is which. A key that it replaces is kept beside it.
    """
    if len(folders) < 2:
        raise CtxttsError("a listening test compares systems. Give at least two folders of audio.")
    if out.resolve() in key_file.resolve().parents or any(
        source.resolve().is_relative_to(out.resolve()) for source in folders
    ):
        raise FileError(out, "would hold the key or a system's folder, which listeners must not see. Keep them apart.")
    check_page_folder(out, SCRIPT, overwrite)
    check_writable(key_file, folder=False)
    if not overwrite and (old := next((path for path in (key_file, out / SCRIPT) if path.exists()), None)):
        raise FileError(
            old, "is of an earlier test, which listeners may still be taking. Choose another name, or pass --overwrite."
        )
    files = [audio_files(source) for source in folders]
    ids, _ = pair_ids(ids, list(zip(folders, files, strict=True)))
    for source, system_files in zip(folders, files, strict=True):
        if missing := [name for name in ids if name not in system_files]:
            raise FileError(
                source, f"lacks {len(missing)} of the listed sentences, such as {missing[0]}. Take them off the list."
            )

    key = Key(secrets.token_hex(8), design.kind, list(names), _draw_pairs(ids, len(folders), design))
    rates = for_each({str(files[system][name]): None for name, *both in key.pairs for system in both}, _rate_of)
    takes = [[f"{secrets.token_hex(8)}.wav" for _ in range(2)] for _ in key.pairs]
    with staging_folder(out) as folder:
        for (name, *both), pair_takes in zip(key.pairs, takes, strict=True):
            waveforms = _read_at_equal_level([files[system][name] for system in both], max(rates.values()))
            for take, samples in zip(pair_takes, waveforms, strict=True):
                write_wav(folder / "audio" / take, samples, max(rates.values()))
        data = {"test": key.test, "question": design.question, "choices": _CHOICES[design.kind], "pairs": takes}
        write_page(folder, "Listening test", asset("listen.html"), SCRIPT, data)
        keep_earlier_key(key_file)
        write_key(key_file, key)
    return key


def _draw_pairs(ids: Sequence[str], systems: int, design: Design) -> list[tuple[str, int, int]]:
    """Return the test's pairs in random order, each as (sentence, first system, second system).

    Each pair of systems is compared equally often, and no sentence is used again before all have been used.
    """
    generator, system_pairs = random.Random(design.seed), list(itertools.combinations(range(systems), 2))
    repeats, order = min(max(design.pairs // len(system_pairs), 1), len(ids)), generator.sample(list(ids), len(ids))
    if repeats * len(system_pairs) > MOST_PAIRS:
        raise CtxttsError(
            f"that makes over the limit of {MOST_PAIRS} pairs. Ask for fewer --pairs, or give fewer systems."
        )
    if repeats * len(system_pairs) != design.pairs:
        log.info("the test has %d pairs: %d for each pair of systems", repeats * len(system_pairs), repeats)
    # Sides and order come from no seed, for whoever has this program could then work them out.
    secret, sentences = random.SystemRandom(), itertools.cycle(order)
    sides = [secret.sample(system_pair, 2) for system_pair in system_pairs for _ in range(repeats)]
    return secret.sample([(next(sentences), first, second) for first, second in sides], len(sides))


def _rate_of(file: str) -> int:
    """Return an audio file's sample rate in Hz. Raises FileError if it is not mono, or is too long."""
    recording = inspect_audio(Path(file))
    if recording.channels > 1 or recording.samples > LONGEST_SECONDS * recording.sample_rate:
        raise FileError(
            file, f"must be one channel of at most {LONGEST_SECONDS} s. Convert it, or leave it out with --list."
        )
    return recording.sample_rate


def _read_at_equal_level(files: Sequence[Path], rate: int) -> list[np.ndarray]:
    """Read the files at `rate` Hz, scaled to an active speech level of -26 dB, or lower for all if any would clip."""
    takes = [read_audio(file, rate) for file in files]
    for file, take in zip(files, takes, strict=True):
        if not len(take) or is_silent(take):
            raise FileError(file, "is silent. Make it again, or leave it out with --list.")
    takes = [take * (_LEVEL / active_level(take, rate)) for take in takes]
    return [take / max(1.0, *(np.abs(other).max() / (FULL_SCALE - 1) for other in takes)) for take in takes]
