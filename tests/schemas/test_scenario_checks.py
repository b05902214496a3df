import re
import tomllib

import pytest

from support.public_data import ROOT
from support.scenarios import at_random, scenario
from trialflow.schemas.kinds import OutcomeKeys
from trialflow.schemas.refusal import Refusal
from trialflow.schemas.scenario.checks import LAYOUT, build_scenario
from trialflow.schemas.scenario.methods import NOT_SIMULATED

BINARY = {"type": "binary", "sd": None, "control_risk": 0.7}


def x(**keys):
    return {"covariates": [{"name": "x", "strength": 0.5} | keys]}


def missing(**keys):
    return {"outcome": {"missing": keys}}


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"format": 2}, "format must be 1"),
        ({"trials": 0}, "trials must be at least 2, not 0"),
        ({"trials": True}, "trials must be a number"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"design": {"patient": 100, "patients": None}}, 'Did you mean "patients"?'),
        ({"design": {"patients": []}}, "patients is empty"),
        ({"design": {"patients": [100, 3]}}, "patients must be at least 10, not 3"),
        ({"design": {"patients": 99.5}}, "whole number"),
        ({"design": {"patients": [100, 100]}}, "has 100 more than once"),
        ({"design": {"patients": list(range(100, 111))}}, "more than 10 sizes"),
        ({"design": {"allocation": "2:1"}}, "0.667 for 2:1"),
        ({"design": {"allocation": 1}}, "the share of patients given the treatment"),
        ({"design": {"allocation": 0.01}}, "about 1.0 observed outcomes"),
        ({"design": {"power": 90}}, "such as 0.9, not 90"),
        ({"design": {"patients": 5000}, "analysis": {"variances": "jackknife"}}, "refit each trial 5,000 times"),
        ({"outcome": {"sd": None}}, 'lacks the key "sd"'),
        ({"outcome": {"sd": 0}}, "sd must be above 0"),
        ({"outcome": {"effect": float("nan")}}, "finite number"),
        ({"outcome": {"effect": 1e-200}}, "too small for any trial"),
        ({"outcome": {"effect": 1e200}}, "over 1,000 times sd"),
        ({"outcome": {"control_risk": 0.2}}, "does not apply to a continuous outcome"),
        ({"outcome": BINARY}, "makes the risk under treatment 1.2"),
        (missing(rate=20), "0.2 for 20%, not 20"),
        (missing(rate=0.2, mechanism="MAR"), '"at_random"'),
        (missing(rate=0.2, odds_ratio=2), "odds_ratio has no effect"),
        (missing(rate=0.2, treatment_odds_ratio=2), "treatment_odds_ratio has no effect"),
        (missing(rate=0.2, mechanism="not_at_random"), "needs an odds_ratio"),
        (missing(rate=0, mechanism="not_at_random", odds_ratio=2), "but a rate of 0"),
        (missing(rate=0.2, depends_on="x"), "depends_on has no effect"),
        (missing(**at_random(0.2, 2)), "needs depends_on"),
        (missing(**at_random(0.2, 2, "X")), 'not among the [[covariates]]. Did you mean "x"?'),
        (x(strength=1.2), "a correlation, between -1 and 1"),
        (x(treatment_strength=0.9, curvature=0.6), "would explain 117%"),
        (x(prevalence=0.5, curvature=0.1), "can have no curvature"),
        (x(missing=0.2), "missing must be a table"),
        (x(missing=at_random(0.2, 2, "x")), "would not be at random"),
        ({"covariates": x()["covariates"] * 2}, '"x" more than once'),
        ({"covariates": [{"name": f"x{k}", "strength": 0} for k in range(31)]}, "more than 30"),
        ({"design": {"patients": 20}, "covariates": [{"name": f"x{k}", "strength": 0} for k in range(11)]}, "needs 11"),
        ({"analysis": {"estimators": ["regg"]}}, 'Did you mean "reg"?'),
        ({"analysis": {"estimators": []}}, "estimators is empty"),
        ({"analysis": {"adjust_for": ["z"]}}, '[analysis] adjust_for names "z", which is not among the [[covariates]]'),
        ({"analysis": {"variances": ["model"]}}, "none of its estimators has"),
        ({"analysis": {"variances": ["model"], "estimators": ["ps", "ancova"]}}, 'has none for "ps"'),
        ({"analysis": {"variances": ["bootstrap"], "replicates": 38}}, "at least 39"),
        ({"analysis": {"replicates": 500}}, "replicates has no effect"),
        ({"analysis": {"slopes": "common"}}, "[analysis] slopes would have no effect"),
        ({"analysis": {"inference": "small_sample", "variances": ["sandwich"]}}, "both inference and variances"),
        ({"analysis": {"estimators": ["mantel_haenszel"]}}, "is for a binary outcome, and this one is continuous"),
        ({"analysis": {"measure": "ratio"}}, 'measure cannot be "ratio"'),
        ({"outcome": {"effect": None}}, 'lacks the key "effect"'),
        (x(levels=3, prevalence=0.5), "Keep one of them"),
        (x(shares=[1]), "relative sizes of 2 to 200"),
        (x(levels=80), "needs 79"),
        ({"design": {"strata": "z"}}, 'strata names "z"'),
        ({"design": {"strata": "x"}}, "which is not categorical"),
        (x(levels=3, missing={"rate": 0.1}) | {"design": {"minimization": "x"}}, "which can be missing"),
        (x(levels=3) | {"design": {"strata": "x", "minimization": "x"}}, "a way of randomizing"),
        (x(levels=3) | {"design": {"strata": "x", "allocation": 0.667}}, "blocks of 4 cannot give"),
        ({"design": {"matched_on": "x", "allocation": 0.667}}, "needs two equal arms"),
        ({"design": {"block_size": 6}}, "no effect without strata"),
        ({"design": {"cluster_size": 10}}, "needs icc"),
        ({"design": {"cluster_size": 50, "icc": 0.1}}, "fewer than 4 clusters"),
        ({"design": {"cluster_size": 10, "icc": 0.7}}, "add up to 106%"),
        (
            {"design": {"cluster_size": 10, "icc": 0}, "analysis": {"estimators": "ancova", "variances": "model"}},
            "independent",
        ),
        (
            {"design": {"cluster_size": 10, "icc": 0}, "analysis": {"estimators": "ancova", "inference": "model"}},
            "takes no account of [design] cluster_size",
        ),
        ({"outcome": BINARY | {"effect": 0.1}, "analysis": {"outcome_model": "poisson"}}, "would have no effect"),
        ({"analysis": {"estimators": "ancova", "missingness_covariates": "x"}}, "would have no effect"),
        ({"analysis": {"measure": "difference", "measures": "difference"}}, "both measure and measures"),
        ({"analysis": {"outcome_model": "logistic", "estimators": "reg"}}, '"logistic" is for a binary outcome'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_scenario_that_makes_no_sense_is_refused_with_the_reason(tables, reason):
    with pytest.raises(Refusal, match=re.escape(reason)) as refusal:
        scenario(**tables)
    assert len(refusal.value.problems) == 1
    assert str(refusal.value).startswith("scenario.toml: ")


def test_an_empty_file_is_told_of_every_table_that_it_lacks():
    with pytest.raises(Refusal, match=r"(?s)no \[design\].*no \[outcome\]"):
        build_scenario({}, "empty.toml")


def test_an_analysis_plan_is_told_apart():
    with pytest.raises(Refusal, match="is an analysis plan"):
        build_scenario(tomllib.loads((ROOT / "examples/demo/plan.toml").read_text(encoding="utf-8")), "plan.toml")


def test_the_examples_are_valid_and_the_manual_names_every_key():
    example = tomllib.loads((ROOT / "examples/scenario.toml").read_text(encoding="utf-8"))
    assert build_scenario(example, "scenario.toml").design.patients == (200, 300)
    manual = (ROOT / "docs/simulation.md").read_text(encoding="utf-8")
    texts = [*re.findall(r"(?s)```toml(.*?)```", manual), (ROOT / "examples/scenario-survival.toml").read_text("utf-8")]
    assert [build_scenario(tomllib.loads(text), "manual").outcome.effect for text in texts] == [-5, 0.4, 0.1, None]
    keys = {
        key for path, table in LAYOUT.tables.items() for key in table.model_fields if (*path, key) not in LAYOUT.tables
    }
    # The plan's page has the keys of a plan.
    keys -= OutcomeKeys.model_fields.keys() - NOT_SIMULATED.keys()
    assert {key for key in keys if f"`{key}`" not in manual} == set()
