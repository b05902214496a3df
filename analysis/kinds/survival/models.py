"""The models of a time to event, which are the weighted curves and the comparators, and their contrasts."""

from collections.abc import Iterator

import numpy as np

from ....schemas.kinds.survival import HAZARD_RATIO, OF_RESTRICTED_MEANS, SurvivalOutcome
from ....stats.arrays import Floats
from ....stats.inference.measures import Contrast, direct
from ....stats.inference.model import Fit, Quantity
from ....stats.survival.comparators import (
    ADJUSTED_LOGRANK,
    COX,
    ComparatorFit,
    ComparatorModel,
    proportional_hazards_test,
)
from ....stats.survival.model import LOG_HAZARD_RATIO, RESTRICTED_MEAN, RISK, CurvesFit, CurvesModel
from ....stats.survival.risk_sets import EVENT, FollowUp
from ....stats.working_models import WorkingModels, propensity_model
from ...accounts import Account, usual_account
from ...cohorts import Cohort, Matrices
from ...feasibility.survival import beyond_follow_up
from ...fitted import FittedModel, Specification
from ...kind import PatientWeights, usual_resampling

TESTS = {COX: "log_rank", ADJUSTED_LOGRANK: "adjusted_log_rank"}


def outcome_of(cohort: Cohort) -> SurvivalOutcome:
    assert isinstance(cohort.outcome, SurvivalOutcome)
    return cohort.outcome


def follow_up_of(cohort: Cohort) -> FollowUp:
    """A patient with no time or no status is censored at 0."""
    return FollowUp(np.nan_to_num(cohort.responses), np.nan_to_num(cohort.columns["status"]).astype(np.intp))


def specifications(cohort: Cohort, matrices: Matrices) -> list[Specification]:
    outcome, follow_up, found = outcome_of(cohort), follow_up_of(cohort), []
    weighted = tuple(name for name in outcome.estimators if name not in TESTS)
    censoring = {use: matrices[use] for use in outcome.other_covariates}
    for name in outcome.covariate_sets:
        columns, own = matrices[name].whitened, {"adjustment": matrices[name]} | censoring
        needs_propensity = any(outcome.ESTIMATORS[each].arm_weights for each in weighted)
        working = WorkingModels(propensity=propensity_model(columns, cohort.arm) if needs_propensity else None)
        # Each set has a main model even if only comparators are asked for, since that describes its columns.
        curves = CurvesModel(
            follow_up,
            cohort.arm,
            weighted,
            working,
            HAZARD_RATIO in outcome.measures,
            outcome.horizon,
            matrices["censoring"].whitened[1:] if censoring else None,
        )
        found.append(Specification(cohort, curves, name, weighted, own, (name,), cohort.observed))
        for estimator in (each for each in outcome.estimators if each in TESTS):
            adjusted = {"columns": columns[1:]} if estimator == ADJUSTED_LOGRANK else {"ties": outcome.ties}
            model = ComparatorModel(follow_up, cohort.arm, cohort.stratum, **adjusted)
            if estimator == ADJUSTED_LOGRANK or name == outcome.covariate_sets[0]:
                # Cox's model uses no covariates, so one fit serves every set.
                listed = outcome.covariate_sets if estimator == COX else (name,)
                found.append(Specification(cohort, model, name, (estimator,), own, listed, cohort.observed, estimator))
    return found


def resampling(specification: Specification, fit: Fit) -> set[str]:
    return usual_resampling(specification, fit) if specification.estimators else set()


def account(fitted: FittedModel, estimator: str) -> Account:
    model = fitted.specification.model
    courses = model.courses if isinstance(model, CurvesModel) else ()
    # With nobody censored before the horizon every censoring weight is 1, whatever the covariates.
    weighted = any(course.censoring and course.censoring.sets.times.size for course in courses)
    censoring = ("censoring", fitted.specification.matrices["censoring"]) if weighted else None
    return usual_account(fitted, estimator)._replace(weighting=censoring)


