"""Scenarios for tests, as the mappings that their files would give."""

from trialflow.schemas.scenario.checks import build_scenario
from trialflow.simulation.catalogue import scenario_study

EVENT = {
    "type": "time_to_event",
    "effect": None,
    "sd": None,
    "hazard_ratio": 0.6,
    "control_median": 12,
    "follow_up": 24,
}


def scenario(**tables):
    """A small trial with one strong covariate. A table that is given adds to this one's keys, or with None removes."""
    keys = {
        "trials": 20,
        "design": {"patients": 100},
        "outcome": {"effect": 0.5, "sd": 1},
        "covariates": [{"name": "x", "strength": 0.6}],
        "analysis": {"estimators": ["unadj", "ps"], "covariate_sets": ["mim"]},
    }
    for name, given in tables.items():
        merged = keys.get(name, {}) | given if isinstance(given, dict) else given
        keys[name] = {k: v for k, v in merged.items() if v is not None} if isinstance(merged, dict) else merged
    return build_scenario(keys, "scenario.toml")


def study(**tables):
    return scenario_study(scenario(**tables), "test")


def at_random(rate, odds_ratio, *depends_on, **more):
    return {"rate": rate, "mechanism": "at_random", "odds_ratio": odds_ratio, "depends_on": list(depends_on), **more}
