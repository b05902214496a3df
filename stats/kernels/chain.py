"""The regressions of a chain, each of which draws its parameters and then a column's missing values."""

import math

import numpy as np

from ..arrays import Flags, Floats, Integers
from .compiled import compiled
from .matching import match
from .newton import factor_information
from .vector_loops import cholesky_solve, combine, dot, gram

NO_FAILURE = -1
# A predictor is left out if the earlier ones explain all but this share of its sum of squares in the observed patients.
UNEXPLAINED_SHARE = 1e-9


@compiled(entry=True)
def draw_numbers(
    x: Floats,
    steps: Integers,
    predictors: Flags,
    row_of: Integers,
    matched: Flags,
    observed: Floats,
    patients: Integers,
    donors: Integers,
    generator: np.random.Generator,
) -> int:
    """Draw columns in turn, each by Bayesian linear regression. Gives the column whose draw failed, or `NO_FAILURE`.

    With σ*² = RSS / χ²(n − rank) and β* ~ N(β̂, σ*² (XᵀX)⁻¹), a missing value is x β* + σ* z. In a `matched` column
    it is instead that of a donor whose x β̂ is near its x β*.

    Args:
        x: (p, n), `padded`. Each column has the row `row_of` it, whose missing cells are overwritten.
        steps: (S, 2) a column, and how many of the first rows its regression reads.
        predictors: (C, p) the rows that may predict each column.
        observed: (C, n), `padded`. 1 where a column is observed.
        patients: (C, n) for each column, its observed patients and then the others.
        donors: (C, n) receives the donor of each matched cell.
    """
    moments, factor = np.empty((len(x) + 2, len(x) + 2)), np.empty((len(x), len(x)))
    for step in range(len(steps)):
        column, size = steps[step, 0], steps[step, 1]
        rows, row = x[:size], row_of[column]
        gram(rows, observed[column], moments, False)
        count = int(moments[0, 0])
        seen, missing = patients[column, :count], patients[column, count:]
        rank = _factor_predictors(moments, predictors[column, :size], factor)
        estimate, products = np.empty(size), moments[row, :size]
        cholesky_solve(factor, products, estimate)
        residual_squares = max(products[row] - dot(estimate, products), 0.0)
        sigma = math.sqrt(residual_squares / generator.chisquare(count - rank))
        targets = _predict(rows, _draw_coefficients(estimate, factor, sigma, generator), missing)
        for i in range(missing.size):
            if not math.isfinite(targets[i]):
                return column
        if matched[column]:
            chosen = match(_predict(rows, estimate, seen), targets, generator)
            for i in range(missing.size):
                patient, donor = np.uint64(missing[i]), np.uint64(seen[np.uint64(chosen[i])])
                x[row, patient], donors[column, patient] = x[row, donor], donor
        else:
            for i in range(missing.size):
                x[row, np.uint64(missing[i])] = targets[i] + sigma * generator.standard_normal()
    return NO_FAILURE


@compiled(entry=True)
def estimable_rows(x: Floats, observed: Floats, allowed: Flags) -> Flags:
    """Which of the `allowed` rows do not depend on earlier ones, in the `observed` patients."""
    moments, factor = np.empty((len(x) + 2, len(x) + 2)), np.empty((len(x), len(x)))
    gram(x, observed, moments, False)
    _factor_predictors(moments, allowed, factor)
    estimable = np.empty(len(x), np.bool_)
    for j in range(len(x)):
        estimable[j] = factor[j, j] > 0
    return estimable


@compiled(entry=True)
def draw_logistic_coefficients(
    x: Floats, weights: Floats, estimate: Floats, fitted: Floats, generator: np.random.Generator
) -> Floats:
    """β* ~ N(β̂, information⁻¹), for a fit by `fit_glm` whose coefficients are laid end to end."""
    factor, block = np.empty((estimate.size, estimate.size)), np.empty((len(x) + 2, len(x) + 2))
    factor_information(x, weights, fitted, False, 0.0, np.empty(weights.size), block, factor)
    return _draw_coefficients(estimate, factor, 1.0, generator)


@compiled()
def _factor_predictors(moments: Floats, allowed: Flags, factor: Floats) -> int:
    """Their rank, and their Cholesky factor with its diagonal's reciprocals, as `cholesky_solve` takes it.

    A row that is not allowed, or depends on earlier ones, gets a column of zeros, which makes its coefficient 0.
    """
    rank = 0
    for j in range(allowed.size):
        for i in range(np.uint64(j), np.uint64(allowed.size)):
            total = moments[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total
        kept = allowed[j] and factor[j, j] > UNEXPLAINED_SHARE * moments[j, j]
        scale = 1 / math.sqrt(factor[j, j]) if kept else 0.0
        for i in range(np.uint64(j), np.uint64(allowed.size)):
            factor[i, j] *= scale
        factor[j, j] = scale
        rank += kept
    return rank


@compiled(allocates=True)
def _draw_coefficients(estimate: Floats, factor: Floats, spread: float, generator: np.random.Generator) -> Floats:
    """β* = β̂ + spread · L⁻ᵀ z, which has covariance spread² (L Lᵀ)⁻¹."""
    drawn = np.empty(estimate.size)
    for j in range(drawn.size):
        drawn[j] = spread * generator.standard_normal()
    for j in range(drawn.size - 1, -1, -1):
        departure = drawn[j] * factor[j, j]
        for k in range(j):
            drawn[k] -= factor[j, k] * departure
        drawn[j] = estimate[j] + departure
    return drawn


@compiled(allocates=True)
def _predict(x: Floats, coefficients: Floats, patients: Integers) -> Floats:
    # Predicting for everyone is quicker than gathering these patients' columns.
    everyone, predictions = np.empty(x.shape[1]), np.empty(patients.size)
    combine(x, coefficients, everyone)
    for i in range(patients.size):
        predictions[i] = everyone[np.uint64(patients[i])]
    return predictions
