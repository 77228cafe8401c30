"""The one way in which hot loops are compiled."""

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
    """Loads machine code without first importing numba's compiler, which would double the start-up time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # These are numba's internals: if they change, take its own slow way.
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full disk only costs compiling again.
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches only the kernel's own file, but the kernels that it imports are compiled into it."""
        modules, files = [self._py_func.__globals__], set()
        for names in modules:
            for own in (value.py_func for value in names.values() if isinstance(value, Dispatcher)):
                if own.__code__.co_filename not in files:
                    files.add(own.__code__.co_filename)
                    modules.append(own.__globals__)
        return super()._index_key(signature, codegen), *(zlib.crc32(Path(file).read_bytes()) for file in sorted(files))


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL.

    A kernel uses no array method such as `sum`: loading one imports SciPy, and costs every command 0.15 s.
    """
    # Were callees not inlined, a first run would call one copy and cached runs another, which rounds differently.
    compiled: Any = numba.njit(nogil=True, forceinline=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError):  # Where nowhere is writable, compile on every run rather than fail.
        compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def borrowing(function: Function) -> Function:
    """A piece of a kernel. It can make no array, and so counts no references, which in a loop can halve the speed."""
    options: Any = {"_nrt": False, "forceinline": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))
