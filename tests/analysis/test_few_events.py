import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import score_test_proportions_2indep

from support.reports import Report, said
from support.samples import estimate, row

BARE = {"numeric": [], "categorical": [], "estimators": ["ps"]}
RISKS = BARE | {"type": "binary", "measures": ["ratio"]}
TIMES = BARE | {"outcome": "time", "type": "time_to_event", "status": "y", "event": 1}
BY_HORIZON = TIMES | {"measures": ["ratio"], "horizon": 1}
Z = stats.norm.ppf(0.975)


def events(x1, n1, x0, n0):
    """The events have distinct times before 1, and everyone else is followed to 1."""
    frame = pd.DataFrame({"arm": ["B"] * n1 + ["A"] * n0, "y": np.r_[np.arange(n1) < x1, np.arange(n0) < x0] * 1.0})
    time = np.where(frame["y"], np.random.default_rng(0).uniform(0.1, 0.9, n1 + n0), 1.0)
    return frame.assign(time=time, half=np.resize(["p", "p", "q"], n1 + n0), x=np.cos(np.arange(n1 + n0)))


def primary(frame, **keys):
    [result] = estimate(frame, **keys).primary.itertuples()
    return result


def score_test(x1, n1, x0, n0, ratio=1, **keys):
    return score_test_proportions_2indep(x1, n1, x0, n0, value=ratio, compare="ratio", **keys)


def cox_score(frame, ratio, strata=None):
    model = PHReg(frame["time"], (frame[["arm"]] == "B") * 1.0, frame["y"], strata=strata)
    return (model.score(np.log([ratio])) / np.sqrt(-model.hessian(np.log([ratio])))).item()


@pytest.mark.parametrize(
    ("estimator", "affected", "keys"),
    [("ps", 0, {}), ("ps", 1, {"edition": 2}), ("cox", 0, {}), ("adjusted_logrank", 0, {"numeric": ["x"]})],
)
def test_a_hazard_ratio_inverts_the_log_rank_test_within_the_estimators_own_strata(estimator, affected, keys):
    frame = events(affected, 50, 14, 60)
    ratio = primary(frame, strata=["half"], **TIMES | {"estimators": [estimator], "primary": estimator} | keys)
    strata = None if estimator == "ps" else frame["half"].to_numpy()
    assert ratio.p_value == pytest.approx(survdiff(frame["time"], frame["y"], frame["arm"], strata=strata)[1])
    assert cox_score(frame, ratio.ci_high, strata) == pytest.approx(-Z)
    assert ("neither stratified" in ratio.note) == (strata is None) and np.isnan(ratio.se)
    if affected:
        assert cox_score(frame, ratio.ci_low) == pytest.approx(Z) and ratio.ci_low < ratio.estimate < ratio.ci_high
    else:
        assert ratio.estimate == ratio.ci_low == 0


@pytest.mark.parametrize(
    ("table", "keys"),
    [((9, 40, 0, 70), RISKS), ((1, 50, 14, 60), RISKS), ((0, 10, 10, 10), RISKS), ((1, 50, 14, 60), BY_HORIZON)],
)
def test_a_ratio_of_risks_has_miettinen_and_nurminens_limits(table, keys):
    ratio = primary(events(*table), **keys)
    assert ratio.p_value == pytest.approx(score_test(*table).pvalue)
    assert (ratio.ci_low == 0, ratio.ci_high == np.inf) == (table[0] == 0, table[2] == 0)
    for limit, z in ((ratio.ci_low, Z), (ratio.ci_high, -Z)):
        if 0 < limit < np.inf:
            assert score_test(*table, limit).statistic == pytest.approx(z)


def test_censoring_shrinks_the_arms_of_a_ratio_by_the_horizon():
    frame = events(0, 50, 14, 60)
    frame.loc[[*range(20), *range(90, 110)], "time"] = 0.4
    curve = SurvfuncRight(*frame.query("arm == 'A'")[["time", "y"]].to_numpy().T)
    risk = 1 - curve.surv_prob[-1]
    size = risk * (1 - risk) / curve.surv_prob_se[-1] ** 2
    ratio = primary(frame, **BY_HORIZON)
    assert ratio.p_value == pytest.approx(score_test(0, 30, risk * size, size).pvalue)


