import numpy as np
import pandas as pd
import pytest

from support.samples import estimate, row
from support.scenarios import study
from trialflow.analysis.runner import run_directly
from trialflow.simulation import sample_size
from trialflow.simulation.trials import randomize, simulate_block

COVARIATES = [
    {"name": "x", "strength": 0.5},
    {"name": "site", "strength": 0.6, "shares": [5, 3, 1, 1]},
    {"name": "sex", "strength": 0.1, "prevalence": 0.4},
]
CLUSTERS = {"cluster_size": 10, "icc": 0.2, "cluster_size_cv": 0.5, "randomization": "fixed"}


def setting_of(patients, outcome=None, analysis=None, **design):
    tables = {"outcome": outcome or {}, "analysis": analysis or {}, "covariates": COVARIATES}
    return study(design={"patients": patients} | design, **tables).settings[0]


def frame_of(setting):
    random = setting.random(1, 0)
    patients = setting.source.draw(random, setting.patients)
    cohort = randomize(setting, patients, random)
    columns = {"y": cohort.responses, "arm": cohort.arm, "stratum": cohort.stratum, "cluster": cohort.cluster}
    return pd.DataFrame({each.name: each.values for each in patients.covariates} | columns)


def excess(frame, *by):
    """Of treated over control patients, in each group."""
    return (2 * frame["arm"] - 1).groupby([frame[name] for name in by]).sum().abs()


def test_a_categorical_covariate_has_its_shares_and_explains_the_square_of_its_strength():
    control = frame_of(setting_of(60_000)).query("arm == 0")
    np.testing.assert_allclose(
        control["site"].value_counts(normalize=True).sort_index(), [0.5, 0.3, 0.1, 0.1], atol=0.01
    )
    between = control.groupby("site")["y"].transform("mean").var()
    assert (control["y"].mean(), control["y"].var(), between) == pytest.approx((0, 1, 0.36), abs=0.025)


def test_every_finished_block_of_every_stratum_has_the_allocation():
    frame = frame_of(setting_of(500, strata=["site", "sex"], block_size=6, allocation=0.667))
    strata = frame.groupby(["site", "sex"])
    assert strata["stratum"].nunique().eq(1).all() and frame["stratum"].nunique() == 8
    blocks = frame.groupby(["stratum", strata.cumcount() // 6])["arm"].agg(["size", "sum"])
    assert set(blocks.query("size == 6")["sum"]) == {4}


def test_a_pair_is_two_neighbours_in_different_arms():
    frame = frame_of(setting_of(40, matched_on="x")).sort_values("x")
    assert frame["stratum"].tolist() == [k // 2 for k in range(40)] and not excess(frame, "stratum").any()


def test_minimization_balances_each_factor_and_not_their_combinations():
    setting = setting_of(20_000, minimization=["site", "sex"], analysis={"adjust_for": ["x"]})
    frame = frame_of(setting)
    assert max(*excess(frame, "site"), *excess(frame, "sex")) < 10 < excess(frame, "site", "sex").max()
    assert frame["stratum"].isna().all() and setting.methods.outcome.adjust_for == ("x", "site", "sex")


def test_clusters_have_their_sizes_and_correlation_and_one_arm_each():
    frame = frame_of(setting_of(60_000, **CLUSTERS))
    clusters = frame.assign(y=frame["y"] - 0.5 * frame["arm"]).groupby("cluster")
    assert clusters["arm"].mean().value_counts().to_dict() == {0: 3000, 1: 3000}
    assert clusters.size().std() / 10 == pytest.approx(0.5, abs=0.02)
    assert clusters["y"].var().mean() == pytest.approx(1 - 0.2, abs=0.02)


@pytest.mark.parametrize(
    ("design", "keys"),
    [({"strata": "site"}, {"strata": ["stratum"]}), (CLUSTERS, {"cluster": "cluster"}), ({"minimization": "site"}, {})],
)
def test_a_simulated_trial_gets_the_analysis_that_its_plan_would_give_it(design, keys):
    analysis = {"estimators": ["reg"], "inference": "small_sample", "rare_below": 15, "slopes": "common"}
    setting = setting_of(100, analysis=analysis, **design)
    columns = {"numeric": ["x"], "categorical": ["site", "sex"], "reference": 0}
    found = row(estimate(frame_of(setting), **columns, **analysis, **keys), "reg", "small_sample")
    expected = found.estimate, found.se, found.ci_low, found.ci_high
    assert simulate_block(setting, 1, 0, 1).results[0, 0] == pytest.approx(expected)


def test_mantel_haenszel_keeps_its_own_variance_beside_the_others():
    outcome = {"type": "binary", "sd": None, "control_risk": 0.3, "effect": 0.1}
    analysis = {"estimators": ["mantel_haenszel", "ps"], "inference": "small_sample"}
    setting = setting_of(100, outcome, analysis, strata="site")
    assert [variance for _, _, variance in setting.methods.rows] == ["model", "small_sample"]
    assert np.isfinite(simulate_block(setting, 1, 0, 2).results).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "variance"),
    [
        ({"strata": "site"}, 4 * (1 - 0.6**2)),
        ({"matched_on": "x"}, 4 * (1 - 0.5**2)),
        ({"cluster_size": 5, "icc": 0.2}, 4 * (1 + 4 * 0.2)),
    ],
)
def test_the_large_sample_variance_has_the_designs_effect(design, variance, monkeypatch):
    monkeypatch.setattr(sample_size, "LARGE_TRIALS", 1)
    setting = setting_of(100, analysis={"estimators": ["unadj"], "inference": "small_sample"}, **design)
    [limit] = sample_size.large_sample_limits(setting, 1, run_directly).values()
    assert limit.variance == pytest.approx(variance, rel=0.04)
