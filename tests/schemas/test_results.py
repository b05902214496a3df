"""A result table is refused if it breaks its schema, and never for a number that is rightly absent or infinite."""

from math import inf, nan

import pandas as pd
import pytest
from pandera.errors import SchemaError

from trialflow.schemas.results import SCHEMAS, result_table
from trialflow.stats.inference.small_sample import Risk

SOUND = {"f": 0.5, "i": 0, "b": True}


def row(table, **cells):
    return {name: SOUND.get(str(column.dtype)[0], "a") for name, column in SCHEMAS[table].columns.items()} | cells


def having(*columns):
    return [table for table, schema in SCHEMAS.items() if set(columns) <= set(schema.columns)]


def refused(table, rows, reason):
    with pytest.raises(SchemaError, match=reason):
        result_table(table, rows)
    with pytest.raises(SchemaError, match=reason):
        SCHEMAS[table].validate(pd.DataFrame(rows))


@pytest.mark.parametrize("table", SCHEMAS)
def test_a_table_that_is_accepted_meets_its_public_schema_and_can_be_edited(table):
    made = result_table(table, [row(table)])
    SCHEMAS[table].validate(made)
    assert made.to_dict("records") == [row(table)]
    assert made.dtypes.equals(pd.DataFrame([row(table)]).dtypes)
    assert made.dtypes.equals(result_table(table).dtypes)
    for column, cell in row(table).items():
        made.loc[0, column] = cell


@pytest.mark.parametrize("table", having("ci_low", "ci_high"))
def test_limits_may_be_absent_infinite_or_equal_but_not_crossed(table):
    for low, high in ((nan, nan), (1, nan), (nan, 1), (-inf, inf), (inf, inf), (2, 2)):
        assert len(result_table(table, [row(table, ci_low=low, ci_high=high)])) == 1
    refused(table, [row(table, ci_low=0.500001)], "limits_in_order")


def test_a_number_that_is_absent_does_not_excuse_crossed_limits():
    refused("estimates", [row("estimates", ci_low=1.0, df=nan)], "limits_in_order")


def test_the_limits_of_a_risk_with_no_variance_may_cross_by_rounding():
    limits = [Risk(events / 100, 0.0, 100).wilson(1.96) for events in range(1, 100)]
    assert any(low > high for low, high in limits)
    assert len(result_table("arm_means", [row("arm_means", ci_low=low, ci_high=high) for low, high in limits])) == 99


@pytest.mark.parametrize("table", having("patients", "observed", "missing"))
def test_each_patient_is_observed_or_missing(table):
    assert len(result_table(table, [row(table, patients=5, observed=3, missing=2)])) == 1
    refused(table, [row(table, patients=5, observed=3, missing=1)], "patients_add_up")


@pytest.mark.parametrize(
    ("column", "possible", "impossible"),
    [
        ("p_value", (0, 1, nan), (-0.01, 1.01)),
        ("p_adjusted", (0, 1, nan), (-0.01, 1.01)),
        ("se", (0, inf, nan), (-0.01,)),
        ("sd", (0, inf, nan), (-0.01,)),
        ("percent", (0, 100, nan), (-0.01, 100.01)),
        ("affected", (0, 10**9), (-1,)),
    ],
)
def test_a_number_is_within_its_bounds_in_every_table_that_has_it(column, possible, impossible):
    assert having(column)
    for table in having(column):
        for value in possible:
            assert len(result_table(table, [row(table, **{column: value})])) == 1
        for value in impossible:
            with pytest.raises(SchemaError, match=f"'{column}'.*in_range"):
                result_table(table, [row(table, **{column: value})])


def test_text_is_never_absent():
    refused("warnings", [row("warnings"), row("warnings", message=None)], "null values")


def test_no_two_rows_share_a_key():
    assert len(result_table("estimates", [row("estimates"), row("estimates", visit="b")])) == 2
    refused("estimates", [row("estimates"), row("estimates", estimate=2.0)], "not unique")


def test_a_count_is_not_rounded():
    with pytest.raises(ValueError, match="at_risk holds a number that is not whole"):
        result_table("at_risk", [row("at_risk", at_risk=1.7)])
