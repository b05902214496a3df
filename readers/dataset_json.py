"""CDISC Dataset-JSON 1.1: one object, or a line of metadata and then a line for each row."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..schemas.plan.tables import File
from ..schemas.plan.time_units import SECONDS
from ..schemas.wording import count, quote
from .decoding import detect_encoding
from .refusals import damaged, unusable
from .table import RawColumn, RawTable, Wanted, check_rows, from_values, join_batches, row_numbers

BATCH_ROWS = 500  # few enough to be freed before the garbage collector looks at them
METADATA_BYTES = 1 << 20
DECIMAL = r"^[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?$"
TIME = re.compile(r"(\d{2,9}):(\d\d)(?::(\d\d(?:\.\d+)?))?")


def read_dataset_json(content: bytes, options: File, wanted: Wanted) -> RawTable:
    encoding, decoder = detect_encoding(content, options.encoding)
    # The count stands before the rows or after them, and is wanted before they are parsed.
    for end in (content[:METADATA_BYTES], content[-METADATA_BYTES:]):
        if declared := re.search(r'"records"\s*:\s*(\d{1,18})', end.decode(encoding, errors="ignore")):
            check_rows(int(declared[1]))
    metadata, rows = _open(content, encoding)

    def decoded(value: Any) -> Any:
        if decoder is None or not isinstance(value, str):
            return value
        return decoder.text(re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", value).encode(encoding, "surrogateescape"))

    described = _columns(metadata)
    header = [decoded(column["name"]) for column in described]
    parts: dict[int, list[RawColumn]] = {at: [] for at in wanted.positions(header)}
    total = 0
    while batch := list(islice(rows, BATCH_ROWS)):
        for number, row in enumerate(batch, total + 1):
            if not isinstance(row, list) or len(row) != len(header):
                raise damaged(f"row {number:,} does not have one value for each of its {len(header)} columns")
        total += len(batch)
        check_rows(total)
        # The declared types are not relied on: real files call a column of fractions "integer".
        for at, pieces in parts.items():
            values = map(itemgetter(at), batch)
            pieces.append(from_values("", list(map(decoded, values) if decoder else values)))
    if total != metadata["records"]:
        raise damaged(f"it declares {count(metadata['records'], 'record')} and holds {total:,}")
    columns = {}
    for at, pieces in parts.items():
        column = replace(join_batches(header[at], pieces), label=str(decoded(described[at].get("label")) or ""))
        if column.text is not None and described[at].get("dataType") in ("decimal", "integer", "float", "double"):
            column = _with_decimals(column, used=bool(wanted.folded))
        elif column.text is not None and described[at].get("dataType") == "time":
            column = _with_seconds(column)
        columns[at] = column
    notes = (f"Read as Dataset-JSON, in {decoder.title if decoder else encoding}",)
    table = RawTable(header, columns, row_numbers(total), notes)
    return decoder.check(table, wanted) if decoder else table


def _with_decimals(column: RawColumn, used: bool) -> RawColumn:
    """The format writes a decimal as text, in which the point marks decimals and the comma thousands."""
    text = pc.utf8_trim_whitespace(column.text)
    sound = pc.match_substring_regex(text, DECIMAL)
    unsound = pc.and_not(pc.match_substring_regex(text, r"^[+-]?[\d.]*,[\d.,]*\d$"), sound)
    if used and len(rows := np.flatnonzero(unsound.to_numpy(zero_copy_only=False))):
        listed = "   ".join(f"row {row + 1}: {quote(text[row].as_py())}" for row in rows[:10])
        raise unusable(
            f"column {quote(column.name)} has commas that do not mark thousands:",
            f"\n  {listed}\n"
            "In Dataset-JSON the decimal mark is always a point. Correct them, or export the file again.",
        )
    plain = pc.replace_substring(text, ",", "")
    numbers = pc.if_else(sound, plain, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    if column.numbers is not None:
        numbers = np.where(np.isnan(numbers), column.numbers, numbers)
    return replace(column, numbers=numbers, text=pc.if_else(sound, plain, column.text))


def _with_seconds(column: RawColumn) -> RawColumn:
    """A time is ISO text here, and seconds in the SAS data set that the file stands for."""
    if column.text is None or column.numbers is not None:
        return column
    times = (TIME.fullmatch(cell) for cell in column.text.to_pylist())
    seconds = [int(time[1]) * 3600 + int(time[2]) * 60 + float(time[3] or 0) if time else np.nan for time in times]
    return replace(column, numbers=np.array(seconds), time_unit=SECONDS)


def _open(content: bytes, encoding: str) -> tuple[dict[str, Any], Iterator[Any]]:
    """The metadata, and the rows."""
    lines = io.TextIOWrapper(io.BytesIO(content), encoding, "surrogateescape")
    first = next((line for line in lines if line.lstrip("\ufeff").strip()), "").lstrip("\ufeff")
    try:
        metadata = json.loads(first, strict=False)
    except (ValueError, RecursionError):
        metadata = _parse(first + lines.read(), "its JSON")
    if not isinstance(metadata, dict):
        metadata = {}
    rows_within = metadata["rows"] if isinstance(metadata.get("rows"), list) else []
    rows_after = (_parse(line, f"row {number:,}") for number, line in enumerate(filter(str.strip, lines), 1))
    return metadata, chain(rows_within, rows_after)


def _parse(text: str, what: str) -> Any:
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise damaged(f"{what} breaks off or is malformed{f' at line {line:,}' if line > 2 else ''}") from None


def _columns(metadata: dict[str, Any]) -> list[dict[str, Any]]:
    if "clinicalData" in metadata or "referenceData" in metadata:
        raise unusable("is Dataset-JSON 1.0. Export it as version 1.1, or as a SAS transport file.")
    columns = metadata.get("columns")
    named = isinstance(columns, list) and all(isinstance(c, dict) and isinstance(c.get("name"), str) for c in columns)
    if not named or not isinstance(metadata.get("records"), int | float):
        raise unusable(
            'is JSON, but not Dataset-JSON 1.1, which has "records" and named "columns". Export it as '
            "Dataset-JSON or as CSV."
        )
    return list(metadata["columns"])
