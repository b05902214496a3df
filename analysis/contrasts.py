"""The tables of contrasts: estimates, each arm's own result, precision, the bootstrap, tests and interactions."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..schemas.hypotheses import SMALL_LEVEL
from ..schemas.kinds.conventional import WITHOUT_SE
from ..schemas.two_groups import NO_WEIGHTS, takes_two_groups
from ..stats.arrays import Floats
from ..stats.inference.intervals import Inference, unit_terms
from ..stats.inference.joint_tests import wald_test, welch_test
from ..stats.inference.measures import Comparison, Contrast
from .cohorts import Cohort
from .fitted import FittedCohort, FittedModel, Record


def contrast_key(cohort: Cohort, contrast: Contrast) -> Record:
    arms = cohort.arms.key(contrast.comparison)
    return cohort.key | arms | {"measure": contrast.measure.name, "visit": contrast.visit}


def estimate_rows(result: FittedCohort) -> Iterator[Record]:
    cohort, outcome = result.cohort, result.cohort.outcome
    primary = ("", outcome.covariate_sets[0], outcome.primary, outcome.measures[0], outcome.reported_visit)
    for key, fitted, estimator in result.listed:
        headline = fitted.headline(estimator)
        for contrast in fitted.contrasts(estimator):
            analysis = (cohort.subgroup, key["covariate_set"], estimator, contrast.measure.name, contrast.visit)
            for variance in fitted.variances(estimator):
                marks = {"headline": variance == headline, "primary": variance == headline and analysis == primary}
                inference = fitted.infer(estimator, contrast, variance)
                yield key | contrast_key(cohort, contrast) | {"variance": variance} | marks | vars(inference)


def arm_mean_rows(result: FittedCohort) -> Iterator[Record]:
    names = {side: name for name, side in result.cohort.arms.by_themselves.items()}
    for key, fitted, estimator in result.listed:
        for contrast in fitted.arm_results(estimator, names):
            row = {"arm": names[contrast.comparison], "variance": fitted.headline(estimator)}
            row |= {"quantity": contrast.measure.name, "visit": contrast.visit}
            yield key | row | vars(fitted.infer(estimator, contrast))


def variance_ratio(se: float, base_se: float) -> float:
    return (se / base_se) ** 2 if se > 0 and base_se > 0 else np.nan


def precision_rows(result: FittedCohort) -> Iterator[Record]:
    cohort = result.cohort
    if "unadj" not in cohort.outcome.estimators:
        return
    measures = (cohort.outcome.precision_measure,)
    for key, fitted, estimator in result.listed:
        plain = result.model_for(key["covariate_set"], "unadj")
        unadjusted = {(other.comparison, other.visit): other for other in plain.contrasts("unadj", measures)}
        variances = [variance for variance in plain.variances("unadj") if variance in fitted.variances(estimator)]
        for contrast in fitted.contrasts(estimator, measures):
            for variance in variances:
                se = fitted.infer(estimator, contrast, variance).se
                unadjusted_se = plain.infer("unadj", unadjusted[contrast.comparison, contrast.visit], variance).se
                relative = variance_ratio(se, unadjusted_se)
                sizes = {"relative_variance": relative, "patients": cohort.arm.size / relative}
                yield key | contrast_key(cohort, contrast) | {"variance": variance} | sizes


def bootstrap_rows(result: FittedCohort) -> Iterator[Record]:
    fitted, estimator = result.primary, result.cohort.outcome.primary
    for contrast in fitted.primary_contrasts(estimator):
        replicates = fitted.source(contrast)[0].estimates[estimator].bootstrap
        if replicates is None or not fitted.infer(estimator, contrast, "bootstrap").se > 0:
            continue
        values = contrast.value(replicates)
        values = values[~np.isnan(values)]
        counts, edges = np.histogram(values, bins=min(50, max(5, int(np.sqrt(values.size)))))
        edges = np.array([contrast.measure.from_theta(edge) for edge in edges])
        yield from (contrast_key(result.cohort, contrast) | row for row in histogram_rows(counts, edges))


def histogram_rows(counts: np.ndarray, edges: Floats) -> Iterator[Record]:
    for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True):
        yield {"low": low, "high": high, "count": count}


def classical_test_row(test: str, chi_square: float, why_none: str) -> Record:
    """A row of the table `tests`, but for its key. `why_none` is its note if the statistic is NaN."""
    note = why_none if np.isnan(chi_square) else ""
    return {"test": test, "statistic": chi_square, "p_value": chdtrc(1, chi_square), "note": note}


def chi_squares(
    fitted: FittedModel, of_arm: Callable[[FittedModel[Any, Any, Any], int], float]
) -> dict[Comparison, float]:
    """Each comparison's that has two sides, from a model that tests each of its arms against its arm 0."""
    return {
        comparison: of_arm(fitted.refits[comparison.name], 1) if comparison.name else of_arm(fitted, comparison.arm)
        for comparison in fitted.cohort.arms.comparisons
        if not comparison.name or comparison.name in fitted.refits
    }


