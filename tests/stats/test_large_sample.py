from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, ndtri

from support.samples import whole_fit
from trialflow.stats.mean.arm_means import Sample
from trialflow.stats.mean.large_sample import Superpopulation, large_sample_variances, missingness_model_is_right
from trialflow.stats.mean.model import MeansModel

FORMS = ("interacted", "additive", "covariates")
# Evenly spaced quantiles, so that means are expectations to several digits.
UNIFORM = (np.arange(20_000) + 0.5) / 20_000
X = np.sqrt(12) * (UNIFORM - 0.5)


def everyone(outcomes, observation, allocation=0.5, form="interacted", x=X):
    columns = np.array([np.ones(x.size), x])
    return Superpopulation(
        np.array(outcomes), np.broadcast_to(observation, (2, x.size)), allocation, columns, columns, form
    )


def test_with_nothing_missing_they_are_neymans_variance_and_lins():
    noise = ndtri(UNIFORM)[np.random.default_rng(1).permutation(X.size)]
    noise -= X * (noise @ X) / (X @ X)
    found = large_sample_variances(everyone([X + noise, 3 * X + 2 * noise], 1.0, allocation=0.25))
    lin = 4 / 0.25 + 1 / 0.75 + (3 - 1) ** 2
    assert found == pytest.approx({"unadj": 13 / 0.25 + 2 / 0.75, "reg": lin, "ps": lin}, rel=1e-3)


def test_outcomes_missing_completely_at_random_cost_only_what_the_missingness_model_cannot_explain():
    curve = X**2 - 1  # of variance 0.8, and uncorrelated with X
    found = large_sample_variances(everyone([X + curve, X + curve], 0.5))
    assert found == pytest.approx({"unadj": 4 * (1 + 0.8 / 0.5), "reg": 4 * 0.8 / 0.5, "ps": 4 * 0.8 / 0.5}, rel=1e-3)


def curved(x, form="interacted"):
    """Every patient has a chance of at least 0.35 of being observed, and the three variances differ."""
    return everyone([x - x**2, 2 * x + 1.5 * x**2], expit(1 + 0.9 * x), 0.4, form, x)


@pytest.mark.parametrize("form", ["interacted", "covariates"])
@pytest.mark.slow
def test_the_three_variances_match_n_times_the_simulated_variance(form):
    random, patients, trials, names = np.random.default_rng(6), 1000, 3000, ("unadj", "reg", "ps")
    estimates = np.empty((trials, 3))
    for trial in range(trials):
        drawn = curved(random.uniform(-np.sqrt(3), np.sqrt(3), patients))
        arm = (random.random(patients) < drawn.allocation).astype(np.intp)
        observed = random.random(patients) < drawn.observation[0]
        outcome = np.where(observed, np.choose(arm, drawn.outcomes), np.nan)
        fit = whole_fit(MeansModel.of(Sample(arm, outcome, observed, drawn.columns), names, drawn.columns, form))
        estimates[trial] = [np.diff(fit.estimators[name].means[0])[0] for name in names]
    simulated = dict(zip(names, patients * estimates.var(axis=0, ddof=1), strict=True))
    # Three Monte Carlo errors of a variance.
    assert simulated == pytest.approx(large_sample_variances(curved(X, form)), rel=3 * np.sqrt(2 / trials))
    assert simulated["ps"] < simulated["unadj"]


coefficient = st.floats(-2, 2)


@given(st.tuples(*[coefficient] * 4), coefficient, st.floats(0.1, 0.9), st.sampled_from(FORMS))
def test_ps_is_no_less_precise_than_unadj(terms, slope, allocation, form):
    a, b, c, d = terms
    outcomes = [a * X + b * np.cos(3 * X), c * X + d * X**2]
    found = large_sample_variances(everyone(outcomes, expit(0.5 + slope * X), allocation, form))
    assert -1e-9 <= found["ps"] <= found["unadj"]


@given(coefficient, coefficient, coefficient, st.floats(0.1, 0.9), st.sampled_from(FORMS))
def test_reg_is_the_most_precise_when_the_outcome_is_linear(a, b, slope, allocation, form):
    found = large_sample_variances(everyone([a * X, b * X], expit(0.5 + slope * X), allocation, form))
    assert found["reg"] == pytest.approx((a - b) ** 2, abs=1e-6)
    assert found["reg"] <= found["ps"] + 1e-9


def test_reg_is_less_precise_than_unadj_in_the_papers_first_design():
    x = 10 * (2 * UNIFORM - 1)
    found = large_sample_variances(everyone([-np.cos(x), np.sin(x)], expit(1 + 2 * x), x=x))
    assert found["reg"] > found["unadj"]


@pytest.mark.parametrize(
    ("log_odds", "right_in"),
    [
        ([1 + X, 1 + X], FORMS),
        ([1 + X, 2 + X], FORMS[:2]),
        ([1 + X, 1 - X], FORMS[:1]),
        ([1 + X, np.full(X.size, np.inf)], FORMS[:2]),
        (np.full((2, X.size), np.inf), FORMS),
        ([1 + X, 1 + X + 0.01 * X**2], ()),
    ],
)
def test_the_missingness_model_is_right_only_in_the_forms_that_hold_the_true_odds(log_odds, right_in):
    population = everyone([X, X], expit(np.array(log_odds)))
    right = [form for form in FORMS if missingness_model_is_right(replace(population, missingness_form=form))]
    assert tuple(right) == right_in
