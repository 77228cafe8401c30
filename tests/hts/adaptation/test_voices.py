"""HSMMAlign, HMGenS and CM under transforms, against the same programs on models adapted by dense algebra."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.mmf import read_mmf, write_mmf
from tests.conftest import contents
from tests.hts.adaptation.helpers import LISTS, SETS, adapted, write_corpus, write_duration_transforms, write_random
from tests.hts.estimation.helpers import hts

TRANSFORMS = "-h %%%_* -a -J x 2 -b -Y d 1"
GENERATION = """PDFSTRSIZE = "IntVec 2 1 1"\nPDFSTRORDER = "IntVec 2 1 1"\nPDFSTREXT = "StrVec 2 mgc lf0"
WINFN = "StrVec 3 w1 w2 w3 StrVec 1 w1"
"""


@pytest.fixture
def speakers(tmp_path, monkeypatch):
    """Each speaker's adapted acoustic set, which is saved with their durations in a folder of their name."""
    monkeypatch.chdir(tmp_path)
    models, durations, sets = write_corpus(1)[0], read_mmf([Path("dur.mmf")]), {}
    for seed, (name, scale) in enumerate({"ann": 0.5, "bob": 0.3}.items()):
        chain = write_random(f"x/{name}.2", "CMLLR", seed, write_random(f"x/{name}.1", "MLLRMEAN", seed + 2))
        write_duration_transforms(f"d/{name}.1", scale, 0.25)
        pools = [
            replace(pool, mean=(pool.mean - 0.25) / scale, variance=pool.variance / scale**2)
            for pool in durations.pools
        ]
        sets[name] = adapted(models, chain)
        write_mmf(Path(name, "cmp.mmf"), sets[name], binary=True)
        write_mmf(Path(name, "dur.mmf"), replace(durations, pools=pools), binary=True)
    return sets


def test_alignment(speakers):
    hts(f"HSMMAlign -f -m found {TRANSFORMS} -S all.scp {SETS} {LISTS}")
    hts(f"HSMMAlign -f -m plain -S all.scp {SETS} {LISTS}")
    for name in speakers:
        files = " ".join(map(str, Path().glob(f"{name}_*.cmp")))
        hts(f"HSMMAlign -f -m expected -H {name}/cmp.mmf -N {name}/dur.mmf {LISTS} {files}")
    assert contents(Path("found")) == contents(Path("expected")) != contents(Path("plain"))


def test_generation(speakers):
    for name, text in {"syn.cnf": GENERATION, "w1": "1 1", "w2": "3 -0.5 0 0.5", "w3": "3 1 -2 1"}.items():
        Path(name).write_text(text)
    hts(f"HMGenS -C syn.cnf -v 0 -M found {TRANSFORMS} {SETS} {LISTS} ann_0.lab bob_1.lab")
    for number, name in enumerate(speakers):
        hts(f"HMGenS -C syn.cnf -v 0 -M expected -H {name}/cmp.mmf -N {name}/dur.mmf {LISTS} {name}_{number}.lab")
        for stream in ("mgc", "lf0"):
            found, expected = (np.loadtxt(f"{folder}/{name}_{number}.{stream}") for folder in ("found", "expected"))
            assert len(found) > 12 and np.allclose(found, expected, atol=1e-3)


def test_conversion_for_hts_engine(speakers):
    Path("tie.hed").write_text("".join(f"TI {m}{s}_1 {{{m}.state[{s}].stream[1]}}\n" for m in "ab" for s in (2, 3)))
    hts("HHEd -H cmp.mmf tie.hed all.list")
    Path("b.inf").write_text('{*}[2].stream[1]\n"b2_1"\n{*}[3].stream[1]\n"b3_1"\n')
    Path("cm.hed").write_text("AX x/bob.2\nLT b.inf\nCM voice\n")
    Path("little.cnf").write_text("NATURALWRITEORDER = T")
    hts("HHEd -C little.cnf -H cmp.mmf -H cmp.base cm.hed all.list")
    found, pdfs = np.fromfile("voice/pdf.1", "<f4")[2:].reshape(2, 2, 3), speakers["bob"].pools[0].mixtures
    assert np.allclose(found[:, 0], pdfs.mean[2:, 0], atol=1e-4)
    assert np.allclose(1 / found[:, 1], np.diagonal(pdfs.precision[2:, 0], axis1=1, axis2=2), rtol=1e-4)
    Path("ax.hed").write_text("AX x/bob.2\n")
    assert "the saved models are not adapted" in hts("HHEd -H cmp.mmf -H cmp.base ax.hed all.list").output
