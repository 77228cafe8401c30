"""A default voice has a learnt excitation, and still goes wherever a voice of plain pulses does."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.api import load_model, write_model
from ctxtts.formats.native.config import read_config, with_settings
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.pipeline.excitation import learns_excitation
from ctxtts.settings import Config
from tests.conftest import ROOT, build_arguments, copy_demo, refusal, succeed
from tests.signals import assert_renders_folder

SENTENCE = CORPUS / "gen" / "unseen_1.lab"


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    """Three sentences, with feat/ from a default `extract`."""
    folder = copy_demo(tmp_path_factory.mktemp("three"), 3)
    succeed("extract", "--wav", folder / "wav", "--out", folder / "feat")
    return folder


@pytest.fixture(scope="module")
def pulses(twenty, tmp_path_factory):
    """The session's voice with plain pulses."""
    voice, file = load_model(twenty / "voice"), tmp_path_factory.mktemp("pulses") / "pulses"
    write_model(file, replace(voice, spec=replace(voice.spec, vocoder="mlsa"), excitation=None))
    return file


def test_the_default_voice_has_an_excitation_but_plain_features(twenty):
    voice, features = load_model(twenty / "voice"), ParameterFolder.open(twenty / "voice" / "features")
    assert voice.excitation and voice.postfilter == 0.3 and 2500 <= voice.calibration.voiced_band_hz <= 5000
    assert [stream.name for stream in voice.spec.streams] == ["mgc", "lf0"]
    assert (voice.spec.vocoder, features.spec) == ("dsm", replace(voice.spec, vocoder="mlsa"))


def test_which_configs_learn_an_excitation():
    assert learns_excitation(Config()) and learns_excitation(read_config(ROOT / "configs" / "default.toml"))
    assert not learns_excitation(read_config(ROOT / "configs" / "hts.toml"))
    assert not learns_excitation(with_settings(Config(), {"build": {"learn_excitation": False}}))


@pytest.mark.slow
def test_a_named_vocoder_gives_the_same_trees_with_pulses(twenty, tmp_path):
    shutil.copytree(twenty, tmp_path, dirs_exist_ok=True)
    assert "0 extracted" in succeed(*build_arguments(tmp_path, tmp_path / "voice"), "--vocoder", "mlsa").stdout
    named, default = load_model(tmp_path / "voice"), load_model(twenty / "voice")
    assert (named.spec.vocoder, named.excitation) == ("mlsa", None)
    assert np.array_equal(named.predictors["mgc"].gaussians.mean, default.predictors["mgc"].gaussians.mean)


@pytest.mark.slow
@pytest.mark.parametrize("config", ["none", "default"])
def test_every_stage_takes_a_default_voice_with_default_features(twenty, three, tmp_path, config):
    def stage(*arguments):
        return succeed(*arguments, *("--config", ROOT / "configs" / "default.toml") * (config == "default"))

    voice, ali, gen = twenty / "voice", tmp_path / "ali", tmp_path / "gen"
    labelled, recorded = ("--labels", three / "labels"), ("--wav", three / "wav")
    data = "--model", voice, "--features", three / "feat", *labelled
    assert "3 used" in stage("align", *data, "--out", ali).stdout
    stage("train", *data, "--iterations", 1, "--out", tmp_path / "trained")
    stage("cluster", *data, "--questions", CORPUS / "questions.hed", "--mdl-factor", 1, "--out", tmp_path / "clustered")
    stage("adapt", *data, "--out", tmp_path / "adapted")
    stage("interpolate", "--voice", voice, 1, "--voice", tmp_path / "adapted", 1, "--out", tmp_path / "mixed")
    for name in ("trained", "clustered", "adapted", "mixed"):
        assert load_model(tmp_path / name).excitation.fingerprint == load_model(voice).excitation.fingerprint

    stage("generate", "--model", voice, "--labels", ali, "--durations", "labels", "--no-gv", "--out", gen)
    stage("vocode", "--params", gen, "--out", tmp_path / "wav")
    stage("extract", "--model", voice, *recorded, "--out", tmp_path / "feat")
    for reference in (three / "feat", tmp_path / "feat"):
        scores = stage("evaluate", "--reference", reference, "--generated", gen, "--labels", ali, "--json")
        assert 3 < json.loads(scores.stdout)["mcd_db"]["value"] < 9
    for kind in ("htsvoice", "mmf"):
        stage("export", "--model", voice, "--format", kind, "--out", tmp_path / kind)
    stage("export", "--features", tmp_path / "feat", "--format", "cmp", "--out", tmp_path / "cmp")
    stage("align", "--model", voice, "--features", tmp_path / "cmp", *labelled, "--out", tmp_path / "ali2")
    voices = voice, tmp_path / "htsvoice", tmp_path / "mmf"
    stage("compare", *voices, *recorded, *labelled, "--no-audio", "--out", tmp_path / "report")


