"""Voices of the same trees mix as in the first release: variances, durations and GV in the log domain."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctxtts.api import load_model, write_model
from tests.conftest import succeed

VOICE = Path(__file__).parent / "version1" / "hard.ctxtts"


def scaled(trees, mean, variance):
    pdfs = trees.gaussians
    return replace(trees, gaussians=replace(pdfs, mean=mean * pdfs.mean, variance=variance * pdfs.variance))


@pytest.mark.parametrize("weight", [0.3, 0.5, -0.5])
def test_voices_of_the_same_trees_mix_in_the_log_domain(tmp_path, weight):
    voice = load_model(VOICE)
    predictors, gv = ({name: scaled(own, 2, 9) for name, own in part.items()} for part in (voice.predictors, voice.gv))
    write_model(tmp_path / "other", replace(voice, predictors=predictors, gv=gv))
    voices = "--voice", VOICE, 1 - weight, "--voice", tmp_path / "other", weight
    succeed("interpolate", *voices, "--out", tmp_path / "mix")
    mix = load_model(tmp_path / "mix")
    checks = [(mix.gv[name], voice.gv[name], 2**weight) for name in ("mgc", "lf0")]
    for name, factor in {"mgc": 1 + weight, "lf0": 1 + weight, "dur": 2**weight}.items():
        checks.append((mix.predictors[name], voice.predictors[name], factor))
    for found, original, factor in checks:
        expected = scaled(original, factor, 9**weight).gaussians
        np.testing.assert_allclose(found.gaussians.mean, expected.mean, rtol=1e-5)
        np.testing.assert_allclose(found.gaussians.variance, expected.variance, rtol=1e-5)
