"""The words for each type of simulated outcome."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...schemas.scenario.tables import Methods, Scenario
from ..formatting import as_given
from ..kinds.mean.methods import SLOPES
from ..text import capitalized, listing
from .words import planned_percent

Labelled = list[tuple[str, str]]
_MISSINGNESS_FORMS = {
    "interacted": "Logistic, fitted in each arm, on",
    "additive": "Logistic, on the arm and",
    "covariates": "Logistic, without the arm, on",
}


class OutcomeWords(NamedTuple):
    # The outcome and its effect, and the models that analyse it.
    fields: Callable[[Scenario], Labelled]
    models: Callable[[Methods], Labelled]
    # What a covariate's strength is a correlation with.
    score: str
    # What the estimates, and so their bias and spread, are estimates of.
    scale: Callable[[Methods], str] = lambda methods: "treatment minus control"
    missing: str = "Missing outcomes"


def _of_mean(scenario: Scenario, description: str) -> Labelled:
    effect = f"{as_given(scenario.outcome.effect or 0)}: the mean under treatment minus the mean under control."
    return [("Outcome", description), ("Effect", effect)]


def _continuous(scenario: Scenario) -> Labelled:
    sd = as_given(scenario.outcome.sd or 0)
    return _of_mean(scenario, f"Continuous, with a standard deviation of {sd} in each arm.")


def _binary(scenario: Scenario) -> Labelled:
    risk = planned_percent(scenario.outcome.control_risk or 0)
    return _of_mean(scenario, f"Binary, with a risk of {risk} under control.")


def _models_of_mean(usual: str, methods: Methods) -> Labelled:
    names = methods.missingness_covariates
    terms = "the covariate set's columns" if names is None else str(listing(names)) or "no covariate"
    return [
        ("Missingness model", f"{_MISSINGNESS_FORMS[methods.missingness_model]} {terms}."),
        (
            "Outcome model",
            f"{capitalized(methods.outcome_model or usual)}, if any, {SLOPES[methods.slopes or 'by_arm']}.",
        ),
    ]


_OF_TIMES = {
    "hazard_ratio": "the logarithm of the hazard ratio",
    "difference": "the difference in risk by time {}",
    "ratio": "the logarithm of the ratio of risks by time {}",
    "rmst_difference": "the difference in restricted mean survival to time {}",
    "rmst_ratio": "the logarithm of the ratio of restricted means to time {}",
}


def _measure_of_times(methods: Methods) -> str:
    return _OF_TIMES[methods.measure].format(as_given(methods.horizon or 0))


def _time_to_event(scenario: Scenario) -> Labelled:
    outcome = scenario.outcome
    ratio, median, follow_up = (
        as_given(x or 0) for x in (outcome.hazard_ratio, outcome.control_median, outcome.follow_up)
    )
    family = "exponential" if outcome.shape == 1 else f"Weibull with shape {as_given(outcome.shape)}"
    who = (
        f"Patients enter evenly over a time of {as_given(outcome.accrual)}, and the last"
        if outcome.accrual
        else "Each patient"
    )
    return [
        ("Outcome", f"A time to event, {family}, with a median of {median} under control."),
        ("Effect", f"A marginal hazard ratio of {ratio}, treatment relative to control."),
        ("Follow-up", f"{who} is followed for {follow_up}. The dropout rates below are for that length of time."),
    ]


def _models_of_times(methods: Methods) -> Labelled:
    names = methods.censoring_covariates
    return [
        ("Measure", f"Estimates, biases and standard deviations are of {_measure_of_times(methods)}."),
        ("Censoring weights", f"From a Cox model in each arm, on {listing(names)}." if names else "None."),
    ]


OUTCOME_WORDS = {
    "time_to_event": OutcomeWords(
        _time_to_event, _models_of_times, "a score that is higher for an earlier event", _measure_of_times, "Dropout"
    ),
    "continuous": OutcomeWords(_continuous, partial(_models_of_mean, "linear"), "the outcome"),
    "binary": OutcomeWords(
        _binary, partial(_models_of_mean, "logistic"), "a normal score that is cut to give the outcome"
    ),
}
