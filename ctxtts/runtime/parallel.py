"""Work on all cores, with results in a fixed order, so that the number of jobs never changes them."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ctxtts.errors import CtxttsError

Item = TypeVar("Item")
Result = TypeVar("Result")

Reads = Callable[[Item], Iterable[Path]]
"""A function from an item of work to all the files that it reads."""

_QUEUED_PER_JOB, _QUEUED_BESIDES = 2, 12  # Results may be large, and wait in memory for their turn.


def available_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class ReadingWork:
    """A function, with one that names the files which it `reads`. Only the first goes to another process."""

    work: Callable[[Any], Any]
    reads: Reads[Any]

    def __call__(self, item: Any) -> Any:
        """Do the work on one item."""
        return self.work(item)

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return partial, (self.work,)


class Machines(Protocol):
    """Other computers that can run jobs."""

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], alone: bool) -> Iterator[Result]:
        """Yield `work(item)` in the order of `items`. With `alone`, a process does one item at a time."""


@dataclass(frozen=True)
class Workers:
    """A parallel map over local cores, and perhaps over other `machines`.

    `jobs` is how many run here at once, or 0 for one on each core. `progress` turns on progress bars.
    """

    jobs: int = 0
    progress: bool = False
    machines: Machines | None = None

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Workers, (1,)  # Inside a job that was sent elsewhere, work runs serially.

    def map(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        title: str = "",
        processes: bool = False,
        remote: bool = False,
        reads: Reads[Item] | None = None,
    ) -> Iterator[Result]:
        """Yield `work(item)` in the order of `items`, holding only a few results at a time.

        Threads suit kernels, which release the GIL. Ask for `processes` when the work holds it. `remote` work
        may go to other machines, with all that it refers to: it must change nothing in memory, and may be done twice.
        If it `reads` only files of its own item and writes none, those machines need not share this one's disk.
        """
        jobs = min(self.jobs or available_cores(), len(items))
        if remote and self.machines:
            results = self.machines.map(ReadingWork(work, reads) if reads else work, items, processes)
        elif jobs <= 1:
            results = map(work, items)
        else:
            results = _map_in_order(_process_pool(jobs) if processes else ThreadPoolExecutor(jobs), work, items, jobs)
        if self.progress and title:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # Its watchdog thread would make forking unsafe.
            return iter(tqdm(results, desc=title, total=len(items), leave=False))
        return results


def _prepare_process() -> None:
    """Set up a worker process: it leaves Ctrl-C to its parent, ends with it, and runs BLAS on one thread."""
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    threadpool_limits(1)


def _end_with_parent() -> None:
    """Exit when the parent does. Otherwise its workers would go on writing files, and then wait for ever."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _process_pool(jobs: int) -> Executor:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Forked workers inherit the loaded kernels, but forking is safe on Linux alone.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(jobs, context, _prepare_process)


def _map_in_order(pool: Executor, work: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> Iterator[Result]:
    """Yield `work(item)` from `pool` in the order of `items`, with a bounded queue, and then shut the pool down."""
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= _QUEUED_PER_JOB * jobs + _QUEUED_BESIDES:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenExecutor:
        raise CtxttsError("a worker process died, perhaps out of memory. Try again with --jobs 1.") from None
    finally:
        pool.shutdown(cancel_futures=True)
