"""What a task is given and what it returns.

They are plain classes, because Prefect walks through dataclasses and containers, and copies and prints what it finds.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent import futures
from functools import cache
from typing import Any

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.runtime import task_run
from prefect.states import Completed, State

from ..analysis.runner import Call
from ..audit.records import utc_now
from ..audit.software import code_identity
from ..schemas.refusal import Failure
from ..stats.threads import Watcher, watched_by
from .errors import as_failure, without_levels
from .prefect_internals import states_of

# Spelt out, so that no setting of the user's can make Prefect store results, or repeat a run or a step.
FLOW_OPTIONS: dict[str, Any] = {"persist_result": False, "log_prints": False, "retries": 0}
TASK_OPTIONS: dict[str, Any] = FLOW_OPTIONS | {"cache_policy": NO_CACHE, "task_run_name": "{job.title:.200}"}

_worker_code = cache(code_identity)


class Finished:
    """The result of one call."""

    def __init__(self, result: Any, started: str, seconds: float, cached: bool = False) -> None:
        self.result = result
        self.started = started
        self.finished = utc_now("milliseconds")
        self.seconds = seconds
        self.cached = cached
        self.task_run = ""  # the id under which Prefect shows it


# What a task returns: each call's result, or the state Cached.
TaskResult = list[Finished] | State


class Job:
    """The calls of a step that make one task run. `upstream` has the ids of the task runs whose results they use."""

    def __init__(self, step: str, calls: Sequence[Call], upstream: Iterable[str]) -> None:
        subject = calls[0].subject + (f", and {len(calls) - 1} more" if calls[1:] else "")
        # What Prefect is told. Only audit.jsonl has the whole subject.
        self.title = f"{step}: {without_levels(subject)}" if subject else step
        self.step = step
        self.arguments = [call.arguments for call in calls]
        self.wait_for = states_of(sorted(upstream))
        self.hits: Sequence[Finished] = ()  # set if the cache had the results
        self.watchers: Sequence[Watcher | None] = [None] * len(calls)  # set if the calls are made in this process
        self.pool: futures.Executor | None = None
        self.required_code: tuple[str, str] | None = None  # on a cluster: a folder, and its `code_identity`

    def run_as(self, task: Task) -> list[Finished]:
        return task(self, wait_for=self.wait_for)

    def run(self, function: Callable[..., Any]) -> TaskResult:
        """The body of a task. Calls that came from the cache are shown as Prefect shows its own hits."""
        results = self.hits or self._compute(function)
        for finished in results:
            finished.task_run = task_run.id or ""
        if self.hits:
            get_run_logger().info("%s: taken from the cache", self.title)
            return Completed(name="Cached")
        get_run_logger().info("%s: computed in %.3f s", self.title, sum(finished.seconds for finished in results))
        return list(results)

    def _compute(self, function: Callable[..., Any]) -> list[Finished]:
        if self.required_code:
            folder, identity = self.required_code
            if _worker_code(folder) != identity:
                raise Failure(
                    "A Dask worker has another trialflow, Python or numerical library than this machine. "
                    "Install the same versions on every worker, and restart them."
                )
        try:
            return [self._call(function, *call) for call in zip(self.arguments, self.watchers, strict=True)]
        except Exception as error:
            failure = as_failure(error, f"The step {self.step}")
        # Outside the handler, so that the library's error does not travel with it.
        raise failure

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...], watcher: Watcher | None) -> Finished:
        started, clock = utc_now("milliseconds"), time.perf_counter()
        with watched_by(watcher):
            result = self.pool.submit(function, *arguments).result() if self.pool else function(*arguments)
        if watcher:
            watcher.reach(1)
        return Finished(result, started, time.perf_counter() - clock)
