"""What a worksheet's XML shows and calamine does not.

calamine gives an error cell, and a formula that was never calculated, as an empty cell, which would pass for a missing
value, and gives a placeholder for a formula's result as if it were one. It also sets memory aside for the whole
rectangle of a sheet, however far one stray cell has stretched it.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from lxml import etree

from ..schemas import limits
from ..schemas.wording import quote
from .refusals import unusable
from .table import EXCEL_ERRORS, UNCALCULATED, check_rows

BYTES_A_CELL = 32  # in calamine
BUILT_IN_ELAPSED, BUILT_IN_CLOCK = "46", "21"  # Excel's numbers for [h]:mm:ss and h:mm:ss
REFERENCE = re.compile(r"([A-Za-z]{1,3})(\d+)")
# No entity is expanded, nothing outside the workbook is opened, and a row's children are only its cells.
OPTIONS = {
    "resolve_entities": False,
    "no_network": True,
    "remove_comments": True,
    "remove_pis": True,
    "collect_ids": False,
}
LAST_PLACED_BEFORE = etree.XPath("preceding-sibling::*[@r][1]")
CELLS_IN_ERROR = etree.XPath("*/@t[. = 'e']/..")


@dataclass
class Survey:
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0
    formulas: dict[int, list[int]] = field(default_factory=dict)  # by column, the rows whose formula has a result
    hidden_rows: int = 0


def _parsed(archive: zipfile.ZipFile, part: str) -> etree._Element:
    return etree.fromstring(archive.read(part), etree.XMLParser(**OPTIONS))


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive."""
    relations = _parsed(archive, "xl/_rels/workbook.xml.rels").iterfind("{*}Relationship")
    targets = {relation.attrib["Id"]: relation.attrib["Target"] for relation in relations}
    return {
        sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[value])).lstrip("/")
        for sheet in _parsed(archive, "xl/workbook.xml").iterfind(".//{*}sheet")
        for attribute, value in sheet.attrib.items()
        if attribute.endswith("}id") and value in targets
    }


def awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Programs that write formulas and cannot calculate them ask Excel to, which drops the request once it has."""
    calculation = _parsed(archive, "xl/workbook.xml").find("{*}calcPr")
    said = {} if calculation is None else calculation.attrib
    return said.get("fullCalcOnLoad") in ("1", "true") or said.get("calcCompleted") in ("0", "false")


def restyled(content: bytes, edit: Callable[[bytes], bytes]) -> bytes:
    """The workbook with other number formats, which are all that calamine knows a date or a time by."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, edit(old.read(name)) if name.lower() == "xl/styles.xml" else old.read(name))
    return copy.getvalue()


def with_clock_formats(styles: bytes) -> bytes:
    """Each format of elapsed time, such as [h]:mm, becomes that of a clock."""
    root = etree.fromstring(styles, etree.XMLParser(recover=True, **OPTIONS))
    for style in root.iterfind(".//*[@numFmtId]"):
        if style.get("numFmtId") == BUILT_IN_ELAPSED:
            style.set("numFmtId", BUILT_IN_CLOCK)
        if code := style.get("formatCode"):
            style.set("formatCode", re.sub(r"(?i)\[(h+|m+|s+)\]", r"\1", code))
    return bytes(etree.tostring(root))


def survey(xml: bytes, name: str) -> Survey:
    """Row by row. Python looks only at formulas, errors and each row's last cell."""
    marks = Survey()
    number = height = width = 0
    with_formulas = []
    # Few sheets have an error, and the search for one takes a sixth of the time.
    may_have_errors = b'"e"' in xml or b"'e'" in xml
    for _, element in etree.iterparse(io.BytesIO(xml), tag=("{*}row", "{*}f"), **OPTIONS):
        if element.tag.endswith("f"):
            with_formulas.append(element.getparent())
            continue
        # A row or a cell that gives no place follows the one before it.
        number = int(element.get("r") or number + 1)
        marks.hidden_rows += element.get("hidden") in ("1", "true")
        if (last := _last_filled(element)) is not None:
            row, column = _place(last, number)
            height, width = max(height, row + 1), max(width, column + 1)
            _check_extent(name, height, width)
        if with_formulas or may_have_errors:
            _note_formulas_and_errors(with_formulas, CELLS_IN_ERROR(element) if may_have_errors else [], number, marks)
            with_formulas.clear()
        element.clear()
        if element.getprevious() is not None:
            del element.getparent()[0]
    return marks


def _last_filled(row: etree._Element) -> etree._Element | None:
    cell = row[-1] if len(row) else None
    while cell is not None and not len(cell):
        cell = cell.getprevious()
    return cell


def _check_extent(name: str, height: int, width: int) -> None:
    check_rows(height - 1)
    if height * width * BYTES_A_CELL > limits.FILE_BYTES:
        raise unusable(
            "the sheet ",
            f"{quote(name)} reaches row {height:,} and column {width:,}, which is past the limit of "
            f"{limits.FILE_BYTES / 1e9:g} GB once read. Delete any stray cells, or save the data as CSV. If the "
            "data is on another sheet, set sheet.",
        )


def _note_formulas_and_errors(
    with_formulas: list[etree._Element], in_error: list[etree._Element], number: int, marks: Survey
) -> None:
    """Of the cells in the row of this `number`."""
    for cell in in_error:
        error = cell.findtext("{*}v")
        marks.faults[_place(cell, number)] = error if error in (*EXCEL_ERRORS, "#N/A") else "#VALUE!"
    for cell in with_formulas:
        if (kind := cell.get("t")) == "e":
            continue
        row, column = _place(cell, number)
        stored = next(cell.iterchildren("{*}v", "{*}is"), None)
        # A result may be empty only if it is text.
        if stored is not None and (stored.text or kind in ("str", "inlineStr")):
            marks.formulas.setdefault(column, []).append(row)
        else:
            marks.faults[row, column] = UNCALCULATED


def _place(cell: etree._Element, row_number: int) -> tuple[int, int]:
    """Its row and column, from 0."""
    if reference := REFERENCE.fullmatch(cell.get("r", "")):
        return int(reference[2]) - 1, _column_number(reference[1]) - 1
    row = cell.getparent()
    column = row.index(cell)
    for placed in LAST_PLACED_BEFORE(cell):
        column += _place(placed, row_number)[1] - row.index(placed)
    return row_number - 1, column


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))
