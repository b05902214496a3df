"""Values that ADaM's DTYPE marks, such as those carried forward, are counted by arm as imputed."""

import numpy as np
import pandas as pd
import pytest

from support.reports import ARMS, SCORE, Report, cells, part, said, simulated

QUICK = {"estimators": ["ps"], "covariate_sets": ["mim"]}
# Placebo has the first 80 rows. Two of these patients are outside the population, and one has no value.
MARKED = [0, 1, 2, 3, 100, 101, 102, 103, 104, 105]


def patients():
    frame = simulated(ARMS, complete=True)
    frame.loc[3, "score"] = np.nan
    return frame.assign(
        DTYPE=np.where(frame.index.isin(MARKED), "LOCF", ""), kept=np.where(frame.index.isin([104, 105]), "N", "Y")
    )


def report_in(folder, frame, **tables):
    frame.to_csv(folder / "simulated.csv", index=False)
    return Report(frame, folder=folder, analysis=QUICK, **tables)


def test_they_are_counted_by_arm_within_the_outcomes_population(tmp_path):
    populations = {"kept": {"where": {"kept": "Y"}}}
    report = report_in(tmp_path, patients(), populations=populations, outcomes=[SCORE | {"population": "kept"}])
    counted = "imputed in the data for 7 (4.2%) of 168 patients (3 with Placebo and 4 with Active), and missing for 1"
    assert counted in report.headlines[0]
    table = report.table("primary analysis")
    assert [[cell.split()[0] for cell in row[1:]] for row in cells(table)[:3]] == [["76", "84"], ["3", "4"], ["1", "0"]]
    assert 'DTYPE marks 7 values of "Score" as imputed (3 in arm "Placebo", 4 in arm "Active")' in said([table])
    assert len(report.inputs[1].warnings) == 1


def test_nothing_says_that_no_outcome_was_missing(tmp_path):
    report = report_in(tmp_path, patients().fillna(20.0), outcomes=[SCORE | {"tipping_point": True}])
    text = said(report.document.sections)
    assert not any(words in text for words in ("no outcome was missing", "nothing is assumed", "no conclusion depends"))
    assert "Observed mean" not in text


def test_a_blind_report_counts_them_in_all(tmp_path):
    report = report_in(tmp_path, patients(), report={"blind": True, "formats": ["rtf"]})
    assert (
        "observed for 160 of 170 patients, imputed in the data for 9 (5.3%), and missing for 1" in report.headlines[0]
    )
    assert "Placebo" not in part(report, "Summary")


@pytest.mark.parametrize("column", ["value", "change"])
def test_at_visits_only_the_listed_ones_count_and_the_headline_has_the_primary_one(tmp_path, column):
    frame = simulated(ARMS, complete=True)
    rows = pd.concat(frame[["id"]].assign(week=week, value=frame["score"] + frame.index % week) for week in (2, 3, 5))
    marked = ((rows["week"] == 2) & (rows.index < 2)) | ((rows["week"] > 2) & (rows.index >= 165))
    rows.assign(DTYPE=np.where(marked, "LOCF", "")).to_csv(tmp_path / "visits.csv", index=False)
    joined = {"path": "visits.csv", "visit": "week", "columns": {"value": "value"}}
    report = report_in(
        tmp_path,
        frame,
        data={"path": "simulated.csv", "id": "id", "join": [joined]},
        variables={"change": {"formula": "value - age"}},
        outcomes=[{"name": "y", "column": column, "visits": [2, 3]}],
    )
    assert "for 5 (2.9%) of 170 patients (0 with Placebo and 5 with Active)" in report.headlines[0]
    [warning] = report.inputs[1].warnings
    assert '7 values of "y", over all its visits, as imputed (2 in arm "Placebo", 5 in arm "Active")' in warning


def test_an_imputed_covariate_is_warned_of_but_not_one_that_merely_stands_beside_an_imputed_outcome(tmp_path):
    frame = patients()
    frame[["id", "age", "DTYPE"]].to_csv(tmp_path / "baseline.csv", index=False)
    data = {"path": "simulated.csv", "id": "id", "join": [{"path": "baseline.csv", "columns": {"base": "age"}}]}
    report = report_in(tmp_path, frame, data=data, covariates={"numeric": ["base", "weight"]})
    _, of_covariate = report.inputs[1].warnings
    assert '(joined as "base") is marked by DTYPE as imputed for 10 patients' in of_covariate
