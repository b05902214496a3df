"""How numbers are printed. Each function reads a field of a result's row, and keeps the row with the text."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from types import SimpleNamespace
from typing import Any

from ..schemas.rows import ResultRow
from .text import Number, Text, fill, join

NOT_ESTIMABLE = "NE"
MINUS = "−"
MOST_DECIMALS = 10
_TOO_LONG = 1e12
_MOST_ADDED = 6  # decimals; a value that is closer still to a threshold differs from it by rounding error
USUAL_LEVEL = 0.05
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def rounded(value: float, decimals: int) -> str:
    """Rounded half away from zero, with thousands separated, and never a negative zero."""
    if math.isnan(value):
        return NOT_ESTIMABLE
    if math.isinf(value):
        return "∞" if value > 0 else f"{MINUS}∞"
    if abs(value) >= _TOO_LONG:
        return scientific(value)
    digits = _quantized(value, decimals)
    return f"{digits or abs(digits):,f}".replace("-", MINUS)


def _quantized(value: float, decimals: int) -> Decimal:
    # 23/80 of 100 is stored as 28.749999999999996. Fourteen digits restore the tie, as SAS's fuzz does.
    return Decimal(f"{value:.14g}").quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP, Context(prec=40))


def rounded_clear_of(value: float, decimals: int, thresholds: Sequence[float]) -> str:
    """With as many more decimals as it takes to print the value on its own side of each threshold."""
    if abs(value) < _TOO_LONG:
        exact = Decimal(f"{value:.12g}")
        marks = [Decimal(f"{threshold:.12g}") for threshold in thresholds]
        for more in range(decimals, decimals + _MOST_ADDED + 1):
            if all(_quantized(value, more).compare(mark) == exact.compare(mark) for mark in marks):
                return rounded(value, more)
    return rounded(value, decimals)


def scientific(value: float) -> str:
    if value == 0 or not math.isfinite(value):
        return rounded(value, 0)
    return f"{Context(prec=2, rounding=ROUND_HALF_UP).create_decimal(f'{value:.14g}'):.1e}".replace("-", MINUS)


def as_given(value: float, digits: int = 12) -> str:
    """A number from the plan, with the digits that it was given, up to so many."""
    return f"{Decimal(f'{value:.{digits}g}'):,f}".replace("-", MINUS)


def planned_percent(share: float) -> str:
    return f"{as_given(100 * share)}%"


def versions(libraries: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in libraries.items())


def decimals_for(spread: float, digits: int = 2, otherwise: int = 2) -> int:
    """The decimals that show a standard error or deviation to so many significant digits."""
    if not 10**-MOST_DECIMALS < spread < math.inf:
        return otherwise
    exponent = int(f"{spread:.{digits - 1}e}".partition("e")[2])
    return min(max(digits - 1 - exponent, 0), MOST_DECIMALS)


def fields_of(row: object) -> dict[str, Any]:
    """A row's fields, with the name of its result table as the `context` that ard.csv gives."""
    return {"context": row.table} | vars(row) if isinstance(row, ResultRow) else vars(row)


def extended(row: object = None, **fields: object) -> object:
    """A row to print from, with further fields: a statistic that the report derives, or what it is a statistic of."""
    return SimpleNamespace(**(fields_of(row) if row else {}) | fields)


def number(row: object, stat: str, decimals: int, times: float = 1, thresholds: Sequence[float] = ()) -> Number:
    """Only zero prints as zero. `thresholds` are in the row's unit, before it is multiplied by `times`."""
    value = getattr(row, stat)
    marks = [times * threshold for threshold in (0, *thresholds)]
    return Number(value, rounded_clear_of(value * times, decimals, marks), stat, row)


def count(row: object, stat: str) -> Number:
    return number(row, stat, 0)


def tiny(row: object, stat: str) -> Number:
    value = getattr(row, stat)
    return Number(value, scientific(value), stat, row)


def share(row: object, part: str, whole: str) -> Text:
    """`23 (28.8%)`."""
    return fill("{}{}", count(row, part), _percentage(row, part, whole))


def fraction(row: object, part: str, whole: str) -> Text:
    """`23/80 (28.8%)`."""
    return fill("{}{}", fill("{}/{}", count(row, part), count(row, whole)), _percentage(row, part, whole))


def with_limits(estimate: Text, low: Text, high: Text) -> Text:
    return fill("{estimate} ({low} to {high})", estimate=estimate, low=low, high=high)


def with_size(name: str, size: Text, separator: str = " ") -> Text:
    return join(separator, [name, fill("(N={size})", size=size)])


def _percentage(row: object, part: str, whole: str) -> Text:
    """Only none is 0%, and only all is 100%."""
    some, total = getattr(row, part), getattr(row, whole)
    if not total or math.isnan(some):
        return ""
    percent = 100 * some / total
    text = rounded(percent, 1 if 0 < some < total else 0)
    text = {"0.0": "<0.1", "100.0": ">99.9"}.get(text, text)
    return fill(" ({}%)", Number(percent, text, f"{part}_percent", row))


def p_value(row: object, stat: str = "p_value", levels: Sequence[float] = (USUAL_LEVEL,)) -> Number:
    """Three decimals, or more where those would hide which side of a significance level it is on."""
    value = getattr(row, stat)
    floor = 10.0 ** -max(3, decimals_for(min(levels), 1))
    if value < floor:
        return Number(value, f"<{as_given(floor)}", stat, row)
    return Number(value, ">0.999", stat, row) if value > 0.999 else number(row, stat, 3, thresholds=levels)


def p_statement(row: object, stat: str = "p_value", levels: Sequence[float] = (USUAL_LEVEL,)) -> Text:
    """`p=0.012` or `p<0.001`."""
    p = p_value(row, stat, levels)
    if math.isnan(p.value):
        return "p not estimable"
    return fill("p{bound}", bound=p) if p.text[0] in "<>" else fill("p={value}", value=p)


def timestamp(iso: str) -> str:
    return f"{datetime.fromisoformat(iso):%Y-%m-%d %H:%M} UTC"


def plain_date(iso: str) -> str:
    """`3 March 2024`, in English whatever the machine's language."""
    day = datetime.fromisoformat(iso)
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"
