"""What a lock covers."""

from typing import Annotated

import pytest

from support.pipeline import MARKER, PLAN, SECOND_OUTCOME
from trialflow.audit.plan_differences import differences
from trialflow.readers.plan_file import parse_plan
from trialflow.schemas.keys import WORDING, FilePath, PlanTable
from trialflow.schemas.plan.tables import Plan

PAIN, REFERENCE, ID = 'column = "pain"', 'reference = "placebo"', 'id = "patient"'


def plan_with(*edits):
    text = PLAN
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    return parse_plan(text.encode(), "plan.toml")


def after(old, more):
    return old, f"{old}\n{more}"


def table(text):
    return "[report]", f"{text}\n[report]"


def keys(before, now):
    return [each.key for each in differences(before, now)]


@pytest.mark.parametrize(
    "edit",
    [
        ("A simulated trial", "Another title"),
        ("trial.csv", "later/cut.csv"),
        after(ID, 'population = "Full analysis set"'),
        after(PAIN, 'label = "Pain"\nunit = "points"\ndecimals = 3'),
        after(REFERENCE, 'labels = { placebo = "Placebo", zentrazol = "Zentrazol, 10 mg" }'),
        after('numeric = ["age"]', 'labels = { age = "Age" }'),
        table('[variables.pain]\nlabel = "Pain"\nunit = "points"'),
        table('[variables.age]\nunit = "years"'),
        table('[variables.arm]\nlabels = { placebo = "Dummy" }'),
        table('[estimand]\nvariable = "Pain at a year"'),
        after("[report]", 'blind = true\npaper = "a4"\nsponsor = "Unit"'),
        after(PAIN, 'confidence = 0.95\ntype = "continuous"\nadjust_for = "age"'),
        ('[analysis]\nestimators = ["ps"]', '[analysis]\nprimary = "ps"\nestimators = "ps"'),
    ],
)
def test_wording_paths_layout_and_spelt_out_defaults_are_free(edit):
    assert keys(plan_with(), plan_with(edit)) == []


@pytest.mark.parametrize(
    ("edit", "key"),
    [
        ((PAIN, 'column = "sleep"'), "outcomes.pain.column"),
        (after(PAIN, 'role = "secondary"'), "outcomes.pain.role"),
        (after(PAIN, 'better = "lower"'), "outcomes.pain.better"),
        (after("[analysis]", "confidence = 0.9"), "outcomes.pain.confidence"),
        (("seed = 1", "seed = 2"), "bootstrap.seed"),
        ((REFERENCE, 'reference = "zentrazol"'), "treatment.reference"),
        (after(ID, "missing_values = { pain = 9 }"), "data.missing_values.pain"),
        (after(ID, "header_row = 2"), "data.header_row"),
        (after(ID, 'where = { label = "a" }'), "data.where.label"),
        (after(ID, 'where = { path = "a" }'), "data.where.path"),
        (table('[variables.arm]\nmerge = { label = ["a", "b"] }'), "variables.arm.merge.label"),
        (table('[variables.arm]\nlabels = { zentrazol = "placebo" }'), "variables.arm.labels.zentrazol"),
        (table('[variables.arm]\nlabels = { NA = "Not allocated" }'), "variables.arm.labels.NA"),
        (("[bootstrap]", SECOND_OUTCOME), "outcomes.sleep"),
        (table('[variables.pain]\nformula = "sleep - 1"'), "variables.pain.formula"),
    ],
)
def test_whatever_can_decide_a_number_or_a_conclusion_is_covered(edit, key):
    assert keys(plan_with(), plan_with(edit)) == keys(plan_with(edit), plan_with()) == [key]


def test_exchanging_the_labels_of_two_arms_is_a_difference():
    labels = 'labels = {{ placebo = "{}", zentrazol = "{}" }}'
    before, now = (plan_with(after(REFERENCE, labels.format(*pair))) for pair in (("Dummy", "Drug"), ("Drug", "Dummy")))
    assert keys(before, now) == ["treatment.labels.placebo", "treatment.labels.zentrazol"]


@pytest.mark.parametrize(("event", "label"), [("", "Yes"), ('event = "Severe"', "Severe")])
def test_a_label_that_says_which_level_is_the_event_is_covered(event, label):
    binary = after(PAIN, f'type = "binary"\n{event}')
    before, now = (plan_with(binary, table(f'[variables.pain]\nlabels = {{ 2 = "{text}" }}')) for text in (label, "X"))
    assert keys(before, now) == ["variables.pain.labels.2"]


def test_the_order_of_outcomes_and_of_an_ordinal_outcomes_levels_is_covered():
    sleep_first = "[[outcomes]]", SECOND_OUTCOME.replace("[bootstrap]", "[[outcomes]]")
    assert keys(plan_with(("[bootstrap]", SECOND_OUTCOME)), plan_with(sleep_first)) == ["order of outcomes"]
    before, now = (plan_with(after(PAIN, f'type = "ordinal"\norder = {order}')) for order in ([1, 2, 3], [3, 2, 1]))
    assert differences(before, now) == [(("outcomes", "pain", "order"), "[1, 2, 3]", "[3, 2, 1]")]


def test_a_table_that_a_later_release_adds_is_covered_but_for_its_path_and_label():
    class Diary(PlanTable):
        path: FilePath
        label: Annotated[str, WORDING]
        unit: str

    class LaterPlan(Plan):
        diary: Diary

    before, now = (LaterPlan(**dict(plan_with()), diary=Diary(path=x, label=x, unit=x)) for x in ("days", "weeks"))
    assert keys(before, now) == ["diary.unit"]


def test_identifiers_are_withheld_wherever_the_plan_lists_them():
    now = plan_with(table(f'[populations.some]\nwhere = {{ patient = ["{MARKER}001"] }}'))
    [found] = differences(plan_with(), now)
    assert (found.key, found.now) == ("populations.some.where.patient", "identifiers, listed in the plan")


@pytest.mark.parametrize(
    ("template", "key"),
    [
        (after(PAIN, 'unit = "{}"'), "outcomes.pain.unit"),
        (table('[variables.pain]\nunit = "{}"'), "outcomes.pain.unit"),
        (table('[variables.pain]\nformula = "min(stay, 30)"\n[variables.stay]\nunit = "{}"'), "variables.stay.unit"),
    ],
)
def test_a_unit_of_time_is_covered_since_durations_are_converted_to_it(template, key):
    days, also_days, weeks, no_time = (
        plan_with((template[0], template[1].format(unit))) for unit in ("days", "Day", "weeks", "points")
    )
    assert keys(days, weeks) == keys(no_time, days) == keys(days, no_time) == [key]
    assert keys(days, also_days) == []


def test_a_covariates_unit_of_time_may_not_become_another():
    days, years = (plan_with(table(f'[variables.age]\nunit = "{unit}"')) for unit in ("days", "years"))
    assert keys(days, years) == ["variables.age.unit"]


def test_a_unit_of_time_is_wording_where_the_data_have_no_stored_duration():
    assert differences(plan_with(), plan_with(after(PAIN, 'unit = "days"')), durations=False) == []
