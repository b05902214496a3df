"""One arm's weighted curve up to a horizon τ: its risk, its restricted mean, and each patient's influence on them.

Patient i weighs a_ij = w_i/K_i(t_j) at event time t_j, where K is 1 without a censoring model. With R_j the weight at
risk, h_j is the share of it that has the event, and g_j the share that has either that or a competing event. Then

    S(t) = Π_{t_j ≤ t} (1 − g_j),        risk = Σ_j S(t_j−) h_j,        RMST = ∫ S(t) dt from 0 to τ.

That risk is Aalen and Johansen's. Without competing events it is 1 − S(τ).
The customary description of a group's times comes from the same curve, unweighted and with no horizon.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..inference.measures import ZERO
from ..inference.quantiles import normal_quantile
from ..kernels.running_sums import exponential_sums_by_patient, exponential_sums_by_set
from .censoring import CensoringFit, CensoringModel
from .risk_sets import CENSORED, COMPETING, EVENT, FollowUp, RiskSets, later, share

# A curve this near to a level rests on it, but for rounding.
ON_THE_LEVEL = 1e-9


@dataclass(frozen=True)
class ArmCourse:
    """An arm's follow-up as far as the horizon. With a censoring model its patients must be in order of time."""

    sets: RiskSets
    horizon: float
    censoring: CensoringModel | None = None

    @classmethod
    def of(cls, follow_up: FollowUp, horizon: float, censoring_columns: Floats | None = None) -> Self:
        times = np.unique(follow_up.time[(follow_up.status != CENSORED) & (follow_up.time <= horizon)])
        model = None if censoring_columns is None else CensoringModel.of(follow_up, censoring_columns, horizon)
        return cls(RiskSets.at(times, follow_up), horizon, model)


class Curve:
    """The curves of a batch of (B, n) weights w. Where nobody is left at risk, a curve is carried forward."""

    def __init__(self, course: ArmCourse, weights: Floats, censoring: CensoringFit | None = None) -> None:
        self.course, self.sets, self.weights, self.censoring = course, course.sets, weights, censoring
        if course.censoring and censoring:
            self.cumulative = course.censoring.cumulative_hazard(censoring, self.sets.times)
            batch = zip(weights, censoring.rate, self.cumulative, strict=True)
            self.at_risk = np.array([exponential_sums_by_set(*row, self.sets.last) for row in batch])
            self.final_weights = weights * np.exp(censoring.rate * self.sets.at_last(self.cumulative))
        else:
            self.at_risk, self.final_weights = self.sets.at_risk(weights), weights
        self.hazard = self.any_hazard = share(self.sets.ending(self.final_weights), self.at_risk)
        if (self.sets.status == COMPETING).any():
            self.any_hazard = self.hazard + share(self.sets.ending(self.final_weights, COMPETING), self.at_risk)
        self.staying = 1 - self.any_hazard
        self.staying[self.staying < ZERO] = 0.0
        # S at 0, and then at each t_j.
        self.survival = np.ones((len(weights), self.sets.times.size + 1))
        np.cumprod(self.staying, axis=1, out=self.survival[:, 1:])

    def risks_at(self, times: Floats) -> Floats:
        """Under the first row of weights."""
        return np.r_[0.0, self.increments[0].cumsum()][self.sets.times.searchsorted(times, "right")]

    @cached_property
    def increments(self) -> Floats:
        """Of the risk, at each t_j."""
        return self.survival[:, :-1] * self.hazard

    @cached_property
    def areas(self) -> Floats:
        """Under each step of S."""
        return self.survival * np.diff(self.sets.times, prepend=0.0, append=self.course.horizon)

    @property
    def greenwood_error(self) -> Floats:
        """σ of log S at each t_j, for one unweighted curve: σ² = Σ_j h_j/(R_j (1 − h_j))."""
        return np.sqrt(share(self.hazard, self.at_risk * self.staying)[0].cumsum())

    @property
    def risk(self) -> Floats:
        total = self.increments.sum(axis=1)
        return np.where(total > 1 - ZERO, 1.0, total)

    @property
    def restricted_mean(self) -> Floats:
        return self.areas.sum(axis=1)

    def risk_influence(self) -> tuple[Floats, Floats]:
        """∂risk/∂h_j = S(t_j−), and ∂risk/∂g_j = −(the risk that accrues after t_j)/(1 − g_j)."""
        after = np.append(later(self.increments[0]), 0.0)[1:]
        # A risk of 1 is one that no weight can move, and rounding must not give it a variance.
        movable = self.risk[0] < 1
        return self._influence(movable * self.survival[0, :-1], movable * -share(after, self.staying[0]))

    def restricted_mean_influence(self) -> tuple[Floats, Floats]:
        """∂RMST/∂g_j = −(the area under S after t_j)/(1 − g_j)."""
        return self._influence(np.zeros(self.sets.times.size), -share(later(self.areas[0])[1:], self.staying[0]))

    def _influence(self, in_hazard: Floats, in_any_hazard: Floats) -> tuple[Floats, Floats]:
        """A quantity's derivative in each log w_i, and the part of its influence that passes through K.

        With α and β its derivatives in h and g, and dN* marking an event of either kind, that in log a_ij is

            a_ij [α_j (dN_ij − Y_ij h_j) + β_j (dN*_ij − Y_ij g_j)]/R_j,    and log a_ij = log w_i + r_i Λ(t_j).
        """
        sets, weights, model = self.sets, self.weights[0], self.course.censoring
        alpha, beta = share(in_hazard, self.at_risk[0]), share(in_any_hazard, self.at_risk[0])
        at_event = self.final_weights[0] * (sets.at_end(alpha + beta, EVENT) + sets.at_end(beta, COMPETING))
        expected = alpha * self.hazard[0] + beta * self.any_hazard[0]
        if not (model and self.censoring):
            return at_event - weights * sets.while_at_risk(expected), np.zeros_like(at_event)
        rate, cumulative = self.censoring.rate[0], self.cumulative[0]

        def while_at_risk(values: Floats) -> Floats:
            return weights * exponential_sums_by_patient(values, rate, cumulative, sets.last)

        in_log_rate = rate * (at_event * sets.at_last(cumulative) - while_at_risk(expected * cumulative))
        in_cumulative = sum(sets.ending((at_event * rate)[np.newaxis], status)[0] for status in (EVENT, COMPETING))
        in_cumulative -= expected * exponential_sums_by_set(weights * rate, rate, cumulative, sets.last)
        through_censoring = model.influence(self.censoring, sets.times, in_log_rate, in_cumulative)
        return at_event - while_at_risk(expected), through_censoring


