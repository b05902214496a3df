import numpy as np
import pytest
from scipy.optimize import brentq

from support.samples import model_of
from support.survival import followed
from trialflow.stats.inference.model import fit_model
from trialflow.stats.kernels.running_sums import exponential_sums_by_patient, exponential_sums_by_set
from trialflow.stats.survival.curves import kaplan_meier, quantile
from trialflow.stats.survival.hazard_ratio import Counts
from trialflow.stats.survival.model import CurvesModel
from trialflow.stats.survival.risk_sets import FollowUp
from trialflow.stats.working_models import WorkingModels


def curves_of(frame, censoring=False):
    means = model_of(frame, ("ps",))
    follow_up = FollowUp(frame["y"].to_numpy(), frame["status"].to_numpy(np.intp))
    working, columns = WorkingModels(propensity=means.working_models.propensity), means.sample.columns[1:]
    estimators = ("unadj", "ps", "overlap")
    return CurvesModel(
        follow_up, means.sample.arm, estimators, working, not censoring, 10, columns if censoring else None
    )


def with_an_uncensored_level(frame):
    """The censoring model then separates in arm A, and is rank-deficient in arm B."""
    frame.loc[(frame["site"] == "west") & (frame["arm"] == "A"), "status"] = 1
    frame.loc[frame["arm"] == "B", "w"] = frame["x"]
    frame.loc[frame.index[frame["arm"] == "B"][:4], "x"] = frame["w"]
    return frame


@pytest.mark.parametrize(
    ("frame", "censoring"),
    [
        (followed(arms=3), False),
        (followed(competing=True), False),
        (followed(), True),
        (followed(competing=True), True),
        (with_an_uncensored_level(followed()), True),
    ],
    ids=["three arms", "competing", "censoring weights", "both", "separated"],
)
def test_the_influence_is_the_derivative_in_a_patients_weight(frame, censoring):
    model, nudge = curves_of(frame, censoring), 1e-3 * np.eye(len(frame))
    fit = fit_model(model, np.ones((1, len(frame))))
    up, down = (fit_model(model, 1 + sign * nudge, fit).values for sign in (1, -1))
    for name, influence in model.influence(fit).items():
        assert np.isfinite(influence).all()
        np.testing.assert_allclose(influence, (up[name] - down[name]).T / 2e-3, atol=2e-6)


@pytest.mark.parametrize("censoring", [False, True])
def test_a_resample_as_weights_is_the_resample_written_out(censoring):
    frame = followed(200, competing=True)
    model, counts = curves_of(frame, censoring), np.random.default_rng(1).poisson(1, (3, 200))
    batch = fit_model(model, counts * 1.0, fit_model(model, np.ones((1, 200)))).values
    for b, own in enumerate(counts):
        alone = fit_model(curves_of(frame.loc[frame.index.repeat(own)], censoring), np.ones((1, own.sum()))).values
        for name in alone:
            np.testing.assert_allclose(batch[name][b], alone[name][0], rtol=1e-6)


def test_a_resample_carries_a_curve_forward_but_has_none_for_an_empty_arm():
    follow_up = FollowUp(np.array([1.0, 2, 5, 1, 5]), np.array([1, 0, 1, 1, 0]))
    model = CurvesModel(follow_up, np.array([0, 0, 0, 1, 1]), ("unadj",), WorkingModels(), False, 4)
    values = fit_model(model, np.array([[1.0, 1, 0, 0, 0]])).values["unadj"]
    np.testing.assert_allclose(values, [[0.5, 1 + 3 * 0.5, np.nan, np.nan]])


@pytest.mark.parametrize("largest", [0.0, 1.0, 300.0])
def test_the_series_give_the_sums_of_exponentials_to_rounding(largest):
    rng = np.random.default_rng(2)
    last, scale = np.sort(rng.integers(-1, 20, 50)), np.r_[0, 0, np.sort(rng.random(18))]
    rate, by_patient, by_set = largest * rng.random(50), rng.random(50), rng.random(20)
    terms = np.exp(np.outer(rate, scale)) * (last[:, np.newaxis] >= np.arange(20))
    np.testing.assert_allclose(exponential_sums_by_set(by_patient, rate, scale, last), by_patient @ terms, rtol=1e-12)
    np.testing.assert_allclose(exponential_sums_by_patient(by_set, rate, scale, last), terms @ by_set, rtol=1e-12)


def test_the_hazard_ratio_is_found_from_afar_and_is_infinite_where_the_score_has_no_root():
    r1, r0 = np.tile([900.0, 500.0], (4, 1)), np.tile([2.0, 1.0], (4, 1))
    d1, d0 = np.array([[1.0, 0], [1, 1], [0, 0], [0, 0]]), np.array([[0, 1.0], [0, 0], [1, 1], [0, 0]])
    root = brentq(lambda t: 2 / (900 * np.exp(t) + 2) - 500 / (500 + np.exp(-t)), -20, 20)
    np.testing.assert_allclose(Counts(r1, r0, d1, d0).root(start=15.0), [root, np.inf, -np.inf, np.nan])


@pytest.mark.parametrize(("status", "median"), [([1, 1, 0, 1], 5.5), ([1, 1, 0, 0], np.nan), ([1, 0, 1, 0], 4)])
def test_a_curve_that_rests_on_one_half_has_its_median_midway_to_the_next_event(status, median):
    curve = kaplan_meier(FollowUp(np.array([1.0, 2, 4, 9]), np.array(status)))
    np.testing.assert_equal(quantile(curve, 0.5, 0.95).estimate, median)
