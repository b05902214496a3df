import numpy as np
import pandas as pd
import pytest

import trialflow
from support.saving import notes, plan_keys, read_trial, refusal, save, simulated
from trialflow.intake.cells.column import Findings
from trialflow.intake.patients.selection import add_derived, select_patients
from trialflow.readers.sources import read_sources
from trialflow.schemas.plan.checks import build_plan

TRIAL = simulated().assign(before=np.arange(40.0) % 9, dose=np.resize([0, 5, 0, 10], 40))
CHANGE = {"variables": {"change": {"formula": "sbp - before"}}, "outcomes": [{"name": "y", "column": "change"}]}


def formulas(**given):
    return {name: {"formula": formula} for name, formula in given.items()}


def test_derived_variables_give_the_trial_that_a_script_would_in_every_role(tmp_path):
    variables = formulas(
        change="sbp - before",
        decade="age / 10",
        old="when(decade >= 5, 'Old', 'Young')",
        given="when(dose > 0, 'Drug', 'Placebo')",
        adult="age >= 25",
        low="before < 6",
    )
    roles = {
        "data": {"where": {"adult": 1}},
        "treatment": {"column": "given", "strata": ["old"]},
        "covariates": {"numeric": ["decade"], "categorical": ["old"]},
        "populations": {"some": {"where": {"low": True}}},
        "outcomes": [{"name": "y", "column": "change", "subgroups": ["old"]}],
    }
    scripted = TRIAL.assign(
        change=(TRIAL["sbp"] - TRIAL["before"]).round(2),
        decade=TRIAL["age"] / 10,
        old=np.where(TRIAL["age"] >= 50, "Old", "Young"),
        given=TRIAL["arm"],
        adult=(TRIAL["age"] >= 25) * 1,
        low=(TRIAL["before"] < 6) * 1,
    )
    derived, expected = (
        read_trial(tmp_path, TRIAL, variables=variables, **roles),
        read_trial(tmp_path, scripted, **roles),
    )
    assert derived.summary.fingerprint == expected.summary.fingerprint
    assert derived.summary.flow == expected.summary.flow
    variables["change"]["formula"] = "before - sbp"
    assert read_trial(tmp_path, TRIAL, variables=variables, **roles).summary.fingerprint != derived.summary.fingerprint


@pytest.mark.slow
def test_estimate_takes_formulas():
    keys = {"estimators": ["unadj"], "primary": "unadj", "replicates": 0, "variables": CHANGE["variables"]}
    means = (TRIAL["sbp"] - TRIAL["before"]).groupby(TRIAL["arm"]).mean()
    found = trialflow.estimate(TRIAL, "change", "arm", "Placebo", **keys).primary["estimate"]
    assert found.tolist() == pytest.approx([means["Drug"] - means["Placebo"]])


def test_codes_for_missing_reach_a_column_however_a_formula_spells_it(tmp_path):
    frame = TRIAL.assign(age=TRIAL["age"].mask(TRIAL.index == 0, 999))
    keys = CHANGE | {"variables": formulas(change="sbp - AGE"), "data": {"missing_values": {"age": [999]}}}
    assert np.isnan(read_trial(tmp_path, frame, **keys).outcomes["y"][0])


def test_the_dictionary_holds_for_a_formulas_columns_and_for_its_result(tmp_path):
    keys = CHANGE | {"variables": CHANGE["variables"] | {"before": {"range": [0, 7]}}}
    assert 'column "before" may run from 0 to 7' in str(refusal(tmp_path, TRIAL, **keys))
    keys["variables"] = {"change": {"formula": "sbp - before", "range": [0, 100]}}
    assert 'derived variable "change" may run from 0 to 100' in str(refusal(tmp_path, TRIAL, **keys))


def test_a_patient_with_no_row_in_a_joined_file_can_have_a_derived_value(tmp_path):
    save(pd.DataFrame({"id": ["P001", "P002"], "died": ["2020-01-01", "2020-02-01"]}), tmp_path / "deaths.csv")
    trial = read_trial(
        tmp_path,
        TRIAL,
        data={"join": [{"path": "deaths.csv", "columns": {"died": "died"}}]},
        variables=formulas(dead="not missing(died)"),
        outcomes=[{"name": "y", "column": "dead", "type": "binary"}],
    )
    assert trial.outcomes["y"].tolist() == [0, 1, 1] + [0] * 37


def test_a_covariate_cannot_derive_from_the_outcome_under_a_joined_name(tmp_path):
    join = {"path": "trial.csv", "columns": {"copy": "sbp"}}
    text = str(refusal(tmp_path, TRIAL, data={"join": [join]}, variables=formulas(age="copy / 2")))
    assert 'a formula ties it to "sbp"' in text


def test_selecting_on_an_outcome_through_a_formula_is_warned_of(tmp_path):
    keys = {"variables": formulas(seen="not missing(sbp)"), "analysis": {"population": "seen"}}
    trial = read_trial(tmp_path, TRIAL, populations={"seen": {"where": {"seen": 1}}}, **keys)
    assert any("loses the protection" in warning for warning in trial.summary.warnings)


def test_a_formula_that_takes_a_columns_name_says_so_and_an_unused_one_reads_nothing(tmp_path):
    trial = read_trial(tmp_path, TRIAL, variables=formulas(age="before * 2", spare="log(nothing)"))
    assert trial.covariates["age"].tolist() == (TRIAL["before"] * 2).tolist()
    assert ("age", "The file's column of this name was not used, since the plan gives a formula") in notes(trial)


@pytest.mark.parametrize("baseline", ["joined", "every row", "own row", "first row"])
def test_over_visits_a_formula_applies_at_each_and_may_use_baseline_columns(tmp_path, baseline):
    long = pd.concat([TRIAL.assign(week=week, sbp=TRIAL["age"] + week) for week in (0, 4, 8)], ignore_index=True)
    long = long.drop(index=119)
    keys = {"data": {"visit": "week"}, "variables": formulas(change="first(sbp - before, -1)")}
    if baseline == "joined":
        save(TRIAL, tmp_path / "patients.csv")
        keys["data"]["join"] = [{"path": "patients.csv", "columns": {"before": "before"}}]
    elif baseline != "every row":
        long["before"] = long["before"].where(long["week"] == (0 if baseline == "own row" else 4))
        keys["covariates"] = {"numeric": ["before"] if baseline == "first row" else []}
    save(long, tmp_path / "trial.csv")
    plan = build_plan(plan_keys(outcomes=[{"name": "y", "column": "change", "visits": [4, 8]}], **keys), "plan.toml")
    selection = select_patients(plan, read_sources(plan, tmp_path), Findings())
    add_derived(plan, selection)
    expected = (TRIAL["age"] - TRIAL["before"]).to_numpy()[:, None] + [4, 8]
    expected[-1, -1] = -1
    np.testing.assert_array_equal(selection.at_visits["y"]["change"].column.numbers, expected.ravel())
