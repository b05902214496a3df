"""Ordinal outcomes: win odds and net benefit from the levels' shares, beside the proportional-odds model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...schemas.kinds.mean import MeanOutcome
from ...schemas.kinds.ordinal import PROPORTIONAL_ODDS, OrdinalOutcome
from ...schemas.kinds.weighted import WeightedOutcome
from ...schemas.wording import spell
from ...stats.arrays import Floats
from ...stats.inference.measures import Contrast
from ...stats.ordinal.measures import NET_BENEFIT, win_probability
from ...stats.ordinal.proportional_odds import ProportionalOddsModel
from ...stats.ordinal.shares import SharesFit, SharesModel
from ...stats.working_models import arm_indicators
from ..cohorts import Cohort, Matrices
from ..fitted import FittedCohort, FittedModel, Record, Specification
from ..kind import Kind, PatientWeights, Records
from .mean import MEAN


def _outcome_of(cohort: Cohort) -> OrdinalOutcome:
    assert isinstance(cohort.outcome, OrdinalOutcome)
    return cohort.outcome


def _as_ranks(cohort: Cohort) -> Cohort:
    """The same analysis of the ranks' mean, whose weights and regressions serve every level's indicator."""
    keys = {key: getattr(cohort.outcome, key) for key in WeightedOutcome.model_fields}
    keys |= {
        "type": "continuous",
        "estimators": tuple(name for name in keys["estimators"] if name != PROPORTIONAL_ODDS),
    }
    return replace(cohort, outcome=MeanOutcome.model_construct(**keys))


def specifications(cohort: Cohort, matrices: Matrices) -> list[Specification]:
    outcome = _outcome_of(cohort)
    found = [
        replace(each, cohort=cohort, model=SharesModel(each.model, len(outcome.order)))  # type: ignore[arg-type]
        for each in MEAN.specifications(_as_ranks(cohort), matrices)
    ]
    seen = cohort.observed
    rank = np.unique(cohort.responses[seen], return_inverse=True)[1]
    for name in outcome.covariate_sets if PROPORTIONAL_ODDS in outcome.estimators else ():
        design = np.vstack([arm_indicators(cohort.arm)[1:], matrices[name].whitened[1:]]).T[seen]
        model, own = ProportionalOddsModel(rank, design, len(cohort.arms.names)), {"adjustment": matrices[name]}
        found.append(Specification(cohort, model, name, (PROPORTIONAL_ODDS,), own, (name,), seen, PROPORTIONAL_ODDS))
    return found


def contrasts(fitted: FittedModel, estimator: str, measures: tuple[str, ...]) -> list[Contrast]:
    outcome, arms, values = _outcome_of(fitted.cohort), fitted.cohort.arms, fitted.estimates[estimator].value
    own = [outcome.measure_named(name) for name in measures if outcome.gives(estimator, name)]
    found = []
    for a in arms.compared:
        if estimator == PROPORTIONAL_ODDS:
            positions: tuple[int, ...] = (a - 1,)
            reason = "The model separates the arms, or cannot tell them from the covariates."
        else:
            positions = tuple(rank * len(arms.names) + arm for arm in (a, 0) for rank in range(len(outcome.order)))
            reason = "A model did not converge, or leaves an arm no patients or no weight."
        if not np.isnan(values[list(positions)]).any():
            reason = "" if estimator == PROPORTIONAL_ODDS else _no_contrast(win_probability(values[list(positions)]))
        for measure in own:
            possible = (-1.0, 1.0) if measure is NET_BENEFIT else (0.0, np.inf)
            found.append(Contrast(measure, positions, a, not_estimable=reason, possible=possible))
    return found


def _no_contrast(wins: Floats) -> str:
    if wins in (0, 1):
        return "Every patient of one arm did better than every patient of the other."
    return "" if 0 < wins < 1 else "The linear model puts the probability of doing better outside 0 to 1."


def _of_one_level(fitted: FittedModel) -> FittedModel | None:
    """Every level's fit has the same weights, and regressions of the same rank."""
    model, fit = fitted.specification.model, fitted.whole.fit
    if not (isinstance(model, SharesModel) and isinstance(fit, SharesFit)):
        return None
    specification = replace(fitted.specification, cohort=_as_ranks(fitted.cohort), model=model.by_level[0])
    return FittedModel(MEAN, specification, replace(fitted.whole, fit=fit.by_level[0]))


def weights(fitted: FittedModel, estimator: str) -> Iterator[PatientWeights]:
    if level := _of_one_level(fitted):
        yield from MEAN.weights(level, estimator)


def fits(fitted: FittedModel) -> Iterator[Record]:
    if level := _of_one_level(fitted):
        yield from MEAN.fits(level)


def tables(result: FittedCohort) -> Records:
    cohort, outcome = result.cohort, _outcome_of(result.cohort)
    if cohort.subgroup:
        return
    shares = {}
    if result.models and outcome.primary != PROPORTIONAL_ODDS:
        by_level = result.primary.estimates[outcome.primary].value.reshape(len(outcome.order), -1)
        shares = dict(zip(cohort.arms.names, by_level.T, strict=True))
    for arm, rows in cohort.groups:
        counts = np.bincount(cohort.responses[rows & cohort.observed].astype(int), minlength=len(outcome.order))
        key = {"outcome": outcome.name, "arm": arm, "observed": counts.sum()}
        estimated = shares.get(arm, counts * np.nan)
        median = np.argmax(2 * counts.cumsum() >= counts.sum())
        for at, level in enumerate(outcome.order):
            row = {"level": spell(level), "count": counts[at], "estimate": estimated[at], "median": at == median}
            yield "levels", [key | row]


ORDINAL = Kind(specifications, contrasts, weights=weights, fits=fits, tables=tables)
