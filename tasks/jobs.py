"""A step's calls as Prefect tasks, wherever they run."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextvars import copy_context
from functools import cache
from typing import Any, Protocol
from uuid import UUID

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, StateDetails
from prefect.runtime import task_run
from prefect.states import Completed

from ..audit.records import utc_now
from ..audit.software import code_identity
from ..schemas.failure import Failure
from .errors import as_failure, without_levels

# A task costs Prefect about 25 ms, which is more than most calls take. Beyond this many, a step's calls share tasks.
MOST_TASKS = 16


class Job:
    """A plain class, because Prefect walks through dataclasses and containers, and copies and prints what it finds."""

    def __init__(
        self, step: Callable[..., Any], subject: str, arguments: tuple[Any, ...], upstream: Sequence[str] = ()
    ) -> None:
        self.step = step
        self.subject = subject
        self.arguments = arguments
        self.upstream = upstream  # the ids of the task runs that it comes after
        self.required_code = ""  # set for a job that goes to a cluster
        self.pool: futures.Executor | None = None

    @property
    def title(self) -> str:
        """What Prefect is told. Only audit.jsonl has the whole subject."""
        return f"{self.step.__name__}: {without_levels(self.subject)}" if self.subject else self.step.__name__

    @property
    def wait_for(self) -> list[State]:
        """Prefect draws an edge from each of these states' task runs. They stand in for the real results."""
        return [Completed(data=True, state_details=StateDetails(task_run_id=UUID(each))) for each in self.upstream]

    def run(self) -> "JobResult":
        started, clock = utc_now("milliseconds"), time.perf_counter()
        result = self.pool.submit(self.step, *self.arguments).result() if self.pool else self.step(*self.arguments)
        return JobResult(result, started, time.perf_counter() - clock)


class Bundle(Job):
    """Calls of one step, as one task. Its result is the list of theirs."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        subject = jobs[0].subject + (f", and {len(jobs) - 1} more" if jobs[1:] else "")
        super().__init__(jobs[0].step, subject, (), sorted({each for job in jobs for each in job.upstream}))
        self.jobs = jobs

    def run(self) -> "JobResult":
        results = [job.run() for job in self.jobs]
        return JobResult(results, results[0].started, sum(done.seconds for done in results))


def bundles(jobs: Sequence[Job]) -> Iterator[tuple[int, Bundle]]:
    """At most `MOST_TASKS`, each with the position of its first job."""
    size = max(math.ceil(len(jobs) / MOST_TASKS), 1)
    return ((first, Bundle(jobs[first : first + size])) for first in range(0, len(jobs), size))


class JobResult:
    """A job's result, as opaque to Prefect as the job."""

    def __init__(self, result: Any, started: str, seconds: float) -> None:
        self.result = result
        self.started = started
        self.finished = utc_now("milliseconds")
        self.seconds = seconds
        self.task_run = ""  # the id under which Prefect shows it


class Executor(Protocol):
    name: str

    def __call__(self, jobs: Sequence[Job], code: str) -> Iterator[tuple[int, JobResult]]:
        """Each job's position and result, as they finish. `code` identifies the code that must run them."""


class InProcess:
    """One job at a time: a step spreads itself over the cores."""

    name = "local"

    def __call__(self, jobs: Sequence[Job], code: str) -> Iterator[tuple[int, JobResult]]:
        for first, bundle in bundles(jobs):
            together = run_as_task(bundle)
            for position, done in enumerate(together.result, first):
                done.task_run = together.task_run
                yield position, done


class InPool:
    """For steps that hold the interpreter's lock: the tasks stay here, and wait on the caller's pool of processes."""

    name = "local"

    def __init__(self, pool: futures.Executor, at_once: int) -> None:
        self._pool = pool
        self._at_once = at_once

    def __call__(self, jobs: Sequence[Job], code: str) -> Iterator[tuple[int, JobResult]]:
        threads = futures.ThreadPoolExecutor(self._at_once)
        try:
            positions = {}
            for position, job in enumerate(jobs):
                job.pool = self._pool
                positions[threads.submit(copy_context().run, run_as_task, job)] = position
            for future in futures.as_completed(positions):
                yield positions[future], future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


@cache
def task_for(step: str) -> Task[..., Any]:
    return Task(_call_step, name=step, **_OPTIONS)


def record_hits(jobs: Sequence[Job], results: Sequence[JobResult]) -> None:
    """Show calls that came from the cache as Prefect shows its own: as task runs in the state Cached."""
    for first, bundle in bundles(jobs):
        own = JobResult(results[first : first + len(bundle.jobs)], "", 0)
        _hit_task_for(bundle.step.__name__)(bundle, own, wait_for=bundle.wait_for)


def run_as_task(job: Job) -> JobResult:
    return task_for(job.step.__name__)(job, wait_for=job.wait_for)


def _call_step(job: Job) -> JobResult:
    if job.required_code and job.required_code != _worker_code(job.step.__module__):
        raise Failure(
            "A Dask worker has another trialflow, Python or numerical library than this machine. "
            "Install the same versions on every worker, and restart them."
        )
    try:
        done = job.run()
    except Exception as error:
        failure = as_failure(error, f"The step {job.step.__name__}")
    else:
        done.task_run = task_run.id or ""
        get_run_logger().info("%s: computed in %.3f s", job.title, done.seconds)
        return done
    raise failure


def _report_hit(job: Job, together: JobResult) -> Any:
    for done in together.result:
        done.task_run = task_run.id or ""
    get_run_logger().info("%s: taken from the cache", job.title)
    return Completed(name="Cached")


def _run_name(parameters: dict[str, Any]) -> str:
    return str(parameters["job"].title)[:200]


@cache
def _hit_task_for(step: str) -> Task[..., Any]:
    return Task(_report_hit, name=step, **_OPTIONS)


_worker_code = cache(code_identity)

# Spelt out, so that no setting of the user's can make Prefect store results or repeat a step.
_OPTIONS: dict[str, Any] = {
    "task_run_name": _run_name,
    "cache_policy": NO_CACHE,
    "persist_result": False,
    "log_prints": False,
    "retries": 0,
}
