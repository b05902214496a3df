"""What the primary contrasts show: superiority or non-inferiority, adjusted for multiplicity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..schemas.hypotheses import Hypothesis
from ..stats.inference.intervals import Estimates, Inference, infer, significance_level
from ..stats.inference.joint_tests import adjusted, local_level
from ..stats.inference.measures import Contrast
from ..stats.visits.imputation import ANCHORED
from .contrasts import contrast_key
from .fitted import FittedCohort, FittedModel, Record


@dataclass(frozen=True)
class Claim:
    """A primary contrast in one fitted model, with the hypothesis that the plan tests it against."""

    fitted: FittedModel
    contrast: Contrast
    hypothesis: Hypothesis

    @property
    def key(self) -> Record:
        return contrast_key(self.fitted.cohort, self.contrast)

    def test(self, estimates: Estimates | None = None, variance: str | None = None) -> Inference:
        """With the primary estimator's own estimates and headline variance, unless others are given."""
        outcome, hypothesis = self.fitted.cohort.outcome, self.hypothesis
        estimates = estimates or self.fitted.estimates[outcome.primary]
        variance = variance or self.fitted.headline(outcome.primary)
        return infer(estimates, self.contrast, variance, outcome.confidence, hypothesis.boundary, hypothesis.side)

    def test_in_small_samples(self) -> Inference:
        """The test that `inference = "small_sample"` would make, which for some estimators is the same one."""
        has_sandwich = self.fitted.estimates[self.fitted.cohort.outcome.primary].influence is not None
        return self.test(variance="small_sample" if has_sandwich else None)

    def test_in_edition_2(self) -> Inference:
        """The small-sample test with that edition's degrees of freedom, or the planned one where they are no others."""
        estimates = self.fitted.in_edition_2(self.fitted.cohort.outcome.primary)
        if estimates is None or estimates.influence is None:
            return self.test()
        return self.test(estimates, "small_sample")

    def test_anchored(self) -> Inference:
        """With the information-anchored variance, which only an imputation from the reference arm has."""
        is_anchored = ANCHORED in self.fitted.variances(self.fitted.cohort.outcome.primary)
        return self.test(variance=ANCHORED if is_anchored else None)


# The other tests that a conclusion is held against, each under its name in a warning.
OTHER_TESTS: dict[str, Callable[[Claim], Inference]] = {
    "An interval made for small samples, with edition 2's degrees of freedom for clusters,": Claim.test_in_edition_2,
    "An interval made for small samples": Claim.test_in_small_samples,
    "The information-anchored variance, which counts missing outcomes as lost information,": Claim.test_anchored,
}


class Reversal(NamedTuple):
    method: str  # one of `OTHER_TESTS`
    # The claim's own test would stand, were it not for what the method makes of the others in its family.
    by_family: bool


@dataclass(frozen=True)
class Conclusion:
    claim: Claim
    p_value: float
    p_adjusted: float
    # The largest p-value that would have rejected the null, given the rest of its family. NaN if none would have.
    level: float
    # By the first of `OTHER_TESTS` that would reverse it.
    reversal: Reversal | None = None

    @property
    def drawn(self) -> bool:
        """False where there is no test, or a fixed sequence stopped before it."""
        return not (np.isnan(self.p_value) or np.isnan(self.level))

    @property
    def shown(self) -> bool:
        return bool(self.p_value <= self.level)

    def rejects(self, test: Inference) -> bool:
        """Whether another test of the same hypothesis would reject it."""
        return bool(test.p_value <= self.level)

    def row(self) -> Record:
        return self.claim.key | {
            "hypothesis": self.claim.hypothesis.name,
            "boundary": self.claim.hypothesis.boundary,
            "p_value": self.p_value,
            "multiplicity": self.claim.fitted.cohort.outcome.multiplicity,
            "p_adjusted": self.p_adjusted,
            "shown": self.shown,
            "tested": not np.isnan(self.level),
        }


def conclude(whole_trial: list[FittedCohort]) -> list[Conclusion]:
    """The family is every primary contrast of the outcomes that ask for adjustment, in the plan's order."""
    claims = [
        Claim(result.primary, contrast, Hypothesis.of(result.cohort.outcome))
        for result in whole_trial
        for contrast in result.primary.primary_contrasts(result.cohort.outcome.primary)
    ]
    planned = _conclusions(claims, [claim.test() for claim in claims])
    by_method = {method: _conclusions(claims, list(map(test, claims))) for method, test in OTHER_TESTS.items()}
    return [
        replace(conclusion, reversal=_reversal(conclusion, {method: by_method[method][c] for method in by_method}))
        for c, conclusion in enumerate(planned)
    ]


def _reversal(planned: Conclusion, by_method: dict[str, Conclusion]) -> Reversal | None:
    for method, other in by_method.items():
        if other.shown != planned.shown:
            return Reversal(method, by_family=bool(other.p_value <= planned.level) == planned.shown)
    return None


def _conclusions(claims: list[Claim], tests: list[Inference]) -> list[Conclusion]:
    p_values = np.array([test.p_value for test in tests])
    harms = np.array([claim.hypothesis.is_harm(test.estimate) for claim, test in zip(claims, tests, strict=True)])
    family = [c for c, claim in enumerate(claims) if claim.fitted.cohort.outcome.multiplicity != "none"]
    conclusions = []
    for c, claim in enumerate(claims):
        outcome = claim.fitted.cohort.outcome
        level = significance_level(outcome.confidence)
        p_adjusted = np.nan
        if c in family:
            # Only success opens the way to the next hypothesis of a sequence, and a significant harm is none.
            stops = harms & (np.arange(harms.size) < c) & (outcome.multiplicity == "fixed_sequence")
            in_family = np.where(stops, 1.0, p_values)[family]
            p_adjusted = adjusted(in_family, outcome.multiplicity)[family.index(c)]
            level = local_level(in_family, family.index(c), outcome.multiplicity, level)
        conclusions.append(Conclusion(claim, p_values[c], p_adjusted, level))
    return conclusions
