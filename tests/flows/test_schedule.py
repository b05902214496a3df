"""Deployments on a server that is named in PREFECT_API_URL: `serve --cron`, and the manual's work pool."""

import re
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from support.pipeline import Command, ask, manifest_of, wait_for
from support.serving import serve_here

EXAMPLE = Path(__file__).parents[2] / "examples" / "prefect.yaml"
EVERY_SECOND = "* * * * * *"


@pytest.fixture
def serve_one_run(study, prefect_server, monkeypatch, capsys):
    from trialflow.flows.service import deployments

    # So that an outage of three runs takes three seconds.
    monkeypatch.setattr(deployments, "CRON_FIELDS", 6)

    def serve(*options):
        assert "Scheduled run: completed" in serve_here(study.arguments("serve", *options), capsys)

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


def deployments_of(study, server):
    """The service's two, by the last word of their names."""
    every = ask(server, "/deployments/filter")
    return {each["name"].split()[-1]: each for each in every if each["parameters"]["plan"] == str(study.plan)}


def test_start_up_gives_the_next_times_and_the_data_that_the_schedule_reads(study, prefect_server, capsys, tmp_path):
    options = "--cron", "30 6 29 2 *", "--timezone", "Asia/Kolkata", "--watch", tmp_path
    said = serve_here(study.arguments("serve", *options), capsys, turns=0)
    assert f"The schedule reads {study.data}. It does not read the drops" in said
    years = [int(year) for year in re.findall(r"(\d{4})-02-29 06:30", said)]
    assert len(years) == 3 and years[0] % 4 == 0 and years[1:] == [years[0] + 4, years[0] + 8]


def test_a_pause_holds_the_drops_and_outlasts_a_restart(study, prefect_server, capsys, tmp_path):
    (tmp_path / "drops").mkdir()
    (tmp_path / "drops" / "june.csv").write_text("not,the,trial\n1,2,3\n")
    arguments = study.arguments("serve", "--cron", "0 6 1 * *", "--watch", tmp_path / "drops", "--settle", 0.001)
    serve_here(arguments, capsys, turns=0)
    reports, drops = (deployments_of(study, prefect_server)[kind] for kind in ("reports", "drops"))
    schedule = f"/deployments/{reports['id']}/schedules/{reports['schedules'][0]['id']}"
    ask(prefect_server, schedule, "PATCH", active=False)
    ask(prefect_server, f"/deployments/{drops['id']}/pause_deployment")
    assert "the schedule and the drops are held" in serve_here(arguments, capsys, turns=3)
    assert study.ledger == []
    ask(prefect_server, f"/deployments/{drops['id']}/resume_deployment")
    said = serve_here(arguments, capsys)
    assert "The schedule is paused" in said
    assert "Drop june.csv: refused" in said and "no cut of the trial's data" in said
    assert [each["active"] for each in deployments_of(study, prefect_server)["reports"]["schedules"]] == [False]
