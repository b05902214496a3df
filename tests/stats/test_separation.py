import numpy as np
import pytest
from scipy.special import expit

from support import plain_fits
from support.samples import model_of, trial
from trialflow.stats.covariates import Covariate, covariate_matrix
from trialflow.stats.working_models import WorkingModels, diagnose, missingness_model


def diagnosis_of(models, columns):
    identity = np.eye(len(columns))
    return diagnose(models, models.fit(np.ones((1, columns.shape[1]))), identity, identity)


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_the_separated_patients_are_those_that_linear_programming_finds(seed, arms):
    model = model_of(trial(25 * arms, seed, arms, rare=seed % 3))
    sample = model.sample
    found = diagnosis_of(model.working_models, sample.columns)
    np.testing.assert_array_equal(
        found.propensity.vanishing.T, plain_fits.vanishing(sample.columns.T, sample.arm, arms)
    )
    for logit, own in zip(model.working_models.missingness, found.missingness, strict=True):
        expected = plain_fits.vanishing(logit.columns.T, logit.responses[0].astype(int), 2)
        np.testing.assert_array_equal(own.vanishing.T, expected)


def test_a_steep_but_finite_slope_is_not_separation():
    rng = np.random.default_rng(0)
    x = rng.uniform(-20, 20, 2000)
    observed = rng.random(2000) < expit(1 + 2 * x)
    columns = covariate_matrix([Covariate("x", x)], "mim", 2000).whitened
    models = WorkingModels(missingness_model(columns, np.arange(2000) % 2, observed, "interacted"))
    assert models.fit(np.ones((1, 2000))).missingness.probability.min() < 1e-12
    assert not any(own.vanishing.any() for own in diagnosis_of(models, columns).missingness)
