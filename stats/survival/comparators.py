"""The conventional analyses: Cox's model with the log-rank test, and their covariate-adjusted forms.

Each compares one arm with the reference, on those two arms' patients alone and within any strata.

Ting Ye, Jun Shao and Yanyao Yi (2024). Covariate-adjusted log-rank test: guaranteed efficiency gain and universal
applicability. Biometrika.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..inference.model import Check, Classical, Fit, OptionalVariances, Quantity, Refitted
from ..working_models import WorkingFits, WorkingModels
from .curves import kaplan_meier
from .hazard_ratio import Counts, TwoArms
from .risk_sets import EVENT, LOG_HAZARD_RATIO, FollowUp

COX, ADJUSTED_LOGRANK = "cox", "adjusted_logrank"
# The columns are whitened, so a direction with less spread than this is absent, and what remains of it is rounding.
NO_SPREAD = 1e-8


class ComparatorResult(NamedTuple):
    """Each is NaN where it does not exist, except that θ can be infinite."""

    theta: float
    variance: float
    chi_square: float


@dataclass(frozen=True)
class ComparatorFit(Fit):
    # For each compared arm.
    variance: Floats
    chi_square: Floats


@dataclass(frozen=True)
class ComparatorModel(OptionalVariances):
    """Its quantities are the compared arms' log hazard ratios. It is never resampled."""

    follow_up: FollowUp
    arm: Integers
    stratum: Integers | None
    ties: str = "breslow"
    # The whitened (p, N) covariates of `adjusted_logrank`, with no intercept. None for `cox`.
    columns: Floats | None = None
    working_models = WorkingModels()

    @property
    def estimator(self) -> str:
        return COX if self.columns is None else ADJUSTED_LOGRANK

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(Quantity(LOG_HAZARD_RATIO, a) for a in range(1, self.arm.max() + 1))

    def rows(self, arm: int) -> tuple[Integers, Integers]:
        return np.flatnonzero(self.arm == arm), np.flatnonzero(self.arm == 0)

    def fit(self, weights: Floats, working: WorkingFits, start: ComparatorFit | None) -> ComparatorFit:
        assert start is None and (weights == 1).all()
        theta, variance, chi_square = np.array([self._compare(arm) for _, arm, _ in self.quantities]).T.copy()
        return ComparatorFit({self.estimator: theta[np.newaxis]}, working, variance, chi_square)

    def _compare(self, arm: int) -> ComparatorResult:
        rows = self.rows(arm)
        pair = TwoArms.of(self.follow_up, rows, self.stratum)
        if self.columns is None:
            return cox(pair.counts(), self.ties)
        both = np.concatenate(rows)
        stratum = np.zeros_like(both) if self.stratum is None else self.stratum[both]
        return adjusted_logrank(pair, self.columns[:, both].T, stratum)

    def classical(self, fit: ComparatorFit) -> dict[str, dict[str, Classical]]:
        # No contrast takes two arms' hazard ratios, so their covariance is never read.
        return {self.estimator: {"model": Classical(np.diag(fit.variance), np.inf)}}

    def cross_check(self, fit: ComparatorFit, refitted: Refitted) -> list[Check]:
        from .cross_check import compare_comparator

        ours = np.column_stack([fit.values[self.estimator][0], fit.variance, fit.chi_square])
        x = None if self.columns is None else refitted.columns["adjustment"]
        return [compare_comparator(self.estimator, self.follow_up, self.arm, self.stratum, self.ties, x, ours)]


def cox(counts: Counts, ties: str) -> ComparatorResult:
    """The root of U, with the variance 1/I, and the log-rank statistic U(0)²/V."""
    fitted = counts.untied()[0] if ties == "efron" else counts
    theta = float(fitted.root()[0])
    variance = 1 / fitted.informations(theta).sum() if np.isfinite(theta) else np.nan
    return ComparatorResult(theta, variance, _chi_square(counts.scores(0.0).sum(), counts.log_rank_variance()))


