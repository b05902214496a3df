"""Conditional mean imputation, under missing at random or from the reference arm.

Marcel Wolbers, Alessandro Noci, Paul Delmar, Craig Gower-Page, Sean Yiu and Jonathan Bartlett (2022). Standard and
reference-based conditional mean imputation. Pharmaceutical Statistics 21, 1246–1257.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..inference.intervals import Estimates
from ..inference.model import Check, Classical, OptionalVariances, Quantity, Refitted
from ..working_models import WorkingFits, WorkingModels
from .mixed import FALLBACKS, Covariance, MixedFit, MixedParameters, fit_mixed, visit_means
from .mixed_design import RANK_TOLERANCE, Repeated, distinct

CONDITIONAL_MEAN = "conditional_mean"
# Among a fit's values: the means when the whole sample's departure from missing at random is held fixed.
ANCHORED = "anchored"


def shift_of(arm: int) -> str:
    """Among a fit's values: how far every mean moves when the arm's `shifted` values move by 1."""
    return f"shift_{arm}"


@dataclass(frozen=True)
class ImputationFit(MixedFit):
    # (T, N), both of the whole sample: the completed outcomes, and those less the ones imputed as missing at random.
    completed: Floats
    departure: Floats


@dataclass(frozen=True)
class ImputationModel(OptionalVariances):
    trial: Repeated
    visits: tuple[str, ...]
    covariance: Covariance
    imputation: str
    # e_i: the position of each patient's first affected visit, or T if there is none.
    event: Integers
    # (T, N): the imputed values to which a tipping point adds its shift.
    shifted: Flags
    working_models = WorkingModels()

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return visit_means(self.trial.arms, self.visits)

    @property
    def after_event(self) -> Flags:
        return np.arange(len(self.visits))[:, np.newaxis] >= self.event

    @property
    def modelled(self) -> Repeated:
        """The outcomes to which the mixed model is fitted."""
        if self.imputation == "mar":
            return self.trial
        return replace(self.trial, outcomes=np.where(self.after_event, np.nan, self.trial.outcomes))

    def fit(self, weights: Floats, working: WorkingFits, start: ImputationFit | None) -> ImputationFit:
        trial = self.trial
        estimated = fit_mixed(self.modelled, self.covariance, weights, start.estimated if start else None)
        at_random = impute(trial, estimated)
        completed = at_random if self.imputation == "mar" else impute(trial, estimated, self.imputation, self.event)
        whole, departure = (start.completed, start.departure) if start else (completed[0], completed[0] - at_random[0])
        outcomes = {CONDITIONAL_MEAN: completed, ANCHORED: at_random + departure}
        outcomes |= {shift_of(a): self.shifted * in_arm for a, in_arm in enumerate(trial.indicators)}
        to_means = _ancova(trial, weights).swapaxes(1, 2)
        present = weights[:, np.newaxis] > 0
        values = {
            name: (np.where(present, y, 0.0) @ to_means).reshape(len(weights), -1) for name, y in outcomes.items()
        }
        values[FALLBACKS] = estimated.fallbacks
        return ImputationFit(values, working, estimated, whole, departure)

    def cross_check(self, fit: ImputationFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import FittedCovariance, Imputed, compare_imputation

        imputed = Imputed(self.trial, self.modelled, self.imputation, self.event)
        fitted = FittedCovariance(fit.estimated.sigma[0], fit.estimated.structure_name, self.covariance.by_arm)
        ours = fit.values[CONDITIONAL_MEAN][0]
        return [compare_imputation(CONDITIONAL_MEAN, imputed, fitted, refitted.columns["adjustment"], ours)]


def impute(
    trial: Repeated,
    estimated: MixedParameters,
    imputation: str = "mar",
    event: Integers | int = 0,
    deviates: Floats | None = None,
    in_reference: Floats | None = None,
) -> Floats:
    """The outcomes (B, T, N), with μ_m + Σ_mo Σ_oo⁻¹ (y_o − μ_o) for a patient's missing ones m, given the rest o.

    Args:
        trial: The outcomes to complete.
        estimated: B sets of the mixed model's parameters.
        imputation: What is assumed from a patient's event on.
        event: The position of each patient's first affected visit.
        deviates: Standard normal numbers (B, T, N). With them, each missing outcome is drawn around that mean.
        in_reference: The covariates that each patient would have in the reference arm, if any depend on the arm.
    """
    visits = len(trial.outcomes)
    fitted = ~np.isnan(estimated.sigma[:, 0, 0, 0])
    completed = np.full((fitted.size, *trial.outcomes.shape), np.nan)
    completed[fitted] = trial.outcomes
    intercepts, sigmas = estimated.intercepts[fitted], estimated.sigma[fitted]
    slopes = estimated.slopes[fitted].swapaxes(1, 2)
    in_reference = trial.covariates if in_reference is None else in_reference
    deviates = None if deviates is None else deviates[fitted]
    incomplete = np.flatnonzero(~trial.seen.all(axis=0))
    # An event changes nothing under missing at random, nor in the reference arm.
    first = np.where((trial.arm > 0) & (imputation != "mar"), event, visits)
    keys, members = distinct(np.vstack([trial.arm, first, trial.seen])[:, incomplete])
    for (arm, before, *attended), positions in zip(keys, members, strict=True):
        rows, seen = incomplete[positions], np.array(attended) > 0
        mean, sigma = intercepts[:, arm, :, np.newaxis] + slopes @ trial.covariates[:, rows], sigmas[:, arm]
        if before < visits:
            before = 0 if imputation == "copy_reference" else before
            reference = intercepts[:, 0, :, np.newaxis] + slopes @ in_reference[:, rows]
            gained = (mean - reference)[:, [before - 1]] if imputation == "copy_increments" and before else 0.0
            mean[:, before:] = reference[:, before:] + gained
            sigma = spliced(sigma, sigmas[:, 0], before)
        between = _part(sigma, seen, ~seen)
        regression = np.linalg.solve(_part(sigma, seen, seen), between).swapaxes(1, 2)
        residuals = trial.outcomes[np.ix_(seen, rows)] - mean.compress(seen, axis=1)
        imputed = mean[:, ~seen] + regression @ residuals
        if deviates is not None:
            root = np.linalg.cholesky(_part(sigma, ~seen, ~seen) - regression @ between)
            imputed += root @ deviates.take(rows, axis=2).compress(~seen, axis=1)
        completed[np.ix_(fitted, ~seen, rows)] = imputed
    return completed


def _part(sigma: Floats, rows: Flags, columns: Flags) -> Floats:
    """Indexing would order the result in memory by the size of the batch, and so change a product's last bits."""
    return sigma.compress(rows, axis=1).compress(columns, axis=2)


