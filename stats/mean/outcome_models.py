"""The weighted outcome fit within an arm: linear, logistic or Poisson, for a batch of weight vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Integers
from ..kernels.least_squares import fit_least_squares
from ..kernels.newton import fit_glm
from ..kernels.refits import refit_glm
from ..kernels.vector_loops import linear_predictors, padded

# Times the sum of the weights, on the whitened slopes. It makes the predictions of a separated or rank-deficient
# logistic or Poisson fit unique, and is too small for a regular fit to notice.
RIDGE = 1e-8
# A share of the sum of the weights. A fit with less curvature than this is held in place by its ridge alone.
RIDGE_BOUND = 1e-5


@dataclass(frozen=True)
class FitRows:
    """The observed patients who share one outcome fit: an arm's, or with common slopes every arm's."""

    rows: Integers
    # Intercepts (one for each arm present), then the whitened covariates.
    columns: Floats
    intercepts: int
    outcome: Floats

    @cached_property
    def origin(self) -> float:
        """Fitting the outcome less this loses no digits to a far origin, and gives a constant outcome exactly."""
        return float(np.median(self.outcome)) if self.outcome.size else 0.0

    @cached_property
    def for_means(self) -> Floats:
        return padded(np.vstack([self.columns[: self.intercepts], self.outcome - self.origin]))

    @cached_property
    def for_regression(self) -> Floats:
        return padded(np.vstack([self.columns, self.outcome - self.origin]))

    @cached_property
    def for_glm(self) -> tuple[Floats, Floats]:
        return padded(self.columns), padded(self.outcome[np.newaxis])


@dataclass(frozen=True)
class OutcomeFit:
    model: str
    # (B, p), of as many of the leading columns as were used. NaN where there was no fit.
    coefficients: Floats
    # Of a linear fit.
    ranks: Integers | None = None

    def predict(self, columns: Floats) -> Floats:
        eta = linear_predictors(columns[: self.coefficients.shape[1]], self.coefficients)
        if self.model == "linear":
            return eta
        # A patient who is absent from a resample may lie far outside its fit; inf times their zero weight is NaN.
        return expit(eta) if self.model == "logistic" else np.exp(np.minimum(eta, 600.0))

    def variance(self, predictions: Floats) -> Floats:
        """The derivative of the mean in the linear predictor."""
        if self.model == "linear":
            return np.ones_like(predictions)
        return predictions * (1 - predictions) if self.model == "logistic" else predictions


def fit_outcome(group: FitRows, model: str, regresses: bool, weights: Floats, start: OutcomeFit | None) -> OutcomeFit:
    """Solve Σ_i w_i x_i (y_i − m(x_iᵀβ)) = 0 for each row of `weights` (B, n), starting from an earlier fit.

    m is the inverse of the `model`'s canonical link. Unless it `regresses`, x holds the intercepts alone.
    """
    # With an intercept alone, every model's fit is the weighted mean.
    if model == "linear" or not regresses:
        data = group.for_regression if regresses else group.for_means
        coefficients, ranks = fit_least_squares(data, weights, group.intercepts)
        coefficients[:, : group.intercepts] += group.origin
        return OutcomeFit("linear", coefficients, ranks)
    return _fit_canonical(group, model, weights, start)


def _fit_canonical(group: FitRows, model: str, weights: Floats, start: OutcomeFit | None) -> OutcomeFit:
    poisson = model == "poisson"
    present = weights > 0
    no_events = ~(present & (group.outcome > 0)).any(axis=1)
    only_events = ~(present & (group.outcome < 1)).any(axis=1) & (not poisson)
    fit, first = fit_glm, np.zeros((1, len(group.columns)))
    if start is not None and np.isfinite(start.coefficients).all():
        fit, first = refit_glm, start.coefficients
    elif poisson and group.outcome.any():
        first[0, 0] = np.log(group.outcome.mean())
    fitted, _, converged = fit(*group.for_glm, weights, first, poisson, RIDGE)
    coefficients = fitted[:, 0]
    coefficients[~converged] = np.nan
    # The intercept bears no ridge, so here it has no finite value, and its limit predicts exactly 0 or 1.
    for degenerate, limit in ((no_events & ~only_events, -np.inf), (only_events & ~no_events, np.inf)):
        coefficients[degenerate] = 0.0
        coefficients[degenerate, 0] = limit
    coefficients[~present.any(axis=1)] = np.nan
    return OutcomeFit(model, coefficients)


def fit_common_slopes(
    group: FitRows, arms: Floats, model: str, weights: Floats, start: OutcomeFit | None
) -> tuple[OutcomeFit, tuple[OutcomeFit, ...]]:
    """One fit of `Sample.common_rows`, and the same as each arm's model. `arms` (K, n) holds the arms' indicators."""
    count = len(arms)
    totals = weights @ arms.T
    limits = np.zeros_like(totals)
    if model != "linear":
        # An arm with no events, or only events, has an infinite intercept, and says nothing of the slopes.
        limits[weights @ (arms * (group.outcome > 0)).T == 0] = -np.inf
        limits[(weights @ (arms * (group.outcome < 1)).T == 0) & (model == "logistic")] = np.inf
    fit = fit_outcome(group, model, True, weights * ((limits == 0) @ arms), start)
    coefficients = fit.coefficients
    if model != "linear":
        coefficients = coefficients[:, 1:].copy()
        coefficients[:, :count] += fit.coefficients[:, :1]
    by_arm = []
    for a in range(count):
        of_arm = np.hstack([coefficients[:, [a]], coefficients[:, count:]])
        at_limit = limits[:, a] != 0
        of_arm[at_limit] = 0.0
        of_arm[at_limit, 0] = limits[at_limit, a]
        of_arm[totals[:, a] == 0] = np.nan
        by_arm.append(OutcomeFit(model, of_arm))
    return fit, tuple(by_arm)


def diagnose_outcome(group: FitRows, fit: OutcomeFit, weights: Floats, redundant: int = 0) -> tuple[bool, bool]:
    """Whether an outcome regression is separated, and whether it lacks more rank than its `redundant` columns'."""
    ranks = fit.ranks
    if ranks is None:
        ranks = fit_least_squares(group.for_regression, weights, group.intercepts)[1]
    deficient = bool(ranks[0] < len(group.columns) - redundant)
    if fit.model == "linear":
        return False, deficient
    if not np.isfinite(fit.coefficients).all():
        return True, deficient
    curvature = weights[0] * fit.variance(fit.predict(group.columns)[0])
    identified = np.linalg.eigvalsh(group.columns * curvature @ group.columns.T)[-int(ranks[0]) :]
    return bool(identified[0] < RIDGE_BOUND * weights.sum()), deficient