def adjusted_logrank(pair: TwoArms, columns: Floats, stratum: Integers) -> ComparatorResult:
    """U less the part A that the covariates explain, with a variance that is smaller by G.

    Let β_1 and β_0 be the slopes on X of each patient's ∂U/∂w_i in the two arms, and π the arm's share of n patients:

        A = Σ_i (X_i − X̄_s)ᵀβ_(arm of i),        G = n π (1 − π) (β_1 − β_0)ᵀ Σ_X (β_1 − β_0).

    The test is (U − A)²/(V − G) at θ = 0. With A and G taken at the root of U, the estimate solves U(θ) = A, and its
    variance is (I − G)/I². `columns` (n, p) and `stratum` hold the arm's patients, and then the reference's.
    """
    counts = pair.counts()
    split, n = [pair.arm.last.size], stratum.size
    # Whitened again within the strata of these two arms, so that the shortest slopes do not depend on any unit.
    left, singular, _ = np.linalg.svd(_centred(columns, stratum), full_matrices=False)
    x = left[:, singular > NO_SPREAD * np.sqrt(n)]
    by_arm = np.split(x, split)
    solvers = [_pseudo_inverse(_centred(*arm)) for arm in zip(by_arm, np.split(stratum, split), strict=True)]
    sizes = np.bincount(stratum)[stratum]
    # Σ_X averages the strata's sample covariances by size. A stratum of one has none, and its x is 0.
    spread = x.T * (sizes / np.maximum(sizes - 1, 1)) @ x / max(np.count_nonzero(sizes > 1), 1)

    def explained(theta: float) -> tuple[float, float]:
        beta_1, beta_0 = (solver @ terms for solver, terms in zip(solvers, pair.residuals(counts, theta), strict=True))
        shift = by_arm[0].sum(axis=0) @ beta_1 + by_arm[1].sum(axis=0) @ beta_0
        return shift, split[0] * (n - split[0]) / n * (beta_1 - beta_0) @ spread @ (beta_1 - beta_0)

    shift, gain = explained(0.0)
    chi_square = _chi_square(counts.scores(0.0).sum() - shift, counts.log_rank_variance() - gain)
    theta = float(counts.root()[0])
    if np.isfinite(theta):
        shift, gain = explained(theta)
        theta = float(counts.root(shift, theta)[0])
    information = counts.informations(theta).sum() if np.isfinite(theta) else np.nan
    return ComparatorResult(theta, (information - gain) / information**2 if information > gain else np.nan, chi_square)


def proportional_hazards_test(
    follow_up: FollowUp, rows: tuple[Integers, Integers], stratum: Integers | None, ties: str
) -> float:
    """Grambsch and Therneau's chi-square, on one degree of freedom, for a trend in the scaled Schoenfeld residuals.

    With u_j and v_j the terms of U and I at the root, and g_j the two arms' pooled Kaplan-Meier curve just before t_j,
    centred with the weights v, it is (Σ g_j u_j)²/Σ g_j² v_j.
    """
    pair = TwoArms.of(follow_up, rows, stratum)
    counts, positions = pair.counts().untied() if ties == "efron" else (pair.counts(), slice(None))
    theta = counts.root()[0]
    if not np.isfinite(theta):
        return np.nan
    both = follow_up.take(np.concatenate(rows))
    events = both.status == EVENT
    pooled = kaplan_meier(FollowUp(both.time, events * EVENT))
    trend = np.zeros(pair.arm.times.size)
    trend[np.concatenate([pair.arm.last, pair.reference.last])[events]] = pooled.survival[0, pooled.sets.last[events]]
    information = counts.informations(theta)[0]
    g = trend[positions] - np.average(trend[positions], weights=information)
    return _chi_square(g @ counts.scores(theta)[0], g**2 @ information)


def _chi_square(score: float, variance: float) -> float:
    return float(score**2 / variance) if variance > 1e-12 else np.nan


def _centred(columns: Floats, group: Integers) -> Floats:
    sums = np.zeros((group.max() + 1, columns.shape[1]))
    np.add.at(sums, group, columns)
    return columns - sums[group] / np.bincount(group)[group, np.newaxis]


def _pseudo_inverse(columns: Floats) -> Floats:
    left, singular, right = np.linalg.svd(columns, full_matrices=False)
    kept = singular > NO_SPREAD
    return right[kept].T / singular[kept] @ left[:, kept].T
