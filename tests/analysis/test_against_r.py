"""Real trials, against the estimates and standard errors that an independent implementation in R stored for them."""

import pandas as pd
import pytest

from support.public_data import SHARED, needs_public_data
from trialflow.analysis.steps import analyse
from trialflow.intake.assemble import assemble
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.sources import read_sources
from trialflow.schemas.results import ESTIMATE_KEY

CASES = ["actg175", "antidepressant", "awards", "cdisc", "ist", "opt", "opt-design", "opt-jackknife", "opt-models"]


@needs_public_data
@pytest.mark.parametrize("case", CASES)
def test_estimates_and_standard_errors_agree_with_r(case):
    folder = SHARED / "cases" / case
    plan = parse_plan((folder / "plan.toml").read_bytes(), "plan.toml")
    ours = analyse(assemble(plan, read_sources(plan, folder, None)), plan).estimates
    expected = pd.read_csv(folder / "expected.csv", dtype=dict.fromkeys(ESTIMATE_KEY, str), keep_default_na=False)
    both = expected.merge(ours, "left", on=list(ESTIMATE_KEY), suffixes=("_r", ""))
    for column in ("estimate", "se"):
        assert ((both[column] - both[f"{column}_r"]).abs() <= 1e-6 * both["se_r"]).all()
