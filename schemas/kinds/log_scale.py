"""The keys of a continuous outcome that is analysed on the log scale."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from ...stats.inference.measures import DIFFERENCE
from ..keys import PlanProblem
from ..wording import Label
from .mean import MeanOutcome

if TYPE_CHECKING:
    from ..plan.tables import Plan

# The difference of two means of logarithms is the logarithm of the ratio of geometric means.
GEOMETRIC_RATIO = replace(DIFFERENCE, name="ratio", logarithmic=True)


class LogOutcome(MeanOutcome):
    """Everything is a mean's analysis of log Y. Only the measure and the arms' results are turned back."""

    kind = "log_scale"
    MARKS = ("scale",)
    MEASURES = {GEOMETRIC_RATIO.name: GEOMETRIC_RATIO}

    scale: Literal["log"] = "log"

    @property
    def possible(self) -> tuple[float, float]:
        low, high = (math.log(limit) if limit > 0 else -math.inf for limit in super().possible)
        return low, high

    @property
    def precision_measure(self) -> str:
        return GEOMETRIC_RATIO.name

    def as_number(self, value: Label) -> float:
        if (number := super().as_number(value)) <= 0:
            raise ValueError("above 0, since the outcome is analysed on the log scale")
        return math.log(number)

    def defaults(self, plan: "Plan") -> dict[str, Any]:
        return super().defaults(plan) | {"measures": tuple(self.MEASURES)}

    def problems(self, plan: "Plan") -> Iterator[PlanProblem]:
        yield from super().problems(plan)
        if self.type != "continuous":
            yield PlanProblem(
                f'scale = "log" is for a continuous outcome, and this one is {self.type}. Remove it.', "type"
            )
