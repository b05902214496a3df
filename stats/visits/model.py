"""The model of the visit-by-visit estimators, whose quantities are the K arm means at each of the T visits.

Each patient's influence on them is the chain rule, taken through the steps in reverse.
Write g_ji = ∂μ̂/∂log w_ji, for patient i's weight at step j. A weighted mean has only g_ti = w_ti (Y_ti − μ̂)/Σw.

For the backward regressions, let d_i = ∂μ̂/∂Q_i, which starts as 1/N for the first step's predictions. At step j, with
G = Σ w_jl H_jl H_jlᵀ over those who stay, and b = Σ d_l H_jl over those for whom the step predicts,

    d_i becomes w_ji bᵀG⁺H_ji for those who stay, and 0 for those who leave;      g_ji = d_i (Q_i − Q̂_i).

Then φ_i = (Q̂_0i − μ̂)/N + Σ_j g_ji + the working models' parts. λ̂_k is a factor of the weights at step k and all later
ones, so its model is given the sensitivity Σ_(j ≥ k) g_ji, and the propensity model Σ_j g_ji.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..estimators import ESTIMATORS, Estimator, needs_propensity
from ..inference.model import Check, OptionalVariances, Quantity, Refitted
from ..mean.arm_means import MISSING_SHARE
from ..working_models import (
    LogitDiagnosis,
    WorkingFits,
    WorkingModels,
    allow_for_fitted_weights,
    diagnose_logit,
    inverse_root,
    propensity_model,
)
from .sequential import Course, Path, Regression, SequentialFit, Step, fit_sequential, whole_path


@dataclass(frozen=True)
class SequentialModel(OptionalVariances):
    course: Course
    quantities: tuple[Quantity, ...]
    estimators: tuple[str, ...]
    working_models: WorkingModels

    @classmethod
    def of(cls, course: Course, quantities: tuple[Quantity, ...], estimators: tuple[str, ...]) -> "SequentialModel":
        propensity = propensity_model(course.columns, course.arm) if needs_propensity(estimators) else None
        weighted = any(ESTIMATORS[name].weights_for_missingness for name in estimators)
        staying = tuple(step.logit for step in course.modelled if step.logit) if weighted else ()
        return cls(course, quantities, estimators, WorkingModels(propensity=propensity, staying=staying))

    def fit(self, weights: Floats, working: WorkingFits, start: SequentialFit | None) -> SequentialFit:
        return fit_sequential(self.course, self.estimators, weights, working, start)

    def influence(self, fit: SequentialFit) -> dict[str, Floats]:
        """φ (T·K, N) for each of the fit's values."""
        course = self.course
        influence = {name: np.full((len(course.paths), course.arm.size), np.nan) for name in fit.values}
        sensitivity = {name: np.zeros_like(influence[name]) for name in self.estimators}
        roots = {
            step: inverse_root(step.logit.information(staying.probability))
            for step, staying in zip(course.modelled, fit.staying, strict=False)
            if step.logit
        }
        for position, (target, a) in enumerate(course.paths):
            in_arm = course.arm == a
            share = fit.values[MISSING_SHARE][0, position]
            influence[MISSING_SHARE][position] = in_arm * (~course.seen[target] - share) / in_arm.sum()
            path = whole_path(course, fit, target, a)
            for name in self.estimators:
                if not np.isnan(fit.values[name][0, position]):
                    influence[name][position], sensitivity[name][position] = _along(path, ESTIMATORS[name], roots)
        allow_for_fitted_weights(self.working_models, fit.working, influence, sensitivity)
        return influence

    def diagnoses(self, fit: SequentialFit) -> dict[Step, LogitDiagnosis]:
        """Of each model of staying in the whole sample's fit."""
        return {
            step: diagnose_logit(step.logit, staying.coefficients[0][0], staying.probability, np.eye(len(step.history)))
            for step, staying in zip(self.course.modelled, fit.staying, strict=False)
            if step.logit
        }

    def cross_check(self, fit: SequentialFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import compare_sequential

        return compare_sequential(self.course, self.estimators, fit, self.diagnoses(fit), refitted)


def _along(path: Path, estimator: Estimator, roots: dict[Step, Floats]) -> tuple[Floats, Floats]:
    """The influence with the propensity taken as known, and Σ_j g_j.

    `roots` has the inverse root of the information in each model of staying.
    """
    patients = path.course.arm.size
    influence = np.zeros(patients)
    g = np.zeros((len(path.steps), patients))
    if estimator.regresses:
        regressions = list(path.regressions(estimator))[::-1]
        predictions = regressions[0].coefficients[0] @ path.course.columns
        influence = (predictions - predictions.mean()) / patients
        d = np.zeros(patients)
        for g_j, regression in zip(g, regressions, strict=True):
            step = regression.step
            b = step.history @ d[step.rows] if step.visit else path.course.columns.mean(axis=1)
            d[step.rows] = 0.0
            d[step.staying] = _per_response(regression, b)
            g_j[step.staying] = d[step.staying] * (regression.response[0] - regression.fitted[0, step.stays])
    else:
        weights = path.weights(estimator)[0]
        g[-1, path.observed] = weights * (path.outcome - np.average(path.outcome, weights=weights)) / weights.sum()
    from_here_on = g[::-1].cumsum(axis=0)[::-1]
    influence += from_here_on[0]
    for step, sensitivity in zip(path.steps, from_here_on, strict=True):
        if step.logit and estimator.weights_for_missingness:
            p = path.staying[step].probability
            slope = sensitivity[step.rows] * (p - 1)
            influence[step.rows] += step.logit.through_coefficients(p, roots[step], slope[np.newaxis])[0]
    return influence, from_here_on[0]


def _per_response(regression: Regression, b: Floats) -> Floats:
    """w_i bᵀG⁺H_i. The pseudo-inverse is taken after centring within the fit, as the minimum-norm slopes are."""
    weights, history = regression.weights[0], regression.step.history[1:, regression.step.stays]
    centre = history @ weights / weights.sum()
    centred = history - centre[:, np.newaxis]
    root = inverse_root(centred * weights @ centred.T, int(regression.ranks[0]) - 1)
    return weights * (b[0] / weights.sum() + (b[1:] - b[0] * centre) @ root @ root.T @ centred)
