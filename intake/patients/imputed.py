"""The values that ADaM's DTYPE marks as imputed, such as those carried forward. They are analysed, and counted."""

import numpy as np

from ...schemas.kinds.common import Outcome
from ...schemas.plan.columns import origins
from ...schemas.plan.tables import Plan
from ...schemas.visit_tables import under_strategies, visit_table
from ...schemas.wording import count, quote
from ..cells.column import Cells, Findings
from ..kinds.common import OutcomeValues
from .selection import Selection
from .variables import Variables


def count_imputed(
    plan: Plan, selection: Selection, variables: Variables, findings: Findings
) -> dict[str, dict[str, int]]:
    """Warn of them, and return `TrialSummary.imputed`."""
    if not any(cells.source.imputed is not None and cells.source.imputed.any() for cells in selection.read.values()):
        return {}
    arms = variables.arms
    counts = {}
    for outcome in plan.resolved_outcomes():
        in_arm = variables.in_arms(outcome.population)
        marked, tables = _marked_values(plan, outcome, selection, variables.outcomes[outcome.name])
        if outcome.population:
            marked &= variables.populations[outcome.population].flags
        if not marked.any():
            continue
        has_outcome = ~np.isnan(variables.outcomes[outcome.name].value)
        reported = marked[list(outcome.primary_positions)].any(axis=0) & has_outcome
        counts[outcome.name] = {name: int(reported[rows].sum()) for name, rows in in_arm.items()}
        counts[outcome.name][""] = int(reported.sum())
        values = f"{count(int(marked.sum()), 'value')} of {quote(outcome.label or outcome.name)}"
        values += ", over all its visits," if len(marked) > 1 else ""
        labels = arms.labels if arms else {}
        by_arm = ", ".join(f"{marked[:, rows].sum():,} in arm {quote(labels[name])}" for name, rows in in_arm.items())
        findings.warn_of_outcome(
            outcome,
            f"DTYPE marks {values} as imputed{f' ({by_arm})' if by_arm else ''}. They were analysed as if observed, "
            f'which hides missing values. To leave them out, add DTYPE = "" to {" and ".join(tables)} where.',
        )
    _warn_of_covariates(plan, selection)
    return counts


def _marked(cells: Cells) -> np.ndarray:
    source = cells.source
    return np.isin(cells.rows, [] if source.imputed is None else source.rows[source.imputed])


def _marked_values(
    plan: Plan, outcome: Outcome, selection: Selection, values: OutcomeValues
) -> tuple[np.ndarray, list[str]]:
    """Flags (visits, patients) for the values that rest on a marked row, and the plan's tables that read those rows."""
    analysed = visit_table(outcome, values.columns, values.value)
    marked = np.zeros(analysed.shape, dtype=bool)
    tables: dict[str, None] = {}
    one_for_each_visit = len(outcome.columns) == len(outcome.visit_names) > 1
    for position, column in enumerate(outcome.columns):
        for name in origins(plan, [column]):
            if column in outcome.columns_by_visit and name in selection.long:
                cells = selection.long[name].at(outcome.columns_by_visit[column])
            else:
                cells = selection.columns[name]
            flags = _marked(cells).reshape(analysed.shape[1], -1).T
            marked[[position] if one_for_each_visit else slice(None)] |= flags
            if flags.any():
                tables[cells.request.table] = None
    # From the event on, the plan's own value stands in place of the file's.
    marked &= ~under_strategies(outcome, values.columns, analysed.shape[1], "composite")
    return marked & ~np.isnan(analysed), list(tables)


def _warn_of_covariates(plan: Plan, selection: Selection) -> None:
    """DTYPE is said of a row's analysis value, so it says nothing of the covariates that stand beside an outcome."""
    of_outcomes = origins(plan, (column for outcome in plan.outcomes for column in outcome.columns))
    covariates = origins(plan, plan.covariates.names)
    with_outcomes = [selection.read[name].request for name in of_outcomes if name not in covariates]
    for name in covariates:
        cells = selection.columns[name]
        if cells.request not in with_outcomes and (patients := int(_marked(cells).sum())):
            cells.warn(
                f"is marked by DTYPE as imputed for {count(patients, 'patient')}, and was used as if observed. To "
                f'leave those values out, add DTYPE = "" to {cells.request.table} where.'
            )
