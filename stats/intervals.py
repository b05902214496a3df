"""From arm means and their spread to a contrast with its standard error, interval and p-value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit, stdtr, stdtrit

from .arrays import Floats
from .units import Units

# Above this many units the sandwich covers well, and the jackknife's cost grows with their square.
JACKKNIFE_LIMIT = 2000
# A mean below this, and below this share of the other arm's, is zero but for rounding.
ZERO = 1e-12


@dataclass(frozen=True)
class Measure:
    link: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    logarithmic: bool
    undefined: str = ""

    @property
    def null(self) -> float:
        return 1.0 if self.logarithmic else 0.0

    def to_link(self, value: float) -> float:
        return float(np.log(value)) if self.logarithmic else value

    def from_link(self, value: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(value) if self.logarithmic else value)


MEASURES = {
    "difference": Measure(lambda mean: mean, np.ones_like, False),
    "ratio": Measure(np.log, lambda mean: 1 / mean, True, "A ratio needs a mean above 0 in both arms."),
    "odds_ratio": Measure(
        logit, lambda mean: 1 / (mean * (1 - mean)), True, "An odds ratio needs a risk between 0 and 1 in both arms."
    ),
}


@dataclass(frozen=True)
class Contrast:
    """An arm against the reference or, with `alone`, the arm's own mean."""

    arm: int
    measure: str = "difference"
    alone: bool = False

    def value(self, means: Floats) -> Floats:
        """On the link's scale, of (..., K) means. NaN where the measure is undefined."""
        limit = self.limit(means)
        return np.where(np.isfinite(limit), limit, np.nan)

    def limit(self, means: Floats) -> Floats:
        """The same, but infinite where just one arm's mean is at the edge of what the measure allows."""
        if self.alone:
            return means[..., self.arm]
        pair, measure = means[..., [self.arm, 0]], MEASURES[self.measure]
        if measure.logarithmic:
            pair = np.where(pair <= ZERO * np.minimum(np.abs(pair).max(axis=-1, keepdims=True), 1), 0.0, pair)
        if self.measure == "odds_ratio":
            pair = np.where(pair >= 1 - ZERO, 1.0, pair)
        with np.errstate(divide="ignore", invalid="ignore"):
            linked = measure.link(pair)
            return linked[..., 0] - linked[..., 1]

    def gradient(self, means: Floats) -> tuple[list[int], Floats]:
        """The arms that it depends on, and its derivative in their means."""
        if self.alone:
            return [self.arm], np.ones(1)
        return [self.arm, 0], MEASURES[self.measure].slope(means[[self.arm, 0]]) * [1, -1]


@dataclass(frozen=True)
class Estimates:
    """A quantity for each arm, with every account of its spread that was computed."""

    value: Floats
    units: Units
    # (K, units)
    influence: Floats
    # (units, K) and (replicates, K)
    jackknife: Floats | None = None
    bootstrap: Floats | None = None
    # The classical covariance, and its degrees of freedom.
    model: tuple[Floats, int] | None = None

    @property
    def variances(self) -> list[str]:
        return ["sandwich", *(name for name in ("jackknife", "bootstrap", "model") if getattr(self, name) is not None)]

    def only(self, variance: str) -> "Estimates":
        others: dict[str, Any] = {name: None for name in self.variances[1:] if name != variance}
        return replace(self, **others)


@dataclass(frozen=True)
class Inference:
    """On the measure's own scale, but for `se`, which is on the link's."""

    estimate: float
    se: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    p_value: float = np.nan
    df: float = np.nan
    failed: int = 0
    note: str = ""


def automatic_variance(units: int) -> str:
    return "jackknife" if units <= JACKKNIFE_LIMIT else "sandwich"


def deviations(estimates: Estimates, contrast: Contrast, variance: str) -> Floats:
    """A term for each unit, whose squares sum to the `sandwich` or `jackknife` variance."""
    units = estimates.units
    if variance == "sandwich":
        arms, gradient = contrast.gradient(estimates.value)
        return units.reduce((gradient[:, np.newaxis] * estimates.influence[arms]).sum(axis=0))
    assert estimates.jackknife is not None
    # In this order the sign is that of the unit's influence.
    change = contrast.value(estimates.value) - contrast.value(estimates.jackknife)
    return units.reduce(change - change.mean()) * np.sqrt((units.count - 1) / units.count)


