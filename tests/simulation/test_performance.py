import math

import numpy as np
import pytest

from trialflow.simulation.performance import performance

NAN = math.nan


def test_each_figure_is_as_worked_by_hand():
    results = np.array([[1, 1, -1, 3], [2, 0.5, 1, 3], [6, 1.5, 3, 9], [4, NAN, NAN, NAN], [NAN] * 4])
    found = performance(results, truth=2)
    assert (found.bias, found.sd, found.mean_se, found.failed) == pytest.approx((1, math.sqrt(7), 1, 2))
    assert found.bias_mcse == pytest.approx(math.sqrt(7 / 3))
    assert (found.coverage, found.coverage_mcse) == pytest.approx((2 / 3, math.sqrt(2 / 27)))
    # The two failed trials showed no effect.
    assert (found.power, found.power_mcse) == pytest.approx((2 / 5, math.sqrt(6 / 125)))


def test_when_every_trial_fails_there_is_no_figure_but_a_power_of_zero():
    found = vars(performance(np.full((4, 4), NAN), truth=1))
    assert {name: value for name, value in found.items() if not math.isnan(value)} == {
        "power": 0,
        "power_mcse": 0,
        "failed": 4,
    }


def test_monte_carlo_errors_are_the_spread_between_studies_even_with_heavy_tails():
    random = np.random.default_rng(2)
    studies = []
    for _ in range(1000):
        estimate, se = random.laplace(1, 1, 400), random.uniform(1, 2, 400)
        studies.append(performance(np.array([estimate, se, estimate - se, estimate + se]).T, truth=1))
    for name in ("bias", "sd", "mean_se", "coverage", "power"):
        claimed = np.mean([getattr(each, f"{name}_mcse") for each in studies])
        assert claimed == pytest.approx(np.std([getattr(each, name) for each in studies]), rel=0.1), name
