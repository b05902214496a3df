from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import trialflow
from support.scenarios import at_random, study
from trialflow.simulation.study import run_study
from trialflow.simulation.trials import block_size, randomize, simulate_block, simulate_settings
from trialflow.stats.estimators import ESTIMATORS

COVARIATES = [
    {"name": "x", "strength": 0.5},
    {"name": "w", "strength": 0.4, "missing": {"rate": 0.2}},
    {"name": "b", "strength": 0.2, "prevalence": 0.4},
]


def trial_of(setting, seed, trial):
    random = setting.random(seed, trial)
    return randomize(setting, setting.source.draw(random, setting.patients), random)


def estimate(population, **keys):
    frame = pd.DataFrame({each.name: each.values for each in population.covariates.values()})
    frame = frame.assign(y=population.responses, arm=population.arm, id=range(len(frame)))
    return trialflow.estimate(frame, "y", "arm", 0, numeric=["x", "w"], categorical=["b"], id="id", **keys)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::trialflow.analysis.errors.AnalysisWarning")
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ({}, {"missingness_model": "additive", "confidence": 0.9}),
        ({}, {"missingness_covariates": ["x"], "adjust_for": ["x", "w", "b"], "truncate_weights": 1.5}),
        ({"type": "binary", "sd": None, "control_risk": 0.4, "effect": 0.1}, {}),
    ],
)
def test_a_simulated_trial_gets_the_numbers_that_its_data_would_get_from_estimate(outcome, options):
    options |= {"estimators": list(ESTIMATORS), "covariate_sets": ["mim", "imputed", "fully_observed"]}
    setting = study(
        design={"patients": 150},
        outcome=outcome | {"missing": at_random(0.25, 2, "x")},
        covariates=COVARIATES,
        analysis=options | {"variances": ["sandwich", "jackknife", "model"]},
    ).settings[0]
    kind = {"type": "binary", "event": 1, "measures": ["difference"]} if outcome else {}
    table = estimate(trial_of(setting, 3, 7), replicates=0, **options, **kind).estimates
    expected = table.set_index(["covariate_set", "estimator", "variance"]).loc[setting.methods.rows]
    assert len(expected) == len(table)
    found = simulate_block(setting, 3, 7, 8).results[0]
    np.testing.assert_allclose(found, expected[["estimate", "se", "ci_low", "ci_high"]], rtol=1e-6, atol=1e-8)


def test_the_numbers_do_not_depend_on_how_the_trials_are_split():
    setting = study(analysis={"variances": ["sandwich", "bootstrap"], "replicates": 39}).settings[0]
    whole = simulate_block(setting, 1, 0, 9).results
    parts = [simulate_block(setting, 1, first, last).results for first, last in [(5, 9), (1, 5), (0, 1)]]
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(whole, np.concatenate(parts[::-1]))


def test_each_seed_setting_and_trial_has_data_of_its_own():
    setting = study().settings[0]
    blocks = [(setting, 1), (setting, 2), (replace(setting, name="other"), 1)]
    estimates = [value for own, seed in blocks for value in simulate_block(own, seed, 0, 3).results[:, 0, 0]]
    assert len(set(estimates)) == 9


def test_adding_a_size_or_a_method_changes_no_other_figure():
    def estimates(**tables):
        setting = next(each for each in study(**tables).settings if each.name == "N=100")
        return simulate_block(setting, 1, 0, 3).results[:, 0]

    more = {"estimators": ["unadj", "reg"], "variances": ["sandwich", "bootstrap"], "replicates": 39}
    np.testing.assert_array_equal(estimates(), estimates(design={"patients": [50, 100]}, analysis=more))


def test_more_trials_begin_with_the_same_blocks():
    setting = study().settings[0]
    size, asked = block_size(setting), []

    def runner(step, calls):
        asked.append([call.arguments for call in calls])
        return [step(setting, 1, 0, 1)] * len(calls)

    simulate_settings([setting], 2 * size, 1, runner)
    simulate_settings([setting], 3 * size + 1, 1, runner)
    assert asked[1][:2] == asked[0]
    assert [arguments[2:] for arguments in asked[1][2:]] == [(2 * size, 3 * size), (3 * size, 3 * size + 1)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::trialflow.analysis.errors.AnalysisWarning")
def test_a_trial_that_a_real_analysis_would_refuse_is_counted_as_failed():
    tiny = study(
        trials=12, design={"patients": 15}, outcome={"effect": 0, "missing": {"rate": 0.4}}, covariates=COVARIATES
    )
    refused = 0
    for trial in range(tiny.trials):
        try:
            estimate(
                trial_of(tiny.settings[0], tiny.seed, trial), replicates=0, covariate_sets=["mim"], estimators=["ps"]
            )
        except trialflow.Refusal:
            refused += 1
    summary = run_study(tiny).summary
    assert 0 < refused < tiny.trials
    assert summary["refused"].tolist() == summary["failed"].tolist() == [refused, refused]


def test_fixed_randomization_fills_each_arm_exactly():
    setting = study(design={"patients": 90, "allocation": 0.667, "randomization": "fixed"}).settings[0]
    assert {trial_of(setting, 1, trial).arm.sum() for trial in range(5)} == {60}


def test_another_size_or_power_leaves_a_setting_as_it_was_for_the_cache():
    assert study(design={"patients": [100, 200], "power": 0.9}).settings[0] == study().settings[0]
