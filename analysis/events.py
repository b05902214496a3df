"""The table that counts each intercurrent event by arm and visit."""

from collections.abc import Iterator

import numpy as np

from ..schemas.events import event_column
from .cohorts import Cohort
from .fitted import Record


def event_rows(cohort: Cohort) -> Iterator[Record]:
    outcome = cohort.outcome
    for event, strategy in outcome.strategies.items() if not cohort.subgroup else ():
        first = cohort.columns[event_column(event)]
        affected = {"": ~np.isnan(first)} | {visit: first == t for t, visit in enumerate(outcome.visit_names)}
        for arm, rows in cohort.groups:
            key = {"outcome": outcome.name, "event": event, "strategy": strategy, "arm": arm, "patients": rows.sum()}
            yield from (key | {"visit": visit, "count": flags[rows].sum()} for visit, flags in affected.items())
