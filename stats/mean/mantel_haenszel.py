"""The Mantel–Haenszel estimators of a binary outcome, and the Cochran–Mantel–Haenszel test.

In a stratum, x1 of the compared arm's n1 observed patients have the event, and x0 of the reference's n0; n = n1 + n0.
Every sum is over the strata that have observed patients in both arms.

Sato (1989), Biometrics 45:1323. Greenland and Robins (1985), Biometrics 41:55. Robins, Breslow and Greenland (1986),
Biometrics 42:311.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..inference.measures import direct
from ..inference.model import Check, Classical, Fit, OptionalVariances, Quantity, Refitted
from ..working_models import WorkingFits, WorkingModels

MANTEL_HAENSZEL = "mantel_haenszel"
MEASURES = {name: direct(name, logarithmic=name != "difference") for name in ("difference", "ratio", "odds_ratio")}


class Tables(NamedTuple):
    """A 2 × 2 table for each stratum. Each estimator returns θ̂, on the log scale for a ratio, and its variance."""

    x1: Floats
    n1: Floats
    x0: Floats
    n0: Floats
    n: Floats

    def difference(self) -> tuple[float, float]:
        """θ̂ = Σ w (x1/n1 − x0/n0) / Σ w, with w = n1 n0/n. Sato's variance is (θ̂ ΣP + ΣQ)/(Σ w)²."""
        x1, n1, x0, n0, n = self
        total = (n1 * n0 / n).sum()
        theta = ((x1 * n0 - x0 * n1) / n).sum() / total
        p = (n1**2 * x0 - n0**2 * x1 + n1 * n0 * (n0 - n1) / 2) / n**2
        q = (x1 * (n0 - x0) + x0 * (n1 - x1)) / (2 * n)
        # At a difference of ±1 the two terms cancel, but for rounding.
        return theta, 0.0 if abs(theta) > 1 - 1e-12 else (theta * p.sum() + q.sum()) / total**2

    def ratio(self) -> tuple[float, float]:
        """R/S, with R = Σ x1 n0/n and S = Σ x0 n1/n, and Greenland and Robins's variance."""
        x1, n1, x0, n0, n = self
        r, s = (x1 * n0 / n).sum(), (x0 * n1 / n).sum()
        return np.log(r / s), ((n1 * n0 * (x1 + x0) - x1 * x0 * n) / n**2).sum() / (r * s)

    def odds_ratio(self) -> tuple[float, float]:
        """Σr/Σs, with r = x1 (n0 − x0)/n and s = x0 (n1 − x1)/n, and Robins, Breslow and Greenland's variance."""
        x1, n1, x0, n0, n = self
        r, s, p = x1 * (n0 - x0) / n, x0 * (n1 - x1) / n, (x1 + n0 - x0) / n
        both = r / r.sum() + s / s.sum()
        return np.log(r.sum() / s.sum()), (p @ both / r.sum() + (1 - p) @ both / s.sum()) / 2

    def chi_square(self) -> float:
        """[Σ (x1 − n1 m/n)]² / Σ n1 n0 m (n − m)/(n²(n − 1)), for m events. NaN where no stratum has both outcomes."""
        x1, n1, x0, n0, n = self
        m = x1 + x0
        variance = (n1 * n0 * m * (n - m) / (n**2 * (n - 1))).sum()
        return float((x1 - n1 * m / n).sum() ** 2 / variance) if variance > 0 else np.nan


@dataclass(frozen=True)
class MantelHaenszelFit(Fit):
    variances: Floats  # as its values


@dataclass(frozen=True)
class MantelHaenszelModel(OptionalVariances):
    """Its quantities are the three measures of each compared arm. Each comparison uses its own two arms alone."""

    arm: Integers
    outcome: Floats  # NaN where it is missing
    stratum: Integers
    working_models = WorkingModels()

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(Quantity(name, arm) for arm in range(1, self.arm.max() + 1) for name in MEASURES)

    def tables(self, arm: int, weights: Floats | float = 1.0) -> Tables:
        x1, n1, x0, n0 = (
            np.bincount(self.stratum, weights * ((self.arm == a) & flags)).astype(float)
            for a in (arm, 0)
            for flags in (self.outcome == 1, ~np.isnan(self.outcome))
        )
        both = (n1 > 0) & (n0 > 0)
        return Tables(x1[both], n1[both], x0[both], n0[both], (n1 + n0)[both])

    def fit(self, weights: Floats, working: WorkingFits, start: Fit | None) -> MantelHaenszelFit:
        with np.errstate(divide="ignore", invalid="ignore"):
            # (B, Q, 2): each θ̂ and its variance.
            estimates = np.array(
                [[getattr(self.tables(arm, row), name)() for name, arm, _ in self.quantities] for row in weights]
            )
        estimates[~np.isfinite(estimates[..., 0])] = np.nan
        return MantelHaenszelFit({MANTEL_HAENSZEL: estimates[..., 0]}, working, estimates[..., 1])

    def classical(self, fit: MantelHaenszelFit) -> dict[str, dict[str, Classical]]:
        # No contrast takes two of the quantities, so their covariances are never needed.
        return {MANTEL_HAENSZEL: {"model": Classical(np.diag(fit.variances[0]), np.inf)}}

    def cross_check(self, fit: Fit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import compare_mantel_haenszel

        ours = fit.values[MANTEL_HAENSZEL][0]
        return [compare_mantel_haenszel(MANTEL_HAENSZEL, self.arm, self.outcome, self.stratum, ours)]
