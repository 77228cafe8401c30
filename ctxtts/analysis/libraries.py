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
def _import_library(name: str) -> ModuleType:
    """Import a library, with a stand-in for `pkg_resources` unless that is already loaded."""
    stand_in = ModuleType("pkg_resources")
    vars(stand_in)["get_distribution"] = _distribution
    with _importing:
        inserted = sys.modules.setdefault("pkg_resources", stand_in) is stand_in
        try:
            return importlib.import_module(name)
        finally:
            if inserted:
                del sys.modules["pkg_resources"]


def pysptk() -> ModuleType:
    """Import pysptk on first use, and return the module."""
    return _import_library("pysptk")


def pyworld() -> ModuleType:
    """Import pyworld on first use, and return the module."""
    return _import_library("pyworld")
