"""The warnings of a time to event."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ....schemas.kinds.survival import HAZARD_RATIO
from ....schemas.trial import TrialSummary
from ....schemas.wording import count
from ....stats.survival.comparators import ADJUSTED_LOGRANK
from ....stats.survival.curves import Curve
from ....stats.survival.risk_sets import EVENT
from ...cautions import FEW_EVENTS
from ...cautions.models import LARGEST_WEIGHT
from ...fitted import FittedCohort, FittedModel
from ...kind import Caution
from .models import follow_up_of, outcome_of, proportionality, weighted_fit

FEW_AT_RISK = 10
# With fewer, the adjusted log-rank test rejects too often.
EVENTS_PER_COLUMN = 15
NOT_PROPORTIONAL = 0.05


def cautions(result: FittedCohort, _: TrialSummary) -> Iterator[Caution]:
    cohort, outcome, follow_up = result.cohort, outcome_of(result.cohort), follow_up_of(result.cohort)
    if lacking := int(np.count_nonzero(~cohort.observed)):
        yield Caution(True, f"The time or its status is missing for {count(lacking, 'patient')}, censored at time 0.")
    by_horizon, events = outcome.measures[0] != HAZARD_RATIO, follow_up.status == EVENT
    counted = cohort.by_arm(events & (follow_up.time <= (outcome.horizon or 0)) if by_horizon else events)
    for a, label in enumerate(cohort.arms.labels):
        if counted[a] < FEW_EVENTS:
            has = count(counted[a], "event") + (" by the horizon" if by_horizon else "")
            yield Caution(True, f'Arm "{label}" has {has}, too few for a reliable interval.')
        if outcome.horizon and (left := cohort.by_arm(follow_up.time >= outcome.horizon)[a]) < FEW_AT_RISK:
            text = f'Arm "{label}" has {count(left, "patient")} at risk at the horizon, so its risk there is uncertain.'
            yield Caution(True, text)
    for a, chi_square in proportionality(cohort).items():
        if chdtrc(1, chi_square) < NOT_PROPORTIONAL:
            yield Caution(
                True,
                f'The hazards of arm "{cohort.arms.labels[a]}" and the reference do not look proportional (test of '
                "the scaled Schoenfeld residuals, at the 5% level), so their ratio is an average that depends on the "
                "length of follow-up.",
            )
    if outcome.primary == ADJUSTED_LOGRANK:
        columns, fewest = len(result.primary.specification.matrix.names), counted[0] + counted[1:].min()
        if fewest < EVENTS_PER_COLUMN * columns:
            yield Caution(
                True,
                f"The adjusted log-rank test has {count(fewest, 'event')} for {count(columns, 'covariate column')}. "
                f"With under {EVENTS_PER_COLUMN} for each, it rejects too often and its interval is too narrow.",
            )
    if outcome.censoring_covariates:
        yield from _of_censoring_weights(result.primary)


def _of_censoring_weights(fitted: FittedModel) -> Iterator[Caution]:
    model, fit, by_arm = weighted_fit(fitted, fitted.cohort.outcome.primary)
    for label, course, own, censoring in zip(
        fitted.cohort.arms.labels, model.courses, by_arm, fit.censoring, strict=True
    ):
        if (largest := (Curve(course, own, censoring).final_weights / own).max()) > LARGEST_WEIGHT:
            yield Caution(
                True,
                f'The censoring weights in arm "{label}" are extreme: the largest is {largest:.1f}. An earlier '
                "horizon would rest on more patients.",
            )
