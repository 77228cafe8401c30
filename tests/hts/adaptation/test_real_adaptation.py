"""The same adaptation calls through real HTS and ours, each reading the other's files."""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.transforms import MacroLibrary, class_table
from tests.conftest import program
from tests.hts.adaptation.helpers import rows_of
from tests.hts.estimation import helpers

pytestmark = [pytest.mark.external, pytest.mark.slow]

SETS = "-H tied/cmp.mmf -N tied/dur.mmf -H ours/cmp.base -N ours/dur.base lists/full.list lists/full.list"
HEREST = "HERest -T 1 -B -C config/trn.cnf -C my.cnf -S two.scp -I labels/full.mlf -m 1 -c 20 -h */%%%* -t 1500"
TREES = """ADAPTKIND = TREE;DURADAPTKIND = TREE;REGTREE = ours/cmp.tree;DURREGTREE = ours/dur.tree
SPLITTHRESH = "Vector 4 400 100 100 100";DURSPLITTHRESH = "Vector 5 40 40 40 40 40";BLOCKSIZE = "IntVec 3 25 25 25"
SHRINKOCCTHRESH = "Vector 5 500 100 100 100 100";"""
CMLLR = "TRANSKIND = CMLLR;DURTRANSKIND = CMLLR;"


def both(line, settings=""):
    """Run a line, with @ as "real" and as "ours", and check that any log-likelihoods agree."""
    Path("my.cnf").write_text((TREES + settings).replace(";", "\n") + "\n")
    name, *words = shlex.split(line.replace("@", "real").replace("#", "ours"))
    real = subprocess.run([program(name), *words], capture_output=True, text=True, check=True).stdout
    ours = helpers.hts(line.replace("@", "ours").replace("#", "real"))
    if found := re.search(r"average log prob per frame = (\S+)", real):
        assert helpers.log_likelihood(ours) == pytest.approx(float(found[1]), abs=5e-3)


@pytest.fixture
def classes(hts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("cmp", "clustered", "config", "full1", "labels", "lists", "tied"):
        Path(folder).symlink_to(hts / folder)
    for folder in ("real/d", "ours/d"):
        Path(folder).mkdir(parents=True)
    Path("two.scp").write_text("cmp/arctic_a0001.cmp\ncmp/arctic_a0002.cmp\n")
    scripts = {
        "cmp": "LS tied/cmp.stats\nLT clustered/mgc.inf\nLT clustered/lf0.inf\nDR cmp\nRC 8 means\n",
        "dur": "LS full1/dur.stats\nRC 4 dur\n",
    }
    for name, script in scripts.items():
        Path("edit.hed").write_text(script)
        both(f"HHEd -p -C config/trn.cnf -C my.cnf -H tied/{name}.mmf -M @ edit.hed lists/full.list")


def test_classes_are_the_same(classes):
    for name, kind in (("cmp", "cmp"), ("means", "cmp"), ("dur", "dur")):
        models = read_mmf([Path(f"tied/{kind}.mmf")])
        bases = (MacroLibrary().base_classes(Path(f"{who}/{name}.base")) for who in ("real", "ours"))
        for real, ours in zip(*(class_table(base, models) for base in bases), strict=True):
            assert len(np.unique(real)) == len(np.unique(ours)) == len(np.unique(np.c_[real, ours], axis=0))


def assert_same_transforms(name):
    for folder, kind in (("", "cmp"), ("d", "dur")):
        libraries = {who: MacroLibrary([Path(f"ours/{kind}.base")]) for who in ("real", "ours")}
        chains = [library.transforms(Path(who, folder, name)).chain for who, library in libraries.items()]
        for real, ours in zip(*chains, strict=True):
            assert (real.kind, len(real.transforms)) == (ours.kind, len(ours.transforms)) and ours.transforms
            for one, other in set(zip(real.assignment, ours.assignment, strict=True)) - {(-1, -1)}:
                expected = rows_of(real.transforms[one])  # HTS rounds to float32 before it takes differences.
                assert np.allclose(rows_of(ours.transforms[other]), expected, atol=0.05 * np.abs(expected).max())


@pytest.mark.parametrize(
    "settings",
    [
        f"{CMLLR}SAVEBINARY = T",
        f"{CMLLR}USEMAPLR = T;USESTRUCTURALPRIOR = T",
        'MLLRDIAGCOV = T;BANDWIDTH = "IntVec 3 1 1 1"',
        "TRANSKIND = MLLRCOV;DURTRANSKIND = MLLRCOV;USEBIAS = F;DURUSEBIAS = F",
    ],
)
def test_transforms_are_the_same(classes, settings):
    both(f"{HEREST} -u ada -K @ one -Z @/d one {SETS}", settings)
    assert_same_transforms("arc.one")
    both(f"{HEREST} -u ada -a -b -J # one -Y #/d one -K @ two -Z @/d two {SETS}", settings)
    assert_same_transforms("arc.two")


@pytest.mark.parametrize("update", ["tmvwdmv", "pmvwdpmv"])
def test_adaptive_training_and_map_give_the_same_models(classes, update):
    both(f"{HEREST} -u ada -K @ one -Z @/d one {SETS}", CMLLR)
    transforms = "-a -b -J # one -Y #/d one -E # one -W #/d one"
    both(f"{HEREST} -u {update} -w 5000 {transforms} -M @/d -R @/d {SETS}", "MAPTAU = 50;MIXWEIGHTFLOOR = 5000")
    for name in ("cmp.mmf", "dur.mmf"):
        real, ours = (read_mmf([Path(who, "d", name)]) for who in ("real", "ours"))
        order = [ours.names.index(model) for model in real.names]
        for stream, (one, other) in enumerate(zip(real.pools, ours.pools, strict=True)):
            rows, others = real.state_rows[real.model_states, stream], ours.state_rows[ours.model_states[order], stream]
            assert (np.abs(one.mean[rows] - other.mean[others]) < 0.02 * np.sqrt(one.variance[rows])).all()
            assert np.allclose(one.variance[rows], other.variance[others], rtol=0.02)
            assert np.allclose(one.weight[rows], other.weight[others], atol=1e-3)
