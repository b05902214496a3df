"""Using every core once: our threads over the batches, and none inside BLAS."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Batch = TypeVar("Batch")
Result = TypeVar("Result")


def thread_count() -> int:
    """The cores that this process may use, or fewer if TRIALFLOW_THREADS or else OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("TRIALFLOW_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) > 0 else cores


def map_in_threads(function: Callable[[Batch], Result], batches: Sequence[Batch]) -> list[Result]:
    threads = min(thread_count(), len(batches))
    if threads <= 1:
        return [function(batch) for batch in batches]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, batches))
    finally:
        # So that Ctrl-C does not wait for the batches that have not begun.
        pool.shutdown(cancel_futures=True)


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS orders its sums by its number of threads, which would make the last bits depend on the machine."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
