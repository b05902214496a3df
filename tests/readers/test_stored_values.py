"""Values that a file stores otherwise than they are meant: short numbers, dates, durations and decimals as text."""

import datetime
import decimal
import io
import json
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.saving import as_workbook, read_columns, save
from trialflow.schemas.refusal import Refusal

NA = np.nan
HOURS = np.array([8.5, 26, 0, NA])


def as_parquet(array):
    file = io.BytesIO()
    pq.write_table(pa.table({"x": array}), file)
    return file.getvalue()


def formatted(folder, suffix, values, display):
    frame = pd.DataFrame({"x": values, "y": 1.0})
    return save(frame, folder / f"trial.{suffix}", variable_format={"x": display}).read_bytes()


def in_workbook(values, display):
    def edit(book):
        for cell in book["Data"]["A"][1:]:
            cell.number_format = display

    return as_workbook({"Data": pd.DataFrame({"x": values, "y": 1.0})}, edit)


@pytest.mark.parametrize(("width", "precision"), [(2, 5), (3, 13), (4, 21), (7, 45), (8, 0)])
def test_a_short_sas_number_reads_with_its_precision(tmp_path, width, precision):
    frame = pd.DataFrame({"x": [40, -51, 0, NA, 0.5], "y": [1.1, 2, 3, 4, 5]})
    content = bytearray(save(frame, tmp_path / "trial.xpt5").read_bytes())
    names, rows = (content.index(b"HEADER RECORD*******" + word) + 80 for word in (b"NAMESTR", b"OBS"))
    struct.pack_into(">H", content, names + 4, width)
    body = np.delete(np.frombuffer(content, np.uint8, 80, rows).reshape(5, 16), range(width, 8), axis=1).tobytes()
    columns = read_columns(bytes(content[:rows] + body.ljust(80)), "trial.xpt")
    np.testing.assert_array_equal([columns["x"].numbers, columns["y"].numbers], frame.T)
    assert (columns["x"].precision, columns["y"].precision) == (precision, 0)


def test_parquet_gives_the_precision_of_numbers_and_the_order_of_levels():
    frame = pd.DataFrame({"x": np.float32([0.1, 2]), "g": pd.Categorical(["a", "b"], ["b", "a"], ordered=True)})
    columns = read_columns(frame.to_parquet(), "trial.parquet")
    assert (columns["x"].precision, columns["g"].order) == (24, ("b", "a"))


@pytest.mark.parametrize(
    ("suffix", "display", "an_hour"),
    [("xpt", "TIME8.", 3600), ("xpt", "HHMM5.", 3600), ("sav", "DTIME11", 3600), ("dta", "%tcHH:MM", 3_600_000)],
)
def test_a_duration_is_its_seconds_and_does_not_wrap(tmp_path, suffix, display, an_hour):
    column = read_columns(formatted(tmp_path, suffix, [*HOURS * an_hour, -an_hour], display), f"t.{suffix}")["x"]
    np.testing.assert_array_equal(column.numbers, [*HOURS * 3600, -3600])
    assert column.text.to_pylist() == ["08:30:00", "26:00:00", "00:00:00", "", "-01:00:00"]


@pytest.mark.parametrize("display", ["h:mm", "[h]:mm:ss"])
def test_a_duration_in_a_workbook_is_its_seconds(display):
    column = read_columns(in_workbook([*HOURS / 24, 1, 70.25, -99], display), "trial.xlsx")["x"]
    np.testing.assert_array_equal(column.numbers, [*HOURS * 3600, 86_400, 70.25 * 86_400, NA])
    assert column.text[-1].as_py() == "-2376:00:00"


def test_a_time_among_plain_numbers_is_not_taken_for_one():
    column = read_columns(as_workbook({"Data": [["x"], [1.5], [datetime.time(12)]]}), "trial.xlsx")["x"]
    np.testing.assert_array_equal(column.numbers, [1.5, NA])
    assert column.text[1].as_py() == "12:00:00"


def test_dates_in_1900_with_no_time_among_them_stay_dates():
    content = as_workbook({"Data": [["x"], [datetime.datetime(1900, 1, 1, 8, 30)]]})
    assert read_columns(content, "trial.xlsx")["x"].text.to_pylist() == ["1900-01-01T08:30:00"]


def test_a_duration_in_parquet_is_its_seconds():
    content = as_parquet(pa.array([30_600_000, 93_600_000, 0, None], pa.duration("ms")))
    np.testing.assert_array_equal(read_columns(content, "trial.parquet")["x"].numbers, HOURS * 3600)


@pytest.mark.parametrize(
    ("suffix", "display", "stored", "text"),
    [
        ("xpt", "DATE9.", 366, "1961-01-01"),
        ("xpt", "DATETIME20.", 86_400 + 90.5, "1960-01-02T00:01:30.500000"),
        ("dta", "%td", -1, "1959-12-31"),
        ("dta", "%tc", 90_000, "1960-01-01T00:01:30"),
        ("sav", "ADATE10", 86_400, "1582-10-15"),
    ],
)
def test_an_impossible_date_spoils_only_its_own_cell(tmp_path, suffix, display, stored, text):
    column = read_columns(formatted(tmp_path, suffix, [stored, 2.0**52, NA], display), f"trial.{suffix}")["x"]
    assert column.text.to_pylist() == [text, f"impossible date {2**52}", ""]


def test_an_impossible_date_in_parquet_or_a_workbook_is_not_called_damage():
    column = read_columns(as_parquet(pa.array([0, 2**30], pa.date32())), "trial.parquet")["x"]
    assert column.text.to_pylist() == ["1970-01-01", f"impossible date {2**30}"]
    for display in ("[h]:mm:ss", "[mm]:ss"):  # one of Excel's own formats, and one that the workbook spells out
        assert read_columns(in_workbook([0.5, 1.9e9], display), "trial.xlsx", "y")["y"].numbers.tolist() == [1, 1]


def test_text_under_a_date_format_stays_text(tmp_path):
    assert read_columns(formatted(tmp_path, "xpt", ["22000"], "DATE9."), "t.xpt")["x"].text.to_pylist() == ["22000"]


def dataset_json(kind, cells):
    columns = [{"name": "x", "dataType": kind}]
    return json.dumps({"records": len(cells), "columns": columns, "rows": [[cell] for cell in cells]}).encode()


def test_the_decimals_of_dataset_json_follow_its_rules():
    column = read_columns(dataset_json("decimal", ["1,234", "1.234", "500", None, 2]), "trial.json", "x")["x"]
    np.testing.assert_array_equal(column.numbers, [1234, 1.234, 500, NA, 2])
    with pytest.raises(Refusal, match='row 2: "1,5"'):
        read_columns(dataset_json("decimal", ["1,234", "1,5"]), "trial.json", "x")


def test_a_time_in_dataset_json_is_its_seconds():
    column = read_columns(dataset_json("time", ["08:30", "26:00:00", "00:00:00", None]), "trial.json")["x"]
    np.testing.assert_array_equal(column.numbers, HOURS * 3600)


def test_the_decimals_of_parquet_are_numbers():
    assert read_columns(as_parquet(pa.array([decimal.Decimal("1.234")])), "t.parquet")["x"].numbers.tolist() == [1.234]


def test_a_parquet_decimal_with_more_digits_than_its_type_is_damage_and_not_text():
    too_long = pa.array([decimal.Decimal(99999)], pa.decimal128(9, 0)).view(pa.decimal128(3, 0))
    with pytest.raises(Refusal, match="not a whole Parquet file"):
        read_columns(as_parquet(too_long), "trial.parquet")
