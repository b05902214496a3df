"""Drafts for long files, REDCap and ADaM. Each is tried on its simulated files, once its doubts are settled."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.saving import save, simulated
from trialflow.cli.main import main
from trialflow.intake.assemble import assemble
from trialflow.readers.sources import read_sources
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.refusal import Refusal

TRIAL = simulated().assign(base=100.0 + np.arange(40) % 13)
PATIENTS = TRIAL[["id", "arm", "age"]]
IDS = pd.DataFrame({"USUBJID": TRIAL["id"]})


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def draft(*arguments, **files):
    for name, frame in files.items():
        save(frame, Path(f"{name}.csv"))
    assert main(["init", *(arguments or [f"{next(iter(files))}.csv"])]) == 0
    text = Path("plan.toml").read_text(encoding="utf-8")
    assert "P0" not in text
    assert tomllib.loads(text)["data"]["lose_at_most"] == 5
    return text


def trial_of(text):
    plan = build_plan(tomllib.loads(text), "plan.toml")
    return assemble(plan, read_sources(plan, Path()))


def switched_on(text, opening):
    """With the table that begins so, up to the next blank line, no longer a comment."""
    start = text.index(f"# {opening}")
    end = text.index("\n\n", start)
    return text[:start] + re.sub(r"(?m)^# (?=\[|\w+ = )", "", text[start:end]) + text[end:]


def values(text, name):
    return trial_of(text).outcome_columns[name].to_numpy()


def expected(*shifts):
    return TRIAL["base"].to_numpy()[:, None] + shifts


@pytest.mark.parametrize("visits", [[0, 4, 12], ["Baseline", "Week 4", "Week 12"], ["Baseline", "Week 2", "Month 1"]])
def test_a_long_file_gives_an_outcome_with_its_later_visits_in_order_and_its_baseline_value(visits):
    rows = [PATIENTS.assign(visit=visit, score=TRIAL["base"] + at) for at, visit in enumerate(visits)]
    # Names of one pattern are put in order by their numbers, and others as the rows run.
    text = draft(trial=pd.concat(rows if "Month 1" in visits else rows[::-1]))
    keys = tomllib.loads(text)
    assert (keys["data"]["visit"], keys["outcomes"][0]["visits"]) == ("visit", visits[1:])
    assert keys["covariates"]["numeric"] == ["age", "score_baseline"]
    np.testing.assert_array_equal(values(text, "score"), expected(1, 2))
    changed = switched_on(text, "[variables.score_change]").replace('column = "score"', 'column = "score_change"')
    assert values(changed, "score").tolist() == [[1, 2]] * 40


def test_which_status_is_the_event_is_left_to_the_user():
    text = draft(trial=PATIENTS.assign(os_days=TRIAL["base"], os_event=np.resize([0, 1, 1], 40), pfs_event=1))
    with pytest.raises(Refusal, match="needs event"):
        trial_of(text)
    assert tomllib.loads(text)["outcomes"][0]["status"] == "os_event"
    assert trial_of(text.replace("# event = []", "event = [1]")).summary.patients == 40


def test_which_end_of_a_scale_is_better_is_left_to_the_user():
    text = draft(trial=PATIENTS.assign(outcome=np.resize(["a", "b", "c"], 40)))
    with pytest.raises(Refusal, match="from worst to best"):
        trial_of(text)
    assert trial_of(text.replace("# order", "order")).outcomes["outcome"].nunique() == 3


def test_flags_become_populations_and_dates_an_age():
    frame = TRIAL[["id", "arm"]].assign(
        outcome=TRIAL["sbp"], per_protocol=np.resize(["yes", "yes", "yes", "no", ""], 40)
    )
    text = draft(trial=frame.assign(**{"Date of birth": "1960-01-01", "rand_date": "2020-01-01"}))
    trial = trial_of(switched_on(text, "[variables.age]").replace("numeric = [", 'numeric = ["age"'))
    assert (trial.members("per_protocol").sum(), set(trial.covariates["age"])) == (24, {60})


@pytest.mark.parametrize("with_arm_column", [True, False])
def test_a_redcap_draft_makes_one_visit_of_every_arms_events_and_offers_no_names(with_arm_column):
    records, arm = pd.DataFrame({"record_id": TRIAL["id"]}), np.where(TRIAL["arm"] == "Drug", "_arm_2", "_arm_1")
    entry = {"age": TRIAL["age"], "first_name": np.resize(["A", "B"], 40)} | (
        {"group": TRIAL["arm"]} if with_arm_column else {}
    )
    rows = [
        records.assign(redcap_event_name=event + arm, redcap_repeat_instrument="", pain=TRIAL["base"] + at)
        for at, event in enumerate(["enrolled", "week_6", "final"])
    ]
    text = draft(export=pd.concat([rows[0].assign(**entry), *rows[1:], rows[1].assign(redcap_repeat_instrument="ae")]))
    assert "first_name" not in text
    text = text.replace('# reference = ""', 'reference = "enrolled_arm_1"')
    np.testing.assert_array_equal(values(text, "pain"), expected(1, 2))
    assert trial_of(text).covariates["pain"].tolist() == TRIAL["base"].tolist()


def adam_files():
    """Patient 39 failed screening, 38 was never treated, and 0 has a value carried forward to week 12."""
    arm, left = TRIAL["arm"].mask(TRIAL.index == 39, "Screen failure"), TRIAL.index < 5
    adsl = IDS.assign(TRT01A=arm.mask(TRIAL.index == 38), TRT01P=arm, AGE=TRIAL["age"], RANDFL=["Y"] * 39 + ["N"])
    adsl = adsl.assign(SAFFL=["Y"] * 38 + ["N"] * 2, EOSSTT=np.where(left, "DISCONTINUED", "COMPLETED"))
    visits = [("Week 12", 12), ("Baseline", 0), ("End of treatment", 99), ("Week 4", 4)]
    bds = pd.concat(
        IDS.assign(TRTP=TRIAL["arm"], PARAMCD=code, AVISIT=name, AVISITN=week, AVAL=TRIAL["base"] + week + shift)
        for code, shift in (("ITEM", 50), ("TOTAL", 0))
        for name, week in visits
    )
    bds["DTYPE"] = np.where((bds["USUBJID"] == "P000") & (bds["AVISITN"] == 12), "LOCF", "")
    bds = bds.assign(ABLFL=np.where(bds["AVISITN"] == 0, "Y", ""), ANL01FL="Y")
    adtte = pd.concat(
        IDS.assign(TRTP=TRIAL["arm"], PARAMCD=code, AVAL=TRIAL["age"], CNSR=[0, 0, 1, 2] * 10) for code in ("OS", "PFS")
    )
    adae = IDS.head(6).assign(AETERM="told the nurse", AEDECOD="RASH", AEBODSYS="SKIN", AESER=["Y", *"NNNNN"])
    return {
        "adsl": adsl.assign(DCSREAS=np.where(TRIAL.index < 3, "DEATH", "")),
        "adqs": pd.concat([bds, bds.head(3).assign(ANL01FL="")]),
        "adtte": adtte,
        "adae": adae.assign(TRTEMFL=[*"YYYYY", ""]),
        "adlb": bds.assign(PARAMCD=bds["PARAMCD"] + "LAB"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("given", [".", "adsl.csv"])
def test_adam_files_give_a_draft_of_the_whole_trial(given, capsys):
    text = draft(given, **adam_files())
    keys, trial = tomllib.loads(text), trial_of(text)
    assert (keys["treatment"]["column"], trial.summary.patients, trial.members("safety").sum()) == ("TRT01P", 39, 38)
    assert [outcome["name"] for outcome in keys["outcomes"]] == ["TOTAL", "OS"]
    observed = expected(4, 12)[:39]
    observed[0, 1] = np.nan
    np.testing.assert_array_equal(trial.outcome_columns["TOTAL"], observed)
    assert trial.covariates["TOTAL_BASE"].tolist() == TRIAL["base"][:39].tolist()
    assert (keys["outcomes"][1]["status"], keys["outcomes"][1]["event"]) == ("OS_CNSR", 0)
    assert trial.summary.derived["DISPOSITION"] == '"COMPLETED" (34), "DEATH" (3), "DISCONTINUED" (2); 0 missing'
    assert (keys["harms"]["term"], keys["harms"]["arm"], len(trial.records["harms"].rows)) == ("AEDECOD", "TRT01A", 5)
    assert main(["check", "plan.toml"]) == 0
    printed = capsys.readouterr().out
    assert "Derived DISPOSITION = first(DCSREAS, EOSSTT)\n" in printed
    assert 'Population safety (Safety): 38 patients\n  SAFFL = "Y": 1 patient removed, 38 left' in printed


def test_parameters_can_be_chosen_and_one_that_no_file_has_is_refused(capsys):
    keys = tomllib.loads(draft(".", "--parameter", "pfs", "--parameter", "ITEMLAB", **adam_files()))
    assert [outcome["name"] for outcome in keys["outcomes"]] == ["PFS", "ITEMLAB"]
    assert main(["init", ".", "--parameter", "TOTL", "--out", "-"]) == 2
    assert 'Did you mean "TOTAL"?' in capsys.readouterr().err


@pytest.mark.parametrize(("name", "beside", "patients"), [("adqs", [], 40), ("adtte", [], 40), ("adtte", ["adsl"], 39)])
def test_one_adam_file_gives_its_own_outcome_with_the_patients_of_any_adsl(name, beside, patients):
    trial = trial_of(draft(**{each: adam_files()[each] for each in (name, *beside)}))
    assert (trial.summary.patients, len(trial.outcomes.columns)) == (patients, 1)


def test_a_parameter_with_two_rows_at_a_visit_stays_off():
    files = adam_files()
    text = draft(adsl=files["adsl"], adqs=pd.concat([files["adqs"].assign(ATPT=time) for time in ("AM", "PM")]))
    assert "outcomes" not in tomllib.loads(text) and "needs one row for each patient and visit" in text


def doubts_in(text):
    """The comments marked DECIDE, each on one line."""
    return "\n".join(line for line in re.sub(r"\n# (?!DECIDE|\[|\w+ = )", " ", text).splitlines() if "DECIDE" in line)


def visits_of(text):
    return tomllib.loads(text)["outcomes"][0].get("visits")


def long_file(visits, **by_visit):
    """Sorted by patient and by the visit's name. `by_visit` has further columns, with a value for each visit."""
    rows = [
        PATIENTS.assign(visit=visit, score=TRIAL["base"] + at, **{name: each[at] for name, each in by_visit.items()})
        for at, visit in enumerate(visits)
    ]
    return pd.concat(rows).sort_values(["id", "visit"], ignore_index=True)


