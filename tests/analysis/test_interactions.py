import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_generic, anova_oneway

from support.samples import estimate, trial
from trialflow.stats.inference.joint_tests import welch_test

FRAME = trial(120).assign(region=np.resize(list("ppqrs"), 120))
KEYS = {"numeric": ["x"], "categorical": ["region"], "adjust_for": ["x"], "subgroups": ["region"], "estimators": ["ps"]}


def levels_and_test(variance, in_small_levels=None, **keys):
    """Region p has 48 patients, and each of the others 24."""
    result = estimate(FRAME, **KEYS | keys)
    [test] = result.tables.interactions.itertuples()
    levels = result.estimates.query("subgroup != ''")
    wanted = np.where(levels["subgroup"] == "region=p", variance, in_small_levels or variance)
    return levels[levels["variance"] == wanted], test


def test_for_the_means_of_groups_it_is_welchs_analysis_of_variance():
    rng = np.random.default_rng(0)
    groups = [rng.normal(scale=scale, size=size) for scale, size in ((1, 30), (3, 6), (0.5, 9), (2, 14))]
    means, se, freedom = np.array([(group.mean(), stats.sem(group), group.size - 1) for group in groups]).T
    welch = anova_oneway(groups, use_var="unequal")
    assert welch_test(means, se, freedom) == pytest.approx((welch.statistic, welch.df_denom, welch.pvalue))


@pytest.mark.parametrize(("inference", "in_small_levels"), [("small_sample", "jackknife"), ("sandwich", "sandwich")])
def test_edition_2_has_welchs_test_with_the_jackknife_in_small_levels(inference, in_small_levels):
    levels, test = levels_and_test(inference, in_small_levels, edition=2, inference=inference)
    sizes = levels["df"].to_numpy() + 1
    welch = anova_generic(levels["estimate"].to_numpy(), levels["se"].to_numpy() ** 2 * sizes, sizes)
    assert (test.statistic, test.df, test.denominator_df) == pytest.approx((welch.statistic, 3, welch.df_denom))
    assert test.p_value == pytest.approx(welch.pvalue)


@pytest.mark.parametrize(
    ("variance", "keys"), [("small_sample", {"edition": 1}), ("bootstrap", {"edition": 2, "replicates": 50})]
)
def test_edition_1_and_a_variance_with_no_degrees_of_freedom_have_the_chi_square(variance, keys):
    levels, test = levels_and_test(variance, inference=variance, **keys)
    weights = levels["se"] ** -2
    chi_square = weights @ (levels["estimate"] - np.average(levels["estimate"], weights=weights)) ** 2
    assert test.p_value == pytest.approx(stats.chi2.sf(chi_square, 3))
