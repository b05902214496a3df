"""R's .rda and .rds files. The rdata library parses them, and no R code is run.

Its own conversion to pandas is not used, since that converts every object and every column, and drops their labels.
"""

import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from rdata.parser import CharFlags, RData, RObject, RObjectType

from ..schemas.plan.tables import File
from ..schemas.plan.time_units import SECONDS, time_unit
from ..schemas.refusal import Refusal
from ..schemas.wording import quote, spell
from .decoding import Decoder, informative_encoding
from .headers import best_sheet, named_sheet
from .r_parser import StoredString, parse_r_file
from .refusals import damaged, unusable
from .table import TEXT, RawColumn, RawTable, Wanted, check_rows, from_arrow, from_values, row_numbers, since_1970

FAULTS = (AssertionError, AttributeError, EOFError, LookupError, OverflowError, TypeError, ValueError, struct.error)
ORIGIN = datetime(1970, 1, 1)
SAVE_ALONE = "In R, save the data frame alone, with saveRDS()."
NUMBERS = (RObjectType.INT, RObjectType.REAL)


def read_r_data(content: bytes, options: File, wanted: Wanted) -> RawTable:
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_r_file(content)
        return _table(parsed, options, wanted)
    except Refusal:
        raise
    except (NotImplementedError, RecursionError):
        raise unusable(f"holds R objects of a kind, or nested to a depth, that cannot be read. {SAVE_ALONE}") from None
    except FAULTS:
        raise damaged("it is not a whole R data file") from None


def _resolved(node: RObject) -> RObject:
    """An ordinary vector for a reference, or for one of the compact forms in which R 3.5 and later store some."""
    if node.referenced_object is not None:
        return _resolved(node.referenced_object)
    if node.info.type is not RObjectType.ALTREP:
        return node
    about, state, attributes = node.value
    form = _symbol(about.value[0])
    if form in (b"compact_intseq", b"compact_realseq"):
        length, start, step = state.value
        check_rows(int(length))
        kind, value = RObjectType.REAL, start + step * np.arange(int(length))
    elif form.startswith(b"wrap_"):
        inner = _resolved(state.value[0])
        kind, value = inner.info.type, inner.value
    elif form == b"deferred_string":
        # as.character() of numbers, which R has not spelt out yet.
        texts = [None if np.isnan(number) else f"{number:.15g}".encode() for number in _floats(state.value[0])]
        kind, value = RObjectType.STR, [(0, text) for text in texts]
    else:
        raise NotImplementedError
    return RObject(replace(node.info, type=kind), value, attributes)


def _symbol(node: RObject) -> bytes:
    return bytes(_resolved(node).value.value)


def _pairs(node: RObject | None) -> Iterator[tuple[bytes, RObject]]:
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            yield _symbol(node.tag), node.value[0]
        node = node.value[1]


def _attribute(node: RObject, name: str) -> RObject | None:
    return next((_resolved(value) for key, value in _pairs(node.attributes) if key == name.encode()), None)


def _floats(vector: RObject) -> np.ndarray:
    values = _resolved(vector).value
    numbers = np.ma.getdata(values).astype(float)
    # R's NA is a signalling NaN, which would draw a warning from every sum.
    return np.where(np.ma.getmaskarray(values) | np.isnan(numbers), np.nan, numbers)


def _stored_strings(vector: RObject | None) -> list[StoredString]:
    return list(vector.value) if vector is not None and vector.info.type is RObjectType.STR else []


def _classes(node: RObject) -> set[bytes]:
    return {name or b"" for _, name in _stored_strings(_attribute(node, "class"))}


class Strings:
    """R marks some strings as UTF-8 or Latin-1. The rest are in the encoding of the session that saved them."""

    def __init__(self, parsed: RData, options: File) -> None:
        self.overruled = options.encoding is not None
        self.decoder = Decoder(options.encoding or informative_encoding(parsed.extra.encoding))

    def of(self, node: RObject | None, attribute: str = "") -> list[str]:
        """NA is blank."""
        vector = _attribute(node, attribute) if node is not None and attribute else node
        stored = _stored_strings(vector)
        texts = {(flags, value): self._text(value or b"", flags) for flags, value in set(stored)}
        return [texts[string] for string in stored]

    def _text(self, value: bytes, flags: int) -> str:
        if not value.isascii():
            with suppress(UnicodeError):
                if flags & CharFlags.UTF8:
                    return value.decode()
                if flags & CharFlags.LATIN1 and not self.overruled:
                    return value.decode("cp1252")
        return self.decoder.text(value)


def _data_frames(node: RObject, name: str, strings: Strings) -> Iterator[tuple[str, RObject]]:
    """Each data frame, under the name by which R would find it: also in a list, as trial$baseline."""
    if node.info.type is RObjectType.LIST:
        for key, member in _pairs(node):
            yield from _data_frames(member, strings.decoder.text(key), strings)
    elif node.info.type is RObjectType.VEC and b"data.frame" in _classes(node):
        yield name, node
    elif node.info.type is RObjectType.VEC and _classes(node) <= {b"list"}:
        names = strings.of(node, "names")
        for at, member in enumerate(node.value):
            member_name = names[at] if names and names[at] else str(at + 1)
            yield from _data_frames(member, f"{name}${member_name}" if name else member_name, strings)


