"""What a conventional model is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..inference.model import InvertedTest


@dataclass(frozen=True)
class Sample:
    """A row for each observed outcome: one for a patient, or one for each of a patient's visits."""

    # The patient's position in the cohort.
    patient: Integers
    arm: Integers
    arms: int
    # The outcome, or the time to it.
    response: Floats
    # (n, p): the whitened covariates, with no intercept. Among these rows they may depend on each other.
    columns: Floats
    # The outcome's type, and the measure that is wanted: "difference" for a linear model, on the log scale too.
    type: str
    measure: str
    # The log of the exposure.
    offset: Floats | None = None
    # Whether the time ended in the event.
    event: Flags | None = None
    ties: str = "efron"
    # Only a model that compares the arms within strata has them. Some of the numbers may be unused, as in `cluster`.
    stratum: Integers | None = None
    # Where clusters were randomized.
    cluster: Integers | None = None
    # The rows that share a random intercept, or a working correlation.
    group: Integers | None = None
    # The row's position among `visits`.
    visit: Integers | None = None
    visits: tuple[str, ...] = ("",)

    @property
    def stratum_of_rows(self) -> Integers:
        """With no strata, all the rows are in one."""
        return np.zeros_like(self.arm) if self.stratum is None else self.stratum

    @property
    def design(self) -> Floats:
        """(n, VK + p): at each of V visits an intercept and the indicators of arms 1 to K − 1, then the covariates."""
        of_arm = np.eye(self.arms)[self.arm]
        of_arm[:, 0] = 1
        of_visit = np.eye(len(self.visits))[np.zeros_like(self.arm) if self.visit is None else self.visit]
        cells = of_visit[:, :, np.newaxis] * of_arm[:, np.newaxis, :]
        return np.hstack([cells.reshape(self.arm.size, -1), self.columns])

    @property
    def effects(self) -> Floats:
        """(VK, VK + p): takes the coefficients of `design` to each arm's at each visit. The reference's is 0."""
        cells = self.arms * len(self.visits)
        compared = np.arange(cells) % self.arms > 0
        return np.eye(cells, cells + self.columns.shape[1]) * compared[:, np.newaxis]


@dataclass(frozen=True)
class Solution:
    """A model's fit. A fitter extends it with whatever else its check needs."""

    # (Q,) in the order of `Sample.effects`, on the scale of the link. NaN where there is no finite estimate.
    coefficients: Floats
    # (Q, Q). NaN for a model that has `test` instead.
    covariance: Floats
    variance: str = "model"
    # As `Classical.freedom`.
    freedom: float | Callable[[list[int], Floats], float] = np.inf
    # (Q, n): each row's influence on the coefficients. Subgroups that share clusters need it, and so do looks.
    influence: Floats | None = None
    test: InvertedTest | None = None
    # (n,): the linear predictor, less any offset.
    predictor: Floats | None = None
    # What stood in for the planned model, if anything did: `traits.FIRTH`, or another model's name.
    fallback: str = ""
    # Some covariate's coefficient is infinite, and the arms' are those of the limit.
    separated: bool = False
    # Why a coefficient is NaN, as a sentence.
    failure: str = ""
    # Further numbers that the report gives, such as "dispersion".
    parameters: dict[str, float] = field(default_factory=dict)


def unsolved(sample: Sample, failure: str, variance: str = "model") -> Solution:
    quantities = len(sample.effects)
    return Solution(np.full(quantities, np.nan), np.full((quantities, quantities), np.nan), variance, failure=failure)
