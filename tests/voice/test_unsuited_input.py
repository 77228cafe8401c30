"""Labels and recordings that do not suit a voice are warned of, and those that do are not."""

import re

import pytest
import soundfile
from scipy.signal import resample_poly

from ctxtts.api import Synthesizer, load_model
from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.labels import read_labels
from ctxtts.voice.htsvoice import write_htsvoice
from ctxtts.voice.label_fit import label_faults
from tests.conftest import ROOT, copy_demo, succeed
from tests.voice.small_voices import LABELS, small_voice

ENGLISH_VOICE = ROOT / "tests" / "promises" / "version1" / "hard.ctxtts"
ENGLISH = read_labels(LABELS).names
JAPANESE = ["sil^k-o+N=n/A:-4+1+5/B:xx-xx_xx/F:5_5#0_xx@1_1|1_5/K:1+1-5"]
JAPANESE_PHONES = ["a", "i", "u", "e", "o", "N", "cl", "k", "s", "t", "n", "h", "m", "y", "r", "w", "sil", "pau"]
JAPANESE_QUESTIONS = [tuple(f"*-{phone}+*" for phone in JAPANESE_PHONES), ("*/A:-4+*",), ("*#0_*",), ("*|1_*",)]


def faults(voice, names):
    return " ".join(label_faults(voice, Contexts(names)))


def test_labels_of_another_format_or_language_are_found():
    japanese, english = small_voice(JAPANESE_QUESTIONS), load_model(ENGLISH_VOICE)
    assert faults(japanese, JAPANESE) == faults(english, ENGLISH) == ""
    assert "not in the voice's format" in faults(japanese, ENGLISH) and "aw, ax, ay" in faults(japanese, ENGLISH)
    one_odd_file = [*ENGLISH, *(name.replace("-4", str(n)) for name in JAPANESE for n in range(20)), *ENGLISH[::-1]]
    for names in (JAPANESE, ["pau", "ax", "pau"], [name.partition("/B:")[0] for name in ENGLISH], one_odd_file):
        assert "not in the voice's format" in faults(english, names)
    without_numbers = [re.sub(r"\d", "", name) for name in ENGLISH]
    assert "not in the voice's format" in faults(english, [*ENGLISH, *without_numbers])


def test_a_small_voice_and_phones_that_look_like_numbers_raise_no_alarm():
    assert faults(small_voice(), ENGLISH) == ""
    assert faults(small_voice([("*-2:+*",), ("*^2:-*",), ("*+9~=*",), ("*-6+*",)]), ENGLISH) == ""


def test_every_use_of_unfit_labels_warns_once(tmp_path, caplog):
    write_htsvoice(voice := tmp_path / "v.htsvoice", small_voice(JAPANESE_QUESTIONS))
    copy_demo(tmp_path, 1)
    labelled, features = ("--model", voice, "--labels", tmp_path / "labels"), ("--features", tmp_path / "feat")
    succeed("extract", "--model", voice, "--wav", tmp_path / "wav", "--out", tmp_path / "feat")
    for command in (
        ("generate", *labelled),
        ("align", *labelled, *features),
        ("train", *labelled, *features, "--iterations", 1),
        ("adapt", *labelled, "--wav", tmp_path / "wav"),
    ):
        assert succeed(*command, "--out", tmp_path / command[0]).stderr.count("not in the voice's format") == 1
    caplog.clear()
    synthesizer = Synthesizer(load_model(voice))
    for _ in range(2):
        synthesizer.parameters(read_labels(LABELS))
    assert caplog.text.count("not in the voice's format") == 1


@pytest.mark.parametrize(
    ("voice_rate", "band_rate", "file_rate", "edge"),
    [
        (16_000, 16_000, 16_000, 0),
        (48_000, 16_000, 16_000, 8),
        (48_000, 16_000, 48_000, 8),
        (16_000, 8000, 16_000, 4),
    ],
    ids=["suited", "lower rate", "upsampled", "telephone"],
)
def test_recordings_with_a_narrower_band_are_warned_of(tmp_path, voice_rate, band_rate, file_rate, edge):
    write_htsvoice(voice := tmp_path / "v.htsvoice", small_voice(rate=voice_rate))
    file = next((copy_demo(tmp_path, 1) / "wav").iterdir())
    narrow = resample_poly(soundfile.read(file)[0], band_rate, 16_000, window=("kaiser", 9))
    file.unlink()
    soundfile.write(
        file.with_suffix(".wav"), resample_poly(narrow, file_rate, band_rate, window=("kaiser", 9)), file_rate
    )
    inputs = "--model", voice, "--wav", tmp_path / "wav", "--labels", tmp_path / "labels"
    warnings = succeed("adapt", *inputs, "--out", tmp_path / "adapted").stderr
    assert warnings.count("narrower band") == bool(edge)
    assert not edge or float(re.search(r"about (\S+) kHz", warnings)[1]) == pytest.approx(edge, 0.25)
