"""Columns that arrive under another heading: the trial is the same, and what is ambiguous is refused."""

import pandas as pd
import pytest

from support.saving import SUFFIXES, as_text, as_workbook, notes, plan_keys, read_trial, records, refusal, simulated
from trialflow.intake.frames import trial_from_frame
from trialflow.readers.sources import dump_source, read_sources
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.refusal import Refusal

TRIAL = simulated()
HEADINGS = {"id": "SUBJ", "arm": "TRT", "age": "YEARS", "site": "CENTRE", "sbp": "SYST"}
ALIASES = {name: {"aliases": ["never_" + name, heading.lower()]} for name, heading in HEADINGS.items()}
RENAMED = TRIAL.rename(columns=HEADINGS)
JOINS = [
    {"path": "labs.csv", "where": {"week": week}, "columns": {name: "AVAL"}} for name, week in [("w0", 0), ("w4", 4)]
]


@pytest.fixture(scope="module")
def fingerprint(tmp_path_factory):
    return read_trial(tmp_path_factory.mktemp("plain"), TRIAL).summary.fingerprint


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_gives_the_same_trial_and_says_which_heading_was_used(tmp_path, fingerprint, suffix):
    trial = read_trial(tmp_path, RENAMED, f"trial.{suffix}", variables=ALIASES)
    assert trial.summary.fingerprint == fingerprint
    for name, heading in HEADINGS.items():
        assert (name, f'Read under the heading "{heading}", an alias of "{name}"') in notes(trial)


def test_a_data_frame_may_have_aliases(fingerprint):
    plan = build_plan(plan_keys(variables=ALIASES), "plan.toml")
    assert trial_from_frame(plan, RENAMED).summary.fingerprint == fingerprint


def test_aliases_that_are_not_needed_change_nothing_that_is_stored(tmp_path):
    read_trial(tmp_path, TRIAL)
    plans = (build_plan(plan_keys(variables=variables), "plan.toml") for variables in ({}, ALIASES))
    plain, aliased = (dump_source(read_sources(plan, tmp_path)[0]) for plan in plans)
    assert plain == aliased


def test_the_header_row_and_the_sheet_are_found_by_aliases(tmp_path, fingerprint):
    titled = "Listing,of,id,and,age\n" + as_text(RENAMED)
    assert read_trial(tmp_path, titled, variables=ALIASES).summary.fingerprint == fingerprint
    # Each column counts once, so this sheet's six headings are fewer than the other's five.
    glossary = [["id", "SUBJ", "never_id", "age", "YEARS", "never_age"], list("abcdef")]
    book = as_workbook({"Glossary": glossary, "Data": [["id"], list(RENAMED), *records(RENAMED)]})
    assert read_trial(tmp_path, book, "trial.xlsx", variables=ALIASES).summary.fingerprint == fingerprint


def test_filters_visits_formulas_joins_harms_and_disposition_follow_their_aliases(tmp_path):
    files = {
        "trial": TRIAL.assign(itt=["N", *"Y" * 39], ended=["Completed", "Moved", "Completed", "Completed"] * 10),
        "labs": pd.concat(TRIAL[["id"]].assign(week=week, AVAL=TRIAL["age"] * (week + 1) % 17) for week in (0, 4, 8)),
        "harms": TRIAL[["id"]][:9].assign(term="Rash", serious=list("YNN") * 3, emergent=list("YYN") * 3),
    }
    long = {"path": "labs.csv", "visit": "week", "columns": {"score": "AVAL"}}
    tables = {
        "data": {"where": {"itt": "Y"}, "join": [*JOINS, long]},
        "disposition": {"column": "ended", "completed": "Completed"},
        "harms": {
            "path": "harms.csv",
            "term": "term",
            "where": {"emergent": "Y"},
            "kinds": {"Serious": {"serious": "Y"}},
        },
        "outcomes": [{"name": "change", "column": "change"}, {"name": "score", "column": "score", "visits": [4, 8]}],
    }
    headings = {column: f"new {column}" for frame in files.values() for column in frame}
    aliases = {name: {"aliases": heading} for name, heading in headings.items() if name != "AVAL"}
    aliases |= {name: {"aliases": "new AVAL"} for name in ("w0", "w4", "score")}

    def read(renaming, variables):
        for name, frame in files.items():
            frame.rename(columns=renaming).to_csv(tmp_path / f"{name}.csv", index=False)
        return read_trial(tmp_path, variables=variables | {"change": {"formula": "w4 - w0"}}, **tables)

    plain, aliased = read({}, {}), read(headings, aliases)
    assert (aliased.summary.fingerprint, aliased.summary.flow) == (plain.summary.fingerprint, plain.summary.flow)
    assert {column for column, note in notes(aliased) if "an alias of" in note} == set(aliases) - {"sbp"}


