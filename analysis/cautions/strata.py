"""Warnings about the strata of the randomization: what the variance makes of them, and what they could confound."""

from collections.abc import Iterator

import numpy as np

from ...stats.inference.joint_tests import allocation_p_value
from ...stats.inference.units import SMALLEST_CELL
from ..fitted import Caution, FittedCohort

# Centring within a stratum and arm costs a degree of freedom, which the variances do not give back.
SMALL_CELLS = 10
# Stratified randomization balances the arms better than chance, so this p-value is all but never met by accident.
UNEQUAL_ALLOCATION = 0.01


def of_strata(result: FittedCohort) -> Iterator[Caution]:
    cohort, units = result.cohort, result.primary.specification.units
    if cohort.stratum is None or cohort.outcome.traits.model_only:
        return
    unit = "patients" if cohort.cluster is None else "clusters"
    headline = result.primary.headline(cohort.outcome.primary)
    if headline == "small_sample":
        if not result.primary.allows_for_strata(cohort.outcome.primary):
            yield Caution(True, "There are so few strata, and they are so small, that the variance ignores them.")
    elif headline in result.primary.estimates[cohort.outcome.primary].classical:
        pass  # A model's own variance takes no reduction, whatever the strata's sizes.
    elif units.stratum is None:
        yield Caution(
            True,
            f"Some stratum has fewer than {SMALLEST_CELL} {unit} in an arm, so the variances take no reduction for "
            "stratified randomization, and may be too large.",
            "Some stratum is too small for the variances to allow for the strata.",
        )
    elif np.bincount(units.cell).mean() < SMALL_CELLS:
        yield Caution(
            True,
            f"The strata average fewer than {SMALL_CELLS} {unit} in an arm, so the reduction for stratified "
            "randomization leaves the intervals somewhat too narrow.",
            "The strata are so small that the intervals are somewhat too narrow.",
        )
    first = np.unique(units.of_patient, return_index=True)[1]
    if allocation_p_value(units.arm, cohort.stratum[first]) < UNEQUAL_ALLOCATION:
        yield Caution(
            True,
            "The arms' shares differ between the strata by more than chance allows. The methods assume one allocation "
            "ratio: an estimate that does not adjust for the strata as covariates may be confounded by them.",
        )
