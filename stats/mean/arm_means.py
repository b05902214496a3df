"""Each estimator's arm means, for a batch of weight vectors.

In arm a, m̂_a is fitted to the observed patients with the estimator's weights w, and c_i counts patient i:

    μ̂_a = Σ_i c_i m̂_a(X_i) / Σ_i c_i                          over all N patients
    and `aipw` adds  Σ_i c_i w_i (Y_i − m̂_a(X_i)) / Σ_i c_i    over the arm's observed ones.

For `unadj`, `ps` and `overlap`, m̂_a is an intercept alone, so μ̂_a is the weighted mean.
With common slopes, one fit to every arm's observed patients gives all the m̂_a, which differ only in their intercepts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import FieldsOnly, Flags, Floats, Integers
from ..estimators import ESTIMATORS, INVERSE_PROPENSITY, OVERLAP, Estimator
from ..inference.model import Fit
from ..kernels.vector_loops import gather, weighted_sums
from ..working_models import WorkingFits, arm_indicators
from .outcome_models import FitRows, OutcomeFit, diagnose_outcome, fit_common_slopes, fit_outcome

# The key of a fit's values under which each arm's share of missing outcomes stands, beside the estimators.
MISSING_SHARE = "missing_share"
# A share of the trial's size. Separated patients' overlap weights are far below it, and one patient's far above.
NO_WEIGHT = 1e-8
# A Poisson model can predict anything far outside its data. Beyond this, no variance of it could be computed.
LARGEST_MEAN = 1e100


@dataclass(frozen=True)
class Sample(FieldsOnly):
    """All that the estimators need to know of one outcome under one covariate set."""

    # 0 is the reference, and every arm has a patient.
    arm: Integers
    # NaN where it is missing.
    outcome: Floats
    # R. It is narrower than "not NaN" for `complete_case_ipw`.
    observed: Flags
    # `CovariateMatrix.whitened`
    columns: Floats
    outcome_model: str = "linear"
    weight_cap: float | None = None
    # Of the weighted estimators' outcome model.
    common_slopes: bool = False

    @cached_property
    def arm_sizes(self) -> Integers:
        return np.bincount(self.arm)

    @cached_property
    def indicators(self) -> Floats:
        return arm_indicators(self.arm)

    @cached_property
    def lacking(self) -> Floats:
        """The arms' indicators, for the patients with no outcome."""
        return self.indicators * np.isnan(self.outcome)

    @cached_property
    def by_arm(self) -> tuple[FitRows, ...]:
        arms = [np.flatnonzero(self.observed & (self.arm == a)) for a in range(self.arm_sizes.size)]
        return tuple(FitRows(rows, self.columns.take(rows, 1), 1, self.outcome[rows]) for rows in arms)

    @cached_property
    def pooled(self) -> FitRows:
        rows = np.flatnonzero(self.observed)
        columns = np.vstack([self.indicators, self.columns[1:]]).take(rows, 1)
        return FitRows(rows, columns, self.arm_sizes.size, self.outcome[rows])

    @cached_property
    def common_rows(self) -> FitRows:
        """`pooled`, for the outcome model. A logistic or Poisson fit spares only one intercept its ridge, so one for
        all patients comes first, and the ridge treats every arm's alike."""
        group = self.pooled
        if self.outcome_model == "linear":
            return group
        return FitRows(group.rows, np.vstack([np.ones(group.rows.size), group.columns]), 1, group.outcome)

    def pool(self, by_arm: Sequence[Floats]) -> Floats:
        """Each arm's (B, observed) weights, in the order of `pooled`."""
        return np.hstack(by_arm).take(np.concatenate([group.rows for group in self.by_arm]).argsort(), 1)


@dataclass(frozen=True)
class EstimatorFit:
    # (B, K). NaN where there is no estimate.
    means: Floats
    # For each arm, or for `ancova` one for all.
    outcome_fits: tuple[OutcomeFit, ...]
    # For each arm, the (B, observed) weights of its observed patients.
    weights: tuple[Floats, ...]
    # Under `Sample.common_slopes`, the one fit that each arm's is made from.
    common_fit: OutcomeFit | None = None


@dataclass(frozen=True)
class MeansFit(Fit):
    estimators: dict[str, EstimatorFit]


