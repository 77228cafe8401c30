"""A function on its way to a cluster's workers: how it is packed here, and unpacked and run there."""

import io
import pickle
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from functools import cache, reduce
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ctxtts.errors import CtxttsError
from ctxtts.runtime.allocator import keep_freed_memory
from ctxtts.runtime.lent_files import LentFile, borrowed, mirrored

INSTALL = "Install the same ctxtts, with its extra `dask`, for the scheduler and for every worker."


class Parcel(NamedTuple):
    """A pickled function, with the ctxtts release that it needs.

    Its jobs need to see the `folders`. If that is None, they are lent all the files that they read.
    """

    name: str
    release: str
    folders: list[Path] | None
    work: bytes


def pack(value: object) -> tuple[bytes, set[Path]]:
    """Return `value` pickled, and the paths that it holds.

    Closures go whole and paths are made absolute. Kernels go by name, so that workers do not compile them for each job.
    """
    import cloudpickle
    from numba.core.dispatcher import Dispatcher

    paths: set[Path] = set()

    class Packer(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            if isinstance(obj, Path):
                paths.add(obj.absolute())
                return _path_here, (str(obj.absolute()),)
            if isinstance(obj, Dispatcher):
                return _import_by_name, (obj.py_func.__module__, obj.py_func.__qualname__)
            return super().reducer_override(obj)

    buffer = io.BytesIO()
    Packer(buffer, pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue(), paths


# What follows runs on the workers.

_unpacking, _alone = threading.Lock(), threading.Lock()
_root: ContextVar[Path | None] = ContextVar("root")


class _Opened:
    """A parcel on a worker. Lent files are under its `root`, which lasts as long as it does."""

    def __init__(self, parcel: Parcel) -> None:
        from distributed import get_worker
        from threadpoolctl import threadpool_limits

        if parcel.release != _release():
            raise CtxttsError(f"a worker has ctxtts {_release()}, but this is {parcel.release}. {INSTALL}")
        if unseen := [folder for folder in parcel.folders or () if not folder.is_dir()]:
            raise CtxttsError(f"a worker cannot see {unseen[0]}. Use folders that all machines have at one path.")
        self.root = None
        if parcel.folders is None:
            self._folder = tempfile.TemporaryDirectory(dir=get_worker().local_directory)
            self.root = Path(self._folder.name)
        self.work: Callable[[Any], Any] = self.unpack(parcel.work)
        keep_freed_memory()
        threadpool_limits(1)  # BLAS rounds differently on more threads.

    def unpack(self, packed: bytes) -> Any:
        """Return what `pack` was given, with its paths pointing at the lent files if there are such."""
        _root.set(self.root)
        return pickle.loads(packed)


_latest: dict[str, _Opened] = {}


def _path_here(path: str) -> Path:
    return mirrored(root, path) if (root := _root.get(None)) else Path(path)


def _import_by_name(module: str, name: str) -> Any:
    """Return the object of this qualified `name` in `module`."""
    return reduce(getattr, name.split("."), import_module(module))


@cache
def _release() -> str:
    return version("ctxtts")


def load_parcel(parcel: bytes) -> Parcel:
    """Unpickle a parcel, as a task whose result stays on the cluster for the batches to use."""
    return pickle.loads(parcel)


def run_batch(parcel: Parcel, items: bytes, files: bytes, alone: bool) -> list[Any]:
    """Run a parcel's function on a packed batch of `items`, with the pickled `files` that are lent for them."""
    with _unpacking:
        if parcel.name not in _latest:
            _latest.clear()
            _latest[parcel.name] = _Opened(parcel)
        opened = _latest[parcel.name]
    lent: Sequence[LentFile] = pickle.loads(files)
    with _alone if alone else nullcontext(), borrowed(opened.root, lent) if opened.root else nullcontext():
        return [opened.work(item) for item in opened.unpack(items)]
