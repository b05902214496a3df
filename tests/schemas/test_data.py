from dataclasses import replace

import numpy as np
import pytest

from support.saving import plan_keys, simulated
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.data import validate_trial
from trialflow.schemas.plan_checks import build_plan
from trialflow.schemas.refusal import Refusal


@pytest.mark.parametrize(
    ("kind", "value", "check"),
    [("count", 1.7, "whole"), ("count", -1, "greater"), ("binary", 2, "isin"), ("continuous", np.inf, "finite")],
)
def test_the_schema_stops_a_value_that_the_outcome_cannot_take(kind, value, check):
    plan = build_plan(plan_keys(outcomes=[{"name": "y", "column": "sbp", "type": kind}]), "plan.toml")
    trial = trial_from_frame(plan, simulated().assign(sbp=np.resize([0, 0, 1, np.nan, 1], 40)))
    validate_trial(plan, trial)
    with pytest.raises(Refusal, match=f"outcome y fails {check}"):
        validate_trial(plan, replace(trial, outcomes=trial.outcomes.replace(1.0, value)))


def test_the_schema_stops_a_repeated_identifier_and_a_missing_arm_together():
    plan = build_plan(plan_keys(), "plan.toml")
    trial = trial_from_frame(plan, simulated())
    broken = replace(trial, ids=trial.ids.replace("P001", "P000"), arm=trial.arm.mask(trial.arm.index == 3))
    with pytest.raises(Refusal) as caught:
        validate_trial(plan, broken)
    assert "identifier" in str(caught.value)
    assert "arm" in str(caught.value)
