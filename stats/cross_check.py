"""The independent check: statsmodels refits the working models, and each kind's model then checks its own estimates.

It starts again from the covariate columns in their own units, and writes out the weights afresh on purpose: a check
that called the code under it would agree with any mistake there.
"""

import warnings

import numpy as np
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from .arrays import Floats
from .inference.model import Check, Fit, Model, Refitted
from .working_models import Logit, WorkingDiagnosis

NOT_CONVERGED = "statsmodels did not converge, as happens at or near separation."


class NotComparable(Exception):
    """Its message says why."""


def compare(model: Model, fit: Fit, diagnosis: WorkingDiagnosis, columns: dict[str, Floats]) -> list[Check]:
    """How far statsmodels' working models and estimates lie from those of `fit`.

    `columns` holds (p, N) covariate columns by their use: "adjustment", and "missingness" if that model has its own.
    A working model's difference is in probability, and an estimate's in standard deviations of the outcome.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # statsmodels warns of the separation and slow convergence that are judged here by its score.
        warnings.simplefilter("ignore")
        x = {use: _orthonormal(values) for use, values in columns.items()}
        models = model.working_models
        checks = []
        # Where statsmodels cannot fit a working model, our probabilities stand in for its own.
        p, e = np.ones(len(x["adjustment"])), None
        if models.missingness and fit.working.missingness:
            p = fit.working.missingness.probability[0]
            try:
                theirs = _missingness(models.missingness, diagnosis, x.get("missingness", x["adjustment"]))
                checks.append(Check("missingness", float(np.abs(theirs - p).max())))
                p = theirs
            except NotComparable as reason:
                checks.append(Check("missingness", np.nan, str(reason)))
        if models.propensity and fit.working.propensity and diagnosis.propensity:
            e = fit.working.propensity.probability[0]
            try:
                design = with_intercept(x["adjustment"])
                theirs = class_probabilities(_classes(models.propensity), design, diagnosis.propensity.vanishing)
                checks.append(Check("propensity", float(np.abs(theirs - e).max())))
                e = theirs
            except NotComparable as reason:
                checks.append(Check("propensity", np.nan, str(reason)))
        return checks + model.cross_check(fit, Refitted(x, p, e))


def _classes(logit: Logit) -> np.ndarray:
    return (np.arange(1, len(logit.responses) + 1) @ logit.responses).astype(int)


def _missingness(logits: tuple[Logit, ...], diagnosis: WorkingDiagnosis, x: Floats) -> Floats:
    design = with_intercept(x)
    p = np.ones(len(x))
    for logit, separation in zip(logits, diagnosis.missingness, strict=True):
        # The additive form's arm indicators follow the covariates.
        regressors = np.ascontiguousarray(np.hstack([design[logit.rows], logit.columns[design.shape[1] :].T]))
        p[logit.rows] = class_probabilities(_classes(logit), regressors, separation.vanishing)[1]
    return p


def class_probabilities(classes: np.ndarray, design: Floats, vanishing: np.ndarray) -> Floats:
    """(classes, n), from the logistic regression of `classes` on `design` (n, p).

    The `vanishing` probabilities are at their limit and add nothing to the likelihood, so the rest determine the fit.
    """
    indicators = (classes == np.arange(len(vanishing))[:, np.newaxis]) * 1.0
    probability = indicators.copy()
    open_rows = (~vanishing).sum(axis=0) > 1
    if not open_rows.any():
        return probability
    left, singular, _ = np.linalg.svd(design[open_rows], full_matrices=False)
    basis = left[:, singular > 1e-7 * singular[0]] * np.sqrt(open_rows.sum())
    try:
        if len(vanishing) == 2:
            fitted = GLM(classes[open_rows], basis, Binomial()).fit(tol=1e-11, maxiter=100).mu
            probability[:, open_rows] = [1 - fitted, fitted]
        else:
            model = MNLogit(indicators[:, open_rows].T, basis, check_rank=False)
            refit = model.fit(method="newton", tol=1e-10, maxiter=30, disp=False, skip_hessian=True)
            probability[:, open_rows] = refit.predict().T
    except (np.linalg.LinAlgError, ValueError) as error:
        raise NotComparable(NOT_CONVERGED) from error
    if not np.abs((indicators - probability)[:, open_rows] @ basis).max() < 1e-8:
        raise NotComparable(NOT_CONVERGED)
    return probability


def _orthonormal(columns: Floats) -> Floats:
    """(N, p), with mean 0 and covariance I."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    return np.linalg.qr(with_intercept(centred.T))[0][:, 1:] * np.sqrt(columns.shape[1])


def with_intercept(x: Floats) -> Floats:
    return np.hstack([np.ones((len(x), 1)), x])
