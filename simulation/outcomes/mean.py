"""A continuous outcome is the score rescaled, and a binary one is the score cut in two."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from ...schemas.scenario.tables import Scenario
from ...stats.arrays import Floats
from ..calibration import shift_for
from ..settings import Patients


def _effect(scenario: Scenario, with_effect: bool) -> float:
    return (scenario.outcome.effect or 0.0) if with_effect else 0.0


@dataclass(frozen=True)
class Continuous:
    truth: float
    sd: float

    @classmethod
    def calibrated(cls, scenario: Scenario, with_effect: bool, signal: Floats, noise: tuple[float, ...]) -> Self:
        assert scenario.outcome.sd
        return cls(_effect(scenario, with_effect), scenario.outcome.sd)

    def standardized(self, scores: Floats) -> Floats:
        return scores

    def patients(self, standardized: Floats, missing: Floats, random: np.random.Generator) -> Patients:
        return Patients((), standardized * self.sd + np.array([[0], [self.truth]]), 1 - missing)


@dataclass(frozen=True)
class Binary:
    truth: float
    # For each arm, the score above which a patient has the event.
    cuts: tuple[float, ...]

    @classmethod
    def calibrated(cls, scenario: Scenario, with_effect: bool, signal: Floats, noise: tuple[float, ...]) -> Self:
        effect, risk = _effect(scenario, with_effect), scenario.outcome.control_risk
        assert risk
        arms = zip((risk, risk + effect), signal, noise, strict=True)
        return cls(effect, tuple(-sd * shift_for(own_risk, ndtr, own / sd) for own_risk, own, sd in arms))

    def standardized(self, scores: Floats) -> Floats:
        return (scores > np.array(self.cuts)[:, np.newaxis]).astype(float)

    def patients(self, standardized: Floats, missing: Floats, random: np.random.Generator) -> Patients:
        return Patients((), standardized, 1 - missing)
