"""What a kind of outcome supplies to the analysis, and the models that it asks for, before and after they are fitted.

A `Kind` gives a `Specification` of each model to fit to a cohort, and that model's `Method` says how to read its fit.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from ..schemas.models import headline_among, listed_variances, resampling
from ..schemas.two_groups import NO_WEIGHTS, takes_two_groups
from ..stats.arrays import Flags, Floats, Integers
from ..stats.covariates import CovariateMatrix
from ..stats.inference.clusters import intracluster_correlation, outcomes_by_unit
from ..stats.inference.intervals import Estimates, Inference, infer, with_replicates
from ..stats.inference.measures import Comparison, Contrast, Measure, average_over_visits, weighted_sum
from ..stats.inference.model import Fit, Model
from ..stats.inference.resampling import Replicates
from ..stats.inference.small_sample import strata_freedom
from ..stats.inference.units import Units, automatic_variance
from ..stats.named_tests.statistics import Statistic
from ..stats.working_models import WorkingDiagnosis
from .cohorts import AnOutcome, Cohort, Matrices

# They have defaults for the same reason as `AnOutcome`.
if TYPE_CHECKING:
    AModel = TypeVar("AModel", bound=Model, covariant=True, default=Model)
    AFit = TypeVar("AFit", bound=Fit, covariant=True, default=Fit)
else:
    AModel, AFit = TypeVar("AModel"), TypeVar("AFit")

# A row of a result table, by column. `schemas.results` says what each table's rows hold.
Record = dict[str, Any]
# Rows, with the name of the result table that they belong to.
RowsByTable = Iterable[tuple[str, Iterable[Record]]]


_TWO_GROUPS = Comparison.between(1, 0)


@dataclass(frozen=True)
class Specification(Generic[AnOutcome, AModel]):
    """One model to fit to a cohort. An outcome usually has one for each covariate set."""

    cohort: Cohort[AnOutcome]
    model: AModel
    method: "Method[AnOutcome, AModel, Any]"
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
class WholeFit(Generic[AFit]):
    """A model's fit to the whole cohort, and all that follows from it without resampling."""

    fit: AFit
    diagnosis: WorkingDiagnosis
    estimates: dict[str, Estimates]


