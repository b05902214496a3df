"""All that the estimators need to know of one outcome under one covariate set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Flags, Floats, Integers
from .vector_loops import padded
from .working_models import Logit, arm_indicators, missingness_model, propensity_model


@dataclass(frozen=True)
class FitRows:
    """The observed patients who share one outcome fit: an arm's, or for `ancova` every arm's."""

    rows: Integers
    # Intercepts (one for each arm present), then the whitened covariates.
    columns: Floats
    intercepts: int
    outcome: Floats

    @cached_property
    def origin(self) -> float:
        """Fitting the outcome less this loses no digits to a far origin, and gives a constant outcome exactly."""
        return float(np.median(self.outcome)) if self.outcome.size else 0.0

    @cached_property
    def for_means(self) -> Floats:
        return padded(np.vstack([self.columns[: self.intercepts], self.outcome - self.origin]))

    @cached_property
    def for_regression(self) -> Floats:
        return padded(np.vstack([self.columns, self.outcome - self.origin]))

    @cached_property
    def for_glm(self) -> tuple[Floats, Floats]:
        return padded(self.columns), padded(self.outcome[np.newaxis])


@dataclass(frozen=True)
class Sample:
    # 0 is the reference, and every arm has a patient.
    arm: Integers
    # NaN where it is missing.
    outcome: Floats
    # R. It is narrower than "not NaN" for `complete_case_ipw`.
    observed: Flags
    # `CovariateMatrix.whitened`, of the set and of the missingness model.
    columns: Floats
    missingness_columns: Floats
    missingness_form: str = "interacted"
    outcome_model: str = "linear"
    weight_cap: float | None = None

    @cached_property
    def arm_sizes(self) -> Integers:
        return np.bincount(self.arm)

    @cached_property
    def indicators(self) -> Floats:
        return arm_indicators(self.arm)

    @cached_property
    def lacking(self) -> Floats:
        """The arms' indicators, for the patients with no outcome."""
        return self.indicators * np.isnan(self.outcome)

    @cached_property
    def missingness(self) -> tuple[Logit, ...]:
        return missingness_model(self.missingness_columns, self.arm, self.observed, self.missingness_form)

    @cached_property
    def propensity(self) -> Logit:
        return propensity_model(self.columns, self.arm)

    @cached_property
    def by_arm(self) -> tuple[FitRows, ...]:
        rows = [np.flatnonzero(self.observed & (self.arm == a)) for a in range(self.arm_sizes.size)]
        return tuple(FitRows(own, self.columns.take(own, 1), 1, self.outcome[own]) for own in rows)

    @cached_property
    def pooled(self) -> FitRows:
        rows = np.flatnonzero(self.observed)
        columns = np.vstack([self.indicators, self.columns[1:]]).take(rows, 1)
        return FitRows(rows, columns, self.arm_sizes.size, self.outcome[rows])

    def __getstate__(self) -> dict[str, Any]:
        # What is derived would triple the size of a stored or shipped sample.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
