"""What a replay needs to make a run's report again: replay.json in the folder, and the result tables in the store."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ConfigDict

from ..schemas.provenance import Changes, Standing
from ..schemas.results import SCHEMAS, Results
from .records import Damaged, refuse_newer, sha256
from .store import Store

FORMAT = 1
NAME = "replay.json"
TABLES_FORMAT = 1


class Rendition(BaseModel):
    """All that the report was told beyond the manifest and audit.jsonl. Nothing here is patient-level."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    tables: str  # their name in the store
    command: str
    steps: int  # how many lines of audit.jsonl came before the report was written
    pango: int  # the version of the system's library that set the PDF's text; 0 without a PDF
    changes: Changes | None
    standing: Standing = Standing()


def rendition_bytes(rendition: Rendition) -> bytes:
    record = {"format": FORMAT} | rendition.model_dump(exclude={"changes"}) | {"changes": None}
    if changes := rendition.changes:
        before = changes.estimates_before
        record["changes"] = vars(changes) | {"estimates_before": None if before is None else _as_columns(before)}
    return json.dumps(record, indent=2, allow_nan=False).encode() + b"\n"


def read_rendition(run: Path) -> Rendition:
    try:
        record = json.loads((run / NAME).read_bytes())
        refuse_newer(record.get("format"), FORMAT, NAME)
        if (changes := record["changes"]) and changes["estimates_before"] is not None:
            changes["estimates_before"] = _from_columns(changes["estimates_before"])
        return Rendition.model_validate(record)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise Damaged(f"{NAME} was changed: it is not the record of a report.") from None


def keep_tables(store: Store, results: Results) -> str:
    """In the store, not the folder: the tables say more of small groups than the report prints."""
    return store.keep(_tables_bytes(results))


def results_sha256(results: Results) -> str:
    """It rests on the tables' content alone, and is also their name in the store."""
    return sha256(_tables_bytes(results))


def stored_tables(store: Store, rendition: Rendition) -> dict[str, pd.DataFrame]:
    """With the tables and columns of the release that made the run."""
    name = f"The stored results {rendition.tables}"
    try:
        record = json.loads(store.fetch(rendition.tables))
        refuse_newer(record.get("format"), TABLES_FORMAT, name)
        return {table: _from_columns(columns) for table, columns in record["tables"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise Damaged(f"{name} are not result tables.") from None


def _tables_bytes(results: Results) -> bytes:
    tables = {name: _as_columns(getattr(results, name)) for name in SCHEMAS}
    return json.dumps({"format": TABLES_FORMAT, "tables": tables}, allow_nan=False).encode()


def _as_columns(table: pd.DataFrame) -> dict[str, Any]:
    """Floats are spelt as text, which reads back exactly and has words for NaN and infinity, as JSON has not."""
    return {
        str(name): {"type": "float", "cells": list(map(repr, cells.tolist()))}
        if cells.dtype.kind == "f"
        else {"type": str(cells.dtype), "cells": cells.tolist()}
        for name, cells in table.items()
    }


def _from_columns(columns: dict[str, Any]) -> pd.DataFrame:
    def series(kind: str, cells: list[Any]) -> pd.Series:
        return pd.Series(list(map(float, cells)) if kind == "float" else cells, dtype=kind)

    return pd.DataFrame({name: series(column["type"], column["cells"]) for name, column in columns.items()})