@dataclass(frozen=True)
class FittedModel(Generic[AnOutcome, AModel, AFit]):
    kind: "Kind[AnOutcome]"
    specification: Specification[AnOutcome, AModel]
    whole: WholeFit[AFit]
    jackknife: Replicates | None = None
    bootstrap: Replicates | None = None
    # For a method that takes two groups at a time: by each named comparison, the fit with its sides as the two arms.
    refits: Mapping[str, "FittedModel"] = field(default_factory=dict)
    # Where its estimates pool many completed trials, the same model's fit to the first of them.
    first_completed: "FittedModel[Any, Any, Any] | None" = None

    @property
    def of_one_trial(self) -> "FittedModel[Any, Any, Any]":
        return self.first_completed or self

    @property
    def cohort(self) -> Cohort[AnOutcome]:
        return self.specification.cohort

    @property
    def model(self) -> AModel:
        return self.specification.model

    @property
    def method(self) -> "Method[AnOutcome, AModel, AFit]":
        return self.specification.method

    @cached_property
    def estimates(self) -> dict[str, Estimates]:
        specification = self.specification
        by_visit = specification.observed_by_visit or {"": specification.observed}
        observed = {visit: outcomes_by_unit(flags, specification.units) for visit, flags in by_visit.items()}
        intracluster = self._intracluster() if self.cohort.outcome.edition >= 2 else None
        resampled = with_replicates(self.whole.estimates, self.jackknife, self.bootstrap)
        estimates = {name: replace(resampled[name], observed=observed, intracluster=intracluster) for name in resampled}
        return self.kind.further_variances(specification, estimates)

    def _intracluster(self) -> float | None:
        units = self.specification.units
        return intracluster_correlation(self.kind.patient_values(self.cohort), units) if units.clustered else None

    def in_edition_2(self, estimator: str) -> Estimates | None:
        """Its estimates with the degrees of freedom that edition 2 would give them. None where nothing differs."""
        if self.cohort.outcome.edition >= 2 or not self.specification.units.clustered:
            return None
        return replace(self.estimates[estimator], intracluster=self._intracluster())

    def variances(self, estimator: str) -> list[str]:
        return listed_variances(self.cohort.outcome, self.estimates[estimator].variances)

    def contrasts(self, estimator: str, measures: tuple[str, ...] | None = None) -> list[Contrast]:
        """Each comparison at each visit, by those of the plan's measures, or the named ones, that it can give."""
        outcome = self.cohort.outcome
        names = [name for name in measures or outcome.measures if outcome.gives(estimator, name)]
        return self._contrasts(estimator, self.cohort.arms.comparisons, list(map(outcome.measure_named, names)))

    def arm_results(self, estimator: str, sides: Iterable[Comparison] | None = None) -> list[Contrast]:
        """Each arm by itself, or each of these sides, at each visit."""
        alone = map(Comparison.alone, self.cohort.arms.numbers) if sides is None else sides
        return self._contrasts(estimator, alone, list(self.method.arm_measures(self)))

    def _contrasts(self, estimator: str, comparisons: Iterable[Comparison], measures: list[Measure]) -> list[Contrast]:
        outcome = self.cohort.outcome
        return [
            self._contrast(estimator, comparison, measure, visit)
            for comparison in comparisons
            for visit in dict.fromkeys([*outcome.visit_names, outcome.reported_visit])
            for measure in measures
        ]

    def _contrast(self, estimator: str, comparison: Comparison, measure: Measure, visit: str) -> Contrast:
        outcome = self.cohort.outcome
        if outcome.averaged_visits and visit == outcome.reported_visit:
            at_visits = [self._contrast(estimator, comparison, measure, name) for name in outcome.averaged_visits]
            return average_over_visits(at_visits, visit)
        if comparison.name and takes_two_groups(outcome, estimator, measure.name):
            return self._of_two_groups(estimator, comparison, measure, visit)
        if comparison.weighted:
            # The weights sum to 0, so Σ w g(μ) is the weighted sum of the contrasts against any one of the arms.
            *others, last = comparison.arms
            pairs = {arm: self._contrast(estimator, Comparison.between(arm, last), measure, visit) for arm in others}
            return weighted_sum([(comparison.weights[arm], pair) for arm, pair in pairs.items()], comparison, visit)
        return self.of_one_trial.method.contrast(self.of_one_trial, estimator, comparison, measure, visit)

    def _of_two_groups(self, estimator: str, comparison: Comparison, measure: Measure, visit: str) -> Contrast:
        if comparison.name not in self.refits:
            reason = (
                NO_WEIGHTS if comparison.weighted else "The two sides' patients are too few for a fit of their own."
            )
            return Contrast(measure, (), comparison, visit, not_estimable=reason)
        contrast = self.refits[comparison.name]._contrast(estimator, _TWO_GROUPS, measure, visit)
        return replace(contrast, comparison=comparison, refitted=True)

    def source(self, contrast: Contrast) -> tuple["FittedModel[Any, Any, Any]", Contrast]:
        """The fit whose estimates one of its contrasts is read from, and that contrast in the fit's own arms."""
        if not contrast.refitted:
            return self, contrast
        return self.refits[contrast.comparison.name], replace(contrast, comparison=_TWO_GROUPS, refitted=False)

    def theta(self, estimator: str, contrast: Contrast) -> float:
        """Its estimate on the link's scale, which needs no resampling."""
        fitted, contrast = self.source(contrast)
        return float(contrast.value(fitted.whole.estimates[estimator].value))

    def primary_contrast(self, estimator: str, comparison: Comparison) -> Contrast:
        outcome = self.cohort.outcome
        return self._contrast(estimator, comparison, outcome.measure, outcome.reported_visit)

    def primary_contrasts(self, estimator: str) -> list[Contrast]:
        """One for each comparison, or none if the estimator does not give the primary measure."""
        if not self.cohort.outcome.gives(estimator, self.cohort.outcome.measures[0]):
            return []
        return [self.primary_contrast(estimator, comparison) for comparison in self.cohort.arms.comparisons]

    def headline(self, estimator: str) -> str:
        automatic = automatic_variance(self.specification.units.count)
        return headline_among(self.cohort.outcome, self.variances(estimator), automatic)

    def allows_for_strata(self, estimator: str) -> bool:
        """Whether its headline variance takes the reduction for stratified randomization."""
        if self.first_completed:
            return self.first_completed.allows_for_strata(estimator)
        units, variance = self.specification.units, self.headline(estimator)
        if variance == "small_sample":
            return strata_freedom(units) < math.inf
        return units.stratum is not None and not self.estimates[estimator].ignores_design(variance)

    def infer(self, estimator: str, contrast: Contrast, variance: str | None = None) -> Inference:
        """With the headline variance, unless another is named. A score test stands in only for the headline."""
        headline = self.headline(estimator)
        if variance not in (None, headline):
            contrast = replace(contrast, score_test=None)
        fitted, contrast = self.source(contrast)
        return infer(fitted.estimates[estimator], contrast, variance or headline, self.cohort.outcome.confidence)


