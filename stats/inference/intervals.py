"""From a model's quantities and their spread to a contrast with its standard error, interval and p-value."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from scipy.special import ndtr, stdtr

from ..arrays import Floats, Integers
from . import small_sample
from .clusters import bell_mccaffrey_freedom
from .measures import DIFFERENCE, Comparison, Contrast, Measure, Side, direct, effective_size, of_sides
from .model import Classical, Fit, InvertedTest, Model
from .quantiles import normal_quantile, t_quantile
from .resampling import Replicates
from .score_tests import ScoreTest
from .units import RUBIN, Units

_NO_SPREAD = "The outcome does not vary within the arms, so there is no interval or test."


class Pool(Protocol):
    """An estimator's analyses of many completed trials."""

    def spread(self, contrast: Contrast) -> tuple[float, "Inference"]:
        """The pooled θ, with its standard error and degrees of freedom, or the reason that it has none."""


@dataclass(frozen=True)
class Estimates:
    """One estimator's Q quantities, with every account of their spread that was computed."""

    value: Floats
    units: Units
    # (Q, units)
    influence: Floats | None = None
    # (units, Q) and (replicates, Q)
    jackknife: Floats | None = None
    bootstrap: Floats | None = None
    classical: dict[str, Classical] = field(default_factory=dict)
    # How many observed outcomes each unit has, by visit. The small-sample variance needs it, and an influence.
    observed: dict[str, Integers] = field(default_factory=dict)
    # The intracluster correlation, where Bell and McCaffrey's degrees of freedom cap the small-sample variance's.
    intracluster: float | None = None
    # Under multiple imputation it takes the place of all those. `value` is then the mean over the completed trials.
    pooled: Pool | None = None

    @property
    def variances(self) -> list[str]:
        if self.pooled:
            return [RUBIN]
        sources = {"sandwich": self.influence, "jackknife": self.jackknife, "bootstrap": self.bootstrap}
        return [name for name, source in sources.items() if source is not None] + list(self.classical)

    def ignores_design(self, variance: str) -> bool:
        return variance in self.classical and not self.classical[variance].follows_design

    def only(self, variance: str) -> "Estimates":
        """Without the replicates that the named variance has no use for."""
        return replace(
            self,
            jackknife=self.jackknife if variance in ("jackknife", "small_sample") else None,
            bootstrap=self.bootstrap if variance == "bootstrap" else None,
        )


def estimates_of(model: Model, fit: Fit, units: Units) -> dict[str, Estimates]:
    """Each estimator's quantities in the whole sample's fit, with the variances that need no resampling."""
    influences = {name: units.total(influence) for name, influence in model.influence(fit).items()}
    classical = {
        estimator: {name: spread for name, spread in variances.items() if spread.allows_clusters or not units.clustered}
        for estimator, variances in model.classical(fit).items()
    }
    return {
        name: Estimates(values[0], units, influences.get(name), classical=classical.get(name, {}))
        for name, values in fit.values.items()
    }


def with_replicates(
    estimates: dict[str, Estimates], jackknife: Replicates | None, bootstrap: Replicates | None
) -> dict[str, Estimates]:
    return {
        name: replace(spread, jackknife=(jackknife or {}).get(name), bootstrap=(bootstrap or {}).get(name))
        for name, spread in estimates.items()
    }


@dataclass(frozen=True)
class Inference:
    """On the measure's own scale, but for `se`, which is on the link's."""

    estimate: float
    se: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    p_value: float = np.nan
    df: float = np.nan
    failed: int = 0  # the resamples with no estimate
    note: str = ""


def unit_terms(estimates: Estimates, contrast: Contrast, variance: str) -> Floats:
    """A term for each of the n units, whose squares sum to the variance of the contrast's θ.

        sandwich:      φ_i, the unit's influence on θ
        jackknife:     √((n − 1)/n) · (θ̄ − θ_(i)), where θ_(i) is the estimate without unit i, and θ̄ is their mean
        small_sample:  sign(φ_i) √|φ_i (θ̄ − θ_(i))|

    Under stratified randomization, what the design balances is then taken out. A model's own variance has the terms of
    its influence, whose squares need sum to it only if the model is right.
    """
    units = estimates.units
    if classical := estimates.classical.get(variance):
        assert classical.influence is not None
        return _influence(replace(estimates, influence=units.total(classical.influence)), contrast)
    if variance == "sandwich":
        return units.reduce(_influence(estimates, contrast))
    if variance == "small_sample":
        return small_sample.within_strata(_geometric_terms(estimates, contrast), units)
    assert estimates.jackknife is not None
    # In this order the sign is that of the unit's influence.
    change = contrast.value(estimates.value) - contrast.value(estimates.jackknife)
    return units.reduce(change - change.mean()) * np.sqrt((units.count - 1) / units.count)


