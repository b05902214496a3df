"""What is imputed of a cohort, and from what. No model is fitted here, so that a refusal is quick."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ...schemas.imputation import Input
from ...schemas.kinds.imputation import MATCHING, MIXED_MODEL
from ...schemas.visit_tables import under_strategies
from ...schemas.wording import arms_called, count, fold, quote, quote_all
from ...stats.arrays import Flags, Integers
from ...stats.covariates import Covariate, CovariateMatrix, covariate_matrix
from ...stats.imputation.chained import ChainedEquations, Column, Support
from ..cohorts import Cohort, Matrices

_LARGEST_LOG_DELTA = 20


class Drawn(NamedTuple):
    """A column that is imputed for the analysis: the outcome's at one visit, or one of `impute`."""

    column: Column
    place: int  # among the visits
    source: Input | None = None  # None for the outcome's own
    key: str = ""  # of a source, among the cohort's columns


def after_events(cohort: Cohort, *strategies: str) -> Flags:
    return under_strategies(cohort.outcome, cohort.columns, cohort.arm.size, *strategies)


def outcome_columns(cohort: Cohort) -> list[Drawn]:
    """A value that the composite strategy sets is not imputed, and says nothing of the other patients."""
    outcome, table = cohort.outcome, cohort.outcome_table()
    is_set = after_events(cohort, "composite") & ~np.isnan(table)
    return [
        Drawn(Column(_name(cohort, outcome.name, t), values, outcome.type, is_set[t]), t)  # type: ignore[arg-type]
        for t, values in enumerate(table)
    ]


def drawn_columns(cohort: Cohort) -> list[Drawn]:
    """Those of `impute`, which the strategies affect as they do the outcome, or else the outcome's own."""
    of_outcome = outcome_columns(cohort)
    set_aside = after_events(cohort, "hypothetical", "composite")
    drawn = []
    for source in cohort.imputation_inputs.drawn:
        for key, t in zip(source.keys, source.places, strict=True):
            name = _name(cohort, source.name, t) if len(source.keys) > 1 else quote(source.name)
            values = np.where(set_aside[t], np.nan, cohort.columns[key])
            drawn.append(Drawn(Column(name, values, source.type, of_outcome[t].column.exempt), t, source, key))
    return drawn or of_outcome


def _name(cohort: Cohort, name: str, place: int) -> str:
    """For a message."""
    visits = cohort.outcome.visit_names
    return f"{quote(name)} at visit {quote(visits[place])}" if visits else quote(name)


def predictors(cohort: Cohort, matrix: CovariateMatrix) -> list[Covariate]:
    """The columns of the covariate set, and of all else that the analysis reads, each named for its variable.

    An imputed value is unrelated to whatever is left out, which biases an analysis that relates the two.
    """
    of_formula = [
        Covariate(source.name, cohort.columns[key], source.labels or None)
        for source in cohort.imputation_inputs.fixed
        for key in source.keys
    ]
    known = set(map(fold, (*matrix.variables, *cohort.outcome.auxiliary)))
    others = [
        one for one in (*cohort.subgroup_variables, *cohort.groupings, *of_formula) if fold(one.name) not in known
    ]
    columns: list[Covariate] = []
    for built in (matrix, covariate_matrix(others, "mim", cohort.arm.size)):
        variables = [column.variable for column in built.built if not column.dropped]
        columns += map(Covariate, variables, built.values)
    return columns


def equations_of(cohort: Cohort, matrix: CovariateMatrix) -> ChainedEquations:
    """Its columns begin with `drawn_columns`."""
    columns = [drawn.column for drawn in drawn_columns(cohort)]
    for auxiliary in cohort.imputation_inputs.auxiliary:
        values = cohort.columns[auxiliary.keys[0]]
        # Its own gaps need no filling in an arm whose outcomes are complete.
        columns.append(Column(quote(auxiliary.name), values, auxiliary.type, np.isnan(values)))
    covariates = np.array([predictor.values for predictor in predictors(cohort, matrix)]).reshape(-1, cohort.arm.size)
    return ChainedEquations(cohort.arm, covariates, columns, cohort.outcome.imputation_model == MATCHING)


