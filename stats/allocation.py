"""Whether the strata share one allocation ratio, as the methods assume."""

import numpy as np
from scipy.special import chdtrc

from .arrays import Integers


def allocation_p_value(arm: Integers, stratum: Integers) -> float:
    """Of Pearson's test that every stratum gave the arms the same shares of its units."""
    code = np.unique(stratum, return_inverse=True)[1]
    counts = np.zeros((code.max() + 1, arm.max() + 1))
    np.add.at(counts, (code, arm), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0) / arm.size)
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return float(chdtrc(freedom, (np.square(counts - expected) / expected).sum())) if freedom else 1.0
