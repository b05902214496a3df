"""The log hazard ratio θ of one arm to the reference, and the tests that go with it.

At event time t_j, R_aj is the weight at risk in arm a, D_aj that of its events, and D_j = D_1j + D_0j. θ is the root of

    U(θ) = Σ_j (D_1j − D_j q_j),    where q_j = R_1j e^θ/(R_1j e^θ + R_0j),    and I(θ) = Σ_j D_j q_j (1 − q_j) is −U′.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Integers
from ..inference.score_tests import standardized
from ..kernels.running_sums import solve_log_odds
from .risk_sets import EVENT, FollowUp, RiskSets, share


class Counts(NamedTuple):
    """R_1, R_0, D_1 and D_0, each (B, J). The methods that return a number take a batch of one."""

    r1: Floats
    r0: Floats
    d1: Floats
    d0: Floats

    def root(self, target: float = 0.0, start: float = 0.0) -> Floats:
        """The θ (B,) at which U(θ) = `target`. It is infinite where only one arm has events while both are at risk."""
        return solve_log_odds(*self, target, start if np.isfinite(start) else 0.0)

    def expected_share(self, theta: float) -> Floats:
        """q_j"""
        return share(self.r1 * np.exp(theta), self.r1 * np.exp(theta) + self.r0)

    def scores(self, theta: float) -> Floats:
        """The terms of U."""
        return self.d1 - (self.d1 + self.d0) * self.expected_share(theta)

    def informations(self, theta: float) -> Floats:
        """The terms of I."""
        q = self.expected_share(theta)
        return (self.d1 + self.d0) * q * (1 - q)

    def log_rank_variance(self, theta: float = 0.0, design_effects: tuple[float, float] = (1.0, 1.0)) -> float:
        """V(θ) = Σ_j D_j q_j (1 − q_j) (R_j − D_j)/(R_j − 1), for unit weights. At 0 it is the hypergeometric variance.

        The arm's patients give the share 1 − q_j of each term and the reference's the rest, so those weight the two
        arms' design effects.
        """
        at_risk = self.r1 + self.r0
        of_arm, of_reference = design_effects
        inflation = of_arm + (of_reference - of_arm) * self.expected_share(theta)
        return float((self.informations(theta) * inflation * share(at_risk - self.d1 - self.d0, at_risk - 1)).sum())

    def log_rank_statistic(self, theta: float, design_effects: tuple[float, float]) -> float:
        """U(θ)/√V(θ)"""
        return standardized(self.scores(theta).sum(), self.log_rank_variance(theta, design_effects))

    def untied(self) -> tuple["Counts", Integers]:
        """Efron's rule, for unit weights: d tied events happen in turn, each taking 1/d of them all from the risk set.

        Returns the counts at each event, and the position of its time.
        """
        tied = (self.d1 + self.d0)[0].astype(np.intp)
        time = np.repeat(np.arange(tied.size), tied)
        earlier = np.arange(time.size) - (tied.cumsum() - tied)[time]
        r1, r0, d1, d0 = (count.take(time, 1) for count in self)
        d1, d0 = d1 / tied[time], d0 / tied[time]
        return Counts(r1 - earlier * d1, r0 - earlier * d0, d1, d0), time


@dataclass(frozen=True)
class TwoArms:
    """The risk sets of an arm and of the reference, at the event times of either."""

    arm: RiskSets
    reference: RiskSets

    @classmethod
    def of(cls, follow_up: FollowUp, rows: tuple[Integers, Integers], stratum: Integers | None = None) -> Self:
        """`rows` are the arm's patients and the reference's."""
        entry = None
        if stratum is not None:
            # Only the order of the times matters, so each stratum can have a stretch of the axis to itself.
            entry = stratum.astype(float) * follow_up.time.size
            follow_up = FollowUp(entry + np.unique(follow_up.time, return_inverse=True)[1], follow_up.status)
        both = follow_up.take(np.concatenate(rows))
        times = np.unique(both.time[both.status == EVENT])
        return cls(*(RiskSets.at(times, follow_up.take(arm), None if entry is None else entry[arm]) for arm in rows))

    def counts(self, weights: tuple[Floats, Floats] | None = None) -> Counts:
        """With the (B, n) weights of the arm's patients and of the reference's, or with unit weights."""
        w1, w0 = weights or (np.ones((1, self.arm.last.size)), np.ones((1, self.reference.last.size)))
        return Counts(self.arm.at_risk(w1), self.reference.at_risk(w0), self.arm.ending(w1), self.reference.ending(w0))

    def residuals(self, counts: Counts, theta: float) -> tuple[Floats, Floats]:
        """∂U/∂w_i = Σ_j (Z_i − q_j) [dN_ij − Y_ij e^(Z_i θ) D_j/(R_1j e^θ + R_0j)], in the arm and the reference."""
        q = counts.expected_share(theta)[0]
        hazard = share(counts.d1 + counts.d0, counts.r1 * np.exp(theta) + counts.r0)[0]
        return (
            self.arm.at_end(1 - q) - self.arm.while_at_risk((1 - q) * hazard * np.exp(theta)),
            self.reference.while_at_risk(q * hazard) - self.reference.at_end(q),
        )
