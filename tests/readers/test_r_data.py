"""R itself wrote the files, with simulated_r_files.R, which holds the expected values."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from support.saving import read_columns, read_trial
from trialflow.schemas import limits
from trialflow.schemas.refusal import Refusal

HERE = Path(__file__).parent
PLAIN = gzip.decompress((HERE / "simulated.rds").read_bytes())
WORKSPACE = (HERE / "simulated-workspace.RData").read_bytes()
NA = np.nan
NUMBERS = {
    "id": [1, 2, 3, 4],
    "sbp": [1.5, NA, 0.1, NA],
    "visits": [0, NA, 2, 3],
    "smoker": [1, 0, NA, 1],
    "sorted": [1, 2, 3, 4],
    "stay": [1.5, 26, NA, 0],
    "sleep": [30600, 93600, NA, 0],
    "scaled": [0, 1, 2, 3],
    "sex": [1, 2, NA, NA],
}
TEXT = {
    "arm": ["Placebo", "Drug", "Placebo", "Drug"],
    "smoker": ["True", "False", "", "True"],
    "grade": ["low", "high", "", "mid"],
    "site": ["Zürich", "São Paulo", "", "NA"],
    "code": ["100000", "", "3", "4"],
    "day": ["2024-03-01", "", "1959-12-31", "impossible date 1000019783"],
    "moment": ["2024-07-01T23:30:00", "", "2024-01-01", ""],
}


@pytest.mark.parametrize(
    "name",
    [
        "simulated.rds",
        "simulated-ascii.rds",
        "simulated-hexadecimal.rds",
        "simulated-version-2.rda",
        "simulated-session.RData",
    ],
)
def test_each_type_of_column_reads_with_its_missing_values(name):
    columns = read_columns((HERE / name).read_bytes(), name)
    for column, numbers in NUMBERS.items():
        np.testing.assert_array_equal(columns[column].numbers, numbers)
    assert {column: columns[column].text.to_pylist() for column in TEXT} == TEXT


def test_labels_and_the_order_of_levels_are_kept():
    columns = read_columns(PLAIN, "trial.rds")
    assert (columns["arm"].order, columns["grade"].order) == (("Placebo", "Drug", "Unused"), ("low", "mid", "high"))
    assert columns["sbp"].label == "Systolic pressure"
    assert columns["sex"].value_labels == {"1": "Male", "2": "Female", "9": "Refused"}
    assert columns["sex"].declared_missing == ("-1", "9")
    assert columns["site"].typed_missing


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, pa.Codec("zstd").compress])
def test_every_compression_is_read_and_a_cut_in_any_is_refused(pack):
    content = bytes(pack(PLAIN))
    assert read_columns(content, "trial.rds", "arm")["arm"].text.to_pylist() == TEXT["arm"]
    for length in (len(content) // 3, len(content) // 2, len(content) - 3):
        with pytest.raises(Refusal, match="cut off or damaged"):
            read_columns(content[:length], "trial.rds")


def test_a_plan_reads_an_r_file(tmp_path):
    tables = {"covariates": None, "outcomes": [{"name": "y", "column": "sorted"}]}
    trial = read_trial(tmp_path, PLAIN, "trial.rds", **tables)
    assert (list(trial.arm), list(trial.outcomes["y"])) == (TEXT["arm"], [1, 2, 3, 4])


def test_sheet_chooses_among_data_frames_that_could_hold_the_data():
    assert list(read_columns(WORKSPACE, "all.RData", "site")) == ["site"]
    for sheet, values in (("first", [1, 2]), ("cuts$second", [3, 4]), (2, [3, 4])):
        assert read_columns(WORKSPACE, "all.RData", "sbp", sheet=sheet)["sbp"].numbers.tolist() == values
    with pytest.raises(Refusal, match=r'several data frames that could hold the data: "first", "cuts\$second"'):
        read_columns(WORKSPACE, "all.RData", "sbp")
    with pytest.raises(Refusal, match='no data frame "helper"'):
        read_columns(WORKSPACE, "all.RData", sheet="helper")


@pytest.mark.parametrize("name", ["survival", "nested"])
def test_a_matrix_or_a_list_is_refused_where_the_plan_uses_it(name):
    with pytest.raises(Refusal, match=f'column "{name}" is a list, a matrix'):
        read_columns(PLAIN, "trial.rds", name)


def test_a_file_with_no_data_frame_is_refused():
    with pytest.raises(Refusal, match="holds no data frame"):
        read_columns((HERE / "simulated-matrix.rds").read_bytes(), "trial.rds")


def test_the_limit_on_rows_holds(monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 3)
    with pytest.raises(Refusal, match="3 rows"):
        read_columns(PLAIN, "trial.rds")


def test_text_that_the_plan_does_not_use_counts_for_no_more_than_its_bytes(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", len(PLAIN))
    assert read_columns(PLAIN, "trial.rds", "id")["id"].numbers.tolist() == NUMBERS["id"]


def read_times(folder, column, **keys):
    content = (HERE / "simulated-times.rds").read_bytes()
    tables = {"data": {"id": None}, "covariates": None, "variables": {"days": {"formula": "days(start, end)"}}}
    return read_trial(folder, content, "trial.rds", outcomes=[{"name": "y", "column": column, **keys}], **tables)


def test_a_difftime_is_converted_from_its_own_unit(tmp_path):
    assert sorted(read_times(tmp_path, "stay", unit="days").outcomes["y"]) == [1.5, 3.5]
    (warning,) = read_times(tmp_path, "stay").summary.warnings
    assert "read as hours" in warning


def test_a_date_time_with_no_zone_draws_a_warning_where_its_day_is_in_doubt(tmp_path):
    (warning,) = read_times(tmp_path, "days").summary.warnings
    assert 'column "end" has date-times with no time zone, in row 2.' in warning
    assert not read_columns(PLAIN, "trial.rds")["moment"].zone_unknown
