"""The optional packages pysptk and pyworld, imported without `pkg_resources`.

Both import that module for trifles, and setuptools warns about it or no longer ships it.
"""

import importlib
import sys
import threading
from functools import cache
from types import ModuleType, SimpleNamespace

from ctxtts.errors import CtxttsError

_importing = threading.Lock()


def _distribution(name: str) -> SimpleNamespace:
    from importlib.metadata import version

    return SimpleNamespace(version=version(name))


@cache
def _import_library(name: str, extra: str, needed_by: str) -> ModuleType:
    """Import the library that an extra installs, with a stand-in for `pkg_resources` unless that is already loaded."""
    stand_in = ModuleType("pkg_resources")
    vars(stand_in)["get_distribution"] = _distribution
    with _importing:
        inserted = sys.modules.setdefault("pkg_resources", stand_in) is stand_in
        try:
            return importlib.import_module(name)
        except ImportError as error:
            raise CtxttsError(
                f"{needed_by} {name}, which cannot be imported ({error}). Install it with "
                f"`pip install 'ctxtts[{extra}]'`, or in a checkout with `scripts/setup.sh {extra}`. "
                "That takes a C and C++ compiler."
            ) from None
        finally:
            if inserted:
                del sys.modules["pkg_resources"]


def pysptk() -> ModuleType:
    """Import pysptk on first use, and return the module. Raises CtxttsError if it is not installed."""
    return _import_library("pysptk", "sptk", 'the pitch tracker "sptk" needs')


def pyworld() -> ModuleType:
    """Import pyworld on first use, and return the module. Raises CtxttsError if it is not installed."""
    return _import_library("pyworld", "world", 'the vocoder "world" and the pitch trackers "dio" and "harvest" need')