@dataclass(frozen=True)
class FittedCohort(Generic[AnOutcome]):
    """A cohort, and either its fitted models or why it has none."""

    kind: "Kind[AnOutcome]"
    cohort: Cohort[AnOutcome]
    models: tuple[FittedModel[AnOutcome, Any, Any], ...]
    note: str = ""
    # The fit of `unadj`, where the plan leaves it out. It serves the warning that adjustment cost precision.
    unadjusted: FittedModel | None = None
    # The primary fit again with the strata among its covariates, where they are not. It serves a warning.
    with_strata: FittedModel | None = None
    # The analysis by `unadj` of the plan's measures that none of its estimators gives.
    supplement: "FittedCohort | None" = None
    # Where the primary estimate is imputed, the analysis that weights the observed outcomes instead.
    weighted: "FittedCohort | None" = None

    def pooled_test(self, comparison: Comparison) -> Statistic | None:
        """Under multiple imputation, what the outcome's `test` gives."""
        return None

    def model_for(self, covariate_set: str, estimator: str) -> FittedModel[AnOutcome, Any, Any]:
        return next(
            fitted
            for fitted in self.models
            if covariate_set in fitted.specification.listed_under and estimator in fitted.specification.estimators
        )

    @property
    def primary(self) -> FittedModel[AnOutcome, Any, Any]:
        outcome = self.cohort.outcome
        return self.model_for(outcome.covariate_sets[0], outcome.primary)

    @property
    def listed(self) -> list[tuple[Record, FittedModel[AnOutcome, Any, Any], str]]:
        """For each covariate set and estimator of the plan: its key in the tables, its model and the estimator."""
        if not self.models:
            return []
        key, outcome = self.cohort.key, self.cohort.outcome
        return [
            (key | {"covariate_set": covariate_set, "estimator": name}, self.model_for(covariate_set, name), name)
            for covariate_set in outcome.covariate_sets
            for name in outcome.estimators
        ]


class Caution(NamedTuple):
    serious: bool  # it could move the primary result, and so belongs on the first page
    message: str
    topic: str = ""  # a sentence with no numbers or names, which can stand for many such messages
    undermines: bool = False  # the outcome's conclusions are then not secure
    # Its words for a report that draws none of `conclusions`, which may be blank. None if they would be the same.
    unclaimed: str | None = None
    conclusions: tuple[str, ...] = ()  # by what each compares

    @property
    def if_unclaimed(self) -> Record:
        """Its last columns in the table `warnings`."""
        if self.unclaimed is None:
            return {}
        return {"conclusions": json.dumps(self.conclusions, ensure_ascii=False), "unclaimed": self.unclaimed}


class PatientWeights(NamedTuple):
    """The weights that an estimator gave one arm's patients."""

    rows: Integers  # their positions in the cohort
    weights: Floats
    truncated: int = 0
    usable: bool = True  # False where the arm has no estimate


class Account(NamedTuple):
    """What an estimator's model did, for the table `accounts`."""

    # The columns of its regression or propensity model. None where it has neither.
    adjustment: CovariateMatrix | None
    # The model behind its weights for missing or censored outcomes, and its columns. None where none was fitted.
    weighting: tuple[str, CovariateMatrix] | None
    # It compares the arms within each of `Cohort.analysis_stratum`.
    within_strata: bool
    # How many patients' data enter the estimate.
    patients: int
    # What stood in for its planned model, if anything did.
    fallback: str = ""

    @property
    def matrices(self) -> list[CovariateMatrix]:
        return [matrix for matrix in (self.adjustment, self.weighting and self.weighting[1]) if matrix is not None]


class MissingOutcomes(NamedTuple):
    """What a tipping point needs to know of the primary analysis's missing outcomes."""

    # How far each of the model's quantities moves when its arm's missing outcomes move by 1: their share.
    shares: Estimates
    # For each arm, what its missing outcomes average if they are missing at random. NaN where none is missing.
    implied: Floats
    # The lowest and highest mean that they could have.
    possible: tuple[float, float]
    # The estimates after a shift in each of some arms, where that is not the shift times the share.
    shifted: Callable[[Estimates, dict[int, float]], Estimates] | None = None
    # Whether a shift moves only those that follow an intercurrent event.
    after_event_only: bool = False


