"""Each level's share in each arm: a mean's estimators, applied to the level's indicator under one set of weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import FieldsOnly, Floats
from ..inference.model import Check, Fit, OptionalVariances, Quantity, Refitted
from ..mean.arm_means import MeansFit
from ..mean.model import MeansModel
from ..working_models import WorkingFits, WorkingModels


@dataclass(frozen=True)
class SharesFit(Fit):
    by_level: tuple[MeansFit, ...]


@dataclass(frozen=True)
class SharesModel(FieldsOnly, OptionalVariances):
    """Its quantities run through the K arms for the worst level, then for the next, and so on."""

    # The model of the ranks' mean, with a linear outcome model. 0 is the worst level.
    ranks: MeansModel
    levels: int

    @cached_property
    def by_level(self) -> tuple[MeansModel, ...]:
        sample = self.ranks.sample
        indicators = (np.where(np.isnan(sample.outcome), np.nan, sample.outcome == rank) for rank in range(self.levels))
        return tuple(replace(self.ranks, sample=replace(sample, outcome=indicator)) for indicator in indicators)

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(Quantity(f"share {rank}", a) for rank in range(self.levels) for _, a, _ in self.ranks.quantities)

    @property
    def working_models(self) -> WorkingModels:
        return self.ranks.working_models

    def fit(self, weights: Floats, working: WorkingFits, start: SharesFit | None) -> SharesFit:
        # A linear fit needs no starting values.
        fits = tuple(model.fit(weights, working, None) for model in self.by_level)
        values = {name: np.hstack([fit.values[name] for fit in fits]) for name in self.ranks.estimators}
        return SharesFit(values, working, fits)

    def influence(self, fit: SharesFit) -> dict[str, Floats]:
        influences = [model.influence(fit.by_level[rank]) for rank, model in enumerate(self.by_level)]
        return {name: np.vstack([level[name] for level in influences]) for name in self.ranks.estimators}

    def cross_check(self, fit: SharesFit, refitted: Refitted) -> list[Check]:
        """For each estimator, the level that agrees least, or one that could not be compared."""
        by_level = [model.cross_check(fit.by_level[rank], refitted) for rank, model in enumerate(self.by_level)]
        by_estimator = zip(*by_level, strict=True)
        return [checks[int(np.argmax([check.difference for check in checks]))] for checks in by_estimator]