class Quantile(NamedTuple):
    """Each is NaN where the curve, or its band, does not fall so far."""

    estimate: float
    ci_low: float
    ci_high: float


def kaplan_meier(follow_up: FollowUp) -> Curve:
    return Curve(ArmCourse.of(follow_up, np.inf), np.ones((1, follow_up.time.size)))


def log_log_limits(probability: float, half_width: float) -> tuple[float, float]:
    """The limits p^exp(±t·SE/(p log p)), which are symmetric in log(−log p). `half_width` is t·SE."""
    with np.errstate(over="ignore"):
        low, high = probability ** np.exp(np.array([-1, 1]) * half_width / (probability * np.log(probability)))
    return float(low), float(high)


def limits_by_survival(risk: float, half_width: float) -> tuple[float, float]:
    """A risk's limits, from the log(−log) limits of the survival."""
    low, high = log_log_limits(1 - risk, half_width)
    return 1 - high, 1 - low


def risk_and_size(follow_up: FollowUp, horizon: float) -> tuple[float, float]:
    """The unweighted risk μ by the horizon, and the size μ(1 − μ)/var(μ) of an uncensored sample that is as precise.

    Where μ is 0 or 1, that is the number of patients who were not censored before the horizon.
    """
    curve = Curve(ArmCourse.of(follow_up, horizon), np.ones((1, follow_up.time.size)))
    risk = float(curve.risk[0])
    if risk in (0, 1):
        return risk, float(np.count_nonzero((follow_up.status != CENSORED) | (follow_up.time >= horizon)))
    influence, _ = curve.risk_influence()
    return risk, risk * (1 - risk) / float(influence @ influence)


def log_rank_scores(follow_up: FollowUp) -> Floats:
    """Each patient's event, as 1 or 0, less the Nelson-Aalen cumulative hazard at the end of their follow-up."""
    curve = kaplan_meier(follow_up)
    return (follow_up.status == EVENT) - curve.sets.while_at_risk(curve.hazard[0])


def quantile(curve: Curve, probability: float, confidence: float) -> Quantile:
    """The time by which that share has had the event, with Brookmeyer and Crowley's limits.

    They are the times at which the two sides of the band S^exp(±z σ/log S) reach the level, where σ is Greenwood's.
    """
    times, survival = curve.sets.times, curve.survival[0, 1:]
    inside = np.where(survival > 0, survival, np.nan)
    power = np.exp(-normal_quantile(confidence) * curve.greenwood_error / np.log(inside))
    bands = survival, inside**power, inside ** (1 / power)
    return Quantile(*(_reaching(times, band, 1 - probability) for band in bands))


def _reaching(times: Floats, curve: Floats, level: float) -> float:
    """The first time at or below the level. Where the curve rests on it, the midpoint to its next fall."""
    first, beyond = (np.append(times[curve <= level + side * ON_THE_LEVEL], np.nan)[0] for side in (1, -1))
    return float(first + beyond) / 2


def median_follow_up(follow_up: FollowUp) -> float:
    """By the reverse Kaplan-Meier method, in which a censoring is the event."""
    curve = kaplan_meier(FollowUp(follow_up.time, (follow_up.status == CENSORED) * EVENT))
    return _reaching(curve.sets.times, curve.survival[0, 1:], 0.5)
