"""The table `ls_means`, of `ancova` and `mmrm`: for the whole population, under the first covariate set."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from ..stats.arrays import Flags, Floats, Integers
from ..stats.inference.intervals import Estimates, infer
from ..stats.inference.measures import Contrast
from ..stats.ls_means import LS_MEANS, balancing_weights
from ..stats.mean.compliers import CompliersModel
from ..stats.mean.ls_means import ANCOVA, CompliersWithLsMeans, WithLsMeans
from ..stats.threads import serial_blas
from ..stats.visits.mixed import MixedFit
from .cohorts import Cohort
from .fitted import FittedCohort, FittedModel, Record, Specification

_UNBALANCED = (
    "The covariates depend on each other, as nested factors do, so their levels cannot all weigh equally. Differences "
    "between arms are not affected."
)
_UNDETERMINED = "The observed outcomes do not determine the model's prediction at every level of the covariates."


def balancing(cohort: Cohort, covariate_set: str, rows: Flags | Integers) -> Floats | None:
    """The weights that fix a model's least-squares means, if it is to have any. `rows` counts each patient's."""
    if cohort.subgroup or covariate_set != cohort.outcome.covariate_sets[0]:
        return None
    covariates, *_ = cohort.matrices_needed()[covariate_set]
    in_set = [covariate for covariate in covariates if covariate.belongs_to(covariate_set)]
    with serial_blas():
        return balancing_weights(in_set, cohort.outcome.rare_below, rows.astype(float))


def with_ls_means(specification: Specification) -> Specification:
    """Of a model of an outcome's means. It is unchanged unless `ancova` is among its estimators."""
    if ANCOVA not in specification.estimators:
        return specification
    weights = balancing(specification.cohort, specification.covariate_set, specification.observed)
    if weights is None:
        return specification
    model = specification.model
    extended = CompliersWithLsMeans if isinstance(model, CompliersModel) else WithLsMeans
    members = {field.name: getattr(model, field.name) for field in fields(model)}  # type: ignore[arg-type]
    return replace(specification, model=extended(**members, balancing=weights))


def rows(result: FittedCohort, estimator: str) -> Iterator[Record]:
    cohort, outcome = result.cohort, result.cohort.outcome
    if not result.models or estimator not in outcome.estimators:
        return
    fitted: FittedModel = result.model_for(outcome.covariate_sets[0], estimator)
    variance = fitted.headline(estimator)
    estimates, undetermined = _estimates(fitted, estimator)
    for of_arm in fitted.arm_results(estimator):
        if of_arm.measure.name != outcome.transform.mean.name:
            continue
        lacking = undetermined[list(of_arm.positions)]
        # They stand in the same places as the arm means, but are plain predictions: no risks, and never clipped.
        contrast = Contrast(of_arm.measure, of_arm.positions, of_arm.comparison, of_arm.visit, constant=of_arm.constant)
        contrast = replace(contrast, not_estimable=of_arm.not_estimable or str(max(lacking)))
        key = {"outcome": outcome.name, "estimator": estimator, "visit": contrast.visit}
        row = {"arm": cohort.arms.names[contrast.comparison.arm], "variance": variance, "quantity": of_arm.measure.name}
        yield key | row | vars(infer(estimates, contrast, variance, outcome.confidence))


def _estimates(fitted: FittedModel, estimator: str) -> tuple[Estimates, np.ndarray]:
    """With the reason why each of them is not estimable, or a blank."""
    if LS_MEANS not in fitted.estimates:
        return fitted.estimates[estimator], np.full(len(fitted.model.quantities), _UNBALANCED)
    fit = fitted.whole.fit
    estimable = fit.estimated.estimable[LS_MEANS] if isinstance(fit, MixedFit) else fitted.model.estimable()  # type: ignore[attr-defined]
    return fitted.estimates[LS_MEANS], np.where(estimable, "", _UNDETERMINED)
