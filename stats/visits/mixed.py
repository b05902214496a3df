"""The mixed model for repeated measures: its fit with the stated fallback, its arm means, and their variances.

A patient's observed outcomes are normal, with mean α_at + Xᵀγ_t and the rows and columns of Σ that they attended.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import FieldsOnly, Flags, Floats, Integers
from ..inference.model import Check, Classical, Fit, Quantity, Refitted
from ..ls_means import ESTIMABLE, LS_MEANS
from ..mean.arm_means import MISSING_SHARE
from ..working_models import WorkingFits, WorkingModels
from .mixed_design import MixedDesign, Repeated
from .mixed_reml import LARGEST_ARRAY, Likelihood, Shifts
from .structures import fallback_order

MMRM = "mmrm"
# Among a fit's values, so that it is resampled with them: how many structures failed before one was fitted.
FALLBACKS = "fallbacks"
# From this many coefficients, the whole sample's fit is quicker with more steps and a rough curvature.
MANY_COEFFICIENTS = 40


class Covariance(NamedTuple):
    structure: str | tuple[str, ...] = "unstructured"
    by_arm: bool = False

    @property
    def order(self) -> tuple[str, ...]:
        return fallback_order(self.structure)


@dataclass(frozen=True)
class Freedom:
    """Satterthwaite's 2(lᵀΦl)²/(gᵀWg) with g_h = lᵀΦP_hΦl, which for one contrast l is also Kenward and Roger's."""

    covariance: Floats  # Φ, of the Q means
    slopes: Floats  # (H, Q, Q): ΦP_hΦ, likewise
    w: Floats

    def __call__(self, positions: list[int], gradient: Floats) -> float:
        contrast = np.zeros(len(self.covariance))
        contrast[positions] = gradient
        g = self.slopes @ contrast @ contrast
        return float(2 * (contrast @ self.covariance @ contrast) ** 2 / (g @ self.w @ g))


@dataclass(frozen=True)
class MixedParameters:
    """The parameters under each weight vector, in the outcome's units. NaN where no structure could be fitted."""

    # The structures in their order of fallback, and (B,) a position among them, or one past the last.
    order: tuple[str, ...]
    structure: Integers
    # (B, K, T): α, NaN where the arm has no outcome at the visit.
    intercepts: Floats
    # (B, q, T): γ
    slopes: Floats
    # (B, K, T, T): each arm's Σ.
    sigma: Floats
    rank_deficient: Flags
    # Of the whole sample's fit alone: θ̂ and W, from which resamples start. Then, for each set of means, their
    # variances and whether the observed outcomes determine each.
    start: tuple[Floats, Floats] | None = None
    variances: dict[str, dict[str, Classical]] = field(default_factory=dict)
    estimable: dict[str, Flags] = field(default_factory=dict)

    @property
    def structure_name(self) -> str:
        """Blank if none could be fitted."""
        return (*self.order, "")[self.structure[0]]

    @property
    def fallbacks(self) -> Floats:
        """(B, 1). NaN where every structure failed."""
        return np.where(self.structure < len(self.order), self.structure, np.nan)[:, np.newaxis]

    def means_at(self, covariates: Floats) -> Floats:
        """α + xᵀγ (B, T·K), at one point x (q,) of the covariates or at one for each weight vector (B, q)."""
        means = self.intercepts + covariates[..., np.newaxis, :] @ self.slopes
        return means.swapaxes(1, 2).reshape(len(means), -1)


