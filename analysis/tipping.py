"""Sensitivity to outcomes missing not at random: the map of shifts, and its tipping point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..stats.arrays import Floats
from ..stats.inference.intervals import Estimates, Inference
from ..stats.inference.tipping import shifted, tipping_point
from .fitted import Record
from .hypotheses import Conclusion
from .kind import Records

STEPS_EACH_WAY = 20


@dataclass(frozen=True)
class MissingOutcomes:
    """What a kind of outcome knows of the primary analysis's missing outcomes."""

    # How far each of the model's quantities moves when its arm's missing outcomes move by 1: their share.
    shares: Estimates
    # For each arm, what its missing outcomes average if they are missing at random. NaN where none is missing.
    implied: Floats
    # The lowest and highest mean that they could have.
    possible: tuple[float, float]
    # Whether the map covers all that is possible, as it does for a risk.
    whole_range: bool = False


class Sensitivity:
    """One primary conclusion, as the missing outcomes of its two arms are shifted."""

    def __init__(self, conclusion: Conclusion, missing: MissingOutcomes) -> None:
        self.conclusion, self.hypothesis, self.missing = conclusion, conclusion.hypothesis, missing
        self.cohort, self.arm, self.key = (
            self.hypothesis.result.cohort,
            self.hypothesis.contrast.arm,
            self.hypothesis.key,
        )
        fitted, estimator = self.hypothesis.result.primary, self.cohort.outcome.primary
        self.means = fitted.estimates[estimator].only(fitted.headline(estimator))
        self.arm_of_quantity = np.array([quantity.arm for quantity in fitted.specification.model.quantities])
        self.unshifted = self.at(0.0)
        self.point = np.nan
        if self.testable and self._has_missing(self.arm):
            self.point = tipping_point(self._verdict, self._scale(), *self._bounds(self.arm))

    @property
    def testable(self) -> bool:
        return not np.isnan(self.unshifted.p_value)

    def at(self, shift_arm: float, shift_comparator: float = 0.0) -> Inference:
        shift = np.zeros(len(self.cohort.arms.names))
        shift[[self.arm, 0]] = shift_arm, shift_comparator
        return self.hypothesis.test(estimates=shifted(self.means, self.missing.shares, shift[self.arm_of_quantity]))

    def tables(self) -> Records:
        return [("tipping_points", [self._point_row()]), ("tipping_map", self._map_rows())]

    def _point_row(self) -> Record:
        note = ""
        if not self.testable:
            note = "The primary contrast has no test."
        elif not self._has_missing(self.arm):
            note = "No outcome is missing in the compared arm."
        elif np.isnan(self.conclusion.level):
            note = "The fixed sequence stopped before this contrast, so no shift changes the conclusion."
        elif np.isnan(self.point):
            note = "No possible shift of the compared arm's missing outcomes changes the conclusion."
        verdict = {"level": self.conclusion.level, "shown": self.conclusion.shown}
        mean = np.nan if np.isnan(self.point) else self._implied(self.arm) + self.point
        seen = self.cohort.responses[self.cohort.observed]
        plausibility = {"mean_of_missing": mean, "beyond_observed": bool(mean < seen.min() or mean > seen.max())}
        return self.key | {"shift": self.point, "note": note} | verdict | plausibility

    def _map_rows(self) -> Iterator[Record]:
        for shift_comparator in self._axis(0) if self.testable else ():
            for shift_arm in self._axis(self.arm):
                found = self.at(shift_arm, shift_comparator)
                shifts = {"shift_arm": shift_arm, "shift_comparator": shift_comparator}
                yield self.key | shifts | vars(found) | {"shown": self.conclusion.rejects(found)}

    def _verdict(self, shift: float) -> int:
        """Signed, since an effect shown the other way round is another conclusion."""
        found = self.at(shift)
        return int(np.sign(found.estimate - self.hypothesis.boundary)) if self.conclusion.rejects(found) else 0

    def _scale(self) -> float:
        """About the shift that would carry the estimate well past the boundary."""
        contrast, measure = self.hypothesis.contrast, self.hypothesis.contrast.measure
        distance = abs(measure.to_link(self.unshifted.estimate) - measure.to_link(self.hypothesis.boundary))
        slope = contrast.gradient(self.means.value)[1][0] * self.missing.shares.value[contrast.positions[0]]
        return float((distance + 4 * self.unshifted.se) / slope)

    def _has_missing(self, arm: int) -> bool:
        return bool(self.missing.shares.value[self.hypothesis.contrast.positions[0 if arm else 1]] != 0)

    def _implied(self, arm: int) -> float:
        # A linear model can predict beyond what is possible.
        return float(np.clip(self.missing.implied[arm], *self.missing.possible))

    def _bounds(self, arm: int) -> tuple[float, float]:
        """The shifts that leave the missing outcomes a possible mean."""
        (low, high), implied = self.missing.possible, self._implied(arm)
        return low - implied, high - implied

    def _axis(self, arm: int) -> Floats:
        if not self._has_missing(arm):
            return np.zeros(1)
        spread = float(np.nanstd(self.cohort.responses))
        reach = 2 * spread if np.isnan(self.point) else max(1.5 * abs(self.point), spread / 2)
        low, high = self._bounds(arm)
        if not self.missing.whole_range:
            low, high = max(low, -reach), min(high, reach)
        halves = np.linspace(low, 0, STEPS_EACH_WAY + 1), np.linspace(0, high, STEPS_EACH_WAY + 1)
        return np.unique(np.concatenate(halves)) + 0.0
