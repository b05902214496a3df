"""The evidence on the choice of estimator. tests/against_r holds its test, differences and groups to R's."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from support.reports import ARMS, EVENT, SCORE, Report, cells, said, simulated
from trialflow.stats.model_checks import fitted_groups

QUICK = {"inference": "sandwich", "covariate_sets": ["mim"]}
PLAIN = {"primary": "complete_case", "estimators": ["complete_case"]}


def made(outcome=SCORE, frame=None, treatment=None, **keys):
    frame = simulated(ARMS) if frame is None else frame
    treatment = {"column": "arm", "reference": "Placebo"} | (treatment or {})
    return Report(frame, outcomes=[outcome | QUICK | keys], treatment=treatment)


@cache
def usual():
    return made(covariate_sets=["mim", "fully_observed"])


def pages(report):
    return [section for section in report.document.sections[-1].subsections if "evidence on" in section.title]


def numbers(table):
    return table.select_dtypes("number").to_numpy()


@pytest.mark.slow
def test_the_papers_first_simulation_is_neither_linear_nor_missing_completely_at_random():
    random = np.random.default_rng(1)
    x, treated = random.uniform(-10, 10, 400), np.arange(400) % 2 == 1
    y = np.where(random.random(400) < expit(1 + 2 * x), np.where(treated, np.sin(x), -np.cos(x)), np.nan)
    frame = pd.DataFrame({"id": range(400), "arm": np.where(treated, "Active", "Placebo"), "x": x, "score": y})
    report = Report(frame, covariates={"numeric": ["x"]}, analysis=QUICK | PLAIN)
    assert said(pages(report)).count("on 1 degree of freedom, p<0.001") == 2
    residuals = report.results.fitted_groups.query("model == 'outcome'")
    assert (residuals["residual"] / residuals["se"]).abs().groupby(residuals["arm"]).max().gt(4).tolist() == [True] * 2

    # The simulated score is linear, and missing by chance.
    residuals = usual().results.fitted_groups.query("model == 'outcome'")
    assert (residuals["residual"] / residuals["se"]).abs().max() < 3
    assert usual().results.missingness_tests["p_value"].min() > 0.01


@pytest.mark.slow
def test_each_arms_own_numbers_are_printed_in_place_of_the_pooled_table():
    report = usual()
    [table] = [display for display in report.document.displays if "with and without" in display.title]
    age = report.frame.groupby(["arm", report.frame["score"].isna()])["age"].mean()
    assert [str(column.heading).partition(":")[0] for column in table.columns[1::2]] == [
        "Placebo (N=80)",
        "Active (N=90)",
    ]
    assert cells(table)[0][1::2] == [f"{age[arm, False]:.1f}; {age[arm, True]:.1f}" for arm in ARMS]

    observed = [row[1].partition("/")[0] for row in cells(report.table("by fitted chance"))]
    assert sum(map(int, observed)) == report.frame.query("arm == 'Placebo'")["score"].count()
    ard = pd.DataFrame(report.csv("ard.csv"))
    assert {"missingness_tests", "responders", "fitted_groups", "by_missingness"} <= set(ard["context"])
    assert not ard.drop(columns=["stat", "formatted"]).duplicated().any()


def test_every_variance_has_one_denominator_and_digits_that_tell_them_apart():
    se = usual().results.estimates.query("headline").set_index(["estimator", "covariate_set"])["se"]
    expected = (se / se["unadj", "fully_observed"]) ** 2
    printed = [float(cell) for row in cells(usual().table("one denominator"))[1:] for cell in row[1:]]
    in_order = expected[["unadj", "reg", "ps", "ps_reg"]].tolist()
    assert printed == pytest.approx(in_order, abs=5e-4)

    close = usual().altered(relative_variances={"variance_ratio": 1 + np.arange(8) / 50_000})
    assert len({cell for row in cells(close.table("one denominator"))[1:] for cell in row[1:]}) == 8


@pytest.mark.slow
def test_a_plan_that_fits_no_model_gets_the_same_evidence_and_says_so():
    report = made(frame=simulated(ARMS).iloc[::-1], **PLAIN)
    for name in ("missingness_tests", "responders", "fitted_groups"):
        np.testing.assert_allclose(*(numbers(getattr(one.results, name)) for one in (report, usual())), atol=1e-8)
    assert said(pages(report)).count("No estimator of the plan uses it") == 2
    assert "No estimator" not in said(pages(usual()))


@pytest.mark.slow
def test_a_pooled_missingness_model_gives_the_weights_and_each_arm_is_still_tested():
    report = made(missingness_model="additive", adjust_for=["age"], truncate_weights=1.22, estimators=["ps"])
    frame = report.frame.assign(seen=report.frame["score"].notna() * 1)
    frame["weight"] = np.minimum(1 / smf.logit("seen ~ age + arm", frame).fit(disp=False).predict(), 1.22)
    for arm, patients in frame.groupby("arm"):
        weighted = np.average(patients["age"], weights=patients["weight"] * patients["seen"])
        [after] = report.results.responders.query(f"variable == 'age' and arm == '{arm}'")["after"]
        [statistic] = report.results.missingness_tests.query(f"arm == '{arm}'")["statistic"]
        assert after == pytest.approx((weighted - patients["age"].mean()) / patients["age"].std(), abs=1e-6)
        assert statistic == pytest.approx(smf.logit("seen ~ age", patients).fit(disp=False).llr)
    assert "capped at 1.22" in said(pages(report))


@pytest.mark.slow
def test_the_residuals_are_those_of_a_primary_ancova_on_the_log_scale():
    report = made(scale="log", primary="ancova", estimators=["ancova"], adjust_for=["age"], inference="model")
    frame = report.frame.dropna(subset="score")
    fit = smf.ols("np.log(score) ~ arm + age", frame).fit()
    lowest = report.results.fitted_groups.query("model == 'outcome' and level == '1'")
    for group in lowest.itertuples():
        rows = fit.fittedvalues[frame["arm"] == group.arm].nsmallest(group.patients).index
        assert group.residual == pytest.approx(fit.resid[rows].mean())
    assert len(lowest) == 2
    assert re.search("regression of the outcome's logarithm on age, with .* common slopes", said(pages(report)))


@pytest.mark.slow
def test_clusters_get_no_test_and_no_standard_error():
    report = made(frame=simulated(ARMS).assign(ward=np.arange(170) // 10), treatment={"cluster": "ward"}, **PLAIN)
    assert report.results.missingness_tests.empty
    assert report.results.fitted_groups["se"].isna().tolist() == [True] * 20
    assert "There is no test" in said(pages(report)) and not re.search("p[=<]|standard error", said(pages(report)))


@pytest.mark.slow
def test_a_handful_of_patients_in_one_arm_are_not_described_even_by_subtraction():
    frame = simulated(ARMS)
    frame.loc[frame["arm"] == "Placebo", "score"] = [np.nan] * 4 + [*range(76)]
    report = made(frame=frame, **PLAIN)
    assert report.results.responders.empty
    assert "not compared by arm" in said(pages(report)) and "a rough guide" in said(pages(report))
    assert "All arms together" in said([report.table("with and without")])


@pytest.mark.slow
def test_separation_an_arm_with_nothing_missing_and_a_covariate_with_too_few_values():
    frame = simulated(ARMS)
    placebo = frame["arm"] == "Placebo"
    frame["event"] = np.where(placebo & (frame["age"] > 66), np.nan, frame["event"].fillna(0))
    lacking = frame.index[frame["event"].isna()]
    frame.loc[lacking, "weight"] = [70.0] + [np.nan] * (lacking.size - 1)
    report = made(EVENT, frame, **PLAIN)
    # A perfect fit has no deviance, so the statistic is that of the constant.
    sizes = np.array([lacking.size, 80 - lacking.size])
    assert report.results.missingness_tests["statistic"].tolist() == pytest.approx([-2 * sizes @ np.log(sizes / 80)])
    text = said(pages(report))
    assert "since the model separates" in text and "Active: no outcome is missing" in text
    assert cells(report.table("by fitted chance"))[0][1] == f"0/{lacking.size} (0%); fitted <0.1%"
    assert cells(report.table("with and without"))[1] == ["weight, mean", "NE; NE", "NE; NE"]


@pytest.mark.slow
def test_only_a_primary_outcome_with_missing_values_has_a_page_and_it_is_of_its_own_population():
    frame = simulated(ARMS).assign(whole=np.arange(170.0))
    outcomes = [SCORE | {"population": "women"}, EVENT | {"role": "secondary"}, {"name": "whole", "column": "whole"}]
    populations = {"women": {"where": {"sex": "F"}}}
    report = Report(frame, outcomes=outcomes, populations=populations, analysis=QUICK | PLAIN | {"adjust_for": []})
    [page] = pages(report)
    women = frame.query("sex == 'F' and arm == 'Placebo' and score.notna()")
    assert cells(page.displays[0])[0][1].startswith(f"{women['age'].mean():.1f};")
    assert said([page]).count("has no covariate") == 3


@pytest.mark.parametrize(
    ("sizes", "expected"), [([19], []), ([9, 40], []), ([25, 25], [25, 25]), ([3, 30, 4, 10, 2], [33, 16])]
)
def test_no_group_is_small_and_equal_fitted_values_stay_together(sizes, expected):
    fitted = np.repeat(np.arange(len(sizes), dtype=float), sizes)
    responses = fitted + np.resize([-1.0, 1.0], fitted.size)
    groups = fitted_groups(responses, fitted + 1e-13 * responses, np.ones(fitted.size), 10)
    assert [group.patients for group in groups] == expected
