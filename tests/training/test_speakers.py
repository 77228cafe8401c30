"""Average voices, adaptation and mixing, on speakers made by playing the synthetic demo corpus at other speeds."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import Labels, read_labels, write_labels
from ctxtts.formats.io.audio import read_audio
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.voice.model_file import read_model, write_model
from tests.conftest import demo_texts, refusal, run, succeed, uncalibrated
from tests.reference.test_real_clients import ENGLISH, assert_same_speech, engine, export, ours
from tests.signals import assert_like_speaker, assert_renders_folder
from tests.voice.test_model_file import altered, array_change

QUESTIONS = CORPUS / "questions.hed"
STRETCH = {"low": 1.4, "high": 0.9, "new": 1.25}


def make_speaker(folder, name, numbers):
    """Slower speech is lower in pitch and in formants."""
    (folder / "labels").mkdir(parents=True)
    (folder / "wav").mkdir()
    for number in numbers:
        samples, rate = soundfile.read(CORPUS / "wav" / f"demo_{number:03d}.opus")
        stretched = resample_poly(0.7 * samples, round(20 * STRETCH[name]), 20)
        soundfile.write(folder / "wav" / f"{name}_{number:03d}.wav", stretched, rate)
        shutil.copy(CORPUS / "labels" / f"demo_{number:03d}.lab", folder / "labels" / f"{name}_{number:03d}.lab")
    return folder


def time_as_originals(speaker, voice):
    """Gives its labels the times that the original speaker's voice hears, stretched."""
    files, plain = sorted((speaker / "labels").iterdir()), speaker / "plain"
    (speaker / "ids").write_text("\n".join(file.stem.replace("new", "demo") for file in files))
    succeed("extract", "--wav", CORPUS / "wav", "--list", speaker / "ids", "--out", plain)
    inputs = "--features", plain, "--labels", CORPUS / "labels", "--list", speaker / "ids"
    succeed("align", "--model", voice, *inputs, "--level", "phone", "--out", plain / "lab")
    for file in files:
        labels = read_labels(plain / "lab" / file.name.replace("new", "demo"))
        write_labels(file, Labels(labels.names, (labels.times * STRETCH["new"]).astype(int)))


def building(people, out, *flags):
    inputs = "--wav", people, "--labels", people, "--questions", QUESTIONS
    return "build", *inputs, "--iterations", 2, "--out", out, *flags


@pytest.fixture(scope="module")
def world(twenty, tmp_path_factory):
    """people/ make the shared average/; new/ is adapted to, as mine; held/ is more of new."""
    folder = tmp_path_factory.mktemp("speakers")
    make_speaker(folder / "people" / "low", "low", range(1, 13))
    make_speaker(folder / "people" / "high", "high", range(13, 25))
    new, held = make_speaker(folder / "new", "new", range(25, 30)), make_speaker(folder / "held", "new", range(30, 35))
    succeed(*building(folder / "people", folder / "average", "--method", "shared", "--sat"))
    succeed("extract", "--wav", held / "wav", "--out", held / "features")
    time_as_originals(held, twenty / "voice")
    succeed(*adapting(folder / "average", new, folder / "mine"))
    return folder


def adapting(voice, speaker, out, *flags):
    return "adapt", "--model", voice, "--wav", speaker / "wav", "--labels", speaker / "labels", "--out", out, *flags


def scores(world, model, out):
    held = world / "held"
    succeed("generate", "--model", model, "--labels", held / "labels", "--durations", "labels", "--no-gv", "--out", out)
    flags = "--reference", held / "features", "--generated", out, "--labels", held / "labels", "--json"
    return {key: own["value"] for key, own in json.loads(succeed("evaluate", *flags).stdout).items() if "_" in key}


def pitch(folder):
    values = np.concatenate([np.fromfile(file, "<f4") for file in (folder / "lf0").iterdir()])
    return values[values > 0]


def spoken_pitch(model, out):
    succeed("generate", "--model", model, "--labels", CORPUS / "gen", "--no-gv", "--out", out)
    return pitch(out)


