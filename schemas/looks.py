"""Interim looks: what is kept of each, and their result tables."""

import math
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from ..stats.inference.looks import LEAST_GAIN, STRICTEST, Combined, LookTest, SingleTest
from .hypotheses import Hypothesis
from .kinds.common import Outcome
from .plan.tables import Plan
from .rows import Count, Probability, ResultRow, limits_in_order

__all__ = [
    "LEAST_GAIN",
    "STRICTEST",
    "Look",
    "LookRow",
    "MonitoredContrast",
    "MonitoringRow",
    "is_combined",
    "is_futile",
    "towards_benefit",
]


class MonitoredContrast(BaseModel):
    """The monitored contrast in one cut of the data. It has a number for each patient, so only the store holds it."""

    model_config = ConfigDict(frozen=True)

    fingerprint: str
    patients: int
    estimate: float  # θ̂, on the scale of `se`
    se: float
    # Each patient's identifier, or each cluster's label, with its arm and its term in the variance.
    units: tuple[str, ...]
    arms: tuple[int, ...]
    terms: tuple[float, ...] | None  # None where estimates are not combined: in edition 2, or by a model's own variance
    # It needs the fit, so a cut that is read from the store has none.
    single_test: SingleTest | None = Field(default=None, exclude=True)

    @property
    def alone(self) -> Combined:
        return Combined(self.estimate, self.se**-2)


class Look(BaseModel):
    model_config = ConfigDict(frozen=True)

    cut: MonitoredContrast
    test: LookTest
    repeats: int = 0  # the number of the void look whose boundary it was judged against
    # The places, among all the looks taken before it, of those that were void by then and so were left out.
    left_out: tuple[int, ...] = ()
    # The numbers of the looks that were left out of its combination, since it adds too little to them.
    too_alike: tuple[int, ...] = ()
    void: bool = Field(default=False, exclude=True)  # the ledger says this, not the store

    @field_serializer("test")
    def _with_infinity_as_text(self, test: LookTest) -> dict[str, Any]:
        """JSON has no number for an infinite limit."""
        limits = test.limits and [limit if math.isfinite(limit) else str(limit) for limit in test.limits]
        return vars(test) | {"limits": limits}


class LookRow(ResultRow, table="looks", key=("look",), check=limits_in_order):
    """An interim look so far. The estimate and its limits are on the scale of `se`: for a ratio, its logarithm."""

    look: int
    patients: Count
    estimate: float
    information: float
    z: float
    boundary: float
    ci_low: float
    ci_high: float
    crossed: bool
    fraction: float  # of the planned information
    last: bool
    void: bool = False  # its data were wrong
    repeated: bool = False  # the row is of corrected data, against the boundary of the void look
    conditional_power: Probability = math.nan  # NaN where no planned information is still to come


def is_combined(outcome: Outcome) -> bool:
    """Whether a look combines its estimate with the earlier ones, and does not test its own cut alone."""
    return outcome.edition == 1 and not outcome.test


def towards_benefit(outcome: Outcome, z: float) -> float:
    """A look's z, signed so that a benefit is positive. Where the plan has no `better`, either side is one."""
    benefit = Hypothesis.of(outcome).benefit
    return benefit * z if benefit else abs(z)


def is_futile(plan: Plan, look: LookRow) -> bool:
    """Whether the plan's futility rule advises stopping. A look that has shown what the trial seeks is not futile."""
    assert plan.looks is not None
    if plan.looks.futility_below is None or not look.conditional_power < plan.looks.futility_below:
        return False
    return not (look.crossed and towards_benefit(plan.monitored(), look.z) > 0)


class MonitoringRow(ResultRow, table="monitoring"):
    """What a run's data are to the monitored outcome."""

    outcome: str
    # "new_look" or "same_look". For no look: "too_little_information", "no_estimate", "after_last_look" or "void_cut".
    status: str
    gain: float  # the share of the planned information that the cut adds
    combined: bool  # false where each look has its own cut's estimate alone
