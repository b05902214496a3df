"""The blank rows of each kind's own tables. `names` is the outcome's view, and has no arms in a blind report."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Any

from ...schemas.compliers import IN_COMPLIERS, ComplierRow
from ...schemas.imputation import IMPUTER
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.conventional import MedianRow
from ...schemas.kinds.mean import MANTEL_HAENSZEL
from ...schemas.kinds.ordinal import LevelRow, OrdinalOutcome
from ...schemas.kinds.rate import RateRow
from ...schemas.kinds.survival import (
    HAZARD_RATIO,
    AtRiskRow,
    CurveRow,
    FollowUpRow,
    LandmarkRow,
    QuartileRow,
    SurvivalOutcome,
)
from ...schemas.kinds.visits import MODEL_BASED, CovarianceRow, LsMeanRow, VisitRow, VisitsOutcome
from ...schemas.models import reported_estimators
from ...schemas.rows import ArmMeanRow, ClassicalTestRow, CrudeRow, ProportionRow, ResultRow
from ...schemas.wording import spell
from ..names import Names
from . import blanks, models
from .blanks import blank


def _columns(names: Names) -> list[str]:
    return [*names.arms, *names.margins, ""]


def _fit(outcome: Outcome, estimator: str) -> dict[str, str]:
    return {"outcome": outcome.name, "covariate_set": outcome.covariate_sets[0], "estimator": estimator}


def _arm_means(names: Names, outcome: Outcome, quantities: Iterable[str] = ("mean",)) -> Iterator[ResultRow]:
    """A conventional model only compares the arms."""
    estimators = [name for name in reported_estimators(outcome) if not outcome.ESTIMATORS[name].model_only]
    visits = dict.fromkeys([*outcome.visit_names, outcome.reported_visit])
    for estimator, visit, quantity, arm in product(estimators, visits, quantities, [*names.arms, *names.margins]):
        variance = models.headline_of(names, outcome, estimator)
        yield blank(ArmMeanRow, **_fit(outcome, estimator), arm=arm, visit=visit, quantity=quantity, variance=variance)


def _tests(names: Names, outcome: Outcome, tests: Iterable[tuple[str, str]]) -> Iterator[ResultRow]:
    """`tests` has each one after the estimator that it goes with."""
    for (estimator, test), comparison in product(tests, names.comparisons_of(outcome)):
        if estimator in outcome.estimators and not comparison.weighted:
            yield blank(ClassicalTestRow, **_fit(outcome, estimator) | comparison.key, test=test)


def _averaged(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    """At one visit or at several."""
    yield from _arm_means(names, outcome)
    yield from _tests(names, outcome, [(MANTEL_HAENSZEL, "cochran_mantel_haenszel")])
    if outcome.primary in ("ancova", "mmrm"):
        for visit, arm in product(dict.fromkeys([*outcome.visit_names, outcome.reported_visit]), names.arms):
            yield blank(LsMeanRow, outcome=outcome.name, estimator=outcome.primary, visit=visit, arm=arm)


def _crude(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    for comparison, measure in product(names.comparisons_of(outcome), outcome.measures):
        if outcome.gives("unadj", measure) and measure != IN_COMPLIERS:
            yield blank(CrudeRow, outcome=outcome.name, measure=measure, **comparison.key)


def _mean(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    yield from (*_averaged(names, outcome), *_crude(names, outcome))
    for arm in _columns(names):
        if "shift" in outcome.measures:
            yield blank(MedianRow, outcome=outcome.name, arm=arm)
        if outcome.type == "binary" and outcome.traits.comparator:
            yield blank(ProportionRow, outcome=outcome.name, arm=arm)
    if IN_COMPLIERS in outcome.measures and names.compared:
        sides = {"arm": names.compared[0], "comparator": names.reference}
        yield blank(ComplierRow, outcome=outcome.name, estimator=outcome.source_of(IN_COMPLIERS), **sides)


def _rate(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    yield from (*_arm_means(names, outcome), *_crude(names, outcome))
    yield from (blank(RateRow, outcome=outcome.name, arm=arm) for arm in _columns(names))


def _ordinal(names: Names, outcome: OrdinalOutcome) -> Iterator[ResultRow]:
    share = math.nan if outcome.traits.model_only or names.blind else blanks.SPREAD
    for arm, level in product(_columns(names), outcome.order):
        yield blank(LevelRow, outcome=outcome.name, arm=arm, level=spell(level), estimate=share)


def _visits(names: Names, outcome: VisitsOutcome) -> Iterator[ResultRow]:
    yield from _averaged(names, outcome)
    for arm, visit in product(_columns(names), outcome.visit_names):
        yield blank(VisitRow, outcome=outcome.name, arm=arm, visit=visit)
    for estimator in (*MODEL_BASED, IMPUTER):
        yield blank(CovarianceRow, **_fit(outcome, estimator), structure=outcome.covariance_order[0])


def _survival(names: Names, outcome: SurvivalOutcome) -> Iterator[ResultRow]:
    if outcome.horizon and set(outcome.measures) != {HAZARD_RATIO}:
        yield from _arm_means(names, outcome, ("risk", "rmst") if outcome.competing is None else ("risk",))
    tests = [("cox", "log_rank"), ("adjusted_logrank", "adjusted_log_rank")]
    if outcome.measures[0] == HAZARD_RATIO:
        tests.append((outcome.primary, "proportional_hazards"))
    yield from _tests(names, outcome, tests)
    for arm in _columns(names):
        of_arm = {"outcome": outcome.name, "arm": arm}
        yield from (blank(row_type, **of_arm) for row_type in (FollowUpRow, AtRiskRow, CurveRow))
        yield from (blank(LandmarkRow, **of_arm, time=time) for time in outcome.landmarks)
        if outcome.competing is None:
            yield from (blank(QuartileRow, **of_arm, level=level) for level in ("q1", "median", "q3"))


# By `Outcome.kind`. One whose displays read only the shared tables needs no entry.
KIND_ROWS: dict[str, Callable[[Names, Any], Iterable[ResultRow]]] = {
    "mean": _mean,
    "rate": _rate,
    "ordinal": _ordinal,
    "visits": _visits,
    "survival": _survival,
}