def spliced(arm: Floats, reference: Floats, before: int) -> Floats:
    """Σ (B, T, T) when the first visits b follow `arm`, and the rest f, given those, follow `reference`.

    With B = Σ_0[f,b] Σ_0[b,b]⁻¹, its blocks are Σ_a[b,b], BΣ_a[b,b] and Σ_0[f,f] + B(Σ_a[b,b] − Σ_0[b,b])Bᵀ.
    """
    b = slice(before)
    # The first rows of this are the identity, and the others B.
    carried = np.linalg.solve(reference[:, b, b], reference[:, b]).swapaxes(1, 2)
    return reference + carried @ (arm - reference)[:, b, b] @ carried.swapaxes(1, 2)


def _ancova(trial: Repeated, weights: Floats) -> Floats:
    """H (B, K, N), such that Hy holds ȳ_a − γ̂ᵀ(x̄_a − x̄): the arm means of least squares with common slopes γ̂."""
    x = trial.covariates
    in_arm = weights[:, np.newaxis] * trial.indicators
    sizes = in_arm.sum(axis=2, keepdims=True)
    averaging = in_arm / np.where(sizes > 0, sizes, 1.0)
    by_arm, overall = averaging @ x.T, trial.mean_covariates(weights)
    centred = x - by_arm.swapaxes(1, 2) @ trial.indicators
    weighted = centred * weights[:, np.newaxis]
    values, vectors = np.linalg.eigh(weighted @ centred.swapaxes(1, 2))
    # An undetermined direction, such as a rare level that a resample lacks, gets no slope.
    kept = np.where(values > RANK_TOLERANCE * sizes.sum(axis=1), values, np.inf)
    inverse = (vectors / kept[:, np.newaxis]) @ vectors.swapaxes(1, 2)
    return np.where(sizes > 0, averaging - (by_arm - overall[:, np.newaxis]) @ inverse @ weighted, np.nan)


def anchored_variance(anchored: Estimates) -> Classical:
    """The jackknife's covariance, (n − 1)/n · Σ(θ_(i) − θ̄)(θ_(i) − θ̄)ᵀ, less what stratified randomization balances."""
    assert anchored.jackknife is not None
    units = anchored.units
    terms = np.array([units.reduce(left_out - left_out.mean()) for left_out in anchored.jackknife.T])
    return Classical(terms @ terms.T * (units.count - 1) / units.count, units.degrees_of_freedom, follows_design=True)


def shifted(means: Estimates, estimates: dict[str, Estimates], shifts: dict[int, float]) -> Estimates:
    """The means with δ_a added to some arms' imputed values. They are linear in those, so nothing is refitted."""

    def moved(source: str) -> Any:
        unshifted = getattr(means, source)
        if unshifted is None:
            return None
        return unshifted + sum(delta * getattr(estimates[shift_of(arm)], source) for arm, delta in shifts.items())

    return replace(means, **{source: moved(source) for source in ("value", "jackknife", "bootstrap")})
