"""The scale on which a mean is analysed. Every model sees the transformed values, and only results are turned back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...stats.inference.measures import DIFFERENCE, ODDS_RATIO, RATIO, Measure, direct

ScaleKey = Literal["log"] | None


@dataclass(frozen=True)
class Transform:
    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    # Every value must lie above this.
    floor: float
    # An arm's mean, once it is turned back.
    mean: Measure
    # The contrasts of two arms' means of the transformed values, by the plan's names for them.
    measures: Mapping[str, Measure]

    def limit(self, value: float) -> float:
        """One end of the outcome's range, transformed."""
        return float(self.forward(value)) if value > self.floor else -math.inf


IDENTITY = Transform(
    forward=np.positive,
    back=np.positive,
    floor=-math.inf,
    mean=direct("mean"),
    measures={measure.name: measure for measure in (DIFFERENCE, RATIO, ODDS_RATIO)},
)
LOG = Transform(
    forward=np.log,
    back=np.exp,
    floor=0.0,
    mean=direct("geometric_mean", logarithmic=True),
    # The difference of two means of logarithms is the logarithm of the ratio of geometric means.
    measures={"ratio": replace(DIFFERENCE, name="ratio", logarithmic=True)},
)
TRANSFORMS: dict[ScaleKey, Transform] = {None: IDENTITY, "log": LOG}
