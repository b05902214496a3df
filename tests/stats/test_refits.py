"""The short ways to refit a regression reach the same fits, and leave every irregular one to `fit_glm`."""

import numpy as np
import pytest
from scipy.special import expit
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from trialflow.stats.kernels.least_squares import fit_least_squares
from trialflow.stats.kernels.newton import fit_glm
from trialflow.stats.kernels.refits import refit_glm, refit_logistic
from trialflow.stats.kernels.vector_loops import TILE, padded, single_exp

PATIENTS, RARE = 611, 60


@pytest.fixture(scope="module")
def regression():
    """Columns, responses and the whole sample's coefficients. The last column marks the first `RARE` patients."""
    rng = np.random.default_rng(0)
    x = np.vstack([np.ones(PATIENTS), rng.normal(size=(3, PATIENTS)), 3.0 * (np.arange(PATIENTS) < RARE)])
    y = (rng.random((1, PATIENTS)) < expit(0.8 + 0.6 * x[1])) * 1.0
    return x, y, GLM(y[0], x.T, Binomial()).fit(tol=1e-13).params[np.newaxis]


def regular_weights():
    """Counts, exponential weights on a far scale, a jackknife's, and the whole sample's own."""
    rng = np.random.default_rng(1)
    counts, exponential = rng.poisson(size=(3, PATIENTS)), 1e60 * rng.exponential(size=PATIENTS)
    return np.vstack([counts, exponential, np.arange(PATIENTS) > 0, np.ones(PATIENTS)])


def irregular_weights(y):
    """An empty column, one that separates, responses that are all alike, nobody, and weights that failed."""
    common = np.arange(PATIENTS) >= RARE
    return np.vstack([common, common | (y[0] == 1), y[0], np.zeros(PATIENTS), np.full(PATIENTS, np.nan)])


def test_a_regular_refit_takes_the_short_way_to_the_fit_of_statsmodels(regression):
    x, y, start = regression
    weights = regular_weights()
    coefficients, fitted, converged = refit_logistic(padded(x), padded(y)[0], weights, start[0], 0.0)
    assert converged.all()
    for b, weight in enumerate(weights):
        expected = GLM(y[0], x.T, Binomial(), freq_weights=weight / weight.mean()).fit(tol=1e-13)
        np.testing.assert_allclose(coefficients[b, 0], expected.params, rtol=0, atol=1e-10)
        np.testing.assert_allclose(fitted[b], [1 - expected.mu, expected.mu], rtol=1e-9)


def test_a_refit_with_a_ridge_solves_the_penalized_equations(regression):
    x, y, start = regression
    weights, ridge = regular_weights()[:3], 1e-3
    coefficients, _, converged = refit_logistic(padded(x), padded(y)[0], weights, start[0], ridge)
    assert converged.all()
    beta = coefficients[:, 0]
    mean_score = (weights * (y - expit(beta @ x))) @ x.T / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(mean_score, ridge * beta * [0, 1, 1, 1, 1], rtol=0, atol=1e-10)


@pytest.mark.parametrize("ridge", [0.0, 1e-8])
def test_an_irregular_refit_is_the_general_one_and_disturbs_no_other_in_its_batch(regression, ridge):
    x, y, start = regression
    regular, irregular = regular_weights(), irregular_weights(y)
    data = padded(x), padded(y)
    together = refit_glm(*data, np.vstack([irregular, regular]), start, False, ridge)
    general = fit_glm(*data, irregular, start, False, ridge)
    alone = [refit_glm(*data, weight[np.newaxis], start, False, ridge) for weight in regular]
    for in_batch, *apart in zip(together, general, *alone, strict=True):
        np.testing.assert_array_equal(in_batch, np.concatenate(apart))


@pytest.mark.parametrize("size", range(1, 8))
def test_least_squares_with_trimmed_blocks_is_that_of_numpy(size):
    rng = np.random.default_rng(size)
    augmented = np.vstack([np.ones(TILE + 99), rng.normal(size=(size, TILE + 99))])
    weights = rng.exponential(size=(1, TILE + 99))
    scaled = (augmented * np.sqrt(weights)).T
    coefficients, _ = fit_least_squares(padded(augmented), weights, 1)
    np.testing.assert_allclose(coefficients[0], np.linalg.lstsq(scaled[:, :-1], scaled[:, -1])[0], rtol=0, atol=1e-13)


def test_the_exp_in_single_precision_has_about_seven_digits():
    points = np.linspace(-5, 5, 1001, dtype=np.float32)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose([single_exp.py_func(x) for x in points], np.exp(points.astype(float)), rtol=6e-7)
