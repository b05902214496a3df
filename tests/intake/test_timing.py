import numpy as np
import pandas as pd
import pytest

from support.saving import read_trial, refusal, save, simulated

TRIAL = simulated().assign(whole=np.arange(40.0) % 9, ended=np.resize(["", "", "2"], 40))
VISITS = pd.concat([pd.DataFrame({"id": TRIAL["id"], "week": week, "y": TRIAL["whole"] + week}) for week in (0, 4, 8)])


def doubts(folder, frame, **tables):
    return [
        warning for warning in read_trial(folder, frame, **tables).summary.warnings if "the outcome" in warning.lower()
    ]


@pytest.mark.parametrize(
    ("before", "after", "gaps"),
    [("sbp0", "sbp6", False), ("Week 8 pain", "Week 12 pain", False), ("BASE", "AVAL", False), ("entry", "exit", True)],
)
@pytest.mark.parametrize("formula", ["`{1}` - `{0}`", "`{0}` - `{1}`", "`{1}` <= 0.5 * `{0}`"])
def test_adjusting_for_an_outcomes_later_column_is_warned_of_but_not_its_baseline(
    tmp_path, before, after, gaps, formula
):
    frame = TRIAL.assign(**{before: TRIAL["whole"], after: TRIAL["sbp"] if gaps else TRIAL["sbp"].fillna(1)})
    keys = {"variables": {"y": {"formula": formula.format(before, after)}}, "outcomes": [{"name": "y", "column": "y"}]}
    assert not doubts(tmp_path, frame, covariates={"numeric": [before]}, **keys)
    [warning] = doubts(tmp_path, frame, covariates={"numeric": [after]}, **keys)
    assert f'"{after}" is taken for a baseline value' in warning


@pytest.mark.parametrize("column", ["y", "change"])
def test_a_covariate_that_is_the_outcome_at_one_of_its_visits_is_refused(tmp_path, column):
    save(VISITS, tmp_path / "visits.csv")

    def keys(week):
        joins = [{"visit": "week", "columns": {"y": "y"}}, {"where": {"week": week}, "columns": {"first": "y"}}]
        return {
            "data": {"join": [join | {"path": "visits.csv"} for join in joins]},
            "covariates": {"numeric": ["first"]},
            "variables": {"change": {"formula": "y - first"}},
            "outcomes": [{"name": "y", "column": column, "visits": [4, 8]}],
        }

    assert not doubts(tmp_path, TRIAL, **keys(0))
    assert 'also the outcome "y" at the visit "8"' in str(refusal(tmp_path, TRIAL, **keys(8)))


@pytest.mark.parametrize(
    "table", [{"events": {"left": {"first_visit": "ended"}}}, {"disposition": {"column": "ended", "completed": ""}}]
)
def test_how_follow_up_ended_cannot_be_a_covariate(tmp_path, table):
    keys = table | {"outcomes": [{"name": "y", "column": ["whole", "sbp"], "visits": [1, 2]}]}
    read_trial(tmp_path, TRIAL, **keys)
    assert "not a baseline value" in str(refusal(tmp_path, TRIAL, covariates={"categorical": ["ended"]}, **keys))


@pytest.mark.parametrize(
    ("visits", "columns", "warned"),
    [
        (["Week 8", "Week 16"], ["y8", "y16"], False),
        (["Week 16", "Week 8"], ["y8", "y16"], True),
        (["Week 8", "Week 16"], ["y16", "y8"], True),
        (["Week 8", "Month 4"], ["y8", "y16"], False),
        (["Day -7", "Day -1"], ["y8", "y16"], False),
        (["V-1", "V-2"], ["y8", "y16"], False),
        (["Month 3", "Week 6"], ["y8", "y16"], True),
        (["early", "late"], ["pain_m3", "pain_w6"], True),
    ],
)
def test_visits_that_run_against_their_numbers_are_warned_of(tmp_path, visits, columns, warned):
    frame = TRIAL.assign(y8=TRIAL["whole"], y16=TRIAL["sbp"], pain_m3=TRIAL["whole"], pain_w6=TRIAL["sbp"])
    assert len(doubts(tmp_path, frame, outcomes=[{"name": "y", "column": columns, "visits": visits}])) == warned


def is_warned_of(folder, visits):
    columns = {f"y{at}": TRIAL["whole"] + at for at in range(len(visits))}
    outcome = {"name": "y", "column": list(columns), "visits": visits}
    return bool(doubts(folder, TRIAL.assign(**columns), outcomes=[outcome]))


@pytest.mark.parametrize(
    "visits",
    [
        ["6 weeks", "3 months", "1 year"],
        ["D7", "W2", "M3"],
        ["48h", "1 wk", "1.5 mo"],
        ["six_weeks_arm_1", "three_months_arm_1"],
        ["6-week follow-up", "3-month follow-up"],
        ["Visit 2 (Week 6)", "Visit 3 (Month 3)"],
        ["Day 10", "Discharge", "Week 2"],
        ["Baseline", "Week 2"],
        ["Month 3", "Week 24 (end of treatment)"],
        ["Day -10", "Week -1"],
    ],
    ids=str,
)
def test_visits_in_mixed_units_are_warned_of_only_when_out_of_order(tmp_path, visits):
    assert not is_warned_of(tmp_path, visits)
    assert is_warned_of(tmp_path, visits[::-1])


@pytest.mark.parametrize(
    "visits",
    [
        ["Month 1", "Week 4"],
        ["Week 52", "Month 12", "Year 1"],
        ["Day 1", "6 hours"],
        ["Day 8", "Week 1"],
        ["30m", "1h", "1d"],
        ["Month 6", "Follow-up week 4"],
        ["Week 24", "30 days after treatment", "EOT + 7 days"],
        ["Cycle 1 Day 15", "Cycle 2 Day 1"],
        ["Week 1 Day 5", "Week 2 Day 1"],
        ["Year 1 Month 6", "Year 2 Month 1"],
    ],
    ids=str,
)
def test_visits_that_may_be_in_order_draw_no_warning(tmp_path, visits):
    assert not is_warned_of(tmp_path, visits)
