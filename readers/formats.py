"""Which reader a file needs, once it is decompressed. Its first bytes decide, since a name can mislead."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any

import pyarrow as pa

from ..schemas.plan import formats
from ..schemas.plan.formats import Format
from ..schemas.plan.tables import File
from ..schemas.refusal import Problem, Refusal
from .refusals import DECOMPRESSED, check_size, damaged, unusable
from .table import RawTable, Wanted, check_rows

CHUNK = 1 << 20
KEPT_ON_TRUST = 1 << 27
OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
SIGNATURES = (
    (rb"PK\x03\x04", formats.WORKBOOK),
    (rb"HEADER RECORD\*{7}LIB", formats.TRANSPORT),
    (rb"\x00{12}\xc2\xea\x81\x60", formats.SAS),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", formats.STATA),
    (rb"\$FL[23]", formats.SPSS),
    (rb"PAR1\x15", formats.PARQUET),
    (rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", formats.R_DATA),
    (rb'(\xef\xbb\xbf)?\s*\{\s*"', formats.DATASET_JSON),
)
UNSUPPORTED = (
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or password-protected workbook. Save it as .xlsx, with no password"),
    (rb"\*\*COMPRESSED\*\*", "a PROC CPORT file, which only SAS reads. Export it with the XPORT engine"),
    (rb"7z\xbc\xaf|Rar!\x1a", "an archive. Unpack it, and name the data file that it holds"),
    (rb"ARROW1\0|FEA1\0", "an Arrow (Feather) file. Write it out as Parquet"),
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
    formats.R_DATA: ("r_data", "read_r_data"),
}


def read_table(content: bytes, name: str, options: File, wanted: Wanted) -> RawTable:
    """Read a file of any format, compressed or not.

    Args:
        content: The file's bytes.
        name: The file's name, for messages. Its suffix counts only where the bytes do not show the format.
        options: The plan's reading keys, such as `encoding` and `sheet`.
        wanted: The columns to keep.
    """
    try:
        plain = _decompress(content, name)
        form = _detect(plain, name)
        if idle := form.idle_keys(options):
            fault = f"does not apply to its format ({form.title}). Remove it."
            raise Refusal(*(Problem(f"the plan's {key} {fault}") for key in idle))
        module, function = READERS[form]
        table: RawTable = getattr(import_module(f".{module}", __package__), function)(plain, options, wanted)
        check_rows(len(table.rows))
        if not len(table.rows):
            raise unusable("has no rows of data. Export it again, or check any reading keys in the plan.")
    except Refusal as refusal:
        raise refusal.prefixed(f"{name}: ") from None
    typed_missing = form not in (formats.TEXT, formats.WORKBOOK)
    columns = {at: replace(column, typed_missing=typed_missing) for at, column in table.columns.items()}
    notes = table.notes if plain is content else ("Decompressed", *table.notes)
    return replace(table, columns=columns, notes=notes)


def _detect(content: bytes, name: str) -> Format:
    if not content:
        raise unusable("is empty. Copy or export it again.")
    for signature, form in SIGNATURES:
        if re.match(signature, content):
            return form
    for signature, what in UNSUPPORTED:
        if re.match(signature, content):
            raise unusable(f"is {what}.")
    named = formats.format_by_name(name) or formats.TEXT
    if named not in (formats.TEXT, formats.DATASET_JSON):
        raise unusable(
            f"does not begin as the format in its name ({named.title}) does. If it is delimited text, end its "
            "name in .csv. Otherwise copy or export it again, with no password."
        )
    return named


def _decompress(content: bytes, name: str) -> bytes:
    """No further than the limit on size. The content itself where it is not compressed."""
    opener = next((opener for signature, opener in OPENERS.items() if re.match(signature, content)), None)
    # Dataset-JSON's specification says zlib, though its own examples are gzip. Text too may begin with "x".
    if not opener and not (name.lower().endswith(".dsjc") and content.startswith(b"x")):
        return content

    def chunks() -> Iterator[bytes]:
        return _chunks(opener(io.BytesIO(content))) if opener else _zlib_chunks(content)

    try:
        # A large file is first measured without being kept, so that one past the limit costs no memory.
        kept = []
        size = 0
        for chunk in chunks():
            size += len(chunk)
            check_size(size, DECOMPRESSED)
            if size <= KEPT_ON_TRUST:
                kept.append(chunk)
        return b"".join(kept if size <= KEPT_ON_TRUST else chunks())
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise damaged("it does not decompress") from None


def _chunks(file: Any) -> Iterator[bytes]:
    with file:
        while chunk := file.read(CHUNK):
            yield chunk


def _zlib_chunks(content: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    # At most about a thousand times as much comes out as goes in.
    for start in range(0, len(content), CHUNK >> 6):
        yield stream.decompress(content[start : start + (CHUNK >> 6)])
    if not stream.eof or stream.unused_data:
        raise EOFError