def infer(
    estimates: Estimates,
    contrast: Contrast,
    variance: str,
    confidence: float,
    boundary: float | None = None,
    side: int = 0,
) -> Inference:
    """Test `boundary` (no effect, by default). With `side` ±1, the p-value is twice the one-sided one."""
    measure = MEASURES[contrast.measure]
    theta = float(contrast.value(estimates.value))
    if np.isnan(theta):
        return Inference(np.nan, note=measure.undefined)
    null = measure.to_link(measure.null if boundary is None else boundary)
    if variance == "bootstrap":
        assert estimates.bootstrap is not None
        return _percentile(theta, contrast.limit(estimates.bootstrap), measure, confidence, null, side)

    estimate, freedom = measure.from_link(theta), estimates.units.degrees_of_freedom
    if variance == "model":
        assert estimates.model is not None
        covariance, freedom = estimates.model
        arms, gradient = contrast.gradient(estimates.value)
        if freedom < 1:
            return Inference(estimate, note="The model leaves no residual degrees of freedom.")
        se = float(np.sqrt(np.maximum(gradient @ covariance[np.ix_(arms, arms)] @ gradient, 0.0)))
    else:
        left_out = estimates.jackknife if variance == "jackknife" else None
        if left_out is not None and (failed := int(np.isnan(contrast.value(left_out)).sum())):
            # The units that matter most are the ones that failed, so the rest would understate the variance.
            note = f"No jackknife variance: {failed:,} of {len(left_out):,} leave-one-out samples have no estimate."
            return Inference(estimate, failed=failed, note=note)
        se = float(np.sqrt(np.square(deviations(estimates, contrast, variance)).sum()))
    if se == 0:
        return Inference(estimate, 0.0, df=freedom, note=_NO_SPREAD)
    margin, t = stdtrit(freedom, (1 + confidence) / 2) * se, (theta - null) / se
    p_value = _two_sided(stdtr(freedom, -t), stdtr(freedom, t), side)
    return Inference(
        estimate, se, measure.from_link(theta - margin), measure.from_link(theta + margin), p_value, freedom
    )


_NO_SPREAD = "The outcome does not vary within the arms, so there is no interval or test."


def _percentile(
    theta: float, replicates: Floats, measure: Measure, confidence: float, null: float, side: int
) -> Inference:
    """The limits are order statistics, so that the interval excludes the null exactly when p ≤ 1 − confidence."""
    # A ratio of 0 or infinity has no logarithm for the standard error, but it has its place in a tail.
    ranked = np.sort(replicates[~np.isnan(replicates)])
    kept = ranked[np.isfinite(ranked)]
    estimate, failed = measure.from_link(theta), replicates.size - kept.size
    note = f"{failed:,} of {replicates.size:,} replicates have no estimate." if failed else ""
    if kept.size < 2:
        return Inference(estimate, failed=failed, note=note or "One replicate has no spread.")
    if kept[0] == kept[-1]:
        return Inference(estimate, 0.0, failed=failed, note=f"{note} {_NO_SPREAD}".strip())
    se = float(kept.std(ddof=1))
    order = int((ranked.size + 1) * significance_level(confidence) / 2 + 1e-9)
    if order < 1:
        return Inference(estimate, se, failed=failed, note=f"{note} Too few replicates for an interval.".strip())
    low, high = ranked[order - 1], ranked[-order]
    if np.isinf(low) or np.isinf(high):
        return Inference(estimate, failed=failed, note=f"{note} So many are 0 or infinite that there is no interval.")
    at_most, at_least = ranked.searchsorted(null, "right"), ranked.size - ranked.searchsorted(null, "left")
    p_value = _two_sided((at_most + 1) / (ranked.size + 1), (at_least + 1) / (ranked.size + 1), side)
    return Inference(estimate, se, measure.from_link(low), measure.from_link(high), p_value, failed=failed, note=note)


def significance_level(confidence: float) -> float:
    # 1 - 0.9 is a little under 0.1, and a bootstrap p-value can equal the level.
    return round(1 - confidence, 12)


def _two_sided(above: float, below: float, side: int) -> float:
    """From the one-sided p-values for an effect above the null, and below it."""
    return float(min(1.0, 2 * (above if side > 0 else below if side < 0 else min(above, below))))