@pytest.mark.parametrize(
    ("visits", "columns"),
    [
        (["Baseline", "Week 2", "Week 6", "Month 3", "Month 12"], {}),
        (["Pre-op", "48 hours", "10 days", "6 weeks", "1 year"], {}),
        (["Visit 1 (baseline)", "Visit 2 (Week 6)", "Visit 10 (Month 3)"], {}),
        (["Baseline", "Cycle 1 Day 15", "Cycle 2 Day 1", "Cycle 10 Day 1"], {}),
        (["Pre", "Post", "Follow-up"], {}),
        (["Day 0", "Day 0, 6 hours", "Day 2"], {"VISITNUM": [1, 2, 3]}),
        (["Baseline", "6 weeks", "3-month follow-up"], {}),
        (["Baseline", "Week 6", "Month 3"], {"visitnum": [0, 6, 3]}),
        (["Baseline", "Ward", "Home", "Clinic"], {"VISITNUM": [1, 2, 3, 4]}),
        (["Baseline", "Ward", "Home", "Clinic"], {"ADY": [1, 3, 30, 90]}),
        (["Baseline", "Ward", "Home"], {"visit_date": ["2024-12-30", "2025-01-02", "2025-02-01"]}),
        (["Baseline", "Week 24", "Follow-up week 4"], {"VISITNUM": [1, 2, 3]}),
        (["Baseline", "Week 4 pre-dose", "Week 12 (end of treatment)"], {}),
    ],
    ids=str,
)
def test_visits_are_drafted_in_order_of_time_however_the_rows_are_sorted(visits, columns):
    text = draft(trial=long_file(visits, **columns))
    assert visits_of(text) == visits[1:]
    trial = trial_of(text)
    assert trial.covariates["score_baseline"].tolist() == TRIAL["base"].tolist()
    assert not trial.summary.warnings


