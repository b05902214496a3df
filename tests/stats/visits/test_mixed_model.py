from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from support.repeated import dense, imputed, mixed, simulated, whitened
from trialflow.stats.inference.model import Refitted, fit_model
from trialflow.stats.visits import mixed_reml
from trialflow.stats.visits.mixed_design import Repeated


def whole(model):
    return fit_model(model, np.ones((1, model.trial.arm.size)))


def checked(model, fit):
    [found] = model.cross_check(fit, Refitted({"adjustment": model.trial.covariates.T}, None, None))
    return found.difference


@pytest.mark.parametrize("by_arm", [False, True])
@pytest.mark.parametrize("structure", ["unstructured", "toeplitz", "compound"])
def test_the_fit_and_both_variances_are_those_of_the_dense_formulas(structure, by_arm):
    trial = simulated(1, 75, arms=3, one_slope=1)
    fit = whole(mixed(trial, structure, by_arm))
    means, score, variances, freedom = dense(trial, fit.estimated.sigma[0], structure, by_arm)
    assert fit.estimated.structure_name == structure
    np.testing.assert_allclose(score, 0, atol=1e-8)
    np.testing.assert_allclose(fit.values["mmrm"][0], means, atol=1e-9)
    for name, expected in variances.items():
        found = fit.estimated.variances["mmrm"][name]
        np.testing.assert_allclose(found.covariance, expected, atol=1e-9)
        assert found.freedom([8, 6], np.array([1, -1])) == pytest.approx(freedom(np.eye(9)[8] - np.eye(9)[6]))


@pytest.mark.parametrize("visits", [1, 4])
def test_with_complete_data_it_is_the_analysis_of_covariance_at_each_visit(visits):
    trial = simulated(2, 30, visits, leaving=0, gaps=0)
    fit, plain = (
        whole(mixed(trial)),
        sm.OLS(trial.outcomes[-1], np.vstack([trial.indicators, trial.covariates]).T).fit(),
    )
    found = fit.estimated.variances["mmrm"]["kenward_roger"]
    np.testing.assert_allclose(fit.values["mmrm"][0, -2:], plain.params[:2])
    np.testing.assert_allclose(found.covariance[-2:, -2:], plain.cov_params()[:2, :2], atol=1e-10)
    assert found.freedom([-1, -2], np.array([1, -1])) == pytest.approx(plain.df_resid)


@pytest.mark.parametrize("make", [mixed, lambda trial: imputed(trial, "copy_increments", by_arm=True)])
def test_a_resample_is_a_new_fit_to_the_patients_drawn(make):
    trial, weights = simulated(3, 80), np.random.default_rng(3).multinomial(80, np.full(80, 1 / 80), 3)
    name, found = next(iter(fit_model(make(trial), weights * 1.0, whole(make(trial))).values.items()))
    for own, counts in zip(found, weights, strict=True):
        rows = np.repeat(np.arange(80), counts)
        drawn = Repeated(trial.arm[rows], trial.outcomes[:, rows], whitened(trial.covariates[:, rows]))
        np.testing.assert_allclose(own, whole(make(drawn)).values[name][0], atol=1e-7)


@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e8), (np.array([[1], [100], [1e4]]), 0)])
def test_the_outcomes_units_change_nothing(factor, shift):
    trial = simulated(4)
    model = mixed(replace(trial, outcomes=trial.outcomes * factor + shift))
    fit = whole(model)
    found = (fit.values["mmrm"].reshape(3, 2) - shift) / factor
    np.testing.assert_allclose(found.ravel(), whole(mixed(trial)).values["mmrm"][0], atol=1e-6)
    assert checked(model, fit) < 1e-6


