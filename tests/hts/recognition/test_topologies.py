"""Editing and training models that skip states, go back, take no frame, or differ in size."""

import itertools
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from ctxtts.errors import FileError
from ctxtts.formats.htk.mmf import read_mmf
from tests.conftest import program, refusal, run, succeed
from tests.hts.recognition.small_sets import SmallSet


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SmallSet(3)


def edit(script, flags="", how=succeed):
    Path("edit.hed").write_text(script)
    return how("hts", "HHEd", *flags.split(), "-H", "mmf", "-M", "new", "edit.hed", "list")


def saved(path="new/mmf"):
    """Each model's transitions, and the means [states, components] of its states."""
    found = read_mmf([Path(path)], mixed_sizes=True)
    pdfs, result = found.pools[0].mixtures, {}
    for number, name in enumerate(found.names):
        states, transitions = found.topology(number)
        rows = found.state_rows[states, 0]
        result[name] = transitions, pdfs.mean[rows, : pdfs.counts[rows].max(), 0]
    return result


@pytest.mark.parametrize("flags", ["", "-B"])
def test_models_of_mixed_sizes_are_saved_as_they_were(models, flags):
    edit("", flags)
    for name, (transitions, means) in saved().items():
        np.testing.assert_allclose(transitions, models.transitions[name], atol=1e-6)
        np.testing.assert_allclose(means, models.means[name], atol=1e-6)
    with pytest.raises(FileError, match="differing numbers of states"):
        read_mmf([Path("new/mmf")])


def test_mixing_up_reaches_only_the_states_that_a_model_has(models):
    edit("MU 3 {*.state[3-7].mix}")
    assert {name: means.shape for name, (_, means) in saved().items()} == {"a": (2, 3), "b": (3, 3), "t": (1, 2)}


def test_transitions_are_added_and_removed(models):
    edit("AT 2 4 0.2 {a.transP}\nRT 4 2 {b.transP}")
    a, b = models.transitions["a"], models.transitions["b"]
    a[1], b[3] = [0, *0.8 * a[1, 1:3], 0.2], [0, 0, 0, *b[3, 3:] / b[3, 3:].sum()]
    for name, (transitions, _) in saved().items():
        np.testing.assert_allclose(transitions, models.transitions[name], atol=1e-6)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("AT 2 5 0.2 {*.transP}", "a model of 3 states has no transition from 2 to 5"),
        ("RT 1 2 {a.transP}", "no other way out"),
        ("AT 2 3 0.5 {a.state[2]}", "must be transition matrices"),
        ("MU 3 {*.state[2,4].mix}", "one range"),
        ("TI all {*.transP}", "differing numbers of states"),
    ],
)
def test_refused_edits(models, script, cause):
    assert cause in edit(script, how=refusal)


def herest(line):
    """Run HERest, and return the log-likelihood per frame that it prints, if any."""
    result = run("hts", "HERest", "-T", "1", "-m", "1", "-H", "mmf", *line.split())
    assert result.exit_code == 0, result.output
    return [float(number) for number in re.findall(r"per frame = (\S+)", result.stdout)]


@pytest.mark.parametrize("first_ends_at", [None, 2])
def test_reestimation_weighs_every_path(models, first_ends_at):
    phones = ["b", "t", "b", "a"]
    frames = models.utterance("u", " ".join(phones), 6)
    paths = list(models.paths(phones, frames))
    if first_ends_at:
        Path("u.lab").write_text("0 100000 b\n100000 100000 t\n100000 200000 b\n200000 300000 a\n")
        windows = [(0, 3), (1, 3), (1, 5), (3, 6)]  # The labels' frames, with one more on each side.
        edges = [itertools.pairwise(np.cumsum([0, *map(len, states)])) for _, states in paths]
        paths = [
            path
            for path, spans in zip(paths, edges, strict=True)
            if all(a == b or (low <= a and b <= high) for (a, b), (low, high) in zip(spans, windows, strict=True))
        ]
    total = logsumexp([score for score, _ in paths])
    counts = {name: np.zeros_like(matrix) for name, matrix in models.transitions.items()}
    occupancy = {name: np.zeros((len(frames), len(means), 1)) for name, means in models.means.items()}
    for score, visits in paths:
        times = itertools.count()
        for name, states in zip(phones, visits, strict=True):
            for step in itertools.pairwise((0, *states, -1)):
                counts[name][step] += np.exp(score - total)
            for state in states:
                occupancy[name][next(times), state - 1] += np.exp(score - total)

    assert herest(f"{'-e 1' if first_ends_at else ''} -M new list u.cmp") == [pytest.approx(total / 6, rel=1e-5)]
    for name, (transitions, means) in saved().items():
        np.testing.assert_allclose(transitions[:-1], (counts[name].T[:, :-1] / counts[name][:-1].sum(1)).T, atol=1e-5)
        posteriors = occupancy[name] * softmax(norm.logpdf(frames[:, None, None], models.means[name]), axis=2)
        expected = np.tensordot(frames, posteriors, 1) / posteriors.sum(axis=0)
        np.testing.assert_allclose(means, expected, atol=1e-4)


def test_parts_add_up_and_an_unused_model_is_copied(models):
    for name in "uv":
        models.utterance(name, "b a b", 40)
    whole = herest("-M whole list u.cmp v.cmp")
    assert herest("-p 1 list u.cmp") == herest("-p 2 list v.cmp") == []
    assert herest("-p 0 -M new list HER1.hmm.acc HER2.hmm.acc") == whole
    assert Path("new/mmf").read_text() == Path("whole/mmf").read_text()
    np.testing.assert_allclose(saved()["t"][0], models.transitions["t"], atol=1e-6)
    assert "-s is not supported" in refusal("hts", "HERest", "-H", "mmf", "-s", "stats", "list", "u.cmp")


@pytest.mark.external
def test_against_real_herest(models):
    for name in "uvw":
        models.utterance(name, "b t a b t b a t a", 150)
    herest("-M new list u.cmp v.cmp w.cmp")
    Path("real").mkdir()
    line = "-m 1 -c 30 -H mmf -M real list u.cmp v.cmp w.cmp"
    subprocess.run([program("HERest"), *line.split()], check=True)
    for ours, real in zip(saved().values(), saved("real/mmf").values(), strict=True):
        np.testing.assert_allclose(ours[0], real[0], atol=1e-3)
        np.testing.assert_allclose(ours[1], real[1], atol=1e-3)
