"""The Wald test that a contrast is the same in every subgroup."""

import numpy as np
from scipy.special import chdtrc

from .arrays import Floats


def wald_test(contrasts: Floats, covariance: Floats) -> tuple[float, float]:
    """The chi-square statistic and p-value, on one degree of freedom fewer than the levels. NaN if it is singular."""
    against_first = np.eye(contrasts.size)[1:] - np.eye(contrasts.size)[0]
    differences, spread = against_first @ contrasts, against_first @ covariance @ against_first.T
    if np.linalg.matrix_rank(spread, rtol=1e-10) < differences.size:
        return np.nan, np.nan
    statistic = float(differences @ np.linalg.solve(spread, differences))
    return statistic, float(chdtrc(differences.size, statistic))