def _influence(estimates: Estimates, contrast: Contrast) -> Floats:
    assert estimates.influence is not None
    positions, gradient = contrast.gradient(estimates.value)
    return (gradient[:, np.newaxis] * estimates.influence[positions]).sum(axis=0)


def _geometric_terms(estimates: Estimates, contrast: Contrast) -> Floats:
    return small_sample.geometric_terms(_influence(estimates, contrast), _left_out(estimates, contrast))


def _left_out(estimates: Estimates, contrast: Contrast) -> Floats | None:
    if estimates.jackknife is None:
        return None
    values = contrast.value(estimates.jackknife)
    if contrast.of_risks and np.isnan(values).any():
        # Without an arm's only event there is no ratio. Its score limits need none, and its tangent gives the SE.
        positions, gradient = contrast.gradient(estimates.value)
        return estimates.jackknife[:, positions] @ gradient
    return values


def infer(
    estimates: Estimates,
    contrast: Contrast,
    variance: str,
    confidence: float,
    boundary: float | None = None,
    side: int = 0,
) -> Inference:
    """The contrast's estimate, standard error, interval and p-value.

    Args:
        variance: one of `estimates.variances`, or "small_sample" for an estimator that has a sandwich.
        confidence: the interval's level, such as 0.95.
        boundary: the contrast under the null hypothesis, on the measure's own scale. No effect, by default.
        side: 0 for a two-sided test. With ±1 the alternative lies on that side of the boundary, and the p-value is
            twice the one-sided one.
    """
    measure = contrast.measure
    null = measure.to_theta(measure.null if boundary is None else boundary)
    if estimates.pooled:
        theta, spread = estimates.pooled.spread(contrast)
        return _within_bounds(_wald(theta, spread, contrast, confidence, null, side), contrast)
    classical = estimates.classical.get(variance)
    if classical and classical.test and not contrast.not_estimable:
        return _by_inverted_test(classical.test, contrast, confidence, null, side)
    usual = _by_variance(estimates, contrast, variance, confidence, null, side)
    if classical and classical.note:
        usual = replace(usual, note=f"{classical.note} {usual.note}".strip())
    if contrast.score_test is None or not np.isnan(usual.se):
        return usual
    test = contrast.score_test()
    lacks_events = np.isinf(test.theta) or _lost_at_the_edge(estimates, contrast, variance)
    if not lacks_events or np.isnan(test.theta) or np.isnan(test.statistic(null)):
        return usual
    return _by_score_test(usual, test, variance, confidence, null, side)


def _by_inverted_test(test: InvertedTest, contrast: Contrast, confidence: float, null: float, side: int) -> Inference:
    arm, comparator = contrast.comparison.arms
    estimate, z = test.estimate(arm, comparator), test.statistic(arm, comparator, null)
    if np.isnan(z):
        return Inference(estimate, note=_NO_SPREAD)
    low, high = test.limits(arm, comparator, normal_quantile(confidence))
    note = "There are too few outcomes for finite limits." if np.isinf(low) else ""
    return Inference(estimate, np.nan, low, high, _two_sided(ndtr(-z), ndtr(z), side), note=note)


def _lost_at_the_edge(estimates: Estimates, contrast: Contrast, variance: str) -> bool:
    """Whether a ratio's estimate or variance is lacking for want of events, and not because some fit has failed."""
    classical = estimates.classical.get(variance)
    if classical and np.isnan(classical.covariance.diagonal()[list(contrast.positions)]).any():
        return True
    used = estimates.only(variance)
    fits = (values for values in (used.value, used.jackknife, used.bootstrap) if values is not None)
    return any(np.isinf(contrast.limit(values)).any() for values in fits)