def test_each_speaker_has_a_range_of_their_own_and_any_may_be_given_one(world, tmp_path):
    def ranges(folder):
        entries = ParameterFolder.open(folder).utterances.values()
        return {own["speaker"]: own["source"][3:5] for own in entries}

    found = ranges(world / "average" / "features")
    assert found["high"][1] / found["low"][1] == pytest.approx(STRETCH["low"] / STRETCH["high"], rel=0.15)
    (tmp_path / "c.toml").write_text("[analysis.speaker_f0_ranges]\nlow = [70, 300]")
    extract = "extract", "--wav", world / "people", "--out", tmp_path / "features", "--config", tmp_path / "c.toml"
    succeed(*extract)
    assert ranges(tmp_path / "features") == {"low": [70, 300], "high": found["high"]}
    (tmp_path / "c.toml").write_text("[analysis.speaker_f0_ranges]\nlwo = [70, 300]")
    assert "'lwo', who is not a speaker" in refusal(*extract)


def test_folders_a_table_and_a_mask_give_one_model(world, tmp_path):
    flat, features = tmp_path / "labels", shutil.copytree(world / "average" / "features", tmp_path / "features")
    for speaker in ("low", "high"):
        shutil.copytree(world / "people" / speaker / "labels", flat, dirs_exist_ok=True)
    (features / "features.json").write_text((features / "features.json").read_text().replace('"speaker"', '"other"'))
    (tmp_path / "table").write_text("".join(f"{own.stem} {own.stem[:-4]}\n" for own in flat.iterdir()))
    trees, cluster = [], ("cluster", "--method", "shared", "--questions", QUESTIONS, "--features", features)
    write_model(model := tmp_path / "plain", replace(read_model(world / "average" / "voice.ctxtts"), speakers={}))
    for flags in ((world / "people",), (flat, "--speakers", tmp_path / "table"), (flat, "--speakers", "%*")):
        result = succeed(*cluster, "--model", model, "--labels", *flags, "--out", tmp_path / "out")
        assert "one speaker" not in result.stderr
        trees.append(read_model(tmp_path / "out").predictors["lf0"].gaussians.mean)
    np.testing.assert_allclose(trees[1:], [trees[0]] * 2, rtol=1e-6, atol=1e-9)
    assert "one speaker" in succeed(*cluster, "--model", model, "--labels", flat, "--out", tmp_path / "out").stderr


@pytest.mark.long
def test_pooled_trees_jump_between_the_speakers_and_the_remedies_do_not(world, tmp_path):
    spreads, lacking = {}, {}
    for name, flags in {"pooled": (), "normalised": ("--normalise-f0",), "shared": ("--method", "shared")}.items():
        succeed(*building(world / "people", tmp_path / "voice", "--mdl-factor", 1, *flags))
        spreads[name] = spoken_pitch(tmp_path / "voice", tmp_path / name).std()
        report = succeed("inspect", "--model", tmp_path / "voice", "--stream", "lf0").stdout
        lacking[name] = int(re.search(r"lack a speaker: (\d+)", report)[1])
    assert lacking["shared"] == 0 < lacking["pooled"]
    assert max(spreads["shared"], spreads["normalised"]) < 0.8 * spreads["pooled"]


@pytest.mark.long
@pytest.mark.parametrize("method", ["soft", "hmem"])
def test_the_flag_for_shared_splits_reaches_soft_trees_and_hmem(world, tmp_path, method):
    write_model(model := tmp_path / "plain", replace(read_model(world / "average" / "voice.ctxtts"), speakers={}))
    data = "--features", world / "average" / "features", "--labels", world / "people", "--questions", QUESTIONS
    (config := tmp_path / "plain.toml").write_text(f"[{method}]\noffsets = false\nmerged_searches = 1")
    spreads = []
    for flag in ("--shared", "--no-shared"):
        flags = "--method", method, "--streams", "lf0", "--config", config, flag
        succeed("cluster", "--model", model, *data, *flags, "--out", tmp_path / "voice")
        spreads.append(spoken_pitch(tmp_path / "voice", tmp_path / flag).std())
    assert spreads[0] != spreads[1]


