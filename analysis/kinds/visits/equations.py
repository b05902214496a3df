"""Estimating equations over a patient's visits: the conventional model `gee`, with a row for each observed outcome."""

from dataclasses import replace

import numpy as np

from ....schemas.kinds.visits import VisitsOutcome
from ....stats.conventional.sample import Sample
from ....stats.covariates import CovariateMatrix
from ....stats.inference.measures import Comparison, Contrast, Measure
from ... import conventional
from ...cohorts import Cohort, Matrices
from ...fitted import Account, Specification
from .attendance import is_constant, lack_of_data, observed_by_visit


def specifications(cohort: Cohort[VisitsOutcome], matrices: Matrices) -> list[Specification]:
    """With no other estimator, these are the covariate sets' main models."""
    seen = observed_by_visit(cohort, cohort.outcome_table())
    is_main = len(cohort.outcome.estimators) == 1
    return [
        replace(model, observed=cohort.observed, observed_by_visit=seen, variant="" if is_main else model.variant)
        for model in conventional.specifications(cohort, matrices, _sample, METHOD)
    ]


def _sample(cohort: Cohort[VisitsOutcome], estimator: str, matrix: CovariateMatrix) -> Sample:
    table = cohort.outcome_table()
    patient, visit = np.nonzero(~np.isnan(table.T))
    return replace(
        conventional.sample_of(cohort, estimator, matrix),
        patient=patient,
        arm=cohort.arm[patient],
        response=table[visit, patient],
        columns=matrix.whitened[1:, patient].T,
        cluster=None if cohort.cluster is None else cohort.cluster[patient],
        group=patient,
        visit=visit,
        visits=cohort.outcome.visit_names,
    )


def _contrast(
    fitted: conventional.FittedConventional, estimator: str, comparison: Comparison, measure: Measure, visit: str
) -> Contrast:
    cohort, contrast = fitted.cohort, conventional.contrast(fitted, estimator, comparison, measure, visit)
    values = cohort.outcome_table()[cohort.outcome.visit_names.index(visit)]
    reason = lack_of_data(cohort, replace(contrast, measure=measure), values) or contrast.not_estimable
    # Where no arm's outcomes vary, as at baseline in a change from it, the sandwich would test the covariates' slopes.
    return replace(contrast, not_estimable=reason, constant=is_constant(cohort, values))


def _account(fitted: conventional.FittedConventional, estimator: str) -> Account:
    """It has those who were seen at any visit."""
    return conventional.account(fitted, estimator)._replace(patients=np.unique(fitted.model.sample.patient).size)


METHOD = replace(conventional.METHOD, contrast=_contrast, account=_account)