def test_an_order_that_only_the_alphabet_gives_is_left_to_the_user():
    text = draft(trial=long_file(["Baseline", "Ward", "Home", "Clinic"]))
    assert visits_of(text) is None and "does not show their order" in doubts_in(text)
    assert main(["check", "plan.toml"]) == 2


@pytest.mark.parametrize(
    "other",
    [
        *("Unscheduled 2.1", "Week 4 unscheduled", "Early termination", "End of treatment", "ET", "Withdrawal"),
        *("Screening", "Day -7", "Randomisation", "Safety follow-up", "Visit 99"),
    ],
)
def test_a_visit_that_is_not_scheduled_after_baseline_is_left_out_and_named(other):
    text = draft(trial=long_file(["Baseline", "Week 4", "Week 12", other]))
    assert visits_of(text) == ["Week 4", "Week 12"]
    assert re.search(f'Left out: .*"{other}"', doubts_in(text))


def test_a_visit_that_few_attended_is_left_out_unless_its_name_holds_a_time():
    rows = long_file(["Baseline", "Week 4", "Week 52", "Telephone"])
    rows = rows[rows["visit"].isin(["Baseline", "Week 4"]) | (rows.index < 20)]
    assert visits_of(draft(trial=rows)) == ["Week 4", "Week 52"]


