"""Every display of an outcome bears its own population's name and sizes."""

import re
from functools import cache

import pandas as pd
import pytest

from support.reports import ARMS, EVENT, SCORE, Report, cells, said, simulated

POPULATIONS = {"pp": {"label": "Per protocol", "where": {"adhered": "Y"}}}
ANALYSIS = {"estimators": ["unadj", "ps"], "covariate_sets": ["mim"], "tipping_point": True, "multiplicity": "holm"}
WITHIN = EVENT | {"population": "pp", "subgroups": ["sex"]}


def patients():
    """Of 80 and 90, 7 and 19 did not adhere."""
    frame = simulated(ARMS)
    return frame.assign(adhered=["N"] * 7 + ["Y"] * 144 + ["N"] * 19)


@cache
def mixed(blind=False):
    return Report(
        patients(),
        populations=POPULATIONS,
        outcomes=[SCORE, WITHIN | {"role": "secondary"}],
        analysis=ANALYSIS,
        bootstrap={"replicates": 20},
        report={"formats": ["rtf"], "blind": blind},
    )


def sizes_in(display):
    headings = " ".join(str(column.heading) for column in getattr(display, "columns", []))
    text = f"{display.subtitle} {headings} {said([display])} {getattr(display, 'alt', '')}"
    return {int(size) for size in re.findall(r"(?:Placebo|Active|protocol|patients)\s\(N=(\d+)", text)}


@pytest.mark.slow
@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize(
    ("outcome", "subtitle", "sizes"),
    [("Score", "Simulated patients (N=170)", {80, 90, 170}), ("Relapse", "Per protocol (N=144)", {73, 71, 144})],
)
def test_an_outcomes_displays_have_only_its_own_populations_sizes(blind, outcome, subtitle, sizes):
    own = [display for display in mixed(blind).document.displays if display.title.startswith(outcome)]
    assert blind or len(own) >= 5
    for display in own:
        assert str(display.subtitle) == f"Population: {subtitle}", display.title
        assert sizes_in(display) <= sizes, display.title


@pytest.mark.slow
def test_a_display_of_several_outcomes_names_each_ones_role_population_and_sizes():
    table = mixed().table("Conclusions of the planned tests")
    assert str(table.subtitle) == "Populations: Simulated patients (N=170); Per protocol (N=144)"
    first = [row[0] for row in cells(table)]
    assert first[0].startswith("Score [primary; population: Simulated patients]")
    assert first[2].startswith("Relapse [secondary; population: Per protocol]")
    assert [re.findall(r"\w+ \(N=\d+\)", cell) for cell in first] == [
        ["Placebo (N=80)"], ["Active (N=90)"], ["Placebo (N=73)"], ["Active (N=71)"]
    ]  # fmt: skip
    assert "N=" not in " ".join(map(str, table.notes))
    assert "of 144 patients" in mixed().headlines[1]


def test_exclusions_are_counted_by_arm_and_the_lost_protection_is_stated():
    table = mixed().table("Analysis populations")
    assert cells(table)[1:] == [
        ["Included", "73", "71", "144"],
        ['Excluded, since “adhered” is not "Y"', "7", "19", "26"],
    ]
    assert "loses its protection" in str(table.notes[0])
    assert cells(mixed(True).table("Analysis populations"))[2] == ['Excluded, since “adhered” is not "Y"', "26"]


@pytest.mark.slow
def test_a_population_gives_the_results_of_the_same_where_in_data():
    keys = {"analysis": ANALYSIS, "bootstrap": {"replicates": 20}}
    named = Report(patients(), populations=POPULATIONS, outcomes=[WITHIN], **keys)
    data = {"path": "simulated.csv", "id": "id", "where": {"adhered": "Y"}}
    filtered = Report(patients(), data=data, outcomes=[EVENT | {"subgroups": ["sex"]}], **keys)
    for table in ("estimates", "counts", "interactions", "tipping_points", "by_missingness"):
        pd.testing.assert_frame_equal(getattr(named.results, table), getattr(filtered.results, table), rtol=1e-9)
    assert str(named.table("Baseline").subtitle) == "Population: Simulated patients (N=170)"
    assert sizes_in(named.table("Results in each arm")) == {73, 71, 144}


def test_a_population_chosen_by_its_own_outcome_is_warned_of():
    frame = patients()
    made = Report(frame, populations={"pp": {"where": {"event": [0, 1]}}}, outcomes=[EVENT | {"population": "pp"}])
    assert any("Selecting on an outcome" in warning for warning in made.inputs[1].warnings)
    assert "no outcome was missing among the patients selected" in made.headlines[0]


def test_a_population_of_listed_patients_prints_no_identifier():
    frame = patients()
    listed = {"pp": {"where": {"id": list(frame["id"][::2])}}}
    made = Report(frame, populations=listed, outcomes=[SCORE | {"population": "pp"}])
    assert cells(made.table("Analysis populations"))[1] == ["Included", "40", "45", "85"]
    assert "PATIENT" not in said(made.document.sections)


@pytest.mark.parametrize(("formula", "warned"), [("not missing(score)", True), ("age > 55", False)])
def test_a_population_chosen_by_what_a_derived_outcome_adds_to_the_baseline_is_warned_of(formula, warned):
    variables = {"change": {"formula": "score - age"}, "kept": {"formula": formula}}
    outcome = {"name": "change", "column": "change", "population": "pp"}
    made = Report(patients(), variables=variables, populations={"pp": {"where": {"kept": 1}}}, outcomes=[outcome])
    assert any("Selecting on an outcome" in warning for warning in made.inputs[1].warnings) == warned


@pytest.mark.parametrize(("role", "family"), [("secondary", 2), ("sensitivity", 1), ("exploratory", 1)])
def test_only_an_outcome_that_makes_a_claim_costs_the_others_significance(role, family):
    analysis = {"estimators": ["ps"], "covariate_sets": ["mim"], "multiplicity": "holm"}
    found = Report(patients(), outcomes=[SCORE, EVENT | {"role": role}], analysis=analysis).results.conclusions
    # The score has the smaller p-value, which Holm's method multiplies by the size of the family.
    assert found["p_adjusted"][0] / found["p_value"][0] == pytest.approx(family)
    assert found["p_adjusted"].count() == family


def test_a_sensitivity_analysis_is_not_called_a_second_primary_contrast():
    made = Report(patients(), outcomes=[SCORE, EVENT | {"role": "sensitivity"}])
    assert "No p-value is adjusted." in said(made.document.sections)
