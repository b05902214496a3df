import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from support.reports import SCORE, made, simulated
from support.samples import assert_same_numbers, estimate, row, trial
from trialflow import Refusal
from trialflow.stats.covariates import Covariate, without_rare

SMALL = "small_sample"
BARE = {"numeric": [], "categorical": [], "estimators": ["ps"]}
PLAIN = BARE | {"inference": SMALL}


def arms_of(frame):
    return [frame.loc[frame["arm"] == arm, "y"].dropna() for arm in "BA"]


def events(x1, n1, x0, n0):
    return pd.DataFrame({"arm": ["B"] * n1 + ["A"] * n0, "y": np.r_[np.arange(n1) < x1, np.arange(n0) < x0] * 1})


def assert_is(found, test):
    expected = (*test.confidence_interval(), test.pvalue, test.df)
    assert (found.ci_low, found.ci_high, found.p_value, found.df) == pytest.approx(expected)


def test_with_no_covariates_it_is_welchs_test_in_the_trial_and_in_a_subgroup():
    frame = trial(50).assign(half=np.resize(["p", "q"], 50))
    result = estimate(frame, **PLAIN | {"categorical": ["half"], "adjust_for": [], "subgroups": ["half"]})
    for subgroup, rows in (("", frame), ("half=p", frame.query("half == 'p'"))):
        assert_is(row(result, "ps", SMALL, subgroup=subgroup), stats.ttest_ind(*arms_of(rows), equal_var=False))


