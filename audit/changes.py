"""What differs between two runs' plans, patients and records, as counts: no identifier and no cell leaves this module.

Cells are compared as the files hold them, before a plan recodes them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..intake.cells.column import MISSING_SPELLINGS, Cells, Findings
from ..intake.cells.labels import factorize_cells
from ..intake.patients.selection import select_patients
from ..readers.sources import Source
from ..schemas.plan.columns import requests
from ..schemas.plan.tables import Join, Plan, Report
from ..schemas.provenance import Changes
from ..schemas.refusal import Refusal
from ..schemas.wording import count, find_name, fold, label_key, spell, tidy
from .plan_differences import OUTCOME_ORDER, Key, compared, flatten, report_rows, without_empty_lists


@dataclass(frozen=True)
class PatientCells:
    """A run's patients, and their cells as read."""

    plan: Plan
    patients: int
    ids: pd.Index | None
    # By the column, and then by the visit's key, which is None for a column with one cell for each patient.
    columns: dict[str, dict[str | None, Cells]]
    records: dict[str, Source]  # the files with many rows for a patient, by the words that follow "the file"


def patient_cells(plan: Plan, sources: Sequence[Source], patients: int) -> PatientCells:
    findings = Findings()
    selection = select_patients(plan, sources, findings)
    if findings.problems:
        raise Refusal(*findings.problems)
    ids = None if selection.ids is None else pd.Index(selection.ids.to_pandas())
    columns: dict[str, dict[str | None, Cells]] = {name: {None: cells} for name, cells in selection.columns.items()}
    for name, column in selection.long.items():
        columns[name] = {label_key(visit): column.at([visit]) for visit in column.visits.wanted}
    files = zip(requests(plan), sources, strict=True)
    records = {
        "of harms" if request.role == "harms" else f"named {source.file.name}": source
        for request, source in files
        if request.records
    }
    return PatientCells(plan, patients, ids, columns, records)


def compare_runs(
    previous_run: str, before: PatientCells, now: PatientCells, estimates_before: pd.DataFrame | None
) -> Changes:
    added = removed = None
    cells: dict[str, int] = {}
    notes = []
    if before.ids is None or now.ids is None:
        notes.append("Patients cannot be matched between the two runs, because a plan has no [data] id.")
    else:
        positions = before.ids.get_indexer(now.ids)
        kept = int((positions >= 0).sum())
        added, removed = len(now.ids) - kept, len(before.ids) - kept
        cells, moved = changed_cells(before, now, positions)
        if moved:
            notes.append(f"The plan now takes {', '.join(moved)} from other cells, which were not compared.")
    for which, source in now.records.items():
        if which in before.records:
            notes.append(_changed_records(which, before.records[which], source))
    return Changes(
        previous_run=previous_run,
        patients_before=before.patients,
        patients_now=now.patients,
        patients_added=added,
        patients_removed=removed,
        cells_changed=cells,
        plan_changes=plan_changes(before.plan, now.plan),
        estimates_before=estimates_before,
        note=" ".join(notes),
    )


def plan_changes(before: Plan, now: Plan) -> tuple[tuple[str, str, str], ...]:
    """Every key as it is written, wording included."""
    return tuple(report_rows(compared(_settings(before), _settings(now), before, now), before, now))


def _settings(plan: Plan) -> dict[Key, Any]:
    tables = plan.model_dump(mode="json")
    # An outcome's defaults depend on its kind and its other keys, so those of these two tables mean nothing.
    tables["outcomes"] = {
        outcome.name: outcome.model_dump(mode="json", exclude_unset=True) for outcome in plan.outcomes
    }
    tables["analysis"] = plan.analysis.model_dump(mode="json", exclude_unset=True)
    if "formats" not in plan.report.model_fields_set:
        # A machine without Pango takes the PDF out of them.
        tables["report"]["formats"] = list(Report().formats)
    tables["variables"] = {
        name: entry.model_dump(mode="json", exclude_defaults=True) for name, entry in plan.variables.items()
    }
    return without_empty_lists(flatten(tables)) | {OUTCOME_ORDER: list(tables["outcomes"])}


