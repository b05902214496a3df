"""Many patients are drawn, and must show what the scenario's keys say of them."""

import numpy as np
import pytest
from scipy.special import logit

from support.scenarios import at_random, study

PATIENTS = 300_000


def draw(**tables):
    patients = study(**tables).settings[0].source.draw(np.random.default_rng(1), PATIENTS)
    return patients, {each.name: each.values for each in patients.covariates}


def odds_ratio(missing, cause):
    return np.exp(np.polyfit(cause, logit(missing), 1)[0])


def test_a_continuous_outcome_has_the_effect_spread_and_correlations_asked_for():
    covariates = [
        {"name": "x", "strength": 0.5, "treatment_strength": -0.2, "curvature": 0.3},
        {"name": "b", "strength": 0.4, "prevalence": 0.2},
    ]
    patients, values = draw(outcome={"effect": -3, "sd": 10}, covariates=covariates)
    assert patients.outcomes.mean(axis=1) == pytest.approx([0, -3], abs=0.07)
    assert patients.outcomes.std(axis=1) == pytest.approx([10, 10], rel=0.01)
    correlations = np.corrcoef([*patients.outcomes, values["x"], values["x"] ** 2, values["b"]])[:2, 2:]
    np.testing.assert_allclose(correlations, [[0.5, 0.3, 0.4], [-0.2, 0.3, 0.4]], atol=0.01)
    assert values["b"].mean() == pytest.approx(0.2, abs=0.003)
    assert (patients.observation == 1).all()


def test_a_binary_outcome_has_the_risks_asked_for_whatever_its_covariates():
    covariates = [{"name": "x", "strength": 0.3, "curvature": 0.6}, {"name": "b", "strength": 0.6, "prevalence": 0.1}]
    outcome = {"type": "binary", "sd": None, "control_risk": 0.2, "effect": 0.15}
    patients, values = draw(outcome=outcome, covariates=covariates)
    assert set(np.unique(patients.outcomes)) == {0, 1}
    assert patients.outcomes.mean(axis=1) == pytest.approx([0.2, 0.35], abs=0.003)
    assert patients.outcomes[0, values["b"] == 1].mean() > 0.5


def test_outcomes_missing_at_random_depend_only_on_what_was_recorded():
    covariates = [{"name": "x", "strength": 0.3}, {"name": "w", "strength": 0.5, "missing": {"rate": 0.3}}]
    missing = at_random(0.1, 2, "w", treatment_rate=0.4, treatment_odds_ratio=0.5)
    patients, values = draw(outcome={"missing": missing}, covariates=covariates)
    lost, recorded = 1 - patients.observation, ~np.isnan(values["w"])
    assert lost.mean(axis=1) == pytest.approx([0.1, 0.4], abs=0.002)
    assert [odds_ratio(arm[recorded], values["w"][recorded]) for arm in lost] == pytest.approx([2, 0.5])
    assert np.ptp(lost[:, ~recorded], axis=1).tolist() == [0, 0]


def test_outcomes_missing_not_at_random_depend_on_their_own_value():
    missing = {"rate": 0.3, "treatment_rate": 0, "mechanism": "not_at_random", "odds_ratio": 3}
    patients, _ = draw(outcome={"sd": 10, "missing": missing})
    assert patients.observation.mean(axis=1) == pytest.approx([0.7, 1], abs=0.002)
    assert odds_ratio(1 - patients.observation[0], patients.outcomes[0] / 10) == pytest.approx(3)


@pytest.mark.slow
def test_a_covariate_goes_missing_at_its_rate_and_by_its_mechanism():
    covariates = [
        {"name": "b", "strength": 0, "prevalence": 0.5},
        {"name": "by chance", "strength": 0, "missing": {"rate": 0.1}},
        {"name": "by b", "strength": 0, "missing": at_random(0.2, 3, "b")},
        {
            "name": "own",
            "strength": 0,
            "prevalence": 0.5,
            "missing": {"rate": 0.3, "mechanism": "not_at_random", "odds_ratio": 4},
        },
    ]
    _, values = draw(covariates=covariates)
    lost = {name: np.isnan(column) for name, column in values.items()}
    assert [column.mean() for column in lost.values()] == pytest.approx([0, 0.1, 0.2, 0.3], abs=0.003)
    by_b = [[lost[name][values["b"] == b].mean() for b in (0, 1)] for name in ("by chance", "by b")]
    assert [odds_ratio(shares, [0, 1]) for shares in by_b] == pytest.approx([1, 3], rel=0.04)
    own = [1 - 2 * (values["own"] == level).mean() for level in (0, 1)]
    assert odds_ratio(own, [0, 1]) == pytest.approx(4, rel=0.05)
