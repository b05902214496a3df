"""A step with many calls shares Prefect tasks among them, and loses none."""

from prefect import flow

from support.pipeline import ask, wait_for
from trialflow.analysis.runner import Call
from trialflow.audit.store import Store
from trialflow.flows.server.session import prefect_session
from trialflow.schemas.wording import count
from trialflow.tasks.runner import CachedRunner


def test_forty_calls_give_their_results_in_order_from_fourteen_tasks_cached_or_not(tmp_path, prefect_server):
    store = Store.create(tmp_path)

    @flow(flow_run_name="forty calls")
    def twice():
        calls = [Call(f"call {number}", (number, "visit")) for number in range(2, 42)]
        for cached in (False, True):
            runner = CachedRunner(store)
            assert runner(count, calls) == [f"{number} visits" for number in range(2, 42)]
            assert [(step.subject, step.cached) for step in runner.steps] == [(call.subject, cached) for call in calls]

    with prefect_session(store):
        twice()

    def states():
        tasks = ask(prefect_server, "/task_runs/filter", flow_runs={"name": {"any_": ["forty calls"]}})
        return sorted(task["state_name"] for task in tasks)

    wait_for(lambda: states() == ["Cached"] * 14 + ["Completed"] * 14, "Prefect to record every task")
