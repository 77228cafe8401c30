"""HERest with transforms, against brute force over segmentations and a general optimiser."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from ctxtts.formats.htk.mmf import read_mmf, write_mmf
from tests.hts.adaptation.helpers import (
    CLASS_OF_ROW,
    HEREST,
    LISTS,
    SETS,
    adapted,
    class_of,
    configure,
    load,
    rows_of,
    write_corpus,
    write_duration_transforms,
    write_random,
)
from tests.hts.estimation import helpers
from tests.hts.estimation.helpers import UNVOICED, brute_force, hts, log_likelihood, random_pool, refused

ADAPT = f"{HEREST} -u a -K x new"


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_corpus()


def objective(kind, pool, posteriors, frames, rows, prior=None, weight=0.0):
    """Return minus the auxiliary function of a transform [width, width + 1] of the pdfs in `rows`, less its prior."""
    voiced = frames[:, 0] > UNVOICED / 2
    gamma, frames, pdfs = posteriors[rows, :-1][..., voiced], frames[voiced], pool.mixtures.take(rows)

    def value(transform):
        matrix, bias = transform[:, :-1], transform[:, -1]
        seen = frames if kind == "MLLRMEAN" else frames @ matrix.T + bias
        mean = pdfs.mean if kind == "CMLLR" else pdfs.mean @ matrix.T + bias
        errors = (np.square(seen - mean[:, :, None]) / pdfs.variance[:, :, None]).sum(axis=3)
        jacobian = 0 if kind == "MLLRMEAN" else np.linalg.slogdet(matrix)[1]
        penalty = 0 if prior is None else weight * np.square(transform - prior).sum()
        return (gamma * (errors / 2 - jacobian)).sum() + penalty / 2

    return value


def assert_optimal(value, transform, free):
    """No change to the `free` entries improves on the transform, and the others are 0."""
    found = rows_of(transform)
    assert not found[~free].any()

    def of_free(entries):
        trial = np.zeros_like(found)
        trial[free] = entries
        return value(trial)

    best = minimize(of_free, found[free])
    assert best.fun > value(found) - 1e-4 and np.allclose(best.x, found[free], atol=0.01)


FULL, UNBIASED = np.ones((3, 4), bool), np.array([[True, True, True, False]] * 3)
SHAPES = {
    "": FULL,
    "USEBIAS = F": UNBIASED,
    'BLOCKSIZE = "IntVec 2 2 1"': np.array([[1, 1, 0, 1], [1, 1, 0, 1], [0, 0, 1, 1]], bool),
    'BANDWIDTH = "IntVec 1 1"': np.array([[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 1]], bool),
}


@pytest.mark.parametrize(
    ("kind", "shape"),
    [*((kind, shape) for kind in ("MLLRMEAN", "CMLLR") for shape in SHAPES), ("MLLRCOV", "USEBIAS = F")],
)
def test_each_speakers_transforms_maximise_their_likelihood(corpus, kind, shape):
    models, speakers = corpus
    configure(f"TRANSKIND = {kind}", shape, "MAXXFORMITER = 500")
    before = Path("cmp.mmf").read_bytes()
    hts(f"{ADAPT} {SETS} {LISTS}")
    found, (first, second) = load("x/bob.new"), brute_force(models, speakers["bob"])[1]
    assert (found.kind, found.assignment, Path("cmp.mmf").read_bytes()) == (kind, (0, 1, 2, -1), before)
    assert_optimal(objective(kind, models.pools[0], *first, [2, 3]), found.transforms[1], SHAPES[shape])
    voiced = np.array([[True, shape != "USEBIAS = F"]])
    assert_optimal(objective(kind, models.pools[1], *second, [0, 1, 2, 3]), found.transforms[2], voiced)
    jacobian = 2 * np.linalg.slogdet(found.transforms[1].matrix)[1] * (kind != "MLLRMEAN")
    assert found.transforms[1].log_determinant == pytest.approx(jacobian, abs=1e-4)


def test_variances_are_scaled_by_the_errors_of_the_adapted_means(corpus):
    models, speakers = corpus
    configure("MLLRDIAGCOV = T")
    hts(f"{ADAPT} {SETS} {LISTS}")
    found, pdfs = load("x/ann.new"), models.pools[0].mixtures.take([0, 1])
    (posteriors, frames), means = brute_force(models, speakers["ann"])[1][0], found.parent.transforms[0]
    errors = np.square(frames - (pdfs.mean @ means.matrix.T + means.bias)[:, :, None]) / pdfs.variance[:, :, None]
    scale = np.einsum("rmt,rmtk->k", posteriors[:2, :2], errors) / posteriors[:2].sum()
    assert found.kind == "MLLRVAR" and np.allclose(found.transforms[0].matrix, np.diag(scale), rtol=1e-3)


@pytest.mark.parametrize("kind", ["MLLRMEAN", "CMLLR"])
@pytest.mark.parametrize(
    ("settings", "top_weight"),
    [(["USESMAP = T", "SMAPSIGMA = 7"], 0), (["USEMAPLR = T", "USESTRUCTURALPRIOR = T", "PRIORSCALE = 7"], 7)],
)
def test_a_class_has_its_parent_as_prior_or_shares_its_transform(corpus, kind, settings, top_weight):
    models, speakers = corpus
    posteriors, frames = brute_force(models, speakers["ann"])[1][0]
    occupancy = np.bincount(CLASS_OF_ROW, posteriors.sum(axis=(1, 2)))
    large = int(occupancy.argmax())
    limits = f'SPLITTHRESH = "Vector 2 {occupancy.mean()} 500"'
    configure(f"TRANSKIND = {kind}", "ADAPTKIND = TREE", "MAXXFORMITER = 500", limits, *settings)
    assert "for SPLITTHRESH: 2 (" in hts(f"{ADAPT} {SETS} {LISTS}").output
    found = load("x/ann.new")
    top, own = found.transforms[found.assignment[1 - large]], found.transforms[found.assignment[large]]
    assert found.assignment[2:] == (-1, -1)
    pool, rows = models.pools[0], np.flatnonzero(large == CLASS_OF_ROW)
    assert_optimal(objective(kind, pool, posteriors, frames, [0, 1, 2, 3], np.eye(3, 4), top_weight), top, FULL)
    assert_optimal(objective(kind, pool, posteriors, frames, rows, rows_of(top), 7), own, FULL)


@pytest.mark.parametrize("kinds", ["CMLLR", "MLLRMEAN MLLRVAR MLLRCOV", "CMLLR CMLLR", "CMLLR MLLRMEAN"])
def test_input_transforms_score_as_the_adapted_models_do(corpus, kinds):
    models, speakers = corpus
    total = 0.0
    for seed, (name, utterances) in enumerate(speakers.items()):
        chain = None
        for depth, kind in enumerate(kinds.split(), 1):
            chain = write_random(f"x/{name}.{depth}", kind, 10 * seed + depth, chain)
        total += brute_force(adapted(models, chain), utterances)[0] * sum(map(len, utterances))
    frames = sum(len(utterance) for utterances in speakers.values() for utterance in utterances)
    assert log_likelihood(hts(f"{ADAPT} -a -J x {depth} {SETS} {LISTS}")) == pytest.approx(total / frames, abs=1e-4)


def test_a_transform_on_a_parent_reaches_what_one_alone_does(corpus):
    for seed, name in enumerate(corpus[1]):
        write_random(f"x/{name}.old", "CMLLR", seed)
    configure("TRANSKIND = CMLLR", "MAXXFORMITER = 2000", 'BLOCKSIZE = "IntVec 1 3"')
    hts(f"{HEREST} -u a -a -J x old -K x alone {SETS} {LISTS}")
    hts(f"{HEREST} -u a -a -J x old -E x old -K x child {SETS} {LISTS}")
    assert load("x/ann.child").parent.name == "ann.old"
    one, both = (adapted(corpus[0], load(f"x/ann.{name}")).pools[1] for name in ("alone", "child"))
    assert np.allclose(one.mean, both.mean, atol=1e-3) and np.allclose(one.variance, both.variance, rtol=1e-3)


def speaker_moments(corpus, stream):
    """Write CMLLR transforms, and return the moments 0, 1 and 2 [rows, M, width] of all transformed frames."""
    models, speakers = corpus
    sums, occupancy = np.zeros((3, *models.pools[stream].mixtures.mean.shape)), 0
    for seed, (name, utterances) in enumerate(speakers.items()):
        transforms = write_random(f"x/{name}.sat", "CMLLR", seed)
        posteriors, frames = brute_force(adapted(models, transforms), utterances)[1][stream]
        occupancy = occupancy + posteriors.sum(axis=(1, 2))
        for row in range(len(posteriors)):
            seen = np.c_[frames, np.ones(len(frames))] @ rows_of(transforms.transforms[class_of(stream, row)]).T
            sums[:, row] += [posteriors[row, :-1] @ seen**power for power in range(3)]
    return *sums, occupancy


@pytest.mark.parametrize("stream", [0, 1])
def test_adaptive_training_pools_the_speakers_transformed_frames(corpus, stream):
    count, first, second, _ = speaker_moments(corpus, stream)
    hts(f"{HEREST} -u mvw -a -J x sat -E x sat -M new {SETS} {LISTS}")
    new = read_mmf([Path("new/cmp.mmf")]).pools[stream]
    assert np.allclose(new.mean, first / count, atol=1e-3)
    assert np.allclose(new.variance, second / count - np.square(first / count), atol=1e-3)


def test_map_weighs_the_old_parameters_as_so_many_frames(corpus):
    count, first, second, occupancy = speaker_moments(corpus, 1)
    configure("MAPTAU = 6")
    hts(f"{HEREST} -u pmvw -a -J x sat -E x sat -M new {SETS} {LISTS}")
    old, new = corpus[0].pools[1], read_mmf([Path("new/cmp.mmf")]).pools[1]
    mean = (6 * old.mean + first) / (6 + count)
    assert np.allclose(new.mean, mean, atol=1e-4)
    assert np.allclose(
        new.variance, (6 * old.variance + second - 2 * mean * first + count * mean**2) / (6 + count), atol=1e-4
    )
    prior = np.maximum(6 * old.weight - 1, 0)
    assert np.allclose(new.weight, (prior + count[..., 0]) / (prior.sum(axis=1) + occupancy)[:, None], atol=1e-4)


def test_map_obeys_its_floors_and_its_fewest_examples(corpus):
    def estimate(*settings):
        configure("MAPTAU = 0", "DURMAPTAU = 1e9", *settings)
        hts(f"{HEREST} -u pmvwdpmv -M new -R new {SETS} {LISTS}")
        return read_mmf([Path("new/cmp.mmf")]).pools[1]

    floored = estimate("MINVAR = 1.9", "MIXWEIGHTFLOOR = 25000")
    assert (floored.variance.min(), floored.weight.min()) == pytest.approx((1.9, 0.25))
    assert np.allclose(read_mmf([Path("new/dur.mmf")]).pools[0].mean[:, 0], helpers.DURATION_MEANS[::2])
    assert np.allclose(estimate("MINEGS = 13").mean, corpus[0].pools[1].mean)


def test_duration_transforms_score_and_normalise_durations(corpus, monkeypatch):
    models, speakers = corpus
    for name in speakers:
        write_duration_transforms(f"d/{name}.slow", 0.8, 0.5)
    monkeypatch.setattr(helpers, "DURATION_MEANS", (helpers.DURATION_MEANS - 0.5) / 0.8)
    monkeypatch.setattr(helpers, "DURATION_VARIANCE", helpers.DURATION_VARIANCE / 0.64)
    utterances = [*speakers["ann"], *speakers["bob"]]
    likelihood, streams = brute_force(models, utterances)
    result = hts(f"{HEREST} -u dmv -b -Y d slow -W d slow -M new -R new {SETS} {LISTS}")
    assert log_likelihood(result) == pytest.approx(likelihood, abs=1e-4)
    lengths = streams[0][0].sum(axis=(1, 2)) / len(utterances)
    assert np.allclose(read_mmf([Path("new/dur.mmf")]).pools[0].mean[:, 0], 0.8 * lengths[::2] + 0.5, atol=1e-3)


def test_a_duration_transform_is_the_best_for_the_expected_durations(corpus):
    models, speakers = corpus
    configure("DURTRANSKIND = CMLLR")
    hts(f"{HEREST} -u da -Z d new {SETS} {LISTS}")
    paths, weights = [], []
    for frames in speakers["ann"]:
        joints = map(helpers.joint_densities, models.pools, helpers.stream_columns(models, frames))
        own, scores = helpers.path_scores(np.prod([joint.sum(axis=1) for joint in joints], axis=0))
        paths, weights = [*paths, *own], [*weights, *scores / scores.sum()]

    def value(rows):
        pdfs = norm(helpers.DURATION_MEANS[1::2], helpers.DURATION_VARIANCE**0.5)
        return -(
            weights @ (pdfs.logpdf(rows[0, 0] * np.array(paths)[:, 1::2] + rows[0, 1]) + np.log(abs(rows[0, 0])))
        ).sum()

    assert_optimal(value, load("d/ann.new").transforms[1], np.ones((1, 2), bool))


def test_other_models_can_align_the_data(corpus):
    models, speakers = corpus
    random = np.random.default_rng(5)
    other = helpers.model_set([random_pool(random, w, 1, w == 1, False) for w in (3, 1)], (False, True), 2)
    write_mmf(Path("other.mmf"), other, binary=True)
    configure(
        "ALIGNMODELMMF = other.mmf", "ALIGNHMMLIST = all.list", "ALIGNDURMMF = dur.mmf", "ALIGNDURLIST = all.list"
    )
    likelihood, ((occupancy, frames), _) = brute_force(other, [*speakers["ann"], *speakers["bob"]])
    assert log_likelihood(hts(f"{HEREST} -u m -M new {SETS} {LISTS}")) == pytest.approx(likelihood, abs=1e-4)
    joint = helpers.joint_densities(models.pools[0], frames)
    means, _ = helpers.moments(occupancy[:, :1] * joint / joint.sum(axis=1, keepdims=True), frames)
    assert np.allclose(read_mmf([Path("new/cmp.mmf")]).pools[0].mean, means, atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "setting", "cause"),
    [
        ("-u a -h */%%%%/*", "", "does not fit ann_0.cmp"),
        ("-u a -h *", "", "a mask with a %"),
        ("-u am", "", "estimates transforms alone"),
        ("-u a -s stats", "", "estimates transforms alone"),
        ("-u ada", "", "would replace the others"),
        ("-u m -K x", "", "-u asks for none"),
        ("-u tpm", "", "transitions have no MAP estimate"),
        ("-u m -a -J x mean", "", "CMLLR transforms only, but ann.mean has MLLRMEAN"),
        ("-u a -a -J x absent", "", "the transform 'ann.absent' cannot be found"),
        ("-u a -a -J x mean -J y mean", "", "only one -J"),
        ("-u a -E x mean -K x mean", "", "their own parent"),
        ("-u a -b -Y x mean -N cmp.base", "", "cmp.base: is for streams of widths [3, 1]"),
        ("-u a -a -J x mean", "ALIGNMODELMMF = cmp.mmf", "not supported together"),
        ("-u a", "ALIGNMODELMMF = dur.mmf", "has other streams or states"),
        ("-u a", "TRANSKIND = MLLRCOV", "Set USEBIAS = F"),
        ("-u da", 'DURBLOCKSIZE = "IntVec 1 2"', "must add up to its width of 1"),
        ("-u da", 'DURBANDWIDTH = "IntVec 2 0 0"', "DURBANDWIDTH needs a value for each"),
        ("-u a", "TRANSKIND = SEMIT", "with -u s, not -u a"),
        ("-u a", "USESMAP = T", "needs ADAPTKIND = TREE"),
        ("-u a", 'BLOCKSIZE = "IntVec 2 2 2"', "must add up to its width of 3"),
        ("-u a", 'SPLITTHRESH = "Vector 1 5"', "each of the 2 streams"),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(corpus, flags, setting, cause):
    for name in corpus[1]:
        write_random(f"x/{name}.mean", "MLLRMEAN", 0)
    configure(setting)
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert cause in refused(f"{HEREST} {flags} {SETS} {LISTS}")
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
