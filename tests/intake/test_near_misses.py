"""Values that are nearly what the plan names, and rows of harms that stand for no event."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from support import whole_trial
from support.saving import plan_keys, read_trial, refusal, save, simulated
from trialflow.audit.plan_differences import WITHHELD, differences
from trialflow.intake.cells.lookalikes import alike
from trialflow.intake.harms import means_no_event
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.tables import Plan
from trialflow.schemas.wording import label_key

FRAME = simulated().assign(sbp=np.arange(40.0), site="A")


def groups(labels):
    return alike([label_key(label) for label in labels.split("|")])


def flagged(*labels):
    return FRAME.assign(flag=np.resize(np.repeat(labels, 2), 40))


@pytest.mark.parametrize(
    "labels",
    [
        *("Y|Yes", "N|no.", "TRUE|Y", "1|Y", "Nausea.|Nausea", "Zürich|Zurich", "N.D.|ND", "M|Male|F"),
        *("Week12|Week 12", "week_12|Week 12", "Week-12|Week 12", "Wk 12|Week 12", "Week 04|Week 4", "Day-1|Day -1"),
        *("Follow-up|Follow up", "10mg|10 mg", "18 - 65|18–65", "Crohn's|Crohns", "Pain (back)|Pain, back"),
    ],
)
def test_near_misses_are_alike(labels):
    assert groups(labels) == [[label_key(label) for label in labels.split("|")[:2]]]


@pytest.mark.parametrize(
    "labels",
    [
        *("Week 1|Week 12|Week 1.2|Week 120", "Y|N", "1.5|15|-15", "1.5 mg|15 mg|.15 mg|1,05 mg", "0.05 g|0.5 g"),
        *("Day -1|Day 1", "1-2|12|1/2|1_2", "ER+|ER-|ER", "<65|>65|65", "Grade II|Grade III", "0|1|2|N", "-|--|?"),
        *("Hypertension|Hypotension", "Related|Unrelated", "Cycle 1 Day 11|Cycle 11 Day 1", "A|A-|A+"),
    ],
)
def test_different_values_are_not_alike(labels):
    assert groups(labels) == []


SBP = {"name": "sbp", "column": "sbp"}
JOIN = {"path": "trial.csv", "columns": {"later": "sbp"}, "where": {"flag": "Y"}}
HARMS = {"path": "trial.csv", "term": "site"}
PLACES = {
    "data": {"data": {"where": {"flag": "Y"}}},
    "other_than": {"data": {"where": {"flag": {"other_than": "Y"}}}},
    "join": {"data": {"join": [JOIN]}, "outcomes": [SBP | {"column": "later"}]},
    "population": {"populations": {"safety": {"where": {"flag": "Y"}}}},
    "event": {"events": {"rescue": {"where": {"flag": "Y"}}}},
    "harms": {"harms": HARMS | {"where": {"flag": "Y"}}},
    "kinds": {"harms": HARMS | {"kinds": {"Serious": {"flag": "Y"}}}},
    "formula": {"variables": {"sbp": {"formula": "when(flag == 'Y', 1, 2)"}}},
    "disposition": {"disposition": {"column": "flag", "completed": "Y"}},
    "binary": {"outcomes": [SBP | {"column": "flag", "type": "binary", "event": "Y"}]},
    "status": {"outcomes": [SBP | {"type": "time_to_event", "status": "flag", "event": "Y"}]},
    "missing": {"covariates": {"categorical": ["flag"]}, "data": {"missing_values": {"flag": "Y"}}},
    "merge": {"covariates": {"categorical": ["flag"]}, "variables": {"flag": {"merge": {"Some": "Y"}}}},
}


@pytest.mark.parametrize("place", PLACES)
def test_a_near_miss_draws_one_warning_wherever_the_plan_names_a_value(tmp_path, place):
    (warning,) = read_trial(tmp_path, flagged("Y", "Yes"), **PLACES[place]).summary.warnings
    assert 'has "Yes" in rows 4, 5, 8, ' in warning and 'looks like the plan\'s "Y"' in warning
    assert not read_trial(tmp_path, flagged("Y", "N"), **PLACES[place]).summary.warnings


@pytest.mark.parametrize(
    "tables",
    [
        {"data": {"where": {"flag": ["Y", "Yes"]}}},
        {"data": {"where": {"flag": "N"}}},
        PLACES["data"] | {"variables": {"flag": {"merge": {"Y": "Yes"}}}},
        PLACES["data"] | {"variables": {"flag": {"levels": ["Y", "Yes", "N"]}}},
        {"variables": {"sbp": {"formula": "flag == 'Y' or flag == 'Yes'"}}},
        {"variables": {"sbp": {"formula": "not flag"}}},
        {"outcomes": [SBP | {"column": "flag", "type": "binary"}]},
        {"outcomes": [SBP | {"column": "flag", "type": "binary", "event": ["Y", "Yes"]}]},
        {"disposition": {"column": "flag", "completed": ["Y", "Yes"]}},
    ],
)
def test_a_plan_that_accounts_for_both_spellings_draws_no_warning(tmp_path, tables):
    assert not read_trial(tmp_path, flagged("Y", "Yes", "N"), **tables).summary.warnings


def test_a_code_is_judged_by_its_value_label(tmp_path):
    save(flagged(0, 1), tmp_path / "trial.sav", variable_value_labels={"flag": {0: "Yes", 1: "No"}})
    for value in ("Yes", 1):
        assert not read_trial(tmp_path, path="trial.sav", data={"where": {"flag": value}}).summary.warnings


def test_a_misspelt_visit_draws_a_warning_whose_cure_restores_its_outcomes(tmp_path):
    long = pd.concat([FRAME.assign(visit="Week 1"), FRAME.assign(visit=["Week12"] * 3 + ["Week 12"] * 37)])
    tables = {"data": {"visit": "visit"}, "outcomes": [SBP | {"visits": ["Week 1", "Week 12"]}]}
    (warning,) = read_trial(tmp_path, long, **tables).summary.warnings
    assert '"Week12" in rows 42, 43 and 44' in warning and "[variables.visit] merge" in warning
    cured = read_trial(tmp_path, long, variables={"visit": {"merge": {"Week 12": "Week12"}}}, **tables)
    assert not cured.summary.warnings and cured.outcomes["sbp"].notna().all()


@pytest.mark.parametrize(
    "tables",
    [
        {"harms": HARMS | {"term": "flag"}},
        {"harms": HARMS | {"group": "flag"}},
        {"disposition": {"column": "flag", "completed": "Done"}},
        {"treatment": {"strata": ["flag"]}},
        {"variables": {"sbp": {"formula": "flag == site"}}},
    ],
    ids=["term", "group", "reason", "stratum", "formula"],
)
def test_labels_that_differ_by_spacing_draw_a_warning(tmp_path, tables):
    (warning,) = read_trial(tmp_path, flagged("Back pain", "Backpain", "Done"), **tables).summary.warnings
    assert '"Back pain", "Backpain", which look alike' in warning


def test_clusters_and_identifiers_that_look_alike_are_named_by_their_rows_alone(tmp_path):
    wards = FRAME.assign(ward=[f"Ward {number % 8}" for number in range(39)] + ["Ward7"])
    (warning,) = read_trial(tmp_path, wards, treatment={"cluster": "ward"}).summary.warnings
    assert "row 41 that look like others" in warning and "Ward" not in warning
    (warning,) = read_trial(tmp_path, FRAME, data={"where": {"id": {"other_than": "P-003"}}}).summary.warnings
    assert "an identifier in row 5" in warning and "003" not in warning


def test_other_than_keeps_a_missing_cell_unless_it_lists_a_blank(tmp_path):
    frame = flagged("A", "B", "", "C")
    for listed, left in (("a", 30), (["A", ""], 20)):
        assert read_trial(tmp_path, frame, data={"where": {"flag": {"other_than": listed}}}).summary.patients == left
    assert "other_than is empty" in str(refusal(tmp_path, frame, data={"where": {"flag": {"other_than": []}}}))
    for wrong in ({"not": "A"}, {"other_than": "A", "and": "B"}):
        assert "other_than = " in str(refusal(tmp_path, frame, data={"where": {"flag": wrong}}))


def test_other_than_is_stored_and_compared_without_showing_identifiers():
    before, now = (build_plan(plan_keys(data={"where": {"id": {"other_than": [i]}}}), "p") for i in ("P001", "P002"))
    assert Plan.model_validate(before.model_dump(exclude_unset=True)) == before
    assert [(each.before, each.now) for each in differences(before, now)] == [(WITHHELD, WITHHELD)]


def test_terms_that_mean_no_event_are_told_from_events():
    nothing = "None|NO AE|No AEs reported|nil|No adverse events|No adverse event.|No side-effects|Nothing to report|--"
    events = "No therapeutic response|Nodule|Non-cardiac chest pain|Nausea|Adverse event|Drug reaction|Nocturia|頭痛"
    assert all(map(means_no_event, nothing.split("|")))
    assert not any(map(means_no_event, events.split("|")))


@pytest.mark.parametrize("term", ["None", "No adverse events", ""])
@pytest.mark.parametrize(
    "where",
    [{}, {"emergent": "Y"}, {"term": {"other_than": "Rash"}}, {"term": ["Nausea", "None", "No adverse events", ""]}],
)
def test_a_row_for_no_event_draws_a_warning_with_the_where_that_leaves_it_out(tmp_path, term, where):
    def read(rows, where):
        return whole_trial.read(
            tmp_path, None, whole_trial.events(rows), plan_harms=whole_trial.HARMS | {"where": where}
        )

    rows = [*whole_trial.EVENTS, (5, "", term, "N", "Y")]
    (warning,) = (text for text in read(rows, where).summary.warnings if "no event" in text)
    cured = read(rows, tomllib.loads(re.search(r"(?m)^  where = .*", warning)[0])["where"])
    assert cured.summary.fingerprint == read(whole_trial.EVENTS, where).summary.fingerprint
    assert not any("no event" in text for text in cured.summary.warnings)
