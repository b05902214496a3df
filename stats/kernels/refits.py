"""A short way to refit a logistic regression, whose maximum is well determined and near that of the whole sample.

With weights w_i, probabilities π_i = expit(x_iᵀβ) and a ridge λ on the slopes, Newton's step is δ = H⁻¹s, where

    s = Σ_i w_i (y_i − π_i) x_i − λβ,      H = Σ_i w_i π_i (1 − π_i) x_i x_iᵀ + λI.

The maximum is where s = 0, so only the last s has to be exact: H and the earlier steps merely lead there. Those are
made in single precision, which takes half the time, and the first step borrows the whole sample's H. A fit ends only
on a score in double precision.

A fit that strays is made again from the start by `fit_glm`, which alone deals with separation and deficient rank.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .compiled import compiled
from .newton import fit_glm
from .vector_loops import cholesky, cholesky_solve, column_sums, combine, copy, dot, exp, gram, single_exp, zeros

# A patient's log odds have the variance xᵀH⁻¹x, or about |x|² over H's least pivot. Above this, most resamples stray.
LARGEST_VARIANCE = 4.0
# A step must be worth less than this share of the one before. Under separation the share tends to 1/e.
SLOWEST_DECAY = 0.3
# A step that moves no log odds further than this leaves so little that one exact step is usually enough.
LAST_ROUGH_MOVE = 1e-2
# That rounding changes H by a smaller share than the first, while no pivot is below the second of its mean diagonal.
ROUNDING, LEAST_PIVOT = 1e-4, 1e-2
# A fit ends when the next step is sure to be worth less than this for each patient. Among N patients, the coefficients
# are then within √(N · GAIN_LEFT) standard errors of the maximum.
GAIN_LEFT = 1e-19
MOST_EXACT_STEPS = 3


class _Rough(NamedTuple):
    """The data in single precision, and room for what is made of them. Every row is padded."""

    x: Floats
    y: Floats
    weight: Floats
    residual: Floats
    variance: Floats


class _Newton(NamedTuple):
    """β, and the s, δ and factor of H of its latest step."""

    beta: Floats
    score: Floats
    step: Floats
    factor: Floats
    # Room for `gram`.
    block: Floats
    penalty: float


def refit_glm(
    x: Floats, y: Floats, weights: Floats, start: Floats, poisson: bool, ridge: float
) -> tuple[Floats, Floats, Flags]:
    """What `fit_glm` gives, but sooner where `start` is the fit to the whole sample."""
    if not poisson and len(y) == 1:
        beta, fitted, done = refit_logistic(x, y[0], weights, start[0], ridge)
        if done.any():
            if (rest := ~done).any():
                beta[rest], fitted[rest], done[rest] = fit_glm(x, y, weights[rest], start, poisson, ridge)
            return beta, fitted, done
    return fit_glm(x, y, weights, start, poisson, ridge)


@compiled(entry=True)
def refit_logistic(x: Floats, y: Floats, weights: Floats, start: Floats, ridge: float) -> tuple[Floats, Floats, Flags]:
    """Coefficients (B, 1, p), probabilities (B, 2, n) and whether each fit ended. The others' rows are not set."""
    batch, patients = weights.shape
    size = start.size
    coefficients, fitted = np.empty((batch, 1, size)), np.empty((batch, 2, patients))
    converged = np.zeros(batch, np.bool_)
    rows, scratch = zeros(5, patients, np.float32), zeros(1, patients)[0]
    rough = _Rough(zeros(size, patients, np.float32), rows[0], rows[1], rows[2], rows[3])
    factor, block = np.empty((size, size)), np.empty((size + 2, size + 2))
    newton = _Newton(np.empty(size), np.empty(size), np.empty(size), factor, block, ridge * patients)

    longest = _round_data(x, y, patients, scratch, rough)
    copy(start, newton.beta)
    if not longest**2 < LARGEST_VARIANCE * _factor_roughly(rough, newton):
        return coefficients, fitted, converged
    first_residual, first_factor = rows[4], np.empty((size, size))
    copy(rough.residual, first_residual)
    for j in range(size):
        copy(factor[j], first_factor[j])

    for b in range(batch):
        # Weights that average 1 suit the whole sample's H, and fit in single precision.
        scale = patients / dot(weights[b], x[0])
        for i in range(patients):
            rough.weight[i] = scale * weights[b, i]
        # The padding too, where a failed fit may have left NaN.
        for i in range(first_residual.size):
            rough.residual[i] = rough.weight[i] * first_residual[i]
        copy(start, newton.beta)
        drift = _approach(rough, newton, first_factor, longest)
        if not drift <= LAST_ROUGH_MOVE:
            continue
        for _ in range(MOST_EXACT_STEPS):
            _set_exact_residuals(x, y, weights[b], scale, newton.beta, fitted[b], scratch)
            gain = _step(x, scratch, factor, newton)
            drift += _move(newton, longest)
            # The step errs by the share by which H is off, and leaves the square of that share of its gain.
            if gain * (drift + ROUNDING) ** 2 <= GAIN_LEFT * patients:
                _follow_step(rough.x, newton.step, rough.residual, fitted[b])
                copy(newton.beta, coefficients[b, 0])
                converged[b] = True
                break
    return coefficients, fitted, converged


