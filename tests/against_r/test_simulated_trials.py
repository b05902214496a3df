"""Simulated trials, against results that the R scripts beside them stored. Running these tests needs no R.

A case is any folder below this one with a plan.toml, its data and an expected.csv, which holds rows of the table
`estimates`. A file expected-NAME.csv holds rows of the result table NAME. Each may have any of its table's columns.
"""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from support.expected import assert_agreement, results_of

HERE = Path(__file__).parent
FILES = sorted(path.relative_to(HERE).as_posix() for path in HERE.rglob("expected*.csv"))
TOLERANCE = 1e-5
analysed = cache(results_of)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_results_agree_with_r(name):
    path = HERE / name
    table = path.stem.partition("-")[2] or "estimates"
    assert_agreement(getattr(analysed(path.parent), table), path, TOLERANCE)


def test_every_plan_has_expected_estimates():
    plans = {path.parent for path in HERE.rglob("plan.toml")}
    assert plans and plans == {path.parent for path in HERE.rglob("expected.csv")}


@pytest.mark.parametrize("column", ["estimate", "se", "df", "ci_low", "ci_high", "p_value"])
@pytest.mark.parametrize("factor", [1.001, float("nan")])
def test_one_wrong_number_fails_the_comparison(column, factor):
    folder = HERE / "means/strata"
    wrong = analysed(folder).estimates.copy()
    wrong.loc[0, column] *= factor
    with pytest.raises(AssertionError, match="differs by more than"):
        assert_agreement(wrong, folder / "expected.csv", TOLERANCE)


def test_a_rounded_estimate_agrees_only_within_its_stated_error(tmp_path):
    path = tmp_path / "expected.csv"
    path.write_text("outcome,estimate,se,within\nscore,1.2,,0.05\n")
    ours = pd.DataFrame({"outcome": ["score"], "estimate": 1.24, "se": 0.3})
    assert_agreement(ours, path, TOLERANCE)
    with pytest.raises(AssertionError, match="differs by more than"):
        assert_agreement(ours.assign(estimate=1.26), path, TOLERANCE)
