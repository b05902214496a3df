"""Runs in processes of their own, with no server but the one that each starts."""

import re
import signal
import sys
import threading

import httpx
import psutil
import pytest

import trialflow
from support.hostile import ODD_NAME
from support.pipeline import (
    MARKER,
    Command,
    files_holding,
    is_alive,
    listener,
    listening,
    simulated_patients,
    steps_of,
    tasks_of,
    wait_for,
    with_a_refused_cell,
    without_prefect_settings,
)
from trialflow.cli.main import main

pytestmark = pytest.mark.slow

STALLS_IN_THE_BOOTSTRAP = """
import signal, sys, time
from trialflow.analysis import steps
from trialflow.cli.main import main
from trialflow.flows.run import launch

def stall(*_):
    print("stalled", flush=True)
    while True:
        time.sleep(0.05)

steps.bootstrap = stall
# It never comes to the steps that need them.
launch._PRELOAD = ()
# A shell starts its background jobs with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""

LOSES_ITS_SERVER = """
import anyio, psutil, sys, time
from trialflow.analysis import steps
from trialflow.cli.main import main

def announced(sleep):
    def wait(seconds, *more):
        if seconds > 1:
            print("waits", seconds, file=sys.stderr, flush=True)
        return sleep(seconds, *more)
    return wait

time.sleep, anyio.sleep = announced(time.sleep), announced(anyio.sleep)

def jackknife(*arguments, real=steps.jackknife):
    (server,) = psutil.Process().children()
    server.kill()
    return real(*arguments)

steps.jackknife = jackknife
sys.exit(main())
"""

IN_A_NOTEBOOK = """
import asyncio, logging, os, signal, sys
import psutil
import trialflow

def state():
    root = logging.getLogger()
    return dict(os.environ), list(root.handlers), root.level, signal.getsignal(signal.SIGTERM), os.getcwd()

def run():
    return ascii(str(trialflow.run(sys.argv[1], out=sys.argv[2])))

async def cell():
    in_a_thread = asyncio.get_running_loop().run_in_executor(None, run)
    print(run(), await in_a_thread, sep="\\n")

def refuse_changes(event, arguments):
    assert event not in ("os.putenv", "os.unsetenv"), arguments

