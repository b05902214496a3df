"""What the primary contrasts show: superiority or non-inferiority, adjusted for multiplicity."""

from dataclasses import dataclass

import numpy as np

from ..stats.intervals import MEASURES, Contrast, Estimates, Inference, significance_level
from ..stats.multiplicity import adjusted, local_level
from .contrasts import Row, contrast_key, inference, primary_contrasts
from .jobs import Analysed, Finished


@dataclass(frozen=True)
class Hypothesis:
    analysed: Analysed
    contrast: Contrast

    @property
    def side(self) -> int:
        """The side of the boundary that non-inferiority lies on; 0 for a two-sided test of no effect."""
        settings = self.analysed.population.settings
        return 0 if settings.margin is None else 1 if settings.better == "higher" else -1

    @property
    def boundary(self) -> float:
        margin, measure = self.analysed.population.settings.margin, MEASURES[self.contrast.measure]
        if margin is None:
            return measure.null
        return margin if measure.logarithmic else -self.side * margin

    def test(self, means: Estimates | None = None, done: Finished | None = None) -> Inference:
        """Of the primary analysis, or of other `means` or another job in its place."""
        estimator = self.analysed.population.settings.primary
        return inference(done or self.analysed.primary, estimator, self.contrast, None, self.boundary, self.side, means)

    def is_harm(self, estimate: float) -> bool:
        better = self.analysed.population.settings.better
        return better is not None and (estimate < self.boundary if better == "higher" else estimate > self.boundary)


@dataclass(frozen=True)
class Conclusion:
    hypothesis: Hypothesis
    p_value: float
    p_adjusted: float
    # The largest p-value that would have rejected the null, given the rest of its family.
    level: float

    @property
    def shown(self) -> bool:
        return bool(self.p_value <= self.level)

    def row(self) -> Row:
        hypothesis, population = self.hypothesis, self.hypothesis.analysed.population
        return contrast_key(population, hypothesis.contrast) | {
            "hypothesis": "non_inferiority" if hypothesis.side else "superiority",
            "boundary": hypothesis.boundary,
            "p_value": self.p_value,
            "multiplicity": population.settings.multiplicity,
            "p_adjusted": self.p_adjusted,
            "shown": self.shown,
        }


def conclude(whole_trial: list[Analysed]) -> list[Conclusion]:
    """The family is every primary contrast of the outcomes that ask for adjustment, in the plan's order."""
    hypotheses = [Hypothesis(each, contrast) for each in whole_trial for contrast in primary_contrasts(each.population)]
    tests = [hypothesis.test() for hypothesis in hypotheses]
    p_values = np.array([test.p_value for test in tests])
    harms = np.array([each.is_harm(test.estimate) for each, test in zip(hypotheses, tests, strict=True)])
    family = [h for h, each in enumerate(hypotheses) if each.analysed.population.settings.multiplicity != "none"]
    found = []
    for h, hypothesis in enumerate(hypotheses):
        settings = hypothesis.analysed.population.settings
        level, p_adjusted = significance_level(settings.confidence), np.nan
        if h in family:
            # Only success opens the way to the next hypothesis of a sequence, and a significant harm is none.
            stops = harms & (np.arange(harms.size) < h) & (settings.multiplicity == "fixed_sequence")
            in_family = np.where(stops, 1.0, p_values)[family]
            p_adjusted = adjusted(in_family, settings.multiplicity)[family.index(h)]
            level = local_level(in_family, family.index(h), settings.multiplicity, level)
        found.append(Conclusion(hypothesis, p_values[h], p_adjusted, level))
    return found
