"""The built-in scenarios, on few trials. docs/simulation.md has their figures at full length."""

from dataclasses import replace

import numpy as np
import pytest

from trialflow.simulation.catalogue import BUILT_IN, built_in_study
from trialflow.simulation.study import run_study
from trialflow.simulation.trials import simulate_block


def summary_of(name, trials):
    return run_study(replace(built_in_study(name), trials=trials)).summary


def assert_near(summary, published):
    np.testing.assert_array_less(abs(summary["sd"] - published), 3 * summary["sd_mcse"])


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_truth_is_the_mean_effect_among_the_patients_drawn(name):
    for source in {setting.source for setting in built_in_study(name).settings}:
        effects = np.diff(source.draw(np.random.default_rng(1), 100_000).outcomes, axis=0)
        assert effects.mean() == pytest.approx(source.truth, abs=4 * effects.std() / np.sqrt(effects.size) + 1e-12)


# The standard deviations are from 20,000 trials of an independent implementation.


@pytest.mark.slow
def test_regression_is_less_precise_than_no_adjustment_in_the_papers_first_simulation():
    summary = summary_of("regression-can-hurt", 400)
    assert_near(summary, [0.172, 0.292, 0.172, 0.171, 0.290, 0.171])
    sd = summary.set_index(["estimator", "setting"])["sd"]
    assert sd["reg"].index.tolist() == ["e=0.2", "e=0.5"]
    assert (sd["reg"] > 1.4 * sd["unadj"]).all()


@pytest.mark.slow
def test_ps_with_indicators_is_the_most_precise_in_the_papers_second_simulation():
    summary = summary_of("partial-covariates", 500)
    assert_near(summary, [0.905, 0.905, 0.905, 0.917, 0.905, 0.839])
    assert summary.set_index(["estimator", "covariate_set"])["sd"].idxmin() == ("ps", "mim")


DOUBLY_ROBUST, WEIGHTED = {"reg", "ps_reg", "aipw"}, {"unadj", "ps", "overlap"}


@pytest.mark.parametrize(
    ("name", "unbiased"),
    [
        ("both models right", DOUBLY_ROBUST | WEIGHTED | {"ancova"}),
        ("missingness model wrong", DOUBLY_ROBUST | {"ancova"}),
        ("outcome model wrong", DOUBLY_ROBUST | WEIGHTED),
        ("both models wrong", set()),
    ],
)
@pytest.mark.slow
def test_reg_stays_unbiased_when_only_one_of_its_models_is_right(name, unbiased):
    setting = next(each for each in built_in_study("double-robustness").settings if each.name == name)
    # One vast trial shows a bias more cheaply than many small ones.
    estimate, se = simulate_block(replace(setting, patients=150_000), 1, 0, 1).results[0, :, :2].T
    found = {row[:2] for row, z in zip(setting.methods.rows, (estimate - 1) / se, strict=True) if abs(z) < 3.5}
    assert found == {("mim", estimator) for estimator in unbiased}


@pytest.mark.slow
def test_in_a_small_trial_the_sandwich_is_too_small_and_the_jackknife_is_not():
    small = built_in_study("small-trial")
    assert [setting.patients for setting in small.settings] == [60, 120, 169, 500]
    smallest = small.settings[0]
    only_reg = replace(smallest.methods.only("mim", "reg", "sandwich"), variances=smallest.methods.variances)
    summary = run_study(replace(small, settings=(replace(smallest, methods=only_reg),), trials=150)).summary
    reg = summary[summary["estimator"] == "reg"].set_index("variance")
    assert reg.index.tolist() == ["sandwich", "jackknife", "bootstrap"]
    assert reg["mean_se"]["sandwich"] < reg["sd"]["sandwich"] < reg["mean_se"]["jackknife"]
    assert reg["coverage"]["sandwich"] < reg["coverage"]["jackknife"]
