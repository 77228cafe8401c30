"""Every command with the DSM vocoders."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from ctxtts.analysis.mel_cepstrum import mel_cepstra
from ctxtts.api import Labeller
from ctxtts.errors import FileError
from ctxtts.formats.io.audio import read_audio
from ctxtts.pipeline.demo import CORPUS
from ctxtts.streams import DECIBELS
from ctxtts.vocoders.dsm.files import read_blend, read_excitation
from ctxtts.voice.model_file import read_model, write_model
from tests.conftest import build_arguments, contents, copy_demo, refusal, run, succeed
from tests.reference.test_real_clients import ENGLISH, assert_same_speech, engine, ours
from tests.signals import assert_renders_folder, assert_says
from tests.voice.test_model_file import altered, array_change

QUESTIONS = "--questions", CORPUS / "questions.hed"
PLAIN = "--no-gv", "--postfilter", 0


def building(folder, name, *flags):
    return *build_arguments(folder, folder / name), "--mdl-factor", 1, *flags


@pytest.fixture(scope="module")
def voices(tmp_path_factory):
    folder = copy_demo(tmp_path_factory.mktemp("dsm"), 12)
    for vocoder in ("dsm", "cd-dsm"):
        succeed(*building(folder, vocoder, "--vocoder", vocoder))
    return folder


def distortion(wav, folder, name="demo_001"):
    """Of the speech from the mel-cepstra that it was made from, in dB; and of its level."""
    wanted = np.fromfile(folder / "mgc" / f"{name}.mgc", "<f4").reshape(-1, 25)
    gaps = mel_cepstra(read_audio(wav / f"{name}.wav", 16_000), 80, 400, "blackman", 24, 0.42)[: len(wanted)] - wanted
    return DECIBELS * np.median(np.linalg.norm(gaps[:, 1:], axis=1)), abs(8.69 * np.median(gaps[:, 0]))


def assert_faithful(*arguments):
    shape, level = distortion(*arguments)
    assert shape < 4.5 and level < 3


@pytest.mark.parametrize("vocoder", ["dsm", "cd-dsm"])
@pytest.mark.parametrize("flags", [(), ("--blend", "--pitch-shift", -6)])
def test_a_voice_speaks_what_it_generates(voices, tmp_path, vocoder, flags):
    succeed("generate", "--model", voices / vocoder, "--labels", ENGLISH, "--no-gv", "--out", tmp_path / "gen", *flags)
    succeed("vocode", "--postfilter", 0, "--params", tmp_path / "gen", "--out", tmp_path / "wav")
    assert_faithful(tmp_path / "wav", tmp_path / "gen", ENGLISH.stem)
    lf0, weights = (np.fromfile(tmp_path / "gen" / own / f"{ENGLISH.stem}.{own}", "<f4") for own in ("lf0", "dsm"))
    assert np.array_equal(lf0 > 0, weights[::16] > -1e9)
    if vocoder == "cd-dsm":
        blend = read_blend(tmp_path / "gen", ENGLISH.stem, len(lf0), read_excitation(tmp_path / "gen"))
        assert np.allclose(blend.shares.sum(axis=1), 1) and (blend.shares.max(axis=1) < 0.9).any() == bool(flags)


def test_copy_synthesis_learns_from_its_input_and_keeps_that_for_a_test_set(voices, tmp_path):
    def extracted(*numbers):
        (tmp_path / "ids").write_text("\n".join(f"demo_{own:03d}" for own in numbers))
        flags = "--vocoder", "dsm", "--gci", "--list", tmp_path / "ids", "--f0-range", 120, 400
        succeed("extract", "--wav", voices / "wav", "--out", tmp_path / "feat", *flags)
        return read_excitation(tmp_path / "feat").fingerprint

    assert extracted(2, 3) == extracted(1) == extracted(2, 3) != extracted(2, 3, 4)
    succeed("vocode", "--params", tmp_path / "feat", "--out", tmp_path / "wav")
    assert_faithful(tmp_path / "wav", tmp_path / "feat")
    closures, lf0 = (
        np.loadtxt(tmp_path / "feat/gci/demo_001.gci"),
        np.fromfile(tmp_path / "feat/lf0/demo_001.lf0", "<f4"),
    )
    assert len(closures) == pytest.approx(0.005 * np.exp(lf0[lf0 > 0]).sum(), rel=0.05)


def test_copy_synthesis_in_context_needs_a_model_and_labels(voices, tmp_path):
    extract = "extract", "--wav", voices / "wav", "--vocoder", "cd-dsm", "--out", tmp_path / "feat"
    assert "needs --model and --labels" in run(*extract).output
    assert "--labels" in refusal(*extract, "--model", voices / "cd-dsm")
    assert "excitation does not depend on context" in refusal(
        *extract, "--model", voices / "dsm", "--labels", voices / "labels"
    )
    succeed(*extract, "--model", voices / "cd-dsm", "--labels", voices / "labels")
    succeed("vocode", "--params", tmp_path / "feat", "--out", tmp_path / "wav")
    assert_faithful(tmp_path / "wav", tmp_path / "feat")
    folders = tmp_path / "feat", voices / "dsm/features"
    in_context, plain = (np.concatenate([np.fromfile(file, "<f4") for file in own.glob("dsm/*")]) for own in folders)
    assert np.square(in_context[in_context > -1e9]).sum() < np.square(plain[plain > -1e9]).sum()


@pytest.mark.parametrize("method", ["hmem", "soft", "fujisaki"])
def test_the_single_stages_work_with_any_method_and_refuse_other_weights(voices, tmp_path, method):
    plain, own = (
        ("--features", folder, "--labels", voices / "labels") for folder in (voices / "dsm/features", tmp_path / "feat")
    )
    succeed(
        "excite",
        "--model",
        voices / "dsm",
        *plain,
        *QUESTIONS,
        "--out",
        tmp_path / "a",
        "--out-features",
        tmp_path / "feat",
    )
    assert "another excitation" in refusal("train", "--model", tmp_path / "a", *plain, "--out", tmp_path / "b")
    (tmp_path / "quick.toml").write_text("[hmem]\nsize = 1\n[clustering]\nmdl_factor = 1")
    flags = "--method", method, "--config", tmp_path / "quick.toml"
    succeed("cluster", "--model", tmp_path / "a", *own, *QUESTIONS, *flags, "--out", tmp_path / "b")
    succeed("train", "--model", tmp_path / "b", *own, "--iterations", 1, "--out", tmp_path / "c")
    succeed(
        "generate",
        "--model",
        tmp_path / "c",
        "--labels",
        ENGLISH,
        *PLAIN,
        "--out",
        tmp_path / "gen",
        "--wav",
        tmp_path / "wav",
    )
    assert_faithful(tmp_path / "wav", tmp_path / "gen", ENGLISH.stem)
    assert read_excitation(voices / "dsm/features").trees == ()


@pytest.mark.parametrize("setting", ["beam = 10", "longest_stay_deviations = 1\nlongest_stay_at_least = 1"])
def test_the_occupancies_obey_the_training_settings(voices, tmp_path, setting):
    def learnt_and_blended(name, text):
        (config := tmp_path / f"{name}.toml").write_text(f"[training]\nmax_skipped_fraction = 1\n{text}")
        data = "--features", voices / "dsm/features", "--labels", voices / "labels", *QUESTIONS
        out = "--out", tmp_path / name, "--out-features", tmp_path / f"{name}-features"
        succeed("excite", "--model", voices / "dsm", *data, *out, "--config", config)
        out = "--out", tmp_path / f"{name}-gen"
        succeed("generate", "--model", voices / "cd-dsm", "--labels", ENGLISH, "--blend", *out, "--config", config)
        return read_model(tmp_path / name).excitation.fingerprint, contents(out[1] / "prototypes")

    usual, tight = learnt_and_blended("usual", ""), learnt_and_blended("tight", setting)
    assert usual[0] != tight[0] and usual[1] != tight[1]


def test_a_build_resumes_to_the_same_voice_with_any_number_of_jobs(voices, tmp_path):
    before, again = (voices / "cd-dsm/voice.ctxtts").read_bytes(), shutil.copytree(voices, tmp_path / "copy")
    for late in ("excitation2", "clustered2", "tied2"):
        next((again / "cd-dsm/stages").glob(f"{late}-*.ctxtts")).unlink()
    assert "resuming after tied1" in succeed(*building(again, "cd-dsm", "--vocoder", "cd-dsm", "--jobs", 1)).output
    assert (again / "cd-dsm/voice.ctxtts").read_bytes() == before


def test_say_needs_nothing_but_the_voice_file(voices, festival, tmp_path):
    write_model(tmp_path / "voice", read_model(voices / "cd-dsm/voice.ctxtts"))
    said = succeed(
        "say", "--model", tmp_path / "voice", "--language", "en", "Hello there.", "--blend", "--out", tmp_path / "a.wav"
    )
    assert "pulses and noise" not in said.output
    assert_says(tmp_path / "a.wav", tmp_path / "voice", "Hello there.", Labeller("festival", "en"))


@pytest.mark.external
def test_exports_say_that_they_fall_back(voices, tmp_path):
    voice, export = tmp_path / "a.htsvoice", ("export", "--model", voices / "cd-dsm", "--no-gv", "--format")
    assert "the learnt excitation becomes pulses up to" in succeed(*export, "htsvoice", "--out", voice).output
    write_model(tmp_path / "earlier", replace(read_model(voices / "cd-dsm/voice.ctxtts"), calibration=None))
    earlier = succeed(*export, "htsvoice", "--model", tmp_path / "earlier", "--out", tmp_path / "b.htsvoice")
    assert "cannot hold the DSM excitation, so hts_engine will use its own" in earlier.output
    assert_same_speech(ours(voice, ENGLISH, tmp_path, "--no-gv"), engine(voice, ENGLISH, tmp_path))
    assert "pulses and noise" in succeed(*export, "mmf", "--labels", ENGLISH, "--out", tmp_path / "mmf").output
    flags = "--labels", ENGLISH, "--out", tmp_path / "of-mmf", "--wav", tmp_path / "spoken"
    assert "pulses and noise" in succeed("generate", "--model", tmp_path / "mmf", *flags).output


def test_an_adapted_voice_has_its_own_excitation_and_mixes_with_the_first(voices, tmp_path):
    (tmp_path / "ids").write_text("demo_030\ndemo_031")
    inputs = "--wav", CORPUS / "wav", "--labels", CORPUS / "labels", "--list", tmp_path / "ids"
    succeed("adapt", "--model", voices / "cd-dsm", *inputs, "--out", tmp_path / "mine")
    succeed(
        "interpolate", "--voice", voices / "cd-dsm", 0.3, "--voice", tmp_path / "mine", 0.7, "--out", tmp_path / "mix"
    )
    mine, mix = (read_model(tmp_path / own).excitation for own in ("mine", "mix"))
    assert mine.trees and mix.fingerprint == mine.fingerprint
    succeed(
        "generate",
        "--model",
        tmp_path / "mix",
        "--labels",
        ENGLISH,
        *PLAIN,
        "--out",
        tmp_path / "gen",
        "--wav",
        tmp_path / "wav",
    )
    assert_faithful(tmp_path / "wav", tmp_path / "gen", ENGLISH.stem)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("--sample-rate", 48_000), ("--sample-rate", 22_050, "--dsm-weights", 0)])
def test_other_rates_and_no_weights(tmp_path, flags):
    succeed(*building(copy_demo(tmp_path, 4), "voice", "--vocoder", "cd-dsm", *flags))
    succeed(
        "generate",
        "--model",
        tmp_path / "voice",
        "--labels",
        ENGLISH,
        *PLAIN,
        "--out",
        tmp_path / "gen",
        "--wav",
        tmp_path / "out",
    )
    wav = tmp_path / "out" / f"{ENGLISH.stem}.wav"
    assert soundfile.info(wav).samplerate == flags[1]
    # The recordings have nothing above 8 kHz, and the 16-bit noise there takes some of the new analysis's order.
    assert_renders_folder(wav, tmp_path / "gen", below_hz=6000, slack_db=1.5, sharpened=0)


@pytest.mark.parametrize("kind", ["silence", "whisper", "clipped", "gaps", "click"])
def test_odd_recordings_come_back_finite_and_at_their_level(tmp_path, kind):
    speech = soundfile.read(CORPUS / "wav/demo_001.opus")[0]
    samples = {
        "silence": 0 * speech,
        "whisper": 0.3
        * np.convolve(np.abs(speech), np.ones(400) / 400, "same")
        * np.random.default_rng(0).normal(size=len(speech)),
        "clipped": np.clip(20 * speech, -0.5, 0.5),
        "gaps": speech * (np.arange(len(speech)) // 2000 % 2),
        "click": speech[8000:8090],
    }[kind]
    (tmp_path / "wav").mkdir()
    soundfile.write(tmp_path / "wav/a.wav", samples, 16_000)
    succeed("extract", "--wav", tmp_path / "wav", "--vocoder", "dsm", "--gci", "--out", tmp_path / "feat")
    succeed("vocode", "--params", tmp_path / "feat", "--out", tmp_path / "out")
    level = soundfile.read(tmp_path / "out/a.wav")[0].std()
    assert 0.25 * samples.std() * (kind != "click") <= level <= 2 * samples.std() + 1e-4


def test_parameters_of_two_voices_are_not_mixed_up(voices, tmp_path):
    for vocoder, labels in (("dsm", ENGLISH), ("cd-dsm", voices / "labels/demo_001.lab")):
        succeed("generate", "--model", voices / vocoder, "--labels", labels, "--out", tmp_path / "gen")
    assert f"such as {ENGLISH.stem}" in refusal("vocode", "--params", tmp_path / "gen", "--out", tmp_path / "wav")


@pytest.mark.parametrize(
    ("member", "change"), [("prototypes", lambda own: own[1:]), ("envelope", lambda own: own * np.nan)]
)
def test_damage_is_named(voices, tmp_path, member, change):
    with pytest.raises(FileError, match="its excitation"):
        read_model(
            altered(voices / "cd-dsm/voice.ctxtts", tmp_path / "bad", f"excitation/{member}.npy", array_change(change))
        )
