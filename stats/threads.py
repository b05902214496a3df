"""Using every core once: our threads over the batches, and none inside BLAS."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


class Watcher(NamedTuple):
    """Is told the share of the work that is done, after each batch."""

    reach: Callable[[float], None]
    # Slow work is cut into smaller batches, so that it hears at least this many times from each thread.
    rounds: int = 1


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def thread_count() -> int:
    """The cores that this process may use, or fewer if TRIALFLOW_THREADS or else OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("TRIALFLOW_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) > 0 else cores


def map_in_threads(function: Callable[[range], Result], batches: Sequence[range]) -> list[Result]:
    """The results in order. A watcher may have a batch divided, so they must be ones that can be joined."""
    watcher = _watcher.get()
    if watcher and watcher.rounds > 1:
        most = math.ceil(sum(map(len, batches)) / (watcher.rounds * thread_count()))
        batches = [batch[first : first + most] for batch in batches for first in range(0, len(batch), most)]
    threads = min(thread_count(), len(batches))
    if threads <= 1:
        return _gather(map(function, batches), batches, watcher)
    pool = ThreadPoolExecutor(threads)
    try:
        return _gather(pool.map(function, batches), batches, watcher)
    finally:
        # So that Ctrl-C does not wait for the batches that have not begun.
        pool.shutdown(cancel_futures=True)


def _gather(results: Iterable[Result], batches: Sequence[range], watcher: Watcher | None) -> list[Result]:
    gathered, done, total = [], 0, sum(map(len, batches))
    for batch, result in zip(batches, results, strict=True):
        gathered.append(result)
        done += len(batch)
        if watcher:
            watcher.reach(done / total)
    return gathered


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS orders its sums by its number of threads, which would make the last bits depend on the machine."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
