"""Sentences that need only the plan can be written before there are any data."""

import pytest

from support.reports import ARMS, EVENT, SCORE, Report, part, simulated
from trialflow.rendering.kinds import PRESENTERS
from trialflow.rendering.names import Names
from trialflow.rendering.parts import looks, methods, notes
from trialflow.rendering.scales import planned_scale
from trialflow.schemas.plan.checks import build_plan

TREATMENT = {"column": "arm", "reference": "Placebo", "arms": ["Placebo", "Active"], "labels": {"Active": "Drug"}}
GRADE = {"name": "grade", "column": "visits", "type": "ordinal", "order": [0, 1, 2]}


def names_of(*outcomes, **tables):
    plan = {"study": {"id": "SIM"}, "data": {"path": "absent.csv", "id": "id"}, "treatment": TREATMENT}
    return Names(build_plan(plan | tables | {"outcomes": list(outcomes)}, "plan.toml"), PRESENTERS)


def hypothesis(names, outcome):
    return methods.hypothesis(names, outcome, planned_scale(names, outcome))


@pytest.mark.parametrize(
    ("outcome", "claim"),
    [
        (SCORE | {"better": "higher", "margin": 1.5}, "difference in means is significantly above −1.5 points"),
        (EVENT | {"better": "lower", "margin": 0.1}, "risk difference is significantly below 10 percentage points"),
        (
            SCORE | {"scale": "log", "better": "higher", "margin": 0.8},
            "ratio of geometric means is significantly above 0.8",
        ),
    ],
)
def test_a_margin_is_stated_in_its_measures_own_unit(outcome, claim):
    names = names_of(outcome)
    assert (
        hypothesis(names, names.outcomes[0]) == f"Non-inferiority: shown if the {claim}, one-sided at the 2.5% level."
    )


def test_a_monitored_outcome_is_tested_over_all_looks():
    names = names_of(SCORE, looks={"outcome": "score", "spending": "pocock", "planned_se": 0.6})
    assert hypothesis(names, names.outcomes[0]).endswith("tested two-sided at the 5% level over all looks.")
    assert looks.spending(names).startswith("The monitored outcome is Score. Its type I error is spent by")


def test_the_estimand_has_the_plans_labels():
    names = names_of(GRADE, variables={"visits": {"label": "Grade", "labels": {"0": "Died"}}})
    assert methods.treatments(names) == "Drug, compared with Placebo"
    assert methods.variable(names, names.outcomes[0]) == (
        "Grade (ordinal; column visits; from worst to best: Died, 1, 2; higher is better)"
    )


def test_what_outcomes_share_is_said_once_and_names_them_unless_all_do():
    names = names_of(SCORE, EVENT, GRADE)
    groups = notes.grouped(names, names.outcomes, lambda outcome: ["all", outcome.kind])
    assert [(group.lead, group.shared) for group in groups] == [
        ("", "all"),
        ("For Score and Relapse:", "mean"),
        ("For grade:", "ordinal"),
    ]


def test_the_report_has_the_very_sentences_that_the_plan_gives():
    outcomes = [SCORE | {"scale": "log"}, EVENT | {"better": "lower", "margin": 0.1, "role": "secondary"}]
    report = Report(simulated(ARMS), treatment=TREATMENT, outcomes=outcomes, analysis={"estimators": ["ps"]})
    names = Names(report.plan, PRESENTERS)
    sentences = [methods.treatments(names), str(methods.intercurrent_events(names))]
    for outcome in names.outcomes:
        sentences += [methods.variable(names, outcome), methods.why_primary(names, outcome), hypothesis(names, outcome)]
    printed = part(report, "Estimands")
    assert all(sentences) and [sentence for sentence in sentences if sentence not in printed] == []
