"""A resample fitted through counts as weights equals a plain refit on its rows written out."""

import numpy as np
import pytest

from support import plain_fits
from support.samples import FITTED, model_of, trial, whole_fit
from trialflow.stats.inference.model import fit_model
from trialflow.stats.inference.resampling import bootstrap_weights
from trialflow.stats.inference.units import randomized_units
from trialflow.stats.kernels.vector_loops import exp

MODELS = {"continuous": "linear", "binary": "logistic", "count": "poisson"}


def resamples(model, count):
    """The trial itself, then bootstrap counts."""
    weights = bootstrap_weights(randomized_units(model.sample.arm), 1, "multinomial")(range(count))
    weights[0] = 1
    return weights


def assert_equal_to_plain_refits(model, weights):
    batch = fit_model(model, weights, whole_fit(model))
    for b, counts in enumerate(weights):
        rows = np.repeat(np.arange(counts.size), counts.astype(int))
        settings = model.sample.arm_sizes.size, model.working_models.missingness_form, model.sample.outcome_model
        with np.errstate(all="ignore"):
            plain = plain_fits.arm_means(
                model.sample.columns[1:, rows].T, model.sample.arm[rows], model.sample.outcome[rows], *settings
            )
        for name, means in plain.items():
            # A ridge of 1e-8 leaves half the digits to the directions that it alone determines.
            tolerance = 1e-9 if model.sample.outcome_model == "linear" else 1e-6
            np.testing.assert_allclose(batch.estimators[name].means[b], means, tolerance, tolerance, err_msg=name)
    return batch


@pytest.mark.parametrize("form", ["interacted", "additive", "covariates"])
@pytest.mark.parametrize("arms", [2, 3])
def test_regular_resamples(arms, form):
    model = model_of(trial(100 * arms, arms=arms), missingness_form=form)
    assert_equal_to_plain_refits(model, resamples(model, 3))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.slow
def test_separated_and_rank_deficient_resamples(arms, kind):
    model = model_of(trial(30 * arms, seed=3, arms=arms, kind=kind, rare=2), outcome_model=MODELS[kind])
    weights = resamples(model, 8)
    weights[1, :2] = 0  # The rare level vanishes.
    batch = assert_equal_to_plain_refits(model, weights)
    assert (batch.working.missingness.probability[weights > 0] > 1 - 1e-9).any()
    assert (batch.working.propensity.probability.min(axis=1)[weights > 0] < 1e-9).any()
    assert (batch.estimators["ancova"].outcome_fits[0].ranks < len(model.sample.pooled.columns)).any()


@pytest.mark.parametrize(("patients", "arms"), [(24, 2), (36, 3), (60, 2), (90, 3)])
@pytest.mark.parametrize("kind", MODELS)
def test_every_fit_converges_in_tiny_trials(patients, arms, kind):
    for seed in range(4):
        model = model_of(trial(patients, seed, arms, kind, rare=seed), outcome_model=MODELS[kind])
        batch = fit_model(model, resamples(model, 200), whole_fit(model))
        has_outcomes = np.all([weights.any(axis=1) for weights in batch.estimators["unadj"].weights], axis=0)
        assert has_outcomes.mean() > 0.9
        for name in set(FITTED) - {"overlap"}:
            own = batch.estimators[name]
            assert not any(np.isnan(fit.coefficients[has_outcomes]).any() for fit in own.outcome_fits)
            # A Poisson fit that has converged can still predict a count beyond all reason.
            for b, a in np.argwhere(np.isnan(own.means) & has_outcomes[:, np.newaxis]):
                assert own.outcome_fits[a].model == "poisson"
                assert (own.outcome_fits[a].coefficients[b] @ model.sample.columns).max() > np.log(1e100)


@pytest.mark.parametrize("kind", MODELS)
def test_an_arm_with_no_outcome_has_no_mean(kind):
    model = model_of(trial(kind=kind), outcome_model=MODELS[kind])
    weights = np.array([np.ones(200), ~(model.sample.observed & (model.sample.arm == 1)), model.sample.arm == 0])
    for fit in fit_model(model, weights).estimators.values():
        assert np.isfinite(fit.means[0]).all()
        assert np.isnan(fit.means[1:, 1]).all()


def test_a_fit_that_does_not_converge_gives_no_estimate():
    model = model_of(trial())
    model.working_models.propensity.columns[1, 0] = np.nan
    fit = whole_fit(model)
    assert not fit.working.propensity.converged.any()
    assert np.isnan(fit.estimators["ps"].means).all()


def test_the_vectorizable_exp_is_as_exact_as_the_c_library():
    points = np.random.default_rng(0).uniform(-200, 200, 5000)
    with np.errstate(over="ignore"):
        np.testing.assert_array_max_ulp(np.array([exp.py_func(x) for x in points]), np.exp(points), maxulp=2)
