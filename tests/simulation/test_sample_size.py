import pandas as pd
import pytest

from support.scenarios import at_random, study
from trialflow.analysis.runner import run_directly
from trialflow.simulation import sample_size
from trialflow.simulation.sample_size import large_sample_limits, patients_needed
from trialflow.simulation.study import run_study

BINARY = {"type": "binary", "sd": None, "control_risk": 0.3, "effect": 0.2}


def sizes(**tables):
    return run_study(study(**tables)).sample_sizes.set_index("estimator")


@pytest.fixture
def one_large_trial(monkeypatch):
    monkeypatch.setattr(sample_size, "LARGE_TRIALS", 1)


def limits(**tables):
    found = large_sample_limits(study(**tables).settings[0], 1, run_directly)
    return {estimator: limit for (_, estimator), limit in found.items()}


def test_half_a_standard_deviation_needs_the_textbooks_63_patients_an_arm():
    assert patients_needed(variance=4, effect=-0.5, power=0.8, confidence=0.95) == pytest.approx(2 * 62.79, abs=0.01)


@pytest.mark.slow
def test_sizes_are_the_textbooks_and_simulation_confirms_their_power_and_type_i_error():
    findings = run_study(study(trials=400, design={"patients": 126}))
    found = findings.sample_sizes.set_index("estimator")
    # Adjustment leaves 1 − 0.6² of the variance.
    assert found["large_sample_patients"].tolist() == pytest.approx([125.6, 125.6 * 0.64], abs=1.5)
    assert found["patients"].tolist() == pytest.approx(found["large_sample_patients"].tolist(), rel=0.2)
    assert found["power"].tolist() == pytest.approx([0.8, 0.8], abs=0.06)
    assert found["type_i_error"].tolist() == pytest.approx([0.05, 0.05], abs=0.035)
    power = findings.summary.set_index(["estimator", "setting"])["power"]["unadj"]
    assert power.to_dict() == {
        "N=126": pytest.approx(0.8, abs=0.06),
        "N=126, no effect": pytest.approx(0.05, abs=0.035),
    }


@pytest.mark.slow
def test_a_binary_outcome_has_the_binomial_variance_and_a_logistic_fit_takes_the_sandwichs():
    found = limits(outcome=BINARY, analysis={"estimators": ["unadj", "reg"]})
    assert found["unadj"].variance == pytest.approx(2 * (0.3 * 0.7 + 0.5 * 0.5), rel=0.005)
    assert [limit.source for limit in found.values()] == ["formula", "sandwich"]
    assert found["reg"].variance < found["unadj"].variance


@pytest.mark.slow
def test_the_formulas_agree_with_the_sandwich_of_estimators_that_have_the_same_limit():
    found = limits(
        outcome={"missing": at_random(0.2, 1.5, "x", treatment_rate=0.35)},
        covariates=[{"name": "x", "strength": 0.3, "treatment_strength": 0.6, "curvature": 0.3}],
        analysis={"estimators": ["ps", "overlap", "reg", "ps_reg"]},
    )
    assert [limit.source for limit in found.values()] == ["formula", "sandwich"] * 2
    assert found["ps"].variance == pytest.approx(found["overlap"].variance, rel=0.02)
    assert found["reg"].variance == pytest.approx(found["ps_reg"].variance, rel=0.02)


@pytest.mark.slow
def test_a_size_that_falls_short_in_simulation_is_raised(one_large_trial):
    covariates = [{"name": f"x{k}", "strength": 0.3} for k in range(6)]
    found = sizes(trials=100, outcome={"effect": 1.2}, covariates=covariates, analysis={"estimators": ["reg"]}).loc[
        "reg"
    ]
    # Large samples promise that 31.4 × 0.46 / 1.2² patients will do: too few to fit six covariates in each arm.
    assert (found["status"], found["large_sample_patients"]) == ("raised", pytest.approx(10.03, abs=1))
    assert found["large_sample_power"] < 0.1 and found["patients"] > 14 and found["power"] >= 0.72


@pytest.mark.slow
def test_a_biased_estimator_is_given_no_confirmed_size(one_large_trial):
    missing = at_random(0.3, 3, "x", treatment_odds_ratio=1)
    found = sizes(outcome={"missing": missing}, analysis={"estimators": ["complete_case", "reg"]})
    assert found.loc["complete_case", "status"] == "biased" and pd.isna(found.loc["complete_case", "patients"])
    assert found.loc["complete_case", "large_sample_bias"] > 0.1
    assert found.loc["reg", "status"] in ("confirmed", "raised")


@pytest.mark.slow
def test_a_size_too_large_to_simulate_is_given_as_unconfirmed():
    found = sizes(outcome={"effect": 0.01}, analysis={"estimators": ["unadj"]}).loc["unadj"]
    assert found["large_sample_patients"] == pytest.approx(125.6 * 50**2, rel=0.01)
    assert found["status"] == "too large" and pd.isna(found["patients"]) and pd.isna(found["power"])


def test_with_no_effect_there_is_only_the_type_i_error():
    findings = run_study(study(outcome={"effect": 0}))
    assert findings.sample_sizes is None
    assert set(findings.summary["setting"]) == {"N=100, no effect"}
