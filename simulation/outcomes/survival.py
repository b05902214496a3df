"""A time to event whose hazards are proportional between the arms as a whole, whatever the covariates.

With F the distribution function of an arm's score s, H = −log F(s) is a unit exponential. So the time

    T = median · (H / (HR · log 2))^(1/shape),      with HR = 1 under control,

is Weibull, and a higher score is an earlier event. Every marginal measure then has a closed form, which no censoring
changes. A model that put HR on the hazard given the covariates would have no one marginal hazard ratio.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gamma, gammainc, log_ndtr, ndtr, ndtri

from ...schemas.kinds.survival import HAZARD_RATIO, OF_RESTRICTED_MEANS, SurvivalOutcome
from ...schemas.scenario.tables import Scenario
from ...stats.arrays import Floats
from ..settings import Patients

# F is averaged over this many slices of the covariates' signal, at this many scores. It is then right to about 10⁻⁴.
SLICES, KNOTS = 4096, 1001


@dataclass(frozen=True)
class Weibull:
    """S(t) = exp(−(t/scale)^shape)"""

    scale: float
    shape: float

    def risk(self, horizon: float) -> float:
        return -math.expm1(-((horizon / self.scale) ** self.shape))

    def restricted_mean(self, horizon: float) -> float:
        """∫S from 0 to τ = scale · Γ(1 + 1/shape) · P(1/shape, (τ/scale)^shape), for the incomplete gamma P."""
        reached = gammainc(1 / self.shape, (horizon / self.scale) ** self.shape)
        return float(self.scale * gamma(1 + 1 / self.shape) * reached)


@dataclass(frozen=True)
class TimeToEvent:
    truth: float
    arms: tuple[Weibull, ...]
    # (arms, 2, KNOTS): scores s, and Φ⁻¹(F(s)), which is nearly linear between them.
    normal_scores: Floats
    follow_up: float
    accrual: float

    @classmethod
    def calibrated(cls, scenario: Scenario, with_effect: bool, signal: Floats, noise: tuple[float, ...]) -> Self:
        outcome, methods = scenario.outcome, scenario.analysis
        assert outcome.hazard_ratio and outcome.control_median and outcome.follow_up
        ratio, shape = outcome.hazard_ratio if with_effect else 1.0, outcome.shape
        arms = tuple(Weibull(outcome.control_median / (own * math.log(2)) ** (1 / shape), shape) for own in (1, ratio))
        truth = math.log(ratio)
        if methods.measure != HAZARD_RATIO:
            assert methods.horizon
            quantity = Weibull.restricted_mean if methods.measure in OF_RESTRICTED_MEANS else Weibull.risk
            control, treated = (quantity(arm, methods.horizon) for arm in arms)
            truth = float(SurvivalOutcome.MEASURES[methods.measure].theta(np.array([treated, control])))
        return cls(truth, arms, np.array(list(map(_normal_scores, signal, noise))), outcome.follow_up, outcome.accrual)

    def standardized(self, scores: Floats) -> Floats:
        return np.array([np.interp(own, *table) for own, table in zip(scores, self.normal_scores, strict=True)])

    def patients(self, standardized: Floats, missing: Floats, random: np.random.Generator) -> Patients:
        """`missing` is the probability of dropping out within `follow_up`, at a constant hazard."""
        size, hazards = standardized.shape[1], -log_ndtr(standardized)
        event = np.array([arm.scale * own ** (1 / arm.shape) for arm, own in zip(self.arms, hazards, strict=True)])
        with np.errstate(divide="ignore"):
            dropout = self.follow_up * random.exponential(size=size) / np.abs(np.log1p(-missing))
        censoring = np.minimum(dropout, self.follow_up + self.accrual * random.random(size))
        status = (event <= censoring).astype(float)
        return Patients((), np.minimum(event, censoring), np.ones_like(event), {"status": status})


def _normal_scores(signal: Floats, noise: float) -> Floats:
    """F(s) = E Φ((s − signal)/noise)"""
    slices = np.sort(signal).reshape(SLICES, -1).mean(axis=1)
    scores = np.linspace(slices[0] - 6 * noise, slices[-1] + 6 * noise, KNOTS)
    return np.array([scores, ndtri(ndtr((scores[:, np.newaxis] - slices) / noise).mean(axis=1))])