def changed_cells(before: PatientCells, now: PatientCells, positions: np.ndarray) -> tuple[dict[str, int], list[str]]:
    """The count in each column that has any, and the columns that the plan now takes from another place.

    `positions` has each present patient's position in the earlier cut, or -1.
    """
    names = list(before.columns)
    counts = {}
    moved = []
    for name in now.columns:
        if not earlier_name(name, now.plan, names):
            continue
        changed = differing_values(name, before, now, positions)
        if changed is None:
            moved.append(name)
        elif changed:
            counts[name] = changed
    return counts, moved


def earlier_name(name: str, plan: Plan, names: Sequence[str]) -> str:
    """Which of an earlier plan's `names` is this plan's column: the same name, or else an alias. Blank if none is."""
    for heading in (name, *plan.variable(name).aliases):
        if len(matches := find_name(heading, names)) == 1:
            return names[matches[0]]
    return ""


def differing_values(name: str, before: PatientCells, now: PatientCells, positions: np.ndarray) -> int | None:
    """In one column, under whichever heading each run read it. None if the two plans take it from different places."""
    old = before.columns.get(earlier_name(name, now.plan, list(before.columns)), {})
    pairs = [(old[visit], cells) for visit, cells in now.columns[name].items() if visit in old]
    if not pairs or not _have_one_origin(*pairs[0]):
        return None
    kept = np.flatnonzero(positions >= 0)
    levels = {level for cells in pairs[0] for level in cells.variable.levels or () if isinstance(level, str)}
    return sum(_differing(was.take(positions[kept]), cells.take(kept), levels) for was, cells in pairs)


def _have_one_origin(before: Cells, now: Cells) -> bool:
    return not _headings(before).isdisjoint(_headings(now)) and _rows_joined(before) == _rows_joined(now)


def _headings(cells: Cells) -> set[str]:
    return set(map(fold, (cells.planned_heading, *cells.request.aliases.get(cells.planned_heading, ()))))


def _rows_joined(cells: Cells) -> dict[str, str]:
    """The rows that a join takes the column from, such as those of one visit."""
    file = cells.request.file
    where = file.where if isinstance(file, Join) else {}
    return {fold(name): fold(str(value)) for name, value in where.items()}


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
    column = cells.column
    size = len(cells.rows)
    # By way of text, so that a single-precision number is the decimal that it stands for.
    numbers = [math.nan] * size if column.numbers is None else [float(str(number)) for number in column.numbers]
    texts = [""] * size if column.text is None else column.text.to_pylist()
    decimal_comma = cells.request.file.decimal == "," or cells.source.separator == ";"

    def spellings(number: float, text: str) -> set[str]:
        if not math.isnan(number):
            # Fifteen digits are all that a spreadsheet writes.
            return {text, spell(number), f"{number:.15g}", column.value_labels.get(spell(number), "")} - {""}
        if text in levels:
            return {text}
        if text.casefold() in MISSING_SPELLINGS:
            return {""}
        with suppress(ValueError):
            return {text, f"{float(text.replace(',', '.') if decimal_comma else text):.15g}"}
        return {text}

    return [spellings(number, tidy(text)) for number, text in zip(numbers, texts, strict=True)]


def _changed_records(which: str, before: Source, now: Source) -> str:
    """A sentence for the report. A record has no identifier, so rows are matched on the columns that both runs read."""
    names = [name for name in now.columns if name in before.columns]
    if not names:
        return f"The two runs' files {which} could not be compared."
    gained = _rows(now, names).sub(_rows(before, names), fill_value=0)
    new, gone = int(gained[gained > 0].sum()), int(-gained[gained < 0].sum())
    if not (new or gone):
        return f"The rows of the file {which} are unchanged."
    return f"The file {which} gained {count(new, 'row')} and lost {gone:,}; a row that was edited counts as both."


def _rows(source: Source, names: list[str]) -> pd.Series:
    """How often each row occurs, by its hash."""
    cells = {}
    for name in names:
        places, values = factorize_cells(source.columns[name])
        cells[name] = pd.util.hash_array(np.array([label_key(value) for value in values], dtype=object))[places]
    return pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).value_counts()
