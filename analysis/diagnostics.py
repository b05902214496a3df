"""The tables that describe a model's covariate columns, its working models and its weights."""

from collections.abc import Iterator

import numpy as np

from ..stats.arrays import Flags, Floats
from ..stats.separation import LogitDiagnosis
from .contrasts import histogram_rows
from .fitted import FittedCohort, FittedModel, Record
from .kind import PatientWeights

PROBABILITY_BINS = np.linspace(0, 1, 21)


def column_rows(fitted: FittedModel) -> Iterator[Record]:
    for use, matrix in fitted.specification.matrices.items():
        for column in matrix.built:
            described = {"use": use, "column": column.name, "variable": column.variable, "dropped": column.dropped}
            yield fitted.specification.key | described


def coefficient_rows(fitted: FittedModel) -> Iterator[Record]:
    specification, diagnosis, arms = fitted.specification, fitted.whole.diagnosis, fitted.cohort.arms
    models = specification.model.working_models

    def rows(model: str, arm: str, terms: list[str], found: LogitDiagnosis, index: int) -> Iterator[Record]:
        for term, estimate, se in zip(["Intercept", *terms], found.coefficients[index], found.se[index], strict=True):
            yield specification.key | {"model": model, "arm": arm, "term": term, "estimate": estimate, "se": se}

    terms = list(specification.missingness_matrix.names)
    if models.missingness_form == "additive":
        terms += [f"Arm = {label}" for label in arms.labels[1:]]
    for logit, found in zip(models.missingness or (), diagnosis.missingness, strict=True):
        yield from rows("missingness", "" if logit.arm is None else arms.names[logit.arm], terms, found, 0)
    if diagnosis.propensity:
        for a in arms.compared:
            yield from rows("propensity", arms.names[a], list(specification.matrix.names), diagnosis.propensity, a - 1)


def fit_rows(fitted: FittedModel) -> Iterator[Record]:
    cohort, diagnosis, models = fitted.cohort, fitted.whole.diagnosis, fitted.specification.model.working_models
    names, sizes = cohort.arms.names, np.bincount(cohort.arm)
    plain = fitted.specification.key | {"fitted": True, "separated": False, "rank_deficient": False}
    plain |= {"arm": "", "patients": cohort.arm.size, "to_one": 0, "to_zero": 0}

    def flags(found: LogitDiagnosis, to_one: Flags, to_zero: Flags) -> Record:
        limits = {"to_one": to_one.sum(), "to_zero": to_zero.sum()}
        return {"separated": found.vanishing.any(), "rank_deficient": found.rank_deficient} | limits

    if models.missingness is not None:
        by_arm = {logit.arm: found for logit, found in zip(models.missingness, diagnosis.missingness, strict=True)}
        for a in range(len(names)) if models.missingness_form == "interacted" else [None]:
            row = plain | {"model": "missingness"} | ({} if a is None else {"arm": names[a], "patients": sizes[a]})
            yield row | (flags(by_arm[a], *by_arm[a].vanishing) if a in by_arm else {"fitted": False})
    if found := diagnosis.propensity:
        lost = found.vanishing.sum(axis=0)
        yield plain | {"model": "propensity"} | flags(found, lost == len(names) - 1, lost > 0)
    yield from (plain | row for row in fitted.kind.fits(fitted))


def probability_rows(fitted: FittedModel) -> Iterator[Record]:
    if missingness := fitted.whole.fit.working.missingness:
        for a, arm in enumerate(fitted.cohort.arms.names):
            own = np.minimum(missingness.probability[0, fitted.cohort.arm == a], 1.0)
            bins = histogram_rows(*np.histogram(own, PROBABILITY_BINS))
            yield from (fitted.specification.key | {"arm": arm} | row for row in bins)


def weight_rows(result: FittedCohort) -> Iterator[Record]:
    """The effective sample size is (Σw)²/Σw²."""
    cohort = result.cohort
    for key, fitted, estimator in result.listed:
        weighted = cohort.outcome.ESTIMATORS[estimator].weighted
        for a, (_, weights, truncated, usable) in enumerate(fitted.kind.weights(fitted, estimator) if weighted else ()):
            yield key | {
                "arm": cohort.arms.names[a],
                "observed": weights.size,
                "largest": weights.max() / weights.mean() if usable else np.nan,
                "effective": weights.sum() ** 2 / (weights @ weights) if usable else np.nan,
                "truncated": truncated,
            }


def balance_rows(result: FittedCohort, of_set: FittedModel) -> Iterator[Record]:
    """(x̄_a − x̄_0)/√((s_a² + s_0²)/2) for each of the set's columns, before and after the primary weights."""
    cohort, estimator, matrix = result.cohort, result.cohort.outcome.primary, of_set.specification.matrix
    by_arm = list(result.kind.weights(result.holding(of_set.specification.covariate_set, estimator), estimator))

    def moments(own: PatientWeights) -> tuple[Floats, Floats, Floats]:
        values = matrix.values[:, own.rows]
        return values.mean(axis=1), values @ own.weights / own.weights.sum(), values.var(axis=1, ddof=1)

    for a, own in enumerate(by_arm[1:], 1):
        if not (own.usable and by_arm[0].usable):
            continue
        (crude, weighted, variance), (crude_0, weighted_0, variance_0) = moments(own), moments(by_arm[0])
        # A column can be constant in both arms' observed patients, and yet vary in the trial.
        whole, pooled = matrix.values.std(axis=1, ddof=1), np.sqrt((variance + variance_0) / 2)
        spread = np.where(pooled > 1e-9 * whole, pooled, whole)
        key = of_set.specification.key | {"estimator": estimator}
        key |= {"arm": cohort.arms.names[a], "comparator": cohort.arms.names[0]}
        differences = (crude - crude_0) / spread, (weighted - weighted_0) / spread
        for column, before, after in zip(matrix.names, *differences, strict=True):
            yield key | {"column": column, "before": before, "after": after}
