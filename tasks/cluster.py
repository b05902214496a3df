"""Jobs as Prefect tasks on a Dask cluster. Arguments and results travel in messages, so workers need no shared disk."""

import logging
import signal
import ssl
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

import dask
import distributed
import httpx
from prefect import Task
from prefect.settings import get_current_settings

from ..schemas.refusal import Failure
from ..stats.threads import thread_count
from . import prefect_internals
from .jobs import Finished, Job

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 120


class OnDask:
    name = "dask"
    is_parallel = True

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._api_url = str(get_current_settings().api.url)
        self._workers: dict[str, int] = {}  # the threads of each worker that has been checked

    def __call__(self, task: Task, jobs: Sequence[Job], code: tuple[str, str]) -> Iterator[tuple[Job, list[Finished]]]:
        waiting = iter(jobs)
        running: dict[distributed.Future, Job] = {}
        try:
            while jobs:
                # Each job carries its own copy of the arrays, so only as many are sent as will soon be begun.
                for job in islice(waiting, max(0, 2 * self._meet_workers() - len(running))):
                    job.required_code = code
                    running[prefect_internals.submit(self._client, task, job, job.wait_for)] = job
                if not running:
                    return
                with suppress(TimeoutError), self._client.as_current():
                    distributed.wait(list(running), timeout=2, return_when="FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    yield running.pop(future), future.result()
        except distributed.KilledWorker:
            raise Failure("The same step killed several Dask workers. Give the workers more memory.") from None
        except (CancelledError, OSError):
            raise Failure("The Dask scheduler stopped answering. Run again: finished steps are in the cache.") from None

    def release(self) -> None:
        with suppress(Exception):
            self._client.run(prefect_internals.finish_sending, on_error="ignore")

    def _meet_workers(self) -> int:
        """The cluster's number of threads, once it has any."""
        deadline = time.monotonic() + WAIT_FOR_WORKERS_SECONDS
        while not (threads := self._threads()):
            if time.monotonic() > deadline:
                raise Failure(f"The Dask cluster has had no worker for {WAIT_FOR_WORKERS_SECONDS} s. Start one.")
            time.sleep(0.2)
        if new := [address for address in threads if address not in self._workers]:
            answers = self._client.run(_join_server, self._api_url, workers=new, on_error="return")
            for address, answer in answers.items():
                # One that has just died is for the scheduler to deal with.
                if answer is not True and not isinstance(answer, OSError):
                    raise _unfit(address, answer)
        self._workers = threads
        return sum(threads.values())

    def _threads(self) -> dict[str, int]:
        if self._client.status != "running":
            raise ConnectionError
        return dict(self._client.nthreads())


@contextmanager
def on_dask(address: str) -> Iterator[OnDask]:
    with ExitStack() as stack:
        stack.enter_context(_quiet("distributed"))
        # A job carries its arrays, since the workers have no other way to them.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}))
        target = stack.enter_context(_local_cluster()) if address == "local" else address
        try:
            client = prefect_internals.dask_client(target, CONNECT_SECONDS)
        except (OSError, ValueError, TypeError, AssertionError):
            raise Failure(
                f"There is no Dask scheduler at {address}. Check that it is running and that the address looks like "
                'tcp://HOST:8786, or use "--dask local".'
            ) from None
        stack.callback(client.close)
        executor = OnDask(client)
        stack.callback(executor.release)
        yield executor


@contextmanager
def _local_cluster() -> Iterator[distributed.LocalCluster]:
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(
            n_workers=thread_count(),
            threads_per_worker=1,
            processes=True,
            # A worker for each core leaves none for a step's own threads.
            env={"TRIALFLOW_THREADS": "1", **prefect_internals.NO_TELEMETRY},
            memory_limit=None,
            host="127.0.0.1",
            # Without an address, the scheduler would listen on port 8787 of every interface.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            # Certificates made for this run: whoever can reach a scheduler can run code as its owner.
            security=True,
            silence_logs=logging.CRITICAL,
            preload=[__name__],
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs a traceback for each lost connection, whether or not it recovers."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _unfit(address: str, answer: Any) -> Failure:
    if answer is False:
        return Failure(
            f"The Dask worker {address} cannot reach Prefect. Workers on other machines need a Prefect server that "
            "they can see: start one, and name it in PREFECT_API_URL here."
        )
    return Failure(
        f"The Dask worker {address} cannot load trialflow. Install this version on it, with the extra [dask]."
    )


def _join_server(api_url: str) -> bool:
    """On a worker: whether it can reach this run's Prefect server."""
    try:
        httpx.get(f"{api_url}/health", timeout=CONNECT_SECONDS)
    except (httpx.ConnectTimeout, httpx.ConnectError) as error:
        # Whether to trust the server is for Prefect's own settings to say.
        if not _is_distrust(error):
            return False
    prefect_internals.send_events_to(api_url)
    return True


def _is_distrust(error: BaseException | None) -> bool:
    """httpx raises its own error while it handles that of `ssl`."""
    return error is not None and (isinstance(error, ssl.SSLCertVerificationError) or _is_distrust(error.__context__))


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker of `--dask local` as it starts. Those workers share the user's terminal."""
    prefect_internals.load()
    prefect_internals.keep_off_the_terminal()
    # Ctrl-C is for the parent, which then closes the cluster in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