@compiled()
def _round_data(x: Floats, y: Floats, patients: int, squares: Floats, rough: _Rough) -> float:
    """Fill `rough` with the whole sample, and give the largest |x_i|. `squares` starts as zeros."""
    for j in range(len(x)):
        for i in range(patients):
            rough.x[j, i] = x[j, i]
            squares[i] += x[j, i] ** 2
    largest = 0.0
    for i in range(patients):
        rough.y[i], rough.weight[i] = y[i], 1.0
        largest = max(largest, squares[i])
    return math.sqrt(largest)


@compiled()
def _approach(rough: _Rough, newton: _Newton, first_factor: Floats, longest: float) -> float:
    """The steps in single precision, from the residuals at the start. The last one's move, or inf if they stray."""
    gain = _step(rough.x, rough.residual, first_factor, newton)
    while _factor_roughly(rough, newton) > 0:
        previous, gain = gain, _step(rough.x, rough.residual, newton.factor, newton)
        move = _move(newton, longest)
        if move <= LAST_ROUGH_MOVE:
            return move
        if not gain < SLOWEST_DECAY * previous:
            break
    return np.inf


@compiled()
def _factor_roughly(rough: _Rough, newton: _Newton) -> float:
    """Set the residuals w(y − π) and the factor of H, at β. H's least pivot, or 0 if that is too small to trust."""
    x, y, weight, residual, variance = rough
    # The log odds make way for the residuals: one row fewer is then kept in the processor's cache.
    combine(x, newton.beta, residual)
    one = np.float32(1)
    for i in range(residual.size):
        odds = single_exp(residual[i])
        against = one / (one + odds)
        residual[i] = weight[i] * (y[i] - odds * against)
        variance[i] = weight[i] * odds * against * against
    gram(x, variance, newton.block, True)
    size, factor = len(x), newton.factor
    trace = 0.0
    for j in range(size):
        for k in range(j + 1):
            factor[j, k] = newton.block[j, k]
        factor[j, j] += newton.penalty if j > 0 else 0.0
        trace += factor[j, j]
    cholesky(factor, 0.0)
    least = np.inf
    for j in range(size):
        pivot = 1 / factor[j, j] ** 2
        if not pivot > LEAST_PIVOT * trace / size:
            return 0.0
        least = min(least, pivot)
    return least


@compiled()
def _set_exact_residuals(
    x: Floats, y: Floats, weight: Floats, scale: float, beta: Floats, fitted: Floats, residual: Floats
) -> None:
    """Set 1 − π and π in `fitted`, and the residuals w(y − π), in double precision."""
    combine(x, beta, residual)
    for i in range(weight.size):
        odds = exp(residual[i])
        against = 1 / (1 + odds)
        fitted[0, i], fitted[1, i] = against, odds * against
        residual[i] = scale * weight[i] * (y[i] - odds * against)


@compiled()
def _follow_step(x: Floats, step: Floats, move: Floats, fitted: Floats) -> None:
    """The last step is so short that it changes π by π(1 − π) xᵀδ, of which a few digits are enough."""
    combine(x, step, move)
    for i in range(fitted.shape[1]):
        change = fitted[0, i] * fitted[1, i] * move[i]
        fitted[0, i] -= change
        fitted[1, i] += change


@compiled()
def _step(x: Floats, residual: Floats, factor: Floats, newton: _Newton) -> float:
    """Add δ = H⁻¹s to β, and give its gain sᵀδ."""
    beta, score, step = newton.beta, newton.score, newton.step
    column_sums(x, residual, score)
    for j in range(1, beta.size):
        score[j] -= newton.penalty * beta[j]
    cholesky_solve(factor, score, step)
    for j in range(beta.size):
        beta[j] += step[j]
    return dot(score, step)


@compiled()
def _move(newton: _Newton, longest: float) -> float:
    """A bound on how far the latest step moved any patient's log odds: |xᵀδ| ≤ |x| |δ|."""
    return longest * math.sqrt(dot(newton.step, newton.step))
