"""Least-squares means, as SAS's: each arm's prediction at one point of the covariates.

At that point a number is at its mean over the rows analysed, and a factor's levels weigh equally. A missing value is
not a level: its indicator is a number like any other, so the point does not depend on what was filled in.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .arrays import Flags, Floats
from .covariates import Covariate, without_rare

# Among a fit's values, beside the estimators.
LS_MEANS = "ls_means"
# In standard deviations of a column: how far a point may lie from the rows' span, and still be within it.
ESTIMABLE = 1e-6


def balancing_weights(covariates: Sequence[Covariate], rare_below: int | None, rows: Floats) -> Floats | None:
    """Weights u (N,) that sum to 1, such that Σ u_i x_i is the point, however the covariates are coded as columns x.

    `rows` counts each patient's rows in the model. There are no such weights where the covariates depend on each other
    so that all cannot be balanced at once, as when regions have unequal numbers of sites.
    """
    analysed = rows > 0
    shares = rows[analysed] / rows.sum()
    columns, point = [np.ones(shares.size)], [1.0]
    for covariate in covariates:
        for values, wanted in _columns(without_rare(covariate, rare_below)[0], analysed, shares):
            if values.max() > values.min():
                mean, spread = values.mean(), values.std()
                columns.append((values - mean) / spread)
                point.append((wanted - mean) / spread)
    solution = np.linalg.lstsq(np.array(columns), np.array(point), rcond=ESTIMABLE / 100)[0]
    if np.abs(np.array(columns) @ solution - point).max() > ESTIMABLE:
        return None
    weights = np.zeros(rows.size)
    weights[analysed] = solution
    return weights


def _columns(covariate: Covariate, analysed: Flags, shares: Floats) -> Iterator[tuple[Floats, float]]:
    """Columns that span the covariate among the patients analysed, each with its value at the point."""
    values = covariate.values[analysed]
    missing = np.isnan(values) | (values == covariate.missing_level)
    yield missing * 1.0, float(shares @ missing)
    if missing.all():
        return
    if covariate.levels is None:
        centred = np.where(missing, 0.0, values - values[~missing][0])
        yield centred, float(shares @ centred)
        return
    levels = np.unique(values[~missing])
    for level in levels:
        yield (values == level) * 1.0, shares @ ~missing / levels.size
