"""A stored duration is read in the plan's unit, in every role and from every format."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from support.saving import as_workbook, notes, plan_keys, read_trial, save, simulated
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.time_units import time_unit
from trialflow.schemas.refusal import Refusal

DAYS = np.arange(1, 41) * 3.5
FRAME = simulated().assign(stay=pd.to_timedelta(DAYS, unit="D"), status=1)
STAY = {"name": "y", "column": "stay"}


def from_frame(frame=FRAME, **tables):
    return trial_from_frame(build_plan(plan_keys("frame", **tables), "estimate"), frame)


@pytest.mark.parametrize(
    ("unit", "meant"),
    [
        ("Days", "days"),
        ("day", "days"),
        ("wks.", "weeks"),
        ("h/night", "hours"),
        ("months from randomization", "months"),
    ],
)
def test_a_unit_of_time_is_known_by_its_first_word(unit, meant):
    assert time_unit(unit) == meant


@pytest.mark.parametrize("unit", [None, "", "m", "m/s", "mmHg", "mL/min", "log days", "dL"])
def test_another_unit_is_not_one_of_time(unit):
    assert time_unit(unit) is None


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pl.from_pandas,
        pa.table,
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("category"),
    ],
    ids=["pandas", "Polars", "Arrow", "objects", "categorical"],
)
def test_a_time_to_event_has_the_fingerprint_of_its_days(convert):
    outcome = STAY | {"type": "time_to_event", "status": "status", "event": 1, "unit": "days", "horizon": 60}
    trial = from_frame(convert(FRAME), outcomes=[outcome])
    assert trial.summary.fingerprint == from_frame(FRAME.assign(stay=DAYS), outcomes=[outcome]).summary.fingerprint
    assert ("stay", "Times or durations converted from seconds to days") in notes(trial)
    assert not trial.summary.warnings


def test_numpys_durations_among_objects_are_durations():
    frame = FRAME.assign(stay=pd.Series(list(FRAME["stay"].to_numpy("m8[ns]")), dtype=object))
    np.testing.assert_array_equal(from_frame(frame, outcomes=[STAY | {"unit": "days"}]).outcomes["y"], DAYS)


@pytest.mark.parametrize(
    ("suffix", "display", "a_day"),
    [
        ("xpt", "TIME10.", 86_400),
        ("xpt", "MMSS8.", 86_400),
        ("sav", "DTIME11", 86_400),
        ("sav", "MTIME8", 86_400),
        ("dta", "%tcHH:MM", 86_400_000),
        ("dta", "%tcHH:MM:SS.sss", 86_400_000),
    ],
)
def test_a_duration_of_sas_spss_or_stata_is_converted(tmp_path, suffix, display, a_day):
    save(FRAME.assign(stay=DAYS * a_day), tmp_path / f"trial.{suffix}", variable_format={"stay": display})
    trial = read_trial(tmp_path, None, f"trial.{suffix}", outcomes=[STAY | {"unit": "weeks"}])
    np.testing.assert_allclose(trial.outcomes["y"], DAYS / 7, rtol=1e-15)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_a_duration_in_parquet_or_a_workbook_is_converted(tmp_path, suffix):
    as_python = pd.Series([datetime.timedelta(days) for days in DAYS], dtype=object)
    content = FRAME.to_parquet() if suffix == "parquet" else as_workbook({"Data": FRAME.assign(stay=as_python)})
    trial = read_trial(tmp_path, content, f"trial.{suffix}", outcomes=[STAY | {"unit": "hours"}])
    np.testing.assert_array_equal(trial.outcomes["y"], DAYS * 24)


def test_the_dictionarys_unit_serves_covariates_formulas_and_ranges():
    trial = from_frame(
        FRAME.assign(age=FRAME["stay"] * 2),
        variables={
            "age": {"unit": "years", "range": [0, 1]},
            "stay": {"unit": "days"},
            "capped": {"formula": "min(stay, 30)"},
        },
        outcomes=[{"name": "y", "column": "capped", "unit": "days"}],
    )
    np.testing.assert_allclose(trial.covariates["age"], 2 * DAYS / 365.25, rtol=1e-15)
    np.testing.assert_array_equal(trial.outcomes["y"], np.minimum(DAYS, 30))


def test_a_formula_that_converts_for_itself_keeps_its_numbers_with_a_warning():
    variables = {"days": {"formula": "stay / 86400", "unit": "days"}}
    trial = from_frame(variables=variables, outcomes=[{"name": "y", "column": "days"}])
    np.testing.assert_array_equal(trial.outcomes["y"], DAYS)
    (warning,) = trial.summary.warnings
    assert "read as seconds" in warning
    assert "[variables.stay]" in warning


@pytest.mark.parametrize(("keys", "warned"), [({}, True), ({"unit": "points"}, True), ({"unit": "s"}, False)])
def test_a_duration_stays_in_seconds_with_a_warning_unless_the_plan_says_seconds(keys, warned):
    trial = from_frame(outcomes=[STAY | keys])
    np.testing.assert_array_equal(trial.outcomes["y"], DAYS * 86_400)
    assert bool(trial.summary.warnings) == warned


def test_a_code_for_missing_is_found_in_the_stored_unit_and_in_the_plans():
    frame = FRAME.assign(stay=[pd.Timedelta(days=-99), pd.Timedelta(seconds=-99), *FRAME["stay"][2:]])
    trial = from_frame(frame, data={"missing_values": {"stay": -99}}, outcomes=[STAY | {"unit": "days"}])
    np.testing.assert_array_equal(trial.outcomes["y"], [np.nan, np.nan, *DAYS[2:]])


def test_two_units_for_one_column_are_refused_only_if_it_holds_durations():
    outcomes = [STAY | {"unit": "days"}, STAY | {"name": "z", "unit": "weeks", "role": "secondary"}]
    with pytest.raises(Refusal, match="both in days and in weeks"):
        from_frame(outcomes=outcomes)
    np.testing.assert_array_equal(from_frame(FRAME.assign(stay=DAYS), outcomes=outcomes).outcomes["z"], DAYS)


def test_every_column_of_a_wide_outcome_takes_its_unit():
    outcome = {"name": "y", "column": ["early", "stay"], "visits": [1, 2], "unit": "days"}
    durations, plain = FRAME.assign(early=FRAME["stay"] / 2), FRAME.assign(early=DAYS / 2, stay=DAYS)
    first, second = (from_frame(frame, outcomes=[outcome]).summary for frame in (durations, plain))
    assert first.fingerprint == second.fingerprint
