"""Scenarios with interim looks."""

import tomllib
from dataclasses import replace
from math import e, log, sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from support.report_text import report_text
from support.scenarios import EVENT, scenario, study
from support.two_looks import last_boundary, then_crossing
from trialflow.rendering.simulation.report import simulation_sections
from trialflow.schemas.refusal import Refusal
from trialflow.schemas.scenario.checks import build_scenario
from trialflow.schemas.scenario.results import SimulationRun
from trialflow.simulation import looks
from trialflow.simulation.cuts import unfolding_trial
from trialflow.simulation.study import run_study
from trialflow.tasks import pipeline

HALFWAY = {"spending": "pocock", "fractions": [0.5]}
BINARY = {"type": "binary", "sd": None, "effect": 0.2, "control_risk": 0.3}
STAGGERED = EVENT | {"accrual": 24, "follow_up": 6}
SITE = [{"name": "x", "strength": 0.3, "levels": 2}]


@pytest.fixture
def few_planning_trials(monkeypatch):
    monkeypatch.setattr(looks, "PLANNING_TRIALS", 10)


def words_of(findings):
    return report_text(simulation_sections(findings, SimulationRun("", "", "", "", "", "", {}, 0, 0)))


@pytest.mark.slow
def test_the_chances_of_stopping_are_those_of_the_bivariate_normal(few_planning_trials):
    patients, effect, trials = 600, 0.18, 1500
    made = study(
        edition=2,
        trials=trials,
        design={"patients": patients},
        outcome={"effect": effect},
        covariates=[],
        analysis={"estimators": ["unadj"], "inference": "sandwich", "better": "higher"},
        looks=HALFWAY | {"futility_below": 0.2},
    )
    findings = run_study(replace(made, settings=made.settings[:1]))
    [overall], [interim, last] = (list(table.itertuples()) for table in findings.looks)

    se = 2 / sqrt(patients)
    drift, first = effect / se, norm.isf(0.025 * log(1 + (e - 1) / 2))
    final = last_boundary(0.5, first)
    futile_below = sqrt(0.5) * (final + norm.ppf(0.2) * sqrt(0.5))
    z = norm(drift * sqrt(0.5))
    assert overall.planned_se == pytest.approx(se, rel=0.03)
    assert (interim.boundary, last.boundary) == pytest.approx((first, final), abs=0.03)
    for simulated, chance in [
        (interim.efficacy, z.sf(first)),
        (interim.futility, z.cdf(futile_below)),
        (last.efficacy, then_crossing(0.5, futile_below, first, final, drift)),
        (overall.power_ignoring_futility, z.sf(first) + then_crossing(0.5, -first, first, final, drift)),
        (2 * overall.expected_patients / patients - 1, z.cdf(first) - z.cdf(futile_below)),
    ]:
        assert simulated == pytest.approx(chance, abs=3 * sqrt(chance * (1 - chance) / trials))
    assert overall.power == pytest.approx(interim.efficacy + interim.harm + last.efficacy + last.harm)
    assert overall.power < overall.power_ignoring_futility
    assert f"Write planned_se = {overall.planned_se} in the plan." in words_of(findings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "planned_se"),
    [
        ({"outcome": BINARY, "analysis": {"measure": "ratio"}}, sqrt(0.7 / 30 + 0.5 / 50)),
        ({"edition": 1, "design": {"strata": ["x"]}, "analysis": {"inference": "auto"}}, sqrt(4 * 0.91 / 200)),
        ({"design": {"cluster_size": 5, "icc": 0.1, "randomization": "fixed"}}, sqrt(4 * 1.4 / 200)),
        # By 24 months 75% have had the event under control, and 56% under treatment.
        ({"outcome": EVENT, "outcomes": [{"primary": "cox", "test": "log_rank"}]}, sqrt(4 / (75 + 56))),
        # The 150th enters at month 18, when 46% of the control arm's events are due.
        ({"outcome": STAGGERED, "looks": {"fractions": None, "patients": [150]}}, None),
    ],
)
def test_each_type_and_design_is_monitored_on_its_own_information(few_planning_trials, tables, planned_se):
    keys = {"edition": 2, "trials": 4, "covariates": SITE} | tables
    keys["design"] = {"patients": 200} | tables.get("design", {})
    keys["looks"] = HALFWAY | tables.get("looks", {})
    findings = run_study(study(**keys))
    monitoring, stopping = findings.looks
    if planned_se:
        assert monitoring["planned_se"].tolist() == pytest.approx([planned_se] * 2, rel=0.1)
    assert stopping.query("look == 1")["fraction"].tolist() == pytest.approx([0.5] * 2, abs=0.17)
    assert not stopping["no_look"].any()
    endings = stopping.groupby("setting")[["efficacy", "harm", "futility", "completed"]].sum().sum(axis=1)
    assert endings.tolist() == [1, 1]
    assert "the type I error was" in words_of(findings)


