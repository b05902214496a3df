"""Weighted least squares for a batch of weight vectors, with minimum-norm slopes where the rank is deficient."""

import numpy as np

from ..arrays import Flags, Floats, Integers
from .compiled import compiled
from .vector_loops import TILE, copy, gram, padded, zeros

# The columns are whitened, so a direction with less than this share of the variance that it has in the whole trial
# is absent from the fit, and what remains of it is rounding.
RANK_TOLERANCE = 1e-11


@compiled(entry=True)
def fit_least_squares(augmented: Floats, weights: Floats, intercepts: int) -> tuple[Floats, Integers]:
    """Coefficients (B, p) and ranks (B). The first `intercepts` columns are indicators that partition the patients.

    `augmented` is the columns and then the response, `padded`. Where one of those groups has no weight, the
    coefficients are NaN.
    """
    size = augmented.shape[0] - 1
    weight = zeros(1, weights.shape[1])[0]
    moments = np.empty((size + 3, size + 3))
    # A small fit would gain little, and its resamples can be so near to singular that the last bits show.
    trim = weights.shape[1] > TILE
    solved = np.empty(size, np.bool_)
    coefficients = np.empty((weights.shape[0], size))
    ranks = np.empty(weights.shape[0], np.intp)
    for b in range(weights.shape[0]):
        copy(weights[b], weight)
        gram(augmented, weight, moments, trim)
        ranks[b] = _eliminate(moments, intercepts, solved)
        for j in range(size):
            coefficients[b, j] = np.nan if ranks[b] == 0 else moments[j, size] if solved[j] else 0.0
        if 0 < ranks[b] < size:
            _shorten_slopes(moments, intercepts, solved, coefficients[b])
    return coefficients, ranks


@compiled()
def _eliminate(moments: Floats, intercepts: int, solved: Flags) -> int:
    """Gauss-Jordan elimination: the intercepts, which centres the rest, then always the largest remaining variance."""
    size = solved.size
    largest = 0.0
    for j in range(size):
        solved[j] = False
        largest = max(largest, moments[j, j])
    for rank in range(size):
        pivot = rank
        if rank < intercepts:
            if not moments[pivot, pivot] > 0:
                return 0
        else:
            variance = 0.0
            for j in range(size):
                if not solved[j] and moments[j, j] > variance:
                    pivot, variance = j, moments[j, j]
            if variance <= RANK_TOLERANCE * largest:
                return rank
        solved[pivot] = True
        divisor = moments[pivot, pivot]
        for k in range(size + 1):
            moments[size, k] = moments[pivot, k] = moments[pivot, k] / divisor
        for j in range(size):
            if j != pivot:
                multiple = moments[j, pivot]
                for k in range(size + 1):
                    moments[j, k] -= multiple * moments[size, k]
    return size


@compiled(allocates=True)
def _shorten_slopes(moments: Floats, intercepts: int, solved: Flags, coefficients: Floats) -> None:
    """Move along each direction that changes no fitted value, to where the slopes are shortest."""
    size = solved.size
    directions = np.empty((size, size))
    free = 0
    for column in range(size):
        if not solved[column]:
            for j in range(size):
                directions[free, j] = -moments[j, column] if solved[j] else 1.0 if j == column else 0.0
            for earlier in range(free):
                _project_out(directions[earlier], intercepts, directions[free])
            _project_out(directions[free], intercepts, coefficients)
            free += 1


@compiled()
def _project_out(direction: Floats, intercepts: int, vector: Floats) -> None:
    along = length = 0.0
    for j in range(intercepts, vector.size):
        along += direction[j] * vector[j]
        length += direction[j] * direction[j]
    for j in range(vector.size):
        vector[j] -= along / length * direction[j]


@compiled(entry=True)
def fit_own_responses(augmented: Floats, responses: Floats, weights: Floats) -> tuple[Floats, Integers]:
    """`fit_least_squares`, where each row of `weights` has its own row of `responses`."""
    data = padded(augmented)
    coefficients = np.empty((weights.shape[0], data.shape[0] - 1))
    ranks = np.empty(weights.shape[0], np.intp)
    for b in range(weights.shape[0]):
        copy(responses[b], data[-1])
        fitted, rank = fit_least_squares(data, weights[b : b + 1], 1)
        copy(fitted[0], coefficients[b])
        ranks[b] = rank[0]
    return coefficients, ranks
