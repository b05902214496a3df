"""What a fitted model did for one estimator. The report names its covariates and strata from this alone."""

import json
from typing import NamedTuple

from ..stats.covariates import CovariateMatrix
from .fitted import FittedModel, Record


class Account(NamedTuple):
    # The columns of its regression or propensity model. None where it has neither.
    adjustment: CovariateMatrix | None
    # The model behind its weights for missing or censored outcomes, and its columns. None where none was fitted.
    weighting: tuple[str, CovariateMatrix] | None
    # It compares the arms within each stratum of the randomization.
    within_strata: bool
    # How many patients' data enter the estimate.
    patients: int

    @property
    def matrices(self) -> list[CovariateMatrix]:
        return [matrix for matrix in (self.adjustment, self.weighting and self.weighting[1]) if matrix is not None]


def usual_account(fitted: FittedModel, estimator: str) -> Account:
    specification, cohort = fitted.specification, fitted.cohort
    traits = cohort.outcome.ESTIMATORS[estimator]
    # With nothing missing every weight is 1, whatever the covariates.
    weighted = traits.weights_for_missingness and not specification.observed.all()
    model = "completeness" if traits.complete_covariates else "missingness"
    uses_everyone = traits.weighted and not traits.complete_covariates
    return Account(
        adjustment=specification.matrix if traits.adjusts else None,
        weighting=(model, specification.missingness_matrix) if weighted else None,
        within_strata=traits.within_strata and cohort.stratum is not None,
        patients=cohort.arm.size if uses_everyone else int(specification.observed.sum()),
    )


def account_row(fitted: FittedModel, estimator: str) -> Record:
    """A row of the table `accounts`, but for its key."""
    account = fitted.kind.account(fitted, estimator)
    traits = fitted.cohort.outcome.ESTIMATORS[estimator]
    adjusted_for = account.adjustment.variables if account.adjustment else ()
    weighted_by = account.weighting[1].variables if account.weighting else ()
    in_plan_order = list(fitted.cohort.covariates).index
    return {
        "adjusted_for": json.dumps(sorted(adjusted_for, key=in_plan_order), ensure_ascii=False),
        "weighting": account.weighting[0] if account.weighting else "",
        "weighted_by": json.dumps(sorted(weighted_by, key=in_plan_order), ensure_ascii=False),
        "indicators": any(matrix.has_indicator for matrix in account.matrices),
        "strata": "model" if account.within_strata else "variance" if fitted.allows_for_strata(estimator) else "",
        "conditional": account.within_strata or (traits.conditional and bool(adjusted_for)),
        "patients": account.patients,
        "variance": fitted.headline(estimator),
    }
