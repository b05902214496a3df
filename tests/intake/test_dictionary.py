import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from support.public_data import ROOT
from support.samples import estimate, trial
from support.saving import notes, plan_keys, read_trial, refusal, save, simulated
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.notes import decisions
from trialflow.schemas.refusal import Refusal

FRAME = simulated()
GRADES = {"site": {1: "Mild", 2: "Moderate", 3: "Severe"}}


def sites(*levels):
    return FRAME.assign(site=np.resize(np.array(levels, dtype=object), 40))


def test_labels_and_units_reach_the_summary_and_the_outcome(tmp_path):
    variables = {
        "AGE": {"label": "Age", "unit": "years"},
        "site": {"labels": {"none": "No site"}},
        "arm": {"labels": {"Drug": "Drug, 10 mg"}},
        "sbp": {"label": "Pressure", "unit": "mmHg", "range": [-99, float("inf")]},
    }
    summary = read_trial(tmp_path, FRAME, variables=variables).summary
    assert summary.variable_labels == {"age": "Age", "sbp": "Pressure"}
    assert summary.variable_units == {"age": "years", "sbp": "mmHg"}
    assert (summary.level_labels, summary.arm_labels["Drug"]) == ({"site": {"None": "No site"}}, "Drug, 10 mg")
    outcomes = [{"name": "a", "column": "sbp"}, {"name": "b", "column": "sbp", "label": "Own"}]
    resolved = build_plan(plan_keys(variables=variables, outcomes=outcomes), "plan.toml").resolved_outcomes()
    assert [(each.label, each.unit, each.range) for each in resolved] == [
        (label, "mmHg", (-99, np.inf)) for label in ("Pressure", "Own")
    ]


ROLES = {
    "categorical": {"covariates": {"categorical": ["v"]}},
    "numeric": {"covariates": {"numeric": ["v"]}},
    "stratum": {"treatment": {"strata": ["v"]}},
    "cluster": {"treatment": {"cluster": "v"}},
    "arm": {"treatment": {"column": "v", "reference": 0}},
    "count": {"outcomes": [{"name": "y", "column": "v", "type": "count"}]},
    "binary": {"outcomes": [{"name": "y", "column": "v", "type": "binary", "event": [1, 7], "no_event": 0}]},
    "where": {"data": {"where": {"v": [0, 1]}}},
    "joined": {"data": {"join": [{"path": "trial.csv", "columns": {"v": "v"}}]}, "covariates": {"numeric": ["v"]}},
}


@pytest.mark.parametrize("entry", [{"levels": [0, "1.0"]}, {"range": [0, 1]}], ids=["levels", "range"])
@pytest.mark.parametrize("role", ROLES)
def test_a_value_outside_the_dictionary_is_refused_with_its_row_in_any_role(tmp_path, role, entry):
    frame = FRAME.assign(v=np.resize([0, 1], 40))
    assert read_trial(tmp_path, frame, variables={"v": entry}, **ROLES[role]).summary.patients == 40
    frame.loc[5, "v"] = 7
    (problem,) = refusal(tmp_path, frame, variables={"v": entry}, **ROLES[role]).problems
    assert re.match(rf'trial.csv: column "v" .*\n  row 7: "7"\n.*\[variables.v\] {next(iter(entry))}', problem)


def test_missing_codes_and_rounding_are_within_a_range(tmp_path):
    frame = FRAME.assign(age=[999, 100.00000000000001, *range(38)])
    found = read_trial(tmp_path, frame, variables={"age": {"range": [0, 100]}}, data={"missing_values": {"age": 999}})
    assert found.covariates["age"].isna().sum() == 1


@pytest.mark.parametrize("path", ["trial.csv", "trial.xpt"])
def test_the_cure_for_a_stratum_called_na_keeps_it(tmp_path, path):
    keys = {"path": path, "treatment": {"strata": ["site"]}}
    cure = re.search(r"\[variables.site\] (levels = .*)", str(refusal(tmp_path, sites("NA", "NA", "EU"), **keys)))[1]
    found = read_trial(tmp_path, variables={"site": tomllib.loads(cure)}, **keys)
    assert list(found.strata["site"][:3]) == ["NA", "NA", "EU"]
    assert not found.summary.warnings


@pytest.mark.parametrize(
    ("path", "other", "warned"), [("trial.xpt", "Asia", True), ("trial.csv", "Asia", False), ("trial.csv", "EU", True)]
)
def test_text_taken_for_missing_is_warned_of_where_it_may_be_a_level(tmp_path, path, other, warned):
    warnings = read_trial(tmp_path, sites("NA", "NA", other), path).summary.warnings
    assert ["[variables.site] levels" in warning for warning in warnings] == ([True] if warned else [])


