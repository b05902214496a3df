import pytest

from trialflow.schemas.hypotheses import planned_comparisons
from trialflow.stats.inference.measures import Comparison


def test_each_arm_is_compared_with_the_reference_in_the_plans_order():
    assert [comparison.arms for comparison in planned_comparisons(["Placebo", "Low", "High"])] == [(1, 0), (2, 0)]


def test_a_side_of_several_arms_is_never_taken_for_one_of_them():
    pooled = Comparison(side=((1, 0.5), (2, 0.5)), against=((0, 1.0),))
    assert pooled.comparator == 0
    with pytest.raises(ValueError):
        _ = pooled.arms
