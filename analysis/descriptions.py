"""The tables that describe the patients and what is missing. Without an arm, as in a blind run, they are pooled."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..schemas.rows import STATUSES
from ..schemas.trial import Trial, event_column
from ..stats.arrays import Flags, Floats
from .cohorts import Cohort
from .fitted import FittedCohort, Record

# The mean and spread of fewer values than this give those values away.
FEWEST_SUMMARIZED = 3
# The median and quartiles of fewer than this are, or pin down, every value.
FEWEST_FOR_QUARTILES = 6
# The levels of every covariate in a group smaller than this amount to its patients' records.
SMALLEST_GROUP = 5
MOST_PATTERNS = 12
_NO_SUMMARY = dict.fromkeys(("mean", "sd", "q1", "median", "q3"), np.nan)


def baseline_rows(trial: Trial) -> Iterator[Record]:
    withheld = _nearly_alone(trial.covariates, _arms(trial))
    for arm, rows in _arms_and_all(trial):
        is_total = arm not in trial.summary.arms
        yield from ({"arm": arm} | row for row in _describe(trial, rows, withheld if is_total else set()))


def disposition_rows(trial: Trial) -> Iterator[Record]:
    """The reasons for leaving run from the commonest."""
    if trial.disposition.empty:
        return
    statuses, reasons = trial.disposition["status"], trial.disposition["reason"]
    cases = {(name, ""): statuses == name for name in STATUSES}
    counts = reasons.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    cases |= {("left", name): reasons == name for name in counts.index[counts > 0]}
    groups = _arms_and_all(trial)
    for (status, reason), flags in cases.items():
        for arm, rows in groups:
            yield {"status": status, "reason": reason, "arm": arm, "patients": rows.sum(), "count": flags[rows].sum()}


def by_missingness_rows(trial: Trial, members: dict[str, Flags]) -> Iterator[Record]:
    """`members` has the patients of each outcome's population."""
    for name, rows in members.items():
        seen = ~trial.outcomes[name].array.isna()
        groups = [("observed", rows & seen), ("missing", rows & ~seen)]
        # Both go, since the whole trial less the larger group is the smaller one.
        if min(rows.sum() for _, rows in groups) < SMALLEST_GROUP:
            continue
        withheld = _nearly_alone(trial.covariates, groups + _arms(trial))
        for group, rows in groups:
            yield from ({"outcome": name, "group": group} | row for row in _describe(trial, rows, withheld))


def missing_rows(trial: Trial, populations: dict[str, str | None]) -> Iterator[Record]:
    """`populations` has each outcome's."""
    groups = {population: _arms_and_all(trial, population) for population in {None, *populations.values()}}
    for key, missing in _missing(trial):
        population = populations[key["variable"]] if key["role"] == "outcome" else None
        for arm, in_arm in groups[population]:
            rows = in_arm & trial.members(population)
            yield key | {"arm": arm, "patients": rows.sum(), "missing": missing[rows].sum()}


def pattern_rows(trial: Trial) -> Iterator[Record]:
    variables = [(key, missing) for key, missing in _missing(trial) if missing.any()]
    if not variables:
        return
    packed = np.packbits(np.column_stack([missing for _, missing in variables]), axis=1)
    _, examples, counts = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_counts=True)
    for number, index in enumerate(np.argsort(-counts, kind="stable")[:MOST_PATTERNS], 1):
        for key, missing in variables:
            yield key | {"pattern": number, "patients": counts[index], "missing": missing[examples[index]]}


def count_rows(result: FittedCohort) -> Iterator[Record]:
    cohort = result.cohort
    for arm, rows in cohort.groups:
        observed = np.count_nonzero(cohort.observed[rows])
        sizes = {"patients": rows.sum(), "observed": observed, "missing": rows.sum() - observed}
        summary = {"events": np.nan, "mean": np.nan, "sd": np.nan, **result.kind.summary(cohort, rows)}
        key = cohort.key | {"arm": arm, "visit": cohort.outcome.reported_visit}
        yield key | {"units": cohort.units_by_arm(rows).sum()} | sizes | summary


