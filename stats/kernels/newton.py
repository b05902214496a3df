"""Maximum likelihood for logistic, multinomial and Poisson models, for a batch of weight vectors.

Under separation the coefficients have no limit but the fitted probabilities do. So convergence is judged by the
likelihood that is left to gain, never by the coefficients, and the line search lengthens steps as well as shortening
them, which reaches the limit in a few steps where plain Newton would gain one unit of log odds in each.
"""

import numpy as np

from ..arrays import Flags, Floats
from .compiled import compiled
from .vector_loops import cholesky, cholesky_solve, column_sums, combine, copy, dot, exp, gram, zeros

MAX_STEPS = 200
# Shares of the total weight. A fit ends when the step just taken was worth less than the first (the error that it
# leaves is its square or, for separated patients, itself), or the next is sure to be worth less than the second.
LAST_GAIN = 1e-12
NEXT_GAIN = 1e-21
# A ridge's curvature is so slight that a small gain can still be a long way.
LAST_GAIN_WITH_RIDGE = 1e-19
# Just above the information matrix's rounding error: it stills the directions that the data no longer determine.
DAMPING = 1e-14
# A step that moves no linear predictor further than this is sure to raise the likelihood.
SAFE_MOVE = 0.8
# The information changes by at most the factor exp(move), so over a short way its factorization serves again.
REFACTOR_MOVE = 0.05


@compiled(entry=True)
def fit_glm(
    x: Floats, y: Floats, weights: Floats, start: Floats, poisson: bool, ridge: float
) -> tuple[Floats, Floats, Flags]:
    """Coefficients (B, m, p), fitted means (B, m + 1, n) and whether each fit converged.

    `x` (p, n) and `y` (m, n) are `padded`. `y` holds the counts, or the indicators of every class but the reference,
    whose fitted probability comes first. The first column is the intercept; the others bear `ridge` times the sum of
    the weights.
    """
    batch, patients = weights.shape
    classes, size = start.shape
    length = x.shape[1]
    weight, scratch = zeros(1, patients)[0], zeros(1, patients)[0]
    first_eta, eta, move = zeros(classes, patients), zeros(classes, patients), zeros(classes, patients)
    first_mean, mean = zeros(classes + 1, patients), zeros(classes + 1, patients)
    beta, score, step = np.empty(classes * size), np.empty(classes * size), np.empty(classes * size)
    factor, block = np.empty((classes * size, classes * size)), np.empty((size + 2, size + 2))
    for a in range(classes):
        combine(x, start[a], first_eta[a])
    _set_means(first_eta, first_eta, 0.0, poisson, first_mean)

    coefficients, fitted = np.empty((batch, classes, size)), np.empty((batch, classes + 1, patients))
    converged = np.zeros(batch, np.bool_)
    for b in range(batch):
        copy(weights[b], weight)
        for a in range(classes):
            copy(start[a], beta[a * size :])
            copy(first_eta[a], eta[a])
            copy(first_mean[a + 1], mean[a + 1])
        copy(first_mean[0], mean[0])
        total = dot(weight, x[0])
        penalty = ridge * total
        scale = max(total, dot(weight, y[0]))
        negligible = scale * (LAST_GAIN_WITH_RIDGE if ridge > 0 else LAST_GAIN)
        drift = np.inf
        for _ in range(MAX_STEPS):
            if not total > 0:
                break
            _set_score(x, y, weight, mean, beta, penalty, scratch, score)
            fresh = drift > REFACTOR_MOVE
            if fresh:
                factor_information(x, weight, mean, poisson, penalty, scratch, block, factor)
                drift = 0.0
            cholesky_solve(factor, score, step)
            gain = dot(score, step)
            if not gain < np.inf:
                break
            for a in range(classes):
                combine(x, step[a * size :], move[a])
            reach = _reach(move, weight)
            if reach <= SAFE_MOVE:
                stride = 1.0
                _set_means(eta, move, stride, poisson, mean)
            else:
                pull, stiffness = 0.0, 0.0
                for j in range(1, size):
                    pull, stiffness = pull + penalty * beta[j] * step[j], stiffness + penalty * step[j] ** 2
                stride = _search_line(y, weight, eta, move, poisson, pull, stiffness, gain, negligible, mean)
            for a in range(classes):
                for i in range(length):
                    eta[a, i] += stride * move[a, i]
            for j in range(step.size):
                beta[j] += stride * step[j]
            drift += reach
            # Only a full step with fresh information squares the error, but far below that the gain is only rounding.
            settled = fresh and gain <= (negligible if stride == 1 else 1e-4 * negligible)
            if settled or gain * min(drift, 1.0) ** 2 <= NEXT_GAIN * scale:
                converged[b] = True
                break
            if gain <= negligible:
                drift = np.inf
        for a in range(classes):
            copy(beta[a * size :], coefficients[b, a])
        for a in range(classes + 1):
            copy(mean[a], fitted[b, a])
    return coefficients, fitted, converged


@compiled()
def _set_means(eta: Floats, move: Floats, stride: float, poisson: bool, mean: Floats) -> None:
    classes, length = eta.shape
    if poisson:
        for i in range(length):
            mean[1, i] = exp(eta[0, i] + stride * move[0, i])
    elif classes == 1:
        for i in range(length):
            odds = exp(eta[0, i] + stride * move[0, i])
            against = 1 / (1 + odds)
            mean[0, i], mean[1, i] = against, odds * against
    else:
        _set_class_probabilities(eta, move, stride, mean)


