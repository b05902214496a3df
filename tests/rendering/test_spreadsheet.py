import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialflow.rendering.writers.spreadsheet import csv_bytes, read_estimates
from trialflow.schemas.results import result_table


def written(value):
    content = csv_bytes(pd.DataFrame({"cell": [value], "next": ["x"]}))
    return list(csv.reader(io.StringIO(content.decode(), newline="")))[1][0]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "-inf", "-1 mg"])
def test_text_that_a_spreadsheet_would_run_gets_an_apostrophe(text):
    assert written(text) == f"'{text}"


@pytest.mark.parametrize("text", ["-1", "+2.5", "-1e-3", "sex=F", "'quoted'", "a, b\nc"])
def test_numbers_and_harmless_text_are_left_alone(text):
    assert written(text) == text


def test_floats_flags_and_missing_values_have_one_spelling():
    assert [written(value) for value in (-0.1 - 0.2, np.nan, True, False, -3)] == [
        *("-0.30000000000000004", "", "true", "false", "-3")
    ]


@pytest.mark.slow
@given(st.text("='-+@ 1aNA,\"\n\ré", max_size=6), st.floats())
def test_estimates_read_back_exactly(arm, estimate):
    row = {
        **dict.fromkeys(("outcome", "covariate_set", "estimator", "measure", "variance"), "NA"),
        **dict.fromkeys(("se", "ci_low", "ci_high", "p_value", "df"), 1 / 3),
        **{"subgroup": "", "arm": arm, "comparator": "001", "estimate": estimate, "note": ""},
        **{"headline": True, "primary": False, "failed": 2},
    }
    table = result_table("estimates", [row])
    pd.testing.assert_frame_equal(read_estimates(csv_bytes(table)), table, check_exact=True)
