"""Excel workbooks."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from operator import itemgetter
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..schemas.plan import File
from ..schemas.plan_spelling import count, find_name, quote, quote_all, spell
from ..schemas.refusal import Refusal
from .compression import check_size
from .headers import ROWS_SEARCHED, find_header, header_notes, refuse_data_above
from .sheet_xml import Survey, sheet_parts, survey
from .table import MERGED, Table, Wanted, damaged, from_values

FAULTS = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError, OSError, KeyError, RuntimeError)


class Sheet:
    """A worksheet's cells, with its errors and merged cells made visible."""

    def __init__(self, book: CalamineWorkbook, name: str, marks: Survey) -> None:
        self.name = name
        self.marks = marks
        self.sheet = book.get_sheet_by_name(name)

    def rows(self, most: int | None = None) -> list[list[Any]]:
        """From cell A1, so that a row's place is its number."""
        rows: list[list[Any]] = self.sheet.to_python(skip_empty_area=False, nrows=most)
        hidden = dict(self.marks.faults)
        for (top, left), (bottom, right) in self.sheet.merged_cell_ranges or ():
            if top < len(rows) and left < len(rows[top]) and rows[top][left] != "":
                # Only the first cell holds the value that all of them show.
                for row in range(top + 1, min(bottom + 1, len(rows))):
                    hidden[row, left] = MERGED
                hidden |= {(top, column): MERGED for column in range(left + 1, min(right + 1, len(rows[top])))}
        for (row, column), mark in hidden.items():
            if most is None or row < most:
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = mark
        width = max(map(len, rows), default=0)
        for cells in rows:
            cells += [""] * (width - len(cells))
        return rows

    def header(self, options: File, wanted: Wanted) -> tuple[int, list[str]] | None:
        top = [_names(row) for row in self.rows(options.header_row or ROWS_SEARCHED)]
        if len(top) < (options.header_row or 1) or not any(map(any, top)):
            return None
        at = options.header_row - 1 if options.header_row else find_header(top, wanted)
        return at, top[at]


def _names(row: Sequence[Any]) -> list[str]:
    return ["" if cell == MERGED else spell(cell) for cell in row]


def read_workbook(content: bytes, options: File, wanted: Wanted) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise Refusal("is a zip archive or a spreadsheet other than .xlsx. Unpack it, or save it as .xlsx.")
            check_size(sum(member.file_size for member in archive.infolist()), ", once decompressed,")
            if archive.testzip():
                raise zipfile.BadZipFile
            sheet, at, header = _choose(CalamineWorkbook.from_filelike(io.BytesIO(content)), archive, options, wanted)
        rows = sheet.rows()
    except FAULTS:
        raise damaged("it is not a whole Excel workbook") from None
    if not options.header_row:
        refuse_data_above([_names(row) for row in rows[: at + 1]], at)
    body = rows[at + 1 :]
    filled = np.array([any(not isinstance(cell, str) or cell.strip() for cell in row) for row in body], dtype=bool)
    records = [row for row, keep in zip(body, filled, strict=True) if keep]
    columns = {
        position: from_values(header[position], [None if c == "" else c for c in map(itemgetter(position), records)])
        for position in wanted.positions(header)
    }
    notes = [f"Read as an Excel workbook, from the sheet {quote(sheet.name)}", *header_notes(at + 1)]
    if empty := len(body) - len(records):
        notes.append(f"Skipped {count(empty, 'empty row')}")
    warnings = []
    if sheet.marks.hidden_rows:
        warnings.append(
            f"the sheet has {count(sheet.marks.hidden_rows, 'row')} hidden or filtered out, and all rows were read. "
            "To leave patients out, use where in the plan."
        )
    return Table(header, columns, np.flatnonzero(filled) + at + 2, tuple(notes), tuple(warnings))


def _choose(
    book: CalamineWorkbook, archive: zipfile.ZipFile, options: File, wanted: Wanted
) -> tuple[Sheet, int, list[str]]:
    """The sheet that the plan names, or else the only visible one that has the plan's columns."""
    worksheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    names = [about.name for about in worksheets]
    if options.sheet is None:
        names = [about.name for about in worksheets if about.visible == SheetVisibleEnum.Visible]
    elif found := find_name(str(options.sheet), names):
        if isinstance(options.sheet, int) and options.sheet <= len(names) and found[0] != options.sheet - 1:
            raise Refusal(
                f"sheet = {options.sheet} could be a place or a name. Give the name in quotes: {quote_all(names)}."
            )
        names = [names[found[0]]]
    elif isinstance(options.sheet, int) and options.sheet <= len(names):
        names = [names[options.sheet - 1]]
    else:
        raise Refusal(f"has no sheet {quote(options.sheet)}. Set sheet to one of: {quote_all(names)}.")
    parts = sheet_parts(archive)
    best: tuple[Sheet, int, list[str]] | None = None
    scores: dict[str, int] = {}
    for name in names:
        sheet = Sheet(book, name, survey(archive, parts[name], name))
        if header := sheet.header(options, wanted):
            scores[name] = wanted.score(header[1])
            if best is None or scores[name] > scores[best[0].name]:
                best = (sheet, *header)
    if best is None:
        raise Refusal("has no cells where the plan looks for them. Check sheet and header_row.")
    if len(rivals := [name for name, score in scores.items() if score == max(scores.values())]) > 1:
        raise Refusal(
            f"has several sheets that could hold the data: {quote_all(rivals)}. Choose one, like  "
            f"sheet = {quote(rivals[0])}"
        )
    return best
