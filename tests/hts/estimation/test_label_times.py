"""The flag -e, which holds phones to the times of their labels."""

import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.labels import Labels, read_labels
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.hts.estimation.label_times import phone_windows
from tests.conftest import program, succeed

FRAMES = np.random.default_rng(0).normal(np.repeat([0.0, 8.0], [12, 8]), 1)[:, None]
ALIGN = "HSMMAlign {} -H cmp.mmf -N dur.mmf -m out list list x.cmp"
TRAIN = "HERest {} -m 1 -u mv -H cmp.mmf -N dur.mmf -M out list list x.cmp"


@pytest.fixture(autouse=True)
def early_label(tmp_path, monkeypatch):
    """The sound changes from "a" to "b" after 12 frames, but the labels say 7."""
    monkeypatch.chdir(tmp_path)
    model = '~h "{}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 {} <VARIANCE> 1 4 '
    model += "<TRANSP> 3 0 1 0 0 .5 .5 0 0 0 <ENDHMM>\n"
    for name, (a, b) in {"cmp.mmf": (0, 8), "dur.mmf": (10, 10)}.items():
        Path(name).write_text("~o <VECSIZE> 1 <USER> <DIAGC>\n" + model.format("a", a) + model.format("b", b))
    Path("list").write_text("a\nb\n")
    Path("x.lab").write_text("0 350000 a\n350000 1000000 b\n")
    Path("out").mkdir()
    write_parameters(Path("x.cmp"), Parameters(FRAMES, 50000), ">")


def results(flag, run):
    """Return the aligned boundary in frames, and the re-estimated mean of "b"."""
    for line in (ALIGN, TRAIN):
        run(shlex.split(line.format(flag)))
    models = read_mmf([Path("out/cmp.mmf")])
    row = models.state_rows[models.model_states[models.names.index("b"), 0], 0]
    return read_labels(Path("out/x.lab")).frames(50000)[0, 0, 1], models.pools[0].mean[row, 0]


@pytest.mark.parametrize(("flag", "boundary"), [("", 12), ("-e", 7), ("-e 0", 7), ("-e 2", 9), ("-e 20", 12)])
def test_a_boundary_moves_no_further_than_the_tolerance(flag, boundary):
    found = results(flag, lambda words: succeed("hts", *words))
    assert found == pytest.approx((boundary, FRAMES[boundary:].mean()), abs=0.02)


@pytest.mark.external
def test_hts_holds_phones_alike():
    real = results("-e", lambda words: subprocess.run([program(words[0]), *words[1:]], capture_output=True, check=True))
    assert results("-e", lambda words: succeed("hts", *words)) == pytest.approx(real, abs=1e-4)


def test_labels_without_times_are_left_free_with_a_warning():
    Path("x.lab").write_text("a\nb\n")
    assert "-e has no effect on 1 of 1 files" in succeed("hts", *shlex.split(ALIGN.format("-e 2"))).stderr
    assert read_labels(Path("out/x.lab")).frames(50000)[0, 0, 1] == 12


def test_there_is_always_room_for_every_state():
    random = np.random.default_rng(0)
    for _ in range(200):
        phones, states = random.integers(1, 8, 2)
        frames = phones * states + random.integers(10)
        times = np.sort(random.integers(0, 10 * frames + 30, 2 * phones)).reshape(-1, 1, 2)
        windows, end = phone_windows(Labels(["a"] * phones, times), frames, 10, states, 0), 0
        for start, stop in windows.tolist():
            end = max(end, start) + states
            assert end <= stop
        assert (windows[0, 0], windows[-1, 1]) == (0, frames)
        assert (windows[1:, 0] <= windows[:-1, 1]).all()
