"""The observed and the imputed values side by side. Only summaries are kept of each completed trial."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...schemas.wording import spell
from ...stats.arrays import Floats
from ...stats.imputation.chained import Column
from ..cohorts import Cohort
from ..descriptions import FEWEST_FOR_QUARTILES, FEWEST_SUMMARIZED
from ..fitted import Record
from .columns import drawn_columns, outcome_columns
from .draws import Completed

_STATISTICS = ("mean", "sd", "q1", "median", "q3")


class _Described(NamedTuple):
    key: Record
    column: Column
    values: Floats  # (M, N)
    is_share: bool


def _described(cohort: Cohort[Any], outcomes: Floats, drawn: Floats) -> Iterator[_Described]:
    """The outcome at each visit where some of it is imputed, and likewise each number among the columns of `impute`."""
    outcome = cohort.outcome
    visits = outcome.visit_names or ("",)
    for column, t, *_ in outcome_columns(cohort):
        key = {"variable": "", "visit": visits[t], "level": ""}
        if not column.imputed.any():
            continue
        if outcome.type != "ordinal":
            yield _Described(key, column, outcomes[:, t], outcome.type == "binary")
            continue
        for rank, level in enumerate(outcome.order):
            yield _Described(key | {"level": spell(level)}, column, (outcomes[:, t] == rank) * 1.0, True)
    for at, (column, t, source, _) in enumerate(drawn_columns(cohort)):
        if source and not source.labels and column.imputed.any():
            yield _Described({"variable": source.name, "visit": visits[t], "level": ""}, column, drawn[:, at], False)


def _summaries(values: Floats, is_share: bool) -> Floats:
    """(M, 5), of (M, n) values. Those that would give single values away are NaN."""
    summaries = np.full((len(values), len(_STATISTICS)), np.nan)
    if values.shape[1] >= FEWEST_SUMMARIZED:
        summaries[:, 0] = values.mean(axis=1)
        summaries[:, 1] = np.nan if is_share else values.std(axis=1, ddof=1)
    if values.shape[1] >= FEWEST_FOR_QUARTILES and not is_share:
        summaries[:, 2:] = np.quantile(values, [0.25, 0.5, 0.75], axis=1, method="averaged_inverted_cdf").T
    return summaries


def summarize_imputed(cohort: Cohort[Any], completed: Completed) -> Floats:
    """(M, cells, 5), for each of `_described` in each arm."""
    cells = [
        _summaries(values.compress(column.imputed & (cohort.arm == a), axis=1), is_share)
        for _, column, values, is_share in _described(cohort, completed.outcomes, completed.drawn)
        for a in cohort.arms.numbers
    ]
    return np.reshape(cells, (len(cells), len(completed.outcomes), len(_STATISTICS))).swapaxes(0, 1)


def distribution_rows(cohort: Cohort[Any], imputed: Floats) -> Iterator[Record]:
    """`imputed` is the mean of `summarize_imputed` over the imputations."""
    as_recorded = cohort.outcome_table(), np.array([drawn.column.values for drawn in drawn_columns(cohort)])
    of_imputed = iter(imputed)
    for key, column, values, is_share in _described(cohort, *(table[np.newaxis] for table in as_recorded)):
        for a, arm in enumerate(cohort.arms.names):
            seen = column.observed & (cohort.arm == a)
            cases = {
                "observed": (seen.sum(), _summaries(values[:, seen], is_share)[0]),
                "imputed": (cohort.by_arm(column.imputed)[a], next(of_imputed)),
            }
            for case, (size, summaries) in cases.items():
                summaries = summaries if key["variable"] else cohort.outcome.transform.back(summaries)
                row = {"outcome": cohort.outcome.name, "arm": arm, "case": case, "count": size}
                yield key | row | dict(zip(_STATISTICS, summaries, strict=True))
