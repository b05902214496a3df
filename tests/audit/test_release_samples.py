"""What each release stored with make_release_sample.py still opens, whole, and can be carried on."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent
SAMPLES = sorted(path.parent for path in HERE.glob("release-*/KINDS"))
LAST_CUT = HERE.parents[1] / "examples/looks/september.csv"


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def out(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "reports", copy_function=shutil.copyfile)


def runs_of(out, study):
    return sorted(out.glob(f"{study}/2*"))


def test_the_signed_run_verifies_with_its_signatures(out, trialflow):
    [run] = runs_of(out, "KINDS")
    status, output = trialflow("verify", run, "--signers", out / "allowed_signers")
    assert status == 0, output
    assert "statistician@example.org" in output
    assert "Approved" in output


@pytest.mark.slow
@pytest.mark.parametrize("study", ["KINDS", "LOOKS"])
def test_the_latest_run_replays(out, trialflow, study):
    run = runs_of(out, study)[-1]
    status, output = trialflow("verify", run, "--replay")
    assert status == 0, output
    assert f"all {len(pd.read_csv(run / 'estimates.csv'))} estimates" in output


@pytest.mark.slow
def test_the_trial_between_looks_takes_its_last_look_under_the_locked_plan(out, trialflow, serverless, tmp_path):
    plan = shutil.copyfile(runs_of(out, "LOOKS")[0] / "plan.toml", tmp_path / "plan.toml")
    status, output = trialflow("run", plan, "--data", LAST_CUT, "--out", out, "--final")
    assert status == 0, output
    [run] = (path for path in runs_of(out, "LOOKS") if len(pd.read_csv(path / "looks.csv")) == 3)
    expected = pd.read_csv(out / "last-look.csv")
    pd.testing.assert_frame_equal(pd.read_csv(run / "looks.csv")[list(expected)], expected, rtol=1e-7)
    assert "before any unblinded run" in (run / "report.html").read_text()
    assert json.loads((run / "replay.json").read_text())["changes"]["plan_changes"] == []