def test_undetermined_slopes_do_not_depend_on_how_the_covariates_are_coded():
    trial = simulated(5, covariates=1)
    level, y = np.where(np.arange(60) < 3, 2, np.arange(60) // 2 % 2), trial.outcomes.copy()
    y[-1, :3] = np.nan
    fits = [
        whole(mixed(Repeated(trial.arm, y, whitened(np.vstack(columns)))))
        for columns in ([trial.covariates, level == 1, level == 2], [level == 0, level == 1, 5 - trial.covariates])
    ]
    assert fits[0].estimated.rank_deficient[0]
    np.testing.assert_allclose(*(fit.values["mmrm"] for fit in fits), atol=1e-8)


def test_a_fit_that_runs_out_of_steps_gives_no_number(monkeypatch):
    model = mixed(simulated(6))
    start = whole(model)
    monkeypatch.setattr(mixed_reml, "MOST_STEPS", 1)
    assert np.isnan(whole(model).values["mmrm"]).all()
    assert np.isnan(fit_model(model, 1 - np.eye(60)[:1], start).values["mmrm"]).all()


@pytest.mark.parametrize("structure", ["unstructured", "ar1", "heterogeneous_toeplitz", "heterogeneous_compound"])
def test_the_check_notices_a_covariance_short_of_the_maximum(monkeypatch, structure):
    model = mixed(simulated(7), structure)
    assert checked(model, whole(model)) < 1e-8
    monkeypatch.setattr(mixed_reml, "CONVERGED", 1.0)
    assert checked(model, whole(model)) > 1e-6


@pytest.mark.parametrize("imputation", ["mar", "jump_to_reference", "copy_reference", "copy_increments"])
def test_the_check_repeats_each_imputation_and_notices_a_wrong_mean(imputation):
    model = imputed(simulated(8, 120, arms=3), imputation, np.arange(120) % 7 % 4 | (np.arange(120) > 50) * 3, True)
    fit = whole(model)
    assert checked(model, fit) < 1e-8
    fit.values["conditional_mean"][0, -1] += 1e-4
    assert checked(model, fit) > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "by_arm"), [("unstructured", False), ("toeplitz", True)])
def test_with_many_coefficients_the_rough_steps_end_at_the_maximum_of_the_dense_formulas(
    monkeypatch, structure, by_arm
):
    trial, exact = simulated(9, 260, covariates=14, one_slope=2, leaving=0.04, gaps=0.03), []
    shifts = mixed_reml.Likelihood._shifts
    monkeypatch.setattr(mixed_reml.Likelihood, "_shifts", lambda *given: exact.append(1) or shifts(*given))
    fit = whole(model := mixed(trial, structure, by_arm))
    means, score, variances, _ = dense(trial, fit.estimated.sigma[0], structure, by_arm)
    assert len(exact) == 1, "Only the variances need the exact curvature."
    np.testing.assert_allclose(score, 0, atol=1e-6)
    np.testing.assert_allclose(fit.values["mmrm"][0], means, atol=1e-9)
    for name, expected in variances.items():
        np.testing.assert_allclose(fit.estimated.variances["mmrm"][name].covariance, expected, atol=1e-9)
    assert checked(model, fit) < 1e-8


@pytest.mark.parametrize(("seed", "structure"), [(39, "toeplitz"), (77, "unstructured"), (78, "unstructured")])
def test_on_a_nearly_flat_likelihood_rough_steps_give_the_fit_of_exact_ones(monkeypatch, seed, structure):
    """Only five patients attend both the first visit and the last."""
    trial = simulated(seed, 150, covariates=12, leaving=0, gaps=0)
    trial.outcomes[0, 5:75] = trial.outcomes[-1, 75:] = np.nan
    fit = whole(model := mixed(trial))
    assert fit.estimated.structure_name == structure
    assert checked(model, fit) < 1e-6
    monkeypatch.setattr("trialflow.stats.visits.mixed.MANY_COEFFICIENTS", np.inf)
    np.testing.assert_allclose(fit.estimated.sigma, whole(model).estimated.sigma, atol=1e-7)


@pytest.mark.parametrize(("covariates", "one_slope"), [(0, 0), (3, 1), (20, 20)])
def test_the_check_notices_a_wrong_mean_and_a_wrong_covariance_whatever_the_slopes(covariates, one_slope):
    model = mixed(simulated(10, 150, covariates=covariates, one_slope=one_slope))
    assert checked(model, whole(model)) < 1e-8
    wrong_mean, wrong_in_all, wrong_in_one = (whole(model) for _ in range(3))
    wrong_mean.values["mmrm"][0, -1] += 1e-4
    wrong_in_all.estimated.sigma[...] *= 1 + 1e-4
    wrong_in_one.estimated.sigma[0, 1] *= 1 + 1e-4
    assert min(checked(model, fit) for fit in (wrong_mean, wrong_in_all, wrong_in_one)) > 1e-6
