"""The name given to --out picks the format, and what HTS's formats cannot hold is written as closely as they allow."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.api import load_model, write_model
from ctxtts.context.contexts import Contexts
from ctxtts.context.recombination import recombine_contexts
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.statistics import read_occupancies
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import contents, refusal, run, succeed

QUESTIONS = "--questions", CORPUS / "questions.hed"
UNSEEN = Contexts(name for file in sorted((CORPUS / "gen").glob("*.lab")) for name in read_labels(file).names)


def data(twenty):
    return "--features", twenty / "voice/features", "--labels", twenty / "labels"


def means(model, name, contexts=UNSEEN):
    table = model.predictors[name].table(contexts)
    return table.gaussians.mean[table.rows]


def likelihood(twenty, model, out):
    result = succeed("train", *data(twenty), "--model", model, "--iterations", 1, "--out", out)
    return float(re.search(r"per frame (\S+)", result.output)[1])


@pytest.fixture(scope="module")
def soft(twenty, tmp_path_factory):
    folder = tmp_path_factory.mktemp("soft")
    (folder / "c.toml").write_text("[export]\ncontexts = 6000\n[soft]\nmax_splits = 30\nmerged_searches = 1\n")
    flags = "--method", "soft", "--mdl-factor", 0.5, "--config", folder / "c.toml"
    succeed("cluster", "--model", twenty / "voice", *data(twenty), *QUESTIONS, *flags, "--out", folder / "soft")
    return folder / "soft", flags


@pytest.mark.parametrize("encoding", ["little-endian", "big-endian", "text"])
def test_train_writes_monophones_as_an_untied_mmf_with_its_list_and_statistics(twenty, tmp_path, encoding):
    start = "train", *data(twenty), "--model", sorted((twenty / "voice/stages").glob("*mono*"))[0], "--iterations", 0
    succeed(*start, "--out", tmp_path / "x.mmf", "--mmf-encoding", encoding)
    succeed(*start, "--out", tmp_path / "x")
    models, statistics = read_mmf([tmp_path / "x.mmf"]), read_occupancies(tmp_path / "x.cmp.stats")
    assert not any(pool.macros for pool in models.pools) and not read_mmf([tmp_path / "x.dur.mmf"]).state_macros
    assert (b"<MEAN>" in (tmp_path / "x.mmf").read_bytes()) == (encoding == "text")
    phones = [phone for file in (twenty / "labels").iterdir() for phone in Contexts(read_labels(file).names).phones]
    assert models.names == list(read_model_list(tmp_path / "x.list")) == statistics.names == sorted(set(phones))
    assert statistics.counts.tolist() == [phones.count(name) for name in statistics.names]
    known = Contexts(models.names)
    found, expected = (means(load_model(tmp_path / name), "mgc", known) for name in ("x.mmf", "x"))
    assert np.allclose(found, expected, atol=1e-5)


def test_each_name_gets_its_format_or_is_refused(twenty, tmp_path):
    train = "train", *data(twenty), "--model", twenty / "voice", "--iterations", 0, "--out"
    for name, head in (("a.MMF", b"~o"), ("b.mmf.1mix", b"~o"), ("c.htsvoice", b"[GLOBAL]"), ("d.model", b"PK")):
        succeed(*train, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(head) and "mgc" in load_model(tmp_path / name).summary
    succeed("interpolate", *("--voice", twenty / "voice", 0.5) * 2, "--out", tmp_path / "e.mmf")
    assert [file.name for file in tmp_path.iterdir() if zipfile.is_zipfile(file)] == ["d.model"]
    for name in ("x.inf", "x.mmf.gz", "x.stats"):
        assert "is named as a file of HTS's" in refusal(*train, tmp_path / name)
    build = "build", "--wav", twenty / "wav", "--labels", twenty / "labels", *QUESTIONS
    assert "is named as a file of HTS's" in refusal(*build, "--out", tmp_path / "x.mmf")
    assert "--mmf-encoding applies only" in refusal(*train, tmp_path / "x", "--mmf-encoding", "text")
    export = "export", "--model", twenty / "voice", "--out", tmp_path / "x.mmf", "--format"
    assert "is named as an mmf" in run(*export, "htsvoice").stderr and not list(tmp_path.glob("x*"))
    succeed(*export, "mmf")
    assert load_model(tmp_path / "x.mmf").summary == load_model(tmp_path / "a.MMF").summary


@pytest.mark.parametrize("name", ["x.mmf", "x.dur.mmf", "x.lf0.inf", "x.list", "x.cmp.stats"])
def test_no_file_of_the_users_is_replaced(twenty, tmp_path, name):
    train = "train", *data(twenty), "--model", twenty / "voice", "--iterations", 0, "--out", tmp_path / "x.mmf"
    (tmp_path / name).write_bytes(b"years of work")
    assert "--overwrite" in refusal(*train) and contents(tmp_path) == {name: b"years of work"}
    if name == "x.lf0.inf":
        succeed(*train, "--overwrite")
        succeed(*train)


def test_align_writes_a_master_label_file_under_that_name(twenty, tmp_path):
    for name in ("all.mlf", "folder", "all.mlf"):
        succeed("align", "--model", twenty / "voice", *data(twenty), "--out", tmp_path / name)
    found, expected = (LabelSource(tmp_path / name) for name in ("all.mlf", "folder"))
    assert (tmp_path / "all.mlf").is_file() and found.ids == expected.ids
    assert np.array_equal(found.read("demo_007").times, expected.read("demo_007").times)


def test_statistics_cluster_as_frames_do(twenty, tmp_path):
    model, untied = ("--model", twenty / "voice"), ("--model", tmp_path / "u.mmf")
    cluster = "cluster", *QUESTIONS, "--mdl-factor", 1, "--streams", "mgc"
    succeed("train", *data(twenty), *model, "--untie", "--out", tmp_path / "u.mmf")
    succeed(*cluster, *untied, "--stats", tmp_path / "u.cmp.stats", "--out", tmp_path / "a.mmf")
    succeed(*cluster, *model, *data(twenty), "--out", tmp_path / "b")
    found, seen = load_model(tmp_path / "a.mmf"), Contexts(read_model_list(tmp_path / "a.list"))
    assert np.allclose(means(found, "mgc", seen), means(load_model(tmp_path / "b"), "mgc", seen), atol=1e-4)
    again = *cluster, "--out", tmp_path / "c.mmf", "--stats"
    assert "are tied" in refusal(*again, tmp_path / "a.cmp.stats", "--model", tmp_path / "a.mmf")
    assert "of the acoustic models" in refusal(*again, tmp_path / "u.dur.stats", *untied)
    assert "--features does not apply" in run(*again, tmp_path / "u.cmp.stats", *untied, *data(twenty)).stderr
    (tmp_path / "cut").write_text("".join((tmp_path / "u.cmp.stats").read_text().splitlines(True)[1:]))
    assert "does not belong with the models" in refusal(*again, tmp_path / "cut", *untied)


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.slow
def test_a_soft_export_has_trees_that_are_near_and_is_exact_for_its_labels(twenty, soft, tmp_path, labels):
    listed = ("--labels", twenty / "labels/demo_003.lab") * labels
    succeed("export", "--model", soft[0], "--format", "mmf", *listed, *soft[1][-2:], "--out", tmp_path)
    original, copy, hard = (load_model(path) for path in (soft[0], tmp_path, twenty / "voice"))
    assert len(copy.predictors["lf0"].gaussians) < 2 * 5 * len(original.examples) + 500
    errors = [np.square(means(model, "lf0") - means(original, "lf0"))[..., 0].mean() for model in (copy, hard)]
    assert errors[0] < 0.3 * errors[1]
    own = Contexts(read_labels(twenty / "labels/demo_003.lab").names)
    assert np.allclose(means(copy, "lf0", own), means(original, "lf0", own), atol=1e-6) == labels


def test_a_method_without_an_hts_form_says_how_far_it_is_and_needs_no_spare_models(twenty, soft, tmp_path):
    cluster = "cluster", "--model", twenty / "voice", *data(twenty), *QUESTIONS, *soft[1]
    (tmp_path / "more.list").write_text(UNSEEN.names[3])
    result = succeed(*cluster, "--model-list", tmp_path / "more.list", "--out", tmp_path / "x.mmf")
    assert re.search(r"lf0: distilled into .* differs by [\d.]+ cents", result.output)
    assert set(read_model_list(tmp_path / "x.list")) == {*load_model(soft[0]).examples, UNSEEN.names[3]}


@pytest.mark.slow
def test_a_fujisaki_export_aligns_and_has_a_gv_though_its_start_had_none(twenty, tmp_path):
    write_model(tmp_path / "start", replace(load_model(twenty / "voice"), gv={}))
    cluster = "cluster", "--model", tmp_path / "start", *data(twenty), *QUESTIONS, "--mdl-factor", 1
    succeed(*cluster, "--method", "fujisaki", "--out", tmp_path / "voice")
    succeed("export", "--model", tmp_path / "voice", "--format", "mmf", "--out", tmp_path / "mmf")
    copy = load_model(tmp_path / "mmf")
    assert list(copy.gv) == ["mgc", "lf0"]
    assert (copy.predictors["lf0"].gaussians.variance >= 0.999 * copy.variance_floors["lf0"]).all()
    found, expected = (likelihood(twenty, tmp_path / name, tmp_path / "next") for name in ("mmf", "voice"))
    assert abs(found - expected) < 1


def test_recombined_contexts_keep_the_form_of_labels_and_keep_pauses_apart():
    made = Contexts(recombine_contexts(UNSEEN.names, ("*-pau+*",), 3000))
    assert made.names[: len(UNSEEN)] == UNSEEN.names and len(made) > 2500
    assert {re.sub(r"\w+", "", name) for name in made.names} == {re.sub(r"\w+", "", name) for name in UNSEEN.names}
    assert np.array_equal(made.matching(("*-pau+*",)), made.matching(("*@x_x/A:*",)))
    assert recombine_contexts(["a", "b"], (), 100) == ["a", "b"]
