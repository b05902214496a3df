"""Where a report draws no conclusion, nothing in it speaks of one."""

import re

import numpy as np
import pytest

from support.report_text import report_text
from support.reports import EVENT, SCORE, Report, cells, simulated
from trialflow.rendering.report import terminal_warnings

QUICK = {"estimators": ["ps"], "covariate_sets": ["mim"]}
NON_INFERIOR = EVENT | {"margin": 0.1, "better": "lower", "measures": ["difference"]}


def factorial(outcome, **tables):
    frame = simulated({"Placebo": 120, "Active": 120}).assign(diet=np.resize(["Usual", "Low salt"], 240))
    treatment = {"column": ["arm", "diet"], "reference": ["Placebo", "Usual"]}
    return Report(frame, treatment=treatment, outcomes=[outcome], analysis=QUICK, **tables)


def lines_on(report, words):
    return [line for line in report_text(report.document.sections).splitlines() if re.search(words, line)]


@pytest.mark.slow
def test_a_factorial_trials_interaction_is_not_held_against_the_margin():
    keys = {"tipping_point": True, "subgroups": ["sex"]}
    report = factorial(NON_INFERIOR | keys, report={"formats": ["rtf", "clinicaltrials_gov"]})
    [p_value] = report.results.estimates.query("primary and comparison == 'interaction'")["p_value"]
    [sentence] = lines_on(report, "The interaction of arm and diet was")
    assert "was only estimated" in sentence and sentence.endswith(f"nominal p={p_value:.3f} for no interaction).")
    assert [line for line in lines_on(report, "[Ii]nteraction of") if re.search("limit|shown|ejected", line)] == []
    assert [row[2:] for row in cells(report.table("best and worst"))[-3:]] == [["", "Estimate only"]] * 3
    assert lines_on(report, "The margin does not apply to the interaction")
    # The main effects keep theirs.
    assert len(lines_on(report, "Compared with .* shown to be non-inferior")) == 2
    assert report.files["clinicaltrials_gov.xml"].count(b"<nonInferiorityTestComment>") == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "tables"),
    [
        ({"comparisons": ["interaction"]}, {}),
        ({}, {"hypotheses": {"H1": {"outcome": "event", "comparison": "interaction", "weight": 1}}}),
    ],
)
def test_an_interaction_that_the_plan_names_keeps_its_limit(keys, tables):
    [headline] = factorial(NON_INFERIOR | keys, **tables).headlines
    assert re.search("The interaction of arm and diet was (not )?shown to be below its limit", headline)


def with_a_gap(p_values):
    """Each outcome is missing for half of one arm, which undermines its conclusion."""
    frame = simulated({"Placebo": 60, "Active": 60}, complete=True)
    frame.loc[90:, ["score", "event"]] = np.nan
    outcomes = [SCORE, EVENT | {"role": "secondary", "imputations": 2, "measures": ["difference"]}]
    return Report(frame, outcomes=outcomes, analysis=QUICK, report={"formats": ["rtf"], "p_values": p_values})


@pytest.mark.slow
def test_a_warning_gives_only_its_reason_where_the_outcome_is_only_estimated():
    gap = "outcome is missing for 30 of 60 patients (50%)"
    doubt = f'The conclusion for arm "Active" is not secure: the {gap}'
    assert f"Every outcome: {doubt}" in " ".join(terminal_warnings(*with_a_gap("all").inputs))
    report = with_a_gap("confirmatory")
    assert report.results.conclusions["secure"].tolist() == [False, False]
    for words in (" ".join(terminal_warnings(*report.inputs)), report_text(report.document.sections)):
        assert f"Score: {doubt}" in words
    [of_relapse] = (warning for warning in terminal_warnings(*report.inputs) if "Relapse" in warning)
    assert f"Relapse: The {gap}" in of_relapse and "Relapse: The conclusion" not in of_relapse
    assert lines_on(report, re.escape(f"Warning: The {gap}"))


@pytest.mark.slow
def test_a_reversal_is_said_of_the_interval_where_no_conclusion_is_drawn():
    reversal = "an interval made for small samples would"
    assert lines_on(factorial(NON_INFERIOR), f"is not secure: {reversal} show non-inferiority")
    # Three primary contrasts with no adjustment: none is controlled.
    report = factorial(NON_INFERIOR, report={"formats": ["rtf"], "p_values": "confirmatory"})
    assert lines_on(report, f'"Low salt against Usual", {reversal} rule out a result on the wrong side of the limit')
    assert lines_on(report, "secure") == []


@pytest.mark.slow
def test_no_warning_doubts_the_conclusion_that_an_interaction_lacks():
    report = factorial(NON_INFERIOR | {"imputations": 2})
    assert not report.results.conclusions.set_index("comparison").loc["interaction", "secure"]
    assert lines_on(report, 'conclusion for the comparison "Low salt') and not lines_on(report, 'comparison "Inter')