def test_many_who_were_only_screened_do_not_make_the_other_visits_rare():
    rows = long_file(["Visit 1", "Visit 2 (baseline)", "Visit 3", "Visit 4"])
    rows = rows[(rows["visit"] == "Visit 1") | (rows.index < 24)]
    assert visits_of(draft(trial=rows)) == ["Visit 3", "Visit 4"]


def test_a_visit_with_no_change_for_anyone_is_the_baseline():
    rows = long_file([1, 2, 3])
    assert visits_of(draft(trial=rows.assign(change=(rows["visit"] - 1) * rows["score"]))) == [2, 3]


@pytest.mark.parametrize("label", ["Screen Failure", "SCRNFAIL", "Not randomised", "Run-in failure"])
@pytest.mark.parametrize("layout", ["wide", "long", "arm in one row"])
def test_those_who_were_never_randomized_are_no_arm(label, layout):
    rows = PATIENTS.assign(outcome=TRIAL["base"]) if layout == "wide" else long_file([0, 4, 12])
    failed = rows["id"] < "P003"
    rows = rows.assign(arm=rows["arm"].mask(failed, label))
    if layout == "arm in one row":
        rows = rows.assign(arm=rows["arm"].where(rows["visit"] == 0))[~failed | (rows["visit"] == 0)]
    text = draft(trial=rows)
    assert tomllib.loads(text)["treatment"]["arms"] == ["Placebo", "Drug"]
    assert f'rows in which "arm" is "{label}"' in doubts_in(text)
    trial = trial_of(text)
    assert trial.summary.patients == 37 and not trial.outcomes.isna().any(axis=None)


def parameter(*visits):
    """One of ADaM's, from each visit's own columns. AVISITN counts the visits."""
    rows = [
        IDS.assign(**{"PARAMCD": "TOTAL", "AVISITN": at, "AVAL": TRIAL["base"] + at} | columns)
        for at, columns in enumerate(visits)
    ]
    return pd.concat(rows).sort_values(["USUBJID", "AVISIT"])


