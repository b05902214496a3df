"""`inference = "small_sample"`: one variance that is Welch's, the paired t's and Newcombe's where those apply.

The sandwich is too small in a small trial and the jackknife too large, by about the same factor. So with φ_i unit i's
influence on θ, and d_i = θ̄ − θ_(i) its leave-one-out deviation, the unit's term is their geometric mean,

    u_i = sign(φ_i) √|φ_i d_i|,      and the variance is Σ u_i².

For least squares this is HC2. Where there is no jackknife, as in a large trial, d_i = φ_i.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from .quantiles import normal_quantile
from .units import SMALLEST_CELL, Units

# Strata that leave fewer degrees of freedom than this are ignored.
FEWEST_DEGREES = 9
# A risk this close to 0 or 1 is that, but for rounding.
EDGE = 1e-8
# Beyond this quantile a p-value is below 1e-300.
FARTHEST = 37.0


def geometric_terms(influence: Floats, left_out: Floats | None) -> Floats:
    """u, from each unit's φ and the estimates θ_(i) without it."""
    if left_out is None:
        return influence
    return np.sign(influence) * np.sqrt(np.abs(influence * (left_out.mean() - left_out)))


def welch_freedom(terms: Floats, arm: Integers, observed: Flags) -> float:
    """ν = (Σ_a v_a)² / Σ_a [v_a²/(m_a − 1)], where v_a = Σu² in arm a, and m_a of its units have an outcome."""
    v = np.bincount(arm, terms**2)
    m = np.bincount(arm, observed)
    if not v.sum() > 0:
        return float(np.maximum(m - 1, 1).sum())
    return float(1 / ((v / v.sum()) ** 2 / np.maximum(m - 1, 1)).sum())


def strata_freedom(units: Units) -> float:
    """The cap on ν: units in large strata, plus the other strata, less 1. It is infinite where strata are not used."""
    if units.every_stratum is None:
        return math.inf
    cells = _cells(units)
    large = cells.min(axis=1) >= SMALLEST_CELL
    cap = float(cells[large].sum() + np.count_nonzero(~large) - 1)
    return cap if cap >= FEWEST_DEGREES else math.inf


def within_strata(terms: Floats, units: Units) -> Floats:
    """Terms whose squares sum to the variance under stratified randomization.

    With n_sa units in stratum s and arm a, and n_s in all, a stratum with at least 5 units in every arm adds

        Σ_i [(n_sa − n_sa/n_s)/(n_sa − 1) · (u_i − ū_sa)² + ū_s²],

    and any other adds (Σ_i u_i)². For matched pairs that is the paired t test.
    """
    stratum = units.every_stratum
    if stratum is None or math.isinf(strata_freedom(units)):
        return terms
    cells = _cells(units)
    cell = stratum * cells.shape[1] + units.arm
    n_sa, n_s = cells.ravel()[cell], cells.sum(axis=1)[stratum]
    cell_mean, stratum_mean = np.bincount(cell, terms)[cell] / n_sa, np.bincount(stratum, terms)[stratum] / n_s
    # The two parts are orthogonal within a cell, so the square of their sum has no cross term.
    in_large = np.sqrt((n_sa - n_sa / n_s) / np.maximum(n_sa - 1, 1)) * (terms - cell_mean) + stratum_mean
    return np.where(cells.min(axis=1)[stratum] >= SMALLEST_CELL, in_large, stratum_mean * np.sqrt(n_s))


def _cells(units: Units) -> Integers:
    """(strata, arms): how many units each holds."""
    assert units.every_stratum is not None
    shape = units.every_stratum.max() + 1, units.arm.max() + 1
    return np.bincount(units.every_stratum * shape[1] + units.arm, minlength=shape[0] * shape[1]).reshape(shape)


