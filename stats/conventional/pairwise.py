"""The two methods that compare a pair of arms by inverting a test, and so have limits but no standard error.

Miettinen and Nurminen (1985), Statistics in Medicine 4:213. Hodges and Lehmann (1963), Annals of Mathematical
Statistics 34:598.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..inference.model import InvertedTest
from ..inference.score_tests import TwoRisks, standardized
from .sample import Sample, Solution
from .traits import RANK, SCORE


@dataclass(frozen=True)
class RiskDifference:
    # (K, strata)
    events: Floats
    patients: Floats

    def _risks(self, arm: int, comparator: int) -> TwoRisks:
        both = (self.patients[[arm, comparator]] > 0).all(axis=0)
        (x1, x0), (n1, n0) = (counts[[arm, comparator]][:, both] for counts in (self.events, self.patients))
        return TwoRisks(x1 / n1, n1, x0 / n0, n0)

    def estimate(self, arm: int, comparator: int) -> float:
        risks = self._risks(arm, comparator)
        return float(np.average(risks.p1 - risks.p0, weights=risks.weights)) if risks.n1.size else np.nan

    def statistic(self, arm: int, comparator: int, null: float) -> float:
        """Σ w (p₁ − p₀ − δ) / √Σ w² [r₁(1 − r₁)/n₁ + r₀(1 − r₀)/n₀] n/(n − 1), at the likeliest risks r₁ = r₀ + δ."""
        p1, n1, p0, n0 = risks = self._risks(arm, comparator)
        r0 = _likeliest_risk(risks, null)
        r1, n = r0 + null, n1 + n0
        variances = (r1 * (1 - r1) / n1 + r0 * (1 - r0) / n0) * n / (n - 1)
        score = risks.weights @ (p1 - p0 - null)
        # With no events, or none without, the statistic tends to 0 as δ does.
        return standardized(float(score), float(risks.weights**2 @ variances)) if score else 0.0

    def limits(self, arm: int, comparator: int, quantile: float) -> tuple[float, float]:
        from scipy.optimize import brentq  # slow to load

        estimate = self.estimate(arm, comparator)

        def limit(side: float) -> float:
            def excess(null: float) -> float:
                return -side * self.statistic(arm, comparator, null) - quantile

            edge = side * (1 - 1e-9)
            return side if excess(edge) <= 0 else float(brentq(excess, estimate, edge, xtol=1e-13))

        return limit(-1.0), limit(1.0)


def _likeliest_risk(risks: TwoRisks, difference: float) -> Floats:
    """The comparator's risk in each stratum, given the difference: the middle root of the likelihood's cubic."""
    p1, n1, p0, n0 = risks
    n, x0 = n1 + n0, p0 * n0
    events = p1 * n1 + x0
    # r³ + b r² + c r + d = 0
    b = ((n1 + 2 * n0) * difference - n - events) / n
    c = ((n0 * difference - n - 2 * x0) * difference + events) / n
    d = x0 * difference * (1 - difference) / n
    radius = np.sqrt(np.maximum(b**2 / 9 - c / 3, 1e-100))
    angle = np.arccos(np.clip(-(b**3 / 27 - b * c / 6 + d / 2) / radius**3, -1, 1))
    root = 2 * radius * np.cos((angle - 2 * np.pi) / 3) - b / 3
    return np.clip(root, max(0, -difference), min(1, 1 - difference))


@dataclass(frozen=True)
class Shift:
    # Each arm's outcomes, in order.
    outcomes: tuple[Floats, ...]

    def _difference(self, arm: int, comparator: int, rank: int) -> float:
        """The rank-th smallest of the n₁n₀ differences, from 1. It is found by bisection, and they are never formed."""
        y1, y0 = self.outcomes[arm], self.outcomes[comparator]
        if not 1 <= rank <= y1.size * y0.size:
            return -np.inf if rank < 1 else np.inf
        reach = max(np.abs(y1).max(), np.abs(y0).max())
        low, high = y1[0] - y0[-1] - reach, y1[-1] - y0[0] + reach
        for _ in range(64):
            middle = (low + high) / 2
            at_most = (y0.size - y0.searchsorted(y1 - middle)).sum()
            low, high = (low, middle) if at_most >= rank else (middle, high)
        # The largest difference that is counted at `high`.
        partner = y0.searchsorted(y1 - high)
        counted = partner < y0.size
        return float((y1[counted] - y0[partner[counted]]).max())

    def _pairs(self, arm: int, comparator: int) -> int:
        return self.outcomes[arm].size * self.outcomes[comparator].size

    def estimate(self, arm: int, comparator: int) -> float:
        pairs = self._pairs(arm, comparator)
        return sum(self._difference(arm, comparator, rank) for rank in ((pairs + 1) // 2, pairs // 2 + 1)) / 2

    def _rank_sum(self, arm: int, comparator: int, shift: float) -> tuple[float, float]:
        """Wilcoxon's sum less its expectation, and its variance n₁n₀ s²/n, where s² is that of the n midranks."""
        y1, y0 = self.outcomes[arm], self.outcomes[comparator]
        values = np.r_[y1 - shift, y0]
        if shift:
            # So that 0.3 − 0.1 ties with 0.2.
            values = np.round(values / max(np.abs(values).max(), abs(shift)) * np.pi, 12)
        _, position, tied = np.unique(values, return_inverse=True, return_counts=True)
        ranks = (tied.cumsum() - (tied - 1) / 2)[position] - (values.size + 1) / 2
        return ranks[: y1.size].sum(), y1.size * y0.size / values.size * ranks.var(ddof=1)

    def statistic(self, arm: int, comparator: int, null: float) -> float:
        return standardized(*self._rank_sum(arm, comparator, null))

    def limits(self, arm: int, comparator: int, quantile: float) -> tuple[float, float]:
        """The C-th differences from each end, where C is n₁n₀/2 − z √variance, rounded down as in SAS."""
        pairs = self._pairs(arm, comparator)
        rank = int(pairs / 2 - quantile * np.sqrt(self._rank_sum(arm, comparator, 0.0)[1]))
        rank = min(rank, (pairs + 1) // 2)
        return self._difference(arm, comparator, rank), self._difference(arm, comparator, pairs + 1 - rank)


def _solution(sample: Sample, test: InvertedTest, variance: str, failure: str = "") -> Solution:
    """The coefficients are each arm against the reference. The test compares any two arms afresh."""
    coefficients = np.array([0.0, *(test.estimate(arm, 0) for arm in range(1, sample.arms))])
    return Solution(coefficients, np.full((sample.arms, sample.arms), np.nan), variance, test=test, failure=failure)


def miettinen_nurminen(sample: Sample) -> Solution:
    stratum = sample.stratum_of_rows
    events, patients = np.zeros((2, sample.arms, stratum.max() + 1))
    np.add.at(events, (sample.arm, stratum), sample.response)
    np.add.at(patients, (sample.arm, stratum), 1)
    return _solution(sample, RiskDifference(events, patients), SCORE, "No stratum has observed outcomes in both arms.")


def hodges_lehmann(sample: Sample) -> Solution:
    outcomes = tuple(np.sort(sample.response[sample.arm == arm]) for arm in range(sample.arms))
    return _solution(sample, Shift(outcomes), RANK)
