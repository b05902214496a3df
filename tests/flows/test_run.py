"""Runs in this process, on a server that is named in PREFECT_API_URL where Prefect has a part in what is tested."""

import errno
import hashlib
import io
import os
import pwd
import re
import shutil
import signal
import socket
import sys
from itertools import pairwise
from unittest.mock import patch

import pandas as pd
import pytest
from PIL import Image

import trialflow
from support.pipeline import (
    ARMS,
    MARKER,
    PLAN,
    ask,
    files_holding,
    manifest_of,
    simulated_patients,
    tasks_of,
    wait_for,
    with_a_refused_cell,
)
from trialflow.audit.store import Store
from trialflow.cli.main import main
from trialflow.flows.run import launch
from trialflow.rendering.writers.spreadsheet import read_estimates


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def flow_run(server, run_id):
    (named,) = ask(server, "/flow_runs/filter", flow_runs={"name": {"any_": [run_id]}})
    return named


def recorded(server, run_id, kind):
    """The flow run's artifacts, logs or task runs."""
    this = {"any_": [flow_run(server, run_id)["id"]]}
    return ask(server, f"/{kind}/filter", **{kind: {"flow_run_id": this}})


def edges(server, run_id):
    """Pairs of steps, the earlier first."""
    tasks = recorded(server, run_id, "task_runs")
    step = {task["id"]: task["name"].partition(":")[0] for task in tasks}
    return {(step[each["id"]], step[task["id"]]) for task in tasks for each in task["task_inputs"].get("wait_for", [])}


GRAPH = {
    *pairwise(["read", "validate", "build_covariates", "fit_propensity", "estimate", "bootstrap", "tabulate"]),
    *pairwise(["build_covariates", "fit_missingness", "estimate", "jackknife", "tabulate"]),
    *pairwise(["estimate", "cross_check", "tabulate", "draw_figures", "render", "seal"]),
    *pairwise(["validate", "compare", "render"]),
    ("validate", "tabulate"),
    ("estimate", "tabulate"),
}


@pytest.fixture
def rendered(monkeypatch):
    """The provenance that each report was given."""
    from trialflow.rendering import report

    seen = []

    def render(*arguments, real=report.render):
        seen.append(arguments[4])
        return real(*arguments)

    monkeypatch.setattr(report, "render", render)
    return seen


def test_run_prints_the_results_the_ledgers_head_and_last_its_folder(study, prefect_server, capsys):
    study.edit_plan('formats = ["rtf"]', 'formats = ["pdf", "html"]\nlogo = "art/logo.png"')
    (study.folder / "art").mkdir()
    Image.new("RGB", (40, 20), "teal").save(study.folder / "art" / "logo.png")
    assert main(study.arguments("run", "--reason", "Second data cut")) == 0
    printed, progress = capsys.readouterr()
    (run,), (entry,) = study.runs, study.ledger
    assert printed.splitlines()[-2:] == [f"Ledger head: {entry['sha256']}", str(run)]
    assert "95% CI" in printed
    assert re.search(r"Bootstrap +1/1", progress)

    manifest = manifest_of(run)
    assert (manifest["format"], manifest["seed"], manifest["patients"]) == (1, 1, 60)
    assert (manifest["trigger"], manifest["reason"]) == ("manual", "Second data cut")
    assert manifest["user"] == pwd.getpwuid(os.geteuid()).pw_name
    assert manifest["libraries"]["pandas"] == pd.__version__
    assert manifest["plan"]["sha256"] == sha256(study.plan) == sha256(run / "plan.toml")
    assert [(item["role"], item["sha256"]) for item in manifest["inputs"]] == [
        ("data", sha256(study.data)),
        ("logo", sha256(study.folder / "art" / "logo.png")),
    ]
    assert manifest["outputs"] == {path.name: sha256(path) for path in run.iterdir() if path.name != "manifest.json"}
    assert {"report.pdf", "report.html", "estimates.csv", "audit.jsonl"} <= manifest["outputs"].keys()
    assert entry["manifest_sha256"] == sha256(run / "manifest.json")
    assert files_holding(str(study.folder), run.parent) == []


