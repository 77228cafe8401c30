"""The decorators that compile inner loops with numba."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, so that they vectorise, but infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


class _QuickCache(FunctionCache):
    """A cache that loads machine code without importing numba's compiler, which would double the start-up time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # These are numba's internals: if they change, use its slow loader.
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full disk only costs compiling again.
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Add checksums of the imported kernels' files: they are compiled in, but numba watches only the caller's."""
        modules, files = [self._py_func.__globals__], set()
        for names in modules:
            for function in (value.py_func for value in names.values() if isinstance(value, Dispatcher)):
                if function.__code__.co_filename not in files:
                    files.add(function.__code__.co_filename)
                    modules.append(function.__globals__)
        return super()._index_key(signature, codegen), *(zlib.crc32(Path(file).read_bytes()) for file in sorted(files))


def kernel(function: Function) -> Function:
    """Return `function` as a numba kernel: compiled on first use, cached on disk, and run without the GIL.

    A kernel uses no array method such as `sum`: loading one imports SciPy, and costs every command 0.15 s.
    """
    # Were callees not inlined, a first run would call one copy and cached runs another, which rounds differently.
    compiled: Any = numba.njit(nogil=True, forceinline=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError):  # Where nowhere is writable, compile on every run rather than fail.
        compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def inline_kernel(function: Function) -> Function:
    """Return `function` as an inlined helper of kernels, which borrows their arrays and can allocate none.

    It therefore does no reference counting, which in a loop can halve the speed.
    """
    options: Any = {"_nrt": False, "forceinline": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))