@compiled(allocates=True)
def _set_class_probabilities(eta: Floats, move: Floats, stride: float, mean: Floats) -> None:
    classes, length = eta.shape
    # Odds against each patient's likeliest class: against the reference, several could saturate at once.
    top, total = np.zeros(length), np.zeros(length)
    for a in range(classes):
        for i in range(length):
            top[i] = max(top[i], eta[a, i] + stride * move[a, i])
    for i in range(length):
        total[i] = mean[0, i] = exp(-top[i])
    for a in range(classes):
        for i in range(length):
            mean[a + 1, i] = exp(eta[a, i] + stride * move[a, i] - top[i])
            total[i] += mean[a + 1, i]
    for a in range(classes + 1):
        for i in range(length):
            mean[a, i] /= total[i]


@compiled()
def _set_score(
    x: Floats, y: Floats, weight: Floats, mean: Floats, beta: Floats, penalty: float, residual: Floats, score: Floats
) -> None:
    size = x.shape[0]
    for a in range(y.shape[0]):
        for i in range(residual.size):
            residual[i] = weight[i] * (y[a, i] - mean[a + 1, i])
        column_sums(x, residual, score[a * size :])
        for j in range(a * size + 1, (a + 1) * size):
            score[j] -= penalty * beta[j]


@compiled()
def factor_information(
    x: Floats, weight: Floats, mean: Floats, poisson: bool, penalty: float, variance: Floats, block: Floats, out: Floats
) -> None:
    size = x.shape[0]
    trace = 0.0
    for a in range(mean.shape[0] - 1):
        for c in range(a + 1):
            _set_covariance(weight, mean, a + 1, c + 1, poisson, variance)
            gram(x, variance, block, False)
            for j in range(size):
                for k in range(size):
                    out[a * size + j, c * size + k] = block[j, k]
        for j in range(a * size, (a + 1) * size):
            trace += out[j, j]
            out[j, j] += penalty if j > a * size else 0.0
    # A ridge needs no help, and damping beside it would slow the directions that it alone determines.
    cholesky(out, DAMPING * (penalty if penalty > 0 else trace + 1e-3 * dot(weight, x[0])))


@compiled()
def _set_covariance(weight: Floats, mean: Floats, a: int, c: int, poisson: bool, out: Floats) -> None:
    """Each patient's weight times the covariance of their responses in classes a and c."""
    other, sign = (0, 1.0) if a == c else (c, -1.0)
    for i in range(out.size):
        out[i] = weight[i] * mean[a, i] * (1.0 if poisson else sign * mean[other, i])
    if a != c:
        return
    # 1 - p is summed from the other classes: subtracting would round it enough to make the information indefinite.
    for other in range(1, mean.shape[0]):
        if other != a:
            for i in range(out.size):
                out[i] += weight[i] * mean[a, i] * mean[other, i]


@compiled()
def _reach(move: Floats, weight: Floats) -> float:
    """A bound on how far the step moves the log odds between any two classes, for any patient in the fit."""
    # Positive floats sort as their bits do, and the compiler vectorizes a maximum of integers but not one of floats.
    bits = np.int64(0)
    for a in range(move.shape[0]):
        for i in range(weight.size):
            bits = max(bits, np.float64(abs(move[a, i]) * (weight[i] > 0)).view(np.int64))
    return np.int64(bits).view(np.float64) * min(move.shape[0], 2)


@compiled(reorder_sums=True)
def _slope(y: Floats, weight: Floats, move: Floats, mean: Floats) -> float:
    slope = 0.0
    for a in range(move.shape[0]):
        for i in range(weight.size):
            slope += weight[i] * (y[a, i] - mean[a + 1, i]) * move[a, i]
    return slope


@compiled()
def _search_line(
    y: Floats,
    weight: Floats,
    eta: Floats,
    move: Floats,
    poisson: bool,
    pull: float,
    stiffness: float,
    gain: float,
    negligible: float,
    mean: Floats,
) -> float:
    """A stride that surely raises the likelihood, with `mean` left there. The ridge's slope is pull + stride·stiffness.

    The log likelihood is concave along the line, so its slopes bound it, and no logarithm is needed.
    """

    def slope_at(stride: float) -> float:
        _set_means(eta, move, stride, poisson, mean)
        return _slope(y, weight, move, mean) - pull - stride * stiffness

    stride, slope = 1.0, slope_at(1.0)
    if slope >= 0:
        # Under separation a full step leaves 1/e of the slope; near a finite maximum it leaves almost none.
        if slope > 0.25 * gain and gain > negligible:
            while slope > 1e-3 * negligible and stride < 1024:
                slope = slope_at(2 * stride)
                if not slope > 0:
                    slope_at(stride)
                    break
                stride *= 2
        return stride
    for _ in range(80):
        halfway = slope_at(stride / 2)
        if halfway + slope > 0:
            slope_at(stride)
            return stride
        stride, slope = stride / 2, halfway
        if slope >= 0:
            return stride
    slope_at(0.0)
    return 0.0
