"""The model of a continuous, binary or count outcome, whose quantities are the K arm means."""

from dataclasses import dataclass

from ..arrays import Floats
from ..estimators import ESTIMATORS, needs_missingness, needs_propensity
from ..inference.model import Check, Classical, Quantity, Refitted
from ..working_models import WorkingFits, WorkingModels, missingness_model, propensity_model
from .arm_means import MeansFit, Sample, fit_means
from .sandwich import classical_covariance, influences


@dataclass(frozen=True)
class MeansModel:
    sample: Sample
    estimators: tuple[str, ...]
    working_models: WorkingModels

    @classmethod
    def of(
        cls, sample: Sample, estimators: tuple[str, ...], missingness_columns: Floats, form: str = "interacted"
    ) -> "MeansModel":
        """With the working models that these estimators need. The last two arguments are the missingness model's."""
        missingness = propensity = None
        if needs_missingness(estimators):
            missingness = missingness_model(missingness_columns, sample.arm, sample.observed, form)
        if needs_propensity(estimators):
            propensity = propensity_model(sample.columns, sample.arm)
        return cls(sample, estimators, WorkingModels(missingness, propensity, form))

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(Quantity("mean", arm) for arm in range(self.sample.arm_sizes.size))

    def fit(self, weights: Floats, working: WorkingFits, start: MeansFit | None) -> MeansFit:
        return fit_means(self.sample, self.estimators, weights, working, start)

    def influence(self, fit: MeansFit) -> dict[str, Floats]:
        return influences(self.sample, self.working_models, fit)

    def classical(self, fit: MeansFit) -> dict[str, dict[str, Classical]]:
        return {
            name: {"model": classical_covariance(self.sample, own.outcome_fits[0])}
            for name, own in fit.estimators.items()
            if ESTIMATORS[name].model_variance
        }

    def cross_check(self, fit: MeansFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import compare_means

        return [compare_means(self.sample, name, fit.values[name][0], refitted) for name in self.estimators]
