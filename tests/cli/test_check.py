import re
import subprocess
import sys

import pandas as pd
import pytest

import trialflow
from support.saving import read_trial, save, simulated
from support.serverless import without_a_server
from trialflow.cli.main import main

PLAN = """\
study.id = "SIM"
data = { path = "trial.csv", id = "id" }
treatment = { column = "arm", reference = "Placebo" }
covariates = { numeric = ["age"], categorical = ["site"] }
outcomes = [{ name = "sbp", column = "sbp" }]
"""


@pytest.fixture
def plan(tmp_path):
    save(simulated(), tmp_path / "trial.csv")
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


def test_check_prints_the_counts_by_arm_and_the_fingerprint_last(plan, capsys):
    assert main(["check", str(plan)]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Placebo +Drug +All\nPatients +20 +20 +40\nsbp: observed +17 +17 +34\n", printed)
    assert printed.splitlines()[-1] == f"Fingerprint: {read_trial(plan.parent).summary.fingerprint}"


def test_a_blind_check_prints_nothing_by_arm(plan, capsys):
    plan.write_text(PLAN + "report.blind = true")
    assert main(["check", str(plan)]) == 0
    assert not re.search("Placebo|Drug", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("frame", "words"),
    [(simulated().assign(age="old"), "not numbers"), (simulated().assign(age=[1, None] * 20), '"age"')],
    ids=["bad cells", "a covariate in one arm only"],
)
def test_bad_data_exits_with_2_and_prints_no_fingerprint(plan, capsys, frame, words):
    assert main(["check", str(plan), "--data", str(save(frame, plan.parent / "other.csv"))]) == 2
    printed = capsys.readouterr()
    assert words in printed.err
    assert not printed.out


def test_an_absent_plan_exits_with_2(tmp_path, capsys):
    assert main(["check", str(tmp_path / "absent.toml")]) == 2
    assert "absent.toml" in capsys.readouterr().err


@pytest.mark.slow
def test_check_loads_none_of_the_heavy_libraries(plan):
    script = f"import sys; from trialflow.cli.main import main; main(['check', {str(plan)!r}]); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    loaded = set(output.splitlines()[-1].split())
    assert "pandera" in loaded
    assert not loaded & {"prefect", "numba", "scipy", "statsmodels", "matplotlib", "weasyprint", "pyreadstat"}


JOINED = PLAN.replace('id = "id"', 'id = "id", join = [{ path = "%s", columns = { sbp = "age" } }]')
# Each is the plan's text and encoding, the columns added to the data, and the exit status.
VERDICTS = {
    "valid": (PLAN, "utf-8", {}, 0),
    "a plan in Windows-1252": (PLAN + 'study.title = "Zürich"\n', "cp1252", {}, 0),
    "files in two folders that share a name": (JOINED % "later/trial.csv", "utf-8", {}, 0),
    "one column in two roles": (JOINED % "./trial.csv", "utf-8", {}, 2),
    "an absent column": (PLAN.replace('"age"', '"aged"'), "utf-8", {}, 2),
    "mixed parameters": (PLAN.replace(', id = "id"', ""), "utf-8", {"PARAMCD": ["A", "B"] * 20}, 2),
    "nothing to compare": (PLAN, "utf-8", {"sbp": [1.0, 2.0, *[None] * 38]}, 2),
    "a logo that is no picture": (PLAN + 'report.logo = "trial.csv"\n', "utf-8", {}, 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", VERDICTS)
def test_check_and_run_give_one_verdict_in_the_same_words(plan, capsys, case):
    text, encoding, columns, status = VERDICTS[case]
    plan.write_text(text + 'bootstrap.replicates = 0\nreport.formats = ["rtf"]\n', encoding)
    save(simulated().assign(**columns), plan.parent / "trial.csv")
    (plan.parent / "later").mkdir()
    save(simulated(seed=2), plan.parent / "later" / "trial.csv")
    arguments = [str(plan), "--out", str(plan.parent / "reports")]
    assert main(["check", *arguments]) == status
    checked = capsys.readouterr()
    assert not (plan.parent / "reports").exists()
    with without_a_server():
        assert main(["run", *arguments]) == status
    ran = capsys.readouterr()
    if status:
        assert checked.err == ran.err
    else:
        (manifest,) = plan.parent.glob("reports/SIM/*/manifest.json")
        assert checked.out.split()[-1] in manifest.read_text()
        for printed in (checked.out, ran.out + ran.err):
            assert ("Windows-1252" in printed) == (encoding == "cp1252")


@pytest.mark.slow
def test_a_change_of_a_durations_unit_is_not_answered_from_the_cache(plan):
    days = simulated().assign(sbp=pd.to_timedelta(range(7, 287, 7), unit="D"))
    save(days, plan.parent / "trial.parquet")
    estimates = []
    for unit in ("days", "weeks"):
        text = PLAN.replace("trial.csv", "trial.parquet").replace('column = "sbp"', f'column = "sbp", unit = "{unit}"')
        plan.write_text(text + 'analysis.primary = "unadj"\nbootstrap.replicates = 0\nreport.formats = ["rtf"]\n')
        with without_a_server():
            table = pd.read_csv(trialflow.run(plan, out=plan.parent / "reports") / "estimates.csv")
        estimates += table.loc[table["primary"], "estimate"].tolist()
    # Each patient on the drug has 7 days more than the one before, on placebo.
    assert estimates == pytest.approx([7, 1])


@pytest.mark.slow
def test_check_refuses_a_change_that_the_studys_first_look_forbids(study, capsys):
    study.edit_plan("[report]", '[looks]\noutcome = "pain"\nspending = "pocock"\nplanned_se = 0.15\n[report]')
    study.sealed_run()
    assert main(study.arguments("check")) == 0
    study.edit_plan("pocock", "obrien_fleming")
    assert main(study.arguments("check")) == 2
    assert "cannot change after the first look" in capsys.readouterr().err