@pytest.mark.slow
def test_adapting_to_recordings_learns_their_excitation(twenty, three, tmp_path):
    data = "--wav", three / "wav", "--labels", three / "labels"
    succeed("adapt", "--model", twenty / "voice", *data, "--out", tmp_path / "adapted")
    assert (
        load_model(tmp_path / "adapted").excitation.fingerprint != load_model(twenty / "voice").excitation.fingerprint
    )


def test_voices_with_and_without_the_excitation_generate_into_one_folder(twenty, pulses, tmp_path):
    for voice in (pulses, twenty / "voice", pulses):  # As recipes/quality.sh does.
        succeed("generate", "--model", voice, "--labels", SENTENCE, "--out", tmp_path / "gen")
        assert ParameterFolder.open(tmp_path / "gen").spec == load_model(voice).spec
        succeed("vocode", "--params", tmp_path / "gen", "--out", tmp_path / "wav")
        assert_renders_folder(tmp_path / "wav" / "unseen_1.wav", tmp_path / "gen")


def test_extracting_for_a_default_voice_adds_to_default_features(twenty, three, tmp_path):
    shutil.copytree(three / "feat", tmp_path / "feat")
    succeed("extract", "--model", twenty / "voice", "--wav", three / "wav", "--out", tmp_path / "feat")
    assert ParameterFolder.open(tmp_path / "feat").spec == ParameterFolder.open(three / "feat").spec


@pytest.mark.slow
def test_features_for_a_default_voice_suit_a_voice_of_pulses(twenty, three, pulses, tmp_path):
    succeed("extract", "--model", twenty / "voice", "--wav", three / "wav", "--out", tmp_path / "feat")
    data = "--model", pulses, "--features", tmp_path / "feat", "--labels", three / "labels"
    succeed("align", *data, "--out", tmp_path / "ali")
    succeed("adapt", *data, "--out", tmp_path / "adapted")
    assert load_model(tmp_path / "adapted").excitation is None


@pytest.mark.parametrize(("weight", "vocoder"), [(0.2, "dsm"), (5, "mlsa")])
def test_a_mix_has_the_excitation_of_its_heavier_voice(twenty, pulses, tmp_path, weight, vocoder):
    succeed("interpolate", "--voice", pulses, weight, "--voice", twenty / "voice", 1, "--out", tmp_path / "mixed")
    mixed = load_model(tmp_path / "mixed")
    assert (mixed.spec.vocoder, bool(mixed.excitation)) == (vocoder, vocoder == "dsm")


def test_features_of_another_vocoder_are_still_refused(twenty, three, tmp_path):
    (tmp_path / "c.toml").write_text('[analysis]\nvocoder = "world"\n')
    data = "--model", twenty / "voice", "--features", three / "feat", "--labels", three / "labels"
    assert "other settings" in refusal("align", *data, "--config", tmp_path / "c.toml", "--out", tmp_path / "ali")
