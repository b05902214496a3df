import subprocess
import sys

import pytest

import trialflow
from support.samples import estimate, trial


def test_estimate_imports_neither_prefect_nor_weasyprint():
    script = """
import sys, pandas, trialflow
frame = pandas.DataFrame({"arm": [0, 1] * 10, "y": range(20)})
result = trialflow.estimate(frame, outcome="y", treatment="arm", reference=0, replicates=50)
result._repr_html_(), result.plot()
print(result.primary["estimate"].item(), "prefect" in sys.modules, "weasyprint" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1.0", "False", "False"]


def test_a_misspelt_argument_is_refused_with_the_nearest_right_one():
    with pytest.raises(ValueError, match="missingness_model"):
        estimate(trial(), misingness_model="additive")


def test_what_is_not_a_data_frame_is_refused():
    with pytest.raises(ValueError, match=r"DataFrame, or a frame with .* not a str"):
        estimate("trial.csv")


def test_warnings_reach_a_script_that_reads_only_the_estimates():
    with pytest.warns(trialflow.AnalysisWarning, match="another arm has nobody like them"):
        result = trialflow.estimate(trial(rare=1), "y", "arm", "A", categorical="site", replicates=0)
    assert "Warning: The propensity model separates" in repr(result)


def test_the_frame_is_left_as_it_was():
    frame = trial()
    estimate(frame)
    assert frame.equals(trial())


def test_a_key_that_only_an_outcome_has_is_taken_by_name():
    result = trialflow.estimate(trial(), "y", "arm", "A", replicates=0, unit="mmHg", confidence=0.9)
    (outcome,) = result.plan.resolved_outcomes()
    assert (outcome.unit, outcome.confidence) == ("mmHg", 0.9)


def test_a_key_that_does_not_suit_the_outcome_is_refused_and_not_passed_by(monkeypatch):
    monkeypatch.setattr("trialflow.schemas.kinds.mean.MeanOutcome.UNSUITED", {"tipping_point": "it has none"})
    with pytest.raises(trialflow.Refusal, match="tipping_point does not apply"):
        estimate(trial(), tipping_point=True)