logging.basicConfig(filename=sys.argv[1] + ".log", filemode="w", format="%(message)s")
before = state()
sys.addaudithook(refuse_changes)
asyncio.run(cell())
assert state() == before
assert psutil.Process().children() == []
logging.warning("still logging")
# So the caller's Prefect will have the caller's settings.
assert "prefect" not in sys.modules
"""


def recorded_tasks(study):
    counts = "SELECT f.name, count(*) FROM task_run t JOIN flow_run f ON t.flow_run_id = f.id"
    return dict(study.query(f"{counts} WHERE t.state_type = 'COMPLETED' GROUP BY f.name"))


def test_two_first_runs_at_once_from_a_notebook_complete_send_nothing_and_leave_the_caller_alone(study, tmp_path):
    study.out = study.folder / ODD_NAME / "reports"
    (study.folder / ".env").write_text("PREFECT_API_ENABLE_HTTP2=perhaps")
    (study.folder / "prefect.toml").write_text(f'[results]\nlocal_storage_path = "{tmp_path}/prefect/results"')
    (study.folder / "pyproject.toml").write_text("[tool.prefect.logging.to_api]\nenabled = false")
    before = set(study.folder.iterdir())
    # A damaged database of our own is no obstacle either.
    (study.out / ".store" / "prefect").mkdir(parents=True)
    (study.out / ".store" / "prefect" / "prefect.db").write_text("not a database" * 100)
    home = tmp_path / "prefect"
    home.mkdir()
    with listener() as (address, received):
        profile = f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{address}/api"\n'
        (home / "profiles.toml").write_text(profile)
        proxies = dict.fromkeys(["HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"], address)
        environment = without_prefect_settings(**proxies, no_proxy="", NO_PROXY="", DO_NOT_TRACK="", CI="")
        environment |= {"PREFECT_HOME": str(home), "PREFECT_RESULTS_PERSIST_BY_DEFAULT": "true"}
        command = [sys.executable, "-c", IN_A_NOTEBOOK, str(study.plan), str(study.out)]
        with Command(command, tmp_path / "log", env=environment, cwd=study.folder) as notebook:
            assert notebook.finish() == 0, notebook.output
    assert received == []
    assert sorted(notebook.output.splitlines()) == [ascii(str(run)) for run in study.runs]
    assert {path.name for path in set(study.folder.iterdir()) - before} == {ODD_NAME, "plan.toml.log"}
    assert study.query("SELECT count(DISTINCT flow_run_id) FROM log") == [(2,)]
    assert [main(["verify", str(run)]) for run in study.runs] == [0, 0]
    assert recorded_tasks(study) == {run.name: len(tasks_of(run)) for run in study.runs}
    assert files_holding(MARKER, study.out / "SIM", study.out / ".store" / "prefect") == []
    assert (study.folder / "plan.toml.log").read_text() == "still logging\n"
    assert {path.name: path.read_text() for path in home.iterdir()} == {"profiles.toml": profile}


def test_a_refusal_reaches_the_caller_of_run_with_its_cells_kept_apart(study):
    study.save(with_a_refused_cell(simulated_patients()))
    with pytest.raises(trialflow.Refusal, match=f"{MARKER}cell") as raised:
        trialflow.run(study.plan, out=study.out)
    assert raised.value.summary == study.ledger[0]["detail"]


@pytest.mark.parametrize("killed", [False, True])
def test_the_process_of_a_run_ends_on_its_callers_ctrl_c_and_its_death_is_explained(study, monkeypatch, killed):
    def stop_once_it_has_begun(others):
        wait_for(lambda: list(study.out.glob(".store/running/*.json")), "the run to begin")
        (child,) = set(psutil.Process().children()) - others
        if killed:
            child.kill()
        else:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    others = set(psutil.Process().children())
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Thread(target=stop_once_it_has_begun, args=[others], daemon=True).start()
    ending = pytest.raises(trialflow.Failure, match="ended early") if killed else pytest.raises(KeyboardInterrupt)
    with ending:
        trialflow.run(study.plan, out=study.out)
    signal.signal(signal.SIGUSR1, before)
    assert set(psutil.Process().children()) == others
    assert study.statuses == ([] if killed else ["interrupted"])


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_run_stopped_midway_leaves_no_process_and_no_folder_and_the_next_one_works(
    study, tmp_path, prefect_server, how
):
    command = [sys.executable, "-c", STALLS_IN_THE_BOOTSTRAP, *study.arguments()]
    with Command(command, tmp_path / "log", env=without_prefect_settings()) as run:
        run.wait_for("stalled")
        children = run.process.children(recursive=True)
        ((host, port),) = listening(run.process)
        assert host == "127.0.0.1"
        assert httpx.post(f"http://{host}:{port}/api/flow_runs/filter", trust_env=False).status_code == 401
        run.process.send_signal(how)
        status = run.finish()
    assert children
    wait_for(lambda: not any(map(is_alive, children)), "the server to end")
    assert study.runs == []
    if how != signal.SIGKILL:
        assert (status, run.output.splitlines()[-1], study.statuses) == (1, "Interrupted.", ["interrupted"])
        assert "Traceback" not in run.output

    following = study.run()
    assert study.statuses == ["interrupted", "completed"]
    cached = {step["step"]: step["cached"] for step in steps_of(following)[::-1]}  # each step's first call
    assert (cached["jackknife"], cached["bootstrap"]) == (True, False)
    assert main(["verify", str(following)]) == 0
    assert study.query("PRAGMA quick_check") == [("ok",)]


def test_a_run_whose_server_dies_midway_still_completes_without_long_retries(study, tmp_path):
    command = [sys.executable, "-c", LOSES_ITS_SERVER, *study.arguments()]
    with Command(command, tmp_path / "log", env=without_prefect_settings()) as run:
        assert run.finish() == 0, run.output
    assert str(study.runs[0]) in run.output.splitlines()
    # Prefect's waits are 2, 4, 8 and 16 s, each give or take a fifth.
    assert 0 < max(map(float, re.findall(r"waits (\S+)", run.output))) < 6
    assert "Traceback" not in run.output


def test_a_refusal_imports_no_prefect(study, tmp_path):
    study.edit_plan('"age"', '"absent"')
    code = "import sys; from trialflow.cli.main import main; print(main(), 'prefect' in sys.modules)"
    with Command([sys.executable, "-c", code, *study.arguments()], tmp_path / "log") as run:
        run.finish()
    assert run.output.splitlines()[-1] == "2 False"
