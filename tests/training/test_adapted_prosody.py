"""An adapted voice has its speaker's median pitch, range and pace, even where creak misleads the likelihood."""

import numpy as np
import pytest

from ctxtts.api import ParameterFolder
from ctxtts.formats.htk.labels import read_labels
from ctxtts.pipeline.demo import CORPUS
from ctxtts.streams import CENTS, UNVOICED
from ctxtts.training.adaptation.prosody import Pitch, without_utterance_levels
from tests.conftest import ROOT, copy_demo, succeed

VOICE = ROOT / "tests" / "promises" / "version1" / "hard.ctxtts"


def speech_seconds(folder):
    every = map(read_labels, sorted(folder.glob("*.lab")))
    spans = (pair for labels in every for pair in zip(labels.names, labels.times, strict=True))
    return sum(np.ptp(times) for name, times in spans if "-pau+" not in name) / 1e7


@pytest.mark.parametrize("creak", [0, 20])
def test_the_voice_lands_on_the_speaker(tmp_path, creak):
    labels, features = copy_demo(tmp_path, 5) / "labels", tmp_path / "features"
    succeed("extract", "--model", VOICE, "--wav", tmp_path / "wav", "--jobs", 1, "--out", features)
    natural, clean = [], []
    for file in sorted((features / "lf0").iterdir()):
        lf0 = np.fromfile(file, "<f4")
        voiced = np.flatnonzero(lf0 > 0)
        lf0[voiced] = 5.7 + 0.7 * (lf0[voiced] - np.median(lf0[voiced]))
        clean.append(lf0[voiced])
        lf0[voiced[np.arange(len(voiced)) % 100 < creak]] -= np.log(2)
        natural.append(lf0[voiced])
        lf0.tofile(file)
    data = "--features", features, "--labels", labels, "--jobs", 1
    succeed("adapt", "--model", VOICE, *data, "--out", mine := tmp_path / "mine")
    succeed("generate", "--model", mine, "--labels", CORPUS / "gen", "--jobs", 1, "--out", tmp_path / "unseen")
    folder = ParameterFolder.open(tmp_path / "unseen")
    spoken = [lf0[lf0 > 0] for lf0 in (folder.read(name)["lf0"] for name in folder.ids)]
    assert CENTS * abs(np.median(np.concatenate(spoken)) - np.median(np.concatenate(natural))) < 50
    assert np.mean([own.std() for own in spoken]) == pytest.approx(np.mean([own.std() for own in clean]), rel=0.3)

    succeed("align", "--model", mine, *data, "--out", tmp_path / "heard")
    succeed("generate", "--model", mine, "--labels", labels, "--jobs", 1, "--out", tmp_path / "seen")
    assert speech_seconds(tmp_path / "seen" / "lab") == pytest.approx(speech_seconds(tmp_path / "heard"), rel=0.03)


def test_utterances_are_brought_to_one_level_and_nothing_else_moves():
    expected = np.sin(np.arange(6005) / 10)
    frames = np.c_[5 + expected + np.repeat([0.3, 0.0, -0.2, 0.0], [2000, 2000, 2000, 5]), expected]
    frames[6000:] = frames[::7] = UNVOICED
    spans = np.array([[0, 2000], [2000, 4000], [4000, 6000], [6000, 6005]])
    found, voiced = without_utterance_levels(frames, expected, spans), frames[:, 0] > 0
    np.testing.assert_allclose(found[voiced, 0], 5 + expected[voiced], atol=0.01)
    assert np.array_equal(found[:, 1], frames[:, 1]) and np.array_equal(found[~voiced], frames[~voiced])


def test_a_whisper_has_no_pitch():
    assert Pitch.of([np.full(100, UNVOICED)]) is None
