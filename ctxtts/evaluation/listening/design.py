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
from ctxtts.evaluation.listening.files import Key, write_key
from ctxtts.evaluation.pages import asset, check_page_folder, staging_folder, write_page
from ctxtts.formats.io.audio import FULL_SCALE, audio_files, inspect_audio, read_audio, write_wav
from ctxtts.formats.io.files import check_writable

log = logging.getLogger(__name__)

SCRIPT = "listen.js"
MOST_PAIRS, LONGEST_SECONDS = 1000, 60
_LEVEL = FULL_SCALE * 10 ** (-26 / 20)
_CHOICES = {
    "preference": ["A", "No preference", "B"],
    "cmos": [
        *(f"A is {own}better" for own in ("much ", "", "slightly ")),
        "About the same",
        *(f"B is {own}better" for own in ("slightly ", "", "much ")),
    ],
}


@dataclass(frozen=True)
class Design:
    """`pairs` is how many each listener hears. A `seed` fixes their sentences, but not their order."""

    kind: str = "preference"
    pairs: int = 30
    question: str = "Which sounds better?"
    seed: int = 0


def default_key(out: Path) -> Path:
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
    """`out` gets the page and the audio, under random names. Only `key_file` knows the systems."""
    if len(folders) < 2:
        raise CtxttsError("a listening test compares systems. Give at least two folders of audio.")
    if out.resolve() in key_file.resolve().parents or any(
        own.resolve().is_relative_to(out.resolve()) for own in folders
    ):
        raise FileError(out, "would hold the key or a system's folder, which listeners must not see. Keep them apart.")
    check_page_folder(out, SCRIPT, overwrite)
    check_writable(key_file, folder=False)
    if not overwrite and (old := next((own for own in (key_file, out / SCRIPT) if own.exists()), None)):
        raise FileError(
            old,
            "is of an earlier test, whose answers could then not be scored. Choose another name, or pass --overwrite.",
        )
    files = [audio_files(own) for own in folders]
    ids, _ = pair_ids(ids, list(zip(folders, files, strict=True)))
    for source, held in zip(folders, files, strict=True):
        if missing := [name for name in ids if name not in held]:
            raise FileError(
                source, f"lacks {len(missing)} of the listed sentences, such as {missing[0]}. Take them off the list."
            )

    key = Key(secrets.token_hex(8), design.kind, list(names), _drawn(ids, len(folders), design))
    rates = for_each({str(files[system][name]): None for name, *both in key.pairs for system in both}, _rate_of)
    takes = [[f"{secrets.token_hex(8)}.wav" for _ in range(2)] for _ in key.pairs]
    with staging_folder(out) as folder:
        for (name, *both), own in zip(key.pairs, takes, strict=True):
            for take, samples in zip(
                own, _matched([files[system][name] for system in both], max(rates.values())), strict=True
            ):
                write_wav(folder / "audio" / take, samples, max(rates.values()))
        data = {"test": key.test, "question": design.question, "choices": _CHOICES[design.kind], "pairs": takes}
        write_page(folder, "Listening test", asset("listen.html"), SCRIPT, data)
        write_key(key_file, key)
    return key


def _drawn(ids: Sequence[str], systems: int, design: Design) -> list[tuple[str, int, int]]:
    """Every two systems meet equally often, and no sentence comes again before all have come."""
    draws, matches = random.Random(design.seed), list(itertools.combinations(range(systems), 2))
    each, order = min(max(design.pairs // len(matches), 1), len(ids)), draws.sample(list(ids), len(ids))
    if each * len(matches) > MOST_PAIRS:
        raise CtxttsError(
            f"that makes over the limit of {MOST_PAIRS} pairs. Ask for fewer --pairs, or give fewer systems."
        )
    if each * len(matches) != design.pairs:
        log.info("the test has %d pairs: %d for every two systems", each * len(matches), each)
    # Sides and order come from no seed, for whoever has this program could then work them out.
    secret, sentences = random.SystemRandom(), itertools.cycle(order)
    sides = [secret.sample(match, 2) for match in matches for _ in range(each)]
    return secret.sample([(next(sentences), first, second) for first, second in sides], len(sides))


def _rate_of(file: str) -> int:
    recording = inspect_audio(Path(file))
    if recording.channels > 1 or recording.samples > LONGEST_SECONDS * recording.sample_rate:
        raise FileError(
            file, f"must be one channel of at most {LONGEST_SECONDS} s. Convert it, or leave it out with --list."
        )
    return recording.sample_rate


def _matched(files: Sequence[Path], rate: int) -> list[np.ndarray]:
    """At one active level: -26 dB, or lower for both if either would clip."""
    takes = [read_audio(file, rate) for file in files]
    for file, own in zip(files, takes, strict=True):
        if not len(own) or is_silent(own):
            raise FileError(file, "is silent. Make it again, or leave it out with --list.")
    takes = [own * (_LEVEL / active_level(own, rate)) for own in takes]
    return [own / max(1.0, *(np.abs(other).max() / (FULL_SCALE - 1) for other in takes)) for own in takes]
