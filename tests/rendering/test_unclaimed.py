"""Where a report draws no conclusion, nothing in it speaks of one."""

import re

import numpy as np
import pytest

from support.report_text import report_text
from support.reports import EVENT, Report, cells, simulated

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
