"""Dates that a time zone or a spreadsheet may have moved."""

import datetime
import io

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.saving import as_workbook, plan_keys, read_trial, simulated
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan

# From 3 March to 11 April. London's summer time began on 31 March, which is row 29.
END = pd.date_range("2024-03-03", periods=40)
FRAME = simulated().assign(start="2024-01-01")
TABLES = {"variables": {"y": {"formula": "days(start, end)"}}, "outcomes": [{"name": "y", "column": "y"}]}


def warnings_of(end, **tables):
    plan = build_plan(plan_keys("frame", **(tables or TABLES)), "estimate")
    return trial_from_frame(plan, FRAME.assign(end=end)).summary.warnings


def in_utc(zone):
    return END.tz_localize(zone).tz_convert("UTC")


@pytest.mark.parametrize(
    ("end", "rows"),
    [
        (in_utc("Europe/London"), "rows 30, 31, 32"),
        (in_utc("Europe/Berlin").tz_localize(None), "rows 1, 2, 3"),
        (in_utc("Asia/Kolkata"), "10 and 30 more"),
        (in_utc("Europe/London").strftime("%Y-%m-%dT%H:%M:%SZ"), "rows 30, 31, 32"),
    ],
    ids=["in UTC", "with no zone", "far to the east", "as text"],
)
def test_local_midnights_that_were_saved_in_utc_draw_a_warning_with_their_rows(end, rows):
    (warning,) = warnings_of(end)
    assert "midnight in another time zone" in warning
    assert rows in warning


@pytest.mark.parametrize(
    "end",
    [
        END,
        END.tz_localize("UTC"),
        END.tz_localize("Europe/Berlin"),
        END + pd.Timedelta(hours=14),
        END + pd.Timedelta(hours=23, minutes=59),
        (END + pd.to_timedelta(range(40), unit="h")).tz_localize("UTC"),
    ],
    ids=["dates", "midnight in UTC", "with their zone", "appointments", "the end of each day", "all hours"],
)
def test_ordinary_date_times_draw_none(end):
    assert not warnings_of(end)


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({}, False),
        ({"store_schema": False}, True),
        ({"store_schema": False, "use_deprecated_int96_timestamps": True}, True),
    ],
)
def test_parquet_that_keeps_the_instant_and_not_the_zone_draws_a_warning(tmp_path, options, warned):
    end = (END + pd.to_timedelta(range(40), unit="h")).tz_localize("Asia/Tokyo")
    file = io.BytesIO()
    pq.write_table(pa.table(FRAME.assign(end=end)), file, **options)
    warnings = read_trial(tmp_path, file.getvalue(), "trial.parquet", **TABLES).summary.warnings
    assert ["no time zone" in warning for warning in warnings] == [True] * warned


def half_converted(spelling):
    cells = [datetime.datetime(day.year, day.day, day.month) if day.day <= 12 else f"{day:{spelling}}" for day in END]
    return pd.Series(cells, dtype=object)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 00:00"])
def test_a_column_that_a_spreadsheet_half_converted_draws_a_warning_with_its_rows(tmp_path, spelling):
    content = as_workbook({"Data": FRAME.assign(end=half_converted(spelling))})
    (warning,) = read_trial(tmp_path, content, "trial.xlsx", **TABLES).summary.warnings
    # Row 2 is the 3rd of March, which reads the same either way.
    assert "may have swapped, in rows 3, 4, 5" in warning
    (warning,) = warnings_of(half_converted(spelling))
    assert "may have swapped, in rows 2, 3, 4" in warning


def test_a_few_dates_typed_as_text_among_real_ones_draw_none():
    assert not warnings_of(pd.Series(["25/03/2024", *END[1:]], dtype=object))


def test_only_the_columns_and_rows_that_the_plan_uses_draw_a_warning():
    assert not warnings_of(half_converted("%d/%m/%Y"), variables={})
    early = {"where": {"id": list(FRAME["id"][:20])}}
    assert not warnings_of(in_utc("Europe/London"), data=early, **TABLES)