class Risk(NamedTuple):
    """An arm's estimated risk μ, with its variance w and the number m of its units that have an outcome."""

    value: float
    variance: float
    observed: float

    @property
    def at_edge(self) -> bool:
        return not EDGE < self.value < 1 - EDGE

    @property
    def centre(self) -> float:
        return float(self.value > 0.5) if self.at_edge else self.value

    def wilson(self, quantile: float) -> tuple[float, float]:
        """Wilson's limits at the size n = μ(1 − μ)/w + 1, or at m where μ is 0 or 1."""
        p = self.centre
        per_unit = 1 / self.observed if self.at_edge else self.variance / (p * (1 - p) + self.variance)
        k = quantile**2 * per_unit
        half_width = math.sqrt(k * p * (1 - p) + k**2 / 4)
        # The lower root as the product of the roots over the upper one, since subtracting would lose its digits.
        high, high_of_rest = (p + k / 2 + half_width) / (1 + k), (1 - p + k / 2 + half_width) / (1 + k)
        return (p**2 / (1 + k) / high if p else 0.0), (1 - (1 - p) ** 2 / (1 + k) / high_of_rest if p < 1 else 1.0)


class ScoreInterval(NamedTuple):
    """Wilson's limits of two risks, combined by the method of variance estimates recovery (Newcombe's interval)."""

    arm: Risk
    reference: Risk
    difference_variance: float  # V
    link: Callable[[float], float]

    @property
    def correlation(self) -> float:
        """ρ = (w_a + w_0 − V)/(2√(w_a w_0)), within ±1."""
        product = self.arm.variance * self.reference.variance
        if self.arm.at_edge or self.reference.at_edge or not product > 0:
            return 0.0
        total = self.arm.variance + self.reference.variance
        return min(1.0, max(-1.0, (total - self.difference_variance) / (2 * math.sqrt(product))))

    def reach(self, quantile: float, upward: bool) -> float:
        """√(A² + B² − 2ρAB). Downward, A = μ_a − l_a and B = h_0 − μ_0, on the link's scale; upward, the others."""
        try:
            a = abs(self.link(self.arm.wilson(quantile)[upward]) - self.link(self.arm.centre))
            b = abs(self.link(self.reference.wilson(quantile)[not upward]) - self.link(self.reference.centre))
        except ValueError:  # the logarithm of a risk, or of a limit, that is 0 but for rounding
            return math.inf if quantile else 0.0
        return math.sqrt(max(a * a + b * b - 2 * self.correlation * a * b, 0.0))

    def quantile_reaching(self, distance: float) -> float:
        """The quantile at which the interval first reaches θ + `distance`."""
        from scipy.optimize import brentq  # slow to load, and a cached run has no use for it

        def shortfall(quantile: float) -> float:
            return min(self.reach(quantile, distance > 0) - abs(distance), 1e3)

        low = 0.0
        # In steps, since with a positive ρ the reach need not grow for ever.
        for high in (1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 20.0, FARTHEST):
            if shortfall(high) >= 0:
                return float(brentq(shortfall, low, high, xtol=1e-13)) if shortfall(low) < 0 else low
            low = high
        return FARTHEST


def risk_difference(arm: tuple[int, int], reference: tuple[int, int], confidence: float) -> tuple[float, float, float]:
    """d = p₁ − p₀ and Newcombe's limits, for an adverse event. Each arm is its number affected, and its size.

    With Wilson's limits (l, u) for each risk, they are
    d − √((p₁ − l₁)² + (u₀ − p₀)²) and d + √((u₁ − p₁)² + (p₀ − l₀)²).
    """
    p1, p0 = _risk(*arm), _risk(*reference)
    interval = ScoreInterval(p1, p0, p1.variance + p0.variance, link=float)
    difference = p1.value - p0.value
    quantile = normal_quantile(confidence)
    return difference, difference - interval.reach(quantile, False), difference + interval.reach(quantile, True)


def _risk(affected: int, patients: int) -> Risk:
    """The variance p(1 − p)/(n − 1) is the one that gives Wilson's limits at the size n."""
    share = affected / patients
    return Risk(share, share * (1 - share) / max(patients - 1, 1), patients)
