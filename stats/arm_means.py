"""Each estimator's arm means, for a batch of weight vectors. The estimate itself is a batch of one."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .estimators import ESTIMATORS, OVERLAP, Estimator, needs_missingness, needs_propensity, weight_limit
from .outcome_models import OutcomeFit, fit_outcome
from .sample import Sample
from .vector_loops import weighted_sums
from .working_models import WorkingFit, fit_missingness, fit_propensity

# A share of the trial's size. Separated patients' overlap weights are far below it, and one patient's far above.
NO_WEIGHT = 1e-8
# A Poisson model can predict anything far outside its data. Beyond this, no variance of it could be computed.
LARGEST_MEAN = 1e100


@dataclass(frozen=True)
class EstimatorFit:
    # (B, K). NaN where there is no estimate.
    means: Floats
    # For each arm, or one for all with common slopes.
    outcome_fits: tuple[OutcomeFit, ...]
    # For each arm, the (B, observed) weights of its observed patients.
    weights: tuple[Floats, ...]


@dataclass(frozen=True)
class Fit:
    missingness: WorkingFit | None
    propensity: WorkingFit | None
    estimators: dict[str, EstimatorFit]


def fit_all(sample: Sample, names: tuple[str, ...], weights: Floats | None = None, start: Fit | None = None) -> Fit:
    """Fit every model that the named estimators need. `weights` (B, N) says how often each patient counts."""
    weights = np.ones((1, sample.arm.size)) if weights is None else weights
    missingness = propensity = None
    if needs_missingness(names):
        missingness = fit_missingness(sample.missingness, weights, start.missingness if start else None)
    if needs_propensity(names):
        propensity = fit_propensity(sample.propensity, weights, start.propensity if start else None)
    return fit_estimators(sample, names, weights, missingness, propensity, start)


def fit_estimators(
    sample: Sample,
    names: tuple[str, ...],
    weights: Floats,
    missingness: WorkingFit | None,
    propensity: WorkingFit | None,
    start: Fit | None = None,
) -> Fit:
    batch = _Batch(sample, weights, missingness, propensity)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        fits = {name: batch.fit(ESTIMATORS[name], start.estimators[name] if start else None) for name in names}
    return Fit(missingness, propensity, fits)


class _Batch:
    """What the estimators of one batch share."""

    def __init__(
        self, sample: Sample, counts: Floats, missingness: WorkingFit | None, propensity: WorkingFit | None
    ) -> None:
        self.sample, self.counts, self.missingness, self.propensity = sample, counts, missingness, propensity
        sums = weighted_sums(sample.columns, counts)
        self.size = sums[:, 0]
        # Over all patients: the observed ones alone are a selected group.
        self.column_means = sums / sums[:, :1]
        self.arm_counts = [counts.take(group.rows, 1) for group in sample.by_arm]
        self._weights: dict[tuple[object, ...], tuple[Floats, ...]] = {}

    def fit(self, estimator: Estimator, start: EstimatorFit | None) -> EstimatorFit:
        fit = self._fit_together() if estimator.common_slopes else self._fit_by_arm(estimator, start)
        if estimator.weights_for_missingness and self.missingness:
            fit.means[~self.missingness.converged] = np.nan
        if estimator.arm_weights and self.propensity:
            fit.means[~self.propensity.converged] = np.nan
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
        means, fits = np.empty((len(self.counts), len(weights))), []
        for a, group in enumerate(self.sample.by_arm):
            fit_weights = self.arm_counts[a] if estimator.augmented else weights[a]
            first = start.outcome_fits[a] if start else None
            fit = fit_outcome(group, self.sample.outcome_model, estimator.regresses, fit_weights, first)
            means[:, a] = self._mean_prediction(fit)
            if estimator.augmented:
                means[:, a] += (weights[a] * (group.outcome - fit.predict(group.columns))).sum(axis=1) / self.size
            if estimator.arm_weights is OVERLAP:
                means[weights[a].sum(axis=1) < NO_WEIGHT * self.size, a] = np.nan
            fits.append(fit)
        return EstimatorFit(means, tuple(fits), weights)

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
        weights = untruncated_weights(self.sample, estimator, arm, self.missingness, self.propensity)
        if self.sample.weight_cap is not None:
            np.minimum(weights, truncation_limit(self.sample, estimator, arm), out=weights)
        weights *= self.arm_counts[arm]
        return weights


def untruncated_weights(
    sample: Sample, estimator: Estimator, arm: int, missingness: WorkingFit | None, propensity: WorkingFit | None
) -> Floats:
    """1/p̂, times the estimator's function of ê, for the arm's observed patients."""
    assert missingness is not None
    rows = sample.by_arm[arm].rows
    numerator: Floats | float = 1.0
    if estimator.arm_weights:
        assert propensity is not None
        numerator = estimator.arm_weights.value(propensity.probability.take(rows, 2), arm)
    return numerator / missingness.probability.take(rows, 1)


def truncation_limit(sample: Sample, estimator: Estimator, arm: int) -> float:
    return weight_limit(estimator, arm, sample.arm_sizes / sample.arm.size, sample.weight_cap)


def truncated(sample: Sample, fit: Fit, name: str, arm: int) -> Floats:
    """1 for each of the arm's observed patients whose weight in the estimate was cut to the limit."""
    return (fit.estimators[name].weights[arm][0] >= truncation_limit(sample, ESTIMATORS[name], arm)) * 1.0


def missing_shares(sample: Sample, weights: Floats) -> Floats:
    """(B, K): each arm's share of missing outcomes."""
    with np.errstate(invalid="ignore"):
        lacking = weighted_sums(sample.lacking, weights)
        return lacking / weighted_sums(sample.indicators, weights)
