import numpy as np
import pandas as pd
import pytest

from support.saving import notes, read_trial, refusal, save, simulated

FRAME = simulated(12)
MAIN = FRAME.drop(columns="sbp")
VISITS = pd.concat(
    [
        pd.DataFrame({"id": FRAME["id"], "visit": 1, "aval": "not read", "DTYPE": ""}),
        pd.DataFrame({"id": FRAME["id"][:10], "visit": 2, "aval": np.arange(10), "DTYPE": [""] * 8 + ["LOCF"] * 2}),
    ]
)


def joining(folder, visits=VISITS, where=None, **data):
    save(visits, folder / "visits.csv")
    join = {"path": "visits.csv", "where": {"visit": 2} if where is None else where, "columns": {"sbp": "aval"}}
    return {"join": [join]} | data


def test_a_patient_with_no_row_for_the_visit_has_a_missing_outcome_and_the_flow_counts_it(tmp_path):
    data = joining(tmp_path, VISITS.iloc[::-1], {"visit": 2.0, "DTYPE": ""}) | {"where": {"id": list(FRAME["id"][1:])}}
    trial = read_trial(tmp_path, MAIN, data=data)
    np.testing.assert_array_equal(trial.outcomes["sbp"], [*range(1, 8), *[np.nan] * 4])
    steps = [(step.kind, step.remaining, step.removed) for step in trial.summary.flow]
    assert steps == [("read", 12, 0), ("filter", 11, 1), ("join", 7, 4)]
    assert trial.summary.flow[-1].details == (
        "22 rows read",
        "visit = 2: 12 rows removed, 10 left",
        'DTYPE = "": 2 rows removed, 8 left',
    )
    assert not trial.summary.warnings
    assert "P00" not in repr(trial.summary)


def test_no_row_is_missing_even_where_a_blank_means_no_event(tmp_path):
    outcomes = [{"name": "y", "column": "sbp", "type": "binary", "event": "Y", "no_event": ""}]
    data = joining(tmp_path, VISITS.assign(aval=["Y", ""] * 11))
    trial = read_trial(tmp_path, MAIN, data=data, outcomes=outcomes)
    np.testing.assert_array_equal(trial.outcomes["y"], [1, 0] * 5 + [np.nan] * 2)


def test_patients_who_lack_the_main_files_visit_are_counted(tmp_path):
    visits = pd.concat([FRAME.assign(visit=1).iloc[2:], FRAME.assign(visit=2)])
    assert ("id", "where left out every row of 2 patients") in notes(
        read_trial(tmp_path, visits, data={"where": {"visit": 1}})
    )


def test_imputed_rows_and_strangers_draw_warnings_without_identifiers(tmp_path):
    summary = read_trial(tmp_path, MAIN.iloc[1:], data=joining(tmp_path)).summary
    strangers, imputed = summary.warnings
    assert "lacks 1 patient" in strangers
    assert 'DTYPE marks 2 values of "sbp" as imputed (1 in arm "Placebo", 1 in arm "Drug")' in imputed
    assert "P00" not in repr(summary)


@pytest.mark.parametrize(
    ("value", "kept"),
    [(4, 6), ("4", 6), (4.0, 6), ([4, "screen"], 8), ("", 4), ("NA", 2), (["", "SCREEN "], 6)],
)
def test_where_matches_a_value_however_it_is_written(tmp_path, value, kept):
    frame = FRAME.assign(visit=np.repeat(["4", "4.0", " 4", "Screen", "", "NA"], 2), sbp=1)
    assert read_trial(tmp_path, frame, data={"where": {"VISIT": value}}).summary.patients == kept


def test_a_listed_value_that_never_occurs_draws_a_warning(tmp_path):
    trial = read_trial(tmp_path, FRAME, data={"where": {"site": ["Zürich", "Sao Paulo"]}})
    assert 'no row with "Sao Paulo"' in trial.summary.warnings[0]


def test_a_filter_that_keeps_nobody_is_refused_with_the_nearest_value(tmp_path):
    assert 'Did you mean "Zürich"?' in str(refusal(tmp_path, FRAME, data={"where": {"site": "Zurich"}}))


