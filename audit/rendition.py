"""What a replay is held against: replay.json in the folder, and the result tables in the store."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from ..schemas.cuts import CutStanding
from ..schemas.provenance import Changes, Standing
from ..schemas.results import SCHEMAS, Results
from .manifest import RENDITION_NAME
from .records import Damaged, refuse_newer, sha256
from .store import Store

FORMAT = 1
NAME = RENDITION_NAME
TABLES_FORMAT = 1
# Another processor or library rounds differently.
TOLERANCE = 1e-6
DIFFERENCES_LISTED = 10
_IN_STANDARD_ERRORS = ("estimate", "se", "ci_low", "ci_high")


class Rendition(BaseModel):
    """All that the report was told beyond the manifest and audit.jsonl. Nothing here is patient-level."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    tables: str  # their name in the store
    command: str
    steps: int  # how many lines of audit.jsonl came before the report was written
    pango: int  # the version of the system's library that set the PDF's text; 0 without a PDF
    changes: Changes | None
    standing: Standing = Standing()
    cut: CutStanding = CutStanding()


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


@dataclass(frozen=True)
class Agreement:
    differences: tuple[str, ...]
    largest_gap: float = 0.0  # among the numbers, on the scale of `TOLERANCE`
    changed_rows: frozenset[tuple[str, ...]] = frozenset()  # the key of each row that both have, and that differs


def compare_table(
    name: str, recorded: pd.DataFrame, replayed: pd.DataFrame, columns: Sequence[str], title: str = ""
) -> Agreement:
    """Whether a table that was made again agrees in `columns`. Rows are matched by its key, or else by position.

    A column of the key that an earlier release did not have is taken to be blank.
    """
    title = title or f"Table {name}"
    key = list(SCHEMAS[name].unique or ())
    old, new = _by_label(recorded, key), _by_label(replayed, key)
    if len(old) < len(recorded):
        return Agreement((f"{title}: a row is repeated.",))
    differences = [f"{title}, {_words(row)}: the replay has no such row." for row in old if row not in new]
    differences += [f"{title}, {_words(row)}: only the replay has this row." for row in new if row not in old]
    shared = [row for row in old if row in new]
    recorded, replayed = recorded.iloc[[old[row] for row in shared]], replayed.iloc[[new[row] for row in shared]]
    largest = 0.0
    changed: set[tuple[str, ...]] = set()
    for column in columns:
        before, now = recorded[column].tolist(), replayed[column].tolist()
        if recorded[column].dtype.kind == replayed[column].dtype.kind == "f":
            gaps = _gaps(recorded, replayed, column)
            largest = max(largest, gaps.max(initial=0))
            differing = ~(gaps <= TOLERANCE)
        else:
            differing = np.array([one != other for one, other in zip(before, now, strict=True)])
        changed.update(shared[at] for at in np.flatnonzero(differing))
        differences += [
            f"{title}, {_words(shared[at])}: {column} was {before[at]!r}, and is now {now[at]!r}."
            for at in np.flatnonzero(differing)
        ]
    if len(differences) > DIFFERENCES_LISTED:
        differences[DIFFERENCES_LISTED:] = [f"{title}: and {len(differences) - DIFFERENCES_LISTED:,} more differences."]
    return Agreement(tuple(differences), largest, frozenset(changed))


def _by_label(table: pd.DataFrame, key: list[str]) -> dict[tuple[str, ...], int]:
    if not key:
        return {(f"row {at + 1}",): at for at in range(len(table))}
    labels = table.reindex(columns=key, fill_value="").itertuples(index=False, name=None)
    return {tuple(map(str, label)): at for at, label in enumerate(labels)}


def _words(label: tuple[str, ...]) -> str:
    return " ".join(filter(None, label))


def _gaps(recorded: pd.DataFrame, replayed: pd.DataFrame, column: str) -> np.ndarray:
    """|now − before| / max(|before|, s), where s is the row's standard error for an estimate or limit, and else 1."""
    before, now = recorded[column].to_numpy(float), replayed[column].to_numpy(float)
    floor = np.ones(len(before))
    if column in _IN_STANDARD_ERRORS and "se" in replayed:
        se = replayed["se"].to_numpy(float)
        floor = np.where(np.isfinite(se) & (se > 0), se, floor)
    with np.errstate(all="ignore"):
        gaps = np.abs(now - before) / np.maximum(np.abs(before), floor)
    return np.where((before == now) | (np.isnan(before) & np.isnan(now)), 0, gaps)