def _table(parsed: RData, options: File, wanted: Wanted) -> RawTable:
    strings = Strings(parsed, options)
    frames = dict(_data_frames(parsed.object, "", strings))
    if not frames:
        raise unusable(f"holds no data frame. Convert the data with as.data.frame(). {SAVE_ALONE}")
    if options.sheet is None:
        scores = {name: wanted.score(strings.of(frame, "names")) for name, frame in frames.items()}
        chosen = best_sheet(scores, "data frame")
    elif list(frames) == [""]:
        raise unusable("holds one data frame, with no name. Remove sheet from the plan.")
    else:
        chosen = named_sheet(options.sheet, list(frames), "data frame")
    frame = frames[chosen]
    rows = _count_rows(frame)
    check_rows(rows)
    header = strings.of(frame, "names")
    vectors = {at: _resolved(frame.value[at]) for at in wanted.positions(header)}
    # The foreign package keeps the labels of SPSS's and Stata's variables on the data frame.
    labels = strings.of(frame, "variable.labels") or strings.of(frame, "var.labels")
    labelled = strings.of(_attribute(frame, "variable.labels"), "names") or header
    frame_labels = dict(zip(labelled, labels, strict=True)) if len(labels) == len(labelled) else {}
    note = f"Read as R data, from the data frame {quote(chosen)}" if chosen else "Read as R data"
    columns = {}
    for at, vector in vectors.items():
        if vector.info.type in (*NUMBERS, RObjectType.LGL, RObjectType.STR) and len(vector.value) == rows:
            label = "".join(strings.of(vector, "label")[:1]) or frame_labels.get(header[at], "")
            columns[at] = replace(_column(header[at], vector, strings), label=label)
        elif wanted.score([header[at]]):
            raise unusable(
                f"column {quote(header[at])} is a list, a matrix or another object that does not have one plain "
                "value for each row. In R, make ordinary columns of it."
            )
    return strings.decoder.check(RawTable(header, columns, row_numbers(rows), (note,)), wanted)


def _count_rows(frame: RObject) -> int:
    names = _attribute(frame, "row.names")
    if names is None:
        return len(_resolved(frame.value[0]).value) if frame.value else 0
    # Rows that are only numbered are stored as NA and their count.
    if names.info.type in NUMBERS and len(names.value) == 2 and np.isnan(_floats(names)[0]):
        return abs(int(names.value[1]))
    return len(names.value)


def _column(name: str, vector: RObject, strings: Strings) -> RawColumn:
    classes = _classes(vector)
    if vector.info.type is RObjectType.STR:
        return _with_labels(from_values(name, strings.of(vector)), vector, strings)
    if b"integer64" in classes:
        integers = vector.value.view(np.int64)
        return from_arrow(name, pa.array(integers, mask=integers == np.iinfo(np.int64).min))
    numbers = _floats(vector)
    column = RawColumn(name, numbers)
    absent = np.isnan(numbers)
    if vector.info.type is RObjectType.LGL:
        return from_arrow(name, pa.array(numbers != 0, mask=absent))
    if b"factor" in classes:
        levels = strings.of(vector, "levels")
        text = pa.array(levels, TEXT).take(pa.array(np.where(absent, 1, numbers).astype(int) - 1, mask=absent))
        return RawColumn(name, text=text.fill_null(""), order=tuple(filter(None, levels)))
    if b"Date" in classes:
        return column.as_dates(lambda days: ORIGIN + timedelta(days=days // 1))
    if b"POSIXct" in classes:
        zone = _time_zone("".join(strings.of(vector, "tzone")[:1]))
        column = replace(column, zone_unknown=zone is None)
        return column.as_dates(lambda seconds: since_1970(seconds).astimezone(zone or UTC).replace(tzinfo=None))
    if classes & {b"hms", b"ITime"}:
        return column.as_times()
    if b"difftime" in classes:
        column = replace(column, time_unit=time_unit("".join(strings.of(vector, "units"))) or "")
    if classes & {b"Duration", b"Interval"}:  # lubridate's
        column = replace(column, time_unit=SECONDS)
    if b"Period" in classes:
        raise unusable(f"column {quote(name)} is a lubridate period. In R, convert it with period_to_seconds().")
    return _with_labels(column, vector, strings)


def _time_zone(name: str) -> tzinfo | None:
    """R leaves the name blank for the zone of whichever machine reads the file."""
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def _with_labels(column: RawColumn, vector: RObject, strings: Strings) -> RawColumn:
    """The value labels and the missing values that haven and foreign bring from SAS, Stata and SPSS."""

    def values(attribute: RObject | None) -> list[str] | list[float]:
        return (
            _floats(attribute).tolist()
            if attribute is not None and attribute.info.type in NUMBERS
            else strings.of(attribute)
        )

    codes = _attribute(vector, "labels") or _attribute(vector, "value.labels")
    labels = zip(map(spell, values(codes)), strings.of(codes, "names"), strict=False)
    column = replace(column, value_labels={code: label for code, label in labels if label and code != "nan"})
    spans: list[tuple[object, object]] = [(code, code) for code in values(_attribute(vector, "na_values"))]
    if len(span := values(_attribute(vector, "na_range"))) == 2:
        spans.append((span[0], span[1]))
    return column.with_user_missing(spans)
