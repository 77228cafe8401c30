"""Any amount of synthetic speech with varied contexts, spliced from the phones of a small corpus.

A new sentence keeps the syllables, words and pauses of a real one. Its vowels and consonants are drawn anew, in
runs that occur in the corpus, so that neighbours still colour each other and nearly every full context is new.
"""

import random
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from ctxtts.context.questions import phone_of
from ctxtts.formats.htk.labels import Labels, format_labels, read_labels
from ctxtts.formats.io.audio import audio_files, read_audio
from ctxtts.streams import TICKS_PER_SECOND

RATE = 16_000
_TICKS_A_SAMPLE = TICKS_PER_SECOND // RATE
_GOING_ON = 0.5  # How often a run goes on where it can.
_NOISE = 3  # In steps of 16-bit audio, so that no two frames are the same.
_QUINPHONE = re.compile(r"^[^@]*")


class Piece(NamedTuple):
    phone: str
    kind: str
    samples: np.ndarray


def _kind(phone: str) -> str:
    return "pause" if phone == "pau" else "vowel" if phone[0] in "aeiou" else "consonant"


def sentences(corpus: Path, ids: Sequence[str]) -> Iterator[tuple[Labels, np.ndarray]]:
    """New sentences without end, and the same ones every time."""
    audio, pieces, frames = audio_files(corpus / "wav"), [], []
    for utterance in ids:
        labels, samples = read_labels(corpus / "full" / f"{utterance}.lab"), read_audio(audio[utterance], RATE)
        frames.append([(_kind(phone_of(name)), _QUINPHONE.sub("", name)) for name in labels.names])
        for name, (start, end) in zip(labels.names, labels.times[:, 0] // _TICKS_A_SAMPLE, strict=True):
            pieces.append(Piece(phone_of(name), _kind(phone_of(name)), samples[start:end].astype(np.int16)))
    following = defaultdict(list)
    for number, piece in enumerate(pieces[1:], 1):
        following[pieces[number - 1].phone, piece.kind].append(number)
        following[None, piece.kind].append(number)

    draw, noise = random.Random(0), np.random.default_rng(0)
    while True:
        frame, chosen, last = draw.choice(frames), [], 0
        for kind, _ in frame:
            if chosen and last + 1 < len(pieces) and pieces[last + 1].kind == kind and draw.random() < _GOING_ON:
                last += 1
            else:
                last = draw.choice(following.get((pieces[last].phone, kind)) or following[None, kind])
            chosen.append(pieces[last])
        phones = ["x", "x", *(piece.phone for piece in chosen), "x", "x"]
        names = ["{}^{}-{}+{}={}".format(*phones[n : n + 5]) + rest for n, (_, rest) in enumerate(frame)]
        samples = np.concatenate([piece.samples for piece in chosen])
        samples += noise.integers(-_NOISE, _NOISE + 1, len(samples), np.int16)
        yield Labels.aligned(names, np.array([[len(piece.samples)] for piece in chosen]), _TICKS_A_SAMPLE), samples


def write_corpus(corpus: Path, ids: Sequence[str], hours: float, out: Path) -> Path:
    """Fill `out/wav` and `out/full`, which corpora of all sizes share, and return the list of the first `hours`."""
    if (listing := out / f"{hours:g}.ids").exists():
        return listing
    for name in ("wav", "full"):
        (out / name).mkdir(parents=True, exist_ok=True)
    made, seconds = [], 0.0
    for labels, samples in sentences(corpus, ids):
        made.append(f"s{len(made):07d}")
        if not (file := out / "full" / f"{made[-1]}.lab").exists():
            soundfile.write(out / "wav" / f"{made[-1]}.wav", samples, RATE)
            file.write_text(format_labels(labels))
        if (seconds := seconds + len(samples) / RATE) >= 3600 * hours:
            break
    listing.write_text("\n".join(made) + "\n")
    return listing
