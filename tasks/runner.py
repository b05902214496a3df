"""Calling the tasks inside a flow: from the cache where it can, and with a line of audit.jsonl for each call."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from prefect import Task

from ..analysis.runner import Call
from ..audit.manifest import StepEntry
from ..audit.records import Damaged, utc_now
from ..audit.software import code_identity
from ..audit.store import Store
from ..stats.threads import Watcher
from .cache import Cache, Digester, cache_key
from .executors import Executor, InProcess
from .jobs import Finished, Job
from .progress import Work, current_progress

# A task costs Prefect about 25 ms, which is more than most calls take. Beyond this many, a step's calls share tasks.
MOST_TASKS = 16
# A long call tells how far it has come about this often.
SECONDS_PER_ROUND = 3


@dataclass
class _KeyedCall:
    call: Call
    inputs: tuple[str, ...]  # a hash of each argument
    key: str = ""  # blank if the step is never cached
    warnings: list[str] = field(default_factory=list)


class CachedRunner:
    """Calls the tasks of `pipeline`, and keeps each call's line for audit.jsonl in `log`.

    Args:
        store: Where the cache is.
        executor: Where the calls of a `cached_step` run. By default, in this process.
    """

    def __init__(self, store: Store, executor: Executor | None = None) -> None:
        self.executor = executor or InProcess()
        self.log: list[StepEntry] = []
        self._cache = Cache(store)
        self._cache.prune()
        self._code_identity = cache(code_identity)
        # By key. Equal calls are common (two outcomes with the same covariates), and share the first one's task.
        self._finished: dict[str, Finished] = {}
        # For the graph in Prefect's UI: the task runs of each step, and each result by its id. The result is kept so
        # that its id cannot pass to another object.
        self._task_runs: dict[str, set[str]] = defaultdict(set)
        self._made: dict[int, Finished] = {}
        self._progress = current_progress()
        # By key, for the calls that were timed beforehand.
        self._expected_seconds: dict[str, float] = {}

    def cached_step(self, task: Task, source_folder: str) -> Callable[[Sequence[Call]], list[Any]]:
        """The task as a cached step. The source in its function's folder is part of the key."""
        return partial(self._run, task, source_folder, self.executor)

    def call_cached(self, task: Task, source_folder: str, *arguments: Any, uses: tuple[str, ...]) -> Any:
        """One cached call in this process, even when there is a cluster."""
        return self._run(task, source_folder, InProcess(), [Call("", arguments, uses)])[0]

    def call_uncached(self, task: Task, *arguments: Any, uses: tuple[str, ...], inputs: Sequence[str] = ()) -> Any:
        """One call in this process that is never cached, because it touches files or belongs to this run alone."""
        keyed = _KeyedCall(Call("", arguments, uses), tuple(inputs))
        self._progress.expect(task.name, 1)
        with self._progress.following(Work(task.name)):
            [finished] = self._job(task, [keyed]).run_as(task)
        self._progress.advance(task.name, cached=False)
        self._record(task, keyed, finished)
        return finished.result

    def not_cached(self, task: Task, source_folder: str, calls: Iterable[Call]) -> dict[str, Call]:
        """By key, those of the calls that would have to be computed."""
        keyed_calls = self._keyed(task, source_folder, calls)
        return {keyed.key: keyed.call for keyed in keyed_calls if not self._cache.has(keyed.key)}

    def expect_seconds(self, by_key: Mapping[str, float]) -> None:
        """How long those calls should take, from which the time that is left will be told."""
        self._expected_seconds |= by_key

    def add_warnings(self, warnings: Sequence[str]) -> None:
        """Put them on the audit's line of the latest call."""
        last = self.log[-1]
        self.log[-1] = last.model_copy(update={"warnings": (*last.warnings, *warnings)})

    def _keyed(self, task: Task, source_folder: str, calls: Iterable[Call]) -> list[_KeyedCall]:
        digest, keyed_calls = Digester(), []
        for call in calls:
            inputs = tuple(map(digest, call.arguments))
            key = cache_key(task.name, self._code_identity(source_folder), inputs)
            keyed_calls.append(_KeyedCall(call, inputs, key))
        return keyed_calls

    def _run(self, task: Task, source_folder: str, executor: Executor, calls: Sequence[Call]) -> list[Any]:
        keyed_calls = self._keyed(task, source_folder, calls)
        new: dict[str, _KeyedCall] = {}
        for keyed in keyed_calls:
            if keyed.key not in self._finished:
                new.setdefault(keyed.key, keyed)
        if new:
            self._progress.expect(task.name, len(new))
            missing = self._take_from_cache(task, list(new.values()))
            if missing:
                self._compute(task, source_folder, executor, missing)
        for keyed in keyed_calls:
            self._record(task, keyed, self._finished[keyed.key], is_repeat=new.get(keyed.key) is not keyed)
        return [self._finished[keyed.key].result for keyed in keyed_calls]

    def _take_from_cache(self, task: Task, calls: list[_KeyedCall]) -> list[_KeyedCall]:
        """Returns the calls that it does not have."""
        for keyed in calls:
            started, clock = utc_now("milliseconds"), time.perf_counter()
            try:
                result = self._cache.read(keyed.key)
            except KeyError:
                continue
            except Damaged as damage:
                keyed.warnings.append(str(damage))
                continue
            self._finished[keyed.key] = Finished(result, started, time.perf_counter() - clock, cached=True)
            self._progress.advance(task.name, cached=True)
        for bundle in _bundles([keyed for keyed in calls if keyed.key in self._finished]):
            job = self._job(task, bundle)
            job.hits = [self._finished[keyed.key] for keyed in bundle]
            job.run_as(task)
        return [keyed for keyed in calls if keyed.key not in self._finished]

    def _compute(self, task: Task, source_folder: str, executor: Executor, calls: list[_KeyedCall]) -> None:
        work = Work(task.name, [self._expected_seconds.get(keyed.key) for keyed in calls])
        watchers = {keyed.key: _watcher(work, number) for number, keyed in enumerate(calls)}
        # A task's results are cached only when it ends, so a run that is interrupted loses the whole bundle.
        is_long = sum(filter(None, work.expected)) > len(calls) * SECONDS_PER_ROUND
        bundles = [[keyed] for keyed in calls] if executor.is_parallel or is_long else list(_bundles(calls))
        jobs = {self._job(task, bundle): bundle for bundle in bundles}
        if not executor.is_parallel:
            for job, bundle in jobs.items():
                job.watchers = [watchers[keyed.key] for keyed in bundle]
        with self._progress.following(work):
            for job, results in executor(task, list(jobs), (source_folder, self._code_identity(source_folder))):
                for keyed, finished in zip(jobs[job], results, strict=True):
                    watchers[keyed.key].reach(1)
                    self._keep(keyed, finished)
                    self._progress.advance(task.name, cached=False)

    def _keep(self, keyed: _KeyedCall, finished: Finished) -> None:
        try:
            self._cache.write(keyed.key, finished.result)
        except OSError as error:
            keyed.warnings.append(f"Its result could not be cached: {error.strerror}.")
        self._finished[keyed.key] = finished

    def _job(self, task: Task, bundle: Sequence[_KeyedCall]) -> Job:
        calls = [keyed.call for keyed in bundle]
        upstream: set[str] = set()
        for used in (used for call in calls for used in call.uses):
            if isinstance(used, str):
                upstream |= self._task_runs[used]
            elif id(used) in self._made:
                upstream.add(self._made[id(used)].task_run)
        return Job(task.name, calls, filter(None, upstream))

    def _record(self, task: Task, keyed: _KeyedCall, finished: Finished, is_repeat: bool = False) -> None:
        self._task_runs[task.name].add(finished.task_run)
        self._made[id(finished.result)] = finished
        if is_repeat:
            finished = Finished(finished.result, utc_now("milliseconds"), 0, finished.cached)
        self.log.append(
            StepEntry(
                step=task.name,
                subject=keyed.call.subject,
                inputs=keyed.inputs,
                key=keyed.key,
                cached=finished.cached,
                started=finished.started,
                finished=finished.finished,
                seconds=round(finished.seconds, 4),
                warnings=tuple(keyed.warnings),
            )
        )


def _watcher(work: Work, call: int) -> Watcher:
    rounds = math.ceil((work.expected[call] or 0) / SECONDS_PER_ROUND)
    return Watcher(partial(work.reach, call), rounds)


def _bundles(calls: list[_KeyedCall]) -> Iterator[list[_KeyedCall]]:
    """At most `MOST_TASKS`."""
    size = max(math.ceil(len(calls) / MOST_TASKS), 1)
    return (calls[first : first + size] for first in range(0, len(calls), size))
