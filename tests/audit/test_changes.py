import numpy as np
import pandas as pd

from support.pipeline import MARKER, PLAN, simulated_patients
from trialflow.audit.changes import compare_runs, plan_changes
from trialflow.intake.frames import trial_from_frame
from trialflow.readers.plan_file import parse_plan


def plan_with(old="", new=""):
    assert old in PLAN
    return parse_plan(PLAN.replace(old, new, 1).encode(), "plan.toml")


def changes(before, now, plan=None):
    plan = plan or plan_with()
    return compare_runs("r", (plan, trial_from_frame(plan, before)), (plan, trial_from_frame(plan, now)), None)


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


def test_a_column_that_becomes_categorical_has_no_changed_cells():
    frame = simulated_patients().assign(age=pd.Series(np.arange(60) % 3))
    plans = plan_with(), plan_with("numeric", "categorical")
    assert compare_runs("r", *((plan, trial_from_frame(plan, frame)) for plan in plans), None).cells_changed == {}


def test_plan_changes_name_the_key_and_both_values():
    now = plan_with('column = "pain"', 'column = "pain"\nconfidence = 0.9  # a comment is no change')
    assert plan_changes(plan_with("seed = 1", "seed = 2"), now) == (
        ("outcomes.pain.confidence", "not set", "0.9"),
        ("bootstrap.seed", "2", "1"),
    )


def test_identifiers_that_a_plan_lists_are_not_repeated():
    now = plan_with('id = "patient"', f'id = "patient"\nwhere = {{ Patient = ["{MARKER}001"] }}')
    assert plan_changes(plan_with(), now) == (("data.where.Patient", "not set", "identifiers, listed in the plan"),)
