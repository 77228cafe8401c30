"""A corpus that can give no sound voice is named as such."""

import numpy as np
import pytest

from tests.conftest import build_arguments, copy_demo, demo_texts, refusal, succeed
from tests.takes import RATE, room, save, save_take, transcript

OVERLONG = "far more speech than its text"


def from_text(folder, texts):
    text = "--text", transcript(folder / "text.csv", texts), "--front-end", "letters"
    return "build", "--wav", folder / "wav", *text, "--iterations", 2, "--out", folder / "voice"


@pytest.mark.slow
def test_a_recording_far_longer_than_its_text_is_named_and_left_out(twenty, tmp_path):
    copy_demo(tmp_path, 5)
    (tmp_path / "wav/demo_003.opus").unlink()
    save_take(tmp_path / "wav/demo_003.wav", ["demo_003", "demo_030", "demo_031", "demo_032"])
    data = "--features", tmp_path / "voice/features", "--labels", tmp_path / "labels"
    for command in (
        from_text(tmp_path, demo_texts(5)),
        build_arguments(tmp_path, tmp_path / "voice"),
        ("align", "--model", twenty / "voice", *data, "--out", tmp_path / "aligned"),
    ):
        result = succeed(*command)
        (warning,) = (line for line in result.stderr.splitlines() if OVERLONG in line)
        assert "demo_003" in warning and "4 used" in result.stdout
    assert {file.stem for file in (tmp_path / "aligned").glob("*.lab")} == demo_texts(5).keys() - {"demo_003"}


@pytest.mark.parametrize("silence", [np.zeros(3 * RATE), room(3)], ids=["zeros", "noise"])
def test_a_silent_corpus_is_refused(silence, tmp_path):
    for name in (texts := demo_texts(3)):
        save(tmp_path / "wav" / f"{name}.wav", silence)
    assert "no recording holds speech" in refusal(*from_text(tmp_path, texts))
    assert not (tmp_path / "voice/voice.ctxtts").exists()


@pytest.mark.slow
def test_swapped_texts_fail_the_build_even_when_it_is_resumed(tmp_path):
    names, texts = zip(*demo_texts(14).items(), strict=True)
    command = from_text(copy_demo(tmp_path, 14), dict(zip(names, texts[1:] + texts[:1], strict=True)))
    assert "alignment failed" in (error := refusal(*command))
    assert refusal(*command) == error