def contrasts(fitted: FittedModel, estimator: str, measures: tuple[str, ...]) -> list[Contrast]:
    outcome, position = outcome_of(fitted.cohort), fitted.specification.model.quantities.index
    found = []
    for a in fitted.cohort.arms.compared:
        for name in measures:
            measure = outcome.measure_named(name)
            if name == HAZARD_RATIO:
                at = position(Quantity(LOG_HAZARD_RATIO, a))
                found.append(Contrast(measure, (at,), a, not_estimable=_no_hazard_ratio(fitted, estimator, a, at)))
            elif outcome.gives(estimator, name):
                quantity = RESTRICTED_MEAN if name in OF_RESTRICTED_MEANS else RISK
                positions = tuple(position(Quantity(quantity, arm)) for arm in (a, 0))
                reason = _no_curve(fitted, estimator, a) or _no_curve(fitted, estimator, 0)
                widest = np.inf if measure.logarithmic else _largest(outcome, quantity)
                found.append(Contrast(measure, positions, a, not_estimable=reason, possible=(-widest, widest)))
    return found


def arm_results(fitted: FittedModel, estimator: str) -> Iterator[Contrast]:
    outcome = outcome_of(fitted.cohort)
    for at, (name, a, _) in enumerate(fitted.specification.model.quantities):
        if name == RISK or (name == RESTRICTED_MEAN and outcome.competing is None):
            reason, possible = _no_curve(fitted, estimator, a), (0.0, _largest(outcome, name))
            yield Contrast(direct(name), (at,), a, not_estimable=reason, possible=possible)


def _largest(outcome: SurvivalOutcome, quantity: str) -> float:
    return 1.0 if quantity == RISK else outcome.horizon or np.inf


def _no_curve(fitted: FittedModel, estimator: str, arm: int) -> str:
    cohort, at = fitted.cohort, fitted.specification.model.quantities.index(Quantity(RISK, arm))
    if arm in beyond_follow_up(cohort):
        return f'Follow-up in arm "{cohort.arms.labels[arm]}" ends before the horizon.'
    if np.isnan(fitted.estimates[estimator].value[at]):
        return f'A model did not converge, or leaves arm "{cohort.arms.labels[arm]}" no weight.'
    return ""


def _no_hazard_ratio(fitted: FittedModel, estimator: str, arm: int, at: int) -> str:
    cohort, fit = fitted.cohort, fitted.whole.fit
    events, theta = cohort.by_arm(cohort.columns["status"] == EVENT), fit.values[estimator][0, at]
    for a in (a for a in (arm, 0) if not events[a]):
        return f'Arm "{cohort.arms.labels[a]}" has no events.'
    if np.isinf(theta):
        return "Only one arm has events while both have patients at risk."
    if estimator == ADJUSTED_LOGRANK and isinstance(fit, ComparatorFit) and np.isnan(fit.variance[at]):
        return "There are too few events for so many covariate columns, or no stratum compares the arms."
    if np.isnan(theta):
        return "No event happens while both arms have patients at risk, or a model leaves an arm no weight."
    return ""


def weighted_fit(fitted: FittedModel, estimator: str) -> tuple[CurvesModel, CurvesFit, list[Floats]]:
    model, fit = fitted.specification.model, fitted.whole.fit
    assert isinstance(model, CurvesModel) and isinstance(fit, CurvesFit)
    return model, fit, model.weights(estimator, np.ones((1, model.arm.size)), fit.working)


def weights(fitted: FittedModel, estimator: str) -> Iterator[PatientWeights]:
    if estimator not in TESTS:
        model, _, by_arm = weighted_fit(fitted, estimator)
        for rows, own in zip(model.rows, by_arm, strict=True):
            yield PatientWeights(rows, own[0], usable=not np.isnan(own).any())


def proportionality(cohort: Cohort) -> dict[int, float]:
    """Each compared arm's chi-square, where a hazard ratio is primary. Only a comparator's is within strata."""
    outcome = outcome_of(cohort)
    if outcome.measures[0] != HAZARD_RATIO or cohort.subgroup:
        return {}
    stratum = cohort.stratum if outcome.traits.comparator else None
    rows = [np.flatnonzero(cohort.arm == a) for a in range(len(cohort.arms.names))]
    return {
        a: proportional_hazards_test(follow_up_of(cohort), (rows[a], rows[0]), stratum, outcome.ties)
        for a in cohort.arms.compared
    }
