import numpy as np
import pandas as pd
import pytest

from support.saving import notes, plan_keys, read_trial, refusal, save, simulated
from trialflow.audit.changes import changed_cells, patient_cells
from trialflow.intake.kinds import READERS
from trialflow.intake.kinds.common import OutcomeValues
from trialflow.readers.sources import read_sources
from trialflow.schemas.kinds.mean import MeanOutcome
from trialflow.schemas.plan.checks import build_plan

WIDE = simulated(12).assign(sbp=np.arange(12.0))
# Patient i has the outcome i + 100 * visit. In the file, visit 4 is in rows 2 to 13, and visit 8 in rows 14 to 25.
LONG = pd.concat([WIDE.assign(week=week, sbp=WIDE["sbp"] + 100 * week) for week in (4, 8, 99)], ignore_index=True)
DATA = {"visit": "week"}


@pytest.fixture
def visits(monkeypatch):
    """The least that a kind of outcome with visits must do. The list that it returns is the outcome's visits."""
    listed = [4, 8]

    def read(outcome, given):
        values = given.read_numbers(outcome.column).reshape(-1, len(listed))
        return OutcomeValues(values[:, -1], {str(at): values[:, at] for at in range(len(listed))})

    monkeypatch.setattr(MeanOutcome, "columns_by_visit", property(lambda own: {own.column: tuple(listed)}))
    monkeypatch.setitem(READERS, "mean", read)
    return listed


def changed(column, values):
    frame = LONG.astype({column: object})
    frame.loc[list(values), column] = list(values.values())
    return frame


def outcomes(trial):
    return trial.outcome_columns["sbp"].to_numpy()


def test_each_row_goes_to_its_patient_and_visit_whatever_the_order(tmp_path, visits):
    trial = read_trial(tmp_path, LONG.drop(index=13).sample(frac=1, random_state=1), data=DATA)
    expected = np.arange(12.0)[:, None] + [400, 800]
    expected[1, 1] = np.nan
    np.testing.assert_array_equal(outcomes(trial), expected)
    assert trial.covariates["age"].tolist() == WIDE["age"].tolist()


def test_a_joined_long_file_gives_the_same_trial_as_a_main_one(tmp_path, visits):
    whole = read_trial(tmp_path, LONG, data=DATA)
    save(LONG[["id", "week", "sbp"]].iloc[::-1], tmp_path / "visits.csv")
    join = {"path": "visits.csv", "visit": "week", "columns": {"sbp": "sbp"}}
    joined = read_trial(tmp_path, WIDE.drop(columns="sbp"), data={"join": [join]})
    assert joined.summary.fingerprint == whole.summary.fingerprint


def test_a_baseline_value_may_stand_in_one_row_or_be_spelt_in_several_ways(tmp_path, visits):
    frame = changed("age", {0: "", 12: "NA", 1: 999, 14: f"{WIDE['age'][2]:.2f}"})
    frame.loc[12:, "arm"] = frame["arm"].str.upper().where(frame.index < 24)
    trial = read_trial(tmp_path, frame, data=DATA | {"missing_values": {"age": [999]}})
    assert trial.summary.fingerprint == read_trial(tmp_path, LONG, data=DATA).summary.fingerprint


def test_a_baseline_value_that_changes_is_refused_with_its_rows(tmp_path, visits):
    text = str(refusal(tmp_path, changed("age", {12: 18}), data=DATA))
    assert 'column "age" must have one value for each patient' in text
    assert "row 2: " in text and 'row 14: "18"' in text and "row 3:" not in text


def test_two_rows_for_a_patient_and_visit_are_refused(tmp_path, visits):
    text = str(refusal(tmp_path, changed("week", {24: "4.0"}), data=DATA))
    assert "2 cells are repeated for the same patient" in text and 'row 2: "4"   row 26: "4.0"' in text


def test_rows_of_other_visits_are_counted_and_never_refused(tmp_path, visits):
    frame = changed("sbp", {24: "<90"})
    trial = read_trial(tmp_path, pd.concat([frame, frame.tail(1)]), data=DATA)
    assert ("week", 'Left out 13 rows of visits that no outcome lists: "99"') in notes(trial)


def test_a_row_with_no_visit_is_warned_of(tmp_path, visits):
    assert "names no visit in 1 row" in read_trial(tmp_path, changed("week", {0: ""}), data=DATA).summary.warnings[0]


def test_a_visit_that_no_row_has_is_refused(tmp_path, visits):
    visits.append(12)
    assert 'has no row for the visit 12. It holds "4", "8", "99"' in str(refusal(tmp_path, LONG, data=DATA))


def test_a_visit_may_be_named_by_its_label_but_only_once(tmp_path, visits):
    described = {"week": {"labels": {"4": "Month 1"}}}
    visits[:] = ["month 1", "8.0"]
    assert outcomes(read_trial(tmp_path, LONG, data=DATA, variables=described))[0].tolist() == [400, 800]
    visits.append(4)
    assert 'one visit for "month 1", 4' in str(refusal(tmp_path, LONG, data=DATA, variables=described))


def test_outcome_cells_keep_their_rows_and_their_dictionary(tmp_path, visits):
    assert 'row 15: "ND"' in str(refusal(tmp_path, changed("sbp", {13: "ND"}), data=DATA))
    assert 'row 25: "811"' in str(
        refusal(tmp_path, changed("sbp", {23: 811}), data=DATA, variables={"sbp": {"range": [0, 810]}})
    )


def test_one_visit_settles_the_decimal_mark_of_another(tmp_path, visits):
    trial = read_trial(tmp_path, changed("sbp", dict.fromkeys(range(36), 1) | {0: "1,234", 12: "1,5"}), data=DATA)
    assert outcomes(trial)[0].tolist() == [1.234, 1.5]


def test_the_flow_counts_patients(tmp_path, visits):
    frame = LONG.assign(keep=["N" if row % 12 == 0 or row == 1 else "Y" for row in range(36)])
    read, kept = read_trial(tmp_path, frame, data=DATA | {"where": {"keep": "Y"}}).summary.flow
    assert (read.remaining, read.unit, read.details) == (12, "patient", ("36 rows read",))
    assert (kept.remaining, kept.removed, kept.removed_by_arm) == (11, 1, {"Placebo": 1, "Drug": 0})


def test_an_outcome_with_no_visits_may_not_change_between_them(tmp_path):
    assert "list the outcome's visits" in str(refusal(tmp_path, LONG, data=DATA))


def test_visits_need_a_long_file_and_a_long_file_an_identifier(tmp_path, visits):
    assert "[data] has no visit" in str(refusal(tmp_path, LONG))
    assert "visit needs the identifier" in str(refusal(tmp_path, LONG, data=DATA | {"id": None}))


def test_changed_cells_are_counted_at_every_listed_visit(tmp_path, visits):
    plan = build_plan(plan_keys(data=DATA), "plan.toml")

    def cut(frame):
        save(frame, tmp_path / "trial.csv")
        return patient_cells(plan, read_sources(plan, tmp_path), 12)

    later = changed("sbp", {0: 1, 12: 2, 24: 3}).drop(index=13)
    assert changed_cells(cut(LONG), cut(later), np.arange(12)) == ({"sbp": 3}, [])
