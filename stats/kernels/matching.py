"""Predictive mean matching: for each target, a donor whose prediction is among the nearest."""

import numpy as np

from ..arrays import Floats, Integers
from .compiled import compiled

DONORS = 5


@compiled(allocates=True)
def match(predictions: Floats, targets: Floats, generator: np.random.Generator) -> Integers:
    """For each target, the position of one of the `DONORS` nearest predictions, at random. All must be finite.

    Donors with equal predictions are equally likely. They are resampled first (Rubin and Schenker's approximate
    Bayesian bootstrap), or a large tied group would pass for a distribution that is known exactly.
    """
    ranked, order = _sort(predictions)
    donors = min(DONORS, ranked.size)
    first_tied, tied, resampled = _resample_ties(ranked, order, generator)
    chosen = _nearest_runs(ranked, targets, donors)
    for i in range(chosen.size):
        rank = np.uint64(chosen[i] + int(generator.random() * donors))
        if tied[rank] > 1:
            rank = np.uint64(first_tied[rank] + int(generator.random() * tied[rank]))
        chosen[i] = resampled[rank]
    return chosen


@compiled(allocates=True)
def _nearest_runs(ranked: Floats, targets: Floats, length: int) -> Integers:
    """Where each target's `length` nearest values begin: the first run that would gain nothing by moving up.

    The bisections advance together and do not branch, so none waits for another or is mispredicted.
    """
    starts = np.empty(targets.size, np.intp)
    for i in range(targets.size):
        starts[i] = 0
    candidates = ranked.size - length + 1
    while candidates > 1:
        half = candidates // 2
        for i in range(targets.size):
            lowest = starts[i] + half - 1
            starts[i] += half * (ranked[np.uint64(lowest)] + ranked[np.uint64(lowest + length)] < 2 * targets[i])
        candidates -= half
    return starts


@compiled(allocates=True)
def _resample_ties(
    ranked: Floats, order: Integers, generator: np.random.Generator
) -> tuple[Integers, Integers, Integers]:
    """For each rank: where its group of equal values begins, the group's size, and a member drawn from it."""
    first_tied, tied = np.empty(ranked.size, np.intp), np.empty(ranked.size, np.intp)
    resampled = np.empty(ranked.size, np.intp)
    for rank in range(ranked.size):
        first_tied[rank], tied[rank], resampled[rank] = rank, 1, order[rank]
    first = 0
    for end in range(1, ranked.size + 1):
        if end < ranked.size and ranked[end] == ranked[end - 1]:
            continue
        size = end - first
        if size > 1:
            for rank in range(first, end):
                first_tied[rank], tied[rank] = first, size
                resampled[rank] = order[first + int(generator.random() * size)]
        first = end
    return first_tied, tied, resampled


@compiled(allocates=True)
def _sort(values: Floats) -> tuple[Floats, Integers]:
    """The values in ascending order, and where each came from.

    A general sort would take most of an imputation's time. Dealing into buckets of equal width leaves little to do.
    """
    lowest = highest = values[0]
    for i in range(values.size):
        lowest, highest = min(lowest, values[i]), max(highest, values[i])
    buckets = 2 * values.size
    per_unit = (buckets - 1) / max(highest - lowest, 1e-200)
    bucket, next_place = np.empty(values.size, np.uintp), np.empty(buckets, np.intp)
    for b in range(buckets):
        next_place[b] = 0
    for i in range(values.size):
        bucket[i] = int((values[i] - lowest) * per_unit)
        next_place[bucket[i]] += 1
    placed = fullest = 0
    for b in range(buckets):
        size = next_place[b]
        next_place[b] = placed
        placed, fullest = placed + size, max(fullest, size)
    ranked, order = np.empty(values.size), np.empty(values.size, np.intp)
    for i in range(values.size):
        place = np.uint64(next_place[bucket[i]])
        next_place[bucket[i]] += 1
        ranked[place], order[place] = values[i], i
    # Shell's sort. Its wider gaps are needed only where an outlier has crowded the rest into a few buckets.
    gap = 1
    while 16 * gap < fullest:
        gap = 3 * gap + 1
    while gap > 0:
        _sort_by_insertion(ranked, order, np.uint64(gap))
        gap //= 3
    return ranked, order


@compiled()
def _sort_by_insertion(ranked: Floats, order: Integers, gap: np.uint64) -> None:
    for i in range(gap, np.uint64(ranked.size)):
        value, origin, place = ranked[i], order[i], np.uint64(i)
        if ranked[place - gap] <= value:
            continue
        while place >= gap and ranked[place - gap] > value:
            ranked[place], order[place] = ranked[place - gap], order[place - gap]
            place -= gap
        ranked[place], order[place] = value, origin
