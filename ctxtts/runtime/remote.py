"""Jobs on a dask.distributed cluster. They are the local jobs, and come back in the same order."""

import json
import logging
import math
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any
from uuid import uuid4

from ctxtts.errors import CtxttsError
from ctxtts.runtime.lent_files import FilesNotHereError, lend
from ctxtts.runtime.parallel import Item, ReadingWork, Result
from ctxtts.runtime.parcels import INSTALL, Parcel, load_parcel, pack, run_batch

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 5
_QUEUED_PER_THREAD, _RECOUNT_SECONDS = 3, 2.0
_TASKS_A_THREAD, _MOST_ITEMS_A_TASK = 8, 64  # A task costs the scheduler milliseconds, so many items go in one.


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
        self._sends_files = False

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], alone: bool) -> Iterator[Result]:
        """Yield `work(item)` in the order of `items`. With `alone`, a worker process does one item at a time.

        The files of a `ReadingWork` are sent along, once a worker turns out not to have them.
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
                raise CtxttsError(f"the cluster cannot run our jobs. {INSTALL}") from None
            raise

    def _map_in_order(self, work: Callable[[Item], Result], items: Sequence[Item], alone: bool) -> Iterator[Result]:
        """Send `work` once and `items` in batches, keep a few batches queued for each thread, and yield the results."""
        if not items:
            return
        (packed, paths), reads = pack(work), work.reads if isinstance(work, ReadingWork) else None
        folders = None if reads else [path for path in paths if path.is_dir()]
        parcel = Parcel(uuid4().hex, version("ctxtts"), folders, packed)
        parcel_future = self._client.submit(load_parcel, pickle.dumps(parcel), pure=False)

        def submit(start: int, stop: int) -> Any:
            batch = items[start:stop]
            files = lend((path for item in batch for path in reads(item)), self._sends_files) if reads else []
            # As one group, they go to whichever worker is free, rather than to the one that has the parcel.
            key = f"ctxtts-{parcel.name}", start, int(self._sends_files)
            return self._client.submit(run_batch, parcel_future, pack(batch)[0], pickle.dumps(files), alone, key=key)

        pending: deque[tuple[Any, Callable[[], Any]]] = deque()
        start, recount = 0, -math.inf
        while start < len(items):
            if time.monotonic() > recount:  # Workers come and go.
                threads, recount = max(sum(self._client.nthreads().values()), 1), time.monotonic() + _RECOUNT_SECONDS
            size = min(max(len(items) // (_TASKS_A_THREAD * threads), 1), _MOST_ITEMS_A_TASK)
            submit_batch, start = partial(submit, start, start + size), start + size
            pending.append((submit_batch(), submit_batch))
            while len(pending) >= _QUEUED_PER_THREAD * threads:
                yield from self._results_with_files(*pending.popleft())
        while pending:
            yield from self._results_with_files(*pending.popleft())

    def _results_with_files(self, future: Any, submit_again: Callable[[], Any]) -> list[Any]:
        """Return the results of one batch, which is sent again with its files if its worker does not have them."""
        try:
            return self._result(future)
        except FilesNotHereError:
            if not self._sends_files:
                log.info("a worker does not share this machine's files, so they are sent with each job")
            self._sends_files = True
            return self._result(submit_again())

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
