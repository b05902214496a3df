"""The files of SAS, Stata and SPSS, through pyreadstat."""

import codecs
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from ..schemas import plan_formats as formats
from ..schemas.plan import File
from ..schemas.plan_formats import Format
from ..schemas.plan_spelling import spell
from ..schemas.refusal import Refusal
from .compression import check_size
from .decoding import NAME_IT
from .table import TEXT, Column, Table, Wanted, check_rows, damaged, from_values, numbered, widen
from .transport import count_transport_rows

FAULTS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, ArithmeticError, LookupError, TypeError)
Reader = Callable[..., tuple[dict[str, list[Any]], Any]]


def read_transport(content: bytes, options: File, wanted: Wanted) -> Table:
    check_rows(count_transport_rows(content))
    return _read(formats.TRANSPORT, pyreadstat.read_xport, content, options, wanted)


def read_sas(content: bytes, options: File, wanted: Wanted) -> Table:
    return _read(formats.SAS, pyreadstat.read_sas7bdat, content, options, wanted)


def read_stata(content: bytes, options: File, wanted: Wanted) -> Table:
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-100:]:
        raise damaged("its closing tag is missing")
    return _read(formats.STATA, pyreadstat.read_dta, content, options, wanted)


def read_spss(content: bytes, options: File, wanted: Wanted) -> Table:
    return _read(formats.SPSS, pyreadstat.read_sav, content, options, wanted)


def _read(form: Format, reader: Reader, content: bytes, options: File, wanted: Wanted) -> Table:
    # These files often hold Windows-1252 bytes without saying so.
    attempts = [_iconv_name(options.encoding)] if options.encoding else [None, "WINDOWS-1252"]
    for encoding in attempts:
        try:
            return _table(form, reader, content, encoding, wanted)
        except Refusal:
            raise
        except FAULTS as error:
            if not (isinstance(error, UnicodeError) or re.search("encoding|character set|convert string", str(error))):
                raise damaged(f"it is not a whole {form.title} file") from None
    raise Refusal(f"is damaged, or holds text in an unexpected encoding. {NAME_IT}")


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().removesuffix("-SIG").replace("ISO8859", "ISO-8859")
    return {"SHIFT_JIS": "SHIFT_JIS", "MAC-ROMAN": "MACINTOSH"}.get(name, name.replace("_", "-"))


def _table(form: Format, reader: Reader, content: bytes, encoding: str | None, wanted: Wanted) -> Table:
    def read(**options: Any) -> tuple[dict[str, list[Any]], Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = reader(io.BytesIO(content), encoding=encoding, output_format="dict", **options)
        # pyreadstat renames the second of two columns of one name, and would let the first pass for the only one.
        for warning in caught:
            if (twice := re.match("column '(.*)' is duplicated", str(warning.message))) and wanted.score([twice[1]]):
                raise Refusal(f'2 columns have the name "{twice[1]}". Rename one.')
        return result

    _, metadata = read(metadataonly=True)
    declared = metadata.number_rows
    check_rows(declared or 0)
    check_size((declared or 0) * sum(metadata.variable_storage_width.values()), ", once decompressed,")
    header = [name or "" for name in metadata.column_names]
    if not any(header):
        raise damaged("it has no columns")
    positions = wanted.positions(header)
    special = {} if form is formats.TRANSPORT else {"user_missing": True}
    data, metadata = read(usecols=[header[at] for at in positions] or header[:1], **special)
    rows = len(next(iter(data.values())))
    if declared and declared > 0 and rows != declared:
        raise damaged(f"it declares {declared:,} rows and holds {rows:,}")
    columns = {at: _column(header[at], data.pop(header[at]), metadata) for at in positions}
    used = encoding or metadata.file_encoding
    return Table(header, columns, numbered(rows), (f"Read as {form.title}{f', in {used}' if used else ''}",))


def _column(name: str, values: list[Any], metadata: Any) -> Column:
    storage = metadata.readstat_variable_types[name]
    tags = metadata.missing_user_values.get(name, ())
    if tags:
        values = [f".{value}" if isinstance(value, str) else value for value in values]
    column = from_values(name, values)
    if storage == "float" and column.numbers is not None:
        column = replace(column, numbers=widen(column.numbers))
    labels = {
        f".{code}" if isinstance(code, str) and storage != "string" else spell(code): str(label)
        for code, label in metadata.variable_value_labels.get(name, {}).items()
        if label
    }
    column = replace(
        column,
        label=metadata.column_names_to_labels.get(name) or "",
        value_labels=labels,
        declared_missing=tuple(sorted(f".{tag}" for tag in tags)),
    )
    return _set_apart(column, metadata.missing_ranges[name]) if name in metadata.missing_ranges else column


def _set_apart(column: Column, ranges: list[dict[str, Any]]) -> Column:
    """SPSS's user-defined missing values become text, so that each is counted and none can pass for a number."""
    spans = [(span["lo"], span["hi"]) for span in ranges]
    if column.numbers is None:
        return replace(column, declared_missing=tuple(spell(low) for low, _ in spans))
    coded = np.zeros(len(column.numbers), dtype=bool)
    for low, high in spans:
        coded |= (column.numbers >= low) & (column.numbers <= high)
    spellings = [spell(code) for code in column.numbers[coded].tolist()]
    text = pc.replace_with_mask(pa.repeat(pa.scalar("", TEXT), len(coded)), pa.array(coded), pa.array(spellings, TEXT))
    numbers = np.where(coded, np.nan, column.numbers)
    return replace(column, numbers=numbers, text=text, declared_missing=tuple(sorted(set(spellings))))
