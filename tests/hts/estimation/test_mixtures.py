"""Mixtures and full covariances in MMFs, HHEd, HERest and HSMMAlign, against brute force."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.htk.mmf import StreamPool, read_mmf, write_mmf
from ctxtts.hts.estimation.posteriors import SentenceScorer
from ctxtts.hts.estimation.scoring import FeatureTransforms
from tests.conftest import program
from tests.hts.estimation import helpers as sets
from tests.hts.estimation.helpers import SETS, hts, refused

KINDS = [(2, False), (1, True), (3, True)]
HEREST = f"HERest -T 1 -B -S all.scp -m 1 -c 100 -u mvwdmv {SETS} -R new -M new"
LISTS = "all.list all.list"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pdfs_in(path):
    models = read_mmf([Path(path)])
    states = models.model_states[[models.names.index(name) for name in sets.NAMES]].ravel()
    return [pool.mixtures.take(models.state_rows[states, stream]) for stream, pool in enumerate(models.pools)]


def assert_close(found, expected, tolerance=1e-6):
    for ours, theirs in zip(found, expected, strict=True):
        assert np.array_equal(ours.counts, theirs.counts)
        exists = np.arange(ours.weight.shape[1]) < ours.counts[:, None]
        for values in (lambda pdfs: pdfs.mean, lambda pdfs: pdfs.weight, sets.covariances):
            assert np.allclose(values(ours)[exists], values(theirs)[exists], 20 * tolerance, tolerance)


def edit(commands):
    Path("edit.hed").write_text(commands)
    return "HHEd -B -H cmp.mmf -w new.mmf edit.hed all.list"


@pytest.mark.parametrize(("components", "full"), KINDS)
@pytest.mark.parametrize(("binary", "byte_order"), [(False, "<"), (True, "<"), (True, ">")])
def test_mixtures_survive_a_round_trip(components, full, binary, byte_order):
    models = sets.write_sets(0, components, full)
    write_mmf(Path("again.mmf"), models, binary, byte_order)
    assert_close(pdfs_in("again.mmf"), [pool.mixtures for pool in models.pools])


def test_a_typed_stream_may_mix_sizes_and_kinds_of_covariance():
    Path("typed").write_text(
        """~o <VECSIZE> 2 <USER> <BEGINHMM> <NUMSTATES> 4
        <STATE> 2 <MEAN> 2 1 2 <INVCOVAR> 2 2 1 3
        <STATE> 3 <NUMMIXES> 3 <MIXTURE> 1 0.25 <MEAN> 2 3 4 <VARIANCE> 2 4 5
        <MIXTURE> 3 0.75 <MEAN> 2 5 6 <VARIANCE> 2 1 1
        <TRANSP> 4 0 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 <ENDHMM>"""
    )
    pdfs = read_mmf([Path("typed")]).pools[0].mixtures
    assert (pdfs.counts.tolist(), pdfs.weight.tolist()) == ([1, 3], [[1, 0, 0], [0.25, 0.75, 0]])
    assert np.allclose(pdfs.precision[:, 0], [[[2, 1], [1, 3]], [[0.25, 0], [0, 0.2]]])
    assert np.allclose(pdfs.variance[:, 0], [[0.6, 0.4], [4, 5]])


@pytest.mark.parametrize(("components", "full"), KINDS)
def test_herest_gives_the_moments_of_brute_force(components, full):
    models, utterances = sets.write_sets(1, components, full), sets.write_utterances(2, 12)
    expected, streams = sets.brute_force(models, utterances)
    assert sets.log_likelihood(hts(f"{HEREST} {LISTS}")) == pytest.approx(expected, abs=1e-5)
    for found, (posteriors, values) in zip(pdfs_in("new/cmp.mmf"), streams, strict=True):
        mean, covariance = sets.moments(posteriors, values)
        assert np.allclose(
            found.weight, posteriors.sum(axis=2)[:, :-1] / posteriors.sum(axis=(1, 2))[:, None], atol=1e-5
        )
        assert np.allclose(found.mean, mean, atol=1e-4)
        assert np.allclose(
            sets.covariances(found), covariance if full else covariance * np.eye(mean.shape[2]), atol=1e-4
        )
    stays = streams[0][0].sum(axis=(1, 2)) / len(utterances)
    assert np.allclose(
        np.hstack([pool.mean for pool in read_mmf([Path("new/dur.mmf")]).pools]).ravel(), stays, atol=1e-4
    )


def test_parts_add_up_to_the_whole_pass():
    sets.write_sets(1, 2, full=True)
    sets.write_utterances(2, 8)
    hts(f"{HEREST} {LISTS}")
    for part, files in enumerate(("0.cmp 1.cmp 2.cmp", "3.cmp 4.cmp 5.cmp 6.cmp 7.cmp"), 1):
        hts(f"HERest -c 100 -p {part} {SETS} {LISTS} {files}")
    hts(f"HERest -B -m 1 -p 0 {SETS} -M parts {LISTS} HER1.hmm.acc HER1.dur.acc HER2.hmm.acc HER2.dur.acc")
    assert_close(pdfs_in("parts/cmp.mmf"), pdfs_in("new/cmp.mmf"))


def test_the_weight_floor_counts_the_unvoiced_component():
    sets.write_sets(1, 3)
    sets.write_utterances(2, 6)
    hts(f"{HEREST} -w 15000 {LISTS}")
    weights = pdfs_in("new/cmp.mmf")[1].weight
    assert np.isclose(weights, 0.15).any()
    assert weights.sum(axis=1).max() <= 0.85 + 1e-6
    assert "too high for mixtures of 3" in refused(f"{HEREST} -w 45000 {LISTS}")


def test_hsmmalign_finds_the_best_of_all_paths():
    models, utterances = sets.write_sets(3, 2, full=True), sets.write_utterances(4, 6)
    hts(f"HSMMAlign -f -S all.scp {SETS} -m aligned {LISTS}")
    for number, frames in enumerate(utterances):
        joints = map(sets.joint_densities, models.pools, sets.stream_columns(models, frames))
        paths, scores = sets.path_scores(np.prod([joint.sum(axis=1) for joint in joints], axis=0), last_duration=False)
        found = np.diff(read_labels(Path(f"aligned/{number}.lab")).frames(50000)).ravel()
        assert found.tolist() == paths[scores.argmax()].tolist()


def test_a_feature_transform_is_the_inverse_transform_of_its_gaussians():
    models, (frames,) = sets.write_sets(5, 2, full=True), sets.write_utterances(6, 1)
    random, pdfs = np.random.default_rng(7), models.pools[0].mixtures
    classes = random.integers(-1, 2, pdfs.weight.shape)
    matrices = np.append(np.eye(2) + random.normal(0, 0.3, (2, 2, 2)), [np.eye(2)], axis=0)
    biases = np.append(random.normal(size=(2, 2)), [[0, 0]], axis=0)
    mean = np.linalg.solve(matrices[classes], (pdfs.mean - biases[classes])[..., None])[..., 0]
    moved = replace(pdfs, mean=mean).with_precision(
        matrices[classes].swapaxes(2, 3) @ pdfs.precision @ matrices[classes]
    )
    joints = map(sets.joint_densities, (StreamPool.of(moved, {}), models.pools[1]), sets.stream_columns(models, frames))
    transforms = {0: FeatureTransforms(classes, matrices[:2], biases[:2])}
    found = SentenceScorer(models).log_probabilities(np.arange(sets.ROWS), frames, transforms)
    assert np.allclose(found.T, sum(np.log(joint.sum(axis=1)) for joint in joints), atol=1e-4)


@pytest.mark.parametrize(("size", "counts"), [("+1", [2, 2]), ("3", [3, 2]), ("*2", [2, 3]), ("1", [1, 1])])
def test_mu_keeps_the_mean_and_the_voiced_weight(size, counts):
    models = sets.write_sets(8, 1)
    hts(edit(f"MU {size} {{b.state[2-9].stream[1-2].mix}}"))
    for pool, new, count in zip(models.pools, pdfs_in("new.mmf"), counts, strict=True):
        assert new.counts.tolist() == [1, 1, count, count]
        assert np.allclose(new.weight.sum(axis=1), pool.weight)
        assert np.allclose(np.einsum("rm,rmk->rk", new.weight, new.mean), pool.weight[:, None] * pool.mean, atol=1e-6)
        if count == 2:
            assert np.allclose(new.mean[2:, 0] - pool.mean[2:], 0.2 * np.sqrt(pool.variance[2:]), atol=1e-6)


def test_mu_changes_tied_states_for_all_and_copies_for_one():
    sets.write_sets(8, 1)
    Path("more.list").write_text("a\nb\nx-a+x\n")
    hts(edit("CL more.list\nTI tied {(a,b).state[3]}\nMU 2 {a.state[2-3].mix}"))
    models = read_mmf([Path("new.mmf")])
    assert models.pools[0].counts[models.state_rows[models.model_states, 0]].tolist() == [[2, 2], [1, 2], [1, 1]]


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("MU 2 {*.state[2]}", "must be mixtures"),
        ("MU 0 {*.state[2].mix}", "from 1 to 1024"),
        ("MU *1000 {*.state[2].mix}", "over the limit"),
        ("MU 2 {*.state[4].mix}", "states 2 to 3"),
        ("TI x {*.state[2].mix}", "tying mixture components"),
    ],
)
def test_refusals_of_mu(commands, cause):
    sets.write_sets(8, 2)
    assert cause in refused(edit(commands))


@pytest.mark.external
@pytest.mark.parametrize(("components", "full"), KINDS)
def test_real_hts_reads_splits_and_writes_the_same(components, full):
    real = program("HHEd")
    sets.write_sets(9, components, full)
    write_mmf(Path("cmp.mmf"), read_mmf([Path("cmp.mmf")]), binary=True, byte_order=">")
    line = edit("MU +3 {*.state[2].stream[1-2].mix}\n")
    subprocess.run([real, *line.replace("new.mmf", "real.mmf").split()[1:]], check=True)
    hts(line)
    assert_close(pdfs_in("new.mmf"), pdfs_in("real.mmf"))
