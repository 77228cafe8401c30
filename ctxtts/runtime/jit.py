"""The decorators that compile inner loops with numba."""

import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, so that they vectorise, but infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nopython": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE_SECONDS, _POLLING_SECONDS = 90.0, 0.05

before_compiling: list[Callable[["Kernel", Any], None]] = []
"""Functions to call with a kernel and its argument types when the cache does not have it."""
saving = threading.Lock()
"""Held while the cache is written. A process that ended between its two files could leave old code under a new name."""


class _QuickCache(FunctionCache):
    """A cache that loads machine code without importing numba's compiler, which would double the start-up time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # These are numba's internals: if they change, use its slow loader.
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with saving, suppress(OSError):  # A full disk only costs compiling again.
            super().save_overload(signature, compiled)

    def holds(self, signature: Any, context: Any) -> bool:
        """Return whether the kernel has been compiled for these argument types."""
        with suppress(Exception):
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        return False

    @contextmanager
    def turn(self, patience: float) -> Iterator[bool]:
        """Wait so many seconds for other processes to finish compiling the kernel. Yield False if one has not."""
        with ExitStack() as stack:
            is_taken, deadline = False, time.monotonic() + patience
            with suppress(ImportError, OSError):  # Without locks, processes may do the same work.
                import fcntl

                lock = stack.enter_context(open(self._cache_file._index_path + ".lock", "wb"))
                while True:
                    with suppress(BlockingIOError, PermissionError):
                        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    if is_taken := time.monotonic() >= deadline:
                        break
                    time.sleep(_POLLING_SECONDS)
            yield not is_taken

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), *self._checksums

    @cached_property
    def _checksums(self) -> list[int]:
        """Those of the files of imported kernels and intrinsics: they are compiled in, but numba watches only one."""
        modules, files = [self._py_func.__globals__], {__file__}
        for names in modules:
            for value in list(names.values()):
                if type(value).__name__ in ("Kernel", "_Intrinsic"):
                    function = value.py_func if isinstance(value, Kernel) else value._defn
                    if function.__code__.co_filename not in files:
                        files.add(function.__code__.co_filename)
                        modules.append(function.__globals__)
        return sorted(zlib.crc32(Path(file).read_bytes()) for file in files)


class Kernel(CPUDispatcher):
    """A function that numba compiles on first use, in one process at a time so that the others can load the result."""

    _cache: Any

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._as_callee)

    @cached_property
    def _as_callee(self) -> Any:
        """The copy that other kernels inline. It has no entry from Python, which takes as long to compile as it does.

        Were it not inlined, a first run would call one copy and cached runs another, which rounds differently.
        """
        options = self.targetoptions | {"no_cpython_wrapper": True, "forceinline": True}
        return CPUDispatcher(self.py_func, targetoptions=options)

    def compile(self, signature: Any) -> Any:
        """Load or compile the kernel for these argument types, and return its entry point."""
        with global_compiler_lock:
            if not self._is_missing(signature):
                return super().compile(signature)
            for notify in before_compiling:
                notify(self, signature)
            with self._cache.turn(_PATIENCE_SECONDS):
                return super().compile(signature)

    def compile_for_others(self, signature: Any) -> None:
        """Compile the kernel into the cache, unless it is there, or another process is putting it there."""
        if self._is_missing(signature):
            with self._cache.turn(0) as is_free:
                if is_free:
                    super().compile(signature)

    def _is_missing(self, signature: Any) -> bool:
        return isinstance(self._cache, _QuickCache) and not self._cache.holds(signature, self.targetctx)


def kernel(function: Function) -> Function:
    """Return `function` as a numba kernel: compiled on first use, cached on disk, and run without the GIL.

    A kernel uses no array method such as `sum`: loading one imports SciPy, and costs every command 0.15 s.
    """
    compiled = Kernel(function, targetoptions=_OPTIONS | {"nogil": True})
    with suppress(RuntimeError):  # Where nowhere is writable, compile on every run rather than fail.
        compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def inline_kernel(function: Function) -> Function:
    """Return `function` as an inlined helper of kernels, which borrows their arrays and can allocate none.

    It therefore does no reference counting, which in a loop can halve the speed.
    """
    return cast(Function, Kernel(function, targetoptions=_OPTIONS | {"_nrt": False}))
