"""The fair measure, against the commands that it stands in for and against hand-made errors."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.cross_validation import AlignedCorpus, make_folds
from ctxtts.evaluation.held_out import F0, HeldOut, paired
from ctxtts.evaluation.metrics import MCD, METRICS
from ctxtts.evaluation.scoring import evaluate, open_pair
from ctxtts.formats.native.config import with_settings
from ctxtts.settings import Config
from ctxtts.voice.model_file import write_model
from tests.conftest import CORPUS, copy_demo, succeed

PLAN = dict.fromkeys(("mgc", "lf0", "dur"), "hard")
FIXED = with_settings(Config(), {"clustering": {"mdl_factor": 1.0}})


@pytest.mark.parametrize(("total", "size", "count"), [(20, 5, 3), (155, 100, 3), (916, 800, 8), (10, 6, 2)])
def test_each_utterance_is_held_out_once_and_never_trained_on_there(total, size, count):
    ids = [f"u{number}" for number in range(total)]
    folds = make_folds(ids, size, "test", count) + make_folds(ids, min(size, total * 4 // 5), "dev")
    assert sorted(name for fold in folds for name in fold.held_out) == sorted(ids)
    assert all(set(fold.training).isdisjoint(fold.held_out) for fold in folds)
    assert [len(set(fold.training)) for fold in folds[:-1]] == [size] * count


def test_a_size_that_the_corpus_cannot_give_is_refused():
    with pytest.raises(CtxttsError, match="cannot train on 19 utterances"):
        make_folds([str(number) for number in range(20)], 19)


def test_a_system_gains_nothing_by_leaving_its_worst_frames_unvoiced(tmp_path):
    sums = {"a": {F0.key: (0.0, 1)}}
    shy, bold = (HeldOut(sums, {"a": np.array(errors)}) for errors in ([3, -4, np.nan], [6, 8, 900.0]))
    shy.write(tmp_path / "shy.npz")
    found = paired(HeldOut.read(tmp_path / "shy.npz"), bold)
    assert (found.system, found.baseline, found.difference.percent) == pytest.approx((12.5**0.5, 50**0.5, -50))
    with pytest.raises(CtxttsError, match="different utterances"):
        paired(shy, HeldOut({"b": {}}, {}))
    with pytest.raises(CtxttsError, match="no mel-cepstral distortion"):
        paired(shy, bold, MCD)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = copy_demo(tmp_path_factory.mktemp("fair"), 10)
    shutil.copy(CORPUS / "questions.hed", folder)
    succeed("extract", "--wav", folder / "wav", "--out", folder / "features")
    inputs = "--features", folder / "features", "--labels", folder / "labels"
    succeed("train", *inputs, "--iterations", 1, "--out", folder / "aligner.ctxtts")
    succeed("align", *inputs, "--model", folder / "aligner.ctxtts", "--out", folder / "aligned")
    return folder


def test_scores_are_those_of_align_generate_and_evaluate(folder):
    AlignedCorpus.open(folder)
    aligned = AlignedCorpus.open(folder)  # This one reads the alignment that the first kept.
    (fold,) = aligned.folds(8, "dev")
    write_model(folder / "voice", aligned.fit(PLAN, FIXED, fold.training))
    flags = "--durations", "labels", "--no-gv", "--out", folder / "generated"
    succeed("generate", "--model", folder / "voice", "--labels", folder / "aligned", *flags)
    sides = open_pair(folder / "features", folder / "generated", FIXED)
    expected = evaluate(*sides, folder / "aligned", fold.held_out, FIXED).metrics
    found = aligned.cross_validate(PLAN, FIXED, [fold])
    for metric in METRICS:
        assert found.value(metric) == pytest.approx(expected[metric.key].value, rel=1e-4), metric.key


def test_statistics_hold_each_state_s_own_frames(folder):
    aligned = AlignedCorpus.open(folder)
    part = aligned.part(list(aligned.durations)[3:5])
    statistics = aligned.statistics(part, "mgc", FIXED).statistics
    last = part.utterances[1]
    ends = aligned.durations[last.id].cumsum().reshape(-1, 5)
    frames = part.parameters(last)["mgc"][ends[4, 1] : ends[4, 2]]
    sample = part.samples[1][len(part.utterances[0].contexts) + 4]
    assert statistics.sums[2, sample, : frames.shape[1]] == pytest.approx(frames.sum(axis=0), abs=1e-4)


def test_contours_are_what_was_scored(folder):
    aligned = AlignedCorpus.open(folder)
    (fold,) = aligned.folds(8, "dev")
    model = aligned.fit({"lf0": "hard"}, FIXED, fold.training)
    errors, contours = aligned.score(model, ["lf0"], fold.held_out).f0_errors, aligned.contours(model, fold.held_out)
    for name in fold.held_out:
        natural, voiced = np.fromfile(folder / "features" / "lf0" / f"{name}.lf0", "<f4"), ~np.isnan(errors[name])
        cents = 1200 / np.log(2) * (contours[name] - natural[: len(voiced)])
        assert cents[voiced] == pytest.approx(errors[name][voiced], abs=0.01)


@pytest.mark.slow
@pytest.mark.long
def test_a_recipe_prints_its_table_and_refuses_bad_cases(folder):
    def run(script, case):
        root = Path(__file__).parents[2]
        command = [sys.executable, root / "recipes" / "papers" / script, case]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    assert re.search(r", 6, 1 of 3 folds \| [\d.]+ \| [-+][\d.]+ \[", run("soft.py", f"{folder}:6:1").stdout)
    for script, case, cause in [("soft.py", "slt", "FOLDER:SIZE"), ("shared.py", f"{folder}:6", "has one speaker")]:
        refused = run(script, case)
        assert refused.returncode
        assert cause in refused.stderr
