"""The tests of interaction."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..stats.arrays import Floats
from ..stats.inference.interaction import wald_test
from ..stats.inference.intervals import unit_terms
from ..stats.inference.measures import Contrast
from .contrasts import contrast_key
from .fitted import FittedCohort, FittedModel, Record


def interaction_rows(whole: FittedCohort, results: list[FittedCohort]) -> Iterator[Record]:
    outcome = whole.cohort.outcome
    for variable in outcome.subgroups:
        levels = [
            each
            for each in results
            if (each.cohort.outcome.name, each.cohort.variable) == (outcome.name, variable) and each.cohort.recorded
        ]
        for contrast in whole.primary.primary_contrasts(outcome.primary):
            yield contrast_key(whole.cohort, contrast) | {"variable": variable} | _test(whole, levels, contrast.arm)


def _test(whole: FittedCohort, levels: list[FittedCohort], arm: int) -> Record:
    estimator = whole.cohort.outcome.primary
    analysed = [(each.primary, each.primary.primary_contrasts(estimator)[arm - 1]) for each in levels if each.models]
    tests = [(fitted, contrast, fitted.infer(estimator, contrast)) for fitted, contrast in analysed]
    usable = [test for test in tests if test[2].se > 0]
    left_out = len(levels) - len(usable)
    tested = json.dumps([fitted.cohort.level for fitted, _, _ in usable], ensure_ascii=False)
    counts = {"levels": len(usable), "df": max(len(usable) - 1, 0), "tested": tested, "left_out": left_out}
    if len(usable) < 2:
        note = "Fewer than two recorded levels have an estimate with a variance."
        return counts | {"statistic": np.nan, "p_value": np.nan, "note": note}
    thetas = np.array([contrast.measure.to_link(found.estimate) for _, contrast, found in usable])
    se = np.array([found.se for _, _, found in usable])
    correlation = _correlation(whole, [(fitted, contrast) for fitted, contrast, _ in usable])
    clustered = whole.cohort.cluster is not None
    freedom = min(fitted.specification.units.degrees_of_freedom for fitted, _, _ in usable) if clustered else np.inf
    statistic, p_value = wald_test(thetas, correlation * np.outer(se, se), freedom)
    note = ""
    if np.isnan(statistic):
        note = "There are too few clusters to tell the levels' estimates apart."
    elif left_out:
        note = (
            f"The test leaves out {left_out} of {len(levels)} recorded levels, which have no estimate or no variance."
        )
    return counts | {"statistic": statistic, "p_value": p_value, "note": note}


def _correlation(whole: FittedCohort, levels: list[tuple[FittedModel, Contrast]]) -> Floats:
    """Levels hold different patients, so only a shared cluster can tie their estimates together."""
    if whole.cohort.cluster is None:
        return np.eye(len(levels))
    estimator = whole.cohort.outcome.primary
    # Each level draws its own bootstrap, which says nothing of their covariance, so there the sandwich gives it.
    headlines = {fitted.headline(estimator) for fitted, _ in levels}
    variance = "sandwich" if "sandwich" in whole.primary.variances(estimator) else "jackknife"
    if headlines in ({"jackknife"}, {"small_sample"}):
        [variance] = headlines
    terms = np.zeros((len(levels), whole.cohort.cluster.max() + 1))
    for own, (fitted, contrast) in zip(terms, levels, strict=True):
        own[pd.unique(fitted.cohort.cluster)] = unit_terms(fitted.estimates[estimator], contrast, variance)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    return terms @ terms.T