@pytest.mark.parametrize(("pairs", "paired"), [(10, True), (9, False)])
def test_ten_matched_pairs_get_the_paired_t_test_and_nine_are_told_that_they_do_not(pairs, paired):
    frame = pd.DataFrame({"arm": np.resize(["A", "B"], 2 * pairs), "pair": np.arange(2 * pairs) // 2})
    frame["y"] = frame["pair"] + np.random.default_rng(1).normal(size=2 * pairs)
    result, arms = estimate(frame, strata=["pair"], **PLAIN), arms_of(frame)
    assert_is(row(result, "ps", SMALL), stats.ttest_rel(*arms) if paired else stats.ttest_ind(*arms, equal_var=False))
    assert any("ignores them" in each for each in result.warnings) != paired


def test_equal_clusters_get_welchs_test_of_their_means():
    frame = trial(60).assign(c=np.arange(60) // 5, y=lambda rows: rows["x"])
    frame["arm"] = np.where(frame["c"] < 5, "A", "B")
    means = frame.groupby(["arm", "c"], as_index=False)["y"].mean()
    found = row(estimate(frame, cluster="c", **PLAIN), "ps", SMALL)
    assert_is(found, stats.ttest_ind(*arms_of(means), equal_var=False))


def test_for_least_squares_it_is_close_to_hc2_and_not_to_its_neighbours():
    frame = trial(40).dropna(subset="y")
    found = row(estimate(frame, **PLAIN | {"numeric": ["x"], "estimators": ["ancova"]}), "ancova", SMALL).se
    fit = smf.ols("y ~ arm + x", frame).fit()
    assert found == pytest.approx(fit.HC2_se["arm[T.B]"], rel=2e-3)
    assert 1.03 * fit.HC0_se["arm[T.B]"] < found < fit.HC3_se["arm[T.B]"] / 1.03


# The examples of Newcombe (1998), Statistics in Medicine 17:873, with the limits of his method 10.
@pytest.mark.parametrize(
    ("table", "limits"),
    [
        ((56, 70, 48, 80), (0.0524, 0.3339)),
        ((9, 10, 3, 10), (0.1705, 0.8090)),
        ((6, 7, 2, 7), (0.0582, 0.8062)),
        ((5, 56, 0, 29), (-0.0381, 0.1926)),
        ((0, 10, 0, 20), (-0.1611, 0.2775)),
        ((10, 10, 0, 20), (0.6791, 1.0)),
    ],
)
def test_two_risks_get_wilsons_limits_and_their_difference_newcombes(table, limits):
    result = estimate(events(*table), type="binary", **PLAIN)
    found, risk = row(result, "ps", SMALL), result.tables.arm_means.query("arm == 'B' and variance == @SMALL")
    assert (found.ci_low, found.ci_high) == pytest.approx(limits, abs=5e-5)
    assert (found.ci_low, found.ci_high) == pytest.approx(confint_proportions_2indep(*table, method="newcomb"))
    wilson = proportion_confint(*table[:2], method="wilson")
    assert (risk["ci_low"].item(), risk["ci_high"].item()) == pytest.approx(wilson)


@pytest.mark.parametrize(("measure", "null"), [("difference", 0), ("ratio", 1), ("odds_ratio", 1)])
def test_an_adjusted_score_interval_touches_the_null_at_its_p_value(measure, null):
    frame, keys = trial(80, kind="binary"), {"type": "binary", "inference": SMALL, "estimators": ["ps"]}
    first = row(estimate(frame, **keys), "ps", SMALL, measure=measure)
    again = row(estimate(frame, confidence=1 - first.p_value, **keys), "ps", SMALL, measure=measure)
    assert min(abs(again.ci_low - null), abs(again.ci_high - null)) < 1e-9


def test_an_arms_only_event_still_gives_a_ratio_its_limits():
    found = row(estimate(events(1, 40, 6, 40), type="binary", **PLAIN), "ps", SMALL, measure="ratio")
    (low, _), (_, high) = (proportion_confint(x, 40, method="wilson") for x in (1, 6))
    assert np.log(found.ci_low) == pytest.approx(np.log(1 / 6) - np.hypot(np.log(40 * low), np.log(40 * high / 6)))


@pytest.mark.slow
def test_a_margin_is_met_only_where_the_score_interval_meets_it_and_an_old_plan_is_told():
    frame, keys = events(2, 51, 0, 52), BARE | {"type": "binary", "margin": 0.1, "better": "lower"}
    [new] = estimate(frame, inference=SMALL, **keys).tables.conclusions.itertuples()
    assert not new.shown and new.secure
    assert confint_proportions_2indep(2, 51, 0, 52, method="newcomb", alpha=new.p_value)[1] == pytest.approx(0.1)
    old = estimate(frame, **keys)
    assert old.tables.conclusions[["shown", "secure"]].to_numpy().tolist() == [[True, False]]
    assert any("would not show non-inferiority" in each for each in old.warnings)


def test_holm_adjusts_welchs_p_values():
    frame = trial(60, arms=3)
    by_arm = frame.dropna(subset="y").groupby("arm")["y"]
    welch = [stats.ttest_ind(by_arm.get_group(a), by_arm.get_group("A"), equal_var=False).pvalue for a in "BC"]
    found = estimate(frame, multiplicity="holm", **PLAIN).tables.conclusions
    np.testing.assert_allclose(found["p_adjusted"], multipletests(welch, method="holm")[1])


@pytest.mark.parametrize("kind", ["continuous", "binary"])
@pytest.mark.slow
def test_the_tipping_map_starts_from_the_small_sample_interval(kind):
    result = estimate(trial(60, kind=kind), type=kind, tipping_point=True, **PLAIN)
    [start] = result.tables.tipping_map.query("shift_arm == 0 and shift_comparator == 0").itertuples()
    found = row(result, "ps", SMALL)
    assert (start.ci_low, start.p_value) == pytest.approx((found.ci_low, found.p_value))
    assert result.tables.tipping_map["p_value"].notna().all()


@pytest.mark.slow
def test_an_outcome_on_the_log_scale_has_a_tipping_point_in_its_report():
    frame = simulated({"Control": 30, "Active": 30}).assign(score=lambda rows: np.exp(rows["score"] / 10))
    assert made(SCORE, frame, scale="log", tipping_point=True).figure("ipping")


def test_a_few_missing_numbers_are_the_mean_and_a_rare_level_is_the_commonest():
    frame = trial(120, rare=2).fillna({"site": "north"}).assign(w=lambda rows: rows["x"][3:] ** 2)
    by_hand = frame.fillna({"w": frame["w"].mean()}).replace("island", frame["site"].mode()[0])
    assert_same_numbers(estimate(frame, rare_below=4), estimate(by_hand))
    assert_same_numbers(estimate(frame, rare_below=2), estimate(frame))


def test_rare_levels_and_the_missing_make_a_level_of_their_own_if_there_are_enough():
    values = np.repeat([0, 1, 2, 3, np.nan], [20, 5, 2, 2, 1])
    pooled, given_up = without_rare(Covariate("c", values, tuple("abcd")), 5)
    assert pd.Series(pooled.values).value_counts().tolist() == [20, 5, 5]
    assert [column.name for column in given_up] == ["c = c", "c = d", "c = (missing)"]


def test_the_factors_of_a_minimization_are_covariates_and_not_strata():
    frame = trial(80).fillna({"site": "north"})
    assert_same_numbers(estimate(frame, categorical=[], adjust_for=["x", "w"], minimization=["site"]), estimate(frame))
    with pytest.raises(Refusal, match="both strata and minimization"):
        estimate(frame, strata=["site"], minimization=["site"])


def test_costly_adjustment_is_warned_of_whether_or_not_unadj_is_listed():
    frame = trial(40).assign(y=np.random.default_rng(0).normal(size=40))
    frame["x"] = 1.5 * (frame["arm"] == "B") + frame["x"]
    both = estimate(frame)
    ratio = (row(both, "ps", "jackknife").se / row(both, "unadj", "jackknife").se) ** 2
    for estimators in (["unadj", "ps"], ["ps"]):
        result = estimate(frame, estimators=estimators)
        assert any(f"its variance is {ratio:.2f} times" in warning for warning in result.warnings)
        assert set(result.estimates["estimator"]) == set(estimators)


def test_fewer_than_ten_outcomes_in_an_arm_are_warned_of_unless_the_variance_allows_for_them():
    frame = events(4, 9, 5, 10).assign(y=np.arange(19.0))
    assert [each for each in estimate(frame, **BARE).warnings if "only" in each] == [
        'Arm "B" has only 9 observed outcomes: its intervals may be too narrow.'
    ]
    assert not estimate(frame, **PLAIN).warnings
