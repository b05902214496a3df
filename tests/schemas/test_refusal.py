import pickle

import pytest

from support.saving import as_text, as_workbook, refusal, simulated
from trialflow import Refusal
from trialflow.schemas.refusal import UNMARKED, Problem

SECRET = "zqxmark"
FRAME = simulated()
SECRETS = [f"{SECRET}{number}" for number in range(40)]
BINARY = {"name": "sbp", "column": "sbp", "type": "binary"}
JOIN = {"path": "trial.csv", "columns": {"later": "sbp"}}
CASES = {
    "is numeric in the plan, but 40 cells are not numbers.": (FRAME.assign(age=SECRET), {}),
    "is the identifier, but 40 cells are repeated.": (FRAME.assign(id=SECRET), {}),
    "has no patient in the arm …": (FRAME.assign(arm=SECRETS[:2] * 20), {}),
    "has one arm, and a comparison needs two.": (FRAME.assign(arm=SECRET), {"treatment": {"reference": SECRET}}),
    "has no arm …": (FRAME.replace("Drug", SECRET), {"treatment": {"labels": {"x": "X"}}}),
    "is the arm, but 1 cell is missing.": (FRAME.assign(arm=[None, *["Placebo", SECRET, SECRET] * 13]), {}),
    "with patients in more than one arm.": (FRAME.assign(ward=SECRET), {"treatment": {"cluster": "ward"}}),
    "may hold only …": (FRAME, {"variables": {"site": {"levels": [SECRET]}}}),
    "no row has site = …": (FRAME.assign(site=SECRET), {"data": {"where": {"site": "x"}}}),
    "neither event nor no_event.": (FRAME.assign(sbp=SECRETS[:2] * 20), {"outcomes": [BINARY]}),
    "is missing for everyone in the arm …": (FRAME.replace("Drug", SECRET).assign(sbp=[1, None] * 20), {}),
    'there is no column "participant_identifier".': (
        FRAME.rename(columns={"id": f"participant_identifier{SECRET}"}),
        {"data": {"id": "participant_identifier"}},
    ),
    "is not utf-8 text": (
        as_text(FRAME).encode().replace(b"None", SECRET.encode() + b"\x81"),
        {"data": {"encoding": "utf-8"}},
    ),
    "has several sheets that could hold the data.": (
        as_workbook(dict.fromkeys(SECRETS[:2], FRAME)),
        {"path": "trial.xlsx"},
    ),
}


@pytest.mark.parametrize("cause", CASES)
def test_the_terminal_quotes_the_data_and_the_summary_gives_only_the_cause(tmp_path, cause):
    content, tables = CASES[cause]
    refused = refusal(tmp_path, content, **tables)
    assert SECRET in str(refused)
    assert SECRET not in refused.summary
    assert cause in refused.summary


def test_a_join_that_matches_nobody_keeps_both_files_identifiers_out_of_the_summary(tmp_path):
    FRAME.assign(id=SECRETS).to_csv(tmp_path / "later.csv", index=False)
    refused = refusal(tmp_path, FRAME, data={"join": [JOIN | {"path": "later.csv"}]})
    assert SECRET in str(refused)
    assert refused.summary == 'later.csv: column "id" matches no patient of the main file.'


@pytest.mark.parametrize("text", [f"it holds {SECRET}", f"a.csv: {Problem('it holds ', SECRET)}"])
def test_nothing_is_logged_of_a_problem_that_was_not_marked(text):
    assert Refusal(text).summary == f"{UNMARKED}."
    assert Refusal(text).prefixed("b.csv: ").summary == "b.csv: …."


def test_a_refusal_keeps_its_text_and_its_summary_through_a_pickle():
    copy = pickle.loads(pickle.dumps(Refusal(Problem("it holds ", SECRET), "plain")))
    assert copy.problems == (f"it holds {SECRET}", "plain")
    assert str(copy) == f"it holds {SECRET}\n\nplain"
    assert copy.summary == f"it holds …; {UNMARKED}."


def test_a_summary_counts_the_problems_past_the_fifth():
    assert Refusal(*map(Problem, "abcdefg")).summary == "a; b; c; d; e; and 2 more."