def _by_score_test(
    usual: Inference, test: ScoreTest, variance: str, confidence: float, null: float, side: int
) -> Inference:
    """The ratios that the test does not reject. There is no standard error, which is how the report knows of it."""
    if np.isnan(usual.estimate):
        estimate, opening = float(np.exp(test.theta)), f"{usual.note} The estimate, limits"
    else:
        estimate = usual.estimate
        opening = f"There are too few events for the {variance.replace('_', '-')} variance. The limits"
    quantile, z = float(t_quantile(confidence, test.freedom)), test.statistic(null)
    return replace(
        usual,
        estimate=estimate,
        ci_low=float(np.exp(test.limit(quantile))),
        ci_high=float(np.exp(test.limit(-quantile))),
        p_value=_t_test(z, test.freedom, side),
        df=np.nan if np.isinf(test.freedom) else test.freedom,
        note=f"{opening} and p-value are those of {test.description}.",
    )


def _by_variance(
    estimates: Estimates, contrast: Contrast, variance: str, confidence: float, null: float, side: int
) -> Inference:
    if contrast.not_estimable:
        return Inference(np.nan, note=contrast.not_estimable)
    measure = contrast.measure
    theta = float(contrast.value(estimates.value))
    if np.isnan(theta):
        return Inference(np.nan, note=measure.undefined)
    if contrast.constant:
        return Inference(measure.from_theta(theta), 0.0, note=_NO_SPREAD)
    if variance == "bootstrap":
        assert estimates.bootstrap is not None
        inference = _percentile(theta, contrast.limit(estimates.bootstrap), measure, confidence, null, side)
    elif variance == "small_sample" and contrast.of_risks:
        inference = _score(theta, estimates, contrast, confidence, null, side)
    else:
        inference = _wald(theta, _standard_error(estimates, contrast, variance), contrast, confidence, null, side)
    return _within_bounds(inference, contrast)


def _within_bounds(inference: Inference, contrast: Contrast) -> Inference:
    low, high = np.clip([inference.ci_low, inference.ci_high], *contrast.possible)
    return replace(inference, ci_low=float(low), ci_high=float(high))


def _standard_error(estimates: Estimates, contrast: Contrast, variance: str) -> Inference:
    """The standard error of θ and its degrees of freedom, or the reason that there is none."""
    if classical := estimates.classical.get(variance):
        positions, gradient = contrast.gradient(estimates.value)
        freedom = classical.freedom(positions, gradient) if callable(classical.freedom) else classical.freedom
        if freedom < 1:
            return Inference(np.nan, note="The model leaves no residual degrees of freedom.")
        covariance = classical.covariance[np.ix_(positions, positions)]
        if np.isnan(covariance).any():
            return Inference(np.nan, note=f"No {variance.replace('_', '-')} variance: a fit that it needs has failed.")
        return Inference(np.nan, float(np.sqrt(np.maximum(gradient @ covariance @ gradient, 0.0))), df=freedom)
    left_out = _left_out(estimates, contrast) if variance == "small_sample" else None
    if variance == "jackknife" and estimates.jackknife is not None:
        left_out = contrast.value(estimates.jackknife)
    if left_out is not None and (failed := int(np.isnan(left_out).sum())):
        # The units that matter most are the ones that failed, so the rest would understate the variance.
        lacking = f"{failed:,} of {len(left_out):,} leave-one-out samples have no estimate"
        return Inference(np.nan, failed=failed, note=f"No {variance.replace('_', '-')} variance: {lacking}.")
    units = estimates.units
    se = float(np.sqrt(np.square(unit_terms(estimates, contrast, variance)).sum()))
    freedom = units.degrees_of_freedom
    if variance == "small_sample":
        terms = _geometric_terms(estimates, contrast)
        welch = small_sample.welch_freedom(terms, units.arm, estimates.observed[contrast.visit] > 0)
        freedom = min(welch, small_sample.strata_freedom(units), _cluster_freedom(estimates, contrast))
    return Inference(np.nan, se, df=freedom)


def _cluster_freedom(estimates: Estimates, contrast: Contrast) -> float:
    """The most degrees of freedom that the clusters' sizes allow."""
    if estimates.intracluster is None:
        return np.inf
    sizes = estimates.observed[contrast.visit]
    weights = contrast.comparison.weights
    by_arm = [sizes[estimates.units.arm == arm] for arm in weights]
    return bell_mccaffrey_freedom(by_arm, estimates.intracluster, list(weights.values()))


