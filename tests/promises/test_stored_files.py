"""Files that earlier releases stored open whole, and give what they gave. scripts/store_fixtures.py made them."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from ctxtts.api import Labeller, ParameterFolder, load_model, write_model
from ctxtts.formats.excitation_files import read_excitation, read_pulses
from ctxtts.formats.native_model import VERSION
from ctxtts.methods.predictors import PREDICTORS
from ctxtts.settings import METHOD_NAMES
from tests.conftest import succeed

HERE = Path(__file__).parent
NEWEST = HERE / f"version{VERSION}"
VOICES = sorted(HERE.glob("version*/*.ctxtts"))


def expected(folder, name):
    with np.load(folder / "expected.npz") as arrays:
        return {key.partition("/")[2]: arrays[key] for key in arrays if key.startswith(f"{name}/")}


def test_every_method_and_kind_of_predictor_is_stored():
    models = {file.stem: load_model(file) for file in NEWEST.glob("*.ctxtts")}
    assert models.keys() >= {*METHOD_NAMES, "world", "dsm", "cd-dsm"}
    found = [own for model in models.values() for own in model.predictors.values()]
    found += [part for own in found if own.kind == "separate-voicing" for part in (own.values, own.voicing)]
    assert {own.kind for own in found} == {*PREDICTORS}
    assert models["soft"].predictors["lf0"].values.soft
    assert models["fujisaki"].intonation.residual
    assert max(map(len, models["fujisaki"].intonation.trees)) > 1
    assert len(models["cd-dsm"].excitation.prototypes) > 3
    assert models["shared"].speakers["b"].keys() == {"mgc", "lf0"}
    assert Labeller.of_voice(models["hard"]).name == "festival"


@pytest.mark.parametrize("voice", VOICES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_stored_voice_generates_the_same_parameters_and_loses_nothing_when_saved(voice, tmp_path):
    succeed("generate", "--model", voice, "--labels", voice.parent / "a.lab", "--out", tmp_path)
    found, wanted = ParameterFolder.open(tmp_path).read("a"), expected(voice.parent, voice.stem)
    assert found.keys() == wanted.keys() >= {"mgc", "lf0"}
    for name, values in found.items():
        np.testing.assert_allclose(values, wanted[name], rtol=0, atol=1e-4)
    if voice.parent == NEWEST:
        write_model(tmp_path / "copy", load_model(voice))
        old, new = (np.load(file) for file in (voice, tmp_path / "copy"))
        with old, new:
            assert old.keys() == new.keys()
            assert all(np.array_equal(old[key], new[key]) for key in old if key != "examples")
        assert load_model(tmp_path / "copy").examples == load_model(voice).examples


@pytest.mark.parametrize("folder", sorted(HERE.glob("version*/*/features.json")), ids=lambda file: file.parent.name)
def test_stored_parameters_sound_the_same(folder, tmp_path):
    succeed("vocode", "--params", folder := folder.parent, "--out", tmp_path)
    found, wanted = (
        soundfile.read(tmp_path / "a.wav", dtype="int16")[0],
        expected(folder.parent, folder.name)["samples"],
    )
    assert np.std(found - wanted) < 0.01 * np.std(wanted)


@pytest.mark.parametrize("file", sorted(HERE.glob("version*/natural/pulses/*")), ids=lambda file: file.parents[2].name)
def test_stored_pulses_still_give_their_weights(file):
    folder = ParameterFolder.open(file.parents[1])
    stored, excitation = folder.read("a"), read_excitation(folder.path)
    weights = read_pulses(file).weights(excitation, None, stored["lf0"][:, 0] > 0, folder.spec)
    np.testing.assert_allclose(weights, stored["dsm"], rtol=0, atol=1e-5)
