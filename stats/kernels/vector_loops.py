"""The loops over patients and the small solves that the fits share.

No BLAS is called, so a replicate's result is the same to the last bit in any batch and on any thread.
"""

import math

import numpy as np

from ..arrays import Floats, Integers
from .compiled import compiled

# Rows are padded with weightless patients to a multiple of this, which spares every loop its scalar tail.
LANES = 32
# Patients per pass over the columns, so that what is read again is still in the processor's cache.
TILE = 512
# In bytes.
CACHE_LINE = 64
# A tile's first patient, and the one after its last. Unsigned indices need no test for counting from the end.
Span = tuple[np.uint64, np.uint64]

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
_TAYLOR = tuple((1 / math.factorial(power), 1 / math.factorial(power + 1)) for power in range(12, -1, -2))
# Beyond this a probability is 0 or 1 to any purpose, and its reciprocal and square still fit in a float.
_SATURATED = 200.0
_SINGLE_ROUNDER, _SINGLE_SATURATED = np.float32(1.5 * 2.0**23), np.float32(30)
_SINGLE_TAYLOR = tuple(np.float32(1 / math.factorial(power)) for power in range(6, -1, -1))


@compiled()
def exp(x: float) -> float:
    """exp to within two units in the last place. Unlike the C library's, it lets the loop around it be vectorized."""
    x = x if x < _SATURATED else _SATURATED
    x = x if x > -_SATURATED else -_SATURATED
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    twos = shifted - _ROUNDER
    rest = (x - twos * _LN2_HIGH) - twos * _LN2_LOW
    # In pairs of terms, which halves the chain of operations that must wait for each other.
    series = 0.0
    for even, odd in _TAYLOR:
        series = series * (rest * rest) + (even + odd * rest)
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@compiled()
def single_exp(x: np.float32) -> np.float32:
    """`exp` in single precision, to about seven digits."""
    x = min(max(x, -_SINGLE_SATURATED), _SINGLE_SATURATED)
    shifted = x * np.float32(1 / math.log(2.0)) + _SINGLE_ROUNDER
    rest = x - (shifted - _SINGLE_ROUNDER) * np.float32(math.log(2.0))
    series = np.float32(0)
    for term in _SINGLE_TAYLOR:
        series = series * rest + term
    return series * np.int32((np.float32(shifted).view(np.int32) + 127) << 23).view(np.float32)


@compiled(allocates=True)
def zeros(count: int, patients: int, precision: type = np.float64) -> Floats:
    """Padded rows that each start a cache line: a vector that straddles two lines takes two loads."""
    length = (patients + LANES - 1) // LANES * LANES
    memory: Floats = np.zeros(count * length + CACHE_LINE, precision)
    first = (CACHE_LINE - np.int64(memory.ctypes.data % CACHE_LINE)) // memory.itemsize
    return memory[first : first + count * length].reshape((count, length))


@compiled(entry=True)
def padded(rows: Floats) -> Floats:
    """The form in which the fits take their data. It is made once, and every batch and thread reads the one copy."""
    count, patients = rows.shape
    out = zeros(count, patients)
    for j in range(count):
        for i in range(patients):
            out[j, i] = rows[j, i]
    return out


@compiled()
def copy(source: Floats, out: Floats) -> None:
    for i in range(min(source.size, out.size)):
        out[i] = source[i]


@compiled(reorder_sums=True)
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@compiled()
def combine(columns: Floats, coefficients: Floats, out: Floats) -> None:
    """out = coefficients @ columns"""
    count, patients = columns.shape
    number = columns.dtype.type
    for start in range(0, patients, TILE):
        first, last = np.uint64(start), np.uint64(min(start + TILE, patients))
        for i in range(first, last):
            out[i] = 0.0
        for j in range(0, count, 3):
            j1, j2 = min(j + 1, count - 1), min(j + 2, count - 1)
            b0 = number(coefficients[j])
            b1 = number(coefficients[j1] if j + 1 < count else 0.0)
            b2 = number(coefficients[j2] if j + 2 < count else 0.0)
            for i in range(first, last):
                out[i] += b0 * columns[j, i] + b1 * columns[j1, i] + b2 * columns[j2, i]


@compiled()
def column_sums(columns: Floats, weights: Floats, out: Floats) -> None:
    """out = columns @ weights"""
    for j in range(len(columns)):
        out[j] = 0.0
    _add_sums(columns, weights, (np.uint64(0), np.uint64(columns.shape[1])), out)


@compiled(reorder_sums=True)
def _add_sums(columns: Floats, weights: Floats, span: Span, out: Floats) -> None:
    """Three columns at a time, so that the weights are read a third as often."""
    count = len(columns)
    for j in range(0, count, 3):
        j1, j2 = min(j + 1, count - 1), min(j + 2, count - 1)
        s0 = s1 = s2 = columns.dtype.type(0)
        for i in range(*span):
            s0, s1, s2 = (
                s0 + columns[j, i] * weights[i],
                s1 + columns[j1, i] * weights[i],
                s2 + columns[j2, i] * weights[i],
            )
        out[j2], out[j1], out[j] = out[j2] + s2, out[j1] + s1, out[j] + s0


