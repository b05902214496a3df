"""A warning stands beside every number that it undermines, in a table's own RTF file too."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from striprtf.striprtf import rtf_to_text

from support.reports import ARMS, EVENT, SCORE, Report, cells, part, said, simulated
from trialflow.schemas.trial import DataWarning

QUICK = {"estimators": ["unadj", "ps"], "covariate_sets": ["mim"]}


def rtf_of(report, table):
    return rtf_to_text(report.files[f"tables/table-{table.number.replace('.', '-')}.rtf"].decode())


def tables_of(report):
    return [display for display in report.document.displays if display.kind == "table"]


@cache
def two_outcomes():
    variables = {"doubled": {"formula": "2 * event"}}
    secondary = {"name": "doubled", "column": "doubled", "label": "Doubled", "role": "secondary", "adjust_for": ["age"]}
    return Report(simulated(ARMS), variables=variables, outcomes=[SCORE, secondary], analysis=QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("about", "on_first_page", "titles"),
    [
        ({"columns": ("score",)}, True, {"Results in each arm", "Score"}),
        ({"columns": ("event",)}, False, {"Secondary outcomes", "Doubled"}),
        ({"outcomes": ("doubled",)}, False, {"Secondary outcomes", "Doubled"}),
        ({"columns": ("weight",)}, True, {"Results in each arm", "Score", "Baseline characteristics"}),
        ({}, True, {"Results in each arm", "Score", "Secondary outcomes", "Doubled", "Baseline characteristics"}),
    ],
)
def test_a_doubt_about_the_data_goes_with_the_results_that_rest_on_it(about, on_first_page, titles):
    report = two_outcomes().altered({"data_warnings": (DataWarning("It is odd.", "A topic", **about),)})
    assert ("It is odd." in part(report, "Summary")) == on_first_page
    assert {
        table.title.partition(":")[0] for table in tables_of(report) if "It is odd." in rtf_of(report, table)
    } == titles
    assert cells(report.table("Secondary outcomes"))[0][0].endswith("†") == ("Doubled" in titles)


@pytest.mark.slow
def test_later_tables_point_to_several_warnings_but_have_them_in_full_in_their_own_files():
    frame = simulated(ARMS).assign(event=np.resize([1.0] + [0.0] * 39, 170))
    report = Report(frame, outcomes=[EVENT], analysis=QUICK)
    first, later = report.table("primary analysis"), report.table("by estimator")
    assert said([first]).count("too few for a reliable interval") == 2
    assert "The warnings under “Relapse: primary analysis” apply here too." in said([later])
    assert rtf_of(report, later).count("too few for a reliable interval") == 2
    assert "apply here too" not in rtf_of(report, later)


@pytest.mark.slow
def test_a_kind_of_harm_that_matches_no_row_is_warned_of_wherever_its_zeros_are(tmp_path):
    frame = simulated(ARMS)
    frame.to_csv(tmp_path / "simulated.csv", index=False)
    pd.DataFrame({"id": frame["id"][::9], "term": "Nausea", "serious": "Y"}).to_csv(tmp_path / "harms.csv", index=False)
    harms = {"path": "harms.csv", "term": "term", "kinds": {"Serious": {"serious": "Grave"}}}
    report = Report(frame, folder=tmp_path, harms=harms, analysis=QUICK)
    warning = 'has no row with "Grave", so no event counts as "Serious"'
    assert warning in part(report, "Summary")
    assert warning in said([report.table("overview")]) and warning in rtf_of(report, report.table("overview"))
    assert warning not in said([report.table("primary analysis")])