def fit_mixed(
    trial: Repeated,
    covariance: Covariance,
    weights: Floats,
    whole: MixedParameters | None = None,
    points: dict[str, Floats] | None = None,
) -> MixedParameters:
    """Fit each row of `weights` (B, N), falling back through the covariance's order where a fit fails.

    A resample starts from the `whole` sample's fit, and with its structure. Without one, `weights` is a row of ones,
    and the fit has the variances of the arms' means at each of the named `points` (q,) of the covariates.
    """
    design = MixedDesign(trial, covariance.by_arm)
    batch, arms, visits = len(weights), design.arms, design.visits
    order, first = covariance.order, 0 if whole is None else int(whole.structure[0])
    structure = np.full(batch, len(order))
    deficient = np.zeros(batch, dtype=bool)
    gamma = np.full((batch, design.columns, visits), np.nan)
    sigma = np.full((batch, arms, visits, visits), np.nan)
    start, variances, estimable = None, {}, {}
    at_points = {name: design.rows_at(covariates) for name, covariates in (points or {}).items() if whole is None}
    rough = whole is None and design.size >= MANY_COEFFICIENTS
    size = design.group.size * (design.columns + visits) ** 2 + design.groups * (visits * design.size) ** 2 // 2
    step = max(1, LARGEST_ARRAY // size)
    for rows in np.split(np.arange(batch), range(step, batch, step)):
        products = design.products(weights[rows])
        rank = design.rank(products)
        deficient[rows] = rank.deficient
        estimable = {name: np.abs(means @ rank.null[0]).max(axis=1) < ESTIMABLE for name, means in at_points.items()}
        for position in range(first, len(order)):
            if not (left := np.flatnonzero(structure[rows] == len(order))).size:
                break
            likelihood = Likelihood(design, order[position])
            unfitted, null = products.take(left), rank.null[left]
            if whole and whole.start and position == first:
                whole_theta, whole_w = whole.start
                theta, converged = likelihood.maximize(unfitted, null, np.tile(whole_theta, (left.size, 1)), whole_w)
            else:
                independent = likelihood.independent(unfitted, null)
                theta, converged = likelihood.maximize(unfitted, null, independent, rough=rough)
            if not (done := left[converged]).size:
                continue
            point = likelihood.at(theta[converged], products.take(done), rank.null[done])
            fitted = design.by_visit((rank.shortest[done] @ point.beta[..., np.newaxis])[..., 0]) * design.scale
            fitted[:, :arms] = np.where(rank.empty[done], np.nan, fitted[:, :arms] + design.centre)
            structure[rows[done]], gamma[rows[done]] = position, fitted
            sigma[rows[done]] = likelihood.structure.matrices(theta[converged]) * design.scale**2
            if whole is None:
                curvature = likelihood.curvature(point, products)
                assert curvature.shifts is not None
                w = np.linalg.inv(curvature.observed[0])
                start, weighted_q = (theta[0], w), likelihood.weighted_q(point, products, w)
                for name, means in at_points.items():
                    of_beta = means @ rank.shortest[0] * design.scale
                    variances[name] = _variances(of_beta, curvature.shifts, weighted_q, w)
    intercepts, slopes = gamma[:, :arms], gamma[:, arms:]
    return MixedParameters(order, structure, intercepts, slopes, sigma, deficient, start, variances, estimable)


def _variances(means: Floats, shifts: Shifts, weighted_q: Floats, w: Floats) -> dict[str, Classical]:
    """Of the Q means Lβ, where L is `means` (Q, p). With W = I⁻¹, Kenward and Roger's is

        L (Φ + 2Φ [Σ_hj W_hj (Q_hj − P_hΦP_j)] Φ) Lᵀ.

    This is the first-order form. It has no term in V_hj, and so does not depend on how Σ is parameterized.
    """
    [root], [p] = shifts
    lever = means @ root  # LR
    l_phi, moved = lever @ root.T, p @ lever.T  # LΦ, and RᵀP_hΦLᵀ (H, p, Q)
    weighted = w @ moved.reshape(len(w), -1)
    crossed = moved.reshape(-1, len(means)).T @ weighted.reshape(-1, len(means))
    freedom = Freedom(lever @ lever.T, lever @ moved, w)
    return {
        "kenward_roger": Classical(freedom.covariance + 2 * (l_phi @ weighted_q @ l_phi.T - crossed), freedom),
        "model": Classical(freedom.covariance, freedom),
    }


def visit_means(arms: int, visits: tuple[str, ...]) -> tuple[Quantity, ...]:
    """Arm a's mean at visit t stands at t·K + a."""
    return tuple(Quantity("mean", arm, visit) for visit in visits for arm in range(arms))


@dataclass(frozen=True)
class MixedFit(Fit):
    estimated: MixedParameters


@dataclass(frozen=True)
class MixedModel(FieldsOnly):
    trial: Repeated
    visits: tuple[str, ...]
    covariance: Covariance
    # From `balancing_weights`, where it is to give least-squares means too.
    balancing: Floats | None = None
    working_models = WorkingModels()

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        return visit_means(self.trial.arms, self.visits)

    @property
    def modelled(self) -> Repeated:
        return self.trial

    @property
    def _points(self) -> dict[str, Floats]:
        """Where each set of means is taken. The covariates have mean 0."""
        covariates = self.trial.covariates
        balanced = {} if self.balancing is None else {LS_MEANS: covariates @ self.balancing}
        return {MMRM: np.zeros(len(covariates))} | balanced

    def fit(self, weights: Floats, working: WorkingFits, start: MixedFit | None) -> MixedFit:
        trial, batch = self.trial, len(weights)
        estimated = fit_mixed(trial, self.covariance, weights, start.estimated if start else None, self._points)
        average = trial.mean_covariates(weights)
        in_arm = weights[:, np.newaxis] * trial.indicators
        with np.errstate(invalid="ignore"):
            shares = in_arm @ ~trial.seen.T / in_arm.sum(axis=2, keepdims=True)
        values = {
            MMRM: estimated.means_at(average),
            MISSING_SHARE: shares.swapaxes(1, 2).reshape(batch, -1),
            FALLBACKS: estimated.fallbacks,
        }
        if self.balancing is not None:
            values[LS_MEANS] = estimated.means_at(self._points[LS_MEANS])
        return MixedFit(values, working, estimated)

    def influence(self, fit: MixedFit) -> dict[str, Floats]:
        """Of the shares q alone, Z_a (1 − R_t − q_at)/n_a. The means have no sandwich."""
        z, missing = self.trial.indicators, ~self.trial.seen[:, np.newaxis]
        shares = fit.values[MISSING_SHARE].reshape(len(self.visits), -1, 1)
        return {MISSING_SHARE: (z * (missing - shares) / z.sum(axis=1, keepdims=True)).reshape(shares.size, -1)}

    def classical(self, fit: MixedFit) -> dict[str, dict[str, Classical]]:
        lacking = Classical(np.full((len(self.quantities),) * 2, np.nan), np.nan)
        return fit.estimated.variances or {name: {"kenward_roger": lacking, "model": lacking} for name in self._points}

    def cross_check(self, fit: MixedFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import FittedCovariance, compare_mixed

        fitted = FittedCovariance(fit.estimated.sigma[0], fit.estimated.structure_name, self.covariance.by_arm)
        patients = self.trial.arm.size
        means = [(np.full(patients, 1 / patients), fit.values[MMRM][0])]
        if self.balancing is not None:
            balanced = np.where(fit.estimated.estimable[LS_MEANS], fit.values[LS_MEANS][0], np.nan)
            means.append((self.balancing, balanced))
        return [compare_mixed(MMRM, self.trial, fitted, refitted.columns["adjustment"], means)]
