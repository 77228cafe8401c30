"""Compiling in a helper process."""

import inspect
import json
import subprocess
import sys
from pkgutil import resolve_name

import numba
import numpy as np
import pytest

from ctxtts.analysis.rapt.candidates import Candidates
from ctxtts.runtime import ahead
from tests.conftest import ROOT

KERNELS = "from ctxtts.runtime.jit import kernel\n" + "".join(
    f"@kernel\ndef {name}(x):\n    return x + {added}\n" for name, added in (("early", 1), ("late", 2))
)
# The helper reads the list beside the package, so both processes are pointed at another one.
POINT = "from ctxtts.runtime import ahead; import pathlib; ahead.KERNELS = pathlib.Path('list.json')"
PARENT = f"""
import os, sys, time
sys.path.append({str(ROOT)!r})
{POINT}
import kernels, numba
ahead._HELPER = ahead._HELPER.replace("from", {POINT!r} + "; from")
ahead.available_cores = lambda: 2
with ahead.compiling_ahead(ahead.Workers(int(sys.argv[1]))):
    first, deadline = kernels.early(1), time.monotonic() + 60 * (sys.argv[1] != "1")
    while kernels.late._is_missing((numba.int64,)) and time.monotonic() < deadline:
        time.sleep(0.05)
    print(first, kernels.late(1), sum(kernels.late.stats.cache_hits.values()))
try:
    os.wait()
except ChildProcessError:
    print("alone")
"""


def test_the_list_names_kernels_that_exist():
    for name, arguments in json.loads(ahead.KERNELS.read_text()):
        parameters = inspect.signature(resolve_name(name).py_func).parameters
        assert len(parameters) == len([*map(ahead.described, arguments)]), "Run: python scripts/list_kernels.py"


def test_types_survive_being_listed():
    fixed = np.frombuffer(bytes(8), np.int16)
    named = Candidates(np.zeros(1), np.zeros((2, 2), order="F"), fixed, np.zeros(4, np.bool_)[::2], np.float32(1))
    for kind in map(numba.typeof, (1, True, 1j, (1, 2), (1, 2.0), named, Candidates(1, 2, 3, 4, 5))):
        assert ahead.described(json.loads(json.dumps(ahead.describe(kind)))) == kind


@pytest.mark.slow
@pytest.mark.parametrize(("jobs", "loaded"), [(2, 1), (1, 0)])
def test_a_helper_compiles_later_kernels_unless_one_job_is_asked_for(tmp_path, jobs, loaded):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "list.json").write_text(json.dumps([[f"kernels:{n}", ["int64"]] for n in ("early", "late", "gone")]))
    done = subprocess.run([sys.executable, "-c", PARENT, str(jobs)], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["2", "3", str(loaded), "alone"], done.stderr
