"""Jobs as Prefect tasks on a Dask cluster. Arguments and results travel in messages, so workers need no shared disk."""

import asyncio
import logging
import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import dask
import distributed
import httpx
from distributed.client import ClosedClientError
from prefect import Task
from prefect.settings import get_current_settings

from ..schemas.refusal import Failure
from ..stats.threads import thread_count
from . import prefect_internals
from .jobs import Finished, Job
from .progress import current_progress

CONNECT_SECONDS = 10
POLL_SECONDS = 2
SILENCE_SECONDS = 60
WAIT_FOR_WORKERS_SECONDS = 120


class OnDask:
    """A step or a transfer may take any time. Meanwhile the scheduler is asked for its workers, and must answer."""

    name = "dask"
    is_parallel = True

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._loop: Any = client.loop
        self._address = client.scheduler.address
        self._api_url = str(get_current_settings().api.url)
        self._workers: dict[str, int] = {}  # the threads of each worker that has been checked
        self._is_lost = False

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
                    distributed.wait(list(running), timeout=POLL_SECONDS, return_when="FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    yield running.pop(future), self._answer(future.result)
        except distributed.KilledWorker:
            raise Failure("The same step killed several Dask workers. Give the workers more memory.") from None
        except (CancelledError, OSError, ClosedClientError):
            self._is_lost = True
            raise Failure(
                f"The Dask scheduler stopped answering at {self._address}. Restart it, and run again: "
                "finished steps are in the cache."
            ) from None

    def release(self) -> None:
        """Have the workers send Prefect what they hold. No result depends on that, so no fault here fails the run."""
        if self._is_lost or not self._workers:
            return
        try:
            self._client.run(prefect_internals.finish_sending, on_error="ignore", callback_timeout=SILENCE_SECONDS)
        except Exception:
            current_progress().say(
                f"The Dask scheduler at {self._address}, or one of its workers, did not answer as the run left it."
            )

    def _meet_workers(self) -> int:
        """The cluster's number of threads, once it has any."""
        threads = self._await_workers()
        if not self._workers:
            self._check_scheduler()
        if new := [address for address in threads if address not in self._workers]:
            answers = self._answer(
                partial(self._client.run, _join_server, self._api_url, workers=new, on_error="return")
            )
            for address, answer in answers.items():
                # One that has just died is for the scheduler to deal with.
                if answer is not True and not isinstance(answer, OSError):
                    raise _unfit(address, answer)
        self._workers = threads
        return sum(threads.values())

    def _check_scheduler(self) -> None:
        """It unpickles each job that it passes on."""
        try:
            self._answer(partial(self._client.run_on_scheduler, callable, Job))
        except (ImportError, AttributeError):
            raise Failure(
                f"The Dask scheduler at {self._address} cannot load trialflow. It needs it as the workers do: "
                "install this version on it, with the extra [dask], and restart it."
            ) from None

    def _answer(self, request: Callable[[], Any]) -> Any:
        """What a call of the client returns. It is made in the client's event loop, where it does not block."""

        async def ask() -> Any:
            return await request()

        answer = asyncio.run_coroutine_threadsafe(ask(), self._loop.asyncio_loop)
        try:
            while not wait([answer], POLL_SECONDS).done:
                self._await_workers()
            return answer.result()
        finally:
            answer.cancel()

    def _await_workers(self) -> dict[str, int]:
        if threads := self._threads():
            return threads
        current_progress().say(
            f"The Dask scheduler at {self._address} has no worker. The run waits {WAIT_FOR_WORKERS_SECONDS} s for one."
        )
        deadline = time.monotonic() + WAIT_FOR_WORKERS_SECONDS
        while not (threads := self._threads()):
            if time.monotonic() > deadline:
                raise Failure(
                    f"The Dask cluster at {self._address} has had no worker for {WAIT_FOR_WORKERS_SECONDS} s. "
                    "Start one."
                )
            time.sleep(0.2)
        return threads

    def _threads(self) -> dict[str, int]:
        if self._client.status != "running":
            raise ConnectionError
        return dict(self._client.nthreads(callback_timeout=SILENCE_SECONDS))


@contextmanager
def on_dask(address: str) -> Iterator[OnDask]:
    with ExitStack() as stack:
        for logger in ("distributed", "distributed.client"):
            stack.enter_context(_quiet(logger))
        # A job carries its arrays, since the workers have no other way to them.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}))
        target = stack.enter_context(_local_cluster()) if address == "local" else address
        try:
            client = prefect_internals.dask_client(target, CONNECT_SECONDS, SILENCE_SECONDS)
        except (OSError, ValueError, TypeError, AssertionError):
            raise Failure(
                f"There is no Dask scheduler at {address}, or it does not answer. Check that it is running and that "
                'the address looks like tcp://HOST:8786, or use "--dask local".'
            ) from None
        stack.callback(_close, client)
        executor = OnDask(client)
        stack.callback(executor.release)
        yield executor


def _close(client: Any) -> None:
    try:
        client.close(CONNECT_SECONDS)
    except TimeoutError:
        # It waits to send what a scheduler that hangs will never read.
        client.loop.add_callback(lambda: client.scheduler_comm.abort())
        with suppress(TimeoutError):
            client.close(CONNECT_SECONDS)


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
            preload=[f"{__package__}.executors"],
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
            "they can see: start one, and name it in PREFECT_API_URL here. If you have, check the worker's "
            "HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY."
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
    except (httpx.ProxyError, httpx.InvalidURL, ImportError, ValueError):
        # The worker's proxy turned it away, or cannot be set up.
        return False
    prefect_internals.send_events_to(api_url)
    return True


def _is_distrust(error: BaseException | None) -> bool:
    """httpx raises its own error while it handles that of `ssl`."""
    return error is not None and (isinstance(error, ssl.SSLCertVerificationError) or _is_distrust(error.__context__))
