"""Measures of two arms' shares of ordered levels: the arm's L shares from worst to best, and then the reference's.

    P = Σ_l p_a(l) [Σ_{k<l} p_0(k) + p_0(l)/2]

is the probability that a patient of the arm does better than one of the reference, with a tie counted as half.
"""

import numpy as np

from ..arrays import Floats
from ..inference.measures import ZERO, Measure


def _below(shares: Floats) -> Floats:
    """The share below each level, with half of the level's own."""
    return shares.cumsum(axis=-1) - shares / 2


def win_probability(shares: Floats) -> Floats:
    arm, reference = np.split(shares, 2, axis=-1)
    wins = (arm * _below(reference)).sum(axis=-1)
    return np.where(np.abs(wins) < ZERO, 0.0, np.where(np.abs(1 - wins) < ZERO, 1.0, wins))


def _gradient(shares: Floats) -> Floats:
    arm, reference = np.split(shares, 2)
    return np.concatenate([_below(reference), arm.sum() - _below(arm)])


def _log_odds(shares: Floats) -> Floats:
    wins = win_probability(shares)
    return np.log(wins) - np.log1p(-wins)


WIN_ODDS = Measure(
    "win_odds",
    _log_odds,
    lambda shares: _gradient(shares) / (win_probability(shares) * (1 - win_probability(shares))),
    True,
    "The win odds need a probability of doing better that is between 0 and 1.",
)
NET_BENEFIT = Measure(
    "net_benefit", lambda shares: 2 * win_probability(shares) - 1, lambda shares: 2 * _gradient(shares)
)
