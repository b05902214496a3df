"""The files of SAS, Stata and SPSS, through pyreadstat."""

import io
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import chain
from typing import Any

import numpy as np
import pyreadstat

from ..schemas.plan import formats
from ..schemas.plan.formats import Format
from ..schemas.plan.tables import File
from ..schemas.plan.time_units import SECONDS
from ..schemas.refusal import Refusal
from ..schemas.wording import quote, spell
from .decoding import Decoder, FixedWidthDecoder, informative_encoding
from .refusals import USED_COLUMNS, check_size, damaged, unusable
from .table import DAY, SINGLE_PRECISION, RawColumn, RawTable, Wanted, check_rows, from_values, row_numbers, widen

FAULTS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, ArithmeticError, LookupError, TypeError)
# Each byte comes through as one character, and is decoded here: pyreadstat would fail the whole file for one of them.
BYTES = "ISO-8859-1"
CARD = 80  # bytes, in a transport file
NUMERIC = 1
SHORTEST_READ = 3  # bytes of a number: pyreadstat takes every shorter one for missing


@dataclass(frozen=True)
class Calendar:
    """How a program counts time, and the display formats that mark a number as a date, a date and time, or a time."""

    origin: datetime
    dates: str
    moments: str
    times: str
    durations: str  # times under any other display, which are not spelt as a clock would
    per_day: int = 1  # in a date
    per_second: int = 1  # in the others


WIDTH = r"\d*\.?\d*"
SAS_CALENDAR = Calendar(
    datetime(1960, 1, 1),
    dates=rf"(DATE|DTDATE|WEEKDAT[EX]|(DDMMYY|MMDDYY)[BCDNPS]?|YYMMDD[BDNPS]?|(IS|E|B)8601DA){WIDTH}",
    moments=rf"(DATETIME|DATEAMPM|MDYAMPM|(IS|E|B)8601DT|B8601DN){WIDTH}",
    times=rf"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM){WIDTH}",
    durations=rf"(HOUR|MMSS|NLTIME|NLTIMAP){WIDTH}",
)
CALENDARS = {
    formats.TRANSPORT: SAS_CALENDAR,
    formats.SAS: SAS_CALENDAR,
    formats.STATA: Calendar(
        datetime(1960, 1, 1),
        dates="%td|%d|%tdD_m_Y|%tdCCYY-NN-DD",
        moments="%t[cC]",
        times="%tcHH:MM(:SS)?",
        durations=r"%-?t[cC](HH|Hh|hH|hh|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:._+])+",
        per_second=1000,
    ),
    formats.SPSS: Calendar(
        datetime(1582, 10, 14),
        dates=f"[AEJS]?DATE{WIDTH}",
        moments=f"(DATETIME|YMDHMS){WIDTH}",
        times=f"D?TIME{WIDTH}",
        durations=f"MTIME{WIDTH}",
        per_day=DAY,
    ),
}
Reader = Callable[..., tuple[dict[str, list[Any]], Any]]


def read_transport(content: bytes, options: File, wanted: Wanted) -> RawTable:
    layout = _transport_layout(content)
    check_rows(layout.rows)
    readable = _lengthen_numbers(content, layout)
    return _read(formats.TRANSPORT, pyreadstat.read_xport, readable, options, wanted, layout.widths)


def read_sas(content: bytes, options: File, wanted: Wanted) -> RawTable:
    return _read(formats.SAS, pyreadstat.read_sas7bdat, content, options, wanted)


def read_stata(content: bytes, options: File, wanted: Wanted) -> RawTable:
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-100:]:
        raise damaged("its closing tag is missing")
    if re.match(rb"<stata_dta><header><release>1[2-9]\d<", content):
        raise unusable("is in a newer format of Stata than can be read here. Drop any alias variables, or use saveold.")
    return _read(formats.STATA, pyreadstat.read_dta, content, options, wanted)


def read_spss(content: bytes, options: File, wanted: Wanted) -> RawTable:
    return _read(formats.SPSS, pyreadstat.read_sav, content, options, wanted)