def test_a_run_gives_the_numbers_of_estimate_and_shows_its_steps_and_summary_in_prefect(study, prefect_server):
    study.run()
    run = study.run()
    expected = trialflow.estimate(
        simulated_patients(), outcome="pain", treatment="arm", reference="placebo", numeric=["age"], id="patient",
        estimators=["ps"], covariate_sets=["mim"], replicates=50, seed=1,
    ).estimates  # fmt: skip
    written = read_estimates((run / "estimates.csv").read_bytes())
    assert written[["estimate", "se"]].equals(expected[["estimate", "se"]])

    states = sorted((step["step"], "Cached" if step["cached"] else "Completed") for step in tasks_of(run))
    wait_for(
        lambda: (
            states
            == sorted(
                (t["name"].partition(":")[0], t["state_name"]) for t in recorded(prefect_server, run.name, "task_runs")
            )
        ),
        "Prefect to record every task",
    )
    assert any("bootstrap: pain" in log["message"] for log in recorded(prefect_server, run.name, "logs"))
    (summary,) = recorded(prefect_server, run.name, "artifacts")
    assert summary["key"] == f"trialflow-sim-{hashlib.sha256(b'SIM').hexdigest()[:6]}"
    (primary,) = expected[expected["primary"]].itertuples()
    (row,) = (line.split(" | ") for line in summary["data"].splitlines() if line.startswith("| pain"))
    assert float(row[3].replace("−", "-")) == pytest.approx(primary.estimate, abs=0.051)
    assert sorted(flow_run(prefect_server, run.name)["tags"]) == ["study:SIM", "trigger:manual"]
    assert edges(prefect_server, run.name) == GRAPH
    assert not (study.out / ".store" / "prefect").exists()


@pytest.mark.parametrize("in_the_variable", [True, False])
def test_a_run_can_be_made_inside_a_flow_of_the_callers(study, prefect_server, monkeypatch, tmp_path, in_the_variable):
    with launch.prefect_session(Store.create(tmp_path / "caller")):
        from prefect import flow

        with monkeypatch.context() as inner:
            if not in_the_variable:
                inner.delenv("PREFECT_API_URL")
            inner.setattr("trialflow.flows.server.session._set_environment", None)
            run = flow(lambda: trialflow.run(study.plan, out=study.out), name="the caller's")()
    on_their_server = ask(prefect_server, "/flow_runs/filter", flow_runs={"name": {"any_": [run.name]}})
    assert [bool(each["parent_task_run_id"]) for each in on_their_server] == [True] * in_the_variable


def test_a_file_replaced_mid_run_changes_nothing_and_a_replay_needs_no_original(study, serverless, capsys):
    original = sha256(study.data)

    def session(*arguments, real=launch.prefect_session, **keys):
        study.save(simulated_patients(80))
        study.plan.unlink()
        return real(*arguments, **keys)

    with patch.object(launch, "prefect_session", session):
        run = study.run()
    assert (manifest_of(run)["inputs"][0]["sha256"], manifest_of(run)["patients"]) == (original, 60)
    study.data.unlink()
    shutil.rmtree(study.out / ".store" / "cache")
    assert main(["verify", str(run), "--replay"]) == 0
    assert "all 3 estimates are identical" in capsys.readouterr().out
    assert files_holding("UNUSEDCELL", study.out) == []


def test_a_report_is_told_what_changed_since_the_last_completed_run(study, serverless, rendered):
    first = study.run()
    study.save(with_a_refused_cell(simulated_patients()))
    with pytest.raises(trialflow.Refusal):
        study.run()
    frame = simulated_patients(64)
    frame.loc[0, "age"] += 1
    study.save(frame)
    study.edit_plan("seed = 1", "seed = 5")
    second = study.run()
    changes = rendered[1].changes
    assert rendered[0].changes is None
    assert (changes.previous_run, changes.patients_added, changes.cells_changed) == (first.name, 4, {"age": 1})
    assert changes.plan_changes == (("bootstrap.seed", "1", "5"),)
    before = read_estimates((first / "estimates.csv").read_bytes()).query("primary")
    assert changes.estimates_before["estimate"].tolist() == before["estimate"].tolist()

    shutil.rmtree(second)
    study.run()
    assert rendered[2].changes.patients_before == 64
    assert "gone" in rendered[2].changes.note


