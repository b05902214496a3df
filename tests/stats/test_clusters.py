import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from support.samples import estimate, row

SIZES = [60, 3, 45, 5, 4, 8, 6, 30, 3, 7, 4, 12]
BARE = {"numeric": [], "categorical": [], "estimators": ["ps"], "cluster": "c", "edition": 2}


def clustered():
    rng = np.random.default_rng(3)
    c = np.repeat(np.arange(len(SIZES)), SIZES)
    y = 0.7 * rng.normal(size=len(SIZES))[c] + rng.normal(size=c.size)
    return pd.DataFrame({"c": c, "arm": np.where(c % 2, "B", "A"), "y": y})


def freedom(frame, arms="AB"):
    """With the matrices written out, and the mean squares from statsmodels."""
    frame = frame.dropna(subset="y")
    by_arm, by_cluster = (smf.ols(f"y ~ C({group})", frame).fit() for group in ("arm", "c"))
    within = by_cluster.mse_resid
    between = (by_arm.ssr - by_cluster.ssr) / (len(SIZES) - 2)
    sizes = {arm: rows.groupby("c").size().to_numpy() for arm, rows in frame.groupby("arm")}
    typical = (len(frame) - sum(m @ m / m.sum() for m in sizes.values())) / (len(SIZES) - 2)
    rho = (between - within) / (between + (typical - 1) * within)
    assert 0 < rho < 1
    matrices = []
    for m in map(sizes.get, arms):
        h = m / m.sum()
        a = np.diag(h / np.sqrt(1 - h)) @ (np.eye(m.size) - h)
        matrices.append(a @ np.diag(rho + (1 - rho) / m) @ a.T)
    return sum(map(np.trace, matrices)) ** 2 / sum(np.trace(g @ g) for g in matrices)


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_unequal_clusters_get_bell_and_mccaffreys_degrees_of_freedom_in_edition_2_alone(kind):
    frame = clustered()
    frame["y"] = (frame["y"] if kind == "continuous" else (frame["y"] > 0) * 1.0).mask(frame.index % 9 == 0)
    new = row(estimate(frame, type=kind, **BARE), "ps", "small_sample")
    old = row(estimate(frame, type=kind, **BARE | {"edition": 1, "inference": "small_sample"}), "ps", "small_sample")
    assert new.df == pytest.approx(freedom(frame))
    assert new.df < old.df and new.se == old.se and new.ci_high > old.ci_high


def test_an_arms_own_interval_and_a_tipping_map_take_them_too():
    frame = clustered()
    frame.loc[::9, "y"] = np.nan
    result = estimate(frame, tipping_point=True, **BARE)
    [arm] = result.tables.arm_means.query("arm == 'B'").itertuples()
    assert arm.ci_high == pytest.approx(arm.estimate + stats.t.ppf(0.975, freedom(frame, "B")) * arm.se)
    [start] = result.tables.tipping_map.query("shift_arm == 0 and shift_comparator == 0").itertuples()
    assert start.p_value == pytest.approx(2 * stats.t.sf(abs(start.estimate) / start.se, freedom(frame)))


def test_a_time_to_event_takes_the_correlation_of_its_log_rank_scores():
    frame = clustered().assign(status=lambda rows: (rows.index % 4 > 0) * 1, y=lambda rows: np.exp(rows["y"]))
    scores = frame.copy()
    for _, rows in frame.groupby("arm"):
        curve = SurvfuncRight(rows["y"], rows["status"])
        hazard = (rows["y"].to_numpy()[:, np.newaxis] >= curve.surv_times) @ (curve.n_events / curve.n_risk)
        scores.loc[rows.index, "y"] = rows["status"] - hazard
    result = estimate(frame, type="time_to_event", status="status", event=1, **BARE)
    assert row(result, "ps", "small_sample", measure="hazard_ratio").df == pytest.approx(freedom(scores))


def test_equal_clusters_keep_welchs_test_of_their_means():
    frame = clustered().groupby("c").head(3)
    means = frame.groupby(["arm", "c"])["y"].mean()
    assert row(estimate(frame, **BARE), "ps", "small_sample").df == pytest.approx(
        stats.ttest_ind(means["B"], means["A"], equal_var=False).df
    )
