import re
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from support.public_data import ROOT
from support.saving import save, simulated
from trialflow.cli.main import main
from trialflow.schemas.kinds import Analysis
from trialflow.schemas.kinds.common import CovariateSet
from trialflow.schemas.plan.checks import TABLES

PAGES = {name: (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("plan.md", "data.md")}
PLANS = [plan for page in PAGES.values() for plan in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]


def documented(path, marked=False):
    """The keys under a table's heading. Those marked † stand with a kind of outcome, but belong to [analysis] too."""
    heading = rf"`\[+{'[.]'.join(path)}(?:[.]NAME)?\]+`" if path else "The top of the file"
    section = re.search(rf"### {heading}\n(.*?)\n###? ", PAGES["plan.md"], re.DOTALL)[1]
    cells = [cell for cell in re.findall(r"(?m)^\| (`.*?) \|", section) if ("†" in cell) == marked]
    return {key for cell in cells for key in re.findall(r"`(\w+)`", cell)}


@pytest.mark.parametrize("path", TABLES, ids=".".join)
def test_each_table_documents_exactly_its_keys(path):
    elsewhere = documented(("outcomes",), marked=True) if path == ("analysis",) else set()
    keys = {key for key in TABLES[path].model_fields if (*path, key) not in TABLES}
    assert documented(path) | elsewhere == keys - set(Analysis.model_fields if path == ("outcomes",) else ())


def test_every_choice_of_analysis_is_documented():
    literals = (
        get_args(Analysis.model_fields[key].annotation) for key in ("missingness_model", "outcome_model", "inference")
    )
    choices = [
        *Analysis.choices("estimators"),
        *get_args(CovariateSet),
        *(name for names in literals for name in names),
    ]
    assert [choice for choice in choices if f'"{choice}"' not in PAGES["plan.md"]] == []


def write_examples(folder):
    """Simulated files as the pages describe them: 80 randomized patients, of whom every seventh has no outcome."""
    trial = simulated(80).assign(region=np.repeat(["East", "West"], 40), admitted=np.resize(["no", "yes", "no"], 80))
    save(trial, folder / "trial.csv")
    seen, base = trial["sbp"].notna(), 140.0 + np.arange(80) % 9
    sex = np.resize([1, 1, 2], 80)

    patients = pd.DataFrame({"USUBJID": trial["id"]})
    save(patients.assign(TRT01P=trial["arm"], AGE=trial["age"], SEX=sex, ITTFL="Y"), folder / "adsl.xpt")
    rows = patients.assign(PARAMCD="SYSBP", ANL01FL="Y")
    final = rows.assign(AVISIT="Week 24", CHG=trial["sbp"].fillna(2), DTYPE=np.where(seen, "", "LOCF"))
    save(pd.concat([rows.assign(AVISIT="Baseline", AVAL=base), final, final.assign(ANL01FL="")]), folder / "advs.xpt")

    records = pd.DataFrame({"record_id": range(1, 81), "redcap_repeat_instrument": ""})
    first = records.assign(
        redcap_event_name="baseline_arm_1", group=[0, 1] * 40, age=trial["age"], sex=sex, pain=base % 10
    )
    last = records.assign(
        redcap_event_name="week_12_arm_1", pain=(trial["sbp"] % 10).round().astype(object).fillna("UNK")
    )
    screened = first.head(1).assign(record_id=99, group=None)
    events = last.head(5).assign(redcap_repeat_instrument="adverse_event", pain=None)
    save(pd.concat([first, screened, last.drop(index=3), events]), folder / "export.csv")


@pytest.mark.parametrize("plan", PLANS, ids=["least", "fuller", "ADaM", "REDCap"])
def test_each_plan_in_the_docs_reads_the_files_that_it_describes(tmp_path, capsys, plan):
    write_examples(tmp_path)
    (tmp_path / "plan.toml").write_text(plan, encoding="utf-8")
    assert main(["check", str(tmp_path / "plan.toml")]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Patients +40 +40 +80\n\w+: observed .*\n\w+: missing .* 11\n", printed)
    assert "Warning" not in printed