def test_an_outcome_that_could_not_be_estimated_is_compared_with_at_the_next_cut(study, serverless):
    study.edit_plan("[bootstrap]", '[[outcomes]]\nname = "sleep"\ncolumn = "sleep"\nrole = "secondary"\n\n[bootstrap]')
    frame = simulated_patients()
    study.save(frame.assign(sleep=frame["sleep"].where(frame.index < 1)))
    study.run()
    study.save(frame)
    tables = [table.read_text() for table in study.run().glob("tables/*.rtf")]
    assert any("before and now" in table and "Not estimable" in table for table in tables)


def test_a_blind_run_names_no_arm_in_any_output_or_log_and_needs_no_arm_column(study, prefect_server, capsys):
    study.sealed_run()
    study.edit_plan('["rtf"]', '["rtf", "html"]\nblind = true')
    assert main(study.arguments()) == 0
    run = study.out / "SIM" / study.ledger[-1]["run_id"]
    told = [*capsys.readouterr(), *(recorded(prefect_server, run.name, kind) for kind in ("logs", "artifacts"))]
    assert not any(arm in str(told) for arm in ARMS)
    assert files_holding(ARMS[1], run) == []
    assert files_holding(ARMS[0], run) == [run / "plan.toml"]
    assert not (run / "estimates.csv").exists()
    assert ARMS[1].encode() not in (study.out / ".store/objects" / manifest_of(run)["inputs"][0]["stored"]).read_bytes()

    study.save(simulated_patients().drop(columns="arm"))
    study.edit_plan('[treatment]\ncolumn = "arm"\nreference = "placebo"', "")
    assert main(["verify", str(study.sealed_run()), "--replay"]) == 0
    assert "its tables are identical" in capsys.readouterr().out


def test_bad_data_is_refused_before_prefect_and_entered_without_its_cells(study, capsys, monkeypatch):
    monkeypatch.setattr(launch, "prefect_session", None)
    frame = with_a_refused_cell(simulated_patients())
    frame.loc[5, "patient"] = frame.loc[6, "patient"]
    study.save(frame)
    assert main(study.arguments()) == 2
    printed, message = capsys.readouterr()
    assert printed == ""
    assert f'row 5: "{MARKER}cell"' in message
    (entry,) = study.ledger
    assert (entry["status"], entry["inputs"]) == ("refused", [["trial.csv", sha256(study.data)]])
    assert 'column "patient"' in entry["detail"]
    assert files_holding(MARKER, study.out / "SIM") == []
    assert f"{MARKER}cell" in Store(study.out).details(entry["run_id"]).read_text()
    assert study.runs == []


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("seed = 1", "sead = 1", "sead"),
        ("seed = 1", "seed = = 1", "not valid TOML"),
        ("trial.csv", "absent.csv", "no such file"),
        ("[report]", '[report]\nlogo = "absent.png"', "absent.png"),
        ("[report]", '[report]\nlogo = "trial.csv"', "logo"),
    ],
)
def test_a_bad_plan_is_refused_and_entered_in_its_studys_ledger(study, capsys, old, new, named):
    study.edit_plan(old, new)
    assert main(study.arguments()) == 2
    assert named in capsys.readouterr().err
    assert (study.statuses, study.runs) == (["refused"], [])


@pytest.mark.parametrize("text", ["", PLAN.replace('"SIM"', '"../SIM"')])
def test_a_plan_with_no_usable_study_id_is_refused_and_writes_nothing(study, text):
    study.plan.write_text(text)
    assert main(study.arguments()) == 2
    assert sorted(path.name for path in study.folder.iterdir()) == ["plan.toml", "trial.csv"]


def test_an_output_folder_that_cannot_be_written_is_refused(study, capsys):
    study.out.write_text("a file")
    assert main(study.arguments()) == 2
    assert "Choose another folder with --out" in capsys.readouterr().err


def fails_saying(study, capsys, words, *more):
    assert main(study.arguments("run", *more)) == 1
    message = capsys.readouterr().err
    assert words in message
    assert "Traceback" not in message
    assert (study.statuses, study.runs) == (["failed"], [])
    return message


