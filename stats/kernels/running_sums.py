"""Sums over nested sets of patients, in one pass. Patient i belongs to the sets 0 to `last[i]`, or to none if it is −1.

The two sums of exp(r_i s_j) would cost a term for each patient and set. Its power series separates i from j, and has
only positive terms, so a few dozen running sums give the same answer to within rounding.
"""

import numpy as np

from ..arrays import Floats, Integers
from .compiled import compiled

# exp overflows not far beyond this.
LARGEST_EXPONENT = 600.0
MOST_STEPS = 200
# The error that a Newton step leaves is under its square.
LAST_STEP = 1e-7


@compiled(entry=True)
def grouped_sums(values: Floats, group: Integers, size: int, and_later: bool) -> Floats:
    """(B, size): the sum of `values` (B, n) in each group, and in the later groups too if that is asked for."""
    out = np.zeros((values.shape[0], size))
    for b in range(values.shape[0]):
        for i in range(group.size):
            if group[i] >= 0:
                out[b, group[i]] += values[b, i]
        if and_later:
            total = 0.0
            for j in range(size - 1, -1, -1):
                total += out[b, j]
                out[b, j] = total
    return out


@compiled(entry=True)
def exponential_sums_by_set(values: Floats, rate: Floats, scale: Floats, last: Integers) -> Floats:
    """For each set j, Σ_i v_i exp(r_i s_j) over its patients. Neither `scale` nor `last` may decrease."""
    out, moments = np.full(scale.size, np.nan), np.zeros(_terms(rate, scale, last))
    if not moments.size:
        return out
    i = last.size - 1
    for j in range(scale.size - 1, -1, -1):
        # moments[m] = Σ_i v_i (r_i s_j)^m/m!
        _rescale(moments, scale[j], scale[min(j + 1, scale.size - 1)])
        while i >= 0 and last[i] == j:
            term, exponent = values[i], rate[i] * scale[j]
            for m in range(moments.size):
                moments[m] += term
                term *= exponent / (m + 1)
            i -= 1
        out[j] = 0.0
        for m in range(moments.size):
            out[j] += moments[m]
    return out


@compiled(entry=True)
def exponential_sums_by_patient(values: Floats, rate: Floats, scale: Floats, last: Integers) -> Floats:
    """For each patient i, Σ_j v_j exp(r_i s_j) over their sets. Neither `scale` nor `last` may decrease."""
    out, moments = np.zeros(last.size), np.zeros(_terms(rate, scale, last))
    reached = -1
    for i in range(last.size):
        while reached < last[i]:
            # moments[m] = Σ_j v_j (s_j/s_reached)^m
            reached += 1
            _rescale(moments, scale[max(reached - 1, 0)], scale[reached])
            for m in range(moments.size):
                moments[m] += values[reached]
        if reached >= 0:
            term, exponent = 1.0, rate[i] * scale[reached]
            out[i] = 0.0 if moments.size else np.nan
            for m in range(moments.size):
                out[i] += moments[m] * term
                term *= exponent / (m + 1)
    return out


@compiled()
def _terms(rate: Floats, scale: Floats, last: Integers) -> int:
    """Enough that the series leaves out under 1e-16 of its sum, or none where that would overflow."""
    largest = 0.0
    for i in range(last.size):
        if last[i] >= 0 and rate[i] * scale[last[i]] > largest:
            largest = rate[i] * scale[last[i]]
    return int(largest + 8.5 * np.sqrt(largest) + 13) if largest < LARGEST_EXPONENT else 0


@compiled()
def _rescale(moments: Floats, low: float, high: float) -> None:
    if low < high:
        power = 1.0
        for m in range(moments.size):
            moments[m] *= power
            power *= low / high


@compiled(entry=True)
def solve_log_odds(r1: Floats, r0: Floats, d1: Floats, d0: Floats, target: float, start: float) -> Floats:
    """For each row, the θ at which Σ_j [d1 − (d1 + d0) r1 e^θ/(r1 e^θ + r0)] falls to `target`.

    It is infinite where the sum only tends to the target, and NaN where it is flat or never comes near.
    """
    out = np.full(r1.shape[0], np.nan)
    for b in range(out.size):
        highest, lowest = _sum_where_positive(d1[b], r0[b]), -_sum_where_positive(d0[b], r1[b])
        if lowest < target < highest:
            theta = start
            for _ in range(MOST_STEPS):
                # The slope changes by at most the factor exp(step), so a step of up to 1 always comes nearer.
                step = min(max(_newton_step(r1[b], r0[b], d1[b], d0[b], target, np.exp(theta)), -1.0), 1.0)
                theta += step
                if abs(step) < LAST_STEP:
                    out[b] = theta
                    break
        elif lowest < highest and lowest <= target <= highest:
            out[b] = np.inf if target == lowest else -np.inf
    return out


@compiled(reorder_sums=True)
def _sum_where_positive(values: Floats, condition: Floats) -> float:
    total = 0.0
    for j in range(values.size):
        total += values[j] * (condition[j] > 0)
    return total


@compiled(reorder_sums=True)
def _newton_step(r1: Floats, r0: Floats, d1: Floats, d0: Floats, target: float, odds: float) -> float:
    excess, slope = -target, 0.0
    for j in range(r1.size):
        per_unit = 1 / max(r1[j] * odds + r0[j], 1e-150)
        share, rest = r1[j] * odds * per_unit, r0[j] * per_unit
        excess += d1[j] * rest - d0[j] * share
        slope += (d1[j] + d0[j]) * share * rest
    return excess / slope
