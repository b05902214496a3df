"""Binary and count outcomes, strata, clusters and subgroups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from support.reports import Report, simulated
from support.samples import FITTED, assert_same_numbers, estimate, row, trial
from trialflow import Refusal

PLAIN = {"numeric": [], "categorical": [], "primary": "unadj", "estimators": ["unadj"]}


def test_unadjusted_ratios_have_the_textbook_standard_errors():
    frame = pd.DataFrame({"arm": ["A"] * 80 + ["B"] * 70, "y": [1] * 20 + [0] * 60 + [1] * 28 + [0] * 42})
    result, table = estimate(frame, type="binary", **PLAIN), sm.stats.Table2x2([[28, 42], [20, 60]])
    ratio, odds = (row(result, "unadj", measure=measure) for measure in ("ratio", "odds_ratio"))
    assert (ratio.estimate, ratio.se) == pytest.approx((table.riskratio, table.log_riskratio_se))
    assert (odds.estimate, odds.se) == pytest.approx((table.oddsratio, table.log_oddsratio_se))
    assert np.log([odds.ci_low, odds.ci_high]) == pytest.approx(
        stats.t.interval(0.95, 148, table.log_oddsratio, odds.se)
    )


@pytest.mark.parametrize(("kind", "family"), [("binary", sm.families.Binomial()), ("count", sm.families.Poisson())])
def test_reg_standardizes_a_generalized_linear_model(kind, family):
    frame = trial(400, kind=kind).dropna()
    fit = smf.glm("y ~ arm * (x + w + site)", frame, family=family).fit()
    control, treated = (fit.predict(frame.assign(arm=arm)).mean() for arm in "AB")
    assert row(estimate(frame, type=kind), "reg", measure="ratio").estimate == pytest.approx(treated / control)


@pytest.mark.parametrize("kind", ["binary", "count"])
def test_an_arm_with_no_events_gives_a_difference_and_no_ratio_but_that_of_risks(kind):
    frame = trial(kind=kind)
    frame["y"] *= frame["arm"] == "A"
    result = estimate(frame, type=kind, estimators=FITTED, replicates=100)
    differences, ratios = (result.estimates.query(f"measure {test} 'difference'") for test in ("==", "!="))
    assert (differences["ci_high"] < 0).all()
    by_score_test = ratios["headline"] & (ratios["measure"] == "ratio") & (kind == "binary")
    np.testing.assert_array_equal(ratios["estimate"], np.where(by_score_test, 0, np.nan))
    assert (ratios.loc[~by_score_test, "note"] == 'Arm "B" has no events.').all()
    assert (result.tables.arm_means.query("arm == 'B' and estimator != 'ancova'")["estimate"] == 0).all()


def stratified_trial():
    frame = trial(240).fillna({"y": 0.0})
    return frame.assign(region=frame["id"] % 2, sex=frame["id"] % 3, y=frame["y"] + 4 * (frame["id"] % 6))


def test_strata_take_their_share_out_of_every_variance():
    frame = stratified_trial()
    result = estimate(frame, strata=["region", "sex"], replicates=4000, **PLAIN)
    by_arm, strata = frame.groupby("arm")["y"], [frame["region"], frame["sex"]]
    phi = (frame["y"] - by_arm.transform("mean")) / by_arm.transform("size") * np.where(frame["arm"] == "B", 1, -1)
    reduced = phi - phi.groupby([*strata, frame["arm"]]).transform("mean") + phi.groupby(strata).transform("mean")
    assert row(result, "unadj").se == pytest.approx(np.linalg.norm(reduced))
    assert row(result, "unadj", "jackknife").se == pytest.approx(np.linalg.norm(reduced), rel=0.01)
    within = phi - phi.groupby([*strata, frame["arm"]]).transform("mean")
    assert row(result, "unadj", "bootstrap").se == pytest.approx(np.linalg.norm(within), rel=0.04)
    assert np.linalg.norm(reduced) < np.linalg.norm(phi) / 3


def test_a_small_stratum_takes_no_reduction_and_says_so():
    frame = stratified_trial()
    frame.loc[:2, "region"] = 9
    result = estimate(frame, strata=["region"], replicates=50, id="id")
    assert_same_numbers(result, estimate(frame, replicates=50, id="id"), tolerance=0)
    assert "no reduction" in " ".join(result.warnings)


def clustered_trial(clusters=24):
    rng = np.random.default_rng(1)
    frame = trial(480).assign(clinic=rng.integers(clusters, size=480), sex=rng.choice(["F", "M"], 480))
    effect = rng.normal(size=clusters)[frame["clinic"]]
    return frame.assign(arm=np.where(frame["clinic"] % 2, "B", "A"), y=frame["y"] + effect)


def test_clusters_are_the_units_of_every_variance():
    frame = clustered_trial().dropna(subset="y")
    result = estimate(frame, cluster="clinic", replicates=2000, **PLAIN)
    robust = {"groups": frame["clinic"], "use_correction": False}
    assert row(result, "unadj").se == pytest.approx(
        smf.ols("y ~ arm", frame).fit("pinv", "cluster", robust).bse.iloc[1]
    )
    left_out = [frame[frame["clinic"] != clinic].groupby("arm")["y"].mean().diff().iloc[1] for clinic in range(24)]
    assert row(result, "unadj", "jackknife").se == pytest.approx(np.sqrt(23 * np.var(left_out)))
    assert row(result, "unadj", "bootstrap").se == pytest.approx(row(result, "unadj").se, rel=0.1)
    assert row(result, "unadj").df == 22


def test_few_clusters_draw_a_warning_and_one_is_refused():
    assert "only 4 clusters" in " ".join(estimate(clustered_trial(8), cluster="clinic").warnings)
    with pytest.raises(Refusal, match='in arm "B", all in one cluster'):
        estimate(clustered_trial(3), cluster="clinic")


def test_a_cluster_that_spans_arms_is_refused():
    with pytest.raises(Refusal, match="clinic"):
        estimate(clustered_trial().assign(arm=trial(480)["arm"]), cluster="clinic")


@pytest.fixture(scope="module")
def by_site():
    frame = trial(400, rare=3)
    return frame, estimate(frame, subgroups=["site"], adjust_for=["x", "w"], id="id", replicates=50)


@pytest.mark.parametrize(("subgroup", "query"), [("site=south", "site == 'south'"), ("site=(missing)", "site.isna()")])
def test_a_level_gets_the_whole_analysis_on_its_own_patients(by_site, subgroup, query):
    frame, result = by_site
    alone, columns = estimate(frame.query(query), categorical=[], id="id", replicates=50), ["estimate", "se", "ci_low"]
    np.testing.assert_array_equal(result.estimates.query("subgroup == @subgroup")[columns], alone.estimates[columns])


def test_a_level_too_small_to_analyse_is_reported_and_stops_nothing(by_site):
    island = by_site[1].tables.analyses.set_index("subgroup").loc["site=island"]
    assert (island["patients"], island["analysed"]) == (3, False)
    assert "at least 2" in island["note"]
    assert 'Of the 5 subgroups by "site", 1 could not be analysed for lack of data.' in set(
        by_site[1].tables.warnings["message"]
    )


def test_the_interaction_is_tested_across_the_recorded_levels_with_the_headline_variance(by_site):
    levels = [row(by_site[1], "ps", "jackknife", subgroup=f"site={site}") for site in ("north", "south", "west")]
    effects, precision = np.array([[level.estimate, level.se**-2] for level in levels]).T
    q = precision @ (effects - np.average(effects, weights=precision)) ** 2
    [found] = by_site[1].tables.interactions.itertuples()
    assert (found.statistic, found.df, found.p_value) == pytest.approx((q, 2, stats.chi2.sf(q, 2)))
    assert "leaves out 1 of 4" in found.note


def test_the_interaction_uses_the_joint_covariance_where_clusters_span_levels():
    frame = clustered_trial().dropna(subset="y")
    keys = PLAIN | {"categorical": ["sex"], "adjust_for": [], "subgroups": ["sex"], "inference": "sandwich"}
    fit = smf.ols("y ~ arm * sex", frame).fit("pinv", "cluster", {"groups": frame["clinic"], "use_correction": False})
    found = estimate(frame, cluster="clinic", **keys).tables.interactions
    assert found["statistic"].item() == pytest.approx(fit.tvalues.iloc[3] ** 2)
    assert found["p_value"].item() == pytest.approx(2 * stats.t.sf(abs(fit.tvalues.iloc[3]), 22))


def test_a_bootstrap_ratio_with_an_infinite_limit_is_left_to_the_score_test():
    # Every event of the reference is missed by exp(-4), or 1.8%, of the replicates with four, and 13% with two.
    for events, has_interval in ((2, False), (4, True)):
        frame = pd.DataFrame(
            {"arm": np.repeat(["A", "B"], 200), "y": np.arange(400) % 200 < np.repeat([events, 6], 200)}
        )
        keys = {"measures": ["ratio"], "inference": "bootstrap", "replicates": 4000, "better": "lower", "margin": 50}
        result = estimate(frame, type="binary", **PLAIN | keys)
        [primary] = result.primary.itertuples()
        assert np.isfinite(primary.se) == ("score test" not in primary.note) == has_interval
        assert primary.estimate < primary.ci_high < 50 and result.tables.conclusions["shown"].item()


@pytest.mark.parametrize(("share", "warns"), [(2, False), (4, True)])
def test_strata_with_different_allocation_ratios_draw_a_warning(share, warns):
    frame = trial(400).assign(region=np.arange(400) // 200)
    frame["arm"] = np.where(frame["id"] % np.where(frame["region"], share, 2), "B", "A")
    assert ("shares differ between the strata" in " ".join(estimate(frame, strata="region").warnings)) == warns


@pytest.mark.parametrize(("size", "warns"), [(10, True), (20, False)])
def test_many_small_strata_draw_a_warning(size, warns):
    frame = trial().assign(region=np.arange(200) // size, arm=["A", "B"] * 100)
    assert ("somewhat too narrow" in " ".join(estimate(frame, strata="region").warnings)) == warns


@pytest.mark.slow
def test_outcomes_that_share_the_bootstraps_propensity_fits_get_the_results_that_each_has_alone():
    frame = simulated({"control": 60, "treated": 60}).assign(time=lambda own: own["age"], status=[0, 1, 1] * 40)
    outcomes = [
        {"name": "score", "column": "score"},
        {"name": "visits", "column": ["visits", "score"], "visits": [1, 2]},
        {"name": "time", "column": "time", "type": "time_to_event", "status": "status", "event": 1},
        {"name": "other covariates", "column": "score", "adjust_for": ["sex"]},
        {"name": "event", "column": "event", "type": "binary"},
    ]
    keys = {"covariates": {"numeric": ["weight"], "categorical": ["sex"]}, "bootstrap": {"replicates": 50}}
    together = Report(frame, outcomes=outcomes, **keys).results.estimates
    alone = pd.concat([Report(frame, outcomes=[each], **keys).results.estimates for each in outcomes])
    assert set(together.query("variance == 'bootstrap' and se > 0")["outcome"]) == {o["name"] for o in outcomes}
    pd.testing.assert_frame_equal(together, alone.reset_index(drop=True), check_exact=True)
