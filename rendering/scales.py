"""The unit and decimals of an outcome's estimates: settled once, so that they agree from table to table."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

from ..schemas.hypotheses import Hypothesis
from ..schemas.kinds.common import Outcome
from ..schemas.kinds.conventional import WITHOUT_SE
from ..schemas.rows import ConclusionRow, EstimateRow, TippingPointRow
from .accounts import account_of, marginal_or_conditional
from .facts import Facts
from .formatting import (
    NOT_ESTIMABLE,
    USUAL_LEVEL,
    as_given,
    decimals_for,
    number,
    p_statement,
    p_value,
    planned_percent,
)
from .names import Names
from .text import Number, Text, capitalized, fill, join
from .vocabulary import ScaleWords

_RATIO_DECIMALS = (2, 4)


class WithInterval(Protocol):
    """A row of any table that holds an estimate."""

    @property
    def estimate(self) -> float: ...
    @property
    def se(self) -> float: ...
    @property
    def ci_low(self) -> float: ...
    @property
    def ci_high(self) -> float: ...
    @property
    def note(self) -> str: ...


@dataclass(frozen=True)
class Scale:
    name: str
    unit: str
    decimals: int = 2
    se_decimals: int = 2
    times: float = 1
    ratio: bool = False
    relation: str = "minus"  # of an arm to the reference
    # What a reader holds the numbers against, so that rounding must not reach it: a null or a margin for an estimate
    # and its limits, and a significance level for a p-value.
    thresholds: tuple[float, ...] = ()
    levels: tuple[float, ...] = (USUAL_LEVEL,)
    prints_p: bool = True  # if not, its p-values are blank

    @property
    def null(self) -> float:
        return 1 if self.ratio else 0

    @property
    def label(self) -> str:
        return self.name + (f" ({self.unit})" if self.unit else "")

    @property
    def heading(self) -> str:
        return capitalized(self.label)

    @property
    def se_name(self) -> str:
        return "SE of log" if self.ratio else "SE"

    def value(self, row: object, stat: str = "estimate") -> Number:
        return number(row, stat, self.decimals, self.times, self.thresholds)

    def with_unit(self, row: object, stat: str = "estimate") -> Text:
        return join(" ", [self.value(row, stat), self.unit])

    def limit(self, outcome: Outcome, row: ConclusionRow | None = None, unit: bool = True) -> Text:
        """The planned boundary, which is not rounded to the data's precision. ard.csv files it under `row`."""
        boundary = Hypothesis.of(outcome).boundary
        digits = as_given(boundary * self.times)
        text = Number(boundary, digits, "boundary", row) if row else digits
        return join(" ", [text, self.unit if unit else ""])

    def se(self, row: object) -> Number:
        return number(row, "se", self.se_decimals, self.times)

    def with_se(self, row: WithInterval) -> Text:
        return self.value(row) if math.isnan(row.estimate) else fill("{} ({})", self.value(row), self.se(row))

    def p_value(self, row: object, stat: str = "p_value") -> Text:
        return p_value(row, stat, self.levels) if self.prints_p else ""

    def p_statement(self, row: object, stat: str = "p_value") -> Text:
        return p_statement(row, stat, self.levels) if self.prints_p else ""

    def plotted(self, row: WithInterval) -> tuple[float, float, float]:
        return self.times * row.estimate, self.times * row.ci_low, self.times * row.ci_high

    def interval(self, row: WithInterval) -> Text:
        if math.isnan(row.ci_low) and math.isnan(row.ci_high):
            return NOT_ESTIMABLE
        return self.limits(row)

    def limits(self, row: object) -> Text:
        return fill("{low} to {high}", low=self.value(row, "ci_low"), high=self.value(row, "ci_high"))

    def with_interval(self, row: WithInterval) -> Text:
        return self.value(row) if math.isnan(row.estimate) else fill("{} ({})", self.value(row), self.interval(row))


def scale_of(words: ScaleWords, ratio: bool = False) -> Scale:
    relation = words.relation or ("relative to" if ratio else "minus")
    return Scale(words.name, words.unit, times=100 if words.percent else 1, ratio=ratio, relation=relation)


def planned_scale(names: Names, outcome: Outcome, measure: str = "") -> Scale:
    """Of the given measure, or else the primary one, before the results settle its decimals."""
    measure = measure or outcome.measures[0]
    scale = scale_of(names.words(outcome).measures[measure], outcome.measure_named(measure).logarithmic)
    boundary = Hypothesis.of(outcome).boundary if measure == outcome.measures[0] else scale.null
    levels = (USUAL_LEVEL, 1 - outcome.confidence)
    return replace(scale, thresholds=(scale.null, boundary), levels=levels, prints_p=names.prints_every_p)


def scale_of_any_estimator(facts: Facts, outcome: Outcome, measure: str = "") -> Scale:
    """Its name does not say "marginal" or "conditional"."""
    measure = measure or outcome.measures[0]
    rows = facts.of_primary(EstimateRow, outcome, measure=measure, headline=True)
    # A comparator may have a measure that the primary estimator lacks.
    rows = rows or facts.estimated(EstimateRow, outcome, subgroup="", measure=measure, headline=True)
    scale = with_decimals(planned_scale(facts, outcome, measure), outcome, rows)
    adjusted = [row.level for row in facts.rows(TippingPointRow, outcome=outcome.name) if row.level > 0]
    return replace(scale, levels=(*scale.levels, *adjusted))


def contrast_scale(facts: Facts, outcome: Outcome, measure: str = "") -> Scale:
    """Of the given measure, or else the primary one, as the estimator that is reported for it gives it."""
    measure = measure or outcome.measures[0]
    scale = scale_of_any_estimator(facts, outcome, measure)
    qualifier = marginal_or_conditional(account_of(facts, outcome, outcome.source_of(measure)), measure)
    return replace(scale, name=f"{qualifier} {scale.name}".lstrip())


def scale_for(names: Names, scale: Scale, compared: str) -> Scale:
    """A weighted contrast is on a measure's scale, and is not that measure."""
    comparison = names.comparison(compared)
    if not comparison.weighted:
        return scale
    what = "interaction" if comparison.interacting else "weighted contrast"
    return replace(scale, name=f"{what} on the scale of the {scale.name}")


def confidence(outcome: Outcome) -> str:
    return f"{planned_percent(outcome.confidence)} CI"


def significance(point: TippingPointRow) -> Number:
    return Number(point.level, as_given(point.level, digits=4), "significance", point)


def with_decimals(scale: Scale, outcome: Outcome, rows: Iterable[WithInterval]) -> Scale:
    """Those that show the smallest standard error of `rows` to two digits. The plan may set them, but not a ratio's."""
    if scale.ratio:
        # `se` is that of the logarithm. A ratio far below 1 needs digits of its own.
        decimals = decimals_for(_smallest(value for row in rows for value in (row.se, row.estimate)))
        decimals = min(max(decimals, _RATIO_DECIMALS[0]), _RATIO_DECIMALS[1])
    elif outcome.decimals is not None:
        return replace(scale, decimals=outcome.decimals, se_decimals=outcome.decimals + 1)
    else:
        decimals = max(decimals_for(scale.times * _smallest(map(_spread, rows))), 1 if scale.times == 100 else 0)
    return replace(scale, decimals=decimals, se_decimals=decimals)


def _spread(row: WithInterval) -> float:
    """A method that has no standard error has limits, which are about four of them apart."""
    return (row.ci_high - row.ci_low) / 4 if getattr(row, "variance", "") in WITHOUT_SE else row.se


def _smallest(values: Iterable[float]) -> float:
    return min((value for value in values if value > 0), default=math.nan)