ADSL = IDS.assign(TRT01P=TRIAL["arm"])
FEW = TRIAL.index < 4


@pytest.mark.parametrize(
    "earlier",
    [
        [{"AVISIT": "Day 1", "ABLFL": "Y"}],
        [{"AVISIT": "Visit 1"}, {"AVISIT": "Visit 2", "ABLFL": "Y"}],
        [{"AVISIT": "Start", "ABLFL": np.where(FEW, "Y", "")}, {"AVISIT": "Dosing", "ABLFL": np.where(FEW, "", "Y")}],
        [{"AVISIT": "Baseline", "ABLFL": "Y", "ADY": 1}, {"AVISIT": "Day 1", "ADY": 1}],
    ],
)
def test_adams_flag_marks_the_baseline_whatever_the_visit_is_called(earlier):
    rows = parameter(*earlier, {"AVISIT": "Week 4", "ADY": 29}, {"AVISIT": "Month 3", "ADY": 92})
    text = draft(".", adsl=ADSL, adqs=rows)
    assert visits_of(text) == ["Week 4", "Month 3"]
    assert trial_of(text).covariates["TOTAL_BASE"].notna().all()


def test_a_few_late_baselines_do_not_take_a_visit_out():
    flags = [np.where(FEW, "", "Y"), np.where(FEW, "Y", ""), ""]
    rows = parameter(*({"AVISIT": f"Visit {at + 1}", "ABLFL": flag} for at, flag in enumerate(flags)))
    assert visits_of(draft(".", adsl=ADSL, adqs=rows)) == ["Visit 2", "Visit 3"]


@pytest.mark.parametrize("mark", ["LLOQ", "HALFLLOQ", "ULOQ", "LLOD", "ULOD"])
def test_values_beyond_an_assays_limit_are_kept(mark):
    text = draft(".", adsl=ADSL, adis=parameter({"AVISIT": "Day 28", "DTYPE": np.where(FEW, mark, "")}))
    np.testing.assert_array_equal(values(text, "TOTAL"), expected(0))
    assert mark in doubts_in(text) and not trial_of(text).summary.warnings


def test_a_result_beyond_a_limit_that_has_no_value_does_not_pass_for_missing():
    titres = {"AVISIT": "Day 28", "AVAL": TRIAL["base"].mask(FEW), "AVALC": np.where(FEW, "<10", "")}
    text = draft(".", adsl=ADSL, adis=parameter(titres))
    assert "outcomes" not in tomllib.loads(text) and "has no AVAL, in 4 rows" in doubts_in(text)


def test_a_flag_for_each_patients_worst_value_does_not_choose_the_rows():
    visits = [{"AVISIT": f"Week {at + 1}", "ANL01FL": np.where(TRIAL.index % 2 == at, "Y", "")} for at in (0, 1)]
    text = draft(".", adsl=ADSL, adqs=parameter(*visits))
    np.testing.assert_array_equal(values(text, "TOTAL"), expected(0, 1))


def test_an_adam_draft_counts_the_rows_that_each_condition_drops():
    doubts = doubts_in(draft(".", **adam_files()))
    assert '1 row in which "RANDFL" is "N"' in doubts
    assert '1 row in which "DTYPE" is "LOCF"' in doubts
    assert '1 row in which "TRTEMFL" is blank' in doubts
    assert 'Left out: "Baseline", "End of treatment"' in doubts


def test_an_adsl_with_no_flag_loses_its_screen_failures_and_those_with_no_arm():
    adsl = ADSL.assign(TRT01P=["Screen Failure", "", *TRIAL["arm"][2:]])
    text = draft(".", adsl=adsl, adqs=parameter({"AVISIT": "Week 4"}))
    assert trial_of(text).summary.patients == 38
    assert '2 rows in which "TRT01P" is "Screen Failure" or blank' in doubts_in(text)


