"""`train`, `cluster` and `align`, through the command line, on the synthetic demo corpus."""

import re

import numpy as np
import pytest

from ctxtts.formats.htk.labels import read_labels
from ctxtts.pipeline.demo import CORPUS
from ctxtts.voice.loading import load_model
from tests.conftest import succeed
from tests.pipeline.test_build import data


@pytest.mark.slow
def test_em_never_lowers_the_likelihood(twenty, tmp_path):
    (tmp_path / "c.toml").write_text("[training]\nbeam = inf\nlongest_stay_at_least = 200\n")
    flags = "--config", tmp_path / "c.toml", "--out", tmp_path / "model"
    output = succeed("train", "--model", twenty / "voice", *data(twenty), *flags).stdout
    likelihoods = [float(value) for value in re.findall(r"per frame (\S+)", output)]
    assert len(likelihoods) == 5
    assert (np.diff(likelihoods) > 0).all()


def test_clustering_one_stream_keeps_the_others(twenty, tmp_path):
    flags = "--questions", CORPUS / "questions.hed", "--streams", "lf0", "--mdl-factor", 0.5, "--out", tmp_path / "m"
    succeed("cluster", "--model", twenty / "voice", *data(twenty), *flags)
    old, new = (load_model(path).predictors for path in (twenty / "voice", tmp_path / "m"))
    assert len(new["lf0"].gaussians) > 2 * len(old["lf0"].gaussians)
    assert all(np.array_equal(new[name].gaussians.mean, old[name].gaussians.mean) for name in ("mgc", "dur"))


def test_training_from_aligned_labels_finds_the_same_boundaries(twenty, tmp_path):
    succeed("align", "--model", twenty / "voice", *data(twenty), "--level", "phone", "--out", tmp_path / "first")
    timed = *data(twenty)[:3], tmp_path / "first"
    assert "within label times" in succeed("train", *timed, "--iterations", 0, "--out", tmp_path / "mono").stdout
    succeed(
        "align",
        "--model",
        tmp_path / "mono",
        *timed,
        "--format",
        "lab",
        "--format",
        "textgrid",
        "--out",
        tmp_path / "again",
    )
    first, again = (
        read_labels(tmp_path / name / "demo_001.lab").frames(50000)[:, -1, 1] for name in ("first", "again")
    )
    assert np.median(abs(first - again)) <= 1
    assert (tmp_path / "again" / "demo_001.TextGrid").exists()