@pytest.fixture
def closed_port():
    """Bound, so that it is ours and nobody else's, but not listening."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("PREFECT_API_URL", "http://user:hunter2@127.0.0.1:{closed}/api", "cannot be reached"),
        ("PREFECT_API_URL", "{server}", "did not answer as Prefect's API does"),
        ("PREFECT_API_URL", "nonsense", "PREFECT_API_URL"),
        ("PREFECT_API_AUTH_STRING", "tests:hunter2", "refused the password"),
    ],
)
def test_a_wrong_server_setting_is_explained(
    study, prefect_server, closed_port, monkeypatch, capsys, variable, value, words
):
    monkeypatch.setenv(variable, value.format(closed=closed_port, server=prefect_server.address))
    assert "hunter2" not in fails_saying(study, capsys, words)


def test_an_unreachable_dask_scheduler_is_explained(study, prefect_server, closed_port, capsys, monkeypatch):
    monkeypatch.setattr("trialflow.tasks.cluster.CONNECT_SECONDS", 0.5)
    fails_saying(study, capsys, "There is no Dask scheduler at", "--dask", f"tcp://127.0.0.1:{closed_port}")


def test_a_disagreement_in_the_cross_check_stops_the_run_and_is_not_cached_away(study, serverless, capsys, monkeypatch):
    monkeypatch.setattr("trialflow.analysis.steps.TOLERANCE", -1)
    fails_saying(study, capsys, "The independent check failed")
    with pytest.raises(trialflow.Failure, match="independent check"):
        study.run()


def test_a_full_disk_is_explained_and_the_next_run_works(study, serverless, capsys, monkeypatch):
    def write(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as inner:
        inner.setattr("trialflow.audit.store.Store.staged", write)
        fails_saying(study, capsys, "The disk is full")
    assert main(["verify", str(study.run())]) == 0


def test_the_text_of_an_unexpected_error_stays_in_the_store(study, prefect_server, capsys, monkeypatch):
    def choke(*_):
        raise ValueError(f"could not convert {MARKER}007")

    monkeypatch.setattr("trialflow.stats.inference.resampling.jackknife", choke)
    message = fails_saying(study, capsys, "The step jackknife met an unexpected ValueError")
    run_id = study.ledger[0]["run_id"]
    assert flow_run(prefect_server, run_id)["state_name"] == "Failed"
    wait_for(lambda: "Failed" in [t["state_name"] for t in recorded(prefect_server, run_id, "task_runs")], "the task")
    assert MARKER not in message
    assert files_holding(MARKER, study.out / "SIM", prefect_server.home) == []
    assert list(prefect_server.home.glob("storage/*")) == []
    assert MARKER in (study.out / ".store" / "details" / f"{run_id}.txt").read_text()


def test_ctrl_c_is_an_interruption_even_if_a_library_wraps_it(study, prefect_server, capsys, monkeypatch):
    def wrap(*_):
        # As Numba does.
        inner = SystemError()
        inner.__cause__ = KeyboardInterrupt()
        raise SystemError from inner

    monkeypatch.setattr("trialflow.stats.inference.resampling.jackknife", wrap)
    assert main(study.arguments()) == 1
    assert capsys.readouterr().err.endswith("Interrupted.\n")
    with pytest.raises(KeyboardInterrupt):
        study.run()
    assert study.statuses == ["interrupted", "interrupted"]
    monkeypatch.setattr("trialflow.cli.check.may_be_long", wrap)
    assert main(study.arguments("check")) == 1
    assert capsys.readouterr().err.endswith("Interrupted.\n")


def test_sigterm_inside_a_compiled_fit_is_an_interruption(study, prefect_server, monkeypatch):
    def wrap(*_):
        # Within a flow, the handler is Prefect's.
        try:
            signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)
        except BaseException as stop:
            raise SystemError from stop

    monkeypatch.setattr("trialflow.stats.inference.resampling.jackknife", wrap)
    assert main(study.arguments()) == 1
    assert study.statuses == ["interrupted"]


def test_a_terminal_gets_progress_bars(study, serverless, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    assert main(study.arguments()) == 0
    assert re.search(r"Bootstrap[^\n]*━[^\n]*1/1", terminal.getvalue())
