import numpy as np
import pytest

from ctxtts import api
from tests.conftest import copy_demo, demo_texts, succeed

RATE = 16_000


@pytest.fixture(scope="session")
def voice(tmp_path_factory):
    """A small voice that reads letters."""
    folder = copy_demo(tmp_path_factory.mktemp("speaking"), 16)
    (folder / "text").write_text("".join(f"{name}|{text}\n" for name, text in demo_texts(16).items()))
    inputs = "--wav", folder / "wav", "--text", folder / "text", "--front-end", "letters", "--language", "en"
    (folder / "corrections").write_text("Nguyen\tw i n\nSQL\t= sequel\n")
    inputs += "--corrections", folder / "corrections"
    succeed("build", *inputs, "--iterations", 1, "--mdl-factor", 1, "--out", folder / "voice")
    return folder / "voice"


@pytest.fixture(scope="session")
def synthesizer(voice):
    return api.Synthesizer(api.load_model(voice))


def joined(pieces):
    return np.concatenate([piece.samples for piece in pieces])