def fit_means(
    sample: Sample, names: tuple[str, ...], counts: Floats, working: WorkingFits, start: MeansFit | None = None
) -> MeansFit:
    """The named estimators' fits, where `counts` (B, N) says how often each patient counts in each."""
    batch = _Batch(sample, counts, working)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        fits = {name: batch.fit(ESTIMATORS[name], start.estimators[name] if start else None) for name in names}
        missing_shares = weighted_sums(sample.lacking, counts) / weighted_sums(sample.indicators, counts)
    values = {name: fit.means for name, fit in fits.items()}
    return MeansFit(values | {MISSING_SHARE: missing_shares}, working, fits)


class _Batch:
    """What the estimators of one batch share."""

    def __init__(self, sample: Sample, counts: Floats, working: WorkingFits) -> None:
        self.sample, self.counts, self.working = sample, counts, working
        sums = weighted_sums(sample.columns, counts)
        self.size = sums[:, 0]
        # Over all patients: the observed ones alone are a selected group.
        self.column_means = sums / sums[:, :1]
        self.arm_counts = [gather(counts, group.rows) for group in sample.by_arm]
        self._weights: dict[tuple[object, ...], tuple[Floats, ...]] = {}

    def fit(self, estimator: Estimator, start: EstimatorFit | None) -> EstimatorFit:
        fit = self._fit_together() if estimator.common_slopes else self._fit_by_arm(estimator, start)
        if estimator.weights_for_missingness and self.working.missingness:
            fit.means[~self.working.missingness.converged] = np.nan
        if estimator.arm_weights and self.working.propensity:
            fit.means[~self.working.propensity.converged] = np.nan
        fit.means[~(np.abs(fit.means) < LARGEST_MEAN)] = np.nan
        return fit

    def _fit_together(self) -> EstimatorFit:
        group = self.sample.pooled
        fit = fit_outcome(group, "linear", True, self.counts.take(group.rows, 1), None)
        intercepts, slopes = np.split(fit.coefficients, [group.intercepts], axis=1)
        means = intercepts + (slopes * self.column_means[:, 1:]).sum(axis=1, keepdims=True)
        return EstimatorFit(means, (fit,), tuple(self.arm_counts))

    def _fit_by_arm(self, estimator: Estimator, start: EstimatorFit | None) -> EstimatorFit:
        weights = self._arm_weights(estimator)
        common_fit, fits = self._outcome_fits(estimator, self.arm_counts if estimator.augmented else weights, start)
        means = np.empty((len(self.counts), len(weights)))
        for a, (group, fit) in enumerate(zip(self.sample.by_arm, fits, strict=True)):
            means[:, a] = self._mean_prediction(fit)
            if estimator.augmented:
                means[:, a] += (weights[a] * (group.outcome - fit.predict(group.columns))).sum(axis=1) / self.size
            if estimator.arm_weights is OVERLAP:
                means[weights[a].sum(axis=1) < NO_WEIGHT * self.size, a] = np.nan
        return EstimatorFit(means, fits, weights, common_fit)

    def _outcome_fits(
        self, estimator: Estimator, weights: Sequence[Floats], start: EstimatorFit | None
    ) -> tuple[OutcomeFit | None, tuple[OutcomeFit, ...]]:
        sample, model = self.sample, self.sample.outcome_model
        if estimator.regresses and sample.common_slopes:
            arms = sample.pooled.columns[: len(weights)]
            return fit_common_slopes(
                sample.common_rows, arms, model, sample.pool(weights), start.common_fit if start else None
            )
        return None, tuple(
            fit_outcome(group, model, estimator.regresses, weights[a], start.outcome_fits[a] if start else None)
            for a, group in enumerate(sample.by_arm)
        )

    def _mean_prediction(self, fit: OutcomeFit) -> Floats:
        if fit.model == "linear":
            return (fit.coefficients * self.column_means[:, : fit.coefficients.shape[1]]).sum(axis=1)
        return (fit.predict(self.sample.columns) * self.counts).sum(axis=1) / self.counts.sum(axis=1)

    def _arm_weights(self, estimator: Estimator) -> tuple[Floats, ...]:
        key = (estimator.weights_for_missingness, estimator.arm_weights)
        if key not in self._weights:
            self._weights[key] = tuple(self._weights_in(estimator, a) for a in range(len(self.arm_counts)))
        return self._weights[key]

    def _weights_in(self, estimator: Estimator, arm: int) -> Floats:
        if not estimator.weights_for_missingness:
            return self.arm_counts[arm]
        weights = untruncated_weights(self.sample, estimator, arm, self._observation[arm], self.working)
        if self.sample.weight_cap is not None:
            np.minimum(weights, truncation_limit(self.sample, estimator, arm), out=weights)
        weights *= self.arm_counts[arm]
        return weights

    @cached_property
    def _observation(self) -> list[Floats]:
        """p̂, for each arm's observed patients."""
        assert self.working.missingness is not None
        return [gather(self.working.missingness.probability, group.rows) for group in self.sample.by_arm]


