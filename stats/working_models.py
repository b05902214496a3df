"""The missingness model and the propensity model, each fitted for a batch of weight vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, Integers
from .newton import fit_glm
from .vector_loops import padded


@dataclass(frozen=True)
class Logit:
    """One logistic or multinomial regression, on some of the patients."""

    rows: Integers
    columns: Floats
    # (classes - 1, rows): the indicators of every class but the first.
    responses: Floats
    # The one arm that it covers, if it covers only one.
    arm: int | None = None

    @cached_property
    def data(self) -> tuple[Floats, Floats]:
        return padded(self.columns), padded(self.responses)


@dataclass(frozen=True)
class WorkingFit:
    # (B, classes - 1, p) for each of the model's regressions.
    coefficients: tuple[Floats, ...]
    # Missingness: p̂ (B, N). Propensity: ê (B, K, N). Meaningless for a patient whose weight is zero.
    probability: Floats
    converged: Flags


def missingness_model(columns: Floats, arm: Integers, observed: Flags, form: str) -> tuple[Logit, ...]:
    """The regressions of the `interacted`, `additive` or `covariates` form. None is needed where nothing is missing."""
    response = observed[np.newaxis].astype(float)
    if form == "interacted":
        by_arm = {int(a): np.flatnonzero(arm == a) for a in np.unique(arm[~observed])}
        return tuple(Logit(rows, columns.take(rows, 1), response.take(rows, 1), a) for a, rows in by_arm.items())
    if observed.all():
        return ()
    if form == "additive":
        columns = np.vstack([columns, arm_indicators(arm)[1:]])
    return (Logit(np.arange(arm.size), columns, response),)


def propensity_model(columns: Floats, arm: Integers) -> Logit:
    return Logit(np.arange(arm.size), columns, arm_indicators(arm)[1:])


def arm_indicators(arm: Integers) -> Floats:
    return (arm == np.arange(arm.max() + 1)[:, np.newaxis]) * 1.0


def fit_missingness(model: tuple[Logit, ...], weights: Floats, start: WorkingFit | None = None) -> WorkingFit:
    probability, converged = np.ones(weights.shape), np.ones(len(weights), dtype=bool)
    coefficients = []
    for index, logit in enumerate(model):
        beta, fitted, done = _fit(logit, weights.take(logit.rows, 1), start.coefficients[index] if start else None)
        coefficients.append(beta)
        probability[:, logit.rows] = fitted[:, 1]
        converged &= done
    return WorkingFit(tuple(coefficients), probability, converged)


def fit_propensity(model: Logit, weights: Floats, start: WorkingFit | None = None) -> WorkingFit:
    alpha, probability, converged = _fit(model, weights, start.coefficients[0] if start else None)
    return WorkingFit((alpha,), probability, converged)


def _fit(logit: Logit, weights: Floats, start: Floats | None) -> tuple[Floats, Floats, Flags]:
    first = np.zeros((len(logit.responses), len(logit.columns))) if start is None else start[0]
    return fit_glm(*logit.data, weights, first, False, 0.0)