@pytest.mark.parametrize("second", ["sbp", "never_sbp"])
def test_two_headings_of_a_column_at_once_are_refused(tmp_path, second):
    text = str(refusal(tmp_path, RENAMED.assign(**{second: 1.0}), variables=ALIASES))
    assert f'the column "sbp" is there under 2 of its headings at once: "SYST", "{second}"' in text


def test_refusals_name_the_heading_in_the_file_and_the_aliases_that_were_tried(tmp_path):
    text = str(refusal(tmp_path, RENAMED.assign(YEARS="old").drop(columns="SYST"), variables=ALIASES))
    assert 'column "YEARS" (read as "age") is numeric' in text
    assert 'no column "sbp", nor any of its aliases ("never_sbp", "syst")' in text


def test_rows_are_known_to_be_imputed_when_dtype_comes_under_an_alias(tmp_path):
    frame = TRIAL.assign(derived_as=["LOCF", *[""] * 39])
    tables = {"data": {"where": {"DTYPE": ["", "LOCF"]}}, "variables": {"DTYPE": {"aliases": "derived_as"}}}
    frame.to_csv(tmp_path / "trial.csv", index=False)
    [source] = read_sources(build_plan(plan_keys(**tables), "plan.toml"), tmp_path)
    assert source.imputed.tolist() == [True, *[False] * 39]


def test_a_blind_run_does_not_keep_the_arm_that_comes_under_an_alias(tmp_path):
    read_trial(tmp_path, RENAMED, variables=ALIASES)
    [source] = read_sources(build_plan(plan_keys(variables=ALIASES, report={"blind": True}), "plan.toml"), tmp_path)
    assert list(source.columns) == ["id", "age", "site", "sbp"]
    assert b"Placebo" not in dump_source(source)


BLIND = {"report": {"blind": True}}
ARM_JOINED = {"data": {"join": [{"path": "key.csv", "columns": {"arm": "CODE"}}]}}
RECEIVED = {"harms": {"path": "harms.csv", "term": "term", "arm": "received"}}


@pytest.mark.parametrize(
    ("aliases", "tables", "expected"),
    [
        ({"sbp": ["AGE"]}, {}, '[variables.sbp] aliases lists "AGE", which is another of the plan\'s columns.'),
        ({"sbp": ["SBP"]}, {}, "the column's own heading"),
        ({"sbp": ["x", "X"]}, {}, "twice"),
        ({"sbp": ["x"], "age": ["X"]}, {}, '[variables.sbp] and [variables.age] both have the alias "X"'),
        ({"sbp": ["x"], "w0": ["x"]}, {"data": {"join": JOINS}}, "both have the alias"),
        ({"sbp": ["aval"]}, {"data": {"join": JOINS}}, 'columns, joined as "w0"'),
        ({"sbp": [4]}, {}, "aliases must be a list of headings in quotes"),
        ({"sbp": [" "]}, {}, "aliases must be a name"),
        ({"site": ["ARM"]}, BLIND, "another of the plan's columns"),
        ({"site": ["x"], "arm": ["x"]}, BLIND, "both have the alias"),
        ({"site": ["code"]}, BLIND | ARM_JOINED, 'joined as "arm"'),
        ({"site": ["received"]}, BLIND | RECEIVED, "another of the plan's columns"),
        ({"arm": ["site"]}, BLIND, "another of the plan's columns"),
    ],
)
def test_an_alias_that_could_lead_to_another_column_is_refused(aliases, tables, expected):
    variables = {name: {"aliases": listed} for name, listed in aliases.items()}
    with pytest.raises(Refusal) as refused:
        build_plan(plan_keys(variables=variables, **tables), "plan.toml")
    assert expected in str(refused.value)


def test_a_derived_variable_has_no_aliases_and_a_derived_arm_is_not_reached_through_one():
    variables = {"arm": {"formula": "code == 1", "aliases": "x"}, "site": {"aliases": "code"}}
    with pytest.raises(Refusal) as refused:
        build_plan(plan_keys(variables=variables, **BLIND), "plan.toml")
    assert "[variables.arm] has a formula, so it is read from no file" in str(refused.value)
    assert '[variables.site] aliases lists "code", which is another' in str(refused.value)
