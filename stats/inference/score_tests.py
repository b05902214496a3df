"""Tests of a ratio that take their variance under the hypothesis, and so need no event in an arm.

Olli Miettinen and Markku Nurminen (1985). Comparative analysis of two rates. Statistics in Medicine.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

# A ratio whose logarithm lies beyond this is 0 or infinite.
FARTHEST = 25.0


class ScoreTest(NamedTuple):
    description: str  # within a sentence
    theta: float  # the log ratio at which the score is 0. It can be infinite, and is NaN if the data say nothing
    statistic: Callable[[float], float]  # of a log ratio. It falls as that rises
    freedom: float

    def limit(self, quantile: float) -> float:
        """The log ratio at which the statistic is `quantile`. It is infinite if the statistic never gets there."""
        from scipy.optimize import brentq  # slow to load, and a cached run has no use for it

        if self.statistic(-FARTHEST) <= quantile:
            return -np.inf
        if self.statistic(FARTHEST) >= quantile:
            return np.inf
        return float(brentq(lambda theta: self.statistic(theta) - quantile, -FARTHEST, FARTHEST, xtol=1e-13))


class TwoRisks(NamedTuple):
    """The risk p and the size n of an arm (1) and of its comparator (0), in each stratum. A size need not be whole."""

    p1: Floats
    n1: Floats
    p0: Floats
    n0: Floats

    @property
    def weights(self) -> Floats:
        """Mantel and Haenszel's, w = n₁n₀/n."""
        return self.n1 * self.n0 / (self.n1 + self.n0)

    @property
    def log_ratio(self) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.log(self.weights @ self.p1) - np.log(self.weights @ self.p0))

    def statistic(self, theta: float) -> float:
        """Miettinen and Nurminen's, for the ratio φ = e^θ. With r₁ = φr₀ the most likely risks in that ratio, it is

        Σ w (p₁ − φp₀) / √Σ w² [r₁(1 − r₁)/n₁ + φ² r₀(1 − r₀)/n₀] n/(n − 1).
        """
        p1, n1, p0, n0 = self
        ratio, n, events = np.exp(theta), n1 + n0, p1 * n1 + p0 * n0
        # r₀ is the smaller root of φn r² − b r + events = 0, in the form that loses no digits.
        b = ratio * (n1 + p0 * n0) + n0 + p1 * n1
        r0 = 2 * events / (b + np.sqrt(np.maximum(b**2 - 4 * ratio * n * events, 0)))
        r1 = ratio * r0
        variances = (r1 * (1 - r1) / n1 + ratio**2 * r0 * (1 - r0) / n0) * n / (n - 1)
        return standardized(self.weights @ (p1 - ratio * p0), self.weights**2 @ variances)


def standardized(score: float, variance: float) -> float:
    return float(score / np.sqrt(variance)) if variance > 0 else np.nan