def _read(
    form: Format, reader: Reader, content: bytes, options: File, wanted: Wanted, widths: Sequence[int] = ()
) -> RawTable:
    """`widths` are the columns' bytes, where they were not those of `content`."""

    def read(encoding: str | None = BYTES, **keys: Any) -> tuple[dict[str, list[Any]], Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data_and_metadata = _whatever_its_date(
                reader, content, encoding=encoding, output_format="dict", disable_datetime_conversion=True, **keys
            )
        # pyreadstat renames the second of two columns of one name, and would let the first pass for the only one.
        # Only its warning's text tells that new name from one that the file really has.
        for warning in caught:
            if (twice := re.match("column '(.*)' is duplicated", str(warning.message))) and wanted.score([twice[1]]):
                raise unusable(f'2 columns have the name "{twice[1]}". Rename one.')
        return data_and_metadata

    encoding = options.encoding
    with suppress(*FAULTS):
        encoding = encoding or informative_encoding(read(None, metadataonly=True)[1].file_encoding)
    try:
        return _table(form, read, encoding, wanted, widths)
    except Refusal:
        raise
    except FAULTS as error:
        if isinstance(error, UnicodeDecodeError) and form is formats.STATA:
            raise unusable(
                "has long text (strL) that is not UTF-8:",
                f"\n  {quote(error.object[:40].decode(errors='replace'))}\n"
                "Convert the file with Stata's unicode translate, or drop that column.",
            ) from None
        raise damaged(f"it is not a whole {form.title} file") from None


def _whatever_its_date(reader: Reader, content: bytes, **keys: Any) -> tuple[dict[str, list[Any]], Any]:
    """On Windows, pyreadstat fails on a file that says it was made before 1970, as one does at SAS's day 0."""
    try:
        return reader(io.BytesIO(content), **keys)
    except OSError:
        from unittest.mock import patch

        # With dates left as numbers, that time is all that it uses the module for.
        with patch("pyreadstat._readstat_parser.datetime"):
            return reader(io.BytesIO(content), **keys)


def _table(form: Format, read: Reader, encoding: str | None, wanted: Wanted, widths: Sequence[int]) -> RawTable:
    _, metadata = read(metadataonly=True)
    declared = metadata.number_rows
    check_rows(declared or 0)
    stored_names = [name or "" for name in metadata.column_names]
    if not any(stored_names):
        raise damaged("it has no columns")
    widths = widths or [metadata.variable_storage_width.get(name, 8) for name in metadata.column_names]
    labels = list(_labels(metadata))
    decoder = FixedWidthDecoder(encoding, labels)
    positions = wanted.positions([decoder.text(name.encode(BYTES)) for name in stored_names])
    check_size((declared or 0) * sum(widths[at] for at in positions), USED_COLUMNS)
    special = {} if form is formats.TRANSPORT else {"user_missing": True}
    data, metadata = read(usecols=[stored_names[at] for at in positions] or stored_names[:1], **special)
    rows = len(next(iter(data.values())))
    if declared and declared > 0 and rows != declared:
        raise damaged(f"it declares {declared:,} rows and holds {rows:,}")
    texts = {name: _stored_text(name, values, metadata) for name, values in data.items()}
    decoder = FixedWidthDecoder(encoding, chain(*(text.values() for text in texts.values()), labels))
    header = [decoder.text(name.encode(BYTES)) for name in stored_names]
    columns = {}
    for at in positions:
        name = stored_names[at]
        values = data.pop(name)
        if decoded := {value: decoder.text(stored) for value, stored in texts[name].items()}:
            values = [decoded.get(value, value) for value in values]
        column = replace(_column(name, values, metadata, decoder), name=header[at])
        if column.numbers is not None and metadata.readstat_variable_types[name] != "string":
            if form in (formats.TRANSPORT, formats.SAS) and 1 < widths[at] < 8:
                # Of 8n bits, the sign and the exponent take 11 that are not won back, on any of SAS's machines.
                column = replace(column, precision=8 * widths[at] - 11)
            column = _dated(column, metadata.original_variable_types.get(name) or "", CALENDARS[form])
        columns[at] = column
    note = f"Read as {form.title}, in {decoder.title}"
    return decoder.check(RawTable(header, columns, row_numbers(rows), (note,)), wanted)


def _labels(metadata: Any) -> Iterator[bytes]:
    value_labels = (label for labels in metadata.value_labels.values() for label in labels.values())
    for text in chain(metadata.column_names, metadata.column_labels, value_labels):
        yield str(text or "").encode(BYTES)


def _stored_text(name: str, values: list[Any], metadata: Any) -> dict[str, bytes]:
    """The bytes behind each different value that is not ASCII."""
    if metadata.readstat_variable_types[name] != "string":
        return {}
    # Stata's long strings, which have no width, are the one kind that pyreadstat always decodes as UTF-8.
    codec = BYTES if metadata.variable_storage_width[name] else "UTF-8"
    return {value: value.encode(codec) for value in dict.fromkeys(values) if value and not value.isascii()}


def _column(name: str, values: list[Any], metadata: Any, decoder: Decoder) -> RawColumn:
    def decoded(value: Any) -> Any:
        return decoder.text(value.encode(BYTES)) if isinstance(value, str) else value

    storage = metadata.readstat_variable_types[name]
    tags = metadata.missing_user_values.get(name, ())
    if tags:
        values = [f".{value}" if isinstance(value, str) else value for value in values]
    column = from_values(name, values)
    if storage == "float" and column.numbers is not None:
        column = replace(column, numbers=widen(column.numbers), precision=SINGLE_PRECISION)
    labels = {
        f".{code}" if isinstance(code, str) and storage != "string" else spell(decoded(code)): decoded(str(label))
        for code, label in metadata.variable_value_labels.get(name, {}).items()
        if label
    }
    column = replace(
        column,
        label=decoded(metadata.column_names_to_labels.get(name) or ""),
        value_labels=labels,
        declared_missing=tuple(sorted(f".{tag}" for tag in tags)),
    )
    spans = [(decoded(span["lo"]), decoded(span["hi"])) for span in metadata.missing_ranges.get(name, ())]
    return column.with_user_missing(spans)


def _dated(column: RawColumn, display: str, calendar: Calendar) -> RawColumn:
    if re.fullmatch(calendar.dates, display):
        return column.as_dates(lambda number: calendar.origin + timedelta(days=int(number / calendar.per_day)))
    if re.fullmatch(calendar.moments, display):
        tick = timedelta(seconds=1) / calendar.per_second
        return column.as_dates(lambda number: calendar.origin + number * tick)
    if re.fullmatch(calendar.times, display):
        return column.as_times(calendar.per_second)
    if re.fullmatch(calendar.durations, display):
        return replace(column, time_unit=SECONDS if calendar.per_second == 1 else "milliseconds")
    return column


@dataclass(frozen=True)
class RecordLayout:
    descriptions: range  # where each column's description starts
    is_numeric: np.ndarray
    widths: tuple[int, ...]
    body: int  # where the rows start
    rows: int


def _header_cards(content: bytes, names: bytes) -> list[int]:
    pattern = rb"HEADER RECORD\*{7}(?:%b) *HEADER RECORD!{7}" % names
    return [match.start() for match in re.finditer(pattern, content) if match.start() % CARD == 0]


def _transport_layout(content: bytes) -> RecordLayout:
    """pyreadstat reads as many rows as a transport file has, and says nothing of a cut."""
    members = _header_cards(content, b"MEMBER|MEMBV8")
    if len(members) > 1:
        raise unusable(f"holds {len(members)} data sets. Export the one that the plan needs to a file of its own.")
    try:
        descriptions = _header_cards(content, b"NAMESTR|NAMSTV8")[0]
        observations = _header_cards(content, b"OBS|OBSV8")[0]
        size = int(content[members[0] + 74 : members[0] + 78])
        columns = int(content[descriptions + 48 : descriptions + 58])
        starts = range(descriptions + CARD, descriptions + CARD + columns * size, size)
        kinds, widths = zip(*(struct.unpack_from(">H2xH", content, start) for start in starts), strict=True)
        width = sum(widths)
        rows, rest = divmod(len(content) - observations - CARD, width)
    except (IndexError, ValueError, ZeroDivisionError, struct.error):
        raise damaged("its header is incomplete") from None
    # The last row is followed only by the spaces that fill the last 80-byte card.
    if len(content) % CARD or rest >= CARD or content[len(content) - rest :].strip(b" \0"):
        raise damaged("it ends in a partial record")
    # Only version 8 counts its rows, and not every program fills the count in.
    declared = re.fullmatch(rb" *(\d+) +", content[observations + 48 : observations + CARD - 1])
    if declared and rows < int(declared[1]):
        raise damaged(f"it declares {int(declared[1]):,} rows and holds {rows:,}")
    padding = CARD - len(content[-CARD:].rstrip(b" "))
    rows -= max(padding - rest, 0) // width
    return RecordLayout(starts, np.equal(kinds, NUMERIC), widths, observations + CARD, rows)


def _lengthen_numbers(content: bytes, layout: RecordLayout) -> bytes:
    """The same file with no number too short to read. A short number is a long one without its last bytes, all zero."""
    widths = np.where(layout.is_numeric, np.maximum(layout.widths, SHORTEST_READ), layout.widths)
    added = np.subtract(widths, layout.widths)
    if not added.any():
        return content
    header = bytearray(content[: layout.body])
    for start, width in zip(layout.descriptions, widths, strict=True):
        struct.pack_into(">H", header, start + 4, width)
    ends = np.cumsum(layout.widths)
    rows = np.frombuffer(content, np.uint8, layout.rows * ends[-1], layout.body).reshape(layout.rows, ends[-1])
    body = np.insert(rows, np.repeat(ends, added), 0, axis=1).tobytes()
    return bytes(header) + body + b" " * (-len(body) % CARD)