@pytest.mark.parametrize("levels", [["AA", "Aa", "aa"], ["1.1", "1.10", "1.2"], ["01", "1"], ["10²", "102"]])
def test_labels_that_may_differ_are_merged_with_a_warning_unless_the_dictionary_lists_them(tmp_path, levels):
    (warning,) = read_trial(tmp_path, sites(*levels)).summary.warnings
    assert "[variables.site] levels" in warning
    found = read_trial(tmp_path, variables={"site": {"levels": levels}})
    assert list(found.covariates["site"][: len(levels)]) == levels
    assert not found.summary.warnings


def test_a_level_that_the_dictionary_labels_is_not_missing(tmp_path):
    found = read_trial(tmp_path, sites("NA", "NA", "EU"), variables={"site": {"labels": {"NA": "North America"}}})
    assert found.summary.level_labels == {"site": {"NA": "North America"}}


def test_spellings_of_one_word_or_number_are_merged_without_a_warning(tmp_path):
    assert not read_trial(tmp_path, sites("No", "NO", "Male", "male ", "4", "4.0", "m", "M")).summary.warnings


def test_a_third_spelling_of_two_listed_levels_is_refused(tmp_path):
    assert 'row 4: "aa"' in str(
        refusal(tmp_path, sites("AA", "Aa", "aa"), variables={"site": {"levels": ["AA", "Aa"]}})
    )


def test_arms_and_filters_tell_listed_spellings_apart(tmp_path):
    frame = sites("Aa", "Aa", "aa", "aa").assign(arm=np.resize(["A", "a"], 40))
    variables = {"arm": {"levels": ["A", "a"]}, "site": {"levels": ["Aa", "aa"]}}
    keys = {"treatment": {"reference": "a", "arms": ["a", "A"]}, "data": {"where": {"site": "aa"}}}
    found = read_trial(tmp_path, frame, variables=variables, **keys)
    assert (found.summary.patients, list(found.arm[:2])) == (20, ["A", "a"])


@pytest.mark.parametrize("levels", [["west", "south", "north"], ["Rest", "north"]])
def test_a_merge_gives_the_analysis_of_data_that_was_merged_beforehand(levels):
    merged = estimate(trial(), variables={"site": {"levels": levels, "merge": {"Rest": ["south", "west"]}}})
    by_hand = estimate(trial().replace({"south": "Rest", "west": "Rest"}))
    pd.testing.assert_frame_equal(merged.estimates, by_hand.estimates)
    assert merged.summary.fingerprint == by_hand.summary.fingerprint
    assert merged.summary.level_order == {"site": ("Rest", "north")}


def test_arms_and_events_may_be_merged_and_a_filter_names_old_or_new_levels(tmp_path):
    frame = sites("A", "B", "C", "D", "E").assign(arm=np.resize(["Placebo", "Low", "High"], 40), sbp=np.arange(40) % 4)
    variables = {
        "arm": {"merge": {"Drug": ["Low", "High"]}},
        "site": {"merge": {"AB": ["A", "B"], "CD": ["C", "D"]}},
        "sbp": {"merge": {"Good": [0, 1], "Poor": [2, 3]}},
    }
    outcomes = [{"name": "y", "column": "sbp", "type": "binary", "event": "Good"}]
    found = read_trial(tmp_path, frame, variables=variables, outcomes=outcomes, data={"where": {"site": ["AB", "C"]}})
    assert (found.summary.patients, found.summary.arms) == (24, ("Placebo", "Drug"))
    assert list(found.outcomes["y"][:3]) == [1, 1, 0]


def test_levels_are_named_by_value_label_and_a_merged_level_loses_its_old_label(tmp_path):
    save(FRAME.assign(site=np.resize([1, 2, 3], 40)), tmp_path / "trial.sav", variable_value_labels=GRADES)
    entry = {"levels": ["Severe", "Moderate", "Mild"], "merge": {"1": ["Mild", 2]}}
    summary = read_trial(tmp_path, path="trial.sav", variables={"site": entry}).summary
    assert (summary.level_order, summary.level_labels) == ({"site": ("3", "1")}, {"site": {"3": "Severe"}})


@pytest.mark.parametrize("entry", [{"labels": {"Zurich": "Z"}}, {"merge": {"Other": ["Zurich", "None"]}}])
def test_a_name_that_matches_no_level_draws_a_warning_under_the_columns_label(tmp_path, entry):
    (warning,) = read_trial(tmp_path, FRAME, variables={"site": entry | {"label": "Clinic"}}).summary.warnings
    assert warning.startswith('trial.csv: "Clinic" has no level "Zurich"')
    assert "site" not in warning


