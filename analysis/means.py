"""What holds of the arms' means of a continuous, binary or count outcome, with visits or without, in any model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..schemas.kinds.common import Outcome
from ..schemas.kinds.mean import MeanOutcome
from ..schemas.kinds.visits import VisitsOutcome
from ..schemas.wording import count
from ..stats.arrays import Flags, Floats
from ..stats.inference.measures import ODDS_RATIO, RATIO, Comparison, Contrast, Measure, Side, of_sides
from ..stats.inference.model import Fit, Model, Quantity
from ..stats.inference.score_tests import ScoreTest
from . import few_events
from .cautions import FEW_EVENTS
from .cohorts import Cohort
from .descriptions import FEWEST_SUMMARIZED, summarize
from .fitted import Caution, FittedCohort, FittedModel, Record, Specification

WithMeans = MeanOutcome | VisitsOutcome

_TOO_FEW_EVENTS = "An arm has too few patients with an event, or without one, for a reliable interval."


def contrast(
    fitted: FittedModel[WithMeans, Model, Fit], comparison: Comparison, measure: Measure, visit: str
) -> Contrast:
    outcome, quantities = fitted.cohort.outcome, fitted.model.quantities
    positions = tuple(quantities.index(Quantity("mean", arm, visit)) for arm in comparison.arms)
    of_means = Contrast(of_sides(measure, comparison), positions, comparison, visit, of_risks=outcome.type == "binary")
    if comparison.against:
        return of_means
    return replace(of_means, possible=tuple(outcome.transform.back(outcome.possible)))


def with_score_test(contrast: Contrast, specification: Specification, outcomes: Floats) -> Contrast:
    """If it is a ratio of risks. `outcomes` are those that the model was given, NaN where missing."""
    if not contrast.of_risks or contrast.measure.name != RATIO.name:
        return contrast
    units = specification.cohort.units_by_arm(~np.isnan(outcomes))
    if units[list(contrast.comparison.arms)].min() < 2:
        return contrast
    return replace(contrast, score_test=partial(score_test, specification, contrast.comparison, outcomes))


def score_test(specification: Specification, comparison: Comparison, outcomes: Floats) -> ScoreTest:
    def risk_and_size(arm: int) -> tuple[float, float]:
        seen = outcomes[~np.isnan(outcomes) & (specification.cohort.arm == arm)]
        return seen.mean(), seen.size

    risks = few_events.two_risks(comparison, risk_and_size)
    allowed = few_events.allowance(specification, comparison, outcomes, stratified=False)
    return few_events.risk_ratio_test(risks, "the observed proportions", allowed)


def arm_measures(fitted: FittedModel) -> list[Measure]:
    return [fitted.cohort.outcome.transform.mean]


def no_ratio(cohort: Cohort, measure: Measure, comparison: Comparison, observed: Callable[[int], Floats]) -> str:
    """Why a side's outcomes hold no such ratio, even if common slopes move its mean off zero. `observed` is by arm."""
    if not measure.logarithmic or cohort.outcome.type == "continuous":
        return ""
    for arms in comparison.groups:
        seen, side = np.concatenate(list(map(observed, arms))), cohort.arms.quoted(arms)
        if not seen.any():
            return f"A{side[1:]} {'have' if len(arms) > 1 else 'has'} no events."
        if measure.name == ODDS_RATIO.name and seen.all():
            return f"Every observed patient in {side} has the event."
    return ""


def summary(cohort: Cohort[WithMeans], rows: Flags) -> Record:
    outcome = cohort.outcome
    summarized = summarize(cohort.responses[rows], quartiles=False)
    # The total of one or two counts would give them away.
    shown = outcome.type == "binary" or (outcome.counts_events and summarized["observed"] >= FEWEST_SUMMARIZED)
    # On the log scale these are the geometric mean and the geometric standard deviation, which is a factor.
    turned_back = {stat: outcome.transform.back(summarized[stat]) for stat in ("mean", "sd")}
    return summarized | turned_back | {"events": np.nansum(cohort.responses[rows]) if shown else np.nan}


def crude_rows(cohort: Cohort, observed: list[float]) -> Iterator[Record]:
    """The contrasts of each arm's `observed` mean, risk or rate, by those of the measures that compare two of them."""
    outcome = cohort.outcome
    for comparison in cohort.arms.comparisons:
        for measure in outcome.measures:
            if measure in outcome.transform.measures:
                key = {"outcome": outcome.name} | cohort.arms.key(comparison) | {"measure": measure}
                yield key | {"estimate": _crude_contrast(outcome, measure, comparison, observed)}


def _crude_contrast(outcome: Outcome, measure: str, comparison: Comparison, observed: list[float]) -> float:
    def average(side: Side) -> float:
        if len(side) == 1:
            return observed[side[0][0]]
        transform = outcome.transform
        return float(transform.back(sum(weight * transform.forward(observed[arm]) for arm, weight in side)))

    if not comparison.weighted:
        return _crude(measure, average(comparison.side), average(comparison.against))
    scale, last = outcome.measure_named(measure), observed[comparison.arms[-1]]
    terms = (weight * scale.to_theta(_crude(measure, observed[a], last)) for a, weight in comparison.weights.items())
    return scale.from_theta(sum(terms))


def _crude(measure: str, first: float, second: float) -> float:
    if measure == "difference":
        return first - second
    if measure == "odds_ratio":
        first, second = first * (1 - second), second * (1 - first)
    return first / second if first > 0 and second > 0 else np.nan


def of_few_events(cohort: Cohort) -> Iterator[Caution]:
    outcome = cohort.outcome
    counted = {}
    if outcome.type != "continuous":
        counted["an event"] = cohort.by_arm(cohort.responses > 0)
    if outcome.type == "binary":
        counted["no event"] = cohort.by_arm(cohort.responses == 0)
    for a, label in enumerate(cohort.arms.labels):
        for status, patients in counted.items():
            if patients[a] < FEW_EVENTS:
                has = f"{count(patients[a], 'patient')} with {status}"
                yield Caution(True, f'Arm "{label}" has {has}, too few for a reliable interval.', _TOO_FEW_EVENTS)


def cautions(result: FittedCohort) -> Iterator[Caution]:
    cohort, outcome = result.cohort, result.cohort.outcome
    yield from of_few_events(cohort)
    seen = cohort.responses[cohort.observed]
    reach = np.ptp(seen) / 2 + 1e-9 * np.abs(seen).max()
    for name in outcome.estimators:
        fitted = result.model_for(outcome.covariate_sets[0], name)
        reported = [
            (quantity.name, quantity.visit) == ("mean", outcome.reported_visit) for quantity in fitted.model.quantities
        ]
        means = fitted.estimates[name].value[reported]
        for a in np.flatnonzero(np.abs(means - (seen.max() + seen.min()) / 2) > reach).tolist():
            whose = "The primary estimate" if name == outcome.primary else "Another estimate"
            yield Caution(
                name == outcome.primary,
                f'{whose} of the mean in arm "{cohort.arms.labels[a]}" lies outside the range of the observed '
                "outcomes: the outcome model extrapolates.",
            )
