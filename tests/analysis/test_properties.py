"""What the methods promise of every trial."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from support.samples import EVERY, FITTED, assert_same_numbers, estimate, model_of, row, trial, whole_fit

# With a rare level, an arm is rank-deficient and both working models separate.
TRIALS = [trial(120, seed, arms=2 + seed % 2, rare=seed % 3) for seed in range(8)]
numbers = st.sampled_from(range(len(TRIALS)))
few = settings(max_examples=8, phases=[Phase.generate])


def everything(frame, **keys):
    return estimate(frame, **{"estimators": EVERY, "id": "id", "replicates": 50} | keys)


@cache
def unchanged(number, **keys):
    return everything(TRIALS[number], **keys)


@few
@given(numbers, st.floats(-1000, 1000))
@pytest.mark.slow
def test_mim_estimates_ignore_the_fill_value(number, fill):
    frame = TRIALS[number]
    by_hand = frame.assign(w=frame["w"].fillna(fill), seen=frame["w"].notna() * 1, site=frame["site"].fillna("unknown"))
    keys = {"estimators": FITTED}
    assert_same_numbers(unchanged(number, **keys), everything(by_hand, numeric=["x", "w", "seen"], **keys))


def test_imputed_estimates_fill_with_zero_before_any_centring():
    frame = trial().eval("w = w + 3")
    by_hand = estimate(frame.fillna({"w": 0}), covariate_sets=["imputed"])
    assert_same_numbers(estimate(frame, covariate_sets=["imputed"]), by_hand)
    assert abs(row(by_hand).estimate - row(estimate(frame)).estimate) > 1e-3


@few
@given(numbers, st.sampled_from([{}, {"id": None}]))
@pytest.mark.slow
def test_row_order_changes_no_bit_of_any_result(number, keys):
    shuffled = TRIALS[number].sample(frac=1, random_state=1)
    assert_same_numbers(unchanged(number, **keys), everything(shuffled, **keys), tolerance=0)


@few
@given(numbers)
@pytest.mark.slow
def test_results_ignore_column_order(number):
    frame = TRIALS[number]
    assert_same_numbers(unchanged(number), everything(frame[frame.columns[::-1]], numeric=["w", "x"]))


@few
@given(numbers, st.sampled_from([-1e-4, 0.3, 1e5]), st.floats(-100, 100))
@pytest.mark.slow
def test_results_ignore_a_covariates_units_and_origin(number, scale, origin):
    frame = TRIALS[number]
    moved = frame.assign(x=(frame["x"] + origin) * scale, w=(frame["w"] - origin) / scale)
    assert_same_numbers(unchanged(number), everything(moved))


@few
@given(numbers)
@pytest.mark.slow
def test_results_ignore_the_names_of_levels(number):
    renamed = TRIALS[number].replace({"site": {"island": "z", "north": "y", "south": "a", "west": "m"}})
    assert_same_numbers(unchanged(number), everything(renamed))


@pytest.mark.parametrize("kind", ["binary", "count"])
@pytest.mark.slow
def test_a_ridged_outcome_model_has_the_same_invariances(kind):
    frame = trial(80, seed=3, kind=kind, rare=2)
    changed = frame.assign(x=5 - 30 * frame["x"]).replace({"site": {"island": "z"}})
    keys = {"type": kind, "replicates": 0, "measures": ["difference"]}
    assert_same_numbers(everything(frame, **keys), everything(changed, numeric=["w", "x"], **keys), tolerance=1e-5)


@few
@given(numbers)
@pytest.mark.slow
def test_swapping_the_reference_arm_flips_the_sign(number):
    forward, back = unchanged(number).estimates, everything(TRIALS[number], reference="B").estimates
    forward, back = forward[forward["arm"] == "B"], back[back["arm"] == "A"]
    same, flipped = ["se", "p_value"], ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(forward[same], back[same], atol=1e-7)
    np.testing.assert_allclose(forward[flipped], -back[["estimate", "ci_high", "ci_low"]], atol=1e-7)


@few
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_with_nothing_missing_unadj_is_the_difference_in_means_and_reg_is_lins_estimator(seed):
    from statsmodels.formula.api import ols

    frame = trial(seed=seed).dropna()
    result, by_arm = estimate(frame, categorical=[]), frame.groupby("arm")["y"]
    assert row(result, "unadj").estimate == pytest.approx(by_arm.mean().diff().iloc[1])
    assert row(result, "unadj").se == pytest.approx(np.sqrt((by_arm.var(ddof=0) / by_arm.size()).sum()))
    lin = ols("y ~ arm * (center(x) + center(w))", frame).fit()
    assert row(result, "reg").estimate == pytest.approx(lin.params["arm[T.B]"])


@few
@given(st.builds(trial, st.just(120), st.integers(0, 10**6), st.sampled_from([2, 3]), rare=st.sampled_from([0, 1, 2])))
def test_reg_and_ps_reg_equal_their_augmented_forms(frame):
    model = model_of(frame, ("reg", "ps_reg"))
    sample = model.sample
    fit, shares = whole_fit(model), sample.arm_sizes / len(frame)
    for a, group in enumerate(sample.by_arm):
        for name, e in (("reg", shares[a]), ("ps_reg", fit.working.propensity.probability[0, a, group.rows])):
            own = fit.estimators[name]
            m = own.outcome_fits[a].coefficients[0] @ sample.columns
            correction = (group.outcome - m[group.rows]) / (fit.working.missingness.probability[0, group.rows] * e)
            assert own.means[0, a] == pytest.approx(m.mean() + correction.sum() / len(frame))