def test_a_cut_of_times_holds_those_who_have_entered_and_only_what_had_happened():
    design = {"patients": 4000, "strata": ["x"]}
    setting = study(outcome=STAGGERED | {"hazard_ratio": 1}, design=design, covariates=SITE, looks=HALFWAY).settings[0]
    trial = unfolding_trial(setting, setting.random(1, 0))
    cut = trial.after_patients(2000)
    # At month 12, follow-up is uniform up to the median, so the risk is 1 − (1 − 1/2)/log 2.
    assert cut.columns["status"].mean() == pytest.approx(1 - 0.5 / log(2), abs=0.03)
    assert cut.responses.max() == pytest.approx(12, abs=0.6)
    assert abs(2 * cut.arm.sum() - 2000) <= 4
    assert trial.after_events(300).columns["status"].sum() == 300
    assert trial.after_events(4000) is None


@pytest.mark.slow
def test_a_cut_that_a_run_would_refuse_is_no_look_and_the_report_says_so(few_planning_trials):
    early = {"spending": "pocock", "patients": [100]}
    analysis = {"estimators": ["unadj"], "measure": "rmst_difference", "horizon": 20}
    findings = run_study(study(trials=3, design={"patients": 200}, outcome=STAGGERED, analysis=analysis, looks=early))
    assert findings.looks.stopping["no_look"].tolist() == [3, 0, 3, 0]
    assert findings.looks.stopping["boundary"][1] == pytest.approx(norm.isf(0.025))
    assert np.isnan(findings.looks.stopping["boundary"][0])
    assert "some could not take a look: look 1 in 3" in words_of(findings)


@pytest.mark.slow
def test_a_trial_with_no_information_to_plan_on_is_refused(few_planning_trials):
    rare = BINARY | {"control_risk": 0.001, "effect": 0.001}
    with pytest.raises(Refusal, match="give no standard error"):
        run_study(study(outcome=rare, analysis={"measure": "ratio"}, looks=HALFWAY))


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"looks": {"fractions": None}}, "needs either fractions or patients"),
        ({"looks": {"patients": [50]}}, "needs either fractions or patients"),
        ({"looks": {"fractions": [0.5, 1]}}, r"interim looks' fractions, .* such as \[0.5, 0.75\], not 1\."),
        ({"looks": {"outcome": "y", "planned_se": 0.1}}, "Remove outcome, planned_se from .looks."),
        ({"looks": {"fractions": [0.6, 0.3]}}, "Put them in order"),
        ({"looks": {"fractions": [0.06]}}, "first look at 6 patients"),
        ({"looks": {"fractions": None, "patients": [100]}}, "below the trial's 100"),
        ({"looks": {"fractions": None, "patients": [50]}, "outcome": EVENT}, "needs .outcome. accrual"),
        ({"design": {"matched_on": "x"}}, "cannot be simulated with .design. matched_on"),
        ({"design": {"power": 0.9}}, "no sample size is worked out"),
        ({"analysis": {"variances": ["sandwich"]}}, "one variance decides"),
        ({"analysis": {"inference": "bootstrap"}}, "levels too small for the replicates"),
        ({"outcomes": [{"test": "wilcoxon"}]}, 'takes only "log_rank"'),
        ({"outcome": {"effect": None}, "arms": [{"name": name, "effect": 1} for name in "ab"]}, "as two arms"),
    ],
)
def test_looks_that_cannot_be_simulated_are_refused_with_the_reason(tables, reason):
    with pytest.raises(Refusal, match=reason):
        scenario(**tables | {"looks": HALFWAY | tables.get("looks", {})})


def test_the_example_is_valid_and_each_step_has_its_task():
    text = (Path(__file__).parents[2] / "examples/scenario-looks.toml").read_text(encoding="utf-8")
    assert build_scenario(tomllib.loads(text), "example").looks.fractions == (0.5, 0.75)
    for step in (looks.plan_in_block, looks.monitor_in_block):
        assert getattr(pipeline, step.__name__).name == step.__name__
