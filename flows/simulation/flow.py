"""The flow that takes a scenario to a simulation's folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect import flow

from ...analysis.runner import Call, RunStep
from ...audit.records import utc_now
from ...audit.store import Store
from ...rendering.simulation.report import in_brief
from ...rendering.writers.pdf import no_pdf_warning
from ...simulation.study import run_study
from ...stats.threads import thread_count
from ...tasks import pipeline
from ...tasks.errors import loggable_errors
from ...tasks.executors import Executor, InPool, executor_for, process_pool
from ...tasks.jobs import FLOW_OPTIONS
from ...tasks.runner import CachedRunner
from ...tasks.simulation import CompletedSimulation, run_record


@flow(name="trialflow simulate", flow_run_name="{run_id}", **FLOW_OPTIONS)
def simulation_flow(
    out: str, run_id: str, name: str, stored: str | None, trials: int | None, seed: int | None, dask: str | None
) -> CompletedSimulation:
    """Simulate the built-in scenario `name`, or the file of that name whose content is `stored` in OUT/.store."""
    with loggable_errors():
        store = Store(Path(out))
        started = utc_now()
        content = None if stored is None else store.fetch(stored)
        with _executor(dask) as executor:
            runner = CachedRunner(store, executor)
            study = runner.call_uncached(pipeline.prepare, name, content, trials, seed, uses=())
            results = run_study(study, _as_tasks(runner))
        run = run_record(study, content, run_id, started, runner.log)
        blocks = ("simulate_block", "reject_in_block", "large_trial", "monitor_in_block")
        files = runner.call_uncached(pipeline.render_simulation, results, run, uses=blocks)
        folder = runner.call_uncached(pipeline.save, store, results, run, files, content, uses=("render",))
        headlines, warnings = in_brief(results)
        cautions = [*warnings, *([] if "report.pdf" in files else [no_pdf_warning()])]
        return CompletedSimulation(folder, [f"{lead} {text}" for lead, text in headlines], cautions)


def _as_tasks(runner: CachedRunner) -> RunStep:
    """Carries out each step of a study as the cached task of that name."""

    def run(step: Callable[..., Any], calls: Sequence[Call]) -> list[Any]:
        task = getattr(pipeline, step.__name__)
        return runner.cached_step(task, "simulation")([replace(call, uses=("prepare",)) for call in calls])

    return run


@contextmanager
def _executor(dask: str | None) -> Iterator[Executor]:
    if dask:
        with executor_for(dask) as cluster:
            yield cluster
        return
    with process_pool(cores := thread_count()) as pool:
        # One more task than processes, so that none of them waits while Prefect starts the next.
        yield InPool(pool, cores + 1)
