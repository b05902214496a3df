"""A cohort's outcomes by visit. Every model of this kind has an arm's mean at a visit in place t·K + a."""

import numpy as np

from ....schemas.events import event_column
from ....schemas.kinds.visits import VisitsOutcome, visit_column
from ....stats.arrays import Flags, Floats, Integers
from ...cohorts import Cohort


def outcome_of(cohort: Cohort) -> VisitsOutcome:
    assert isinstance(cohort.outcome, VisitsOutcome)
    return cohort.outcome


def outcomes(cohort: Cohort) -> Floats:
    """(T, N), after the strategies for intercurrent events. NaN where missing."""
    return np.array([cohort.columns[visit_column(t)] for t in range(len(outcome_of(cohort).visits))])


def observed_by_visit(cohort: Cohort) -> dict[str, Flags]:
    return dict(zip(outcome_of(cohort).visit_names, ~np.isnan(outcomes(cohort)), strict=True))


def first_visit_after_leaving(cohort: Cohort) -> Integers:
    """The place, from 0, of the visit after the last one with an outcome. It is T for those seen at the last."""
    seen = ~np.isnan(outcomes(cohort))
    return (seen * np.arange(1, len(seen) + 1)[:, None]).max(axis=0)


def first_affected(cohort: Cohort) -> Integers:
    """e_i, from 0: the first visit that a treatment-policy event affects, or T. With no events, leaving is one."""
    outcome = outcome_of(cohort)
    if not outcome.strategies:
        return first_visit_after_leaving(cohort)
    kept = [name for name, strategy in outcome.strategies.items() if strategy == "treatment_policy"]
    never = np.full(cohort.arm.size, float(len(outcome.visits)))
    return np.fmin.reduce([never, *(cohort.columns[event_column(name)] for name in kept)]).astype(np.intp)
