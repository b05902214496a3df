"""Sensitivity to outcomes that are missing not at random."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .intervals import Estimates
from .model import Classical


def shifted(means: Estimates, shares: Estimates, shift: Floats) -> Estimates:
    """μ + δq: the means if the missing outcomes behind each average δ more than missing at random implies.

    Args:
        means: the Q means μ.
        shares: the share q of missing outcomes behind each. It is estimated too, so its spread is carried along.
        shift: δ, for each of the Q means.
    """

    def moved(of_means: Floats | None, of_shares: Floats | None) -> Floats | None:
        return None if of_means is None or of_shares is None else of_means + shift * of_shares

    assert shares.influence is not None
    influence = shift[:, np.newaxis] * shares.influence
    # A classical variance is conditional on who is observed, so the shares' own adds to it.
    classical = {
        name: Classical(variance.covariance + influence @ influence.T, variance.freedom)
        for name, variance in means.classical.items()
    }
    return replace(
        means,
        value=means.value + shift * shares.value,
        influence=None if means.influence is None else means.influence + influence,
        jackknife=moved(means.jackknife, shares.jackknife),
        bootstrap=moved(means.bootstrap, shares.bootstrap),
        classical=classical,
    )


def tipping_point(conclusion: Callable[[float], int], scale: float, low: float, high: float) -> float:
    """The shift in [low, high] nearest zero at which `conclusion` changes, or NaN. It is likely within `scale`."""
    first = conclusion(0.0)
    distances = scale * np.concatenate([np.linspace(0, 1, 51)[1:], np.geomspace(1.1, 1e4, 50)])
    points = []
    for sign, bound in ((-1, -low), (1, high)):
        same = 0.0
        for changed in np.unique(np.minimum(distances, bound)):
            if conclusion(sign * changed) != first:
                for _ in range(45):
                    middle = (same + changed) / 2
                    same, changed = (middle, changed) if conclusion(sign * middle) == first else (same, middle)
                points.append(float(sign * changed))
                break
            same = changed
    return min(points, key=abs, default=np.nan)
