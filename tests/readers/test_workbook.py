import datetime
import io
import itertools
import re
import zipfile

import pytest

from support.saving import as_workbook, notes, read_trial, records, refusal, simulated
from trialflow.readers.formats import read_table
from trialflow.readers.table import Wanted
from trialflow.schemas import limits
from trialflow.schemas.plan.tables import File

FRAME = simulated()


def with_cell(place, value):
    return as_workbook({"Data": FRAME}, lambda book: book["Data"].__setitem__(place, value))


def test_a_title_empty_rows_and_a_sheet_of_notes_change_nothing(tmp_path):
    rows = [[], ["A title"], [None, *FRAME.columns], *(row for cells in records(FRAME) for row in ([None, *cells], []))]
    content = as_workbook(
        {"Notes": [["Simulated"], ["age", "years"]], "Data": rows}, lambda b: b["Data"].merge_cells("A2:F2")
    )
    trial = read_trial(tmp_path, content, "trial.xlsx")
    assert trial.summary.fingerprint == read_trial(tmp_path, FRAME).summary.fingerprint


def test_two_sheets_with_the_plans_columns_need_a_choice(tmp_path):
    content = as_workbook({"Old": FRAME.head(20), "New": FRAME})
    assert 'sheet = "Old"' in str(refusal(tmp_path, content, "trial.xlsx"))
    assert 'one of: "Old", "New"' in str(refusal(tmp_path, content, "trial.xlsx", data={"sheet": "Newer"}))
    for sheet, patients in (("new", 40), (1, 20)):
        assert read_trial(tmp_path, content, "trial.xlsx", data={"sheet": sheet}).summary.patients == patients


@pytest.mark.parametrize(
    ("place", "value", "shown"),
    [
        ("E7", "#DIV/0!", 'row 7: "#DIV/0!"'),
        ("D7", "#REF!", 'row 7: "#REF!"'),
        ("A41", "#VALUE!", 'row 41: "#VALUE!"'),
        ("E7", "=C7*2", 'row 7: "#UNCALCULATED!"'),
        ("E7", datetime.date(2024, 5, 1), 'row 7: "2024-05-01"'),
        ("XFD1000000", "stray", "Delete any stray cells"),
    ],
)
def test_a_cell_that_holds_no_value_never_passes_for_missing(tmp_path, place, value, shown):
    assert shown in str(refusal(tmp_path, with_cell(place, value), "trial.xlsx"))


def with_xml(cell):
    """openpyxl cannot store a formula's result, as a spreadsheet program does."""
    edited = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(with_cell("E2", 1))) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<c r="E2".*?</c>', cell, old.read(name)))
    return edited.getvalue()


def test_a_calculated_formula_reads_as_its_result(tmp_path):
    number = with_xml(b'<c r="E2"><f>1+1.5</f><v>2.5</v></c>')
    blank = with_xml(b'<c r="E2" t="str"><f>""</f><v></v></c>')
    error = with_xml(b'<c r="E2" s="0" t="e"><f>1/0</f><v>#DIV/0!</v></c>')
    assert read_trial(tmp_path, number, "trial.xlsx").outcomes["sbp"][0] == 2.5
    assert read_trial(tmp_path, blank, "trial.xlsx").outcomes["sbp"].isna()[0]
    assert 'row 2: "#DIV/0!"' in str(refusal(tmp_path, error, "trial.xlsx"))


def test_an_error_in_a_column_that_the_plan_does_not_use_is_no_concern(tmp_path):
    assert read_trial(tmp_path, with_cell("G7", "#DIV/0!"), "trial.xlsx").summary.patients == 40


def test_the_error_for_not_available_is_missing_and_counted(tmp_path):
    assert notes(read_trial(tmp_path, with_cell("E7", "#N/A"), "trial.xlsx"))["sbp", '"#N/A" read as missing'] == 1


def test_a_number_typed_as_text_is_read_beside_the_real_ones(tmp_path):
    outcomes = read_trial(tmp_path, with_cell("E2", " 1,5"), "trial.xlsx").outcomes["sbp"]
    assert list(outcomes[:3]) == [1.5, *FRAME["sbp"][1:3]]


