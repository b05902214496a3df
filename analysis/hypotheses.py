"""What the primary contrasts show: superiority or non-inferiority, adjusted for multiplicity."""

from dataclasses import dataclass, replace

import numpy as np

from ..stats.inference.intervals import Estimates, Inference, infer, significance_level
from ..stats.inference.measures import Contrast
from ..stats.inference.multiplicity import adjusted, local_level
from .contrasts import contrast_key
from .fitted import FittedCohort, FittedModel, Record


@dataclass(frozen=True)
class Hypothesis:
    result: FittedCohort
    contrast: Contrast

    @property
    def key(self) -> Record:
        return contrast_key(self.result.cohort, self.contrast)

    @property
    def side(self) -> int:
        """The side of the boundary that non-inferiority lies on; 0 for a two-sided test of no effect."""
        outcome = self.result.cohort.outcome
        return 0 if outcome.margin is None else 1 if outcome.better == "higher" else -1

    @property
    def boundary(self) -> float:
        margin, measure = self.result.cohort.outcome.margin, self.contrast.measure
        if margin is None:
            return measure.null
        return margin if measure.logarithmic else -self.side * margin

    def test(self, fitted: FittedModel | None = None, estimates: Estimates | None = None) -> Inference:
        """Of the primary analysis, or with another of the cohort's models or other estimates in its place."""
        outcome = self.result.cohort.outcome
        contrast = fitted.primary_contrasts(outcome.primary)[self.contrast.arm - 1] if fitted else self.contrast
        fitted = fitted or self.result.primary
        estimates, variance = estimates or fitted.estimates[outcome.primary], fitted.headline(outcome.primary)
        return infer(estimates, contrast, variance, outcome.confidence, self.boundary, self.side)

    def in_small_samples(self) -> Inference:
        """The test that `inference = "small_sample"` would make, which for some estimators is the same one."""
        outcome = self.result.cohort.outcome
        estimates = self.result.primary.estimates[outcome.primary]
        if estimates.influence is None:
            return self.test()
        return infer(estimates, self.contrast, "small_sample", outcome.confidence, self.boundary, self.side)

    def is_harm(self, estimate: float) -> bool:
        better = self.result.cohort.outcome.better
        return better is not None and (estimate < self.boundary if better == "higher" else estimate > self.boundary)


@dataclass(frozen=True)
class Conclusion:
    hypothesis: Hypothesis
    p_value: float
    p_adjusted: float
    # The largest p-value that would have rejected the null, given the rest of its family. NaN if none would have.
    level: float
    # False where the small-sample variance would reverse it.
    secure: bool = True

    @property
    def shown(self) -> bool:
        return bool(self.p_value <= self.level)

    def rejects(self, test: Inference) -> bool:
        """Whether another test of the same hypothesis would reject it."""
        return bool(test.p_value <= self.level)

    def row(self) -> Record:
        hypothesis, cohort = self.hypothesis, self.hypothesis.result.cohort
        return hypothesis.key | {
            "hypothesis": "non_inferiority" if hypothesis.side else "superiority",
            "boundary": hypothesis.boundary,
            "p_value": self.p_value,
            "multiplicity": cohort.outcome.multiplicity,
            "p_adjusted": self.p_adjusted,
            "shown": self.shown,
            "secure": self.secure,
            "tested": not np.isnan(self.level),
        }


def conclude(whole_trial: list[FittedCohort]) -> list[Conclusion]:
    """The family is every primary contrast of the outcomes that ask for adjustment, in the plan's order."""
    hypotheses = [
        Hypothesis(each, contrast)
        for each in whole_trial
        for contrast in each.primary.primary_contrasts(each.cohort.outcome.primary)
    ]
    planned = _conclusions(hypotheses, [hypothesis.test() for hypothesis in hypotheses])
    careful = _conclusions(hypotheses, [hypothesis.in_small_samples() for hypothesis in hypotheses])
    return [replace(own, secure=own.shown == other.shown) for own, other in zip(planned, careful, strict=True)]


def _conclusions(hypotheses: list[Hypothesis], tests: list[Inference]) -> list[Conclusion]:
    p_values = np.array([test.p_value for test in tests])
    harms = np.array([each.is_harm(test.estimate) for each, test in zip(hypotheses, tests, strict=True)])
    family = [h for h, each in enumerate(hypotheses) if each.result.cohort.outcome.multiplicity != "none"]
    found = []
    for h, hypothesis in enumerate(hypotheses):
        outcome = hypothesis.result.cohort.outcome
        level, p_adjusted = significance_level(outcome.confidence), np.nan
        if h in family:
            # Only success opens the way to the next hypothesis of a sequence, and a significant harm is none.
            stops = harms & (np.arange(harms.size) < h) & (outcome.multiplicity == "fixed_sequence")
            in_family = np.where(stops, 1.0, p_values)[family]
            p_adjusted = adjusted(in_family, outcome.multiplicity)[family.index(h)]
            level = local_level(in_family, family.index(h), outcome.multiplicity, level)
        found.append(Conclusion(hypothesis, p_values[h], p_adjusted, level))
    return found