def event_rows(cohort: Cohort) -> Iterator[Record]:
    """Each intercurrent event, counted by arm and visit."""
    outcome = cohort.outcome
    for event, strategy in outcome.strategies.items():
        first = cohort.columns[event_column(event)]
        affected = {"": ~np.isnan(first)} | {visit: first == t for t, visit in enumerate(outcome.visit_names)}
        for arm, rows in cohort.groups:
            key = {"outcome": outcome.name, "event": event, "strategy": strategy, "arm": arm, "patients": rows.sum()}
            yield from (key | {"visit": visit, "count": flags[rows].sum()} for visit, flags in affected.items())


def _arms(trial: Trial, population: str | None = None) -> list[tuple[str, Flags]]:
    counted_in = trial.arm_in(population)
    if counted_in is None:
        return []
    # Its categories are the trial's arms.
    return [(arm, counted_in.array.codes == code) for code, arm in enumerate(trial.summary.arms)]


def _arms_and_all(trial: Trial, population: str | None = None) -> list[tuple[str, Flags]]:
    by_arm = dict(_arms(trial, population))
    margins = [(margin.name, np.any([by_arm[arm] for arm in margin.arms], axis=0)) for margin in trial.summary.margins]
    return [*by_arm.items(), *margins, ("", np.ones(trial.summary.patients, dtype=bool))]


def _nearly_alone(covariates: pd.DataFrame, groups: list[tuple[str, Flags]]) -> set[str]:
    """The covariates with too few values in some group, which summaries of the rest would give away by subtraction."""
    recorded = {str(name): ~column.array.isna() for name, column in covariates.items()}
    return {name for name, seen in recorded.items() for _, rows in groups if 0 < seen[rows].sum() < FEWEST_SUMMARIZED}


def _missing(trial: Trial) -> list[tuple[Record, Flags]]:
    return [
        ({"variable": name, "role": role}, column.array.isna())
        for role, frame in (("covariate", trial.covariates), ("outcome", trial.outcomes))
        for name, column in frame.items()
    ]


def _describe(trial: Trial, rows: Flags, withheld: set[str]) -> Iterator[Record]:
    for name, column in trial.covariates.items():
        blank = {"variable": name, "level": "", "count": np.nan, "percent": np.nan}
        if not isinstance(column.dtype, pd.CategoricalDtype):
            yield blank | summarize(column.to_numpy()[rows]) | (_NO_SUMMARY if name in withheld else {})
            continue
        levels = column.dtype.categories.tolist()
        missing, *counts = np.bincount(column.array.codes[rows].astype(np.intp) + 1, minlength=len(levels) + 1)
        observed = sum(counts)
        totals = blank | _NO_SUMMARY | {"patients": rows.sum(), "observed": observed, "missing": missing}
        if not counts:
            yield totals
        count_of = dict(zip(levels, counts, strict=True))
        for level in trial.summary.level_order.get(str(name), levels):
            count = count_of[level]
            percent = 100 * count / observed if observed else np.nan
            yield totals | {"level": level, "count": count, "percent": percent}


def summarize(values: Floats, quartiles: bool = True) -> Record:
    """Counts, mean, standard deviation and quartiles. Those that would give single values away are NaN."""
    seen = values[~np.isnan(values)]
    summary = dict(_NO_SUMMARY)
    if seen.size >= FEWEST_SUMMARIZED:
        summary |= {"mean": seen.mean(), "sd": seen.std(ddof=1)}
    if quartiles and seen.size >= FEWEST_FOR_QUARTILES:
        # SAS's default definition, which submissions are checked against.
        cuts = np.quantile(seen, [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
        summary |= dict(zip(("q1", "median", "q3"), cuts, strict=True))
    return summary | {"patients": values.size, "observed": seen.size, "missing": values.size - seen.size}
