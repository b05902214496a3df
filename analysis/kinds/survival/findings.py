"""What is reported of a time to event besides its estimates: follow-up, quartiles, curves, tests and warnings."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ....schemas.kinds.survival import HAZARD_RATIO, SurvivalOutcome
from ....schemas.wording import count
from ....stats.arrays import Flags
from ....stats.inference.measures import Comparison
from ....stats.survival.bands import band
from ....stats.survival.comparators import ADJUSTED_LOGRANK
from ....stats.survival.curves import ArmCourse, Curve, kaplan_meier, median_follow_up, quantile
from ....stats.survival.risk_sets import CENSORED, COMPETING, EVENT, FollowUp
from ...cautions import FEW_EVENTS
from ...cautions.models import LARGEST_WEIGHT
from ...cohorts import Cohort
from ...contrasts import chi_squares, classical_test_row
from ...descriptions import FEWEST_SUMMARIZED
from ...fitted import Caution, FittedCohort, Record, RowsByTable
from .models import TESTS, FittedCurves, follow_up_of, proportionality, weights_by_arm

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
# A figure can show no more steps than this, so a curve with more is read off at even times.
MOST_PLOTTED = 600
# A time that subtraction has left at 0.5999999999999943 is at risk at 0.6.
ROUNDING = 1e-10
FEW_AT_RISK = 10
# With fewer, the adjusted log-rank test rejects too often.
EVENTS_PER_COLUMN = 15
NOT_PROPORTIONAL = 0.05


def summary(cohort: Cohort, rows: Flags) -> Record:
    return {"events": np.count_nonzero(cohort.columns["status"][rows] == EVENT)}


def tables(result: FittedCohort[SurvivalOutcome]) -> RowsByTable:
    cohort, outcome = result.cohort, result.cohort.outcome
    everyone = follow_up_of(cohort)
    round_times = _round_times(everyone.time.max(), outcome.horizon)
    for arm, rows in cohort.groups:
        key = {"outcome": outcome.name, "arm": arm}
        follow_up = everyone.take(rows)
        yield "follow_up", [key | _follow_up_row(follow_up)]
        for time in round_times:
            yield "at_risk", [key | _at_risk(follow_up, time)]
        curve = kaplan_meier(follow_up)
        steps = list(_steps(curve, follow_up, follow_up.time.max(), marked=True))
        limits = _with_limits(cohort, curve, [step["time"] for step in steps])
        yield "curves", [key | {"estimator": ""} | row | step for step, row in zip(steps, limits, strict=True)]
        if outcome.landmarks and arm in cohort.arms.names:
            yield "landmarks", [key | row for row in _landmark_rows(cohort, curve, follow_up)]
        if outcome.competing is None:
            for level, probability in QUARTILES.items():
                quartile = quantile(curve, probability, outcome.confidence)
                if cohort.cluster is not None:
                    # Greenwood's variance takes patients to be independent.
                    quartile = quartile._replace(ci_low=np.nan, ci_high=np.nan)
                yield "quartiles", [key | {"level": level} | quartile._asdict()]
    yield "curves", _weighted_curve_rows(result)


def _at_risk(follow_up: FollowUp, time: float) -> Record:
    return {"time": time, "at_risk": np.count_nonzero(follow_up.time >= time * (1 - ROUNDING))}


def _with_limits(cohort: Cohort[SurvivalOutcome], curve: Curve, times: list[float]) -> Iterator[Record]:
    """The risk at each time. Its variance takes patients to be independent, so with clusters there are no limits."""
    outcome = cohort.outcome
    for risk, low, high in zip(*band(curve, np.array(times), outcome.confidence, bool(outcome.competing)), strict=True):
        limits = {"ci_low": low, "ci_high": high}
        yield {"risk": risk} | (limits if cohort.cluster is None else dict.fromkeys(limits, np.nan))


def _landmark_rows(cohort: Cohort[SurvivalOutcome], curve: Curve, follow_up: FollowUp) -> Iterator[Record]:
    times = cohort.outcome.landmarks
    estimates = _with_limits(cohort, curve, [time * (1 + ROUNDING) for time in times])
    for time, estimate in zip(times, estimates, strict=True):
        followed = _at_risk(follow_up, time)
        # A curve that has reached 0 stays there. Any other is not known after the last follow-up.
        is_known = followed["at_risk"] or curve.survival[0, -1] == 0
        yield followed | (estimate if is_known else dict.fromkeys(estimate, np.nan))


def _follow_up_row(follow_up: FollowUp) -> Record:
    endings = np.bincount(follow_up.status, minlength=3)
    return {
        "patients": follow_up.time.size,
        "events": endings[EVENT],
        "competing": endings[COMPETING],
        "censored": endings[CENSORED],
        "median_follow_up": median_follow_up(follow_up),
        "time_at_risk": follow_up.time.sum() if follow_up.time.size >= FEWEST_SUMMARIZED else np.nan,
    }


def _round_times(end: float, horizon: float | None) -> list[float]:
    """0 and up to five more, a round step apart. The horizon is among them if some round step leads to it."""
    if not end > 0:
        return [0.0]
    power = 10.0 ** np.floor(np.log10(end / 6))
    to_horizon = [horizon / parts for parts in (4, 3, 2, 5, 1)] if horizon else []
    steps = [step for step in to_horizon if step == float(f"{step:.3g}") and step % 0.5 == 0]
    step = next(size for size in (*steps, *(power * np.array([1, 2, 3, 5, 10, 20]))) if end / 6 < size <= end / 2.5)
    return [float(f"{step * n:.6g}") for n in range(int(end / step) + 1)]


def _steps(curve: Curve, follow_up: FollowUp, end: float, marked: bool = False) -> Iterator[Record]:
    times = np.unique(np.r_[0.0, follow_up.time[follow_up.time < end] if marked else curve.sets.times, end])
    censored = np.isin(times, follow_up.time[follow_up.status == CENSORED]) & marked
    if times.size > MOST_PLOTTED:
        times, censored = np.linspace(0, end, MOST_PLOTTED), np.zeros(MOST_PLOTTED, dtype=bool)
    for time, risk, mark in zip(times, curve.risks_at(times), censored, strict=True):
        yield {"time": time, "risk": risk, "censored": mark}


def _weighted_curve_rows(result: FittedCohort[SurvivalOutcome]) -> Iterator[Record]:
    """By the primary estimator or, if that has no weights, by the first that has."""
    outcome = result.cohort.outcome
    candidates = (outcome.primary, *outcome.estimators)
    weighted = [name for name in candidates if outcome.censoring_covariates or outcome.ESTIMATORS[name].arm_weights]
    if not (weighted and result.models):
        return
    estimator = weighted[0]
    fitted: FittedCurves = result.model_for(outcome.covariate_sets[0], estimator)
    model, fit = fitted.model, fitted.whole.fit
    for a, weights in enumerate(weights_by_arm(fitted, estimator)):
        follow_up = model.follow_up.take(model.rows[a])
        censoring = fit.censoring[a] if fit.censoring else None
        course = model.courses[a] if censoring else ArmCourse.of(follow_up, np.inf)
        if not np.isnan(weights).any() and (censoring is None or censoring.converged[0]):
            key = {"outcome": outcome.name, "arm": result.cohort.arms.names[a], "estimator": estimator}
            end = min(course.horizon, follow_up.time.max())
            yield from (key | step for step in _steps(Curve(course, weights, censoring), follow_up, end))


def tests(result: FittedCohort[SurvivalOutcome]) -> Iterator[Record]:
    cohort, outcome = result.cohort, result.cohort.outcome

    def rows(key: Record, test: str, statistics: dict[Comparison, float]) -> Iterator[Record]:
        for comparison, chi_square in statistics.items():
            yield (
                key
                | cohort.arms.key(comparison)
                | classical_test_row(test, chi_square, "The statistic has no variance.")
            )

    for key, fitted, estimator in result.listed:
        if estimator in TESTS:
            yield from rows(key, TESTS[estimator], chi_squares(fitted, lambda fit, a: fit.whole.fit.chi_square[a - 1]))
    primary = cohort.key | {"covariate_set": outcome.covariate_sets[0], "estimator": outcome.primary}
    yield from rows(primary, "proportional_hazards", proportionality(cohort))


def cautions(result: FittedCohort[SurvivalOutcome]) -> Iterator[Caution]:
    cohort, outcome = result.cohort, result.cohort.outcome
    follow_up = follow_up_of(cohort)
    if lacking := int(np.count_nonzero(~cohort.observed)):
        yield Caution(True, f"The time or its status is missing for {count(lacking, 'patient')}, censored at time 0.")
    by_horizon = outcome.measures[0] != HAZARD_RATIO
    events = follow_up.status == EVENT
    counted = cohort.by_arm(events & (follow_up.time <= (outcome.horizon or 0)) if by_horizon else events)
    for a, label in enumerate(cohort.arms.labels):
        if counted[a] < FEW_EVENTS:
            has = count(counted[a], "event") + (" by the horizon" if by_horizon else "")
            yield Caution(True, f'Arm "{label}" has {has}, too few for a reliable interval.')
        if outcome.horizon and (left := cohort.by_arm(follow_up.time >= outcome.horizon)[a]) < FEW_AT_RISK:
            text = f'Arm "{label}" has {count(left, "patient")} at risk at the horizon, so its risk there is uncertain.'
            yield Caution(True, text)
    for comparison, chi_square in proportionality(cohort).items():
        if chdtrc(1, chi_square) < NOT_PROPORTIONAL:
            subject = cohort.arms.subject(comparison)
            sides = f"the two sides of {subject}" if comparison.name else f"{subject} and the reference"
            yield Caution(
                True,
                f"The hazards of {sides} do not look proportional "
                "(test of the scaled Schoenfeld residuals, at the 5% level), so their ratio is an average that depends "
                "on the length of follow-up.",
            )
    if outcome.primary == ADJUSTED_LOGRANK:
        columns = len(result.primary.specification.matrix.names)
        fewest = min(counted[list(comparison.arms)].sum() for comparison in cohort.arms.comparisons)
        if fewest < EVENTS_PER_COLUMN * columns:
            yield Caution(
                True,
                f"The adjusted log-rank test has {count(fewest, 'event')} for {count(columns, 'covariate column')}. "
                f"With under {EVENTS_PER_COLUMN} for each, it rejects too often and its interval is too narrow.",
            )
    if outcome.censoring_covariates:
        yield from _of_censoring_weights(result.primary)


def _of_censoring_weights(fitted: FittedCurves) -> Iterator[Caution]:
    for a, weights in enumerate(weights_by_arm(fitted, fitted.cohort.outcome.primary)):
        curve = Curve(fitted.model.courses[a], weights, fitted.whole.fit.censoring[a])
        label = fitted.cohort.arms.labels[a]
        if (largest := (curve.final_weights / weights).max()) > LARGEST_WEIGHT:
            yield Caution(
                True,
                f'The censoring weights in arm "{label}" are extreme: the largest is {largest:.1f}. An earlier '
                "horizon would rest on more patients.",
            )