@compiled()
def gram(columns: Floats, weights: Floats, out: Floats, trim: bool) -> None:
    """out = columns @ diag(weights) @ columns.T, in 3 × 3 blocks whose sums stay in registers.

    `out` needs two spare rows and columns, where the blocks at the edge spill. To `trim` the blocks of sums that
    are not needed saves up to a third of the time, and changes the last bits. Imputation must keep those: they decide
    whether two predictions tie, and so every draw that follows.
    """
    count, patients = columns.shape
    for j in range(count + 2):
        for k in range(count + 2):
            out[j, k] = 0.0
    tile = TILE * 8 // columns.itemsize
    for start in range(0, patients, tile):
        span = np.uint64(start), np.uint64(min(start + tile, patients))
        for j in range(0, count, 3):
            for k in range(0, j + 1, 3):
                if trim and j == count - 1:
                    _add_row(columns, weights, j, k, span, out)
                elif trim and k == j:
                    _add_triangle(columns, weights, j, span, out)
                else:
                    _add_block(columns, weights, j, k, span, out)
    for j in range(count):
        for k in range(j):
            out[k, j] = out[j, k]


@compiled(reorder_sums=True)
def _add_block(columns: Floats, weights: Floats, j: int, k: int, span: Span, out: Floats) -> None:
    end = len(columns) - 1
    j1, j2, k1, k2 = min(j + 1, end), min(j + 2, end), min(k + 1, end), min(k + 2, end)
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = columns.dtype.type(0)
    for i in range(*span):
        a0, a1, a2 = columns[j, i] * weights[i], columns[j1, i] * weights[i], columns[j2, i] * weights[i]
        b0, b1, b2 = columns[k, i], columns[k1, i], columns[k2, i]
        s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
        s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
        s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
    sums = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
    for cell in range(9):
        out[j + cell // 3, k + cell % 3] += sums[cell]


@compiled(reorder_sums=True)
def _add_triangle(columns: Floats, weights: Floats, j: int, span: Span, out: Floats) -> None:
    """The lower triangle of a block on the diagonal."""
    j1, j2 = j + 1, min(j + 2, len(columns) - 1)
    s00 = s10 = s11 = s20 = s21 = s22 = columns.dtype.type(0)
    for i in range(*span):
        b0, b1, b2 = columns[j, i], columns[j1, i], columns[j2, i]
        a0, a1, a2 = b0 * weights[i], b1 * weights[i], b2 * weights[i]
        s00, s10, s11 = s00 + a0 * b0, s10 + a1 * b0, s11 + a1 * b1
        s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
    for row, column, total in ((0, 0, s00), (1, 0, s10), (1, 1, s11), (2, 0, s20), (2, 1, s21), (2, 2, s22)):
        out[j + row, j + column] += total


@compiled(reorder_sums=True)
def _add_row(columns: Floats, weights: Floats, j: int, k: int, span: Span, out: Floats) -> None:
    """The first row of a block, where it is the matrix's last."""
    k1, k2 = min(k + 1, j), min(k + 2, j)
    s0 = s1 = s2 = columns.dtype.type(0)
    for i in range(*span):
        a = columns[j, i] * weights[i]
        s0, s1, s2 = s0 + a * columns[k, i], s1 + a * columns[k1, i], s2 + a * columns[k2, i]
    for column, total in enumerate((s0, s1, s2)):
        out[j, k + column] += total


@compiled()
def cholesky(matrix: Floats, floor: float) -> None:
    """Overwrite the lower triangle with the factor of matrix + floor·I, and the diagonal with its reciprocals."""
    size = matrix.shape[0]
    for j in range(size):
        pivot = matrix[j, j] + floor
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        scale = 1 / math.sqrt(max(pivot, floor))
        matrix[j, j] = scale
        for i in range(np.uint64(j + 1), np.uint64(size)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * scale


@compiled()
def cholesky_solve(factor: Floats, right: Floats, out: Floats) -> None:
    size = right.size
    for j in range(size):
        total = right[j]
        for k in range(j):
            total -= factor[j, k] * out[k]
        out[j] = total * factor[j, j]
    for j in range(size - 1, -1, -1):
        solved = out[j] = out[j] * factor[j, j]
        for k in range(j):
            out[k] -= factor[j, k] * solved


@compiled(entry=True)
def weighted_sums(columns: Floats, weights: Floats) -> Floats:
    """weights @ columns.T"""
    out = np.zeros((weights.shape[0], columns.shape[0]))
    patients = columns.shape[1]
    for start in range(0, patients, TILE):
        span = np.uint64(start), np.uint64(min(start + TILE, patients))
        for b in range(weights.shape[0]):
            _add_sums(columns, weights[b], span, out[b])
    return out


@compiled(entry=True)
def gather(values: Floats, rows: Integers) -> Floats:
    """values[:, rows], in two thirds of NumPy's time, since the rows are trusted to be in range."""
    out = np.empty((len(values), rows.size))
    for b in range(len(values)):
        for i in range(rows.size):
            out[b, i] = values[b, np.uint64(rows[i])]
    return out


@compiled(entry=True)
def scatter(values: Floats, rows: Integers, out: Floats) -> None:
    """out[:, rows] = values, on the same trust."""
    for b in range(len(values)):
        for i in range(rows.size):
            out[b, np.uint64(rows[i])] = values[b, i]


@compiled(entry=True)
def linear_predictors(columns: Floats, coefficients: Floats) -> Floats:
    """coefficients @ columns"""
    out = np.empty((coefficients.shape[0], columns.shape[1]))
    for b in range(coefficients.shape[0]):
        combine(columns, coefficients[b], out[b])
    return out


@compiled(entry=True)
def count_draws(uniforms: Floats, first: Integers, size: Floats) -> Floats:
    """How often each place is drawn, when uniform i picks among the `size[i]` places that begin at `first[i]`."""
    counts = np.zeros(uniforms.shape)
    for b in range(uniforms.shape[0]):
        for i in range(uniforms.shape[1]):
            counts[b, np.uint64(first[i] + np.int64(uniforms[b, i] * size[i]))] += 1.0
    return counts