def untruncated_weights(sample: Sample, estimator: Estimator, arm: int, p: Floats, working: WorkingFits) -> Floats:
    """1/p̂, times the estimator's function of ê, for the arm's observed patients."""
    if estimator.arm_weights is None:
        return 1 / p
    assert working.propensity is not None
    e, rows = working.propensity.probability, sample.by_arm[arm].rows
    if estimator.arm_weights is not INVERSE_PROPENSITY:
        return estimator.arm_weights.value(e.take(rows, 2), arm) / p
    # The usual weights need only the arm's own ê, so a bootstrap is spared gathering the others'.
    own = gather(e.reshape(len(e), -1), arm * sample.arm.size + rows)
    return np.divide(np.divide(1, own, out=own), p, out=own)


def truncation_limit(sample: Sample, estimator: Estimator, arm: int) -> float:
    """The cap, times the weight of a patient who is sure to be observed and has the arm's usual propensity."""
    if sample.weight_cap is None or not estimator.weights_for_missingness:
        return np.inf
    shares = (sample.arm_sizes / sample.arm.size).reshape(1, -1, 1)
    return sample.weight_cap * (estimator.arm_weights.value(shares, arm).item() if estimator.arm_weights else 1.0)


def truncated(sample: Sample, fit: MeansFit, name: str, arm: int) -> Floats:
    """1 for each of the arm's observed patients whose weight in the estimate was cut to the limit."""
    return (fit.estimators[name].weights[arm][0] >= truncation_limit(sample, ESTIMATORS[name], arm)) * 1.0


def diagnose_regressions(sample: Sample, fit: MeansFit, name: str) -> dict[int | None, tuple[bool, bool]]:
    """Whether each of the estimator's regressions is separated, and rank-deficient: by arm, or under None for all."""
    estimator, estimate = ESTIMATORS[name], fit.estimators[name]
    regressions = estimate.outcome_fits
    weights = [np.ones_like(in_arm) if estimator.augmented else in_arm for in_arm in estimate.weights]
    if estimator.common_slopes:
        return {None: diagnose_outcome(sample.pooled, regressions[0], sample.pool(weights))}
    if estimate.common_fit:
        redundant = len(sample.common_rows.columns) - len(sample.pooled.columns)
        separated, deficient = diagnose_outcome(
            sample.common_rows, estimate.common_fit, sample.pool(weights), redundant
        )
        return {None: (separated or any(np.isinf(in_arm.coefficients).any() for in_arm in regressions), deficient)}
    return {a: diagnose_outcome(group, regressions[a], weights[a]) for a, group in enumerate(sample.by_arm)}


def implied_mean_of_missing(sample: Sample, fit: MeansFit, name: str, arm: int) -> float:
    """What the named estimator takes the arm's missing outcomes to average."""
    estimator, group = ESTIMATORS[name], sample.by_arm[arm]
    missing = sample.lacking[arm] > 0
    if estimator.common_slopes:
        columns = np.vstack([sample.indicators, sample.columns[1:]])
        return float(fit.estimators[name].outcome_fits[0].predict(columns)[0, missing].mean())
    if estimator.regresses:
        return float(fit.estimators[name].outcome_fits[arm].predict(sample.columns)[0, missing].mean())
    if estimator.weights_for_missingness and fit.working.missingness:
        # Each observed patient stands for (1 − p̂)/p̂ missing ones, unless separation leaves nobody standing for them.
        odds = 1 / fit.working.missingness.probability[0, group.rows] - 1
        if odds.sum() > 1e-6:
            return float(np.average(group.outcome, weights=odds))
    return float(group.outcome.mean())
