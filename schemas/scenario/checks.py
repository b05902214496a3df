"""A mapping to a valid scenario, or to a refusal that says what makes no sense in it."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from ..layout import Layout
from ..refusal import Refusal
from . import tables as schema
from .rules import scenario_problems
from .tables import Missingness, Scenario

LAYOUT = Layout(
    "scenario",
    tables={
        (): Scenario,
        ("design",): schema.Design,
        ("outcome",): schema.ScenarioOutcome,
        ("outcome", "missing"): schema.OutcomeMissingness,
        ("covariates",): schema.ScenarioCovariate,
        ("covariates", "missing"): Missingness,
        ("analysis",): schema.Methods,
    },
    repeated={("covariates",)},
    lists={"estimators", "covariate_sets", "variances", "adjust_for", "missingness_covariates", "depends_on"}
    | {"strata", "minimization", "censoring_covariates"},
    shapes={
        "format": "1, the only version of the scenario's format that this release of trialflow reads",
        "allocation": "the share of patients given the treatment, such as 0.5, or 0.667 for 2:1",
        "power": "a fraction from 0.5 to 0.999, such as 0.9",
        **dict.fromkeys(("rate", "treatment_rate", "icc"), "a fraction from 0 to 0.95, such as 0.2 for 20%"),
        **dict.fromkeys(("control_risk", "prevalence"), "a fraction from 0.001 to 0.999, such as 0.2 for 20%"),
        **dict.fromkeys(("strength", "treatment_strength", "curvature"), "a correlation, between -1 and 1"),
    },
)


def build_scenario(mapping: Mapping[str, Any], name: str) -> Scenario:
    if "study" in mapping and "data" in mapping:
        raise Refusal(f"{name}: is an analysis plan, not a scenario. A scenario has [design] and [outcome].")
    try:
        scenario = Scenario.model_validate(LAYOUT.plain(mapping))
    except ValidationError as invalid:
        problems = LAYOUT.problems(invalid)
    else:
        problems = scenario_problems(scenario)
    if problems:
        raise Refusal(*(f"{name}: {problem}" for problem in dict.fromkeys(problems)))
    return scenario.resolved()
