"""Conditional mean imputation, under missing at random or from the reference arm.

Marcel Wolbers, Alessandro Noci, Paul Delmar, Craig Gower-Page, Sean Yiu and Jonathan Bartlett (2022). Standard and
reference-based conditional mean imputation. Pharmaceutical Statistics 21, 1246–1257.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..inference.intervals import Estimates
from ..inference.model import Check, Classical, Quantity, Refitted
from ..working_models import WorkingFits, WorkingModels
from .mixed import FALLBACKS, Covariance, MixedFit, MixedParameters, fallbacks, fit_mixed, visit_means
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
class ImputationModel:
    trial: Repeated
    visits: tuple[str, ...]
    covariance: Covariance
    imputation: str
    # e_i: the position of each patient's first affected visit, or T if there is none.
    event: Integers
    # (T, N): the imputed values to which a tipping point adds its shift.
    shifted: Flags

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return visit_means(self.trial.arms, self.visits)

    @property
    def working_models(self) -> WorkingModels:
        return WorkingModels()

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
        found = fit_mixed(self.modelled, self.covariance, weights, start.estimated if start else None)
        at_random = impute(trial, found)
        completed = at_random if self.imputation == "mar" else impute(trial, found, self.imputation, self.event)
        whole, departure = (start.completed, start.departure) if start else (completed[0], completed[0] - at_random[0])
        outcomes = {CONDITIONAL_MEAN: completed, ANCHORED: at_random + departure}
        outcomes |= {shift_of(a): self.shifted * own for a, own in enumerate(trial.indicators)}
        influence, present = _ancova(trial, weights).swapaxes(1, 2), weights[:, np.newaxis] > 0
        values = {
            name: (np.where(present, y, 0.0) @ influence).reshape(len(weights), -1) for name, y in outcomes.items()
        }
        return ImputationFit(values | {FALLBACKS: fallbacks(found, self.covariance)}, working, found, whole, departure)

    def influence(self, fit: ImputationFit) -> dict[str, Floats]:
        return {}

    def classical(self, fit: ImputationFit) -> dict[str, dict[str, Classical]]:
        return {}

    def cross_check(self, fit: ImputationFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .mixed_check import compare_imputation

        return [compare_imputation(self, fit, refitted.columns["adjustment"])]


def impute(trial: Repeated, found: MixedParameters, imputation: str = "mar", event: Integers | int = 0) -> Floats:
    """The outcomes (B, T, N), with μ_m + Σ_mo Σ_oo⁻¹ (y_o − μ_o) for a patient's missing ones m, given the rest o."""
    visits, fitted = len(trial.outcomes), ~np.isnan(found.sigma[:, 0, 0, 0])
    completed = np.full((fitted.size, *trial.outcomes.shape), np.nan)
    completed[fitted] = trial.outcomes
    intercepts, slopes, sigmas = found.intercepts[fitted], found.slopes[fitted].swapaxes(1, 2), found.sigma[fitted]
    incomplete = np.flatnonzero(~trial.seen.all(axis=0))
    # An event changes nothing under missing at random, nor in the reference arm.
    first = np.where((trial.arm > 0) & (imputation != "mar"), event, visits)
    keys, members = distinct(np.vstack([trial.arm, first, trial.seen])[:, incomplete])
    for (arm, before, *attended), rows in zip(keys, (incomplete[each] for each in members), strict=True):
        seen, level, sigma = np.array(attended) > 0, intercepts[:, arm].copy(), sigmas[:, arm]
        if before < visits:
            before = 0 if imputation == "copy_reference" else before
            # The slopes are common to the arms, so μ − μ⁰ is the difference of the intercepts.
            gained = (level - intercepts[:, 0])[:, [before - 1]] if imputation == "copy_increments" and before else 0.0
            level[:, before:] = intercepts[:, 0, before:] + gained
            sigma = spliced(sigma, sigmas[:, 0], before)
        mean = level[..., np.newaxis] + slopes @ trial.covariates[:, rows]
        regression = np.linalg.solve(sigma[:, seen][..., seen], sigma[:, seen][..., ~seen]).swapaxes(1, 2)
        residuals = trial.outcomes[np.ix_(seen, rows)] - mean[:, seen]
        completed[np.ix_(fitted, ~seen, rows)] = mean[:, ~seen] + regression @ residuals
    return completed


def spliced(own: Floats, reference: Floats, before: int) -> Floats:
    """Σ (B, T, T) when the first visits b follow `own`, and the rest f, given those, follow `reference`.

    With B = Σ_0[f,b] Σ_0[b,b]⁻¹, its blocks are Σ_a[b,b], BΣ_a[b,b] and Σ_0[f,f] + B(Σ_a[b,b] − Σ_0[b,b])Bᵀ.
    """
    b = slice(before)
    # The first rows of this are the identity, and the others B.
    carried = np.linalg.solve(reference[:, b, b], reference[:, b]).swapaxes(1, 2)
    return reference + carried @ (own - reference)[:, b, b] @ carried.swapaxes(1, 2)


def _ancova(trial: Repeated, weights: Floats) -> Floats:
    """H (B, K, N), such that Hy holds ȳ_a − γ̂ᵀ(x̄_a − x̄): the arm means of least squares with common slopes γ̂."""
    x, in_arm = trial.covariates, weights[:, np.newaxis] * trial.indicators
    sizes = in_arm.sum(axis=2, keepdims=True)
    averaging = in_arm / np.where(sizes > 0, sizes, 1.0)
    by_arm, overall = averaging @ x.T, weights @ x.T / weights.sum(axis=1, keepdims=True)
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
    terms = np.array([units.reduce(each - each.mean()) for each in anchored.jackknife.T])
    return Classical(terms @ terms.T * (units.count - 1) / units.count, units.degrees_of_freedom)


def shifted(means: Estimates, estimates: dict[str, Estimates], shifts: dict[int, float]) -> Estimates:
    """The means with δ_a added to some arms' imputed values. They are linear in those, so nothing is refitted."""

    def moved(source: str) -> Any:
        own = getattr(means, source)
        if own is None:
            return None
        return own + sum(delta * getattr(estimates[shift_of(arm)], source) for arm, delta in shifts.items())

    return replace(means, **{source: moved(source) for source in ("value", "jackknife", "bootstrap")})
