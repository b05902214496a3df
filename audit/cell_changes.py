"""Which patients and cells differ between two data cuts, as the files hold them and before a plan recodes them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..intake.cells.column import MISSING_SPELLINGS, Cells, Findings
from ..intake.patients.open_file import OpenFile
from ..intake.patients.selection import select_patients
from ..readers.sources import Source
from ..schemas.plan.tables import Join, Plan
from ..schemas.refusal import Refusal
from ..schemas.wording import find_name, fold, label_key, spell, tidy


@dataclass(frozen=True)
class DataCut:
    """A run's patients, and their cells as read."""

    plan: Plan
    patients: int
    ids: pd.Index | None
    # By the column, and then by the visit's key, which is None for a column with one cell for each patient.
    columns: dict[str, dict[str | None, Cells]]
    harms: OpenFile | None


def data_cut(plan: Plan, sources: Sequence[Source], patients: int) -> DataCut:
    findings = Findings()
    selection = select_patients(plan, sources, findings)
    if findings.problems:
        raise Refusal(*findings.problems)
    ids = None if selection.ids is None else pd.Index(selection.ids.to_pandas())
    columns: dict[str, dict[str | None, Cells]] = {name: {None: cells} for name, cells in selection.columns.items()}
    for name, column in selection.long.items():
        columns[name] = {label_key(visit): column.at([visit]) for visit in column.visits.wanted}
    return DataCut(plan, patients, ids, columns, selection.harms)


def changed_cells(before: DataCut, now: DataCut, positions: np.ndarray) -> tuple[dict[str, int], list[str]]:
    """The count in each column that has any, and the columns that the plan now takes from another place.

    `positions` has each present patient's position in the earlier cut, or -1.
    """
    kept = np.flatnonzero(positions >= 0)
    names = list(before.columns)
    counts, moved = {}, []
    for name, new in now.columns.items():
        if len(found := find_name(name, names)) != 1:
            continue
        old = before.columns[names[found[0]]]
        pairs = [(old[visit], cells) for visit, cells in new.items() if visit in old]
        if not pairs or _origin(pairs[0][0]) != _origin(pairs[0][1]):
            moved.append(name)
            continue
        levels = {level for each in pairs[0] for level in each.variable.levels or () if isinstance(level, str)}
        if count := sum(_differing(was.take(positions[kept]), cells.take(kept), levels) for was, cells in pairs):
            counts[name] = count
    return counts, moved


def _origin(cells: Cells) -> tuple[str, dict[str, object]]:
    """The file's column, and the rows that a join takes it from, such as those of one visit."""
    file = cells.request.file
    where = file.where if isinstance(file, Join) else {}
    return fold(cells.column.name), {fold(name): fold(str(value)) for name, value in where.items()}


def _differing(before: Cells, now: Cells, levels: set[str]) -> int:
    old, new = before.column, now.column
    alike = np.zeros(len(now.rows), dtype=bool)
    # Most cells are stored alike, which is quick to see.
    if (old.numbers is None, old.text is None) == (new.numbers is None, new.text is None):
        alike[:] = True
        if old.numbers is not None and new.numbers is not None:
            alike &= (old.numbers == new.numbers) | (np.isnan(old.numbers) & np.isnan(new.numbers))
        if old.text is not None:
            alike &= pc.equal(old.text, new.text).to_numpy(zero_copy_only=False)
    rest = np.flatnonzero(~alike)
    pairs = zip(_readings(before.take(rest), levels), _readings(now.take(rest), levels), strict=True)
    return sum(one.isdisjoint(other) for one, other in pairs)


def _readings(cells: Cells, levels: set[str]) -> list[set[str]]:
    """Each cell's spellings, so that saving a file in another way (5.50 as 5.5, a blank as NA) changes no cell.

    A level that the data dictionary lists has no other spelling.
    """
    column, size = cells.column, len(cells.rows)
    # By way of text, so that a single-precision number is the decimal that it stands for.
    numbers = [math.nan] * size if column.numbers is None else [float(str(number)) for number in column.numbers]
    texts = [""] * size if column.text is None else column.text.to_pylist()
    decimal_comma = cells.request.file.decimal == "," or cells.source.separator == ";"

    def spellings(number: float, text: str) -> set[str]:
        if not math.isnan(number):
            # Fifteen digits are all that a spreadsheet writes.
            found = {text, spell(number), f"{number:.15g}", column.value_labels.get(spell(number), "")}
            return found - {""}
        if text in levels:
            return {text}
        if text.casefold() in MISSING_SPELLINGS:
            return {""}
        with suppress(ValueError):
            return {text, f"{float(text.replace(',', '.') if decimal_comma else text):.15g}"}
        return {text}

    return [spellings(number, tidy(text)) for number, text in zip(numbers, texts, strict=True)]
