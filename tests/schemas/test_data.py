import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest

from support.saving import plan_keys
from trialflow.intake.kinds.mean import BINARY, COUNT
from trialflow.schemas.data import Rule, breaches, identifier_column, outcome_column, trial_columns
from trialflow.schemas.plan.checks import build_plan


def broken(table, **tables):
    columns = trial_columns(build_plan(plan_keys(**tables), "plan.toml"))
    return [(column, rule, list(rows)) for column, rule, rows in breaches(columns, pd.DataFrame(table))]


@pytest.mark.parametrize(
    ("requirement", "value", "rule"),
    [(COUNT, 1.7, COUNT.fault), (COUNT, -1, COUNT.fault), (BINARY, 2, BINARY.fault), (None, np.inf, Rule.FINITE)],
)
def test_the_schema_finds_the_row_of_a_value_that_the_outcome_cannot_take(requirement, value, rule):
    column = outcome_column([pa.Check(requirement.holds, error=requirement.fault)] if requirement else [])
    [breach] = breaches({"y": column}, pd.DataFrame({"y": [0, np.nan, value, 1]}))
    assert (breach.rule, list(breach.rows)) == (rule, [2])


def test_the_dictionary_and_the_roles_are_validated_together():
    table = {
        "range age": [17.0, 18, np.nan],
        "levels site": pd.Categorical(["A", "X", None]),
        "arm arm": pd.Categorical(["Drug", "Placebo", None]),
    }
    assert broken(table, variables={"age": {"range": [18, 90]}, "site": {"levels": ["A", "B"]}}) == [
        ("range age", Rule.RANGE, [0]),
        ("levels site", Rule.LEVEL, [1]),
        ("arm arm", Rule.PRESENT, [2]),
    ]


def test_two_missing_identifiers_are_missing_and_not_repeated():
    found = breaches({"id": identifier_column(unique=True)}, pd.DataFrame({"id": ["a", None, None]}))
    assert [(rule, list(rows)) for _, rule, rows in found] == [(Rule.PRESENT, [1, 2])]
