import numpy as np
import pytest
import statsmodels.api as sm

from support.reports import EVENT, cells, made, said
from support.samples import assert_same_numbers, estimate, model_of, row, trial, whole_fit
from trialflow import Refusal
from trialflow.stats.inference.model import fit_model

REGRESSIONS = ("reg", "ps_reg", "aipw")
COMMON = {"slopes": "common", "estimators": REGRESSIONS, "primary": "reg", "covariate_sets": ["mim"]}


def without_events_in(arm, frame):
    return frame.assign(y=frame["y"] * (frame["arm"] != arm))


CASES = {
    "three arms": (trial(150, arms=3), {}),
    "logistic": (trial(200, kind="binary"), {"outcome_model": "logistic"}),
    "poisson, truncated": (trial(120, kind="count"), {"outcome_model": "poisson", "weight_cap": 1.7}),
    "separated": (trial(80, seed=3, kind="binary", rare=2), {"outcome_model": "logistic"}),
    "rank-deficient": (trial(80, seed=3, rare=1), {}),
    "no events in an arm": (without_events_in("A", trial(240, arms=3, kind="binary")), {"outcome_model": "logistic"}),
}


@pytest.mark.parametrize("case", CASES)
def test_influence_is_the_derivative_of_the_means_in_a_patients_weight(case):
    frame, settings = CASES[case]
    model = model_of(frame, REGRESSIONS, common_slopes=True, **settings)
    nudge = 1e-3 * np.eye(len(frame))
    up, down, influences = fit_model(model, 1 + nudge), fit_model(model, 1 - nudge), model.influence(whole_fit(model))
    for name in REGRESSIONS:
        numerical = (up.values[name] - down.values[name]).T / 2e-3
        assert np.isfinite(numerical).all()
        np.testing.assert_allclose(influences[name], numerical, atol=2e-5 * np.abs(numerical).max(), err_msg=name)


@pytest.mark.parametrize(("kind", "family"), [("binary", sm.families.Binomial()), ("count", sm.families.Poisson())])
def test_reg_is_standardization_from_one_model_and_the_jackknife_refits_it(kind, family):
    frame = trial(60, kind=kind).dropna(subset="y").reset_index(drop=True)
    y, design = frame["y"].to_numpy(), np.column_stack([np.ones(len(frame)), frame["arm"] == "B", frame["x"]])

    def standardized(rows):
        fit = sm.GLM(y[rows], design[rows], family=family).fit()
        in_a = design[rows] * [1, 0, 1]
        return fit.predict(in_a + np.array([0, 1, 0])).mean() - fit.predict(in_a).mean()

    found = row(estimate(frame, type=kind, numeric=["x"], categorical=[], **COMMON), "reg", "jackknife")
    left_out = [standardized(frame.index != i) for i in frame.index]
    expected = standardized(frame.index), np.std(left_out) * np.sqrt(len(frame) - 1)
    assert (found.estimate, found.se) == pytest.approx(expected, abs=1e-6)


def test_with_a_linear_model_and_nothing_missing_reg_is_ancova_under_every_variance():
    keys = COMMON | {"estimators": ["reg", "ancova"], "inference": "small_sample", "replicates": 99}
    result = estimate(trial(80).dropna(subset="y"), **keys)
    for variance in ("sandwich", "jackknife", "bootstrap", "small_sample"):
        ours, theirs = row(result, "reg", variance), row(result, "ancova", variance)
        assert (ours.estimate, ours.ci_low) == pytest.approx((theirs.estimate, theirs.ci_low))


@pytest.mark.parametrize("case", ["three arms", "poisson, truncated", "rank-deficient", "no events in an arm"])
def test_the_independent_check_reaches_the_same_means(case):
    frame, settings = CASES[case]
    kind = {"logistic": "binary", "poisson": "count"}.get(settings.get("outcome_model"), "continuous")
    checks = estimate(frame, type=kind, truncate_weights=settings.get("weight_cap"), **COMMON).tables.checks
    assert (checks.set_index("quantity")["difference"][list(REGRESSIONS)] < 1e-6).all()


@pytest.mark.slow
def test_an_arm_with_no_events_has_a_risk_of_exactly_zero_whichever_arm_is_the_reference():
    frame = CASES["no events in an arm"][0]
    first, second = (estimate(frame, type="binary", reference=arm, **COMMON).tables for arm in "AB")
    means = [each.arm_means.set_index(["estimator", "arm"])["estimate"].sort_index() for each in (first, second)]
    assert (means[0][:, "A"] == 0).all()
    np.testing.assert_allclose(*means, atol=1e-9)
    assert first.fits.query("model == 'outcome'")[["arm", "separated"]].to_numpy().tolist() == [["", True]]


def test_the_other_estimators_are_untouched_and_cannot_be_all_that_the_key_is_for():
    keys = {"estimators": ["ps", "ancova"], "covariate_sets": ["mim"]}
    assert_same_numbers(estimate(trial(60), **keys), estimate(trial(60), slopes="by_arm", **keys))
    with pytest.raises(Refusal, match="slopes would have no effect"):
        estimate(trial(60), slopes="common", **keys)


@pytest.mark.slow
def test_the_report_names_the_model_and_has_a_tipping_point():
    result = made(EVENT, tipping_point=True, **COMMON)
    assert "Logistic, with an intercept for each arm and common slopes" in said(result.document.sections)
    assert cells(result.table("Relapse: primary analysis")) and len(result.results.tipping_map) > 100
