"""The model of the visit-by-visit estimators, whose quantities are the K arm means at each of the T visits."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..estimators import needs_propensity
from ..inference.model import Check, Classical, Quantity, Refitted
from ..separation import LogitDiagnosis, diagnose_logit
from ..working_models import WorkingFits, WorkingModels, propensity_model
from .sandwich import influences
from .sequential import SequentialFit, fit_sequential
from .steps import Course, Step


@dataclass(frozen=True)
class SequentialModel:
    course: Course
    quantities: tuple[Quantity, ...]
    estimators: tuple[str, ...]
    # Only the propensity: each model of staying has its own patients and columns, and is fitted with the estimates.
    working_models: WorkingModels

    @classmethod
    def of(cls, course: Course, quantities: tuple[Quantity, ...], estimators: tuple[str, ...]) -> "SequentialModel":
        propensity = propensity_model(course.columns, course.arm) if needs_propensity(estimators) else None
        return cls(course, quantities, estimators, WorkingModels(propensity=propensity))

    def fit(self, weights: Floats, working: WorkingFits, start: SequentialFit | None) -> SequentialFit:
        return fit_sequential(self.course, self.estimators, weights, working, start)

    def influence(self, fit: SequentialFit) -> dict[str, Floats]:
        return influences(self.course, self.working_models, fit)

    def classical(self, fit: SequentialFit) -> dict[str, dict[str, Classical]]:
        return {}

    def diagnoses(self, fit: SequentialFit) -> dict[Step, LogitDiagnosis]:
        """Of each model of staying in the whole sample's fit."""
        return {
            step: diagnose_logit(step.logit, own.coefficients[0], own.probability, np.eye(len(step.history)))
            for step, own in zip(self.course.modelled, fit.staying, strict=False)
            if step.logit
        }

    def cross_check(self, fit: SequentialFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import compare_sequential

        return compare_sequential(self.course, self.estimators, fit, self.diagnoses(fit), refitted)
