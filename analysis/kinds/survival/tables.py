"""The tables of a time to event: follow-up, numbers at risk, quartiles, curves and tests."""

from collections.abc import Iterator

import numpy as np

from ....stats.arrays import Flags
from ....stats.survival.comparators import ComparatorFit
from ....stats.survival.curves import ArmCourse, Curve
from ....stats.survival.risk_sets import CENSORED, COMPETING, EVENT, FollowUp
from ....stats.survival.summaries import kaplan_meier, median_follow_up, quantile
from ...cohorts import Cohort
from ...contrasts import classical_test_row
from ...descriptions import FEWEST_SUMMARIZED
from ...fitted import FittedCohort, Record
from ...kind import Records
from .models import TESTS, follow_up_of, outcome_of, proportionality, weighted_fit

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
# A figure can show no more steps than this, so a curve with more is read off at even times.
MOST_PLOTTED = 600
# A time that subtraction has left at 0.5999999999999943 is at risk at 0.6.
ROUNDING = 1e-10


def summary(cohort: Cohort, rows: Flags) -> Record:
    return {"events": np.count_nonzero(cohort.columns["status"][rows] == EVENT)}


def tables(result: FittedCohort) -> Records:
    cohort, outcome, follow_up = result.cohort, outcome_of(result.cohort), follow_up_of(result.cohort)
    if cohort.subgroup:
        return
    round_times = _round_times(follow_up.time.max(), outcome.horizon)
    for arm, rows in cohort.groups:
        own, key = follow_up.take(rows), {"outcome": outcome.name, "arm": arm}
        yield "follow_up", [key | _follow_up_row(own)]
        yield (
            "at_risk",
            [key | {"time": t, "at_risk": np.count_nonzero(own.time >= t * (1 - ROUNDING))} for t in round_times],
        )
        curve = kaplan_meier(own)
        yield "curves", [key | {"estimator": ""} | row for row in _steps(curve, own, own.time.max(), marked=True)]
        for level, probability in QUARTILES.items() if outcome.competing is None else ():
            found = quantile(curve, probability, outcome.confidence)
            # Greenwood's variance takes patients to be independent.
            found = found if cohort.cluster is None else found._replace(ci_low=np.nan, ci_high=np.nan)
            yield "quartiles", [key | {"level": level} | found._asdict()]
    yield "curves", _weighted_curve_rows(result)


def _follow_up_row(own: FollowUp) -> Record:
    endings = np.bincount(own.status, minlength=3)
    return {
        "patients": own.time.size,
        "events": endings[EVENT],
        "competing": endings[COMPETING],
        "censored": endings[CENSORED],
        "median_follow_up": median_follow_up(own),
        "time_at_risk": own.time.sum() if own.time.size >= FEWEST_SUMMARIZED else np.nan,
    }


def _round_times(end: float, horizon: float | None) -> list[float]:
    """0 and up to five more, a round step apart. The horizon is among them if some round step leads to it."""
    if not end > 0:
        return [0.0]
    power = 10.0 ** np.floor(np.log10(end / 6))
    to_horizon = [horizon / parts for parts in (4, 3, 2, 5, 1)] if horizon else []
    steps = [step for step in to_horizon if step == float(f"{step:.3g}") and step % 0.5 == 0]
    step = next(each for each in (*steps, *(power * np.array([1, 2, 3, 5, 10, 20]))) if end / 6 < each <= end / 2.5)
    return [float(f"{step * n:.6g}") for n in range(int(end / step) + 1)]


def _steps(curve: Curve, own: FollowUp, end: float, marked: bool = False) -> Iterator[Record]:
    times = np.unique(np.r_[0.0, own.time[own.time < end] if marked else curve.sets.times, end])
    censored = np.isin(times, own.time[own.status == CENSORED]) & marked
    if times.size > MOST_PLOTTED:
        times, censored = np.linspace(0, end, MOST_PLOTTED), np.zeros(MOST_PLOTTED, dtype=bool)
    risks = np.r_[0.0, curve.increments[0].cumsum()][curve.sets.times.searchsorted(times, "right")]
    for time, risk, mark in zip(times, risks, censored, strict=True):
        yield {"time": time, "risk": risk, "censored": mark}


def _weighted_curve_rows(result: FittedCohort) -> Iterator[Record]:
    """By the primary estimator or, if that has no weights, by the first that has."""
    cohort, outcome = result.cohort, outcome_of(result.cohort)
    candidates = (outcome.primary, *outcome.estimators) if result.models else ()
    weighted = [name for name in candidates if outcome.censoring_covariates or outcome.ESTIMATORS[name].arm_weights]
    for estimator in weighted[:1]:
        model, fit, by_arm = weighted_fit(result.holding(outcome.covariate_sets[0], estimator), estimator)
        for a, arm in enumerate(cohort.arms.names):
            own, censoring = model.follow_up.take(model.rows[a]), fit.censoring[a] if fit.censoring else None
            course = model.courses[a] if censoring else ArmCourse.of(own, np.inf)
            if not np.isnan(by_arm[a]).any() and (censoring is None or censoring.converged[0]):
                steps = _steps(Curve(course, by_arm[a], censoring), own, min(course.horizon, own.time.max()))
                yield from ({"outcome": outcome.name, "arm": arm, "estimator": estimator} | row for row in steps)


def tests(result: FittedCohort) -> Iterator[Record]:
    cohort, outcome = result.cohort, result.cohort.outcome

    def row(test: str, arm: int, chi_square: float) -> Record:
        return classical_test_row(cohort.arms, arm, test, chi_square, "The statistic has no variance.")

    for key, fitted, estimator in result.listed:
        if isinstance(fit := fitted.whole.fit, ComparatorFit):
            yield from (key | row(TESTS[estimator], *each) for each in enumerate(fit.chi_square.tolist(), 1))
    primary = cohort.key | {"covariate_set": outcome.covariate_sets[0], "estimator": outcome.primary}
    yield from (primary | row("proportional_hazards", *each) for each in proportionality(cohort).items())