def test_cells_merged_down_a_column_are_refused(tmp_path):
    content = as_workbook({"Data": FRAME}, lambda book: book["Data"].merge_cells("D2:D3"))
    assert 'row 3: "#MERGED!"' in str(refusal(tmp_path, content, "trial.xlsx"))


def test_hidden_rows_are_read_with_a_warning(tmp_path):
    content = as_workbook({"Data": FRAME}, lambda book: setattr(book["Data"].row_dimensions[5], "hidden", True))
    summary = read_trial(tmp_path, content, "trial.xlsx").summary
    assert summary.patients == 40
    assert "1 row hidden" in summary.warnings[0]


def with_results(results, pending):
    """Formulas down the outcome's column. A writer that cannot calculate them marks the workbook as `pending`."""

    def edit(book):
        book.calculation.fullCalcOnLoad = pending
        for row in range(2, 42):
            book["Data"][f"E{row}"] = f"=C{row}/4"

    edited, stored = io.BytesIO(), itertools.cycle(results)
    with zipfile.ZipFile(io.BytesIO(as_workbook({"Data": FRAME}, edit))) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(stored), old.read(name)))
    return edited.getvalue()


@pytest.mark.parametrize("placeholder", [0, -1])
def test_a_placeholder_for_a_formulas_result_is_refused(tmp_path, placeholder):
    assert 'row 2: "#UNCALCULATED!"' in str(refusal(tmp_path, with_results([placeholder], True), "trial.xlsx"))


@pytest.mark.parametrize(
    ("results", "pending", "warned"), [([0, 1, 2], True, True), ([0], False, True), ([0, 1, 2], False, False)]
)
def test_results_that_may_be_placeholders_draw_a_warning(results, pending, warned):
    table = read_table(with_results(results, pending), "trial.xlsx", File(path="trial.xlsx"), Wanted(["sbp"]))
    assert any("never have been calculated" in warning for warning in table.warnings) == warned


def rewritten(content, edit):
    """The workbook with its sheet's XML as another program would write it."""
    edited = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if "worksheets/" in name else old.read(name))
    return edited.getvalue()


SPELLINGS = {
    "no places": lambda xml: re.sub(rb' r="[A-Z]*\d+"', b"", xml),
    "some places": lambda xml: re.sub(rb' r="[BDE]\d+"', b"", xml),
    "a prefix": lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x-1.y:", xml).replace(b"xmlns=", b"xmlns:x-1.y="),
    "indented": lambda xml: xml.replace(b"><c ", b">\n  <!-- a cell --><c\n ").replace(b't="e"', b"t = 'e'"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("value", "shown"), [("#DIV/0!", "#DIV/0!"), ("=C8*2", "#UNCALCULATED!")])
def test_a_cell_with_no_value_is_found_however_the_xml_is_spelt(tmp_path, spelling, value, shown):
    def edit(book):
        book["Data"]["E8"], book["Data"]["F8"] = 1.5, value

    content = rewritten(as_workbook({"Data": FRAME.assign(site="Bonn", sbp=1.5, other=2.5)}, edit), SPELLINGS[spelling])
    assert read_trial(tmp_path, content, "trial.xlsx").summary.patients == 40
    assert f'row 8: "{shown}"' in str(refusal(tmp_path, content, "trial.xlsx", covariates={"numeric": ["other"]}))


def test_a_placeholder_is_refused_in_cells_that_give_no_place(tmp_path):
    content = rewritten(with_results([0], True), lambda xml: re.sub(rb' r="E\d+"(?=><f)', b"", xml))
    assert 'row 2: "#UNCALCULATED!"' in str(refusal(tmp_path, content, "trial.xlsx"))


def test_a_sheet_that_is_not_read_counts_for_nothing_against_the_limit(tmp_path, monkeypatch):
    content = as_workbook({"Data": FRAME, "Laboratory": [[0.5] * 10] * 300})
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    assert not read_trial(tmp_path, content, "trial.xlsx", data={"sheet": "Data"}).summary.warnings
    (warning,) = read_trial(tmp_path, content, "trial.xlsx").summary.warnings
    assert '"Laboratory" is too large to be searched' in warning
    assert "limit of" in str(refusal(tmp_path, content, "trial.xlsx", covariates={"numeric": ["glucose"]}))
