"""An outcome on the log scale: a mean's analysis of log Y, given as geometric means and their ratio."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...schemas.kinds.log_scale import GEOMETRIC_RATIO
from ...stats.arrays import Flags
from ...stats.inference.measures import Contrast, direct
from ..cohorts import Cohort
from ..fitted import FittedModel, Record
from .mean import MEAN


def contrasts(fitted: FittedModel, estimator: str, _: tuple[str, ...]) -> list[Contrast]:
    return [replace(each, measure=GEOMETRIC_RATIO) for each in MEAN.contrasts(fitted, estimator, ("difference",))]


def arm_results(fitted: FittedModel, estimator: str) -> Iterator[Contrast]:
    return map(geometric, MEAN.arm_results(fitted, estimator))


def geometric(mean: Contrast) -> Contrast:
    """An arm's mean of logarithms, turned back."""
    low, high = np.exp(mean.possible)
    return replace(mean, measure=direct("geometric_mean", logarithmic=True), possible=(low, high))


def summary(cohort: Cohort, rows: Flags) -> Record:
    """The geometric mean, and the geometric standard deviation, which is a factor."""
    found = MEAN.summary(cohort, rows)
    return {"mean": np.exp(found["mean"]), "sd": np.exp(found["sd"])}


LOG_SCALE = replace(MEAN, contrasts=contrasts, arm_results=arm_results, summary=summary)
