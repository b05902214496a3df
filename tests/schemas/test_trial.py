"""A trial cannot be built with parts that the analysis would misread."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from trialflow.schemas.refusal import Failure
from trialflow.schemas.trial import HARMS, Records, Trial, TrialSummary

SECRET = "Ada Lovelace"


def labels(*cells, categories=None):
    return pd.Series(pd.Categorical(cells, categories=categories))


def records(patient=(0, 0), arm=("A", "A"), arms=("A", "B"), flags=2, value=1.0):
    rows = pd.DataFrame({"patient": patient, "arm": labels(*arm, categories=arms), "term": labels(SECRET, SECRET)})
    serious = pd.DataFrame({"Serious": [True] * flags})
    return {HARMS: Records(rows.assign(value=value), serious, dict.fromkeys(arms, 1), arms[0])}


SUMMARY = TrialSummary(3, ("A", "B"), "A", {})
TRIAL = Trial(
    ids=pd.Series([SECRET, "b", "c"]),
    arm=labels("A", "B", "B"),
    covariates=pd.DataFrame({"age": [61.5, np.nan, 40], "site": labels(SECRET, None, "x")}),
    outcomes=pd.DataFrame({"pain": [1.0, np.nan, 0]}),
    strata=pd.DataFrame({"site": labels(SECRET, "x", "x")}),
    cluster=labels(SECRET, "x", "y"),
    summary=SUMMARY,
    outcome_columns={"pain": pd.DataFrame({"visit 0": [np.nan, 2, 3]})},
    populations=pd.DataFrame({"safety": [True, False, True]}),
    disposition=pd.DataFrame(index=range(3)),
    records=records(),
)
BROKEN = [
    ({"ids": TRIAL.ids[:2]}, "ids does not have one row for each patient"),
    ({"covariates": TRIAL.covariates[::-1]}, "covariates does not have one row for each patient, in order"),
    ({"populations": TRIAL.populations[1:]}, "populations does not have one row"),
    ({"outcome_columns": {"pain": pd.DataFrame()}}, "outcome_columns[pain] does not have one row"),
    ({"ids": pd.Series([SECRET, None, "c"])}, "ids has a missing value"),
    ({"arm": labels("A", "B", None)}, "arm has a missing value"),
    ({"strata": TRIAL.covariates[["site"]]}, "strata has a missing value"),
    ({"cluster": labels(SECRET, None, "y")}, "cluster has a missing value"),
    ({"covariates": TRIAL.covariates.assign(age=[61.5, np.inf, 1])}, "age of covariates holds neither"),
    ({"covariates": TRIAL.covariates.assign(site=SECRET)}, "site of covariates holds neither"),
    ({"outcomes": TRIAL.outcomes.assign(pain=-np.inf)}, "pain of outcomes holds neither"),
    ({"outcomes": TRIAL.outcomes.assign(pain=1)}, "pain of outcomes holds neither"),
    ({"outcome_columns": {"pain": TRIAL.outcomes.assign(pain=np.inf)}}, "of outcome_columns[pain] holds neither"),
    ({"outcome_columns": {}}, "differ in their names"),
    ({"populations": TRIAL.populations * 1}, "is not flags"),
    ({"arm": labels("A", "B", SECRET)}, "disagree"),
    ({"arm": labels("A", "B", "B", categories=["B", "A"])}, "disagree"),
    ({"arm": None}, "disagree"),
    ({"summary": replace(SUMMARY, reference=SECRET)}, "disagree"),
    ({"records": records(patient=(0, 3))}, "a row of no patient"),
    ({"records": records(patient=(-1, 0))}, "a row of no patient"),
    ({"records": records(arm=("A", None))}, "an unknown arm"),
    ({"records": records(arms=("A", SECRET))}, "an unknown arm"),
    ({"records": records(flags=1)}, "flags for each row"),
    ({"records": records(value=np.inf)}, "value of records[harms] holds neither"),
]


@pytest.mark.parametrize(("parts", "words"), BROKEN, ids=[words for _, words in BROKEN])
def test_a_fault_is_named_without_a_cell(parts, words):
    with pytest.raises(Failure) as caught:
        replace(TRIAL, **parts)
    message = str(caught.value)
    assert words in message
    assert ";" not in message
    assert SECRET not in message and "61.5" not in message


def test_a_blind_trial_has_no_arm_and_needs_no_identifier_stratum_or_cluster():
    blind = {"arm": None, "summary": TrialSummary(3, (), "", {}), "records": records(arm=("", ""), arms=("",))}
    trial = replace(TRIAL, ids=None, cluster=None, strata=TRIAL.disposition, **blind)
    assert trial.members("safety").tolist() == [True, False, True]
