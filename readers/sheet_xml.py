"""What a worksheet's XML shows and calamine does not.

calamine gives an error cell, and a formula that was never calculated, as an empty cell, which would pass for a missing
value. It also sets memory aside for the whole rectangle of a sheet, however far one stray cell has stretched it.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from ..schemas import plan_limits as limits
from ..schemas.plan_spelling import quote
from ..schemas.refusal import Refusal
from .table import EXCEL_ERRORS, UNCALCULATED, check_rows

CHUNK = 1 << 22
BYTES_A_CELL = 32  # in calamine
CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
ERROR = re.compile(rb"""t=["']e["']""")
FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")
TEXT_RESULT = re.compile(rb"""t=["'](str|inlineStr)["'].*<(?:\w+:)?(v|is)\b""", re.DOTALL)
HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s[^>]*hidden=["'](?:1|true)""")


@dataclass
class Survey:
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0
    hidden_rows: int = 0


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive."""
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.attrib["Id"]: relation.attrib["Target"] for relation in relations}
    return {
        sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[value])).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for attribute, value in sheet.attrib.items()
        if attribute.endswith("}id") and value in targets
    }


def survey(archive: zipfile.ZipFile, part: str, name: str) -> Survey:
    found = Survey()
    height = width = 0
    for xml in _whole_rows(archive, part):
        if references := FILLED_CELL.findall(xml):
            letters, digits = zip(*references, strict=True)
            width = max(width, *map(_column_number, set(letters)))
            height = max(height, *map(int, set(digits)))
        check_rows(height - 1)
        if height * width * BYTES_A_CELL > limits.FILE_BYTES:
            raise Refusal(
                f"the sheet {quote(name)} reaches row {height:,} and column {width:,}, which is past the limit of "
                f"{limits.FILE_BYTES / 1e9:g} GB once read. Delete any stray cells, or save the data as CSV."
            )
        found.hidden_rows += len(HIDDEN_ROW.findall(xml)) if b"hidden=" in xml else 0
        if ERROR.search(xml) or FORMULA.search(xml):
            found.faults.update(_faults(xml, name))
    return found


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as file:
        while chunk := file.read(CHUNK):
            whole, end, rest = (rest + chunk).rpartition(b"row>")
            yield whole + end
    yield rest


def _faults(xml: bytes, name: str) -> Iterator[tuple[tuple[int, int], str]]:
    for attributes, inside in CELL.findall(xml):
        if ERROR.search(attributes):
            value = VALUE.search(inside)
            text = value[1].decode(errors="replace") if value else ""
            mark = text if text in (*EXCEL_ERRORS, "#N/A") else "#VALUE!"
        elif FORMULA.search(inside) and not VALUE.search(inside) and not TEXT_RESULT.search(attributes + inside):
            mark = UNCALCULATED
        else:
            continue
        if (reference := REFERENCE.search(attributes)) is None:
            raise Refusal(f"the sheet {quote(name)} has a cell in error ({mark}). Correct it in a spreadsheet program.")
        yield (int(reference[2]) - 1, _column_number(reference[1]) - 1), mark


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
