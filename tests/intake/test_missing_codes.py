import numpy as np
import pandas as pd
import pytest

from support.saving import plan_keys, read_trial, refusal, save, simulated
from trialflow.intake.cells.missing_codes import stored_as
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan

FRAME = simulated()
CODED = FRAME.assign(age=[99.9, 99.9, *range(20, 58)])
LISTED = {"missing_values": {"age": 99.9}}


@pytest.mark.parametrize("dtype", ["float16", "float32", "Float32", "float32[pyarrow]", "Sparse[float32]"])
@pytest.mark.parametrize("kind", ["numeric", "categorical"])
def test_a_listed_code_is_missing_in_a_frame_of_any_precision(dtype, kind):
    plan = build_plan(plan_keys(data=LISTED, covariates={"numeric": [], kind: ["age"]}), "plan.toml")
    found = trial_from_frame(plan, CODED.astype({"age": dtype}))
    assert list(found.covariates["age"].isna()[:3]) == [True, True, False]
    assert not found.summary.warnings


def test_a_truncated_code_matches_and_the_neighbour_of_a_whole_code_does_not():
    # A 3-byte SAS number has 13 significant bits, which cut 99.9 to 6393/64.
    assert list(stored_as(np.array([6393 / 64, 99.875]), 99.9, 13)) == [True, False]
    assert list(stored_as(np.array([9999998.0, 9999999.0]), 9999999, 24)) == [False, True]


def test_a_listed_code_that_lies_just_beside_a_value_draws_a_warning(tmp_path):
    found = read_trial(tmp_path, CODED.astype({"age": "float32"}).astype({"age": float}), data=LISTED)
    assert "very close to its code for missing, 99.9" in found.summary.warnings[0]


@pytest.mark.parametrize(
    "codes", [[-99, -99, -98], [-99, -95], [999, 999, 888, 888], [999, 999, 5000], [-9, -8, -7], [7777, 7777]]
)
def test_no_far_code_hides_another(tmp_path, codes):
    (warning,) = read_trial(tmp_path, FRAME.assign(age=[*codes, *range(20, 60 - len(codes))])).summary.warnings
    assert "missing_values" in warning
    assert str(codes[0]) in warning


@pytest.mark.parametrize("values", [range(60, 100), range(-10, 30), [*range(92, 100)] * 5, range(-99, 101, 5)])
def test_values_that_merely_resemble_codes_draw_no_warning(tmp_path, values):
    assert not read_trial(tmp_path, FRAME.assign(age=list(values))).summary.warnings


@pytest.mark.parametrize("column", ["age", "site"])
def test_a_code_labelled_as_no_answer_draws_a_warning_until_it_is_listed(tmp_path, column):
    labels = {column: {1: "Poor", 6: "Good", 7: "Refused", 8: "Don't know"}}
    save(FRAME.assign(**{column: np.arange(40) % 7 + 1}), tmp_path / "trial.dta", variable_value_labels=labels)
    (warning,) = read_trial(tmp_path, path="trial.dta").summary.warnings
    assert 'holds 7 (labelled "Refused"), analysed' in warning
    assert not read_trial(tmp_path, path="trial.dta", data={"missing_values": {column: "Refused"}}).summary.warnings


@pytest.mark.parametrize(
    ("path", "blank"), [("trial.csv", ""), ("trial.csv", "NA"), ("trial.csv", "."), ("trial.parquet", None)]
)
def test_a_flag_left_blank_means_the_same_in_every_format_and_key(tmp_path, path, blank):
    frame = FRAME.assign(flag=pd.Series(["Y", blank, blank, blank] * 10))
    outcomes = [{"name": "y", "column": "flag", "type": "binary", "event": "Y", "no_event": ""}]
    assert list(read_trial(tmp_path, frame, path, outcomes=outcomes).outcomes["y"]) == [1, 0, 0, 0] * 10
    assert read_trial(tmp_path, path=path, data={"where": {"flag": ""}}).summary.patients == 30


def test_a_flag_whose_blanks_were_taken_for_missing_draws_a_warning(tmp_path):
    outcomes = [{"name": "y", "column": "sbp", "type": "binary"}]
    (warning,) = read_trial(tmp_path, FRAME.assign(sbp=["Y", "Y", "", ""] * 10), outcomes=outcomes).summary.warnings
    assert 'no_event = ""' in warning


@pytest.mark.parametrize(
    ("cells", "kind"), [(["<5", "7"], "continuous"), (["1.5", "2"], "count"), (["Yes", "No", "Partly"], "binary")]
)
def test_no_cure_offers_a_real_value_as_missing(tmp_path, cells, kind):
    outcomes = [{"name": "y", "column": "sbp", "type": kind}]
    assert "missing_values =" not in str(refusal(tmp_path, FRAME.assign(sbp=np.resize(cells, 40)), outcomes=outcomes))


def test_the_cure_for_an_unnamed_event_offers_both_values(tmp_path):
    outcomes = [{"name": "y", "column": "sbp", "type": "binary"}]
    message = str(refusal(tmp_path, FRAME.assign(sbp=["Cured", "Not cured"] * 20), outcomes=outcomes))
    assert message.endswith('event = ["Cured"]  or  event = ["Not cured"]')