def test_mantel_and_haenszels_ratio_takes_their_own_test():
    frame = events(0, 50, 14, 60)
    ratio = primary(frame, strata=["half"], primary="mantel_haenszel", **RISKS | {"estimators": ["mantel_haenszel"]})
    tables = [pd.crosstab(rows["arm"], rows["y"]).to_numpy() for _, rows in frame.groupby("half")]
    assert ratio.p_value == pytest.approx(StratifiedTable(tables).test_null_odds().pvalue)


def test_a_margin_and_holms_method_use_the_score_test():
    third = events(9, 60, 0, 0).assign(arm="C")
    frame = pd.concat([events(0, 50, 8, 60), third], ignore_index=True)
    result = estimate(frame, margin=1.5, better="lower", multiplicity="holm", **RISKS)
    first, _ = result.tables.conclusions.itertuples()
    one_sided = score_test(0, 50, 8, 60, 1.5, alternative="smaller").pvalue
    assert (first.p_value, first.p_adjusted, first.shown) == pytest.approx((2 * one_sided, 4 * one_sided, True))


def test_it_stands_in_only_for_a_headline_that_has_no_standard_error():
    result = estimate(events(1, 50, 14, 60), inference="sandwich", **RISKS)
    assert row(result, "ps", "sandwich", measure="ratio").se == pytest.approx(np.sqrt(1 - 1 / 50 + 1 / 14 - 1 / 60))
    assert np.isnan(row(result, "ps", "jackknife", measure="ratio").p_value)
    assert "score test" in primary(events(1, 50, 14, 60), inference="bootstrap", replicates=99, **RISKS).note
    for keys in (RISKS, TIMES):
        assert np.isnan(primary(events(0, 50, 0, 60), no_event=0, **keys).p_value)


@pytest.mark.parametrize("keys", [RISKS, TIMES], ids=["binary", "hazard"])
def test_events_that_fill_two_clusters_count_as_two(keys):
    frame = events(0, 80, 20, 80).assign(c=np.arange(160) // 10, time=lambda rows: 1 - rows["y"] / 2)
    ratio = primary(frame, cluster="c", **keys)
    of_clusters = events(0, 8, 2, 8).assign(time=lambda rows: 1 - rows["y"] / 2)
    chi_square, _ = survdiff(of_clusters["time"], of_clusters["y"], of_clusters["arm"])
    # The log-rank variance's factor for ties counts patients, and the other test's counts what they are worth.
    chi_square *= 1 if keys is RISKS else (159 / 160) / (15 / 16)
    assert (ratio.df, ratio.p_value) == pytest.approx((14, 2 * stats.t.sf(np.sqrt(chi_square), 14)))


@pytest.mark.slow
def test_the_report_prints_an_infinite_limit_and_names_the_test():
    outcome = {"name": "bleed", "column": "y", "type": "binary", "measures": ["ratio"], "better": "lower"}
    frame = events(0, 70, 9, 40).reset_index(names="id")
    made = Report(frame, covariates={"numeric": ["x"]}, outcomes=[outcome], report={"formats": ["rtf"]})
    assert "was higher with Arm A, a harm" in made.headlines[0] and "to ∞, p<0.001" in made.headlines[0]
    words = said(made.document.sections)
    assert "replaced by a score test" in words and "score test of the observed proportions" in words
    [written] = [line for line in made.csv("estimates.csv") if line["primary"] == "true"]
    assert (written["estimate"], written["se"], written["ci_high"]) == ("inf", "", "inf")
    assert np.inf in [float(line["stat"] or "nan") for line in made.csv("ard.csv") if line["stat_name"] == "ci_high"]


@pytest.mark.slow
def test_no_tipping_point_is_sought_for_a_score_test_but_the_extreme_cases_have_their_own():
    frame = events(0, 60, 12, 60)
    frame.loc[[58, 59, 119], "y"] = np.nan
    tables = estimate(frame, tipping_point=True, **RISKS).tables
    assert "None was sought" in tables.tipping_points["note"].item() and tables.tipping_map.empty
    [best] = tables.extremes.query("case == 'comparator_events'").itertuples()
    assert best.p_value == pytest.approx(score_test(0, 60, 13, 60).pvalue)


def test_each_visit_has_the_score_test_of_its_own_outcomes():
    frame = events(0, 60, 12, 60).assign(early=events(0, 60, 7, 60)["y"])
    result = estimate(frame, outcome=["early", "y"], **RISKS)
    for visit, affected in (("early", 7), ("y", 12)):
        ratio = row(result, "ps", "jackknife", measure="ratio", visit=visit)
        assert ratio.p_value == pytest.approx(score_test(0, 60, affected, 60).pvalue)