def test_a_patient_who_is_flagged_as_randomized_is_not_dropped_for_want_of_an_arm():
    adsl = ADSL.assign(TRT01P=["", *TRIAL["arm"][1:]], RANDFL="Y")
    text = draft(".", adsl=adsl, adqs=parameter({"AVISIT": "Week 4"}))
    with pytest.raises(Refusal, match="TRT01P"):
        trial_of(text)


RAW = ["screening_no", "redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance", "group", "pain"]
LABELLED = ["Screening #", "Event Name", "Repeat Instrument", "Repeat Instance", "Allocated group:", "Pain (0-10)"]


def export(headings, events, repeating=""):
    """The first event has the arm, but for two records that were only screened. One repeating form has a row."""
    rows = []
    for number, patient in TRIAL.iterrows():
        for at, event in enumerate(events if number > 1 else events[:1]):
            arm = patient["arm"] if number > 1 and at == 0 else ""
            rows.append([patient["id"], event, "", 1 if event == repeating else "", arm, patient["base"] + at])
    return pd.DataFrame([*rows, ["P039", events[-1], "falls", 1, "", ""]], columns=headings)


@pytest.mark.parametrize(
    ("headings", "events"),
    [
        (RAW, ["baseline_arm_1", "6_weeks_arm_1", "3_months_arm_1", "unscheduled_visit_arm_1b"]),
        (LABELLED, ["Baseline", "Week 6", "Month 3", "Early Termination"]),
        (LABELLED, [f"{name} (Arm 1: Early surgery)" for name in ("Baseline", "Ward", "Home", "Study exit")]),
    ],
)
def test_a_redcap_export_is_known_with_labels_and_under_any_identifier(headings, events):
    rows = export(headings, events)
    rows = pd.concat([rows, pd.DataFrame(np.full((len(rows), 2), "Complete"), columns=["Complete?"] * 2)], axis=1)
    text = draft(export=rows)
    assert (tomllib.loads(text)["data"]["id"], visits_of(text)) == (headings[0], events[1:3])
    np.testing.assert_array_equal(values(text, headings[-1]), expected(1, 2)[2:])
    doubts = doubts_in(text)
    assert f'2 rows in which "{headings[4]}" is blank' in doubts and '"falls"' in doubts and events[3] in doubts
    assert main(["check", "plan.toml"]) == 0


def test_redcaps_first_field_is_the_identifier_beside_row_numbers_and_a_likelier_name():
    rows = export(RAW, ["baseline_arm_1", "week_4_arm_1"])
    rows = rows.assign(participant_id=rows.index.where(rows["group"] != ""))
    assert tomllib.loads(draft(export=rows.reset_index(names="X")))["data"]["id"] == "screening_no"


def test_a_repeating_event_of_redcap_is_no_visit():
    events = ["baseline_arm_1", "week_4_arm_1", "phone_call_arm_1"]
    assert visits_of(draft(export=export(RAW, events, repeating=events[2]))) == ["week_4_arm_1"]


def test_redcaps_baseline_event_is_no_visit_when_the_arm_was_recorded_before_it():
    text = draft(export=export(RAW, ["enrolment_arm_1", "baseline_arm_1", "week_4_arm_1"]))
    assert visits_of(text) == ["week_4_arm_1"]
    assert trial_of(text).covariates["pain_baseline"].tolist() == (TRIAL["base"][2:] + 1).tolist()


def test_a_long_file_that_only_shares_a_heading_with_redcap_keeps_its_first_visit():
    rows = long_file(["Week 4", "Week 12"]).rename(columns={"visit": "Event Name"})
    assert visits_of(draft(trial=rows[["id", "Event Name", "arm", "score"]])) == ["Week 4", "Week 12"]


def test_a_redcap_export_with_no_events_has_its_identifier():
    rows = PATIENTS.rename(columns={"id": "code"}).assign(outcome=TRIAL["base"], entry_complete=2)
    assert tomllib.loads(draft(export=rows))["data"]["id"] == "code"
