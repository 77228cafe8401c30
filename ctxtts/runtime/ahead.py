"""Compiling on a second core during a first build.

`data/kernels.json` lists the kernels that a default `build` and `say` call, with their argument types, in the order of
first use. The build compiles from the top as it goes, and a helper process from the bottom, until they meet in the
cache. A list that is out of date costs only time. `scripts/list_kernels.py` writes it.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numba.core import types
from numba.np.numpy_support import from_dtype

from ctxtts.runtime import jit
from ctxtts.runtime.parallel import Workers, available_cores

KERNELS = Path(__file__).parents[1] / "data" / "kernels.json"
_HELPER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import help_parent; help_parent()"


def describe(kind: Any) -> Any:
    """Return one of numba's types in a form for JSON. Raises TypeError if it is not a number, an array or a tuple."""
    if isinstance(kind, types.Array) and isinstance(kind.dtype, types.Number | types.Boolean):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, types.BaseTuple):
        group: Any = kind
        fields, named = [*map(describe, group)], getattr(group, "instance_class", None)
        return {f"{named.__module__}:{named.__name__}": fields} if named else fields
    if isinstance(kind, types.Number | types.Boolean):
        return str(kind)
    raise TypeError(f"{kind} cannot be listed.")


def described(form: Any) -> Any:
    """Return the type for which `describe` gave this form."""
    if isinstance(form, dict):
        ((name, fields),) = form.items()
        return types.BaseTuple.from_types([*map(described, fields)], resolve_name(name))
    if isinstance(form, list):
        return types.BaseTuple.from_types([*map(described, form)])
    name, *array = form.split()
    number = from_dtype(np.dtype(name))
    return types.Array(number, int(array[0]), array[1], readonly="readonly" in array) if array else number


@contextmanager
def compiling_ahead(workers: Workers) -> Iterator[None]:
    """Start the helper if the block meets a listed kernel that is not compiled, and end the helper with the block."""
    helpers: list[subprocess.Popen[bytes]] = []
    parent = os.getpid()

    def start(kernel: jit.Kernel, signature: Any) -> None:
        if helpers or os.getpid() != parent:
            return
        with suppress(OSError):
            if any(name == name_of(kernel) for name, _ in json.loads(KERNELS.read_bytes())):
                command, silent = [sys.executable, "-c", _HELPER, *sys.path], subprocess.DEVNULL
                helpers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=silent, stderr=silent))

    if workers.jobs == 1 or available_cores() == 1 or not sys.executable:
        yield
        return
    jit.before_compiling.append(start)
    try:
        yield
    finally:
        jit.before_compiling.remove(start)
        for helper in helpers:
            helper.communicate(b"\n")


def name_of(kernel: jit.Kernel) -> str:
    """Return the name by which the list knows a kernel."""
    return f"{kernel.py_func.__module__}:{kernel.py_func.__name__}"


def help_parent() -> None:
    """Compile the listed kernels, last first, until the parent writes to standard input or ends."""

    def end_when_told() -> None:
        os.read(0, 1)
        with jit.saving:
            os._exit(0)

    threading.Thread(target=end_when_told, daemon=True).start()
    gc.set_threshold(200_000)
    for name, arguments in reversed(json.loads(KERNELS.read_bytes())):
        with suppress(Exception):  # The parent reports any fault when it comes to that kernel.
            resolve_name(name).compile_for_others(tuple(map(described, arguments)))
    os._exit(0)
