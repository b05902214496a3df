"""Which reader a file needs. Its first bytes decide, since a name can mislead."""

import re
from dataclasses import replace
from importlib import import_module

from ..schemas import plan_formats as formats
from ..schemas.plan import File
from ..schemas.plan_formats import Format
from ..schemas.refusal import Refusal
from .compression import decompress
from .table import Table, Wanted, check_rows, damaged

SIGNATURES = (
    (rb"PK\x03\x04", formats.WORKBOOK),
    (rb"HEADER RECORD\*{7}LIB", formats.TRANSPORT),
    (rb"\x00{12}\xc2\xea\x81\x60", formats.SAS),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", formats.STATA),
    (rb"\$FL[23]", formats.SPSS),
    (rb"PAR1\x15", formats.PARQUET),
    (rb'(\xef\xbb\xbf)?\s*\{\s*"', formats.DATASET_JSON),
)
UNSUPPORTED = (
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or password-protected workbook. Save it as .xlsx, with no password"),
    (rb"\*\*COMPRESSED\*\*", "a PROC CPORT file, which only SAS reads. Export it with the XPORT engine"),
    (rb"RD[XA][23]\n|X\n\x00\x00", "an R data file. Write it out as CSV or Parquet"),
    (rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "compressed in another way than gzip. Unpack it first"),
    (rb"%PDF-", "a PDF. Export the data as CSV"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)", "a web page or XML. Export the data as CSV"),
)
# Imported on demand, so that a CSV file does not pay for the other formats' libraries.
READERS = {
    formats.TEXT: ("delimited", "read_delimited"),
    formats.WORKBOOK: ("workbook", "read_workbook"),
    formats.TRANSPORT: ("statistical", "read_transport"),
    formats.SAS: ("statistical", "read_sas"),
    formats.STATA: ("statistical", "read_stata"),
    formats.SPSS: ("statistical", "read_spss"),
    formats.DATASET_JSON: ("dataset_json", "read_dataset_json"),
    formats.PARQUET: ("parquet", "read_parquet"),
}


def read_table(content: bytes, name: str, options: File, wanted: Wanted) -> Table:
    try:
        plain = decompress(content, name)
        form = _detect(plain, name)
        if idle := form.idle_keys(options):
            raise Refusal(
                *(f"the plan's {key} does not apply to its format ({form.title}). Remove it." for key in idle)
            )
        module, function = READERS[form]
        table: Table = getattr(import_module(f".{module}", __package__), function)(plain, options, wanted)
        check_rows(len(table.rows))
        if not len(table.rows):
            raise Refusal("has no rows of data. Export it again, or check any reading keys in the plan.")
    except Refusal as refusal:
        raise Refusal(*(f"{name}: {problem}" for problem in refusal.problems)) from None
    return table if plain is content else replace(table, notes=("Decompressed", *table.notes))


def _detect(content: bytes, name: str) -> Format:
    if not content:
        raise Refusal("is empty. Copy or export it again.")
    for signature, form in SIGNATURES:
        if re.match(signature, content):
            return form
    for signature, what in UNSUPPORTED:
        if re.match(signature, content):
            raise Refusal(f"is {what}.")
    named = formats.format_by_name(name) or formats.TEXT
    if named not in (formats.TEXT, formats.DATASET_JSON):
        raise damaged(f"it does not begin as its format ({named.title}) does")
    return named
