"""Who is at risk at each event time. Every sum over them is a running sum, so nothing has patients × times entries."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..kernels.running_sums import grouped_sums

CENSORED, EVENT, COMPETING = 0, 1, 2
# The names of the quantities.
LOG_HAZARD_RATIO, RISK, RESTRICTED_MEAN = "log hazard ratio", "risk", "rmst"


@dataclass(frozen=True)
class FollowUp:
    """Each patient's time, and how it ended."""

    time: Floats
    status: Integers

    def take(self, rows: Integers | Flags) -> "FollowUp":
        return FollowUp(self.time[rows], self.status[rows])


@dataclass(frozen=True)
class RiskSets:
    """n patients at J times t_j. Y_ij is 1 for `before[i]` < j ≤ `last[i]`."""

    times: Floats
    last: Integers
    # How follow-up ended at t_last. It is CENSORED for a patient who was followed further.
    status: Integers
    # None for −1. With strata, the times run through one stratum after another.
    before: Integers | None = None

    @classmethod
    def at(cls, times: Floats, follow_up: FollowUp, entry: Floats | None = None) -> Self:
        last = times.searchsorted(follow_up.time, "right") - 1
        ends_there = np.append(times, np.nan)[last] == follow_up.time
        before = None if entry is None else times.searchsorted(entry) - 1
        return cls(times, last, np.where(ends_there, follow_up.status, CENSORED), before)

    def at_risk(self, values: Floats) -> Floats:
        """Σ_i v_i Y_ij, from (B, n) to (B, J)."""
        sums = grouped_sums(values, self.last, self.times.size, True)
        return sums if self.before is None else sums - grouped_sums(values, self.before, self.times.size, True)

    def ending(self, values: Floats, status: int = EVENT) -> Floats:
        """Σ_i v_i dN_ij, from (B, n) to (B, J)."""
        return grouped_sums(values, np.where(self.status == status, self.last, -1), self.times.size, False)

    def while_at_risk(self, values: Floats) -> Floats:
        """Σ_j v_j Y_ij, from (..., J) to (..., n)."""
        running = _then_zero(values.cumsum(axis=-1))
        sums = running.take(self.last, -1)
        return sums if self.before is None else sums - running.take(self.before, -1)

    def at_last(self, values: Floats) -> Floats:
        """v_j at each patient's last time, from (..., J) to (..., n). It is 0 for one who was never at risk."""
        return _then_zero(values).take(self.last, -1)

    def at_end(self, values: Floats, status: int = EVENT) -> Floats:
        """Σ_j v_j dN_ij, from (..., J) to (..., n)."""
        return self.at_last(values) * (self.status == status)


def _then_zero(values: Floats) -> Floats:
    """So that the position −1 holds 0."""
    return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)


def share(part: Floats, whole: Floats) -> Floats:
    """part/whole, and 0 where nobody is left."""
    return part / np.where(whole == 0, np.inf, whole)


def later(values: Floats) -> Floats:
    """For each j, the sum over j and all that follow it."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
