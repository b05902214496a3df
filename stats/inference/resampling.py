"""The jackknife and the bootstrap: weight vectors, and the refit of every model under each."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ..arrays import Floats
from ..kernels.vector_loops import count_draws
from ..threads import map_in_threads, thread_count
from ..working_models import WorkingFit
from .model import Fit, Model, fit_model
from .units import Units

# Weights in a batch: enough to hide Python's share of the work, few enough to stay near the processor's cache.
BATCH_WEIGHTS = 2**18
# A large trial's batch still shares the fits' workspace and first step among a few replicates, while memory allows.
FEWEST_REPLICATES, MOST_WEIGHTS = 4, 2**20

# (B, Q) for each estimator. NaN where a resample has no estimate.
Replicates = dict[str, Floats]
# By a batch's replicates: its weights, and the propensity model's fit to them.
Batches = dict[range, tuple[Floats, WorkingFit | None]]

# The most numbers that are kept for the next outcome: 128 MB.
MOST_SHARED = 2**24
# The latest bootstrap's batches, under all that they depend on.
_shared: ContextVar[dict[object, Batches] | None] = ContextVar("shared", default=None)


def jackknife(model: Model, fit: Fit, units: Units, left_out: range | None = None) -> Replicates:
    """The quantities without each unit in turn, or each of `left_out`. Every refit starts from the whole sample's."""

    def leave_out(block: range) -> Floats:
        return (units.of_patient != np.array(block)[:, np.newaxis]) * 1.0

    return _refit(model, fit, leave_out, left_out or range(units.count), units.of_patient.size)


def bootstrap(model: Model, fit: Fit, units: Units, seed: int, replicates: range, weights: str) -> Replicates:
    """The quantities in the numbered `replicates` of the seed's series, with `multinomial` or `exponential` weights."""
    batches = _shared_batches(model, fit, units, replicates, (seed, weights))
    return _refit(model, fit, bootstrap_weights(units, seed, weights), replicates, units.of_patient.size, batches)


@contextmanager
def sharing_propensity() -> Iterator[None]:
    """Within it, a bootstrap reuses the draws and propensity fits of the one before it, if they would be the same.

    Outcomes with the same patients and covariates have them in common, and they are a quarter of the work.
    """
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def _shared_batches(model: Model, fit: Fit, units: Units, replicates: range, series: object) -> Batches | None:
    latest = _shared.get()
    logit, start = model.working_models.propensity, fit.working.propensity
    if latest is None or logit is None or start is None:
        return None
    if len(replicates) * (units.of_patient.size + start.probability.size) > MOST_SHARED:
        return None
    arrays = (units.of_patient, units.cell, logit.columns, logit.responses, *start.coefficients)
    key = (series, replicates, *((array.shape, array.tobytes()) for array in arrays))
    if key not in latest:
        latest.clear()
    return latest.setdefault(key, {})


def bootstrap_weights(units: Units, seed: int, distribution: str) -> Callable[[range], Floats]:
    """A function from a range of replicates to their (B, N) `multinomial` or `exponential` weights.

    Replicate b takes the b-th run of one uniform per unit from the seed's stream, so it depends on nothing else.
    """
    cell = units.cell
    sizes = np.bincount(cell)
    # Counts are made with the units sorted by cell, and `place` is each unit's in that order.
    place = cell.argsort(kind="stable").argsort()
    first, size = (sizes.cumsum() - sizes)[cell], sizes[cell].astype(float)

    def draw(block: range) -> Floats:
        stream = np.random.PCG64(seed).advance(block.start * units.count)
        uniforms = np.random.Generator(stream).random((len(block), units.count))
        if distribution == "exponential":
            weights = -np.log1p(-uniforms)
            # Each cell keeps its size, as it does under counts.
            slot = np.arange(len(block))[:, np.newaxis] * sizes.size + cell
            weights *= size / np.bincount(slot.ravel(), weights.ravel())[slot]
        else:
            weights = count_draws(uniforms, first, size)
            weights = weights if units.stratum is None else weights.take(place, 1)
        return weights.take(units.of_patient, 1) if units.clustered else weights

    return draw


def concatenate(parts: list[Replicates]) -> Replicates:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _refit(
    model: Model,
    start: Fit,
    weights_of: Callable[[range], Floats],
    replicates: range,
    patients: int,
    batches: Batches | None = None,
) -> Replicates:
    # Equal batches, as many for each thread, so that none is left working alone at the end.
    largest = max(BATCH_WEIGHTS // patients, min(FEWEST_REPLICATES, MOST_WEIGHTS // patients), 1)
    rounds = math.ceil(len(replicates) / (largest * thread_count()))
    step = math.ceil(len(replicates) / (rounds * thread_count()))
    # Once glibc has seen a block this large freed, it keeps twice as much in hand. Until then it can hand each batch's
    # arrays back to the system and fault them in again, which takes a third of the time. The block is never touched.
    np.empty(30 * 2**20, dtype=np.uint8)

    def refit(block: range) -> Replicates:
        weights, propensity = batches[block] if batches and block in batches else (weights_of(block), None)
        fit = fit_model(model, weights, start, propensity)
        if batches is not None:
            batches[block] = weights, fit.working.propensity
        return fit.values

    return concatenate(map_in_threads(refit, [replicates[i : i + step] for i in range(0, len(replicates), step)]))
