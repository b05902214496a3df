"""The tables of estimates: contrasts, each arm's own result, relative precision and the bootstrap's distribution."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ..stats.arrays import Floats
from ..stats.inference.measures import Contrast
from .cohorts import Arms, Cohort
from .fitted import FittedCohort, Record


def contrast_key(cohort: Cohort, contrast: Contrast) -> Record:
    names = cohort.arms.names
    arms = {"arm": names[contrast.arm], "comparator": names[0]}
    return cohort.key | arms | {"measure": contrast.measure.name, "visit": contrast.visit}


def estimate_rows(result: FittedCohort) -> Iterator[Record]:
    cohort, outcome = result.cohort, result.cohort.outcome
    primary = ("", outcome.covariate_sets[0], outcome.primary, outcome.measures[0], outcome.reported_visit)
    for key, fitted, estimator in result.listed:
        headline = fitted.headline(estimator)
        for contrast in fitted.contrasts(estimator):
            is_primary = (
                cohort.subgroup,
                key["covariate_set"],
                estimator,
                contrast.measure.name,
                contrast.visit,
            ) == primary
            for variance in fitted.variances(estimator):
                marks = {"headline": variance == headline, "primary": variance == headline and is_primary}
                found = vars(fitted.infer(estimator, contrast, variance))
                yield key | contrast_key(cohort, contrast) | {"variance": variance} | marks | found


def arm_mean_rows(result: FittedCohort) -> Iterator[Record]:
    for key, fitted, estimator in result.listed:
        for contrast in result.kind.arm_results(fitted, estimator):
            own = {"arm": result.cohort.arms.names[contrast.arm], "variance": fitted.headline(estimator)}
            own |= {"quantity": contrast.measure.name, "visit": contrast.visit}
            yield key | own | vars(fitted.infer(estimator, contrast))


def precision_rows(result: FittedCohort) -> Iterator[Record]:
    cohort, measures = result.cohort, (result.cohort.outcome.precision_measure,)
    if "unadj" not in cohort.outcome.estimators:
        return
    for key, fitted, estimator in result.listed:
        plain = result.holding(key["covariate_set"], "unadj")
        unadjusted = {(each.arm, each.visit): each for each in plain.contrasts("unadj", measures)}
        variances = [variance for variance in plain.variances("unadj") if variance in fitted.variances(estimator)]
        for contrast in fitted.contrasts(estimator, measures):
            for variance in variances:
                own = fitted.infer(estimator, contrast, variance).se
                theirs = plain.infer("unadj", unadjusted[contrast.arm, contrast.visit], variance).se
                relative = (own / theirs) ** 2 if own > 0 and theirs > 0 else np.nan
                sizes = {"relative_variance": relative, "patients": cohort.arm.size / relative}
                yield key | contrast_key(cohort, contrast) | {"variance": variance} | sizes


def bootstrap_rows(result: FittedCohort) -> Iterator[Record]:
    fitted, estimator = result.primary, result.cohort.outcome.primary
    replicates = fitted.estimates[estimator].bootstrap
    for contrast in fitted.primary_contrasts(estimator):
        if replicates is None or not fitted.infer(estimator, contrast, "bootstrap").se > 0:
            continue
        values = contrast.value(replicates)
        values = values[~np.isnan(values)]
        counts, edges = np.histogram(values, bins=min(50, max(5, int(np.sqrt(values.size)))))
        edges = np.array([contrast.measure.from_link(edge) for edge in edges])
        yield from (contrast_key(result.cohort, contrast) | row for row in histogram_rows(counts, edges))


def histogram_rows(counts: np.ndarray, edges: Floats) -> Iterator[Record]:
    for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True):
        yield {"low": low, "high": high, "count": count}


def classical_test_row(arms: Arms, arm: int, test: str, chi_square: float, why_none: str) -> Record:
    """A row of the table `tests`, but for its key. `why_none` is its note if the statistic is NaN."""
    return {
        "arm": arms.names[arm],
        "comparator": arms.names[0],
        "test": test,
        "statistic": chi_square,
        "p_value": chdtrc(1, chi_square),
        "note": why_none if np.isnan(chi_square) else "",
    }
