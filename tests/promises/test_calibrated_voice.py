"""A stored voice with a calibration keeps its gain, its pauses, its smoothed durations and its frames' power.

`scripts/store_calibrated_voice.py` made it.
"""

from pathlib import Path

import numpy as np
import soundfile

from ctxtts.api import ParameterFolder, load_model, write_model
from tests.conftest import succeed

STORED = Path(__file__).parent / "calibrated"


def test_the_voice_uses_every_part_of_a_calibration_and_loses_none_when_saved(tmp_path):
    model = load_model(STORED / "voice.ctxtts")
    found = model.calibration
    assert found.gain < 1 and found.edge_seconds and found.pause_seconds and found.smoothing and found.phone_seconds
    write_model(tmp_path / "copy", model)
    assert load_model(tmp_path / "copy").calibration == found


def test_it_generates_the_same_parameters_and_sounds_the_same(tmp_path):
    succeed("generate", "--model", STORED / "voice.ctxtts", "--labels", STORED / "a.lab", "--out", tmp_path / "gen")
    found = ParameterFolder.open(tmp_path / "gen").read("a")
    with np.load(STORED / "expected.npz") as wanted:
        for name in ("mgc", "lf0"):
            np.testing.assert_allclose(found[name], wanted[name], rtol=0, atol=1e-4)
        for number, folder in enumerate((tmp_path / "gen", STORED / "generated")):
            succeed("vocode", "--params", folder, "--out", tmp_path / str(number))
            samples = soundfile.read(tmp_path / str(number) / "a.wav", dtype="int16")[0]
            assert np.std(samples - wanted["samples"]) < 0.01 * np.std(wanted["samples"])