def interaction_rows(whole: FittedCohort, results: list[FittedCohort]) -> Iterator[Record]:
    outcome = whole.cohort.outcome
    recorded = [level for level in results if level.cohort.outcome.name == outcome.name and level.cohort.recorded]
    for variable in outcome.subgroups:
        levels = [level for level in recorded if level.cohort.variable == variable]
        for contrast in whole.primary.primary_contrasts(outcome.primary):
            test = _interaction_test(whole, levels, contrast.comparison)
            yield contrast_key(whole.cohort, contrast) | {"variable": variable} | test


def _interaction_test(whole: FittedCohort, levels: list[FittedCohort], comparison: Comparison) -> Record:
    outcome, clustered = whole.cohort.outcome, whole.cohort.cluster is not None
    by_welch = outcome.edition >= 2 and not clustered
    usable, thetas, se, freedom = [], [], [], []
    for fitted in (level.primary for level in levels if level.models):
        contrast = fitted.primary_contrast(outcome.primary, comparison)
        inference = _for_welch_test(fitted, contrast) if by_welch else fitted.infer(outcome.primary, contrast)
        if inference.se > 0:
            usable.append(fitted)
            thetas.append(contrast.measure.to_theta(inference.estimate))
            se.append(inference.se)
            freedom.append(np.inf if np.isnan(inference.df) else inference.df)
    left_out = len(levels) - len(usable)
    tested = json.dumps([fitted.cohort.level for fitted in usable], ensure_ascii=False)
    counts = {"levels": len(usable), "df": max(len(usable) - 1, 0), "tested": tested, "left_out": left_out}
    if len(usable) < 2:
        note = "Fewer than two recorded levels have an estimate with a variance."
        if comparison.weighted and takes_two_groups(outcome, outcome.primary, outcome.measures[0]):
            note = NO_WEIGHTS
        elif whole.primary.headline(outcome.primary) in WITHOUT_SE:
            note = "The estimator has no standard error, so there is no test."
        return counts | {"statistic": np.nan, "p_value": np.nan, "note": note}
    if by_welch:
        statistic, denominator, p_value = welch_test(np.array(thetas), np.array(se), np.array(freedom))
    else:
        covariance = _correlation(whole, usable, comparison) * np.outer(se, se)
        fewest = min(fitted.specification.units.degrees_of_freedom for fitted in usable) if clustered else np.inf
        statistic, p_value = wald_test(np.array(thetas), covariance, fewest)
        denominator = np.nan
    note = ""
    if np.isnan(statistic):
        note = "There are too few clusters to tell the levels' estimates apart."
    elif left_out:
        note = (
            f"The test leaves out {left_out} of {len(levels)} recorded levels, which have no estimate or no variance."
        )
    return counts | {"statistic": statistic, "denominator_df": denominator, "p_value": p_value, "note": note}


def _for_welch_test(fitted: FittedModel, contrast: Contrast) -> Inference:
    """In small levels the test rejects too often with the small-sample variance, so the jackknife stands in for it."""
    estimator = fitted.cohort.outcome.primary
    small = fitted.cohort.arm.size < SMALL_LEVEL
    if small and fitted.headline(estimator) == "small_sample" and "jackknife" in fitted.variances(estimator):
        by_jackknife = fitted.infer(estimator, contrast, "jackknife")
        if by_jackknife.se > 0:
            return by_jackknife
    return fitted.infer(estimator, contrast)


def _correlation(whole: FittedCohort, levels: list[FittedModel], comparison: Comparison) -> Floats:
    """Levels hold different patients, so only a shared cluster can tie their estimates together."""
    if whole.cohort.cluster is None:
        return np.eye(len(levels))
    estimator = whole.cohort.outcome.primary
    # Each level draws its own bootstrap, which says nothing of their covariance, so there the sandwich gives it.
    headlines = {fitted.headline(estimator) for fitted in levels}
    variance = "sandwich" if "sandwich" in whole.primary.variances(estimator) else "jackknife"
    if headlines in ({"jackknife"}, {"small_sample"}) or whole.cohort.outcome.traits.model_only:
        [variance] = headlines
    terms = np.zeros((len(levels), whole.cohort.cluster.max() + 1))
    for by_cluster, fitted in zip(terms, levels, strict=True):
        source, contrast = fitted.source(fitted.primary_contrast(estimator, comparison))
        by_cluster[pd.unique(source.cohort.cluster)] = unit_terms(source.estimates[estimator], contrast, variance)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    return terms @ terms.T
