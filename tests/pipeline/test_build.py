"""`build` and the single stages, through the command line, on the synthetic demo corpus."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.training import baum_welch
from ctxtts.voice.loading import load_model
from tests.conftest import ROOT, build_arguments, copy_demo, run, succeed
from tests.signals import assert_like_speaker, assert_renders_folder


def voice_bytes(folder):
    return (folder / "voice.ctxtts").read_bytes()


def data(twenty):
    return "--features", twenty / "voice" / "features", "--labels", twenty / "labels"


def generated(twenty, out, *flags, labels=CORPUS / "gen", utterance="unseen_1"):
    succeed("generate", "--model", twenty / "voice", "--labels", labels, "--out", out, *flags)
    return ParameterFolder.open(out).read(utterance)


@pytest.mark.slow
def test_a_phone_that_occurs_once_gets_a_warning_and_the_build_goes_on(tmp_path):
    file = copy_demo(tmp_path, 20) / "labels" / "demo_001.lab"
    file.write_text(file.read_text().replace("-ax+", "-qq+", 1))
    result = succeed(*build_arguments(tmp_path, tmp_path / "voice"))
    assert "rare phones will be modelled poorly: qq (once)" in result.stderr
    assert result.stdout.endswith("utterances: 20 read, 20 used, 0 skipped\n")


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 3])
def test_the_number_of_jobs_does_not_change_the_voice(twenty, tmp_path, jobs):
    succeed(*build_arguments(twenty, tmp_path), "--jobs", jobs)
    assert voice_bytes(tmp_path) == voice_bytes(twenty / "voice")


@pytest.mark.slow
def test_an_interrupted_build_resumes_and_ends_in_the_same_voice(twenty, tmp_path, monkeypatch):
    calls, reestimate = [], baum_welch.reestimate

    def stop_at_the_fourth(*arguments):
        calls.append(None)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return reestimate(*arguments)

    monkeypatch.setattr(baum_welch, "reestimate", stop_at_the_fourth)
    assert run(*build_arguments(twenty, tmp_path)).exit_code == 130
    assert not (tmp_path / "voice.ctxtts").exists()
    assert "0 extracted, 20 up to date" in succeed(*build_arguments(twenty, tmp_path)).stdout
    assert len(calls) == 6 + 1
    assert voice_bytes(tmp_path) == voice_bytes(twenty / "voice")


@pytest.mark.slow
@pytest.mark.long
def test_a_change_redoes_only_what_depends_on_it(twenty, tmp_path):
    shutil.copytree(twenty, tmp_path, dirs_exist_ok=True)
    arguments = build_arguments(tmp_path, tmp_path / "voice")
    assert "log-likelihood" not in succeed(*arguments).stdout
    assert "resuming after tied1" in succeed(*arguments, "--mdl-factor", 3).stdout
    assert voice_bytes(tmp_path / "voice") != voice_bytes(twenty / "voice")
    os.utime(tmp_path / "wav" / "demo_003.opus")
    output = succeed(*arguments).stdout
    assert "1 extracted" in output
    assert "resuming after tied1" in output
    pitch = tmp_path / "voice" / "features" / "lf0" / "demo_003.lf0"
    (np.fromfile(pitch, "<f4") + np.float32(0.1)).tofile(pitch)
    output = succeed(*arguments).stdout
    assert "0 extracted" in output
    assert "resuming" not in output


@pytest.mark.slow
@pytest.mark.long
def test_the_recipe_makes_the_voice_that_build_makes_for_pulses_and_ends_in_audio_and_scores(twenty, tmp_path):
    corpus = copy_demo(tmp_path / "my corpus", 24)
    (corpus / "labels").rename(corpus / "full")
    (corpus / "lists").mkdir()
    for name, numbers in (("train", range(1, 21)), ("test", range(21, 25))):
        (corpus / "lists" / f"{name}.ids").write_text("".join(f"demo_{number:03d}\n" for number in numbers))
    shutil.copy(CORPUS / "questions.hed", corpus)
    shutil.copytree(CORPUS / "gen", corpus / "gen")
    (tmp_path / "c.toml").write_text("[training]\niterations = 2\n")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [ROOT / "recipes" / "voice.sh", corpus, tmp_path / "out", tmp_path / "c.toml"]
    output = subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout
    # The stages do not learn an excitation, which is the last thing that `build` does.
    shutil.copytree(twenty, tmp_path / "built")
    succeed(*build_arguments(tmp_path / "built", tmp_path / "built" / "voice"), "--vocoder", "mlsa")
    assert (tmp_path / "out" / "voice").read_bytes() == voice_bytes(tmp_path / "built" / "voice")
    assert 4 < float(re.search(r"distortion +(\S+) dB", output)[1]) < 9
    samples, rate = soundfile.read(tmp_path / "out" / "wav" / "unseen_1.wav")
    assert (rate, len(samples) > 2 * rate) == (16000, True)
    assert_renders_folder(tmp_path / "out/wav/unseen_1.wav", tmp_path / "out/gen")
    assert_like_speaker(FULL_SCALE * samples, sorted((corpus / "wav").iterdir())[:5])


def test_rate_and_pitch_shift(twenty, tmp_path):
    usual = generated(twenty, tmp_path)
    higher = generated(twenty, tmp_path, "--pitch-shift", 12)
    assert np.allclose((higher["lf0"] - usual["lf0"])[usual["lf0"] > 0], np.log(2), atol=1e-5)
    assert np.array_equal(higher["mgc"], usual["mgc"])
    assert len(generated(twenty, tmp_path, "--rate", 0.5)["mgc"]) == pytest.approx(2 * len(usual["mgc"]), rel=0.04)


def test_gv_is_the_variance_of_natural_speech_outside_pauses_and_generation_nears_it(twenty, tmp_path):
    succeed("align", "--model", twenty / "voice", *data(twenty), "--level", "phone", "--out", tmp_path / "ali")

    def variance(parameters, utterance):
        labels = read_labels(tmp_path / "ali" / f"{utterance}.lab")
        speech = np.repeat(["-pau+" not in name for name in labels.names], np.diff(labels.frames(50000)).ravel())
        return parameters["mgc"][speech].var(axis=0)

    features = ParameterFolder.open(twenty / "voice" / "features")
    natural = np.mean([variance(features.read(own), own) for own in features.ids], axis=0)
    assert np.allclose(load_model(twenty / "voice").gv["mgc"].gaussians.mean[0], natural, rtol=0.03)
    where = {"labels": tmp_path / "ali", "utterance": "demo_001"}
    with_gv, without = (
        generated(twenty, tmp_path / "g", "--durations", "labels", flag, **where) for flag in ("--gv", "--no-gv")
    )
    assert np.mean(variance(with_gv, "demo_001") / natural) == pytest.approx(1, abs=0.15)
    assert np.mean(variance(without, "demo_001") / natural) < 0.7


@pytest.mark.slow
def test_world_with_three_states_and_other_windows_at_another_rate(tmp_path):
    corpus = copy_demo(tmp_path, 8)
    (tmp_path / "c.toml").write_text(
        "[analysis]\ndelta_windows = [[1], [-0.2, -0.1, 0, 0.1, 0.2]]\n[model]\nstates = 3\n"
    )
    flags = "--vocoder", "world", "--sample-rate", 22050, "--config", tmp_path / "c.toml"
    assert "bap: " in succeed(*build_arguments(corpus, tmp_path / "voice"), *flags).stdout
    succeed("align", "--model", tmp_path / "voice", *data(tmp_path), "--out", tmp_path / "ali")
    flags = "--durations", "labels", "--no-gv", "--wav", tmp_path / "spoken"
    generated(tmp_path, tmp_path / "gen", *flags, labels=tmp_path / "ali", utterance="demo_001")
    flags = (
        "--reference",
        tmp_path / "voice" / "features",
        "--generated",
        tmp_path / "gen",
        "--labels",
        tmp_path / "ali",
    )
    scores = json.loads(succeed("evaluate", *flags, "--json").stdout)
    assert scores["mcd_db"]["low"] < scores["mcd_db"]["value"] < scores["mcd_db"]["high"] < 12
    ours, theirs = soundfile.info(tmp_path / "spoken/demo_001.wav"), soundfile.info(corpus / "wav/demo_001.opus")
    assert (ours.samplerate, ours.duration) == (22050, pytest.approx(theirs.duration, abs=0.005))


@pytest.mark.slow
@pytest.mark.long
def test_the_demo_speaks(tmp_path):
    (tmp_path / "ids").write_text("".join(f"demo_{number:03d}\n" for number in range(10, 151, 10)))
    result = succeed("demo", "--list", tmp_path / "ids", "--out", tmp_path)
    assert "15 used" in result.stdout and "alignment: good" in result.stdout and "log-likelihood" not in result.output
    assert len(list((tmp_path / "wav").glob("*.wav"))) == 5
    assert sum(file.stat().st_size for file in CORPUS.rglob("*") if file.is_file()) < 4_000_000


@pytest.mark.slow
@pytest.mark.long
def test_the_whole_demo_gives_no_warning(tmp_path):
    (tmp_path / "c.toml").write_text("[training]\niterations = 1\n[clustering]\nrounds = 1\n")
    result = succeed("demo", "--config", tmp_path / "c.toml", "--out", tmp_path)
    assert "150 used" in result.stdout and "warning" not in result.output
    assert len(result.output.splitlines()) < 15
