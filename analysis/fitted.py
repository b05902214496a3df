"""The models that a cohort's analysis asks for, and what is known of each once it has been fitted."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..stats.arrays import Flags
from ..stats.covariates import CovariateMatrix
from ..stats.inference.intervals import Estimates, Inference, automatic_variance, infer, with_replicates
from ..stats.inference.measures import Contrast
from ..stats.inference.model import Fit, Model
from ..stats.inference.resampling import Replicates
from ..stats.inference.small_sample import strata_freedom
from ..stats.inference.units import Units
from ..stats.separation import WorkingDiagnosis
from .cohorts import Cohort

if TYPE_CHECKING:
    from .kind import Kind

# A row of a result table, by column. `schemas.results` says what each table's rows hold.
Record = dict[str, Any]


@dataclass(frozen=True)
class Specification:
    """One model to fit to a cohort. An outcome usually has one for each covariate set."""

    cohort: Cohort
    model: Model
    covariate_set: str
    estimators: tuple[str, ...]
    # By their use: "adjustment" for the set's own columns, and any of `Outcome.other_covariates`.
    matrices: dict[str, CovariateMatrix]
    # The covariate sets under which its estimates are listed: all of them if it uses none, and none if it serves only
    # a sensitivity analysis.
    listed_under: tuple[str, ...]
    # The patients whose outcome it counts as observed.
    observed: Flags
    # Blank for a set's main model, which is the one that the tables of diagnostics describe. Any other has a name for
    # logs, and a description to stand before notes about it.
    variant: str = ""
    description: str = ""
    # As `observed`, for each visit of an outcome that has visits.
    observed_by_visit: dict[str, Flags] = field(default_factory=dict)

    @cached_property
    def units(self) -> Units:
        return self.cohort.units()

    @property
    def subject(self) -> str:
        return ", ".join(filter(None, [*self.cohort.key.values(), self.covariate_set, self.variant]))

    @property
    def key(self) -> Record:
        return self.cohort.key | {"covariate_set": self.covariate_set}

    @property
    def matrix(self) -> CovariateMatrix:
        return self.matrices["adjustment"]

    @property
    def missingness_matrix(self) -> CovariateMatrix:
        return self.matrices.get("missingness", self.matrix)


@dataclass(frozen=True)
class WholeFit:
    """A model's fit to the whole cohort, and all that follows from it without resampling."""

    fit: Fit
    diagnosis: WorkingDiagnosis
    estimates: dict[str, Estimates]


@dataclass(frozen=True)
class FittedModel:
    kind: "Kind"
    specification: Specification
    whole: WholeFit
    jackknife: Replicates | None = None
    bootstrap: Replicates | None = None

    @property
    def cohort(self) -> Cohort:
        return self.specification.cohort

    @cached_property
    def estimates(self) -> dict[str, Estimates]:
        specification = self.specification
        by_visit = specification.observed_by_visit or {"": specification.observed}
        observed = {visit: specification.units.having(flags) for visit, flags in by_visit.items()}
        resampled = with_replicates(self.whole.estimates, self.jackknife, self.bootstrap)
        estimates = {name: replace(own, observed=observed) for name, own in resampled.items()}
        return self.kind.further_variances(specification, estimates)

    def variances(self, estimator: str) -> list[str]:
        """Those that the result tables give. The small-sample variance is among them only where the plan asks."""
        available = self.estimates[estimator].variances
        asked = self.cohort.outcome.inference == "small_sample" and "sandwich" in available
        return [*available, "small_sample"] if asked else available

    def contrasts(self, estimator: str, measures: tuple[str, ...] | None = None) -> list[Contrast]:
        """Each compared arm against the reference, by the plan's measures unless others are named."""
        return self.kind.contrasts(self, estimator, measures or self.cohort.outcome.measures)

    def primary_contrasts(self, estimator: str) -> list[Contrast]:
        """One for each compared arm."""
        outcome = self.cohort.outcome
        return [
            each for each in self.contrasts(estimator, outcome.measures[:1]) if each.visit == outcome.reported_visit
        ]

    def headline(self, estimator: str) -> str:
        """The variance that `inference` asks for or, where the estimator has no such variance, the best that it has."""
        available = self.variances(estimator)
        wanted = (self.cohort.outcome.inference, automatic_variance(self.specification.units.count), "jackknife")
        return next(variance for variance in (*wanted, *available) if variance in available)

    def allows_for_strata(self, estimator: str) -> bool:
        """Whether its headline variance takes the reduction for stratified randomization."""
        units, variance = self.specification.units, self.headline(estimator)
        if variance == "small_sample":
            return strata_freedom(units) < math.inf
        return units.stratum is not None and variance not in self.estimates[estimator].classical

    def infer(self, estimator: str, contrast: Contrast, variance: str | None = None) -> Inference:
        """With the headline variance, unless another is named."""
        variance = variance or self.headline(estimator)
        return infer(self.estimates[estimator], contrast, variance, self.cohort.outcome.confidence)


@dataclass(frozen=True)
class FittedCohort:
    """A cohort, and either its fitted models or why it has none."""

    kind: "Kind"
    cohort: Cohort
    models: tuple[FittedModel, ...]
    note: str = ""
    # The fit of `unadj`, where the plan leaves it out. It serves the warning that adjustment cost precision.
    unadjusted: FittedModel | None = None
    # The analysis by `unadj` of the plan's measures that none of its estimators gives.
    supplement: "FittedCohort | None" = None

    def holding(self, covariate_set: str, estimator: str) -> FittedModel:
        return next(
            fitted
            for fitted in self.models
            if covariate_set in fitted.specification.listed_under and estimator in fitted.specification.estimators
        )

    @property
    def primary(self) -> FittedModel:
        outcome = self.cohort.outcome
        return self.holding(outcome.covariate_sets[0], outcome.primary)

    @property
    def listed(self) -> list[tuple[Record, FittedModel, str]]:
        """For each covariate set and estimator of the plan: its key in the tables, its model and the estimator."""
        outcome = self.cohort.outcome
        return [
            (self.cohort.key | {"covariate_set": each, "estimator": name}, self.holding(each, name), name)
            for each in (outcome.covariate_sets if self.models else ())
            for name in outcome.estimators
        ]
