"""A key that the primary estimator ignores draws a warning."""

import pytest

from trialflow.intake.kinds.ignored_keys import Gaps, ignored_keys
from trialflow.schemas.plan.checks import build_plan

TIME = {"type": "time_to_event", "status": "status", "event": 1}
VISITS = {"column": ["y1", "y2"], "visits": [1, 2]}
SOME_OUTCOMES = Gaps(outcome=True, covariates=frozenset())
STRATA = {"strata": ["site"]}


def ignored(outcome, treatment=None, gaps=SOME_OUTCOMES, **tables):
    """The keys that the warnings name."""
    plan = {
        "study": {"id": "T"},
        "data": {"path": "trial.csv"},
        "treatment": {"column": "arm", "reference": "Placebo"} | (treatment or {}),
        "covariates": {"numeric": ["age"], "categorical": ["site"]},
        "outcomes": [{"name": "y", "column": "y"} | outcome],
    }
    warnings = ignored_keys(build_plan(plan | tables, "plan.toml"), {"y": gaps}, large_strata=())
    return [warning.message.rpartition(" ignores ")[2].rstrip(".") for warning in warnings]


@pytest.mark.parametrize(
    ("outcome", "treatment", "keys"),
    [
        ({}, STRATA, []),
        ({"primary": "unadj"}, {}, []),
        ({"primary": "unadj"}, {"minimization": ["site"]}, ["[treatment] minimization"]),
        ({"primary": "unadj", "missingness_covariates": ["age"]}, {}, ["adjust_for"]),
        ({"primary": "complete_case"}, {}, ["adjust_for"]),
        ({"primary": "mantel_haenszel", "type": "binary"}, STRATA, ["adjust_for"]),
        (TIME | {"primary": "cox"}, {}, ["adjust_for"]),
        (TIME | {"primary": "cox", "adjust_for": []}, STRATA, []),
        (TIME | {"primary": "cox", "adjust_for": ["site"]}, STRATA, []),
        (TIME | {"primary": "adjusted_logrank", "inference": "jackknife"}, STRATA, ["inference"]),
        (TIME | {"ties": "efron"}, {}, ["ties"]),
        ({"primary": "ancova", "adjust_for": ["age"]}, STRATA, []),
        ({"primary": "ancova", "adjust_for": ["age"], "inference": "model"}, STRATA, ["[treatment] strata"]),
        ({"primary": "ancova", "inference": "model"}, STRATA, []),
        ({"primary": "ancova", "truncate_weights": 5}, {}, ["truncate_weights"]),
        ({"slopes": "common"}, {}, ["slopes"]),
        ({"primary": "reg", "slopes": "common"}, {}, []),
        (VISITS | {"primary": "mmrm", "adjust_for": ["age"]}, STRATA, ["[treatment] strata"]),
        (VISITS | {"primary": "mmrm", "inference": "small_sample"}, {}, ["inference"]),
        (VISITS | {"estimators": ["mmrm"], "covariance": "toeplitz"}, {}, ["covariance"]),
    ],
)
def test_each_ignored_key_is_named(outcome, treatment, keys):
    assert ignored(outcome, treatment) == keys


def test_a_key_is_ignored_whether_the_outcome_sets_it_or_inherits_it():
    assert ignored({"primary": "ancova"}, analysis={"truncate_weights": 5}) == ["truncate_weights"]


def test_a_sensitivity_analysis_may_depart_from_the_rest_of_the_plan_but_not_from_its_own_keys():
    assert ignored({"primary": "complete_case", "role": "sensitivity"}) == []
    assert ignored({"primary": "complete_case", "role": "sensitivity", "adjust_for": ["age"]}) == ["adjust_for"]


def test_a_blind_plan_estimates_nothing_and_so_ignores_nothing():
    assert ignored({"primary": "complete_case"}, report={"blind": True}) == []


@pytest.mark.parametrize(
    ("outcome", "treatment", "incomplete", "keys"),
    [
        ({"primary": "unadj"}, {}, [], ["adjust_for"]),
        ({"covariate_sets": ["fully_observed"]}, {}, ["age"], []),
        ({"covariate_sets": ["fully_observed"]}, {}, ["age", "site"], ["adjust_for"]),
        ({"covariate_sets": ["fully_observed"]}, {"minimization": ["site"]}, ["site"], ["[treatment] minimization"]),
    ],
)
def test_what_is_missing_can_leave_covariates_unused(outcome, treatment, incomplete, keys):
    assert ignored(outcome, treatment, Gaps(outcome=False, covariates=frozenset(incomplete))) == keys
