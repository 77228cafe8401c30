"""Every command on models of every method."""

import json
import re

import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.corpus import load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.io.audio import read_audio
from ctxtts.formats.native.config import with_settings
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.baum_welch import reestimate
from ctxtts.voice.htsvoice import read_htsvoice
from ctxtts.voice.model_file import read_model, write_model
from tests.conftest import ROOT, build_arguments, copy_demo, refusal, succeed
from tests.reference.test_real_clients import ENGLISH, assert_same_speech, engine, ours
from tests.signals import assert_like_speaker, assert_renders_folder
from tests.voice.test_model_file import altered, array_change

CONFIGS = ROOT / "configs"
QUESTIONS = CORPUS / "questions.hed"
VARIANTS = {
    "soft": '[clustering]\nmethod = "soft"\n[soft]\nmerged_searches = 2',
    "hmem": '[clustering]\nmethod = "hmem"\n[hmem]\nmerged_searches = 2',
    "voicing-tree": "[clustering]\nvoicing_tree = true",
    **{name: (CONFIGS / f"{name}.toml").read_text() for name in ("soft-paper", "hmem-paper-trees", "hmem-paper-list")},
}


def data(twenty):
    return "--features", twenty / "voice" / "features", "--labels", twenty / "labels"


def clustering(twenty, out, questions=QUESTIONS):
    return "cluster", "--model", twenty / "voice", *data(twenty), "--questions", questions, "--out", out


def written(path, text):
    path.write_text(text)
    return path


