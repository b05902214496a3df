import pytest

from support.samples import trial
from trialflow import Refusal
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan


def plan_with(labels):
    keys = {
        "study": {"id": "SIM"},
        "data": {"path": "trial.csv"},
        "treatment": {"column": "arm", "reference": "A"},
        "covariates": {"numeric": ["x"], "categorical": ["site"], "labels": labels},
        "outcomes": [{"name": "y", "column": "y"}],
    }
    return build_plan(keys, "plan.toml")


def test_the_plan_labels_a_covariate_named_in_any_case():
    assert trial_from_frame(plan_with({"SITE": "Clinic"}), trial()).summary.variable_labels == {"site": "Clinic"}


def test_a_label_for_no_covariate_is_refused_with_the_nearest():
    with pytest.raises(Refusal, match=r'"sites", which is not a covariate.*"site"'):
        plan_with({"sites": "Clinic"})
