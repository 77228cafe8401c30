"""What the modules of runtime/ and hsmm/vectors.py rely on in numba and llvmlite, beyond their manuals.

Some of it would fail silently, and only cost time or leave stale code. Pass these before raising the cap on numba.
"""

import inspect
import pickle
import re
import subprocess
import sys
import tomllib
from importlib.metadata import version

import numba
import numpy as np
import pytest
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from packaging.requirements import Requirement
from packaging.version import Version

from ctxtts.hsmm.gaussians import add_rows
from ctxtts.hsmm.vectors import LANES, masked_distance
from ctxtts.runtime import jit, parcels
from tests.conftest import ROOT

CALLEE = "from ctxtts.runtime.jit import inline_kernel\n@inline_kernel\ndef step(x):\n    return x + {}\n"
CALLER = "from callee import step\nfrom ctxtts.runtime.jit import kernel\n@kernel\ndef run(x):\n    return step(x)\n"


def test_the_cap_is_the_minor_version_after_the_locked_one():
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared = {requirement.name: requirement.specifier for requirement in map(Requirement, lines)}
    for lock in ("run", "dev"):
        locked = dict(re.findall(r"^(numba|llvmlite)==(\S+)", (ROOT / f"requirements/{lock}.txt").read_text(), re.M))
        assert all(locked[name] in declared[name] and version(name) in declared[name] for name in ("numba", "llvmlite"))
        major, minor = Version(locked["numba"]).release[:2]
        assert f"<{major}.{minor + 1}" in map(str, declared["numba"])


@pytest.mark.parametrize(
    ("name", "count"), [("load_overload", 3), ("_load_overload", 3), ("save_overload", 3), ("_index_key", 3)]
)
def test_the_cache_has_the_methods_that_we_call_and_replace(name, count):
    assert len(inspect.signature(getattr(FunctionCache, name)).parameters) == count


def test_a_kernel_is_a_dispatcher_with_our_cache():
    assert isinstance(add_rows, Dispatcher) and isinstance(add_rows._cache, jit._QuickCache)
    assert add_rows._cache._py_func is add_rows.py_func
    assert len(inspect.signature(rtsys.initialize).parameters) == 1


@pytest.mark.slow
def test_a_cached_kernel_loads_the_quick_way_and_is_renewed_when_its_callee_changes(tmp_path):
    script = (
        "from numba.core.caching import FunctionCache\n"
        "FunctionCache.load_overload = None  # The slow way, on which the quick one falls back in silence.\n"
        "import sys, caller\n"
        "print(caller.run(1), sum(caller.run.stats.cache_hits.values()), 'numba.np.linalg' in sys.modules)"
    )

    def result_hits_and_compiler(step):
        (tmp_path / "callee.py").write_text(CALLEE.format(step))
        done = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert result_hits_and_compiler(1) == ["2", "0", "True"]
    assert result_hits_and_compiler(1) == ["2", "1", "False"]
    assert result_hits_and_compiler(20) == ["21", "0", "True"]


def test_inline_kernel_turns_reference_counting_off():
    with pytest.raises(numba.errors.NumbaError, match="NRT"):
        jit.inline_kernel(lambda count: np.empty(count)[0])(1)


def test_a_kernel_travels_to_a_cluster_by_its_name():
    packed, _ = parcels.pack(add_rows)
    assert pickle.loads(packed) is add_rows and len(packed) < 200


def test_the_intrinsic_is_emitted_as_vector_instructions_and_refuses_other_arrays():
    distance = numba.njit(lambda rows, mask: masked_distance(rows, 0, mask, rows, rows, 1))
    rows, mask = np.float32([[3] * 2 * LANES, [1] * 2 * LANES]), np.ones(2 * LANES, np.float32)
    assert distance(rows, mask) == 4 * 2 * LANES
    assert f"<{LANES} x float>" in distance.inspect_llvm(distance.signatures[0])
    with pytest.raises(numba.errors.TypingError):
        distance(rows.astype(np.float64), mask)
