"""Excel workbooks."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from lxml.etree import XMLSyntaxError
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..schemas.plan.tables import File
from ..schemas.plan.time_units import SECONDS
from ..schemas.refusal import Refusal
from ..schemas.wording import count, quote, spell
from .headers import ROWS_SEARCHED, best_sheet, find_header, header_notes, named_sheet, refuse_data_above
from .refusals import DECOMPRESSED, check_size, damaged, unusable
from .sheet_xml import Survey, awaits_calculation, restyled, sheet_parts, survey, with_clock_formats
from .table import DAY, MERGED, UNCALCULATED, RawColumn, RawTable, Wanted, clock, from_values, has_number_as_text

FAULTS = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    XMLSyntaxError,
    EOFError,
    OSError,
    KeyError,
    RuntimeError,
    ValueError,
)
SHARED_PARTS = re.compile(r"(?i)xl/(_rels/)?[^/]+")  # the list of sheets, the styles and the text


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


def read_workbook(content: bytes, options: File, wanted: Wanted) -> RawTable:
    try:
        return _table(content, options, wanted)
    except OverflowError:
        # One cell has a number too large for a duration. Under a clock's format, calamine leaves such a number alone.
        return _table(restyled(content, with_clock_formats), options, wanted)


def _table(content: bytes, options: File, wanted: Wanted) -> RawTable:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise unusable("is a zip archive or a spreadsheet other than .xlsx. Unpack it, or save it as .xlsx.")
            # Each sheet is measured, and held to its checksum, if it is read.
            shared = [part for part in archive.infolist() if SHARED_PARTS.fullmatch(part.filename)]
            check_size(sum(part.file_size for part in shared), DECOMPRESSED)
            for part in shared:
                archive.read(part)  # for its checksum
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            sheet, at, header, warnings = _choose(book, archive, options, wanted)
            pending = awaits_calculation(archive)
        rows = sheet.rows()
    except Refusal:
        raise
    except FAULTS:
        raise damaged("it is not a whole Excel workbook") from None
    if not options.header_row:
        refuse_data_above([_names(row) for row in rows[: at + 1]], at)
    body = rows[at + 1 :]
    filled = np.array([any(not isinstance(cell, str) or cell.strip() for cell in row) for row in body], dtype=bool)
    records = (np.flatnonzero(filled) + at + 1).tolist()
    columns = {}
    unformatted: list[list[Any]] = []
    for position in wanted.positions(header):
        name = header[position]
        formulas = [rows[row] for row in sheet.marks.formulas.get(position, ()) if at < row < len(rows)]
        warnings += _doubt_results(name, formulas, position, pending)
        cells = [None if rows[row][position] == "" else rows[row][position] for row in records]
        if _holds_times(cells):
            unformatted = unformatted or _unformatted(content, sheet)
            columns[position] = _times(name, cells, [unformatted[row][position] for row in records])
        else:
            columns[position] = from_values(name, cells)
    notes = [f"Read as an Excel workbook, from the sheet {quote(sheet.name)}", *header_notes(at + 1)]
    if empty := len(body) - len(records):
        notes.append(f"Skipped {count(empty, 'empty row')}")
    if sheet.marks.hidden_rows:
        warnings.append(
            f"the sheet has {count(sheet.marks.hidden_rows, 'row')} hidden or filtered out, and all rows were read. "
            "To leave patients out, use where in the plan."
        )
    return RawTable(header, columns, np.flatnonzero(filled) + at + 2, tuple(notes), tuple(warnings))


def _doubt_results(name: str, rows: list[list[Any]], position: int, pending: bool) -> list[str]:
    """Marks the placeholders among a column's formulas, which stand in `rows`, or else gives any warning about them."""
    results = {row[position] for row in rows}
    all_zero = results and results <= {0, "0", "", datetime.time(), datetime.timedelta()} and results != {""}
    if pending and (all_zero or (len(results) == 1 and len(rows) > 1)):
        for row in rows:
            row[position] = UNCALCULATED
    elif results and (pending or (all_zero and len(rows) > 1)):
        sign = "the workbook asks to be calculated again" if pending else "every result is 0"
        return [
            f"column {quote(name)} has formulas that may never have been calculated, since {sign}. Their stored "
            "results were read. To be sure, recalculate and save the workbook in a spreadsheet program."
        ]
    return []


def _holds_times(cells: list[Any]) -> bool:
    """A time of 24 hours or more, under a format such as h:mm, comes as a date in Excel's first year."""
    kinds = set(map(type, cells)) - {str, type(None)}
    if not kinds & {datetime.time, datetime.timedelta} or kinds & {float, int, bool}:
        return False
    return all(cell.year in (1899, 1900, 1904) for cell in cells if isinstance(cell, datetime.date))


def _unformatted(content: bytes, sheet: Sheet) -> list[list[Any]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(restyled(content, lambda _: b"<styleSheet></styleSheet>")))
    return Sheet(book, sheet.name, sheet.marks).rows()


def _times(name: str, cells: list[Any], stored: list[Any]) -> RawColumn:
    """From the days that the cells store, since calamine wraps them at 24 hours, as a clock does."""
    shown = []
    seconds = np.full(len(cells), np.nan)
    for at, (cell, days) in enumerate(zip(cells, stored, strict=True)):
        if not isinstance(cell, str) and isinstance(days, float | int):
            # Excel keeps milliseconds. It cannot show a negative time, which is more likely a code, and so stays text.
            seconds[at] = round(days * DAY, 3)
            cell = clock(seconds[at]) if days < 0 or isinstance(cell, datetime.date) else cell
        shown.append(cell)
    column = from_values(name, shown)
    if has_number_as_text(cells):
        return column
    known = seconds if column.numbers is None else np.where(np.isnan(seconds), column.numbers, seconds)
    return replace(column, numbers=np.where(known < 0, np.nan, known), time_unit=SECONDS)


def _choose(
    book: CalamineWorkbook, archive: zipfile.ZipFile, options: File, wanted: Wanted
) -> tuple[Sheet, int, list[str], list[str]]:
    """The sheet that the plan names, or else the only visible one with its columns; its header; and any warnings."""
    worksheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is None:
        names = [about.name for about in worksheets if about.visible == SheetVisibleEnum.Visible]
    else:
        names = [named_sheet(options.sheet, [about.name for about in worksheets])]
    parts = sheet_parts(archive)
    best: tuple[Sheet, int, list[str]] | None = None
    scores: dict[str, int] = {}
    too_large: dict[str, Refusal] = {}
    for name in names:
        try:
            check_size(archive.getinfo(parts[name]).file_size, DECOMPRESSED)
            sheet = Sheet(book, name, survey(archive.read(parts[name]), name))
        except Refusal as refusal:
            too_large[name] = refusal
            continue
        if header := sheet.header(options, wanted):
            scores[name] = wanted.score(header[1])
            if best is None or scores[name] > scores[best[0].name]:
                best = (sheet, *header)
    if too_large and not (wanted.folded and len(wanted.folded) in scores.values()):
        raise next(iter(too_large.values()))
    if best is None:
        raise unusable("has no cells where the plan looks for them. Check sheet and header_row.")
    best_sheet(scores)  # refuses a tie
    return *best, [
        f"the sheet {quote(name)} is too large to be searched for the plan's columns, which were found in "
        f"{quote(best[0].name)}. To confirm that choice, set sheet."
        for name in too_large
    ]
