"""Each native stage, started from HTS's own inputs, against HTS's own outputs."""

import re

import numpy as np
import pytest

from ctxtts.analysis.deltas import observations
from ctxtts.context.contexts import Contexts
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.io.audio import read_audio
from ctxtts.hsmm.gaussians import Floors, estimate
from ctxtts.runtime.parallel import Workers
from ctxtts.synthesis.generation import generate, read_all_labels
from ctxtts.training.alignment import align
from ctxtts.training.baum_welch import reestimate
from ctxtts.training.clustering import cluster
from ctxtts.training.e_step import accumulate_statistics, embedded_e_step, tied_pooling
from ctxtts.training.monophones import initial_monophones
from ctxtts.vocoders.specs import feature_spec
from ctxtts.vocoders.waveform import analyse
from tests.reference.helpers import (
    CONFIG,
    GENERATED,
    floats,
    hts_corpus,
    hts_model,
    measurable_parts,
    untied_table,
    worst_differences,
)


def logged_likelihood(log):
    return float(re.search(r"average log prob per frame = (\S+)", log.read_text())[1])


@pytest.mark.slow
def test_analysis_and_deltas(hts, slt):
    features, spec = hts_corpus(hts).features, feature_spec(CONFIG.analysis, 16000)
    voicing_errors = frames = 0
    for utterance in features.ids:
        expected = features.read(utterance)
        found = analyse(read_audio(slt / "wav" / f"{utterance}.flac", 16000), spec, (110, 320))
        assert abs(found["mgc"] - expected["mgc"]).max() < 1e-3
        both = (found["lf0"] > 0) & (expected["lf0"] > 0)
        assert np.median(abs(found["lf0"] - expected["lf0"])[both]) < 1e-3
        voicing_errors += ((found["lf0"] > 0) != (expected["lf0"] > 0)).sum()
        frames += len(both)
        assert np.allclose(observations([expected], spec.streams), features.observations(utterance), rtol=0, atol=1e-5)
    assert voicing_errors / frames < 0.01  # RAPT adds random noise of its own.


def test_variance_floors_equal_hcompv(hts):
    ours = initial_monophones(hts_corpus(hts, "mono.mlf"), CONFIG, Workers()).variance_floors
    theirs = hts_model(hts, "mono0").variance_floors
    for name in ("mgc", "lf0"):
        assert np.allclose(ours[name], theirs[name], rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    ("before", "after", "labels", "trees"),
    [("mono0", "mono1", "mono.mlf", None), ("clustered", "tied", "full.mlf", "clustered")],
)
def test_one_pass_equals_herest(hts, before, after, labels, trees):
    corpus = hts_corpus(hts, labels)
    start = hts_model(hts, before, trees)
    ours, likelihood = reestimate(start, corpus, CONFIG.training, Workers())
    worst = worst_differences(ours, hts_model(hts, after, trees), corpus.contexts, measurable_parts(start, corpus))
    print(after, likelihood, worst)
    assert likelihood == pytest.approx(logged_likelihood(hts / "log" / f"{after}.log"), abs=1e-4)
    assert (worst < 1e-3).all()


def test_statistics_of_every_context_equal_hts_untied_pass(hts):
    corpus, mono, full = hts_corpus(hts), hts_model(hts, "mono1"), hts_model(hts, "full1")
    tables = full.tables(corpus.contexts)
    expect = embedded_e_step(mono, mono.tables(corpus.contexts), CONFIG.training)
    found = accumulate_statistics(mono, corpus, expect, tied_pooling(tables), CONFIG.training, Workers())
    assert found.log_likelihood == pytest.approx(logged_likelihood(hts / "log" / "full1.log"), abs=1e-4)
    for name, table in tables.items():
        ours = estimate(found.statistics[name], Floors(np.zeros(1)), table.gaussians)
        variance = 100 * mono.variance_floors[name]
        assert (abs(ours.mean - table.gaussians.mean) < 1e-3 * np.sqrt(variance)).all()
        assert (abs(ours.variance - table.gaussians.variance) < 1e-3 * variance).all()


def test_trees_split_the_contexts_as_hhed(hts, slt):
    corpus = hts_corpus(hts)
    ours = cluster(hts_model(hts, "mono1"), corpus, read_questions(slt / "questions.hed"), CONFIG, Workers())
    theirs = hts_model(hts, "clustered")
    mine = ours.tables(corpus.contexts)
    for name, table in theirs.tables(corpus.contexts).items():
        pairs = set(zip(mine[name].rows.ravel(), table.rows.ravel(), strict=True))
        assert len(pairs) == len(table.gaussians) == len(mine[name].gaussians), name
    assert (worst_differences(ours, theirs, corpus.contexts) < 1e-3).all()


def test_unseen_contexts_land_where_hhed_put_them(hts):
    contexts = Contexts(name for own in read_all_labels(hts / "labels" / "gen", None).values() for name in own.names)
    by_trees, by_name = (untied_table(hts_model(hts, *of), contexts) for of in (("tied", "clustered"), ("unseen",)))
    for name, gaussians in by_name.items():
        assert np.array_equal(gaussians.mean, by_trees[name].mean)


@pytest.mark.parametrize("level", ["state", "phone"])
def test_alignment_equals_hsmmalign(hts, tmp_path, level):
    align(hts_model(hts, "tied", "clustered"), hts_corpus(hts), tmp_path, CONFIG.training, Workers(), level)
    theirs = LabelSource(hts / "align" / level)
    assert len(theirs.ids) == 29
    for utterance in theirs.ids:
        ours, expected = read_labels(tmp_path / f"{utterance}.lab"), theirs.read(utterance)
        assert ours.names == expected.names
        assert np.array_equal(ours.times, expected.times)


@pytest.mark.parametrize(
    ("reference", "labels", "ids", "durations"),
    [
        ("free", "labels/gen", GENERATED, "model"),
        ("phone_times", "labels/gen", GENERATED, "labels"),
        ("state_times", "align/state", GENERATED[:1], "labels"),
    ],
)
def test_generation_equals_hmgens(hts, tmp_path, reference, labels, ids, durations):
    model, wanted = hts_model(hts, "tied", "clustered"), read_all_labels(hts / labels, ids)
    folder = generate(model, wanted, tmp_path, CONFIG.generation, Workers(), durations)
    for utterance in ids:
        for name, ours in folder.read(utterance).items():
            theirs = floats(hts / "hmgens" / reference / f"{utterance}.{name}", ours.shape[1])
            assert ours.shape == theirs.shape
            assert abs(ours - theirs).max() < 1e-4
