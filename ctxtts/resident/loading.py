"""The modules and kernels that the resident process keeps loaded. It adds those that its workers had to load."""

import importlib
import os
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

_FIRST = ("ctxtts.cli.main", "ctxtts.formats.native.config", "ctxtts.hsmm.passes")
_KEPT_PACKAGES = {"ctxtts", "numpy", "scipy", "numba", "soundfile", "soxr", "threadpoolctl", *sys.stdlib_module_names}
_STARTING_THREADS = ("torch", "distributed")  # A process with threads cannot fork safely.


class Loaded:
    """What this process has loaded, and the state of the files that it came from."""

    def __init__(self) -> None:
        self._modules: set[str] = set()
        self._kernels: dict[str, Any] = {}
        self._signatures: dict[str, int] = {}
        packages = sysconfig.get_path("purelib")  # Installing or removing any package changes this folder.
        self._stamps = {packages: _stamp(packages)}
        self.add(_FIRST)

    def add(self, names: Iterable[str]) -> None:
        """Import the modules of these `names`, and load the cached machine code of those like "module:kernel"."""
        for name in names:
            module, _, kernel = name.partition(":")
            with suppress(Exception):  # Each worker then loads it for itself, and reports any fault to its caller.
                found = importlib.import_module(module)
                if kernel:
                    _load_cached(getattr(found, kernel))
        for name in sys.modules.keys() - self._modules:
            if name.startswith("ctxtts") and (file := getattr(sys.modules[name], "__file__", None)):
                self._stamps[file] = _stamp(file)
                self._kernels |= _kernels_of(name)
        self._modules = set(sys.modules)
        self._signatures = {name: len(kernel.overloads) for name, kernel in self._kernels.items()}

    def is_stale(self) -> bool:
        """Return whether the install has changed, so that a new process would run other code."""
        return any(_stamp(file) != stamp for file, stamp in self._stamps.items())

    def additions(self) -> list[str]:
        """Return, in a worker, the names of what its command loaded besides, for `add`."""
        if any(name in sys.modules for name in _STARTING_THREADS):
            return []
        modules = [name for name in sys.modules if name not in self._modules and name.split(".")[0] in _KEPT_PACKAGES]
        kernels = dict(self._kernels)
        for name in (name for name in modules if name.startswith("ctxtts")):
            kernels |= _kernels_of(name)
        return modules + [
            name for name, kernel in kernels.items() if len(kernel.overloads) > self._signatures.get(name, 0)
        ]


def _stamp(path: str) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return 0, 0
    return status.st_mtime_ns, status.st_size


def _kernels_of(module: str) -> dict[str, Any]:
    from numba.core.dispatcher import Dispatcher

    members = ((name, value) for name, value in vars(sys.modules[module]).items() if isinstance(value, Dispatcher))
    return {f"{module}:{name}": kernel for name, kernel in members if kernel.py_func.__module__ == module}


def _load_cached(kernel: Any) -> None:
    """Load every signature of a kernel that the cache on disk holds for this source and processor. None is compiled."""
    cache = kernel._cache
    for key in cache._cache_file._load_index():
        signature = key[0][0]
        if key == cache._index_key(signature, kernel.targetctx.codegen()):
            kernel.compile(signature)
