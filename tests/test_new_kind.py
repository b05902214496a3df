"""A new kind of outcome goes from plan to report with its own classes, and one line in each registry."""

import io
import re
from types import SimpleNamespace

import lxml.html
import numpy as np
import pandas as pd
import pytest

from support import median, median_words
from support.reports import RUN, said, simulated
from trialflow.analysis.kinds import KINDS
from trialflow.analysis.steps import analyse
from trialflow.intake.assemble import assemble
from trialflow.intake.kinds import READERS
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.sources import read_sources
from trialflow.rendering import report
from trialflow.rendering.kinds import PRESENTERS
from trialflow.schemas import kinds as outcomes

pytestmark = pytest.mark.slow

PLAN = b"""
study = { id = "SIM", title = "A simulated trial" }
data = { path = "simulated.csv", id = "id" }
treatment = { column = "arm", reference = "Placebo" }
covariates = { numeric = ["age"], categorical = ["sex"] }
analysis = { multiplicity = "holm", estimators = ["ps"], covariate_sets = ["mim"] }
bootstrap = { replicates = 400 }
report = { formats = ["html"] }
outcomes = [
    { name = "score", column = "score", type = "median", label = "Score", unit = "points", subgroups = ["sex"] },
    { name = "visits", column = "visits", label = "Visits" },
]
"""
PATIENTS = simulated({"Placebo": 150, "Active": 160})


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    PATIENTS.to_csv(folder / "simulated.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outcomes, "OUTCOMES", [*outcomes.OUTCOMES, median.MedianOutcome])
        patch.setitem(READERS, "median", median.read_median)
        patch.setitem(KINDS, "median", median.KIND)
        patch.setitem(PRESENTERS, "median", median_words.PRESENTER)

        plan = parse_plan(PLAN, "plan.toml")
        trial = assemble(plan, read_sources(plan, folder))
        inputs = (plan, trial.summary, analyse(trial, plan))
        files = report.render(*inputs, report.draw_figures(*inputs), RUN, None)
        return SimpleNamespace(
            estimates=pd.read_csv(io.BytesIO(files["estimates.csv"]), keep_default_na=False),
            text=lxml.html.fromstring(files["report.html"].decode()).text_content(),
            document=report.build_document(*inputs, RUN),
            conclusions=inputs[2].conclusions,
        )


def scores(patients):
    return [patients["score"][patients["arm"] == arm].dropna().to_numpy() for arm in ("Active", "Placebo")]


def difference_in_medians(active, placebo):
    return np.subtract(*(np.quantile(each, 0.5, axis=-1, method="inverted_cdf") for each in (active, placebo)))


def test_estimates_csv_has_the_difference_in_medians_of_the_trial_and_of_each_subgroup(made):
    groups = [PATIENTS, *(level for _, level in PATIENTS.groupby("sex"))]
    expected = [difference_in_medians(*scores(group)) for group in groups]
    assert list(made.estimates.query("outcome == 'score'")["estimate"]) == pytest.approx(expected)


def test_its_standard_error_is_that_of_a_plain_bootstrap(made):
    rng = np.random.default_rng(1)
    replicates = difference_in_medians(*(rng.choice(each, (4000, each.size)) for each in scores(PATIENTS)))
    (row,) = made.estimates.query("outcome == 'score' and primary").itertuples()
    # 400 replicates leave a Monte Carlo error of about 4%.
    assert (row.variance, row.se) == ("bootstrap", pytest.approx(replicates.std(), rel=0.15))


def test_holm_adjusts_it_together_with_the_mean(made):
    smaller, larger = np.sort(made.conclusions["p_value"])
    assert sorted(made.conclusions["p_adjusted"]) == pytest.approx([2 * smaller, max(2 * smaller, larger)])


def test_the_report_gives_it_in_its_own_words_and_never_as_a_mean(made):
    estimate = difference_in_medians(*scores(PATIENTS))
    assert f"the median was higher with Active (difference in medians {estimate:.2f} points" in made.text
    own = [display for display in made.document.displays if display.title.startswith("Score")]
    own = [display for display in own if "with and without the outcome" not in display.title]
    assert len(own) >= 2 and not re.findall(r"(?i)\bmeans?\b|missingness model|propensity", said(own))