def usual_account(fitted: FittedModel, estimator: str) -> Account:
    specification, cohort = fitted.specification, fitted.cohort
    traits = cohort.outcome.ESTIMATORS[estimator]
    # With nothing missing every weight is 1, whatever the covariates.
    weighted = traits.weights_for_missingness and not specification.observed.all()
    uses_everyone = traits.weighted and not traits.complete_covariates
    return Account(
        adjustment=specification.matrix if traits.adjusts else None,
        weighting=(traits.weighting_model, specification.missingness_matrix) if weighted else None,
        within_strata=traits.within_strata and cohort.analysis_stratum is not None,
        patients=cohort.arm.size if uses_everyone else int(specification.observed.sum()),
    )


def usual_resampling(specification: Specification, _: Fit) -> set[str]:
    """All that its estimators take. A main model that has none is resampled as `unadj` would be."""
    cohort, automatic = specification.cohort, automatic_variance(specification.units.count)
    estimators, clustered = specification.estimators or ("unadj",), cohort.cluster is not None
    return {method for name in estimators for method in resampling(cohort.outcome, name, clustered, automatic)}


def _unchanged(_: Specification, estimates: dict[str, Estimates]) -> dict[str, Estimates]:
    return estimates


def _responses(cohort: Cohort) -> Floats:
    return cohort.responses


def _nothing(*_: Any) -> tuple[()]:
    return ()


def _no_summary(*_: Any) -> Record:
    return {}


@dataclass(frozen=True)
class Method(Generic[AnOutcome, AModel, AFit]):
    """How to read the fit of one class of model. As in `Kind`, its members are module-level functions."""

    # An estimator's contrast, given the comparison, the measure and the visit.
    contrast: Callable[[FittedModel[AnOutcome, AModel, AFit], str, Comparison, Measure, str], Contrast]
    # The measures that it has of an arm by itself, for the table `arm_means`.
    arm_measures: Callable[[FittedModel[AnOutcome, AModel, AFit]], Iterable[Measure]] = _nothing
    # What it did for an estimator.
    account: Callable[[FittedModel[AnOutcome, AModel, AFit], str], Account] = usual_account
    # An estimator's weights in each arm, for the tables `weights` and `balance`.
    weights: Callable[[FittedModel[AnOutcome, AModel, AFit], str], Iterable[PatientWeights]] = _nothing
    # Rows of the table `fits`, for the models other than the two working models.
    fits: Callable[[FittedModel[AnOutcome, AModel, AFit]], Iterable[Record]] = _nothing
    # None where the plan's rules allow no tipping point.
    missing_outcomes: Callable[[FittedModel[AnOutcome, AModel, AFit]], MissingOutcomes] | None = None


@dataclass(frozen=True)
class Kind(Generic[AnOutcome]):
    """Its members are module-level functions, which a cache key can name and a worker can import."""

    # The models to fit to a cohort that has no obstacle, each covariate set's main one first.
    specifications: Callable[[Cohort[AnOutcome], Matrices], list[Specification]]
    # Which of "jackknife" and "bootstrap" a model needs, once it has been fitted to the whole cohort.
    resampling: Callable[[Specification, Fit], set[str]] = usual_resampling
    # A model's estimates with any variance that is worked out from its replicates in a way of the kind's own.
    further_variances: Callable[[Specification, dict[str, Estimates]], dict[str, Estimates]] = _unchanged
    # Any of `events`, `mean` and `sd` among the flagged patients, for the table `counts`.
    summary: Callable[[Cohort[AnOutcome], Flags], Mapping[str, float]] = _no_summary
    # The kind's own warnings.
    cautions: Callable[[FittedCohort[AnOutcome]], Iterable[Caution]] = _nothing
    # Rows of the table `tests`.
    tests: Callable[[FittedCohort[AnOutcome]], Iterable[Record]] = _nothing
    # The kind's own tables, of an outcome's whole population. The cohort has no models in a blind run.
    tables: Callable[[FittedCohort[AnOutcome]], RowsByTable] = _nothing
    # Each patient's outcome as one number, or NaN, for the intracluster correlation.
    patient_values: Callable[[Cohort[AnOutcome]], Floats] = _responses
