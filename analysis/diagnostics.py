"""The tables that describe a model: what it did for each estimator, its columns, its working models and its weights."""

import json
from collections.abc import Iterator

import numpy as np

from ..schemas.models import is_conditional
from ..stats.arrays import Flags, Floats
from ..stats.working_models import LogitDiagnosis
from .contrasts import histogram_rows
from .fitted import FittedCohort, FittedModel, PatientWeights, Record

PROBABILITY_BINS = np.linspace(0, 1, 21)


def account_rows(result: FittedCohort) -> Iterator[Record]:
    """The report names an estimator's covariates and strata from these alone."""
    in_plan_order = list(result.cohort.covariates).index
    for key, fitted, estimator in result.listed:
        account = fitted.method.account(fitted, estimator)
        adjusted_for = account.adjustment.variables if account.adjustment else ()
        weighted_by = account.weighting[1].variables if account.weighting else ()
        yield key | {
            "adjusted_for": json.dumps(sorted(adjusted_for, key=in_plan_order), ensure_ascii=False),
            "weighting": account.weighting[0] if account.weighting else "",
            "weighted_by": json.dumps(sorted(weighted_by, key=in_plan_order), ensure_ascii=False),
            "indicators": any(matrix.has_indicator for matrix in account.matrices),
            "strata": "model" if account.within_strata else "variance" if fitted.allows_for_strata(estimator) else "",
            "conditional": is_conditional(result.cohort.outcome, estimator, bool(adjusted_for), account.within_strata),
            "patients": account.patients,
            "variance": fitted.headline(estimator),
            "fallback": account.fallback,
            "within_variance": fitted.first_completed.headline(estimator) if fitted.first_completed else "",
        }


def column_rows(fitted: FittedModel) -> Iterator[Record]:
    for use, matrix in fitted.specification.matrices.items():
        for column in matrix.built:
            described = {"use": use, "column": column.name, "variable": column.variable, "dropped": column.dropped}
            yield fitted.specification.key | described


def coefficient_rows(fitted: FittedModel) -> Iterator[Record]:
    specification, diagnosis, arms = fitted.specification, fitted.whole.diagnosis, fitted.cohort.arms
    models = fitted.model.working_models

    def rows(model: str, arm: str, terms: list[str], logit: LogitDiagnosis, index: int) -> Iterator[Record]:
        for term, estimate, se in zip(["Intercept", *terms], logit.coefficients[index], logit.se[index], strict=True):
            yield specification.key | {"model": model, "arm": arm, "term": term, "estimate": estimate, "se": se}

    terms = list(specification.missingness_matrix.names)
    if models.missingness_form == "additive":
        terms += [f"Arm = {label}" for label in arms.labels[1:]]
    for logit, diagnosed in zip(models.missingness or (), diagnosis.missingness, strict=True):
        yield from rows("missingness", "" if logit.arm is None else arms.names[logit.arm], terms, diagnosed, 0)
    if diagnosis.propensity:
        # The model has a linear predictor for each arm but the reference.
        for index, arm in enumerate(arms.names[1:]):
            yield from rows("propensity", arm, list(specification.matrix.names), diagnosis.propensity, index)


def fit_rows(fitted: FittedModel) -> Iterator[Record]:
    cohort, diagnosis, models = fitted.cohort, fitted.whole.diagnosis, fitted.model.working_models
    names, sizes = cohort.arms.names, np.bincount(cohort.arm)
    plain = fitted.specification.key | {"fitted": True, "separated": False, "rank_deficient": False}
    plain |= {"arm": "", "patients": cohort.arm.size, "to_one": 0, "to_zero": 0}

    def flags(logit: LogitDiagnosis, to_one: Flags, to_zero: Flags) -> Record:
        limits = {"to_one": to_one.sum(), "to_zero": to_zero.sum()}
        return {"separated": logit.vanishing.any(), "rank_deficient": logit.rank_deficient} | limits

    if models.missingness is not None:
        by_arm = dict(zip((logit.arm for logit in models.missingness), diagnosis.missingness, strict=True))
        modelled_arms = cohort.arms.numbers if models.missingness_form == "interacted" else [None]
        for a in modelled_arms:
            row = plain | {"model": "missingness"} | ({} if a is None else {"arm": names[a], "patients": sizes[a]})
            yield row | (flags(by_arm[a], *by_arm[a].vanishing) if a in by_arm else {"fitted": False})
    if propensity := diagnosis.propensity:
        lost = propensity.vanishing.sum(axis=0)
        yield plain | {"model": "propensity"} | flags(propensity, lost == len(names) - 1, lost > 0)
    yield from (plain | row for row in fitted.method.fits(fitted))


def probability_rows(fitted: FittedModel) -> Iterator[Record]:
    if (missingness := fitted.whole.fit.working.missingness) and not fitted.first_completed:
        for a, arm in enumerate(fitted.cohort.arms.names):
            probabilities = np.minimum(missingness.probability[0, fitted.cohort.arm == a], 1.0)
            bins = histogram_rows(*np.histogram(probabilities, PROBABILITY_BINS))
            yield from (fitted.specification.key | {"arm": arm} | row for row in bins)


def weight_rows(result: FittedCohort) -> Iterator[Record]:
    """The effective sample size is (Σw)²/Σw²."""
    cohort = result.cohort
    for key, fitted, estimator in result.listed:
        if not cohort.outcome.ESTIMATORS[estimator].weighted:
            continue
        for a, (_, weights, truncated, usable) in enumerate(fitted.method.weights(fitted, estimator)):
            yield key | {
                "arm": cohort.arms.names[a],
                "observed": weights.size,
                "largest": weights.max() / weights.mean() if usable else np.nan,
                "effective": weights.sum() ** 2 / (weights @ weights) if usable else np.nan,
                "truncated": truncated,
            }


def balance_rows(result: FittedCohort, of_set: FittedModel) -> Iterator[Record]:
    """(x̄_a − x̄_0)/√((s_a² + s_0²)/2) for each other arm and each column, before and after the primary weights."""
    estimator = result.cohort.outcome.primary
    matrix = of_set.specification.matrix
    fitted = result.model_for(of_set.specification.covariate_set, estimator)
    by_arm = list(fitted.method.weights(fitted, estimator))

    def moments(arm: PatientWeights) -> tuple[Floats, Floats, Floats]:
        values = matrix.values[:, arm.rows]
        return values.mean(axis=1), values @ arm.weights / arm.weights.sum(), values.var(axis=1, ddof=1)

    names = result.cohort.arms.names
    for a in result.cohort.arms.numbers[1:]:
        if not (by_arm and by_arm[a].usable and by_arm[0].usable):
            continue
        crude_a, weighted_a, variance_a = moments(by_arm[a])
        crude_b, weighted_b, variance_b = moments(by_arm[0])
        # A column can be constant in both arms' observed patients, and yet vary in the trial.
        whole, pooled = matrix.values.std(axis=1, ddof=1), np.sqrt((variance_a + variance_b) / 2)
        spread = np.where(pooled > 1e-9 * whole, pooled, whole)
        key = of_set.specification.key | {"estimator": estimator, "arm": names[a], "comparator": names[0]}
        differences = (crude_a - crude_b) / spread, (weighted_a - weighted_b) / spread
        for column, before, after in zip(matrix.names, *differences, strict=True):
            yield key | {"column": column, "before": before, "after": after}
