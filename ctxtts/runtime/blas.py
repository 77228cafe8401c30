"""Holding BLAS to one thread. On more it rounds differently, and its threads only fight our own."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def start_with_one_blas_thread() -> None:
    """Hold this process and its children to one thread. It acts only before NumPy is imported."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context for one short step, in a program that may have started BLAS with more threads."""
    if all(os.environ.get(name) == "1" for name in _VARIABLES):
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
