"""Editing and training models that skip states, go back, take no frame, or differ in size."""

from pathlib import Path

import numpy as np
import pytest

from ctxtts.errors import FileError
from ctxtts.formats.htk.mmf import read_mmf
from tests.conftest import refusal, succeed
from tests.hts.recognition.small_sets import SmallSet


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SmallSet(3)


def edit(script, flags="", run=succeed):
    Path("edit.hed").write_text(script)
    return run("hts", "HHEd", *flags.split(), "-H", "mmf", "-M", "new", "edit.hed", "list")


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
    assert cause in edit(script, run=refusal)
