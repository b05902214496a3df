import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from trialflow.stats.inference.looks import Combined, SequentialDesign, combine, error_spent, next_boundary


def boundaries(information, times, spending, alpha, sides=2):
    """Each look's boundary for z, where the looks spend one side's error `alpha` by these `times`."""
    earlier = []
    for k, error in enumerate(np.diff([0.0, *(error_spent(spending, alpha, t) for t in times)])):
        earlier.append(next_boundary(information[: k + 1], earlier, error, sides))
    return earlier


@pytest.mark.parametrize(
    ("spending", "alpha", "sides", "times", "published"),
    [
        # From the unit tests of the R package rpact 4.1.0. Its two-sided 0.09 is 0.045 a side.
        ("obrien_fleming", 0.13, 1, [0.4, 0.75, 0.85, 1], [2.1280732, 1.4368565, 1.422873, 1.2970881]),
        ("obrien_fleming", 0.045, 2, [0.4, 0.65, 1], [2.9623919, 2.2442359, 1.7391729]),
        ("pocock", 0.13, 1, [0.35, 0.7, 1], [1.5446617, 1.4828682, 1.4620058]),
        ("pocock", 0.025, 1, [0.4, 0.7], [2.223875, 2.3050796]),
    ],
)
def test_boundaries_are_the_published_ones(spending, alpha, sides, times, published):
    assert boundaries(times, times, spending, alpha, sides) == pytest.approx(published, abs=2e-7)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("information", [(1, 20), (5, 9), (10, 10.01)])
def test_a_second_boundary_spends_its_error_by_adaptive_quadrature(information, sides):
    first, error, rho = 2.3, 0.014, math.sqrt(information[0] / information[1])
    second = next_boundary(information, [first], error, sides)

    def crossing(z):
        return norm.pdf(z) * norm.sf((second - rho * z) / math.sqrt(1 - rho**2))

    low = -first if sides == 2 else -12
    assert quad(crossing, low, first, points=[min(second, first)], epsabs=1e-12)[0] == pytest.approx(error, rel=1e-7)


def test_a_last_look_that_adds_nothing_has_the_boundary_of_a_single_analysis():
    found = boundaries([5, 5], [0.5, 1], "pocock", 0.025)
    assert found[1] == pytest.approx(norm.isf(0.025), abs=1e-5)


def test_the_boundary_is_bonferronis_where_information_has_fallen():
    assert next_boundary([5, 4], [2.5], 0.01, 2) == pytest.approx(norm.isf(0.01))


def test_the_earliest_looks_have_finite_boundaries_far_in_the_tail():
    times = [0.05, 0.1, 1]
    spent = 2 * norm.sf(norm.isf(0.0005) / np.sqrt(times))
    # So little is spent that each is, in effect, the boundary of a look by itself.
    assert boundaries(times, times, "obrien_fleming", 0.001) == pytest.approx(norm.isf(spent), rel=1e-8)


def test_estimates_are_combined_by_generalized_least_squares():
    rng = np.random.default_rng(1)
    estimates, terms = rng.normal(size=3), np.triu(np.ones((3, 3))).T @ rng.normal(size=(3, 40))
    weights = np.linalg.inv(terms @ terms.T).sum(axis=0)
    assert combine(estimates, terms) == pytest.approx((weights @ estimates / weights.sum(), weights.sum()))


def test_estimates_that_have_independent_increments_are_left_alone():
    signs = np.resize([1.0, -1.0], 40)
    terms = np.array([np.where(np.arange(40) < n, signs / n, 0) for n in (10, 20, 40)])
    assert combine(np.array([3.0, 2.0, 1.0]), terms) == pytest.approx((1.0, 40))


def test_a_cut_whose_terms_repeat_an_earlier_ones_adds_nothing():
    assert combine(np.array([1.0, 7.0]), np.array([[0.3, -0.4], [0.3, -0.4]])) == pytest.approx((1.0, 4))


def test_a_look_is_the_last_if_it_is_final_or_has_the_planned_information():
    design = SequentialDesign("pocock", 0.025, planned_se=0.1)
    first = design.test([], Combined(0, 50))
    assert not design.test([first], Combined(0, 99)).last
    assert design.test([first], Combined(0, 51), final=True).spent == 0.025
    assert design.test([first], Combined(0, 100)).last
