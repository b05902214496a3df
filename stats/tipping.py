"""Sensitivity to outcomes that are missing not at random."""

from collections.abc import Callable

import numpy as np

from .arm_means import Fit
from .arrays import Floats
from .estimators import ESTIMATORS
from .intervals import Estimates
from .sample import Sample


def shifted(means: Estimates, shares: Estimates, shift: Floats) -> Estimates:
    """The arm means if each arm's missing outcomes average `shift` more than missing at random implies."""

    def moved(own: Floats | None, share: Floats | None) -> Floats | None:
        return None if own is None or share is None else own + shift * share

    influence = shift[:, np.newaxis] * shares.influence
    # The classical variance is conditional on who is observed, so the shares' own adds to it.
    model = means.model and (means.model[0] + influence @ influence.T, means.model[1])
    return Estimates(
        means.value + shift * shares.value,
        means.units,
        means.influence + influence,
        moved(means.jackknife, shares.jackknife),
        moved(means.bootstrap, shares.bootstrap),
        model,
    )


def implied_mean_of_missing(sample: Sample, fit: Fit, name: str, arm: int) -> float:
    """What the named estimator takes the arm's missing outcomes to average."""
    estimator, group = ESTIMATORS[name], sample.by_arm[arm]
    missing = sample.lacking[arm] > 0
    if estimator.common_slopes:
        columns = np.vstack([sample.indicators, sample.columns[1:]])
        return float(fit.estimators[name].outcome_fits[0].predict(columns)[0, missing].mean())
    if estimator.regresses:
        return float(fit.estimators[name].outcome_fits[arm].predict(sample.columns)[0, missing].mean())
    if estimator.weights_for_missingness and fit.missingness:
        # Each observed patient stands for (1 − p̂)/p̂ missing ones, unless separation leaves nobody standing for them.
        odds = 1 / fit.missingness.probability[0, group.rows] - 1
        if odds.sum() > 1e-6:
            return float(np.average(group.outcome, weights=odds))
    return float(group.outcome.mean())


def tipping_point(conclusion: Callable[[float], int], scale: float, low: float, high: float) -> float:
    """The shift in [low, high] nearest zero at which `conclusion` changes, or NaN. It is likely within `scale`."""
    first = conclusion(0.0)
    distances = scale * np.concatenate([np.linspace(0, 1, 51)[1:], np.geomspace(1.1, 1e4, 50)])
    found = []
    for sign, bound in ((-1, -low), (1, high)):
        same = 0.0
        for changed in np.unique(np.minimum(distances, bound)):
            if conclusion(sign * changed) != first:
                for _ in range(45):
                    middle = (same + changed) / 2
                    same, changed = (middle, changed) if conclusion(sign * middle) == first else (same, middle)
                found.append(float(sign * changed))
                break
            same = changed
    return min(found, key=abs, default=np.nan)
