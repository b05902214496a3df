"""The conventional models of any kind of outcome: their specifications and contrasts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..schemas.kinds.conventional import conventional_estimators, measure_of
from ..schemas.kinds.rate import EXPOSURE
from ..schemas.models import not_among_terms
from ..stats.conventional.model import COEFFICIENT, ConventionalFit, ConventionalModel
from ..stats.conventional.sample import Sample
from ..stats.conventional.traits import CONVENTIONAL
from ..stats.covariates import CovariateMatrix
from ..stats.inference.measures import DIFFERENCE, Comparison, Contrast, Measure, of_sides
from ..stats.inference.model import Quantity
from . import means
from .cohorts import Cohort, Matrices
from .fitted import Account, FittedModel, Method, Specification, usual_account

FittedConventional = FittedModel[Any, ConventionalModel, ConventionalFit]
# From a cohort, an estimator and that model's covariates.
SampleOf = Callable[[Cohort[Any], str, CovariateMatrix], Sample]


def sample_of(cohort: Cohort[Any], estimator: str, matrix: CovariateMatrix) -> Sample:
    """The patients who have an outcome. A kind whose rows are otherwise starts from this, or makes its own."""
    outcome, rows = cohort.outcome, np.flatnonzero(cohort.observed)
    stratum = cohort.analysis_stratum if CONVENTIONAL[estimator].within_strata else None
    group = cohort.cluster if cohort.random is None else np.unique(cohort.random.values, return_inverse=True)[1]
    return Sample(
        patient=rows,
        arm=cohort.arm[rows],
        arms=len(cohort.arms.names),
        response=cohort.responses[rows],
        columns=matrix.whitened[1:, rows].T if CONVENTIONAL[estimator].adjusts else np.zeros((rows.size, 0)),
        type=outcome.type,
        measure="difference" if outcome.transform.mean.logarithmic else measure_of(outcome, estimator),
        offset=np.log(cohort.columns[EXPOSURE][rows]) if EXPOSURE in cohort.columns else None,
        stratum=None if stratum is None else stratum[rows],
        cluster=None if cohort.cluster is None else cohort.cluster[rows],
        group=None if group is None else group[rows],
    )


def specifications(
    cohort: Cohort[Any], matrices: Matrices, sampled: SampleOf = sample_of, method: Method[Any, Any, Any] | None = None
) -> list[Specification]:
    """For each of the outcome's conventional estimators. They follow the main model of each covariate set."""
    sets = cohort.outcome.covariate_sets
    models = []
    for name in conventional_estimators(cohort.outcome):
        # One fit of a model that has no covariates serves every set.
        listings = [(covariate_set,) for covariate_set in sets] if CONVENTIONAL[name].adjusts else [sets]
        left_out = not_among_terms(cohort.outcome, name, _constant_within_strata(cohort))
        for listed in listings:
            matrix = _without(cohort, listed[0], matrices[listed[0]], left_out)
            sample = sampled(cohort, name, matrix)
            model = ConventionalModel(name, sample, cohort.arm.size)
            observed = np.bincount(sample.patient, minlength=cohort.arm.size) > 0
            used = {"adjustment": matrix}
            models.append(
                Specification(cohort, model, method or METHOD, listed[0], (name,), used, listed, observed, name)
            )
    return models


def _constant_within_strata(cohort: Cohort[Any]) -> Iterator[str]:
    stratum = cohort.analysis_stratum
    if stratum is None:
        return
    _, first_patients, position = np.unique(stratum, return_index=True, return_inverse=True)
    for name in cohort.outcome.adjust_for:
        values = cohort.covariates[name].values
        if np.array_equal(values, values[first_patients][position], equal_nan=True):
            yield name


def _without(cohort: Cohort[Any], covariate_set: str, matrix: CovariateMatrix, names: list[str]) -> CovariateMatrix:
    if not names:
        return matrix
    adjust_for = tuple(name for name in cohort.outcome.adjust_for if name not in names)
    fewer = cohort.outcome.model_copy(update={"adjust_for": adjust_for, "covariate_sets": (covariate_set,)})
    return replace(cohort, outcome=fewer).matrices()[covariate_set]


def contrast(fitted: FittedConventional, _: str, comparison: Comparison, measure: Measure, visit: str) -> Contrast:
    """The difference of the two sides' average coefficients."""
    solution, outcome, responses = fitted.whole.fit.solution, fitted.cohort.outcome, fitted.cohort.responses
    positions = tuple(fitted.model.quantities.index(Quantity(COEFFICIENT, arm, visit)) for arm in comparison.arms)
    reason = ""
    if np.isnan(solution.coefficients[list(positions)]).any():
        reason = _lack_of_events(fitted, comparison, measure) or solution.failure
    of_coefficients = of_sides(replace(DIFFERENCE, name=measure.name, logarithmic=measure.logarithmic), comparison)
    possible = (-1.0, 1.0) if outcome.type == "binary" and not measure.logarithmic else (-np.inf, np.inf)
    compared = Contrast(of_coefficients, positions, comparison, visit, not_estimable=reason, possible=possible)
    if outcome.type == "binary" and measure.name == "ratio" and not visit:
        test = partial(means.score_test, fitted.specification, comparison, responses)
        # Where everyone has the event, a robust variance is 0 but for rounding.
        constant = bool(fitted.model.sample.response[np.isin(fitted.model.sample.arm, comparison.arms)].all())
        return replace(compared, score_test=test, constant=constant)
    return compared


def _lack_of_events(fitted: FittedConventional, comparison: Comparison, measure: Measure) -> str:
    cohort, sample = fitted.cohort, fitted.model.sample
    events = sample.response if sample.event is None else sample.event * 1.0
    # A side's average coefficient needs each of its arms' own.
    alone = map(Comparison.alone, comparison.arms)
    reasons = (means.no_ratio(cohort, measure, arm, lambda a: events[sample.arm == a]) for arm in alone)
    return next(filter(None, reasons), "")


def account(fitted: FittedConventional, estimator: str) -> Account:
    return usual_account(fitted, estimator)._replace(fallback=fitted.whole.fit.solution.fallback)


METHOD = Method(contrast, account=account)
