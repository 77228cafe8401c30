"""The demo's sentences as people record them: with waits, in a room, and many in one take."""

import numpy as np
import soundfile

from ctxtts.pipeline.demo import CORPUS

RATE = 16_000


def sentence(name):
    """A demo recording, with full scale at 1."""
    return soundfile.read(CORPUS / "wav" / f"{name}.opus")[0]


def room(seconds, seed=0):
    """Noise at -60 dB."""
    return np.random.default_rng(seed).normal(0, 1e-3, round(seconds * RATE))


def save(file, *pieces, subtype=None):
    """Write the pieces end to end."""
    file.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(file, np.concatenate(pieces), RATE, subtype)


def save_take(file, names):
    """Write sentences with uneven pauses between them, and return the start and end of each in seconds."""
    pauses = np.random.default_rng(0).uniform(0.2, 1.2, len(names))
    pieces = [own for at, name in enumerate(names) for own in (room(pauses[at], at), sentence(name))]
    save(file, *pieces, room(1))
    return np.cumsum([len(piece) for piece in pieces]).reshape(-1, 2) / RATE


def transcript(path, texts):
    """Write texts by id as a metadata.csv."""
    path.write_text("".join(f"{name}|{text}\n" for name, text in texts.items()))
    return path