def supports_of(cohort: Cohort, matrix: CovariateMatrix) -> list[Support]:
    return [] if cohort.outcome.imputation_model == MIXED_MODEL else equations_of(cohort, matrix).supports


def arms_named(cohort: Cohort, name: str) -> list[int]:
    """Those that a key of `delta` could mean, by number."""
    arms = cohort.arms
    return list(map(arms.names.index, arms_called(name, dict(zip(arms.names, arms.labels, strict=True)))))


def faults_of_delta(cohort: Cohort) -> Iterator[tuple[str, str]]:
    """Each with its cure."""
    outcome = cohort.outcome
    meant = [arms_named(cohort, name) for name in outcome.delta]
    for name, arms in zip(outcome.delta, meant, strict=True):
        if len(arms) != 1 or meant.count(arms) > 1:
            fault = (
                "names one arm twice" if len(arms) == 1 else f"names {quote(name)}, which is no arm of its population"
            )
            cure = f"Give this outcome a delta of its own, for the arms {quote_all(cohort.arms.names)}."
            yield f"Outcome {quote(outcome.name)}: delta {fault}.", cure
    is_in_logarithms = outcome.transform.mean.logarithmic and not outcome.impute
    if is_in_logarithms and max(map(abs, outcome.delta.values()), default=0) > _LARGEST_LOG_DELTA:
        cure = "It is added to the natural logarithm, so 0.1 raises a value by about 10%."
        yield f"Outcome {quote(outcome.name)}: delta is too large for the log scale.", cure


def unmatched_patients(cohort: Cohort, matrix: CovariateMatrix) -> Integers:
    """In each arm, how many patients are imputed from a regression that its observed patients leave undetermined."""
    design = np.array([np.ones(cohort.arm.size), *(predictor.values for predictor in predictors(cohort, matrix))])
    design /= np.abs(design).max(axis=1, keepdims=True)
    is_unmatched = np.zeros(cohort.arm.size, dtype=bool)
    for a, (column, *_) in product(cohort.arms.numbers, drawn_columns(cohort)):
        seen = design[:, column.observed & (cohort.arm == a)]
        # What is left of each patient's predictors, outside the span of the observed patients'.
        outside = design - (seen @ np.linalg.pinv(seen)) @ design
        is_unmatched |= column.imputed & (cohort.arm == a) & (np.abs(outside).max(axis=0) > 1e-6)
    return cohort.by_arm(is_unmatched)


def lack_of_values(cohort: Cohort, matrices: Matrices) -> Iterator[tuple[str, str]]:
    """Each reason why an arm has too few values to impute from, with its cure."""
    opening = f"Outcome {quote(cohort.outcome.name)} cannot be imputed"
    unattended = [
        (drawn.column.name, cohort.arms.labels[a])
        for drawn in drawn_columns(cohort)
        for a in np.flatnonzero(cohort.by_arm(drawn.column.observed) == 0)
    ]
    for column, label in unattended:
        cure = "Leave that visit out of visits." if cohort.outcome.visit_names else "Check that column."
        yield f'{opening}: nobody in arm "{label}" has a value of {column}.', cure
    if unattended:
        return
    supports = (support for name in cohort.outcome.covariate_sets for support in supports_of(cohort, matrices[name]))
    lacking: dict[int, Support] = {}
    for support in supports:
        if support.insufficient:
            lacking.setdefault(support.arm, support)
    for support in lacking.values():
        yield (
            f'{opening}: arm "{cohort.arms.labels[support.arm]}" has {count(support.observed, "value")} of '
            f"{support.column}, and a regression on {count(support.predictors, 'predictor')} needs {support.needed}.",
            "Name fewer columns in adjust_for, auxiliary or stratify_by, or leave out a visit that few attended.",
        )
