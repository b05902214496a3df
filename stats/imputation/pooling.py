"""Rubin's rules, and the Monte Carlo error of what they give. Imputations run along the first axis."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtr

from ..arrays import Flags, Floats, Integers
from ..inference.quantiles import t_quantile


@dataclass(frozen=True)
class Pooled:
    """The moments of M analyses. A quantity that any of them lacks is NaN: it is never pooled over the rest."""

    imputations: int
    # θ̄ and Ū, the means of the estimates and of their variances, and B, the variance of the estimates.
    estimate: Floats
    within: Floats
    between: Floats
    # ν_c, which is infinite for an analysis with normal limits.
    complete_freedom: Floats

    @property
    def variance(self) -> Floats:
        """T = Ū + (1 + 1/M) B"""
        return self.within + self._added_variance

    @property
    def se(self) -> Floats:
        return np.sqrt(self.variance)

    @property
    def missing_share(self) -> Floats:
        """λ = (1 + 1/M) B / T, the share of the variance that is due to the missing values."""
        return self._added_variance / np.where(self.variance == 0, 1.0, self.variance)

    @property
    def freedom(self) -> Floats:
        """Barnard and Rubin's: 1/ν = λ²/(M − 1) + 1/[(1 − λ) ν_c (ν_c + 1)/(ν_c + 3)]"""
        share, complete = self.missing_share, self.complete_freedom
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = np.where(np.isinf(complete), np.inf, (1 - share) * complete * (complete + 1) / (complete + 3))
            return 1 / (share**2 / (self.imputations - 1) + 1 / observed)

    @property
    def missing_information(self) -> Floats:
        """The fraction of missing information: γ = λ + (1 − λ) · 2/(ν + 3)"""
        return self.missing_share + (1 - self.missing_share) * 2 / (self.freedom + 3)

    @property
    def estimate_error(self) -> Floats:
        """The Monte Carlo standard error of θ̄: √(B/M)"""
        return np.sqrt(self.between / self.imputations)

    def limits(self, confidence: float) -> tuple[Floats, Floats]:
        half_width = t_quantile(confidence, self.freedom) * self.se
        return self.estimate - half_width, self.estimate + half_width

    def statistic(self, null: float = 0.0) -> Floats:
        return (self.estimate - null) / np.where(self.variance == 0, np.nan, self.se)

    def p_value(self, null: float = 0.0, side: int = 0) -> Floats:
        """With `side` ±1 the alternative lies on that side of the null, and this is twice the one-sided p-value."""
        statistic = self.statistic(null)
        return np.minimum(1.0, 2 * stdtr(self.freedom, -side * statistic if side else -np.abs(statistic)))

    @property
    def _added_variance(self) -> Floats:
        return (1 + 1 / self.imputations) * self.between


@dataclass(frozen=True)
class PooledTest:
    # A t statistic, whose upper tail is the p-value.
    statistic: Floats
    freedom: Floats
    p_value: Floats
    p_value_error: Floats


def failures(estimates: Floats, variances: Floats) -> Integers:
    """For each quantity, how many imputations lack an estimate or a variance."""
    return np.count_nonzero(~_usable(estimates, variances), axis=0)


def pool(estimates: Floats, variances: Floats, complete_freedom: Floats | float = np.inf) -> Pooled:
    """Pool (M, ...) estimates, on the link's scale. Degrees of freedom that differ between imputations are averaged."""
    if len(estimates) < 2:
        raise ValueError("Rubin's rules need at least 2 imputations.")
    usable = _usable(estimates, variances)
    estimates, variances = np.where(usable, estimates, np.nan), np.where(usable, variances, np.nan)
    # Taken from the first, so that estimates which no imputed value touches have a spread of exactly 0.
    changes = estimates - estimates[0]
    return Pooled(
        imputations=len(estimates),
        estimate=estimates[0] + changes.mean(axis=0),
        within=variances.mean(axis=0),
        between=changes.var(axis=0, ddof=1),
        complete_freedom=np.broadcast_to(complete_freedom, estimates.shape).mean(axis=0),
    )


def p_value_error(
    estimates: Floats, variances: Floats, complete_freedom: Floats | float = np.inf, null: float = 0.0, side: int = 0
) -> Floats:
    """The Monte Carlo standard error of the pooled p-value, by White, Royston and Wood's jackknife. NaN if M = 2."""
    return _jackknife_error(_without_each(estimates, variances, complete_freedom).p_value(null, side))


def pool_chi_square(statistics: Floats, freedom: Floats | float) -> PooledTest:
    """Pool (M, ...) χ² statistics with k degrees of freedom, which Wilson and Hilferty's transformation makes normal.

    Each z = [∛(χ²/k) − 1 + 2/(9k)] / √(2/(9k)) is an estimate with variance 1, and only a large one is evidence.
    """
    spread = 2 / (9 * freedom)
    z = (np.cbrt(statistics / freedom) - 1 + spread) / np.sqrt(spread)
    variances = np.ones_like(z)
    pooled = pool(z, variances)
    error = _jackknife_error(_upper_tail(_without_each(z, variances, np.inf)))
    # Where no imputed value moves the statistic there is nothing to pool, and the transformation only approximates.
    p_value = np.where(pooled.between == 0, chdtrc(freedom, statistics[0]), _upper_tail(pooled))
    return PooledTest(pooled.statistic(), pooled.freedom, p_value, error)


def _usable(estimates: Floats, variances: Floats) -> Flags:
    return np.isfinite(estimates) & np.isfinite(variances) & (variances >= 0)


def _upper_tail(pooled: Pooled) -> Floats:
    return stdtr(pooled.freedom, -pooled.statistic())


def _without_each(estimates: Floats, variances: Floats, complete_freedom: Floats | float) -> Pooled:
    """Along the first axis, the pooling of all the imputations but one."""
    pooled = pool(estimates, variances, complete_freedom)
    rest = pooled.imputations - 1
    deviations = estimates - pooled.estimate
    squares = np.maximum(rest * pooled.between - deviations**2 * pooled.imputations / rest, 0.0)
    return Pooled(
        imputations=rest,
        estimate=pooled.estimate - deviations / rest,
        within=pooled.within - (variances - pooled.within) / rest,
        between=squares / (rest - 1) if rest > 1 else np.full_like(squares, np.nan),
        complete_freedom=pooled.complete_freedom,
    )


def _jackknife_error(left_out: Floats) -> Floats:
    """√[(M − 1)/M · Σ (p_(m) − p̄)²]"""
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))