def _score(
    theta: float, estimates: Estimates, contrast: Contrast, confidence: float, null: float, side: int
) -> Inference:
    """Wilson's limits for one risk, and Newcombe's for two. The p-value is the level at which they touch the null."""
    measure, units = contrast.measure, estimates.units
    spread = _standard_error(estimates, contrast, "small_sample")
    point = replace(spread, estimate=measure.from_theta(theta), df=spread.df if units.clustered else np.nan)
    if np.isnan(spread.se):
        return point

    position_of = dict(zip(contrast.comparison.arms, contrast.positions, strict=True))
    has_outcome = estimates.observed[contrast.visit] > 0

    def risk(side: Side) -> small_sample.Risk:
        positions = tuple(position_of[arm] for arm, _ in side)
        average = replace(contrast, measure=of_sides(direct("risk"), Comparison(side, ())), positions=positions)
        terms = _geometric_terms(estimates, average)
        observed = effective_size(side, [int(has_outcome[units.arm == arm].sum()) for arm, _ in side])
        return small_sample.Risk(float(average.value(estimates.value)), float(terms @ terms), observed)

    risks = list(map(risk, contrast.comparison.sides))
    freedom = spread.df if units.clustered else np.inf
    quantile = float(t_quantile(confidence, freedom))
    if len(risks) == 1:
        low, high = risks[0].wilson(quantile)
        return replace(point, ci_low=low, ci_high=high)
    difference = replace(contrast, measure=of_sides(DIFFERENCE, contrast.comparison))
    of_difference = unit_terms(estimates, difference, "small_sample")
    interval = small_sample.ScoreInterval(risks[0], risks[1], float(of_difference @ of_difference), measure.link)
    z = np.copysign(interval.quantile_reaching(null - theta), theta - null)
    return replace(
        point,
        ci_low=measure.from_theta(theta - interval.reach(quantile, upward=False)),
        ci_high=measure.from_theta(theta + interval.reach(quantile, upward=True)),
        p_value=_t_test(z, freedom, side),
    )


def _wald(theta: float, spread: Inference, contrast: Contrast, confidence: float, null: float, side: int) -> Inference:
    """θ ± t·SE, and the t test that goes with it. Normal limits are reported with no degrees of freedom."""
    measure = contrast.measure
    point = replace(spread, estimate=measure.from_theta(theta), df=np.nan if np.isinf(spread.df) else spread.df)
    if contrast.risk_limits and not 0 < theta < 1:
        return replace(point, note="A risk of 0 or 1 has no limits on the log(−log) scale.")
    if spread.se == 0:
        return replace(point, note=_NO_SPREAD)
    if np.isnan(spread.se):
        return point
    half_width = t_quantile(confidence, spread.df) * spread.se
    low, high = theta - half_width, theta + half_width
    if contrast.risk_limits:
        low, high = contrast.risk_limits(theta, half_width)
    t = (theta - null) / spread.se
    return replace(
        point,
        ci_low=measure.from_theta(low),
        ci_high=measure.from_theta(high),
        p_value=_t_test(t, spread.df, side),
    )


def _percentile(
    theta: float, replicates: Floats, measure: Measure, confidence: float, null: float, side: int
) -> Inference:
    """The limits are the k-th replicates from each end, k = ⌊(B + 1)α/2⌋, and p = 2(r + 1)/(B + 1).

    Here r replicates lie at or beyond the null on its rarer side, so the interval excludes the null exactly when p ≤ α.
    """
    # A ratio of 0 or infinity has no logarithm for the standard error, but it has its place in a tail.
    ranked = np.sort(replicates[~np.isnan(replicates)])
    kept = ranked[np.isfinite(ranked)]
    estimate = measure.from_theta(theta)
    failed = replicates.size - kept.size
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
    return Inference(estimate, se, measure.from_theta(low), measure.from_theta(high), p_value, failed=failed, note=note)


def significance_level(confidence: float) -> float:
    # 1 - 0.9 is a little under 0.1, and a bootstrap p-value can equal the level.
    return round(1 - confidence, 12)


def _t_test(t: float, freedom: float, side: int) -> float:
    return _two_sided(stdtr(freedom, -t), stdtr(freedom, t), side)


def _two_sided(above: float, below: float, side: int) -> float:
    """From the one-sided p-values for an effect above the null, and below it."""
    return float(min(1.0, 2 * (above if side > 0 else below if side < 0 else min(above, below))))
