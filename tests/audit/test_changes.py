import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.pipeline import MARKER, PLAN, simulated_patients
from trialflow.audit.changes import compare_runs, patient_cells, plan_changes
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.sources import read_sources


def plan_with(old="", new=""):
    assert old in PLAN
    return parse_plan(PLAN.replace(old, new, 1).encode(), "plan.toml")


def cut(plan, frame, **saving):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder) / "trial.csv", index=False, **saving)
        return patient_cells(plan, read_sources(plan, Path(folder)), len(frame))


def changes(before, now, plan=None, plan_now=None, **saving):
    plan = plan or plan_with()
    return compare_runs("r", cut(plan, before), cut(plan_now or plan, now, **saving), None)


def test_patients_are_matched_by_identifier_and_changed_cells_are_counted_by_column():
    before = simulated_patients(60)
    now = simulated_patients(63).drop(index=[10, 11])
    now.loc[[1, 2], "age"] += 1
    now.loc[0, "pain"] = np.nan
    now.loc[before["pain"].isna().idxmax(), "pain"] = 3
    now.loc[4, "arm"] = "zentrazol"
    now.loc[62, "age"] = 20
    found = changes(before, now.iloc[::-1])
    assert (found.patients_before, found.patients_now, found.patients_added, found.patients_removed) == (60, 61, 3, 2)
    assert found.cells_changed == {"age": 2, "pain": 2, "arm": 1}
    assert MARKER not in repr(found)


def test_without_identifiers_only_the_numbers_of_patients_are_compared():
    found = changes(simulated_patients(60), simulated_patients(62), plan_with('id = "patient"\n'))
    assert (found.patients_now, found.patients_added, found.cells_changed) == (62, None, {})
    assert "no [data] id" in found.note


def test_a_blind_run_says_nothing_of_the_arm():
    blind = plan_with("[report]", "[report]\nblind = true")
    now = simulated_patients().assign(arm="placebo")
    assert changes(simulated_patients(), now, blind).cells_changed == {}
    assert plan_changes(plan_with('"placebo"', '"zentrazol"'), blind) == (("report.blind", "false", "true"),)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("numeric", "categorical"),
        ('"placebo"', '"Placebo"'),
        ('["age"]', '["AGE"]'),
        ('id = "patient"', 'id = "patient"\nmissing_values = { age = [2] }'),
        ('column = "pain"', 'column = "pain"\ntype = "binary"\nevent = 0'),
        ('numeric = ["age"]', 'categorical = ["age"]\n[variables.age]\nmerge = { young = [0, 1] }'),
    ],
)
def test_a_plan_that_recodes_a_column_changes_no_cell(old, new):
    frame = simulated_patients().assign(age=pd.Series(np.arange(60) % 3), pain=pd.Series(np.arange(60) // 30))
    found = changes(frame, frame, plan_now=plan_with(old, new))
    assert (found.cells_changed, found.note) == ({}, "")
    assert found.plan_changes


def test_a_change_that_the_plans_recoding_hides_is_counted():
    plan = plan_with('id = "patient"', 'id = "patient"\nmissing_values = { age = [998, 999] }')
    before, now = simulated_patients(), simulated_patients()
    before.loc[0, "age"], now.loc[0, "age"] = 998, 999
    assert changes(before, now, plan).cells_changed == {"age": 1}


@pytest.mark.parametrize("saving", [{"float_format": "%.4f"}, {"na_rep": "NA"}, {"sep": ";", "decimal": ","}])
def test_saving_the_file_in_another_way_changes_no_cell(saving):
    now = simulated_patients()
    now.loc[0, "age"] += 0.01
    assert changes(simulated_patients(), now, **saving).cells_changed == {"age": 1}


def test_a_listed_level_is_not_another_spelling_of_a_number_or_a_blank():
    plan = plan_with('numeric = ["age"]', 'categorical = ["age"]\n[variables.age]\nlevels = ["NA", "1.1", "1.10"]')
    before = simulated_patients().assign(age=["NA", "1.1", "1.10"] * 20)
    now = before.copy()
    now.loc[[0, 1], "age"] = "", "1.10"
    assert changes(before, now, plan).cells_changed == {"age": 2}


def test_the_dictionarys_keys_are_listed_like_any_other_but_not_the_arms_of_a_blind_run():
    entries = '[variables.age]\nrange = [18, 99]\n[variables.arm]\nlevels = ["placebo", "zentrazol"]\n[report]'
    assert plan_changes(plan_with(), plan_with("[report]", entries)) == (
        ("variables.age.range", "not set", "[18.0, 99.0]"),
        ("variables.arm.levels", "not set", '["placebo", "zentrazol"]'),
    )
    assert "zentrazol" not in repr(plan_changes(plan_with(), plan_with("[report]", f"{entries}\nblind = true")))


def test_a_column_that_a_join_takes_from_another_place_is_named_and_not_counted():
    join = 'id = "patient"\n[[data.join]]\npath = "trial.csv"\ncolumns = { pain = "sleep" }'
    found = changes(simulated_patients(), simulated_patients(), plan_now=plan_with('id = "patient"', join))
    assert found.cells_changed == {}
    assert "takes pain from other cells" in found.note


def test_plan_changes_name_the_key_and_both_values():
    now = plan_with('column = "pain"', 'column = "pain"\nconfidence = 0.9  # a comment is no change')
    assert plan_changes(plan_with("seed = 1", "seed = 2"), now) == (
        ("outcomes.pain.confidence", "not set", "0.9"),
        ("bootstrap.seed", "2", "1"),
    )


def test_identifiers_that_a_plan_lists_are_not_repeated():
    now = plan_with('id = "patient"', f'id = "patient"\nwhere = {{ Patient = ["{MARKER}001"] }}')
    assert plan_changes(plan_with(), now) == (("data.where.Patient", "not set", "identifiers, listed in the plan"),)