@pytest.fixture(scope="module")
def models(twenty, tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    short = written(folder / "short.hed", "\n".join(QUESTIONS.read_text().splitlines()[::16]))
    for name, text in VARIANTS.items():
        config, questions = written(folder / f"{name}.toml", text), short if "list" in name else QUESTIONS
        assert "converge" not in succeed(*clustering(twenty, folder / name, questions), "--config", config).stderr
    return folder


def penalty(predictor):
    parts = (predictor.values, predictor.voicing) if predictor.kind == "separate-voicing" else (predictor,)
    return sum(getattr(part, "penalty", 0.0) for part in parts)


@pytest.mark.parametrize("name", VARIANTS)
def test_em_never_lowers_the_penalised_likelihood(twenty, models, name):
    # A duration floor this low never acts, so it does not matter that it follows the data.
    training = {"beam": float("inf"), "longest_stay_at_least": 200, "duration_variance_floor": 1e-6}
    config, model, scores = with_settings(Config(), {"training": training}), read_model(models / name), []
    corpus = load_corpus(open_features(twenty / "voice" / "features", config), twenty / "labels", None, 5, config)
    frames = sum(utterance.frame_count for utterance in corpus.utterances)
    for _ in range(4):
        cost = sum(map(penalty, model.predictors.values())) / frames
        model, log_likelihood = reestimate(model, corpus, config.training, Workers())
        scores.append(log_likelihood - cost)
    assert (np.diff(scores) > 0).all()


@pytest.mark.parametrize("name", VARIANTS)
def test_a_model_round_trips_aligns_and_exports_an_exact_mmf(twenty, models, tmp_path, name):
    write_model(tmp_path / "copy", read_model(models / name))
    assert (tmp_path / "copy").read_bytes() == (models / name).read_bytes()
    assert "20 used" in succeed("align", "--model", models / name, *data(twenty), "--out", tmp_path / "ali").stdout
    export = "export", "--model", models / name, "--config", written(tmp_path / "c.toml", "[export]\ncontexts = 1000")
    succeed(*export, "--format", "mmf", "--labels", ENGLISH, "--out", tmp_path / "mmf")
    flags = ENGLISH, tmp_path, "--no-gv"
    assert_same_speech(ours(tmp_path / "mmf", *flags), ours(models / name, *flags))


@pytest.mark.external
@pytest.mark.parametrize("name", ["soft", "hmem"])
def test_hts_engine_plays_a_distilled_voice_that_is_near_the_original(twenty, models, tmp_path, name):
    voice, config = tmp_path / "a.htsvoice", written(tmp_path / "small.toml", "[export]\ncontexts = 10000")
    flags = "--format", "htsvoice", "--no-gv", "--config", config, "--out", voice
    report = succeed("export", "--model", models / name, *flags).output
    assert re.search(r"lf0: distilled into .* differs by [\d.]+ cents", report)
    assert_same_speech(ours(voice, ENGLISH, tmp_path, "--no-gv"), engine(voice, ENGLISH, tmp_path))

    contexts = Contexts(name for file in (CORPUS / "gen").glob("*.lab") for name in read_labels(file).names)
    tables = [
        own.tables(contexts)
        for own in (read_model(models / name), read_htsvoice(voice), read_model(twenty / "voice/voice.ctxtts"))
    ]
    for stream in ("mgc", "lf0", "dur"):
        original, copy, hard = (own[stream].gaussians.mean[own[stream].rows] for own in tables)
        assert np.mean((copy - original) ** 2) < 0.5 * np.mean((hard - original) ** 2), stream


@pytest.mark.parametrize("name", VARIANTS)
def test_inspect_describes_follows_and_draws_every_method(models, tmp_path, name):
    inspect = "inspect", "--model", models / name, "--stream", "lf0"
    lines = succeed(*inspect, "--top", 2, "--draw", tmp_path / "tree.svg").stdout.splitlines()
    assert read_model(models / name).predictors["lf0"].summary in lines[-4]
    assert lines[-1].split()[0].isdigit()
    assert "lf0" in (tmp_path / "tree.svg").read_text()
    path = succeed(*inspect, "--state", 4, "--label", read_labels(ENGLISH).names[3]).stdout
    assert re.match(r".* Hz, voiced weight [\d.]+\n  (yes|no|[01]\.\d\d) ", path)


@pytest.mark.parametrize("name", ["soft", "hmem"])
def test_the_number_of_jobs_does_not_change_a_model(twenty, models, tmp_path, name):
    succeed(*clustering(twenty, tmp_path / "one"), "--config", models / f"{name}.toml", "--jobs", 1)
    assert (tmp_path / "one").read_bytes() == (models / name).read_bytes()


@pytest.mark.slow
def test_soft_replaces_f0_alone_and_draws_its_curves(twenty, tmp_path):
    succeed(*clustering(twenty, tmp_path / "soft"), "--method", "soft", "--curves", tmp_path / "curves.svg")
    old, new = (read_model(path).predictors for path in (twenty / "voice/voice.ctxtts", tmp_path / "soft"))
    assert (new["lf0"].values.kind, new["lf0"].voicing.kind) == ("soft", "hard")
    assert all(np.array_equal(old[name].gaussians.mean, new[name].gaussians.mean) for name in ("mgc", "dur"))
    assert all(text in (tmp_path / "curves.svg").read_text() for text in ("lf0, state 6: soft", "held out"))


@pytest.mark.slow
def test_the_best_config_builds_a_world_voice_from_too_few_sentences_to_validate(tmp_path):
    corpus = copy_demo(tmp_path, 4)
    succeed(*build_arguments(corpus, tmp_path / "voice"), "--config", CONFIGS / "best.toml", "--vocoder", "world")
    assert read_model(tmp_path / "voice/voice.ctxtts").predictors["bap"].kind == "hmem"
    succeed(
        "generate", "--model", tmp_path / "voice", "--labels", ENGLISH, "--out", tmp_path / "gen", "--wav", tmp_path
    )
    assert_renders_folder(wav := tmp_path / f"{ENGLISH.stem}.wav", tmp_path / "gen")
    # The postfilter moves spectra away from the speaker's on purpose.
    succeed("vocode", "--params", tmp_path / "gen", "--postfilter", 0, "--out", tmp_path / "plain")
    assert_like_speaker(read_audio(tmp_path / "plain" / wav.name, 16_000), sorted((corpus / "wav").iterdir()))


def test_questions_with_no_number_are_told_how_to_declare_one(twenty, tmp_path):
    phones = written(tmp_path / "q.hed", 'QS "pause" {*-pau+*}\nQS "ax" {*-ax+*}\nQS "s" {*-s+*}\n')
    message = refusal(*clustering(twenty, tmp_path / "soft", phones), "--method", "soft")
    assert "need a numeric factor" in message and not (tmp_path / "soft").exists()
    written(phones, phones.read_text() + re.search(r'CQS "\w+" \{.*?\}', message)[0])
    succeed(*clustering(twenty, tmp_path / "soft", phones), "--method", "soft")
    assert read_model(tmp_path / "soft").predictors["lf0"].values.soft


def test_a_long_list_of_regions_is_refused(twenty, tmp_path, monkeypatch):
    monkeypatch.setattr("ctxtts.methods.hmem.regions.MAX_LISTED", 50)
    assert "Give fewer questions" in refusal(
        *clustering(twenty, tmp_path / "m"), "--config", CONFIGS / "hmem-paper-list.toml"
    )


@pytest.mark.parametrize(
    ("name", "member", "change"),
    [
        ("soft", "lf0/values/splits0", lambda nodes: nodes + 9999),
        ("soft", "mgc/coefficients1", lambda values: values[1:]),
        ("soft", "mgc/priors", lambda values: -values),
        ("hmem", "mgc/parameters4", lambda values: values * np.nan),
        ("hmem", "dur/limits0", lambda values: values * 0),
        ("hmem", "lf0/voicing/odds2", lambda values: values[:, :1]),
    ],
)
def test_damage_is_named(models, tmp_path, name, member, change):
    with pytest.raises(FileError, match=f"stream {member[:3]}"):
        read_model(altered(models / name, tmp_path / "bad", f"predictors/{member}.npy", array_change(change)))


def test_evaluate_sets_systems_against_the_first(twenty, models, tmp_path):
    features, labels = twenty / "voice" / "features", ("--labels", tmp_path / "ali")
    succeed("align", "--model", twenty / "voice", *data(twenty), "--out", tmp_path / "ali")
    for name, model in (("hard", twenty / "voice"), ("hmem", models / "hmem")):
        succeed("generate", "--model", model, *labels, "--durations", "labels", "--no-gv", "--out", tmp_path / name)
    both = (
        "evaluate",
        "--reference",
        features,
        *labels,
        "--generated",
        tmp_path / "hard",
        "--generated",
        tmp_path / "hmem",
    )
    found = json.loads(succeed(*both, "--json").stdout)
    hard, hmem, change = (own["mcd_db"] for own in (found["hard"], found["hmem"], found["hmem"]["difference"]))
    assert change["value"] == pytest.approx(hmem["value"] - hard["value"])
    assert change["low"] < change["value"] < change["high"] < change["low"] + hard["high"] - hard["low"]
    assert "changes from hard" in succeed(*both).stdout
    for file in tmp_path.glob("hmem/*/demo_001.*"):
        file.unlink()
    assert "demo_001" in refusal(*both)
