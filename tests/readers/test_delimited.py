import csv

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.saving import as_text, notes, read_trial, refusal, simulated
from trialflow.readers.formats import read_table
from trialflow.readers.table import Wanted
from trialflow.schemas.plan.tables import File

FRAME = simulated()
CLEAN = as_text(FRAME)
LINES = CLEAN.splitlines(keepends=True)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "mark before a quoted name": as_text(FRAME, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "UTF-16": as_text(FRAME, "\t", line_end="\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": as_text(FRAME, ";", ","),
    "quoted decimal commas": as_text(FRAME, ",", ","),
    "bars": as_text(FRAME, "|"),
    "old Mac line ends": as_text(FRAME, line_end="\r"),
    "doubled carriage returns": as_text(FRAME, line_end="\r\r\n"),
    "sep= line": "sep=;\r\n" + as_text(FRAME, ";"),
    "title": "Export; site A, 2024\n\narm\n" + CLEAN,
    "padded title": '"Study" X,,,,\n,,,,\n' + CLEAN,
    "empty rows": "\n" + "".join(line + ",,,,\n \n" for line in LINES),
    "empty columns": "".join(f",{line.rstrip()},,\n" for line in LINES),
    "separator after each row": LINES[0] + "".join(line.rstrip() + ",\n" for line in LINES[1:]),
    "padded cells": CLEAN.replace(",", " , "),
    "padded quoted cells": as_text(FRAME, quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "re-cased": CLEAN.upper(),
    "re-cased in part": "".join(line.lower() if number % 3 else line for number, line in enumerate(LINES)),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 3),
    "shuffled rows": as_text(FRAME.sample(frac=1, random_state=1)),
    "columns reversed": as_text(FRAME.iloc[:, ::-1]),
    "NA and the Unicode minus": FRAME.to_csv(na_rep="NA").replace("-", "−"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
}


@pytest.mark.parametrize("identifier", ["id", None])
@pytest.mark.parametrize("way", SAVED)
def test_a_file_has_the_clean_files_fingerprint_however_it_was_saved(tmp_path, way, identifier):
    clean, saved = (read_trial(tmp_path, content, data={"id": identifier}) for content in (CLEAN, SAVED[way]))
    assert saved.summary.fingerprint == clean.summary.fingerprint
    pd.testing.assert_frame_equal(saved.outcomes, clean.outcomes)
    assert list(saved.covariates["site"].cat.codes) == list(clean.covariates["site"].cat.codes)


def test_what_was_detected_is_reported(tmp_path):
    trial = read_trial(tmp_path, ("Title\n" + as_text(FRAME, ";", ",") + "\n").encode("cp1252"))
    assert {
        ("", "Read as Windows-1252 text, separated by semicolons"),
        ("", "The column names are in row 2; what is above them was skipped"),
        ("", "Skipped 1 empty row"),
        ("sbp", "Comma read as the decimal mark"),
    } <= set(notes(trial))


def test_the_plan_overrules_detection(tmp_path):
    content = (as_text(FRAME.head(0), ":") + as_text(FRAME.assign(site="Łódź"), ":")).encode("cp1250")
    trial = read_trial(tmp_path, content, data={"encoding": "cp1250", "separator": ":", "header_row": 2})
    assert list(trial.covariates["site"].cat.categories) == ["Łódź"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "P900,Drug", "row 42: 2 cells"),
        ("".join([*LINES[:5], "P900,Drug,4,5,x,1\n", *LINES[5:]]), "row 6: 6 cells"),
        ("".join([*LINES[:5], "P900,Drug,4,5,x,\n", *LINES[5:]]), "row 6: 6 cells"),
        (LINES[0] + "".join(f"{number},{line}" for number, line in enumerate(LINES[1:])), "40 rows have too many"),
        ("".join([*LINES[:5], 'P900,Drug,4,x,"1\n', *LINES[5:]]), "row 6 opens a quote"),
        ("".join([*LINES[:5], 'P900,Drug,4,"x,1\n', 'P901,Drug,4,"y",1\n']), "row 6 opens a quote"),
        (CLEAN + 'P900,Drug,4,"x"y,1\nP901,Drug,4,x,"1', "row 42 opens a quote"),
        (CLEAN.encode() + b"P900,Drug,4,Z\xc3\xbcr\0ch,1\n", "has null characters, in row 42"),
        (CLEAN.encode() + b"\0" * 50, "line 42"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (CLEAN.replace("id,arm,age,site", "id,arm,age,age "), '2 columns have the name "age"'),
        (CLEAN.replace("sbp", "sbp24"), 'no column "sbp". Did you mean "sbp24"?'),
        ("".join(sorted(LINES)), "header_row = 41"),
        (LINES[0], "no rows of data"),
        ("\n\n", "is empty"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_a_faulty_file_is_refused_with_its_name_and_the_place(tmp_path, content, words):
    message = str(refusal(tmp_path, content))
    assert message.startswith("trial.csv: ")
    assert words in message


def test_rows_swallowed_between_two_stray_quotes_draw_a_warning(tmp_path):
    lines = [line.rstrip() + (',"\n' if number in (5, 9) else ",note\n") for number, line in enumerate(LINES)]
    (warning,) = read_trial(tmp_path, "".join(lines)).summary.warnings
    assert "row 6 runs over several lines" in warning


def test_case_tells_columns_apart_where_it_must(tmp_path):
    trial = read_trial(tmp_path, FRAME.assign(AGE=1.0), covariates={"numeric": ["age", "AGE"]})
    assert (list(trial.covariates["age"]), set(trial.covariates["AGE"])) == (list(FRAME["age"]), {1})


CELLS = st.text(alphabet=" ,;\t|\"'\n\r.#=aZ09éß€", max_size=6).map(lambda text: text.lstrip(" "))


@pytest.mark.slow
@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    title=st.sampled_from(["", "A title, of sorts; here\n\n"]),
)
def test_any_text_reads_back_from_any_dialect(rows, separator, line_end, quoting, encoding, title):
    frame = pd.DataFrame([(a, "row", b) for a, b in rows], columns=["a", "key", "b"])
    content = (title + as_text(frame, separator, line_end=line_end, quoting=quoting)).encode(encoding)
    table = read_table(content, "table.txt", File(path="table.txt"), Wanted(["a", "b"]))
    assert list(zip(*(column.text.to_pylist() for column in table.columns.values()), strict=True)) == rows
