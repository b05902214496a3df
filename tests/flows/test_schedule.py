"""Deployments on a server that is named in PREFECT_API_URL: `serve --cron`, and the manual's work pool."""

import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from support.pipeline import Command, ask, manifest_of, wait_for
from trialflow.cli.main import main
from trialflow.tasks import prefect_internals

EXAMPLE = Path(__file__).parents[2] / "examples" / "prefect.yaml"
EVERY_SECOND = "* * * * * *"


@pytest.fixture
def serve_one_run(study, prefect_server, monkeypatch, capsys):
    """The service and its run in this process, and Ctrl-C after that run. test_service.py has their own processes."""

    def run_here(deployments, flow_run, store):
        from trialflow.flows.deployed import report

        prefect_internals.execute(report, flow_run)
        return deployments._client.read_flow_run(flow_run.id)

    def serve(*options):
        from trialflow.flows.service.dispatcher import Deployments, Dispatcher

        def dispatch(*arguments, real=Dispatcher._dispatch):
            real(*arguments)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Deployments, "run_in_subprocess", run_here)
            patch.setattr(Dispatcher, "_dispatch", dispatch)
            assert main(study.arguments("serve", *options)) == 0
        assert "Scheduled run: completed" in "".join(capsys.readouterr())

    return serve


def test_a_schedule_runs_and_the_runs_missed_in_an_outage_become_one(study, prefect_server, serve_one_run):
    serve_one_run("--cron", EVERY_SECOND, "--timezone", "Asia/Kolkata")
    assert manifest_of(study.runs[0])["trigger"] == "schedule"
    deployments = ask(prefect_server, "/deployments/filter")
    (deployment,) = [
        each for each in deployments if each["parameters"]["plan"] == str(study.plan) and each["schedules"]
    ]
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Kolkata"

    def overdue():
        late = {
            "deployment_id": {"any_": [deployment["id"]]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": datetime.now(UTC).isoformat()},
        }
        return [each["id"] for each in ask(prefect_server, "/flow_runs/filter", flow_runs=late)]

    missed = wait_for(lambda: len(runs := overdue()) >= 3 and runs, "an outage of three runs")
    # The next time is now months away, so whatever runs is making up for the outage.
    yearly = f"0 0 1 {(datetime.now(UTC).month + 5) % 12 + 1} *"
    completed = study.statuses.count("completed")
    serve_one_run("--cron", yearly, "--timezone", "Asia/Kolkata")
    assert overdue() == []
    assert study.statuses.count("completed") == completed + 1
    states = [
        each["state_name"] for each in ask(prefect_server, "/flow_runs/filter", flow_runs={"id": {"any_": missed}})
    ]
    assert states.count("Skipped") >= len(missed) - 1


def test_the_example_prefect_yaml_makes_a_run_and_a_relative_out_is_refused(study, prefect_server, tmp_path):
    text = EXAMPLE.read_text().replace("/srv/trial/plan.toml", str(study.plan))
    # So that one start of the worker takes both runs.
    text = text.replace("/srv/trial/reports", str(study.out)).replace("concurrency_limit: 1", "concurrency_limit: 2")
    (tmp_path / "prefect.yaml").write_text(text)
    prefect = [sys.executable, "-m", "prefect"]
    study.fill_cache()
    ask(prefect_server, "/work_pools/", name="trials", type="process")
    subprocess.run([*prefect, "--no-prompt", "deploy", "--all"], check=True, cwd=tmp_path)
    (deployment,) = ask(prefect_server, "/deployments/filter", work_pools={"name": {"any_": ["trials"]}})
    ask(prefect_server, f"/deployments/{deployment['id']}/create_flow_run")
    lost = ask(prefect_server, f"/deployments/{deployment['id']}/create_flow_run", parameters={"out": "reports"})
    with Command(
        [*prefect, "worker", "start", "--pool", "trials", "--run-once"], tmp_path / "log", cwd=tmp_path
    ) as worker:
        worker.finish()
    assert study.statuses[:1] == ["completed"], worker.output
    (lost,) = ask(prefect_server, "/flow_runs/filter", flow_runs={"id": {"any_": [lost["id"]]}})
    assert lost["state_name"] == "Refused"
    assert "absolute path" in lost["state"]["message"]
