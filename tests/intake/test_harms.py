"""Reading the file of harms and the reasons for leaving."""

import pytest

from support.whole_trial import EVENTS, HARMS, events, patients, read
from trialflow.schemas.refusal import Refusal

NARRATIVES = [f"Fell at her daughter's house on {day} May and could not get up" for day in range(1, 9)]


def refusal(*arguments, **tables):
    with pytest.raises(Refusal) as raised:
        read(*arguments, **tables)
    return raised.value


def test_an_event_with_no_term_is_uncoded_and_one_of_an_unknown_patient_is_warned_of(tmp_path):
    trial = read(tmp_path, None, events([*EVENTS, (3, "", "", "N", "Y"), (777, "Gut", "Nausea", "N", "Y")]))
    assert trial.records["harms"].rows.query("patient == 3")[["group", "term"]].values.tolist() == [
        ["Uncoded", "Uncoded"]
    ]
    assert len(trial.records["harms"].rows) == 7
    unknown, uncoded = trial.summary.warnings
    assert "1 event of 1 patient whom the main file lacks" in unknown and "777" not in unknown
    assert "no term for 1 event" in uncoded


@pytest.mark.parametrize(
    "terms",
    [
        NARRATIVES,
        ["Rash"] * 7 + ["very " * 15 + "sore"],
        ["Rash"] * 7 + ["Rash, see PATIENT-0020."],
        ["Rash"] * 7 + ["Died 03MAY2021"],
    ],
    ids=["all different", "one long", "identifier", "date"],
)
@pytest.mark.parametrize("column", ["term", "ended"])
def test_free_text_is_refused_without_being_quoted(tmp_path, terms, column):
    frame, harms = patients().assign(ended="Completed"), events()
    (harms if column == "term" else frame).loc[:7, column] = terms
    text = str(refusal(tmp_path, frame, harms))
    assert f'"{column}" looks like free text' in text and terms[-1][:20] not in text


def test_long_coded_labels_pass_and_so_do_any_that_the_dictionary_lists(tmp_path):
    systems = [
        "General disorders and administration site conditions",
        "Respiratory, thoracic and mediastinal disorders",
    ]
    systems.append("Neoplasms benign, malignant and unspecified (incl cysts and polyps)")
    coded = events([(2, system, system[:12], "Y", "Y") for system in systems])
    assert set(read(tmp_path, None, coded).records["harms"].rows["group"]) == set(systems)
    listed = {"term": {"levels": NARRATIVES}}
    assert len(read(tmp_path, None, events().assign(term=NARRATIVES), variables=listed).records["harms"].rows) == 6
    assert "may hold only" in str(refusal(tmp_path, variables=listed))


def test_a_treatment_received_that_is_no_arm_is_refused_only_within_the_population(tmp_path):
    everyone = {key: value for key, value in HARMS.items() if key != "population"}
    assert "is the treatment received, but 1 cell is none of the arms" in str(refusal(tmp_path, plan_harms=everyone))


def test_the_treatment_received_may_hold_the_arms_labels_unless_they_are_ambiguous(tmp_path):
    frame = patients().assign(arm=lambda frame: frame["arm"].map({"Placebo": 0, "Active": 1}))
    treatment = {"column": "arm", "reference": 0, "labels": {"0": "Placebo", "1": "Active"}}
    assert read(tmp_path, frame, treatment=treatment).records["harms"].patients == {"0": 18, "1": 31}
    crossed = treatment | {"labels": {"0": "1", "1": "2"}}
    assert "one arm's code and another's label" in str(
        refusal(tmp_path, frame.assign(received=frame["arm"]), treatment=crossed)
    )


def test_identifiers_that_match_nobody_are_refused(tmp_path):
    assert "matches no patient" in str(refusal(tmp_path, None, events().assign(id="X")))
    numbered = patients().assign(id=range(1, 51))
    assert "leading zeros" in str(refusal(tmp_path, numbered, events().assign(id=["003"] + ["4"] * 7)))


def test_a_kind_that_never_occurs_is_warned_of_unless_the_dictionary_expects_it(tmp_path):
    none = events().assign(serious="N")
    assert 'no event counts as "Serious"' in read(tmp_path, None, none).summary.warnings[0]
    assert read(tmp_path, None, none, variables={"serious": {"levels": ["N", "Y"]}}).summary.warnings == ()


def test_a_blind_plan_needs_neither_column_of_the_arm(tmp_path):
    trial = read(tmp_path, patients().drop(columns=["arm", "received"]), report={"blind": True})
    assert trial.records["harms"].patients == {"": 49}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"plan_harms": HARMS | {"term": "ID"}}, "term names the identifier"),
        ({"plan_harms": HARMS | {"population": "safty"}}, 'Did you mean "safety"'),
        ({"plan_harms": HARMS | {"by_term": ["Severe"]}}, "not one of its kinds"),
        ({"plan_harms": HARMS | {"kinds": {"Serious": "Y"}}}, "a table of names and their conditions"),
        ({"plan_harms": HARMS | {"visit": "week"}}, 'has no key "visit"'),
        ({"plan_harms": HARMS | {"term": "absent"}}, 'there is no column "absent"'),
        ({"plan_harms": HARMS | {"where": {"received": "Active"}}, "report": {"blind": True}}, "filters on the arm"),
        ({"covariates": {"categorical": ["received"]}, "report": {"blind": True}}, "could reveal the arm"),
        ({"data": {"path": "patients.csv"}}, "matches events to patients by their identifier"),
        ({"disposition": {"column": "arm", "completed": "Active"}}, "column names the arm"),
        ({"disposition": {"column": "ended", "completed": "Complete"}}, "has no patient with the value"),
    ],
)
def test_a_plan_that_cannot_be_right_is_refused(tmp_path, tables, message):
    assert message in str(refusal(tmp_path, **tables))


@pytest.mark.parametrize(("completed", "blank"), [("Completed", "unknown"), (["Completed", ""], "completed")])
def test_a_missing_reason_means_completed_only_if_the_plan_says_so(tmp_path, completed, blank):
    frame = patients()
    frame.loc[[1, 2], "ended"] = ["", "ONGOING"]
    found = read(tmp_path, frame, disposition={"column": "ended", "completed": completed, "ongoing": "Ongoing"})
    assert found.disposition["status"][:4].tolist() == ["left", blank, "ongoing", "completed"]
    assert found.disposition["reason"].dropna().tolist() == ["Withdrew", "Side effect", "Side effect", "Withdrew"]
