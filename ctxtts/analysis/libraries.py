"""pysptk and pyworld, imported without `pkg_resources`.

Both import that module for trifles, and setuptools warns about it or no longer ships it.
"""

import importlib
import sys
import threading
from functools import cache
from types import ModuleType, SimpleNamespace

_importing = threading.Lock()


def _distribution(name: str) -> SimpleNamespace:
    from importlib.metadata import version

    return SimpleNamespace(version=version(name))


@cache
def _imported(name: str) -> ModuleType:
    stand_in = ModuleType("pkg_resources")
    vars(stand_in)["get_distribution"] = _distribution
    with _importing:
        borrowed = sys.modules.setdefault("pkg_resources", stand_in) is stand_in
        try:
            return importlib.import_module(name)
        finally:
            if borrowed:
                del sys.modules["pkg_resources"]


def pysptk() -> ModuleType:
    return _imported("pysptk")


def pyworld() -> ModuleType:
    return _imported("pyworld")
