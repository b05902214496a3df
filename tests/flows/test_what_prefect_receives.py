"""A report may quote a label from the data, and Prefect may not: the labels here all hold a marker."""

import numpy as np
import pytest

from support.pipeline import add_webhook, ask, files_holding, listener, simulated_patients, wait_for
from trialflow.audit.store import Store
from trialflow.cli.main import main
from trialflow.flows.server.session import prefect_session
from trialflow.schemas.refusal import Failure

LABEL = "QXZLABEL"


@pytest.fixture
def study(study):
    """Its labels draw warnings about the data and about the fits, and name subgroups."""
    frame = simulated_patients(80)
    frame["site"] = np.repeat([f"{LABEL} north", f"{LABEL} south"], 40)
    frame["history"] = [f"{LABEL} rare", f"{LABEL}-rare", *[f"{LABEL} common"] * 78]
    frame.loc[2, "age"] = 99_999
    study.save(frame)
    study.edit_plan('numeric = ["age"]', 'numeric = ["age"]\ncategorical = ["site", "history"]')
    study.edit_plan('["mim"]', '["mim"]\nsubgroups = ["site"]')
    return study


def assert_that_no_label_reached(server, run_id):
    def steps():
        tasks = ask(server, "/task_runs/filter", flow_runs={"name": {"any_": [run_id]}})
        return [task["name"] for task in tasks]

    wait_for(lambda: "estimate: pain, site=…" in steps(), "Prefect to record a subgroup's task")
    assert files_holding(LABEL, server.home) == []


def test_a_run_by_hand_gives_prefect_the_topics_of_its_warnings_and_no_label(study, prefect_server, capsys):
    assert main(study.arguments()) == 0
    [run] = study.runs
    assert any(line.startswith("Warning:") and LABEL in line for line in capsys.readouterr().out.splitlines())
    assert f"site={LABEL} north" in (run / "audit.jsonl").read_text()
    assert_that_no_label_reached(prefect_server, run.name)
    [summary] = ask(prefect_server, "/artifacts/filter", flow_runs={"name": {"any_": [run.name]}})
    assert 'The column "history" of trial.csv (' in summary["data"]
    assert "The analysis of pain (" in summary["data"]


def test_the_deployed_flow_gives_no_label_to_prefect_or_a_notification(study, prefect_server, tmp_path):
    with listener() as (address, notifications), prefect_session(Store.create(tmp_path)):
        from trialflow.flows.deployed import report

        add_webhook(prefect_server, f"{address}/hook")
        state = report(str(study.plan), out=str(study.out), notify=["custom-webhook/team"], return_state=True)
    assert (state.name, len(notifications)) == ("Completed", 1)
    assert LABEL not in str(notifications)
    assert_that_no_label_reached(prefect_server, study.runs[0].name)


def test_a_subgroup_that_fails_the_independent_check_is_named_only_in_the_store(study, prefect_server, monkeypatch):
    from trialflow.analysis import steps

    def check_row(specification, comparison, real=steps._check_row):
        monkeypatch.setattr(steps, "TOLERANCE", -1 if specification.cohort.subgroup else 1)
        return real(specification, comparison)

    monkeypatch.setattr(steps, "_check_row", check_row)
    with pytest.raises(Failure, match="The independent check failed for pain, site=…"):
        study.run()
    run_id = study.ledger[0]["run_id"]
    assert f"site={LABEL} north" in Store(study.out).details(run_id).read_text()
    assert files_holding(LABEL, study.out / "SIM") == []
    assert_that_no_label_reached(prefect_server, run_id)


def test_the_text_of_an_error_in_a_simulation_reaches_only_the_terminal(prefect_server, tmp_path, monkeypatch, capsys):
    def choke(*_):
        raise ValueError(LABEL)

    with prefect_session(Store.create(tmp_path)):
        monkeypatch.setattr("trialflow.flows.simulation.flow.run_study", choke)
    assert main(["simulate", "small-trial", "--out", str(tmp_path)]) == 1
    assert LABEL in capsys.readouterr().err
    assert files_holding(LABEL, prefect_server.home) == []
