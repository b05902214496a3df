"""Which arms are compared, and what the primary contrasts are tested against. Both follow from the plan alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ..stats.inference.measures import Comparison
from .kinds.common import Outcome

# In a subgroup's level of fewer patients, Welch's test of interaction takes the jackknife's variance.
SMALL_LEVEL = 30


def planned_comparisons(arms: Sequence[str]) -> tuple[Comparison, ...]:
    """Each arm against the reference, in the order of printing and of testing. `arms` has the reference first."""
    return tuple(Comparison.between(arm, 0) for arm in range(1, len(arms)))


@dataclass(frozen=True)
class Hypothesis:
    # The contrast under the null hypothesis, on the measure's own scale.
    boundary: float
    # The side of the boundary on which non-inferiority lies, as ±1. It is 0 for a two-sided test of no effect.
    side: int
    # The side on which a benefit lies, as ±1. It is 0 if the plan does not say.
    benefit: int

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        benefit = {"higher": 1, "lower": -1, None: 0}[outcome.better]
        if outcome.margin is None:
            return cls(outcome.measure.null, side=0, benefit=benefit)
        # The margin of a ratio is the worst acceptable ratio, and that of a difference is a distance from zero.
        boundary = outcome.margin if outcome.measure.logarithmic else -benefit * outcome.margin
        return cls(boundary, side=benefit, benefit=benefit)

    @property
    def name(self) -> str:
        return "non_inferiority" if self.side else "superiority"

    def is_harm(self, estimate: float) -> bool:
        return self.benefit * (estimate - self.boundary) < 0
