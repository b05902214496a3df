import numpy as np
import pandas as pd
import pytest

from support.survival import followed, survival
from trialflow.intake.kinds.survival import merge_near_ties

pytestmark = pytest.mark.filterwarnings("ignore::trialflow.AnalysisWarning")


@pytest.mark.parametrize(
    ("times", "horizon", "expected"),
    [
        # By aeqSurv's rule: the tolerance is 1.49e-8 of the mean of the different times, and runs of ties chain.
        ([100, 100 + 1e-6, 100 + 2e-6, 100 + 4e-6], None, [100, 100, 100, 100 + 4e-6]),
        ([0.1, 0.1 + 1e-8, 0.1 + 3e-8], None, [0.1, 0.1, 0.1 + 3e-8]),
        ([1, 1 + 1e-6, 1000], None, [1, 1, 1000]),
        ([1e-9, 2e-9, 3e-9], None, [1e-9, 2e-9, 3e-9]),
        ([60.6 - 60, 80.6 - 80, np.nan], None, [0.6, 0.6, np.nan]),
        ([41.2 - 40, 0.1 + 0.2], 1.2, [1.2, 0.1 + 0.2]),
        ([1.2 - 1e-9, 1.2 + 1e-9, 1.2001], 1.2, [1.2, 1.2, 1.2001]),
        ([1, 1.001], 1e9, [1, 1.001]),
        ([np.nan], 1, [np.nan]),
    ],
)
def test_only_times_within_the_tolerance_move(times, horizon, expected):
    np.testing.assert_array_equal(merge_near_ties(np.array(times, float), horizon), expected)


@pytest.mark.slow
def test_times_that_carry_rounding_error_give_the_results_of_exact_ones():
    exact = followed(160).assign(y=lambda frame: frame["y"] / 10, half=["a", "a", "b", "b"] * 40)
    entry = np.random.default_rng(1).uniform(40, 80, 160).round(1)
    noisy = exact.assign(y=(entry + exact["y"]).round(1) - entry)
    keys = {"horizon": 0.6, "categorical": ["half"], "subgroups": ["half"]}
    expected, result = survival(exact, **keys), survival(noisy, **keys)
    pd.testing.assert_frame_equal(result.estimates, expected.estimates, rtol=1e-9)
    pd.testing.assert_frame_equal(result.tables.at_risk, expected.tables.at_risk)
    notes = [str(each.summary.interpretations) for each in (result, expected)]
    assert "rounding error" in notes[0] and "rounding error" not in notes[1]


def test_a_time_that_rounding_left_below_zero_is_zero():
    exact = followed()
    noisy = exact.assign(y=exact["y"].where(exact["y"] > 0, 0.3 - (0.1 + 0.2)))
    assert noisy["y"].min() < 0
    assert survival(noisy).summary.fingerprint == survival(exact).summary.fingerprint
