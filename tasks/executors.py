"""Where a flow's jobs run: in its own process, in a pool of processes, or on the cluster that --dask names."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from importlib.util import find_spec
from typing import TYPE_CHECKING, Protocol

from ..schemas.refusal import Failure
from . import prefect_internals
from .collector import YOUNG_OBJECTS

# Not at run time: neither a refusal nor a pool's worker should wait for Prefect to load.
if TYPE_CHECKING:
    from prefect import Task

    from .jobs import Finished, Job

JobResults = Iterator[tuple["Job", list["Finished"]]]


class Executor(Protocol):
    name: str
    is_parallel: bool  # if so, each call is a job of its own

    def __call__(self, task: "Task", jobs: Sequence["Job"], code: tuple[str, str]) -> JobResults:
        """Each job with its results, as they finish. `code` is the step's folder, and its `code_identity` here."""


class InProcess:
    """One job at a time: a step spreads itself over the cores."""

    name = "local"
    is_parallel = False

    def __call__(self, task: "Task", jobs: Sequence["Job"], code: tuple[str, str]) -> JobResults:
        return ((job, job.run_as(task)) for job in jobs)


class InPool:
    """For steps that hold the interpreter's lock: the tasks stay here, and wait on the caller's pool of processes."""

    name = "local"
    is_parallel = True

    def __init__(self, pool: ProcessPoolExecutor, at_once: int) -> None:
        self._pool = pool
        self._at_once = at_once

    def __call__(self, task: "Task", jobs: Sequence["Job"], code: tuple[str, str]) -> JobResults:
        threads = ThreadPoolExecutor(self._at_once)
        try:
            running = {}
            for job in jobs:
                job.pool = self._pool
                running[threads.submit(copy_context().run, job.run_as, task)] = job
            for future in as_completed(running):
                yield running[future], future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def refuse_missing_dask(dask: str | None) -> None:
    """Cheap, and imports neither Prefect nor Dask."""
    if dask and find_spec("prefect_dask") is None:
        raise Failure("--dask needs prefect-dask, which is not installed. Install trialflow with its extra [dask].")


def executor_for(dask: str | None) -> AbstractContextManager[Executor]:
    """For use inside a flow. `dask` is a scheduler's address, "local", or None for no cluster."""
    refuse_missing_dask(dask)
    if dask:
        from .cluster import on_dask

        return on_dask(dask)
    return nullcontext(InProcess())


def dask_setup(worker: object) -> None:
    """Dask calls this in each worker of `--dask local` as it starts. Those workers share the user's terminal.

    It is not in `cluster`, which loads Prefect as it is imported.
    """
    gc.set_threshold(YOUNG_OBJECTS)
    prefect_internals.no_settings_files_for_own_server()
    prefect_internals.load()
    prefect_internals.keep_off_the_terminal()
    # Ctrl-C is for the parent, which then closes the cluster in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def process_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Processes, since a small trial's fit is mostly Python, in which threads take turns. None starts until needed."""
    # Windows refuses a pool of more than 61.
    workers = min(workers, 61) if sys.platform == "win32" else workers
    # A fork would copy the locks that Prefect's threads hold.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_prepare_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    gc.set_threshold(YOUNG_OBJECTS)
    # Ctrl-C is for the parent, which then closes the pool in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["TRIALFLOW_THREADS"] = "1"
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """If the parent is killed, the pool's workers would otherwise wait for work for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
