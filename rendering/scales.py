"""The unit and decimals of an outcome's estimates: settled once, so that they agree from table to table."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..schemas.kinds.common import Outcome
from ..schemas.rows import ConclusionRow, EstimateRow, TippingPointRow
from .accounts import account_of, marginal_or_conditional
from .facts import Facts
from .formatting import NOT_ESTIMABLE, USUAL_LEVEL, as_given, decimals_for, number, p_statement, p_value
from .presenter import ScaleWords
from .rows import WithInterval
from .text import Number, Text, capitalized, fill

_RATIO_DECIMALS = (2, 4)


@dataclass(frozen=True)
class Scale:
    name: str
    unit: str
    decimals: int
    se_decimals: int
    times: float = 1
    ratio: bool = False
    relation: str = "minus"  # of an arm to the reference
    # What a reader holds the numbers against, so that rounding must not reach it: a null or a margin for an estimate
    # and its limits, and a significance level for a p-value.
    thresholds: tuple[float, ...] = ()
    levels: tuple[float, ...] = (USUAL_LEVEL,)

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
        return fill("{} {}", self.value(row, stat), self.unit) if self.unit else self.value(row, stat)

    def planned(self, row: object, stat: str, unit: bool = True) -> Text:
        """A limit that the plan set is not rounded to the data's precision."""
        value = getattr(row, stat)
        text = Number(value, as_given(value * self.times), stat, row)
        return fill("{} {}", text, self.unit) if self.unit and unit else text

    def se(self, row: object) -> Number:
        return number(row, "se", self.se_decimals, self.times)

    def p_value(self, row: object, stat: str = "p_value") -> Number:
        return p_value(row, stat, self.levels)

    def p_statement(self, row: object, stat: str = "p_value") -> Text:
        return p_statement(row, stat, self.levels)

    def interval(self, row: WithInterval) -> Text:
        if math.isnan(row.ci_low) and math.isnan(row.ci_high):
            return NOT_ESTIMABLE
        return fill("{low} to {high}", low=self.value(row, "ci_low"), high=self.value(row, "ci_high"))

    def with_interval(self, row: WithInterval) -> Text:
        return self.value(row) if math.isnan(row.estimate) else fill("{} ({})", self.value(row), self.interval(row))


def contrast_scale(facts: Facts, outcome: Outcome, measure: str = "") -> Scale:
    """Of the given measure, or else the primary one, as the estimator that is reported for it gives it."""
    measure = measure or outcome.measures[0]
    scale = scale_of_any_estimator(facts, outcome, measure)
    qualifier = marginal_or_conditional(account_of(facts, outcome, outcome.source_of(measure)), measure)
    return replace(scale, name=f"{qualifier} {scale.name}".lstrip())


def scale_of_any_estimator(facts: Facts, outcome: Outcome, measure: str = "") -> Scale:
    """Its name does not say "marginal" or "conditional". Decimals show the smallest standard error to two digits."""
    measure = measure or outcome.measures[0]
    words = facts.presenter(outcome).measure(outcome, measure)
    # A comparator may have a measure that the primary estimator lacks.
    wanted = {"measure": measure, "headline": True}
    rows = facts.of_primary(EstimateRow, outcome, **wanted) or facts.estimated(
        EstimateRow, outcome, subgroup="", **wanted
    )
    scale = (
        ratio_scale(words, rows) if outcome.measure_named(measure).logarithmic else absolute_scale(words, outcome, rows)
    )
    margins = facts.rows(ConclusionRow, outcome=outcome.name, measure=measure).by("boundary")
    adjusted = [row.level for row in facts.rows(TippingPointRow, outcome=outcome.name) if row.level > 0]
    return replace(scale, thresholds=(scale.null, *margins), levels=(USUAL_LEVEL, 1 - outcome.confidence, *adjusted))


def confidence(outcome: Outcome) -> str:
    return f"{as_given(100 * outcome.confidence)}% CI"


def significance(point: TippingPointRow) -> Number:
    return Number(point.level, as_given(float(f"{point.level:.4g}")), "significance", point)


def ratio_scale(words: ScaleWords, rows: Iterable[WithInterval]) -> Scale:
    # `se` is that of the logarithm. A ratio far below 1 needs digits of its own.
    decimals = decimals_for(_smallest(value for row in rows for value in (row.se, row.estimate)))
    decimals = min(max(decimals, _RATIO_DECIMALS[0]), _RATIO_DECIMALS[1])
    return Scale(words.name, words.unit, decimals, decimals, ratio=True, relation=words.relation or "relative to")


def absolute_scale(words: ScaleWords, outcome: Outcome, rows: Iterable[WithInterval]) -> Scale:
    """With the plan's decimals, or else those that the standard errors of `rows` call for."""
    times = 100 if words.percent else 1
    if outcome.decimals is not None:
        decimals, se_decimals = outcome.decimals, outcome.decimals + 1
    else:
        decimals = se_decimals = max(decimals_for(times * _smallest(row.se for row in rows)), 1 if words.percent else 0)
    return Scale(words.name, words.unit, decimals, se_decimals, times, relation=words.relation or "minus")


def _smallest(values: Iterable[float]) -> float:
    return min((value for value in values if value > 0), default=math.nan)