def test_speaker_adaptive_training_raises_the_likelihood_and_stays_between_the_speakers(world, tmp_path):
    data = "--features", world / "average" / "features", "--labels", world / "people"
    succeed("train", *data, "--out", tmp_path / "mono")
    last = {}
    for flag in ("--no-sat", "--sat"):
        output = succeed("train", *data, "--model", tmp_path / "mono", flag, "--out", tmp_path / flag[2:]).stdout
        values = [float(own) for own in re.findall(r"per frame (\S+)", output)]
        assert values[-1] >= values[0] - 1e-3
        last[flag] = values[-1]
    assert last["--sat"] > last["--no-sat"] + 1
    middle = pitch(world / "average" / "features").mean()
    assert spoken_pitch(world / "average", tmp_path / "gen").mean() == pytest.approx(middle, abs=0.075)


def test_speakers_are_stored_and_a_broken_transform_is_refused(world, tmp_path):
    file = world / "average" / "voice.ctxtts"
    write_model(tmp_path / "copy", read_model(file))
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    assert {name: set(own) for name, own in read_model(file).speakers.items()} == {
        name: {"mgc", "lf0"} for name in ("low", "high")
    }
    for change in (np.zeros_like, lambda own: own[:1], lambda own: own * np.nan):
        with pytest.raises(FileError, match="speaker's transform of mgc"):
            read_model(altered(file, tmp_path / "bad", "speakers/0/mgc.npy", array_change(change)))


@pytest.mark.parametrize("transform", ["mllr", "cmllr"])
@pytest.mark.parametrize("start", ["average", "one speaker"])
def test_an_adapted_voice_is_nearer_to_the_speaker_in_every_way(world, twenty, tmp_path, start, transform):
    voice = world / "average" if start == "average" else twenty / "voice"
    succeed(*adapting(voice, world / "new", tmp_path / "mine", "--transform", transform))
    before, after = scores(world, voice, tmp_path / "a"), scores(world, tmp_path / "mine", tmp_path / "b")
    assert after["mcd_db"] < before["mcd_db"] - 0.3
    assert after["f0_rmse_cents"] < before["f0_rmse_cents"]
    assert after["duration_rmse_ms"] < before["duration_rmse_ms"]


def test_features_in_place_of_recordings_and_any_number_of_jobs_give_the_same_voice(world, tmp_path):
    # Plain features hold no pulses, and would leave the voice its old excitation.
    succeed(
        "extract",
        "--wav",
        world / "new" / "wav",
        "--vocoder",
        "dsm",
        "--dsm-weights",
        0,
        "--out",
        tmp_path / "features",
    )
    data = "--features", tmp_path / "features", "--labels", world / "new" / "labels"
    succeed("adapt", "--model", world / "average", *data, "--jobs", 1, "--out", tmp_path / "mine")
    assert (tmp_path / "mine").read_bytes() == (world / "mine").read_bytes()


@pytest.mark.external
def test_hts_engine_plays_an_adapted_voice_and_an_htsvoice_adapts(world, tmp_path):
    plain = uncalibrated(world / "mine", tmp_path / "plain")
    voice = export(plain, tmp_path / "mine.htsvoice", "--no-gv")
    assert_same_speech(ours(plain, ENGLISH, tmp_path, "--no-gv"), engine(voice, ENGLISH, tmp_path))
    average = export(uncalibrated(world / "average", tmp_path / "average"), tmp_path / "average.htsvoice")
    succeed(*adapting(average, world / "new", tmp_path / "again"))
    found, expected = (scores(world, own, tmp_path / f"of-{own.name}") for own in (tmp_path / "again", world / "mine"))
    assert found["mcd_db"] == pytest.approx(expected["mcd_db"], abs=0.1)


