"""What differs between two runs' plans and patients, as counts: no identifier and no cell leaves this module."""

from typing import Any

import pandas as pd

from ..schemas.plan.tables import Plan
from ..schemas.provenance import Changes
from .cell_changes import DataCut, changed_cells
from .event_changes import changed_events
from .plan_differences import OUTCOME_ORDER, Key, compared, flatten, names_arms


def compare_runs(previous_run: str, before: DataCut, now: DataCut, estimates_before: pd.DataFrame | None) -> Changes:
    added = removed = None
    cells: dict[str, int] = {}
    note = ""
    if before.ids is None or now.ids is None:
        note = "Patients cannot be matched between the two runs, because a plan has no [data] id."
    else:
        positions = before.ids.get_indexer(now.ids)
        kept = int((positions >= 0).sum())
        added, removed = len(now.ids) - kept, len(before.ids) - kept
        cells, moved = changed_cells(before, now, positions)
        if moved:
            note = f"The plan now takes {', '.join(moved)} from other cells, which were not compared."
    return Changes(
        previous_run=previous_run,
        patients_before=before.patients,
        patients_now=now.patients,
        patients_added=added,
        patients_removed=removed,
        cells_changed=cells,
        plan_changes=plan_changes(before.plan, now.plan),
        estimates_before=estimates_before,
        note=f"{note} {changed_events(before.harms, now.harms)}".strip(),
    )


def plan_changes(before: Plan, now: Plan) -> tuple[tuple[str, str, str], ...]:
    """Every key as it is written, wording included. A blind report does not so much as name the arms."""
    found = compared(_settings(before), _settings(now), before, now)
    shown = (each for each in found if not (now.report.blind and names_arms(each, before, now)))
    return tuple((each.key, each.before, each.now) for each in shown)


def _settings(plan: Plan) -> dict[Key, Any]:
    tables = plan.model_dump(mode="json")
    # An outcome's defaults depend on its kind and its other keys, so those of these two tables mean nothing.
    tables["outcomes"] = {item.name: item.model_dump(mode="json", exclude_unset=True) for item in plan.outcomes}
    tables["analysis"] = plan.analysis.model_dump(mode="json", exclude_unset=True)
    tables["variables"] = {
        name: entry.model_dump(mode="json", exclude_defaults=True) for name, entry in plan.variables.items()
    }
    tables["data"]["join"] = tables["data"]["join"] or None
    return flatten(tables) | {OUTCOME_ORDER: list(tables["outcomes"])}
