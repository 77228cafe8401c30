"""A voice built from synthetic Mandarin, which eSpeak NG speaks."""

import random
import subprocess

import numpy as np
import pytest
import soundfile
from scipy.ndimage import uniform_filter1d

from ctxtts.analysis.libraries import pyworld
from tests.conftest import program, succeed
from tests.takes import transcript

pytestmark = [pytest.mark.external, pytest.mark.long]
SPEAKER = "sit/cmn-Latn-pinyin+f3"
SEEN, UNSEEN = ["ma", "mi", "la", "lu", "ni", "nu", "ba", "di"], ["mu", "li", "na"]


@pytest.fixture(scope="module")
def voice(tmp_path_factory):
    folder, texts = tmp_path_factory.mktemp("tones"), {}
    (folder / "wav").mkdir()
    syllables = [f"{base.title()}{tone}" for base in SEEN for tone in "1234"] * 2
    random.Random(0).shuffle(syllables)
    for start in range(0, len(syllables), 4):
        texts[f"s{start}"] = text = ". ".join(syllables[start : start + 4]) + "."
        command = program("espeak-ng"), "-v", SPEAKER, "-w", folder / "wav" / f"s{start}.wav", text
        subprocess.run(command, check=True)
    source = "--wav", folder / "wav", "--text", transcript(folder / "text.csv", texts), "--language", "cmn"
    succeed("build", *source, "--out", folder / "voice", "--iterations", 2)
    return folder / "voice"


def contour(file):
    """Semitones in six steps through the loud frames. In faint ones the tracker finds an F0 that is not there."""
    samples, rate = soundfile.read(file)
    f0, times = pyworld().harvest(samples, rate, f0_floor=120)
    power = np.interp(times * rate, np.arange(len(samples)), uniform_filter1d(samples**2, rate // 50))
    semitones = 12 * np.log2(f0[(f0 > 0) & (power > power.max() / 100)])
    return np.array([np.median(part) for part in np.array_split(semitones, 6)])


def test_unseen_syllables_get_the_shapes_of_their_tones(voice, tmp_path):
    for base in UNSEEN:
        rimes = []
        for tone in "1234":
            succeed("say", "--model", voice, base + tone, "--out", tmp_path / "a.wav")
            rimes.append(contour(tmp_path / "a.wav")[2:])  # The first third is the consonant.
        high, rising, low, falling = rimes
        levels = np.median(rimes, axis=1)
        assert (levels.argmax(), levels.argmin()) == (0, 2) and np.median(high - low) > 2, base
        assert rising[-1] - rising[0] > 1.5 and falling[0] - falling[-1] > 1.5 and np.ptp(high[1:]) < 1.5, base


def test_a_question_is_named_once_if_the_voice_heard_none(voice, tmp_path):
    warnings = succeed("say", "--model", voice, "妈。\n\n妈？\n\n马？", "--out", tmp_path / "a.wav").stderr
    assert warnings.count("not learnt any questions") == 1 and "statement (line 3)" in warnings
    assert "questions" not in succeed("say", "--model", voice, "妈。", "--out", tmp_path / "a.wav").stderr
