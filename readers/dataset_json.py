"""CDISC Dataset-JSON 1.1: one object, or a line of metadata and then a line for each row."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from typing import Any

from ..schemas.plan import File
from ..schemas.plan_spelling import count
from ..schemas.refusal import Refusal
from .decoding import detect_encoding
from .table import Column, Table, Wanted, check_rows, concatenate, damaged, from_values, numbered

BATCH_ROWS = 500  # few enough to be freed before the garbage collector looks at them
METADATA_BYTES = 1 << 20


def read_dataset_json(content: bytes, options: File, wanted: Wanted) -> Table:
    encoding = detect_encoding(content, options.encoding)
    # The count stands before the rows or after them, and is wanted before they are parsed.
    for end in (content[:METADATA_BYTES], content[-METADATA_BYTES:]):
        if declared := re.search(r'"records"\s*:\s*(\d{1,18})', end.decode(encoding, errors="ignore")):
            check_rows(int(declared[1]))
    metadata, rows = _open(content, encoding)
    described = _columns(metadata)
    header = [column["name"] for column in described]
    parts: dict[int, list[Column]] = {at: [] for at in wanted.positions(header)}
    total = 0
    while batch := list(islice(rows, BATCH_ROWS)):
        for number, row in enumerate(batch, total + 1):
            if not isinstance(row, list) or len(row) != len(header):
                raise damaged(f"row {number:,} does not have one value for each of its {len(header)} columns")
        total += len(batch)
        check_rows(total)
        # The declared types are not relied on: real files call a column of fractions "integer".
        for at, pieces in parts.items():
            pieces.append(from_values("", list(map(itemgetter(at), batch))))
    if total != metadata["records"]:
        raise damaged(f"it declares {count(metadata['records'], 'record')} and holds {total:,}")
    columns = {
        at: replace(concatenate(header[at], pieces), label=str(described[at].get("label") or ""))
        for at, pieces in parts.items()
    }
    return Table(header, columns, numbered(total), (f"Read as Dataset-JSON, in {encoding}",))


def _open(content: bytes, encoding: str) -> tuple[Any, Iterator[Any]]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding)
    first = next((line for line in lines if line.lstrip("\ufeff").strip()), "").lstrip("\ufeff")
    try:
        metadata = json.loads(first)
    except (ValueError, RecursionError):
        metadata = _parse(first + lines.read(), "its JSON")
    rows = metadata.get("rows") if isinstance(metadata, dict) else None

    def all_rows() -> Iterator[Any]:
        yield from rows if isinstance(rows, list) else ()
        for number, line in enumerate(filter(str.strip, lines), 1):
            yield _parse(line, f"row {number:,}")

    return metadata, all_rows()


def _parse(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise damaged(f"{what} breaks off or is malformed{f' at line {line:,}' if line > 2 else ''}") from None


def _columns(metadata: Any) -> list[dict[str, Any]]:
    keys = metadata if isinstance(metadata, dict) else {}
    if "clinicalData" in keys or "referenceData" in keys:
        raise Refusal("is Dataset-JSON 1.0. Export it as version 1.1, or as a SAS transport file.")
    columns = keys.get("columns")
    named = isinstance(columns, list) and all(isinstance(c, dict) and isinstance(c.get("name"), str) for c in columns)
    if not named or not isinstance(keys.get("records"), int | float):
        raise Refusal(
            'is JSON, but not Dataset-JSON 1.1, which has "records" and named "columns". Export it as Dataset-JSON or '
            "as CSV."
        )
    return list(keys["columns"])
