import numpy as np
import pytest
from scipy.special import expit

from support.samples import FITTED, model_of, trial, whole_fit
from trialflow.stats.inference.model import fit_model
from trialflow.stats.mean.arm_means import MISSING_SHARE, truncated

MODELS = {
    "two arms": lambda: model_of(trial()),
    "three arms": lambda: model_of(trial(300, arms=3)),
    "additive": lambda: model_of(trial(300, arms=3), missingness_form="additive"),
    "covariates": lambda: model_of(trial(), missingness_form="covariates"),
    "logistic": lambda: model_of(trial(300, kind="binary"), outcome_model="logistic"),
    "poisson": lambda: model_of(trial(kind="count"), outcome_model="poisson"),
    "separated and rank-deficient": lambda: model_of(trial(80, seed=3, rare=1)),
    "three arms, separated": lambda: model_of(trial(120, seed=3, arms=3, rare=2)),
    "held by the ridge": lambda: model_of(trial(80, seed=3, kind="binary", rare=2), outcome_model="logistic"),
    "truncated": lambda: model_of(trial(), weight_cap=1.7),
    "nothing missing": lambda: model_of(trial().fillna({"y": 0.0})),
}


@pytest.mark.parametrize("case", MODELS)
def test_influence_is_the_derivative_of_the_means_in_a_patients_weight(case):
    model, step = MODELS[case](), 1e-3
    fit, nudge = whole_fit(model), step * np.eye(model.sample.arm.size)
    up, down = fit_model(model, 1 + nudge), fit_model(model, 1 - nudge)
    influences = model.influence(fit)
    assert list(influences) == [*FITTED, MISSING_SHARE]
    for name, influence in influences.items():
        numerical = (up.values[name] - down.values[name]).T / (2 * step)
        tolerance = 1e-9 if name == MISSING_SHARE else 2e-5 * np.abs(numerical).max()
        np.testing.assert_allclose(influence, numerical, atol=tolerance, err_msg=name)
    if case == "truncated":
        assert all(truncated(model.sample, fit, name, 1).any() for name in ("unadj", "ps", "overlap"))


def test_the_sandwich_is_that_of_the_stacked_equations_differentiated_numerically():
    model = model_of(trial(400), ("ps_reg",), "covariates")
    sample, fit = model.sample, whole_fit(model)
    x, z, r, y = sample.columns, sample.arm, sample.observed, np.nan_to_num(sample.outcome)
    own = fit.estimators["ps_reg"]
    parts = (
        [each.coefficients for each in own.outcome_fits],
        fit.working.missingness.coefficients,
        fit.working.propensity.coefficients,
    )
    theta = np.concatenate([own.means[0], *(np.ravel(part) for part in parts)])

    def stack(theta):
        m0, m1, missingness, propensity = theta[2:].reshape(4, -1) @ x
        p, e = expit(missingness), expit(propensity)
        fits = [x * r * (1 - z) * (y - m0) / (p * (1 - e)), x * r * z * (y - m1) / (p * e)]
        return np.vstack([m0 - theta[0], m1 - theta[1], *fits, x * (r - p), x * (z - e)])

    np.testing.assert_allclose(stack(theta).sum(axis=1), 0, atol=1e-7)
    bread = np.transpose([(stack(theta + h) - stack(theta - h)).sum(axis=1) / 2e-6 for h in 1e-6 * np.eye(theta.size)])
    np.testing.assert_allclose(model.influence(fit)["ps_reg"], -np.linalg.solve(bread, stack(theta))[:2], atol=1e-9)
