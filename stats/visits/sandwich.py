"""Each patient's influence on the means at each visit: the chain rule, taken through the steps in reverse.

Write g_ji = ∂μ̂/∂log w_ji, for patient i's weight at step j. A weighted mean has only g_ti = w_ti (Y_ti − μ̂)/Σw.

For the backward regressions, let d_i = ∂μ̂/∂Q_i, which starts as 1/N for the first step's predictions. At step j, with
G = Σ w_jl H_jl H_jlᵀ over those who stay, and b = Σ d_l H_jl over those for whom the step predicts,

    d_i becomes w_ji bᵀG⁺H_ji for those who stay, and 0 for those who leave;      g_ji = d_i (Q_i − Q̂_i).

Then φ_i = (Q̂_0i − μ̂)/N + Σ_j g_ji + the working models' parts. λ̂_k is a factor of the weights at step k and all later
ones, so its model is given the sensitivity Σ_(j ≥ k) g_ji, and the propensity model Σ_j g_ji.
"""

import numpy as np

from ..arrays import Floats
from ..estimators import ESTIMATORS, Estimator
from ..mean.arm_means import MISSING_SHARE
from ..working_models import WorkingModels, allow_for_fitted_weights, information, inverse_root, through_coefficients
from .sequential import Path, Regression, SequentialFit, whole_path
from .steps import Course


def influences(course: Course, models: WorkingModels, fit: SequentialFit) -> dict[str, Floats]:
    """φ (T·K, N) for each of the fit's values."""
    found = {name: np.full((len(course.paths), course.arm.size), np.nan) for name in fit.values}
    sensitivity = {name: np.zeros_like(own) for name, own in found.items() if name != MISSING_SHARE}
    for position, (target, a) in enumerate(course.paths):
        path, in_arm = whole_path(course, fit, target, a), course.arm == a
        share = fit.values[MISSING_SHARE][0, position]
        found[MISSING_SHARE][position] = in_arm * (~course.seen[target] - share) / in_arm.sum()
        for name in (name for name in sensitivity if not np.isnan(fit.values[name][0, position])):
            found[name][position], sensitivity[name][position] = _along(path, ESTIMATORS[name])
    arm_weights = {name: ESTIMATORS[name].arm_weights for name in sensitivity}
    allow_for_fitted_weights(models, fit.working, found, sensitivity, arm_weights)
    return found


def _along(path: Path, estimator: Estimator) -> tuple[Floats, Floats]:
    """The influence with the propensity taken as known, and Σ_j g_j."""
    patients = path.course.arm.size
    influence, g = np.zeros(patients), np.zeros((len(path.steps), patients))
    if estimator.regresses:
        regressions = list(path.regressions(estimator))[::-1]
        predictions = regressions[0].coefficients[0] @ path.course.columns
        influence, d = (predictions - predictions.mean()) / patients, np.zeros(patients)
        for own, regression in zip(g, regressions, strict=True):
            step = regression.step
            b = step.history @ d[step.rows] if step.visit else path.course.columns.mean(axis=1)
            d[step.rows] = 0.0
            d[step.staying] = _per_response(regression, b)
            own[step.staying] = d[step.staying] * (regression.response[0] - regression.fitted[0, step.stays])
    else:
        weights = path.weights(estimator)[0]
        g[-1, path.observed] = weights * (path.outcome - np.average(path.outcome, weights=weights)) / weights.sum()
    from_here_on = g[::-1].cumsum(axis=0)[::-1]
    influence += from_here_on[0]
    for step, own in zip(path.steps, from_here_on, strict=True):
        if step.logit and estimator.weights_for_missingness:
            p = path.staying[step].probability
            root, slope = inverse_root(information(step.logit, p)), own[step.rows] * (p - 1)
            influence[step.rows] += through_coefficients(step.logit, p, root, slope[np.newaxis])[0]
    return influence, from_here_on[0]


def _per_response(regression: Regression, b: Floats) -> Floats:
    """w_i bᵀG⁺H_i. The pseudo-inverse is taken after centring within the fit, as the minimum-norm slopes are."""
    weights, history = regression.weights[0], regression.step.history[1:, regression.step.stays]
    centre = history @ weights / weights.sum()
    centred = history - centre[:, np.newaxis]
    root = inverse_root(centred * weights @ centred.T, int(regression.ranks[0]) - 1)
    return weights * (b[0] / weights.sum() + (b[1:] - b[0] * centre) @ root @ root.T @ centred)
