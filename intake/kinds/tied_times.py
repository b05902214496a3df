"""Times that differ only by rounding error, made equal by the rule of `aeqSurv` in R's survival package."""

import numpy as np

from ..derived.arithmetic import TOLERANCE, as_typed

# The square root of a double's precision.
TIED_WITHIN = 2.0**-26
# R's tolerance is never below TIED_WITHIN itself, which in so large a unit would merge times that really differ.
SMALLEST_USUAL_MEAN = 1e-3


def merge_near_ties(times: np.ndarray, horizon: float | None) -> np.ndarray:
    """Neighbours are tied if they differ by no more than TIED_WITHIN · max(1, the mean of the different times).

    Each run of tied times becomes the horizon, if that is among them, and otherwise its smallest. Any other time keeps
    its every bit.
    """
    recorded = np.isfinite(times)
    if not recorded.any():
        return times
    different = np.unique(times[recorded])
    mean = np.abs(different).mean()
    tolerance = TIED_WITHIN * (mean if mean < SMALLEST_USUAL_MEAN else max(mean, 1.0))
    points = different if horizon is None else np.union1d(different, [horizon])
    starts = np.append(True, np.diff(points) > tolerance)
    run = np.cumsum(starts) - 1
    smallest = points[starts]
    # As 0.6, and not 0.5999999999999943, so that its patients are still at risk at a round time of 0.6.
    shared = np.where(np.bincount(run) > 1, as_typed(smallest, within=TOLERANCE), smallest)
    if horizon is not None:
        shared[run[points.searchsorted(horizon)]] = horizon
    merged = times.copy()
    merged[recorded] = shared[run[points.searchsorted(times[recorded])]]
    return merged
