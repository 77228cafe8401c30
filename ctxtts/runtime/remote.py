"""Jobs on a dask.distributed cluster. They are the local jobs, and come back in the same order."""

import io
import json
import logging
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from functools import cache, reduce
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from ctxtts.errors import CtxttsError
from ctxtts.runtime.allocator import keep_freed_memory
from ctxtts.runtime.parallel import Item, Result

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 5
_QUEUED_PER_THREAD, _RECOUNT_SECONDS = 3, 2.0
_TASKS_A_THREAD, _MOST_ITEMS_A_TASK = 8, 64  # A task costs the scheduler milliseconds, so many items go in one.
_INSTALL = "Install the same ctxtts, with its extra `dask`, for the scheduler and for every worker."


class _Parcel(NamedTuple):
    """A pickled function on its way to the workers, with the ctxtts release and the `folders` that they need."""

    name: str
    release: str
    folders: list[Path]
    work: bytes


@contextmanager
def connected(address: str) -> Iterator["Cluster"]:
    """Connect to a dask scheduler, and yield its cluster.

    `address` is the scheduler's, or the file that `dask scheduler --scheduler-file` wrote. Raises CtxttsError if dask
    is not installed or no scheduler answers.
    """
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise CtxttsError("--scheduler needs dask. Install it with: pip install 'dask[distributed]'") from None
    for name in ("distributed", "distributed.client", "tornado"):  # What matters to the user is said once, by us.
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        try:
            scheduler_address = (
                json.loads(Path(address).read_bytes())["address"] if Path(address).is_file() else address
            )
            client = Client(str(scheduler_address) or "none://", timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError, TypeError):
            advice = "Start `dask scheduler`, and give the tcp://HOST:PORT that it prints, or its --scheduler-file."
            raise CtxttsError(f"no scheduler answers at {address}. {advice}") from None
        with client:
            yield Cluster(client, scheduler_address)


class Cluster:
    """The workers of a dask scheduler, which keeps every task's input and so can rerun a dead worker's tasks."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], alone: bool) -> Iterator[Result]:
        """Yield `work(item)` in the order of `items`. With `alone`, a worker process does one item at a time.

        Raises CtxttsError if a job kills its workers, the scheduler is lost, or the cluster cannot import ctxtts.
        """
        from distributed import KilledWorker

        try:
            yield from self._map_in_order(work, items, alone)
        except KilledWorker:
            raise CtxttsError("one job killed several workers, perhaps for lack of memory. Give them more.") from None
        except (CancelledError, Exception) as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise CtxttsError(
                    f"lost the scheduler at {self._address}. Start it, and run the command again."
                ) from None
            if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError):
                raise CtxttsError(f"the cluster cannot run our jobs. {_INSTALL}") from None
            raise

    def _map_in_order(self, work: Callable[[Item], Result], items: Sequence[Item], alone: bool) -> Iterator[Result]:
        """Send `work` once and `items` in batches, keep a few batches queued for each thread, and yield the results."""
        if not items:
            return
        packed, paths = _pack(work)
        parcel = _Parcel(uuid4().hex, version("ctxtts"), [path for path in paths if path.is_dir()], packed)
        parcel_future = self._client.submit(_load_parcel, pickle.dumps(parcel), pure=False)
        pending: deque[Any] = deque()
        start, recount = 0, -math.inf
        while start < len(items):
            if time.monotonic() > recount:  # Workers come and go.
                threads, recount = max(sum(self._client.nthreads().values()), 1), time.monotonic() + _RECOUNT_SECONDS
            size = min(max(len(items) // (_TASKS_A_THREAD * threads), 1), _MOST_ITEMS_A_TASK)
            batch, start = _pack(items[start : start + size])[0], start + size
            # As one group, they go to whichever worker is free, rather than to the one that has the parcel.
            pending.append(
                self._client.submit(_run_batch, parcel_future, batch, alone, key=(f"ctxtts-{parcel.name}", start))
            )
            while len(pending) >= _QUEUED_PER_THREAD * threads:
                yield from self._result(pending.popleft())
        while pending:
            yield from self._result(pending.popleft())

    def _result(self, future: Any) -> list[Any]:
        """Wait for the results of one batch, and warn once if the cluster has no workers."""
        warned = False
        while True:
            try:
                return future.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                if future.done():
                    return future.result()
                if not warned and (warned := not self._client.nthreads()):
                    log.warning("waiting for workers. Start some with: dask worker %s", self._address)


def _pack(value: object) -> tuple[bytes, set[Path]]:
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
                return Path, (str(obj.absolute()),)
            if isinstance(obj, Dispatcher):
                return _import_by_name, (obj.py_func.__module__, obj.py_func.__qualname__)
            return super().reducer_override(obj)

    buffer = io.BytesIO()
    Packer(buffer, pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue(), paths


# What follows runs on the workers.

_unpacking, _alone = threading.Lock(), threading.Lock()
_latest: dict[str, Callable[[Any], Any]] = {}


def _import_by_name(module: str, name: str) -> Any:
    """Return the object of this qualified `name` in `module`."""
    return reduce(getattr, name.split("."), import_module(module))


def _load_parcel(parcel: bytes) -> _Parcel:
    """Unpickle a parcel, as a task whose result stays on the cluster for the batches to use."""
    return pickle.loads(parcel)


@cache
def _release() -> str:
    return version("ctxtts")


def _run_batch(parcel: _Parcel, items: bytes, alone: bool) -> list[Any]:
    """Run a parcel's function on a pickled batch of `items`, checking the release and the folders on first use."""
    from threadpoolctl import threadpool_limits

    with _unpacking:
        if parcel.name not in _latest:
            if parcel.release != _release():
                raise CtxttsError(f"a worker has ctxtts {_release()}, but this is {parcel.release}. {_INSTALL}")
            if unseen := [folder for folder in parcel.folders if not folder.is_dir()]:
                raise CtxttsError(f"a worker cannot see {unseen[0]}. Use folders that all machines have at one path.")
            _latest.clear()
            _latest[parcel.name] = pickle.loads(parcel.work)
            keep_freed_memory()
            threadpool_limits(1)  # BLAS rounds differently on more threads.
        work = _latest[parcel.name]
    with _alone if alone else nullcontext():
        return [work(item) for item in pickle.loads(items)]
