"""`trialflow serve` with its own server, through one working life: drops of every kind, a stop, and a restart."""

import json
import os
import re
import shutil
import signal
import socket
import time
from types import SimpleNamespace

import httpx
import pytest

from support.pipeline import (
    MARKER,
    TRIALFLOW,
    Command,
    Study,
    add_webhook,
    ask,
    files_holding,
    is_alive,
    listener,
    listening,
    manifest_of,
    simulated_patients,
    tasks_of,
    wait_for,
    with_a_refused_cell,
    without_prefect_settings,
)
from trialflow.cli.main import main
from trialflow.flows.run.notices import artifact_key

pytestmark = pytest.mark.slow


def own_server(service, study):
    service.wait_for("Serving SIM")
    password = (study.out / ".store" / "prefect" / "password").read_text().strip()
    return SimpleNamespace(address=re.search(r"UI: (http://[\d.:]+)", service.output)[1], password=password)


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_ctime_ns) for path in folder.iterdir()}


@pytest.fixture(scope="module")
def life(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    life = SimpleNamespace(study=Study(folder / "study"), drops=folder / "drops")
    life.drops.mkdir()
    options = ["--watch", life.drops, "--settle", 0.2, "--port", 0, "--notify", "custom-webhook/team"]
    life.arguments = life.study.arguments("serve", *options)
    with listener() as (hook, life.notifications):
        with Command([*TRIALFLOW, *life.arguments], folder / "first.log", env=without_prefect_settings()) as service:
            first_life(life, service, f"{hook}/hook")
        for age, (name, patients) in enumerate([(os.fsdecode(b"z\xe9.csv"), 64), ("y.csv", 66)]):
            life.study.fill_cache(simulated_patients(patients))
            simulated_patients(patients).to_csv(life.drops / name, index=False)
            os.utime(life.drops / name, (time.time() + age,) * 2)
        life.dropped = contents(life.drops)
        with Command([*TRIALFLOW, *life.arguments], folder / "second.log", env=without_prefect_settings()) as service:
            second_life(life, service)
    return life


def first_life(life, service, hook):
    server = own_server(service, life.study)
    add_webhook(server, hook)
    life.ports = listening(service.process)
    life.without_password = httpx.post(f"{server.address}/api/flows/filter", trust_env=False).status_code
    life.page = httpx.get(server.address, trust_env=False, follow_redirects=True).text
    life.second_service = main(life.arguments)

    lines = simulated_patients(60).to_csv(index=False).splitlines(keepends=True)
    with (life.drops / "slow.csv").open("w") as slow:
        # These 40 patients would make a valid trial. The file stays like this for the whole of another drop's run.
        slow.writelines(lines[:41])
        slow.flush()
        with_a_refused_cell(simulated_patients()).to_csv(life.drops / "bad.csv", index=False)
        service.wait_for("Drop bad.csv: refused")
        slow.writelines(lines[41:])
    service.wait_for("Drop slow.csv: completed")
    shutil.copy(life.drops / "slow.csv", life.drops / "again.csv")
    service.wait_for("again.csv was skipped")

    started = service.process.children(recursive=True)
    service.process.send_signal(signal.SIGTERM)
    life.status, life.survivors = service.finish(), [each for each in started if is_alive(each)]
    life.password, life.first_output = server.password, service.output


def second_life(life, service):
    server = own_server(service, life.study)
    service.wait_for("Drop y.csv: completed")

    # A run whose process dies, as for lack of memory.
    before = set(service.process.children())
    (deployment,) = [each for each in ask(server, "/deployments/filter") if each["name"].endswith("reports")]
    ask(server, f"/deployments/{deployment['id']}/create_flow_run")
    (child,) = wait_for(lambda: set(service.process.children()) - before, "the run's process")
    child.kill()
    wait_for(lambda: len(life.notifications) == 5, "word of the crash")

    # One that is cancelled in the UI as it starts.
    asked = ask(server, f"/deployments/{deployment['id']}/create_flow_run")
    (child,) = wait_for(lambda: set(service.process.children()) - before, "the run's process")
    child.suspend()
    ask(server, f"/flow_runs/{asked['id']}/set_state", state={"type": "CANCELLING"}, force=True)
    child.resume()
    service.wait_for("Run asked for in Prefect: cancelled")

    started = service.process.children(recursive=True)
    life.alive_after_crash = is_alive(service.process)
    service.process.kill()
    wait_for(lambda: not any(map(is_alive, started)), "the server to follow its killed parent")
    life.second_output = service.output


def test_its_server_is_on_loopback_with_a_ui_and_a_password_that_is_not_printed(life):
    assert [host for host, _ in life.ports] == ["127.0.0.1"]
    assert life.without_password == 401
    assert "Prefect" in life.page
    assert life.password.partition(":")[2] not in life.first_output


def test_a_slowly_written_drop_is_run_whole(life):
    manifest = manifest_of(life.study.runs[0])
    assert (manifest["trigger"], manifest["drop"], manifest["patients"]) == ("drop", "slow.csv", 60)


def test_a_bad_drop_is_refused_with_its_reason_and_a_good_one_follows(life):
    assert life.study.statuses[:2] == ["refused", "completed"]
    assert 'bad.csv: column "pain" is numeric in the plan' in life.first_output


def test_a_repeated_drop_is_not_run_and_a_restart_runs_only_what_came_meanwhile_in_order(life):
    assert [entry["drop"] for entry in life.study.ledger if entry["drop"]] == ["bad.csv", "slow.csv", "z?.csv", "y.csv"]
    assert "skipped" not in life.second_output
    assert [main(["verify", str(run)]) for run in life.study.runs] == [0, 0, 0]


def test_no_drop_is_moved_or_changed(life):
    assert contents(life.drops) == life.dropped
    assert len(life.dropped) == 5


def test_sigterm_stops_all_that_it_started(life):
    assert (life.status, life.survivors) == (0, [])
    assert "Traceback" not in life.first_output + life.second_output


def test_a_second_service_for_the_same_plan_and_folder_does_not_start(life):
    assert life.second_service == 1


def test_a_run_that_dies_or_is_cancelled_does_not_stop_the_service(life):
    assert "Run asked for in Prefect: crashed" in life.second_output
    assert life.alive_after_crash


def test_refused_finished_and_failed_runs_are_notified(life):
    messages = [json.loads(body) for _, body in life.notifications]
    endings = ["refused", "completed", "completed", "completed", "failed"]
    assert [message["subject"] for message in messages] == [f"trialflow: SIM {ending}" for ending in endings]
    assert life.study.ledger[1]["sha256"] in messages[1]["body"]
    assert all(line in messages[1]["body"].splitlines() for line in ("Drop: slow.csv", "Patients: 60", "Warnings: 0"))
    assert "There is no block custom-webhook/team" in life.first_output


def test_prefect_shows_each_runs_steps_and_summary(life):
    run = life.study.runs[0]
    joined = f"JOIN flow_run f ON flow_run_id = f.id WHERE f.name = '{run.name}'"
    assert life.study.query(f"SELECT count(*) FROM task_run {joined}") == [(len(tasks_of(run)),)]
    assert life.study.query(f"SELECT key FROM artifact {joined}") == [(artifact_key("SIM"),)]
    tags = {tag for (row,) in life.study.query("SELECT tags FROM flow_run") for tag in json.loads(row)}
    assert {"study:SIM", "trigger:drop"} <= tags


def test_no_identifier_or_refused_cell_is_in_a_run_the_ledger_prefect_the_log_or_a_notification(life):
    assert files_holding(MARKER, life.study.out / "SIM", life.study.out / ".store" / "prefect") == []
    assert MARKER not in life.first_output + life.second_output + str(life.notifications)
    assert files_holding(MARKER, life.study.out / ".store" / "details")


def test_a_port_in_use_is_explained(study, capsys, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(study.arguments("serve", "--port", taken.getsockname()[1])) == 1
    assert "is in use. Choose another with --port" in capsys.readouterr().err


@pytest.mark.parametrize(
    "option",
    [
        ("--timezone", "Mars/Olympus"),
        ("--watch", "absent"),
        ("--notify", "Slack"),
        ("--cron", "daily"),
        ("--cron", "0 0 6 * * *"),
        ("--cron", "0 6 30 2 *"),
        ("--latest-drop", "--data", "trial.csv"),
    ],
)
def test_a_bad_option_is_refused_at_the_start(study, prefect_server, capsys, option):
    assert main(study.arguments("serve", *option)) == 2
    assert option[0] in capsys.readouterr().err
