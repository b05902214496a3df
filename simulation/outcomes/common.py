"""What a type of outcome supplies to a scenario: how a patient's score becomes the outcome that a trial records."""

from typing import Protocol, Self

import numpy as np

from ...schemas.scenario.tables import Scenario
from ...stats.arrays import Floats
from ..settings import Patients


class SimulatedOutcome(Protocol):
    """A frozen dataclass, so that its content can key a cache. Every array is (2, n): under control, and treatment."""

    @classmethod
    def calibrated(cls, scenario: Scenario, with_effect: bool, signal: Floats, noise: tuple[float, ...]) -> Self:
        """The scenario's outcome, where an arm's score is its `signal` plus its `noise` times a standard normal."""

    @property
    def truth(self) -> float:
        """The marginal effect, on the scale of its inference: a difference, or the logarithm of a ratio."""

    def standardized(self, scores: Floats) -> Floats:
        """The value on which being missing depends, if that is not at random."""

    def patients(self, standardized: Floats, missing: Floats, random: np.random.Generator) -> Patients:
        """Without their covariates. `missing` is each one's probability of a missing outcome."""
