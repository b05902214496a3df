"""What users have from release 0.1.0 still works: a whole run with its ledger and store, and the names they import."""

import json
import shutil
import subprocess
import sys
from importlib import import_module
from inspect import signature
from pathlib import Path

import pandas as pd
import pytest

from support.pipeline import Study, manifest_of, simulated_patients

SAMPLE = Path(__file__).parent / "release-0.1.0"
[RELEASED_RUN] = (path.name for path in SAMPLE.glob("SIM/2*"))
# The command line of a later release, whose estimates have one more column in their key.
WITH_A_NEW_COLUMN = """
import sys
from trialflow.schemas import rows

rows.ESTIMATE_KEY += ("period",)

class EstimateRow(rows.EstimateRow, table="estimates", key=rows.ESTIMATE_KEY):
    period: str = ""

rows.EstimateRow = EstimateRow
from support.serverless import without_a_server
from trialflow.cli.main import main

with without_a_server():
    sys.exit(max(main(words.split("|")) for words in sys.argv[1:]))
"""


@pytest.fixture
def study(tmp_path):
    """The released run, beside its plan and a later cut of its data."""
    study = Study(tmp_path)
    shutil.copytree(SAMPLE, study.out, copy_function=shutil.copyfile)
    shutil.copyfile(study.runs[0] / "plan.toml", study.plan)
    study.save(simulated_patients(64))
    return study


def estimates_of(run):
    return pd.read_csv(run / "estimates.csv", dtype=str, keep_default_na=False)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_that_a_run_followed(study):
    released, new = study.out / "SIM" / RELEASED_RUN, study.runs[-1]
    assert contents(released) == contents(SAMPLE / "SIM" / RELEASED_RUN)
    assert (study.out / "SIM/ledger.jsonl").read_bytes().startswith((SAMPLE / "SIM/ledger.jsonl").read_bytes())
    assert manifest_of(new)["previous_run"] == RELEASED_RUN
    changes = json.loads((new / "replay.json").read_text())["changes"]
    assert (changes["patients_added"], changes["cells_changed"], changes["plan_changes"]) == (4, {}, [])
    primary = estimates_of(released).query("primary == 'true'")
    assert changes["estimates_before"]["estimate"]["cells"] == primary["estimate"].tolist()
    assert "Not a primary result" not in (new / "report.html").read_text()


@pytest.mark.slow
def test_the_released_run_verifies_and_replays(study, trialflow):
    status, output = trialflow("verify", study.runs[0], "--replay")
    assert status == 0, output
    assert "Replayed with no cache: all 6 estimates" in output
    assert "The stored data has the run's fingerprint" in output


@pytest.mark.slow
def test_a_further_run_follows_it_and_keeps_its_columns_in_their_places(study, trialflow, serverless):
    study.run()
    assert_that_a_run_followed(study)
    before, now = (list(estimates_of(run)) for run in study.runs)
    assert now[: len(before)] == before
    assert [trialflow("verify", run)[0] for run in study.runs] == [0, 0]


@pytest.mark.slow
def test_it_replays_and_takes_a_further_run_when_the_estimates_key_gains_a_column(study):
    commands = "|".join(study.arguments()), f"verify|{study.runs[0]}|--replay"
    words = [sys.executable, "-c", WITH_A_NEW_COLUMN, *commands]
    done = subprocess.run(words, cwd=SAMPLE.parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Replayed with no cache: all 6 estimates" in done.stdout
    assert_that_a_run_followed(study)
    assert list(estimates_of(study.runs[-1]))[-1] == "period"


def test_the_packages_own_names_import():
    package = import_module("trialflow")
    assert {"AnalysisWarning", "Disagreement", "Failure", "Refusal", "estimate", "run"} <= set(package.__all__)
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_the_result_tables_import_from_where_they_were():
    from trialflow.schemas.results import ESTIMATE_KEY, SCHEMAS, Results, result_table

    released = list(estimates_of(SAMPLE / "SIM" / RELEASED_RUN))
    results = Results(**{name: result_table(name) for name in SCHEMAS})
    assert list(results.estimates)[: len(released)] == released
    assert list(ESTIMATE_KEY[:8]) == released[:8]


def test_a_deployment_finds_its_flow_and_parameters():
    from trialflow.flows.deployed import report

    assert report.name == "trialflow report"
    assert list(signature(report.fn).parameters)[:7] == [
        "plan",
        "data",
        "out",
        "reason",
        "dask",
        "notify",
        "drop_sha256",
    ]