def test_rows_that_a_filter_removes_are_not_validated(tmp_path):
    frame = pd.concat([FRAME.assign(keep="Y"), FRAME.assign(keep="N", age="bad", arm="")])
    assert read_trial(tmp_path, frame, data={"where": {"keep": "y"}}).summary.patients == 12


@pytest.mark.parametrize(
    ("ids", "words"),
    [
        ([*"abcdefghijk", "a "], 'row 2: "a"   row 13: "a "'),
        ([*"abcdefghijk", ""], "row 13: blank"),
        ([*"abcdefghijk", "Total"], "heading of a summary"),
    ],
)
def test_a_row_that_is_not_one_patient_is_refused(tmp_path, ids, words):
    assert words in str(refusal(tmp_path, FRAME.assign(id=ids)))


def test_identifiers_stay_text_and_are_ordered_by_value(tmp_path):
    ids = ["10", "001", "1", "2.0", *map(str, range(20, 28))]
    assert list(read_trial(tmp_path, FRAME.assign(id=ids)).ids[:4]) == ["1", "001", "2", "10"]


def test_identifiers_that_differ_only_in_case_stay_apart_with_a_warning(tmp_path):
    summary = read_trial(tmp_path, FRAME.assign(id=[*"abcdefghijk", "A"])).summary
    assert summary.patients == 12
    assert "differ only in case" in summary.warnings[0]


def test_a_join_matches_numbers_with_text_and_ignores_case(tmp_path):
    lower = read_trial(tmp_path, MAIN, data=joining(tmp_path, VISITS.assign(id=VISITS["id"].str.lower())))
    data = joining(tmp_path, VISITS.assign(id=VISITS.index))
    numbers = read_trial(tmp_path, MAIN.assign(id=np.arange(12.0)), "trial.parquet", data=data)
    assert list(lower.outcomes["sbp"][:10]) == list(numbers.outcomes["sbp"][:10]) == list(range(10))


def test_a_join_that_finds_two_rows_for_a_patient_is_refused(tmp_path):
    assert 'row 2: "P000"   row 14: "P000"' in str(refusal(tmp_path, MAIN, data=joining(tmp_path, where={})))


def test_a_join_that_matches_nobody_is_refused(tmp_path):
    data = joining(tmp_path, VISITS.assign(id="X" + VISITS["id"]))
    assert "matches no patient" in str(refusal(tmp_path, MAIN, data=data))


def test_a_join_that_would_lose_patients_to_dropped_zeros_is_refused(tmp_path):
    main = MAIN.assign(id=[f"{number:02}" for number in range(5, 17)])
    assert "leading zeros" in str(refusal(tmp_path, main, data=joining(tmp_path, VISITS.assign(id=VISITS.index + 5))))


def test_a_joined_column_is_refused_with_the_rows_of_its_own_file(tmp_path):
    message = str(refusal(tmp_path, MAIN, data=joining(tmp_path, VISITS.iloc[::-1], {"visit": 1})))
    assert message.startswith('visits.csv: column "aval" (joined as "sbp")')
    assert 'row 12: "not read"' in message


def test_problems_in_all_files_and_columns_are_reported_together(tmp_path):
    data = joining(tmp_path, where={"visit": 1})
    data["join"].append({"path": "absent.csv", "columns": {"bmi": "bmi"}})
    main = MAIN.assign(age="old", arm=["", *MAIN["arm"][1:]]).drop(columns="site")
    problems = refusal(tmp_path, main, data=data, covariates={"numeric": ["age", "bmi"]}).problems
    expected = ('no column "site"', "absent.csv", '"age" is numeric', '"aval"', "is the arm")
    assert [words in problem for words, problem in zip(expected, problems, strict=True)] == [True] * 5


def test_a_blind_plan_does_not_open_the_randomization_list(tmp_path):
    data = {"join": [{"path": "sealed.csv", "columns": {"arm": "arm"}}]}
    trial = read_trial(tmp_path, FRAME.drop(columns="arm"), data=data, report={"blind": True})
    assert (trial.arm, trial.summary.arms, len(trial.summary.flow)) == (None, (), 1)
