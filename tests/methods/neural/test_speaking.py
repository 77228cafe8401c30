"""A stored neural voice, which must work without torch."""

import json
import subprocess
import sys

import numpy as np
import pytest

from ctxtts import api
from ctxtts.analysis.speech_detection import spectrum_levels
from ctxtts.streams import UNVOICED
from tests.conftest import ROOT, build_arguments, copy_demo, refusal, succeed
from tests.voice.test_model_file import altered, array_change

STORED = ROOT / "tests" / "promises" / "version1"
VOICE, LABELS = STORED / "neural.ctxtts", STORED / "a.lab"
KEY = "trajectory:neural"


def without_torch(*arguments):
    code = "import sys; sys.modules['torch'] = None; from ctxtts.cli.main import main; main()"
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT)


def synthesizer(**settings):
    return api.Synthesizer(api.load_model(VOICE), api.with_settings(api.Config(), {"generation": settings}))


def parameters(**settings):
    return synthesizer(**settings).parameters(api.read_labels(LABELS))


def test_it_speaks_without_torch_and_vocode_gives_the_same_sound(tmp_path):
    done = without_torch(
        "generate", "--model", VOICE, "--labels", LABELS, "--out", tmp_path / "gen", "--wav", tmp_path / "wav"
    )
    assert done.returncode == 0, done.stderr
    succeed("vocode", "--params", tmp_path / "gen", "--out", tmp_path / "again")
    assert (tmp_path / "wav" / "a.wav").read_bytes() == (tmp_path / "again" / "a.wav").read_bytes()


def test_training_without_torch_is_refused_before_any_work(tmp_path):
    done = without_torch(*build_arguments(copy_demo(tmp_path, 3), tmp_path / "voice"), "--method", "neural")
    assert done.returncode == 1 and "ctxtts[neural]" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "voice" / "features").exists()


def test_pitch_shift_moves_f0_alone_and_the_weights_are_voiced_with_it():
    plain, shifted = parameters(), parameters(pitch_shift=12.0)
    voiced = plain["lf0"][:, 0] != UNVOICED
    assert 0 < voiced.mean() < 1 and np.array_equal(voiced, plain["dsm"][:, 0] != UNVOICED)
    np.testing.assert_allclose((shifted["lf0"] - plain["lf0"])[voiced], np.log(2), atol=1e-5)
    assert np.array_equal(plain["mgc"], shifted["mgc"])


def test_durations_come_from_the_network_and_obey_the_rate_and_the_labels():
    labels, usual = api.read_labels(LABELS), synthesizer()
    predicted = usual.durations(labels)
    assert not np.array_equal(predicted, api.Synthesizer(usual.model.without_trajectories()).durations(labels))
    assert len(parameters(rate=0.5)["mgc"]) == pytest.approx(2 * predicted.sum(), rel=0.05)
    timed = api.Labels.aligned(labels.names, predicted.sum(axis=1, keepdims=True) + 3, usual.spec.frame_ticks)
    assert len(usual.parameters(timed, usual.durations(timed, True))["mgc"]) == predicted.sum() + 3 * len(predicted)


def test_sharpening_changes_the_spectrum_and_not_its_power():
    sharp, smooth, alpha = parameters()["mgc"], parameters(gv=False)["mgc"], synthesizer().spec.alpha
    assert sharp[:, 2:].var(axis=0).sum() > smooth[:, 2:].var(axis=0).sum()
    np.testing.assert_allclose(*(spectrum_levels(own, alpha, 257, 0) for own in (sharp, smooth)), atol=0.1)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("weights/labels", lambda array: array[:, 1:]),
        ("weights/output", lambda array: np.full_like(array, 0x7E00)),  # The bits of NaN.
        ("input_mean", lambda array: array + 2),
        ("output_deviation", lambda array: -array),
        ("gains", lambda array: array * np.inf),
    ],
)
def test_a_damaged_array_is_refused(name, change, tmp_path):
    with pytest.raises(api.FileError, match=f"damaged.*{name}"):
        api.load_model(altered(VOICE, tmp_path / "bad", f"{KEY}/{name}.npy", array_change(change)))


@pytest.mark.parametrize(
    "values",
    [{"width": 9}, {"decoder_blocks": 10**9}, {"encoder_blocks": 5}, {"streams": ["bap"]}, {"questions": []}],
)
def test_a_damaged_manifest_is_refused(values, tmp_path):
    def change(data):
        manifest = json.loads(data)
        return json.dumps(manifest | {KEY: manifest[KEY] | values})

    with pytest.raises(api.FileError, match="damaged"):
        api.load_model(altered(VOICE, tmp_path / "bad", "manifest.json", change))


def test_absurd_weights_are_refused_when_they_speak(tmp_path):
    huge = array_change(lambda array: np.full(array.shape, 6e4, np.float16).view(np.uint16))
    voice = altered(VOICE, tmp_path / "bad", f"{KEY}/weights/output.bias.npy", huge)
    assert "absurd" in refusal("generate", "--model", voice, "--labels", LABELS, "--out", tmp_path / "gen")


def test_inspect_export_and_interpolate_say_what_they_do_with_the_network(tmp_path):
    assert "neural: gives mgc, lf0, dsm, dur" in succeed("inspect", "--model", VOICE).output
    exported = succeed("export", "--model", VOICE, "--format", "htsvoice", "--out", tmp_path / "a.htsvoice")
    assert "cannot hold the neural model" in exported.stderr
    mixing = "interpolate", "--voice", VOICE, 0.5, "--voice", VOICE, 0.5, "--out", tmp_path / "mixed"
    assert "neural" in refusal(*mixing)
