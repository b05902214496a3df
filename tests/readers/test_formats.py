import gzip
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.saving import SUFFIXES, as_dataset_json, as_text, notes, read_trial, refusal, save, simulated
from trialflow.readers.formats import read_table
from trialflow.readers.table import Wanted
from trialflow.schemas import limits
from trialflow.schemas.plan.tables import File
from trialflow.schemas.refusal import Refusal

FRAME = simulated()
CHECKED = [suffix for suffix in SUFFIXES if suffix not in ("csv", "tsv")]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_gives_one_fingerprint(tmp_path, suffix):
    shuffled = FRAME.sample(frac=1, random_state=2).reset_index(drop=True)
    trial = read_trial(tmp_path, shuffled, f"trial.{suffix}")
    assert trial.summary.fingerprint == read_trial(tmp_path, FRAME).summary.fingerprint
    np.testing.assert_array_equal(trial.outcomes["sbp"], FRAME["sbp"])


NUMBERS = st.floats(1e-30, 1e30) | st.floats(-1e30, -1e-30) | st.sampled_from([0.0, np.nan])
LABELS = st.sampled_from(["a b", "é", "x,y", "None", 'say "x"', "1", None])


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=8)
@given(rows=st.lists(st.tuples(NUMBERS, LABELS), min_size=1, max_size=8))
def test_random_values_read_back_exactly_from_every_format(tmp_path_factory, suffix, rows):
    # A workbook keeps 15 digits. The half settles the decimal mark.
    numbers = [0.5, *(float(f"{number:.15g}") if suffix == "xlsx" else number for number, _ in rows)]
    labels = ["a b", *(label for _, label in rows)]
    frame = pd.DataFrame({"id": np.arange(len(numbers), dtype=float), "sbp": numbers, "site": labels})
    tables = {"treatment": None, "report": {"blind": True}, "covariates": {"numeric": []}}
    trial = read_trial(tmp_path_factory.mktemp("table"), frame, f"trial.{suffix}", **tables)
    np.testing.assert_array_equal(trial.outcomes["sbp"], numbers)
    assert [None if pd.isna(label) else label for label in trial.covariates["site"]] == labels