@pytest.mark.parametrize(
    "levels",
    [
        ("<65", "65-80", ">80"),
        ("0.25 mg", "0.5 mg", "1 mg", "1,000 mg"),
        ("Age ≤65", "Age >65 to 80", "Age >80"),
        ("Under 40", "40 to 59", "60+", "Unknown"),
        ("(-Inf,-5]", "(-5,2.5]", "(2.5,10]", "(10,Inf]"),
        ("0,25 mg", "0,5 mg", "Site-2", "Site-10"),
        ("-2", "0", "1-2", "3", ">3"),
    ],
)
def test_levels_print_in_the_order_of_their_numbers(tmp_path, levels):
    assert read_trial(tmp_path, sites(*reversed(levels))).summary.level_order == {"site": levels}


@pytest.mark.slow
def test_the_order_of_printing_changes_no_result():
    order = ["west", "north", "south"]
    keys = {"subgroups": ["site"], "replicates": 20, "estimators": ["ps"]}
    plain = estimate(trial(), **keys)
    ordered = estimate(trial().astype({"site": pd.CategoricalDtype(order, ordered=True)}), **keys)
    for result in (ordered, estimate(trial(), variables={"site": {"levels": order}}, **keys)):
        assert result.summary.level_order == {"site": tuple(order)}
        assert result.summary.fingerprint == plain.summary.fingerprint
        pd.testing.assert_frame_equal(result.estimates, plain.estimates)


def test_a_table_for_an_unused_column_is_noted_and_one_for_no_column_is_refused(tmp_path):
    found = read_trial(tmp_path, FRAME.assign(bmi="bad"), variables={"bmi": {"range": [10, 80]}})
    assert ("", '[variables] had no effect for "bmi", which the analysis does not use') in notes(found)
    assert 'no file has. Did you mean "age"?' in str(refusal(tmp_path, variables={"agee": {"range": [18, 90]}}))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"bootstrap": {"replicates": 0, "seed": 1}}, "[bootstrap] seed"),
        ({"report": {"formats": ["html"], "paper": "a4"}}, "[report] paper"),
        ({"report": {"formats": ["rtf"], "logo": "a.png"}}, "[report] logo"),
        ({"variables": {"arm": {"unit": "mg"}}}, "[variables.arm] unit"),
        ({"report": {"blind": True}, "analysis": {"primary": "reg"}}, "[analysis]"),
        ({"variables": {"age": {"labels": {"20": "Twenty"}}}}, "[variables.age] labels"),
        (
            {"analysis": {"better": "lower"}, "outcomes": [{"name": "y", "column": "sbp", "better": "higher"}]},
            "[analysis] better",
        ),
    ],
)
def test_a_key_without_effect_is_noted(tmp_path, tables, words):
    plan = build_plan(plan_keys(**tables), "plan.toml")
    assert any(
        note.description.startswith(f"{words} had no effect")
        for note in decisions(plan, read_trial(tmp_path, FRAME, **tables).summary)
    )


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"age": {"lable": "Age"}}, '[variables.age] has no key "lable". Did you mean "label"?'),
        ({"V5": {"PD": {"label": "x"}}}, '[variables."V5.PD"]'),
        ({"age": "Age"}, "under the heading [variables.age]"),
        ({"age": {"range": [90, 18]}}, "the lowest possible value and then"),
        ({"age": {"range": [18]}}, "[variables.age] range must be two numbers"),
        ({"age": {"merge": {"Old": [80]}}}, "reads this one as numbers"),
        ({"age": {"levels": ["old"]}}, "List only numbers"),
        ({"age": {"levels": [999]}}, "Keep one meaning"),
        ({"id": {"range": [1, 9]}}, "does not apply to the identifier"),
        ({"site": {"levels": [1.1, 1.10]}}, "quote them"),
        ({"site": {"labels": {"A": "x", "B": "x"}}}, "two levels the label"),
        ({"site": {"merge": {"X": ["A"], "Y": ["a"]}}}, "twice"),
        ({"site": {"merge": {"X": ["A"], "Y": ["X"]}}}, "Merge in one step"),
        ({"site": {}, "SITE": {}}, "the same column"),
    ],
)
def test_one_mistake_in_the_dictionary_gives_one_problem(variables, words):
    with pytest.raises(Refusal) as caught:
        build_plan(plan_keys(variables=variables, data={"missing_values": {"age": 999}}), "plan.toml")
    (problem,) = caught.value.problems
    assert words in problem


def test_the_manuals_example_does_what_it_says(tmp_path):
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/dictionary.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    frame = FRAME.assign(region=np.resize(["KR", "EU", "NA", "JP"], 40), pain=np.arange(40) % 11)
    keys = {"covariates": {"categorical": ["region"]}, "outcomes": [{"name": "pain", "column": "pain"}]}
    summary = read_trial(tmp_path, frame, **keys, **tomllib.loads(example)).summary
    assert summary.level_order == {"region": ("NA", "EU", "Asia")}
    assert not summary.warnings
