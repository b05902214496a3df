"""What makes no sense in a scenario's outcome, for each kind of outcome."""

import math
from collections.abc import Iterator

from ...kinds.survival import HAZARD_RATIO
from ...wording import quote, quote_all
from ..tables import ESTIMATORS, Scenario

# In standard deviations, or in risk. Beyond these lies a slip in the units, and no trial.
SMALLEST_EFFECT, LARGEST_EFFECT = 1e-4, 1000


def _mean_problems(scenario: Scenario) -> Iterator[str]:
    effect, sd, control_risk = scenario.outcome.effect or 0.0, scenario.outcome.sd, scenario.outcome.control_risk
    if control_risk and not 0.001 <= round(risk := control_risk + effect, 12) <= 0.999:
        yield (
            f"[outcome] effect is a difference in risk, and makes the risk under treatment {risk:g}. "
            "Keep control_risk + effect from 0.001 to 0.999."
        )
    elif sd and not 1e-6 <= sd <= 1e9:
        yield "[outcome] sd must be from 0.000001 to 1,000,000,000. Give it, and the effect, in another unit."
    elif sd and abs(effect) > LARGEST_EFFECT * sd:
        yield f"[outcome] effect is over {LARGEST_EFFECT:,} times sd. Give both in the outcome's own unit."
    if 0 < abs(effect) < SMALLEST_EFFECT * (sd or 1):
        yield "[outcome] effect is too small for any trial to detect. Check its unit, or write 0 for no effect."


def _survival_problems(scenario: Scenario) -> Iterator[str]:
    outcome, methods = scenario.outcome, scenario.analysis
    assert outcome.follow_up and outcome.control_median
    measure, end = f"measure = {quote(methods.measure)}", outcome.follow_up + outcome.accrual
    if methods.measure == HAZARD_RATIO:
        for key in (key for key in ("horizon", "censoring_covariates") if getattr(methods, key)):
            yield f'[analysis] {key} does not apply to {measure}. Remove it, or name a measure such as "difference".'
    elif methods.horizon is None:
        yield f"[analysis] {measure} needs a horizon. Add one, in the unit of follow_up."
    elif methods.horizon > outcome.follow_up and methods.horizon >= end:
        yield f"[analysis] horizon is {methods.horizon:g}, but nobody is followed beyond {end:g}. Make it earlier."
    elif comparators := [name for name in methods.estimators if ESTIMATORS[name].comparator]:
        yield f"[analysis] {quote_all(comparators)} can give only a hazard ratio. Remove it, or remove {measure}."
    time = min(methods.horizon or end, end)
    risk = -math.expm1(-math.log(2) * (time / outcome.control_median) ** outcome.shape)
    if risk < 0.001 or (methods.horizon and risk > 0.999):
        yield (
            f"[outcome] control_median gives a risk of {risk:.2g} by time {time:g}, which no trial could use. "
            "Give control_median, follow_up, accrual and horizon in one unit."
        )


# By `Outcome.kind`.
OUTCOME_RULES = {"mean": _mean_problems, "survival": _survival_problems}
