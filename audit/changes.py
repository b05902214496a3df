"""What differs between two runs' plans and patients, as counts: no identifier and no cell leaves this module."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..schemas.plan import Plan
from ..schemas.plan_spelling import fold
from ..schemas.provenance import Changes
from ..schemas.trial import Trial

NOT_SET = "not set"
WITHHELD = "identifiers, listed in the plan"


def compare_runs(
    previous_run: str, before: tuple[Plan, Trial], now: tuple[Plan, Trial], estimates_before: pd.DataFrame | None
) -> Changes:
    (old_plan, old), (plan, new) = before, now
    added = removed = None
    cells: dict[str, int] = {}
    note = ""
    if old.ids is None or new.ids is None:
        note = "Patients cannot be matched between the two runs, because a plan has no [data] id."
    else:
        positions = pd.Index(old.ids).get_indexer(pd.Index(new.ids))
        kept = positions >= 0
        added, removed = int((~kept).sum()), len(old.ids) - int(kept.sum())
        old_columns = _columns(old_plan, old)
        for name, column in _columns(plan, new).items():
            if name in old_columns and (count := _differing(old_columns[name].iloc[positions[kept]], column[kept])):
                cells[name] = count
    return Changes(
        previous_run=previous_run,
        patients_before=old.summary.patients,
        patients_now=new.summary.patients,
        patients_added=added,
        patients_removed=removed,
        cells_changed=cells,
        plan_changes=plan_changes(old_plan, plan),
        estimates_before=estimates_before,
        note=note,
    )


def plan_changes(before: Plan, now: Plan) -> tuple[tuple[str, str, str], ...]:
    old, new = _settings(before), _settings(now)
    identifiers = {fold(plan.data.id) for plan in (before, now) if plan.data.id}
    changes = []
    for key in new | old:
        values = old.get(key, NOT_SET), new.get(key, NOT_SET)
        # A blind report does not so much as name the arms.
        if values[0] == values[1] or (now.report.blind and key.startswith("treatment.")):
            continue
        if any(fold(key).endswith(f".{name}") for name in identifiers) and key.startswith("data."):
            values = (WITHHELD if key in old else NOT_SET, WITHHELD if key in new else NOT_SET)
        changes.append((key, *values))
    return tuple(changes)


def _settings(plan: Plan) -> dict[str, str]:
    tables = plan.model_dump(mode="json")
    # An outcome inherits the keys that it does not set, so its own defaults mean nothing.
    tables["outcomes"] = {item.name: item.model_dump(mode="json", exclude_unset=True) for item in plan.outcomes}
    tables["data"]["join"] = {str(number): join for number, join in enumerate(tables["data"]["join"], start=1)}
    order = {"order of outcomes": json.dumps(list(tables["outcomes"]), ensure_ascii=False)}
    return dict(_flatten(tables, "")) | order


def _flatten(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False)


def _columns(plan: Plan, trial: Trial) -> dict[str, pd.Series]:
    columns = {name: table[name] for table in (trial.covariates, trial.strata) for name in table}
    columns |= {outcome.column: trial.outcomes[outcome.name] for outcome in plan.outcomes}
    if plan.treatment and trial.arm is not None:
        columns[plan.treatment.column] = trial.arm
    if plan.treatment and plan.treatment.cluster and trial.cluster is not None:
        columns[plan.treatment.cluster] = trial.cluster
    return columns


def _differing(before: pd.Series, now: pd.Series) -> int:
    if isinstance(before.dtype, pd.CategoricalDtype) != isinstance(now.dtype, pd.CategoricalDtype):
        # The plan moved the column between numeric and categorical, which changes no cell by itself.
        before, now = (pd.to_numeric(column.astype(object), errors="coerce") for column in (before, now))
    old, new = before.to_numpy(dtype=object), now.to_numpy(dtype=object)
    return int(np.count_nonzero((old != new) & ~(pd.isna(old) & pd.isna(new))))
