"""Outcomes measured at several visits. `sequential` has the weighted estimators, and `model_based` the mixed model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....schemas.kinds.visits import MODEL_BASED, visit_column
from ....schemas.trial import TrialSummary
from ....stats.arrays import Flags
from ....stats.inference.intervals import Estimates
from ....stats.inference.measures import Contrast, Measure
from ....stats.inference.model import Fit
from ...accounts import Account, usual_account
from ...cohorts import Cohort, Matrices
from ...descriptions import FEWEST_SUMMARIZED
from ...fitted import FittedCohort, FittedModel, Record, Specification
from ...hypotheses import Conclusion
from ...kind import Caution, Kind, PatientWeights, Records, usual_resampling
from ..mean import EXTREMES, MEAN, filled_in, no_ratio
from . import model_based, sequential
from .cohort import first_visit_after_leaving, outcome_of, outcomes


def specifications(cohort: Cohort, matrices: Matrices) -> list[Specification]:
    return [*sequential.specifications(cohort, matrices), *model_based.specifications(cohort, matrices)]


def contrasts(fitted: FittedModel, estimator: str, measures: tuple[str, ...]) -> list[Contrast]:
    outcome = outcome_of(fitted.cohort)
    return [
        _contrast(fitted, estimator, outcome.measure_named(name), t, (a, 0))
        for a in fitted.cohort.arms.compared
        for t in range(len(outcome.visits))
        for name in measures
    ]


def arm_results(fitted: FittedModel, estimator: str) -> Iterator[Contrast]:
    outcome = outcome_of(fitted.cohort)
    low, high = outcome.transform.back(outcome.possible)
    for a in range(len(fitted.cohort.arms.names)):
        for t in range(len(outcome.visits)):
            yield replace(_contrast(fitted, estimator, outcome.transform.mean, t, (a,)), possible=(low, high))


def _contrast(fitted: FittedModel, estimator: str, measure: Measure, t: int, arms: tuple[int, ...]) -> Contrast:
    cohort, outcome = fitted.cohort, outcome_of(fitted.cohort)
    positions = tuple(t * len(cohort.arms.names) + a for a in arms)
    family = model_based if estimator in MODEL_BASED else sequential
    reason = _lack_of_data(fitted, measure, t, arms) or family.not_estimable(fitted, estimator, positions)
    contrast = Contrast(measure, positions, arms[0], outcome.visit_names[t], outcome.type == "binary", reason)
    # The mixed model would lend the visit the others' variance, or make a test of its rounding errors.
    return replace(contrast, constant=estimator in MODEL_BASED and _is_constant(cohort, t))


def _is_constant(cohort: Cohort, t: int) -> bool:
    """Whether no arm's outcomes vary at this visit."""
    values = cohort.columns[visit_column(t)]
    by_arm = (values[~np.isnan(values) & (cohort.arm == a)] for a in range(len(cohort.arms.names)))
    return all((seen == seen[:1]).all() for seen in by_arm)


def _lack_of_data(fitted: FittedModel, measure: Measure, t: int, arms: tuple[int, ...]) -> str:
    cohort = fitted.cohort
    case, primary = fitted.specification.variant, t == outcome_of(cohort).primary_position
    values = filled_in(cohort, case) if case in EXTREMES and primary else cohort.columns[visit_column(t)]
    seen = ~np.isnan(values)
    for a in arms:
        label = cohort.arms.labels[a]
        # One unit would give the arm an estimate with no variance of its own.
        if cohort.units_by_arm(seen)[a] < 2:
            unit = "patients" if cohort.cluster is None else "clusters"
            return f'Arm "{label}" has outcomes from fewer than 2 {unit} at this visit.'
        if reason := no_ratio(cohort, measure, values[seen & (cohort.arm == a)], label):
            return reason
    return ""


def account(fitted: FittedModel, estimator: str) -> Account:
    usual = usual_account(fitted, estimator)
    return usual._replace(patients=model_based.patients(fitted)) if estimator in MODEL_BASED else usual


def resampling(specification: Specification, fit: Fit) -> set[str]:
    return (model_based.resampling if model_based.owns(specification) else usual_resampling)(specification, fit)


def further_variances(specification: Specification, estimates: dict[str, Estimates]) -> dict[str, Estimates]:
    return model_based.further_variances(specification, estimates) if model_based.owns(specification) else estimates


def summary(cohort: Cohort, rows: Flags) -> Record:
    part = outcome_of(cohort).parts[0]
    return {"events": np.nan, **MEAN.summary(replace(cohort, outcome=part), rows)}


def weights(fitted: FittedModel, estimator: str) -> Iterator[PatientWeights]:
    if estimator not in MODEL_BASED:
        yield from sequential.weights(fitted, estimator)


def fits(fitted: FittedModel) -> Iterator[Record]:
    yield from (model_based if model_based.owns(fitted.specification) else sequential).fits(fitted)


def cautions(result: FittedCohort, trial: TrialSummary) -> Iterator[Caution]:
    yield from MEAN.cautions(result, trial)
    yield from sequential.cautions(result)
    yield from model_based.cautions(result, trial)


def tables(result: FittedCohort) -> Records:
    if not result.cohort.subgroup:
        yield from _attendance(result.cohort)
    yield from model_based.tables(result)


def _attendance(cohort: Cohort) -> Records:
    table, after_last = outcomes(cohort), first_visit_after_leaving(cohort)
    seen = ~np.isnan(table)
    others = {"never_seen": after_last == 0, "gap": seen.sum(axis=0) < after_last}
    for arm, rows in cohort.groups:
        key = {"outcome": cohort.outcome.name, "arm": arm, "patients": rows.sum()}
        for t, visit in enumerate(cohort.outcome.visit_names):
            at_visit, last = replace(cohort, responses=table[t]), after_last == t + 1
            found = key | summary(at_visit, rows) | {"visit": visit, "patients": rows.sum()}
            yield "visits", [found | {"observed": seen[t, rows].sum()}]
            # With the mean of all who were seen, that of the leavers gives the others' too.
            sizes = (cohort.by_arm(flags)[np.unique(cohort.arm[rows])] for flags in (last, seen[t] & ~last))
            revealing = any(0 < size < FEWEST_SUMMARIZED for own in sizes for size in own)
            mean = np.nan if revealing else summary(at_visit, rows & last)["mean"]
            yield "dropout", [key | {"pattern": "last_seen", "visit": visit, "count": last[rows].sum(), "mean": mean}]
        for pattern, flags in others.items():
            yield "dropout", [key | {"pattern": pattern, "visit": "", "count": flags[rows].sum(), "mean": np.nan}]


def sensitivity(conclusion: Conclusion) -> Records:
    primary = conclusion.hypothesis.result.cohort.outcome.primary
    return (model_based if primary in MODEL_BASED else sequential).sensitivity(conclusion)


VISITS = Kind(
    specifications,
    contrasts,
    arm_results,
    resampling,
    further_variances,
    account=account,
    summary=summary,
    weights=weights,
    fits=fits,
    cautions=cautions,
    tables=tables,
    sensitivity=sensitivity,
)
