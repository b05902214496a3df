"""Keys in combination: several kinds of outcome, populations and variances."""

import numpy as np
import pandas as pd
import pytest

import trialflow
from support.saving import plan_keys, simulated
from trialflow.schemas.plan.checks import build_plan

TRIAL = simulated().assign(ended=np.resize([1, 1, 0], 40))


def test_a_models_variance_passes_by_the_outcomes_that_its_estimator_passes_by():
    outcomes = [
        {"name": "visits", "column": ["a", "b"], "visits": [1, 2]},
        {"name": "time", "column": "t", "type": "time_to_event", "status": "s", "event": 1},
    ]
    plan = build_plan(plan_keys(outcomes=outcomes, analysis={"primary": "mmrm", "inference": "model"}), "plan.toml")
    assert [(each.primary, each.inference) for each in plan.resolved_outcomes()] == [("mmrm", "model"), ("ps", "auto")]


def test_a_population_that_empties_an_arm_is_named():
    keys = {"populations": {"treated": {"where": {"arm": "Drug"}}}, "population": "treated"}
    with pytest.raises(trialflow.Refusal, match='0 patients in arm "Placebo" of the population "treated"'):
        trialflow.estimate(TRIAL, "sbp", "arm", "Placebo", **keys)


def test_a_status_column_may_be_named_by_a_number():
    keys = {"type": "time_to_event", "event": 1, "estimators": ["cox"], "primary": "cox", "replicates": 0}
    named = trialflow.estimate(TRIAL, "age", "arm", "Placebo", status="ended", **keys)
    numbered = trialflow.estimate(TRIAL.rename(columns={"ended": 1}), "age", "arm", "Placebo", status=1, **keys)
    assert numbered.primary["estimate"].item() == named.primary["estimate"].item()


@pytest.mark.filterwarnings("ignore::trialflow.AnalysisWarning")
def test_a_small_sample_variance_that_one_patient_inflates_is_a_warning_and_not_a_note():
    # Without the patient at x = 9, arm A's line is drawn from points 0.001 apart, far from everyone in arm B.
    x = [0, 0.001, 0, 0.001, 9, 8, 9, 10, 8, 10]
    frame = pd.DataFrame({"arm": list("AAAAABBBBB"), "x": x, "y": [0, 1, 0.1, 1.1, 2, 2, 2.001, 2, 2.001, 2]})
    keys = {"numeric": ["x"], "primary": "reg", "inference": "small_sample", "replicates": 0}
    assert "primary small-sample standard error is over" in str(
        trialflow.estimate(frame, "y", "arm", "A", **keys).warnings
    )
