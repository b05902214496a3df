"""A cohort's outcomes by visit: who was seen at each, who left, and the visits at which an arm has too few."""

from dataclasses import replace

import numpy as np

from ....schemas.kinds.visits import VisitsOutcome, visit_column
from ....stats.arrays import Flags, Floats, Integers
from ....stats.inference.measures import Contrast
from ... import means
from ...cohorts import Cohort
from ...descriptions import FEWEST_SUMMARIZED
from ...fitted import Record, RowsByTable


def observed_by_visit(cohort: Cohort, table: Floats) -> dict[str, Flags]:
    """An average takes its degrees of freedom from the visit with the fewest outcomes."""
    outcome = cohort.outcome
    seen = dict(zip(outcome.visit_names, ~np.isnan(table), strict=True))
    if outcome.averaged_visits:
        seen[outcome.reported_visit] = min((seen[visit] for visit in outcome.averaged_visits), key=np.count_nonzero)
    return seen


def at_visit(cohort: Cohort[VisitsOutcome], position: int) -> Cohort[VisitsOutcome]:
    """The cohort as it would be if this visit alone were the primary one."""
    outcome = cohort.outcome.model_copy(update={"primary_visit": cohort.outcome.visits[position]})
    return replace(cohort, outcome=outcome, responses=cohort.columns[visit_column(position)])


def summary(cohort: Cohort[VisitsOutcome], rows: Flags) -> Record:
    """Patients' averages do not add up to a number of events."""
    summarized = means.summary(cohort, rows)
    return summarized | {"events": np.nan} if cohort.outcome.averaged_visits else summarized


def first_visit_after_leaving(cohort: Cohort) -> Integers:
    """The place, from 0, of the visit after the last one with an outcome. It is T for those seen at the last."""
    seen = ~np.isnan(cohort.outcome_table())
    return (seen * np.arange(1, len(seen) + 1)[:, None]).max(axis=0)


def is_constant(cohort: Cohort, values: Floats) -> bool:
    """Whether no arm's outcomes vary at the visit that has these `values`."""
    by_arm = (values[~np.isnan(values) & (cohort.arm == a)] for a in cohort.arms.numbers)
    return all((seen == seen[:1]).all() for seen in by_arm)


def lack_of_data(cohort: Cohort, contrast: Contrast, values: Floats) -> str:
    """Why the outcomes at its visit, which are `values`, cannot give this contrast. Blank if they can."""
    seen = ~np.isnan(values)
    units = cohort.units_by_arm(seen)
    for a in contrast.comparison.arms:
        label = cohort.arms.labels[a]
        # One unit would give the arm an estimate with no variance of its own.
        if units[a] < 2:
            unit = "patients" if cohort.cluster is None else "clusters"
            return f'Arm "{label}" has outcomes from fewer than 2 {unit} at this visit.'
    return means.no_ratio(cohort, contrast.measure, contrast.comparison, lambda a: values[seen & (cohort.arm == a)])


def tables(cohort: Cohort[VisitsOutcome]) -> RowsByTable:
    seen = ~np.isnan(cohort.outcome_table())
    after_last = first_visit_after_leaving(cohort)
    others = {"never_seen": after_last == 0, "gap": seen.sum(axis=0) < after_last}
    at_visits = [at_visit(cohort, t) for t in range(len(seen))]
    for arm, rows in cohort.groups:
        key = {"outcome": cohort.outcome.name, "arm": arm, "patients": rows.sum()}
        for t, (visit, visited) in enumerate(zip(cohort.outcome.visit_names, at_visits, strict=True)):
            yield "visits", [key | means.summary(visited, rows) | {"visit": visit}]
            last = after_last == t + 1
            # With the mean of all who were seen, that of the leavers gives the others' too.
            sizes = (cohort.by_arm(flags & rows) for flags in (last, seen[t] & ~last))
            revealing = any(0 < size < FEWEST_SUMMARIZED for by_arm in sizes for size in by_arm)
            mean = np.nan if revealing else means.summary(visited, rows & last)["mean"]
            yield "dropout", [key | {"pattern": "last_seen", "visit": visit, "count": last[rows].sum(), "mean": mean}]
        for pattern, flags in others.items():
            yield "dropout", [key | {"pattern": pattern, "visit": "", "count": flags[rows].sum(), "mean": np.nan}]