@pytest.mark.parametrize("suffix", CHECKED)
def test_a_cut_off_file_is_refused_by_name(tmp_path, suffix):
    content = save(FRAME, tmp_path / f"trial.{suffix}").read_bytes()
    for length in (5, len(content) // 3 | 1, len(content) - 163, len(content) - 13):
        with pytest.raises(Refusal, match=f"^trial.{suffix}: "):
            read_table(content[:length], f"trial.{suffix}", File(path="trial"), Wanted())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_garbled_file_is_refused_by_name(tmp_path, suffix):
    content = save(FRAME, tmp_path / f"trial.{suffix}").read_bytes()
    noise = np.random.default_rng(1).bytes(len(content))
    for kept in (0, 40):
        assert f"trial.{suffix}: " in str(refusal(tmp_path, content[:kept] + noise[kept:], f"trial.{suffix}"))


def test_a_transport_file_cut_at_the_end_of_a_card_is_refused(tmp_path):
    content = save(FRAME, tmp_path / "trial.xpt5").read_bytes()
    assert "partial record" in str(refusal(tmp_path, content[:-80], "trial.xpt5"))


def test_a_transport_file_of_two_data_sets_is_refused(tmp_path):
    content = save(FRAME, tmp_path / "trial.xpt5").read_bytes()
    assert "holds 2 data sets" in str(refusal(tmp_path, content + content[240:], "trial.xpt5"))


def test_a_transport_file_may_hold_windows_1252(tmp_path):
    content = save(FRAME.assign(site="Z#rich"), tmp_path / "trial.xpt").read_bytes().replace(b"Z#r", b"Z\xfcr")
    trial = read_trial(tmp_path, content, "trial.xpt")
    assert list(trial.covariates["site"].cat.categories) == ["Zürich"]


def test_a_transport_file_with_a_name_twice_is_refused(tmp_path):
    content = save(FRAME.assign(agf=1.0), tmp_path / "trial.xpt5").read_bytes().replace(b"agf", b"age")
    assert '2 columns have the name "age"' in str(refusal(tmp_path, content, "trial.xpt5"))


def test_dataset_json_with_fewer_rows_than_it_declares_is_refused(tmp_path):
    lines = as_dataset_json(FRAME, lines=True).splitlines(keepends=True)
    assert "declares 40 records and holds 39" in str(refusal(tmp_path, b"".join(lines[:-1]), "trial.ndjson"))


def test_indented_dataset_json_reads_with_its_labels(tmp_path):
    content = json.dumps(json.loads(as_dataset_json(FRAME, lines=False)), indent=2, sort_keys=True)
    assert (
        read_trial(tmp_path, content.encode("utf-8-sig"), "trial.json").summary.variable_labels["age"] == "Label of age"
    )


@pytest.mark.parametrize(
    ("content", "path", "words"),
    [
        (b'[{"id": 1}]', "trial.json", "not Dataset-JSON 1.1"),
        (b'{"clinicalData": {}}', "trial.json", "Dataset-JSON 1.0"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "trial.xls", "Save it as .xlsx"),
        (b"**COMPRESSED** **COMPRESSED**", "trial.xpt", "PROC CPORT"),
        (b"<html><table>", "trial.xlsx", "web page"),
        (None, "absent.csv", "no such file"),
        (None, ".", "is not a file"),
    ],
)
def test_another_kind_of_file_is_named_for_what_it_is(tmp_path, content, path, words):
    assert words in str(refusal(tmp_path, content, path))


def test_a_reading_key_is_refused_where_the_content_has_no_use_for_it(tmp_path):
    assert "separator does not apply" in str(refusal(tmp_path, FRAME.to_parquet(), data={"separator": ";"}))


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize(("reference", "arms"), [(2, ("2", "1")), ("placebo", ("placebo", "1"))])
def test_a_level_is_named_by_its_code_or_its_value_label(tmp_path, suffix, reference, arms):
    frame = FRAME.assign(arm=np.resize([2, 1], 40), site=np.resize([1, 2, 3], 40))
    labels = {"arm": {1: "Drug", 2: "Placebo"}, "site": {1: "North", 2: "South", 3: "Unknown"}}
    save(frame, tmp_path / f"trial.{suffix}", variable_value_labels=labels, column_labels={"age": "Age in years"})
    tables = {"treatment": {"reference": reference}, "data": {"missing_values": {"site": "Unknown"}}}
    summary = read_trial(tmp_path, None, f"trial.{suffix}", **tables).summary
    assert (summary.arms, list(summary.arm_labels.values())) == (arms, ["Placebo", "Drug"])
    assert summary.level_labels == {"site": {"1": "North", "2": "South"}}
    assert summary.variable_labels == {"age": "Age in years"}


def test_codes_that_their_labels_contradict_are_not_taken_for_yes_and_no(tmp_path):
    save(
        FRAME.assign(sbp=np.resize([0, 0, 1], 40)),
        tmp_path / "trial.sav",
        variable_value_labels={"sbp": {0: "Yes", 1: "No"}},
    )
    outcome = {"name": "y", "column": "sbp", "type": "binary"}
    assert "neither event nor no_event" in str(refusal(tmp_path, None, "trial.sav", outcomes=[outcome]))
    assert read_trial(tmp_path, None, "trial.sav", outcomes=[outcome | {"event": "Yes"}]).outcomes["y"].sum() == 27


def test_the_missing_values_that_spss_defines_are_missing_and_counted(tmp_path):
    frame = FRAME.assign(age=[-1, -2, -2, *range(37)])
    save(frame, tmp_path / "trial.sav", missing_ranges={"age": [{"lo": -5, "hi": -1}], "site": ["None"]})
    trial = read_trial(tmp_path, None, "trial.sav")
    np.testing.assert_array_equal(trial.covariates["age"], [np.nan] * 3 + list(range(37)))
    assert notes(trial)["age", '"-2" read as missing'] == 2
    assert "None" not in trial.covariates["site"].cat.categories


def test_the_special_missing_values_of_stata_are_missing(tmp_path):
    frame = FRAME.assign(age=pd.Series(["a", *map(float, range(39))], dtype=object))
    pyreadstat.write_dta(frame, str(tmp_path / "trial.dta"), missing_user_values={"age": ["a"]})
    assert notes(read_trial(tmp_path, None, "trial.dta"))["age", '".a" read as missing'] == 1


@pytest.mark.parametrize("path", ["trial.dta", "trial.parquet"])
def test_single_precision_reads_as_the_number_that_was_typed(tmp_path, path):
    single = FRAME.drop(columns="site").astype({"sbp": "float32"})
    single.to_stata(tmp_path / path) if path.endswith("dta") else single.to_parquet(tmp_path / path)
    trial = read_trial(tmp_path, None, path, covariates={"categorical": []})
    np.testing.assert_array_equal(trial.outcomes["sbp"], FRAME["sbp"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_limit_on_rows_holds_in_every_format(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "ROWS", 40)
    assert read_trial(tmp_path, FRAME, f"trial.{suffix}").summary.patients == 40
    assert "limit of 40 rows" in str(refusal(tmp_path, simulated(41), f"trial.{suffix}"))


def test_a_file_past_two_gigabytes_is_refused(tmp_path):
    with (tmp_path / "trial.csv").open("wb") as file:
        file.truncate(2_000_000_001)
    assert "limit of 2 GB" in str(refusal(tmp_path))


def test_the_limit_on_size_holds_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    text = as_text(FRAME).encode() + b"\n" * 100_000
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", text)
    for content, path in ((gzip.compress(text), "trial.csv.gz"), (archive.getvalue(), "trial.xlsx")):
        assert "once decompressed" in str(refusal(tmp_path, content, path))


@pytest.mark.parametrize("suffix", ["parquet", "sav"])
def test_the_limit_on_size_counts_only_the_columns_that_the_plan_uses(tmp_path, monkeypatch, suffix):
    frame = FRAME.assign(comment=[f"{row}{' ' * 200}." for row in range(40)])
    path = tmp_path / f"trial.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else save(frame, path, row_compress=True)
    monkeypatch.setattr(limits, "FILE_BYTES", 8000)
    assert read_trial(tmp_path, None, path.name).summary.patients == 40
    assert "columns that are used" in str(refusal(tmp_path, None, path.name, covariates={"categorical": ["comment"]}))


def test_text_under_the_name_of_another_format_is_not_called_damaged(tmp_path):
    message = str(refusal(tmp_path, as_text(FRAME), "trial.xlsx"))
    assert "end its name in .csv" in message
    assert "damaged" not in message


def test_a_later_format_of_stata_is_not_called_damaged(tmp_path):
    content = re.sub(rb"<release>\d+", b"<release>120", save(FRAME, tmp_path / "trial.dta").read_bytes())
    assert "saveold" in str(refusal(tmp_path, content, "trial.dta"))
