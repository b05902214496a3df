import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support.samples import estimate, row
from support.scenarios import EVENT, at_random, scenario, study
from trialflow import Refusal
from trialflow.analysis.runner import run_directly
from trialflow.rendering.simulation.design import design_section
from trialflow.rendering.simulation.displays import performance_table
from trialflow.simulation import sample_size
from trialflow.simulation.study import run_study
from trialflow.simulation.trials import randomize, simulate_block

# Far from normal, and unlike in the two arms.
COVARIATES = [
    {"name": "x", "strength": 0.4, "treatment_strength": 0.1, "curvature": 0.4},
    {"name": "b", "strength": 0.7, "prevalence": 0.15},
]


def setting_of(outcome=None, **analysis):
    return study(outcome=EVENT | (outcome or {}), analysis=analysis, covariates=COVARIATES).settings[0]


def draw(setting):
    return setting.source.draw(np.random.default_rng(1), 200_000)


@pytest.mark.slow
def test_each_arms_times_are_weibull_with_the_hazard_ratio_whatever_the_covariates():
    patients = draw(setting_of({"follow_up": 1e4, "shape": 1.5}))
    for times, ratio in zip(patients.outcomes, (1, 0.6), strict=True):
        assert stats.kstest(ratio * np.log(2) * (times / 12) ** 1.5, "expon").statistic < 0.004
    assert stats.spearmanr(patients.covariates[1].values, patients.outcomes[0]).statistic < -0.5


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["difference", "ratio", "rmst_difference", "rmst_ratio"])
def test_the_truth_is_the_contrast_of_the_uncensored_times(measure):
    setting = setting_of({"shape": 0.7}, measure=measure, horizon=18)
    times = draw(setting).outcomes
    control, treated = (np.minimum(times, 18) if "rmst" in measure else times <= 18).mean(axis=1)
    expected = np.log(treated / control) if "ratio" in measure else treated - control
    assert setting.source.truth == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_censoring_follows_the_dropout_rates_and_uniform_accrual():
    missing = at_random(0.1, 2, "x", treatment_rate=0.3)
    patients = draw(setting_of({"control_median": 2e4, "accrual": 12, "missing": missing}))
    assert (patients.outcomes < 24).mean(axis=1) == pytest.approx([0.1, 0.3], abs=0.004)
    complete = draw(setting_of({"control_median": 2e4, "accrual": 12})).outcomes[0]
    assert np.quantile(complete, [0.25, 0.5, 1]) == pytest.approx([27, 30, 36], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "keys"),
    [("hazard_ratio", {"estimators": ["ps", "cox"]}), ("rmst_ratio", {"horizon": 18, "censoring_covariates": ["x"]})],
)
def test_a_simulated_trial_gets_its_plans_analysis_on_the_log_scale(measure, keys):
    keys = {"estimators": ["ps"], "inference": "small_sample"} | keys
    setting = setting_of({"missing": {"rate": 0.3}}, measure=measure, **keys)
    random = setting.random(1, 0)
    cohort = randomize(setting, setting.source.draw(random, 100), random)
    frame = pd.DataFrame({name: each.values for name, each in cohort.covariates.items()} | cohort.columns)
    columns = {"numeric": ["x"], "categorical": ["b"], "reference": 0, "status": "status", "event": 1}
    result = estimate(frame.assign(y=cohort.responses, arm=cohort.arm), type="time_to_event", **columns, **keys)
    for (_, estimator, variance), ours in zip(
        setting.methods.rows, simulate_block(setting, 1, 0, 1).results[0], strict=True
    ):
        found = row(result, estimator, variance, measure=measure)
        assert ours == pytest.approx([np.log(found.estimate), found.se, np.log(found.ci_low), np.log(found.ci_high)])


@pytest.mark.slow
def test_with_no_covariates_the_variance_is_about_schoenfelds_four_over_the_events(monkeypatch):
    monkeypatch.setattr(sample_size, "LARGE_TRIALS", 1)
    own = study(outcome=EVENT | {"hazard_ratio": 0.9}, covariates=[], analysis={"estimators": ["unadj", "cox"]})
    with_event = 1 - (0.25 + 0.25**0.9) / 2
    for limit in sample_size.large_sample_limits(own.settings[0], 1, run_directly).values():
        assert limit.variance == pytest.approx(4 / with_event, rel=0.02)


def test_the_report_says_what_was_simulated_and_on_which_scale():
    results = run_study(study(trials=2, outcome=EVENT | {"hazard_ratio": 1}, analysis={"estimators": ["cox"]}))
    assert "logarithm of the hazard ratio" in performance_table(results, "N=100, no effect").subtitle
    assert "a median of 12 under control" in str(design_section(results))


@pytest.mark.parametrize(
    ("outcome", "analysis", "reason"),
    [
        ({"effect": 0.5}, {}, "effect does not apply to a time-to-event outcome"),
        ({"follow_up": None}, {}, 'lacks the key "follow_up"'),
        ({"control_median": 1e6}, {}, "in one unit"),
        ({}, {"estimators": ["reg"]}, '[analysis] estimators takes "unadj", "ps", "overlap", "cox"'),
        ({}, {"missingness_model": "additive"}, "[analysis] missingness_model is for another type of outcome"),
        ({}, {"horizon": 12}, "horizon does not apply"),
        ({}, {"measure": "difference"}, "needs a horizon"),
        ({"accrual": 6}, {"measure": "difference", "horizon": 30}, "nobody is followed beyond 30"),
        ({}, {"measure": "difference", "horizon": 12, "estimators": ["cox"]}, 'gives only a "hazard_ratio"'),
        ({}, {"measure": "difference", "horizon": 12, "censoring_covariates": "z"}, 'names "z"'),
    ],
)
def test_what_makes_no_sense_is_refused(outcome, analysis, reason):
    with pytest.raises(Refusal, match=re.escape(reason)):
        scenario(outcome=EVENT | outcome, analysis=analysis)
