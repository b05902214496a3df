"""A step with many calls shares Prefect tasks among them, and loses none."""

from types import SimpleNamespace

import pytest
from prefect import Task, flow, task

from support.pipeline import ask, wait_for
from trialflow.analysis.runner import Call
from trialflow.audit.store import Store
from trialflow.flows.server.session import prefect_session
from trialflow.schemas.wording import count
from trialflow.tasks import pipeline
from trialflow.tasks.jobs import TASK_OPTIONS
from trialflow.tasks.runner import CachedRunner


@task(name="count", **TASK_OPTIONS)
def counting(job):
    return job.run(count)


@pytest.mark.slow
def test_each_task_runs_the_function_of_its_name_and_a_cached_one_is_keyed_on_that_functions_folder(study, monkeypatch):
    """A key holds the task's name and a folder's code, so any other function could be answered from a stale entry."""
    functions = {
        declared: declared.fn(SimpleNamespace(run=lambda function: function))
        for declared in vars(pipeline).values()
        if isinstance(declared, Task)
    }
    assert [declared.name for declared in functions] == [function.__name__ for function in functions.values()]
    keyed_on = {pipeline.simulate_block: "simulation", pipeline.large_trial: "simulation"}

    def run(runner, declared, code, *more, real=CachedRunner._run):
        keyed_on[declared] = code
        return real(runner, declared, code, *more)

    monkeypatch.setattr(CachedRunner, "_run", run)
    study.sealed_run()
    assert len(keyed_on) == 12
    assert keyed_on == {declared: functions[declared].__module__.split(".")[1] for declared in keyed_on}


def test_forty_calls_give_their_results_in_order_from_fourteen_tasks_cached_or_not(tmp_path, prefect_server):
    store = Store.create(tmp_path)

    @flow(flow_run_name="forty calls")
    def twice():
        calls = [Call(f"call {number}", (number, "visit")) for number in range(2, 42)]
        for cached in (False, True):
            runner = CachedRunner(store)
            assert runner.cached_step(counting, "schemas")(calls) == [f"{number} visits" for number in range(2, 42)]
            assert [(step.subject, step.cached) for step in runner.log] == [(call.subject, cached) for call in calls]

    with prefect_session(store):
        twice()

    def states():
        tasks = ask(prefect_server, "/task_runs/filter", flow_runs={"name": {"any_": ["forty calls"]}})
        return sorted(task["state_name"] for task in tasks)

    wait_for(lambda: states() == ["Cached"] * 14 + ["Completed"] * 14, "Prefect to record every task")