@pytest.mark.parametrize("transform", ["mllr", "cmllr"])
def test_one_sentence_gives_a_stable_voice(world, tmp_path, transform):
    one = make_speaker(tmp_path / "one", "new", [25])
    succeed(*adapting(world / "average", one, tmp_path / "mine", "--transform", transform))
    before, after = (scores(world, own, tmp_path / "gen") for own in (world / "average", tmp_path / "mine"))
    assert after["mcd_db"] < before["mcd_db"]
    natural = pitch(world / "held" / "features")
    assert abs(spoken_pitch(tmp_path / "mine", tmp_path / "free") - natural.mean()).max() < np.log(2)
    _, ends, _ = ours(tmp_path / "mine", ENGLISH, tmp_path / "with-gv")
    assert ends[-1] == pytest.approx(ours(world / "mine", ENGLISH, tmp_path / "five")[1][-1], rel=0.25)
    wav = tmp_path / "with-gv/wav" / f"{ENGLISH.stem}.wav"
    assert_renders_folder(wav, tmp_path / "with-gv/gen")
    assert_like_speaker(read_audio(wav, 16_000), sorted((world / "held/wav").iterdir()))


def test_a_voice_from_text_adapts_from_text_and_says_new_text(world, tmp_path):
    texts = demo_texts()
    for folder in (shutil.copytree(world / name, tmp_path / name) for name in ("people", "new")):
        for wav in folder.rglob("*.wav"):
            wav.with_suffix(".txt").write_text(texts[f"demo{wav.stem[-4:]}"])
    for speaker in (tmp_path / "people").iterdir():
        shutil.copytree(speaker / "wav", speaker / "txt")
    people, new = tmp_path / "people", tmp_path / "new" / "wav"
    flags = "--front-end", "letters", "--method", "shared", "--iterations", 1
    succeed("build", "--wav", people, "--text", people, *flags, "--out", tmp_path / "average")
    succeed("adapt", "--model", tmp_path / "average", "--wav", new, "--text", new, "--out", tmp_path / "mine")
    succeed("say", "--model", tmp_path / "mine", "A new sentence, never heard.", "--out", tmp_path / "said" / "a.wav")
    succeed("extract", "--wav", tmp_path / "said", "--out", tmp_path / "heard")
    assert np.median(pitch(tmp_path / "heard")) == pytest.approx(
        np.median(pitch(world / "held" / "features")), abs=0.12
    )


def test_a_mix_lies_between_its_voices(world, twenty, tmp_path):
    def mixed(weight):
        voices = "--voice", world / "average", 1 - weight, "--voice", world / "mine", weight
        succeed("interpolate", *voices, "--out", tmp_path / "mix")
        return spoken_pitch(tmp_path / "mix", tmp_path / "gen")

    start, end = spoken_pitch(world / "average", tmp_path / "gen"), spoken_pitch(world / "mine", tmp_path / "gen")
    assert mixed(1) == pytest.approx(end, abs=1e-4)
    assert mixed(0.5).mean() == pytest.approx((start.mean() + end.mean()) / 2, abs=0.01)
    assert mixed(-0.5).mean() > start.mean() > end.mean()
    mix = "interpolate", "--out", tmp_path / "no", "--voice", world / "mine", 1
    for weight in (-1, "nan", "inf"):
        assert "positive sum" in refusal(*mix, "--voice", world / "average", weight)
    assert run(*mix).exit_code == 2
    assert not (tmp_path / "no").exists()
    succeed(*mix, "--voice", twenty / "voice", 1)
    assert "mgc: interpolated, a mix of" in succeed("inspect", "--model", tmp_path / "no").output


def test_adapt_refuses_what_it_cannot_use(world, tmp_path):
    new, before = world / "new", (world / "average" / "voice.ctxtts").read_bytes()
    assert "would be lost" in refusal(*adapting(world / "average", new, world / "average"))
    assert (world / "average" / "voice.ctxtts").read_bytes() == before
    (tmp_path / "text.tsv").write_text("new_025\tHello.\n")
    adapt = "adapt", "--model", world / "average", "--out", tmp_path / "no"
    assert "--language" in refusal(*adapt, "--wav", new / "wav", "--text", tmp_path / "text.tsv")
    assert run(*adapt, "--wav", new / "wav").exit_code == 2
    assert not (tmp_path / "no").exists()
