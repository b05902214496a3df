"""Warnings about dates that may not be what they seem: placeholders, mistyped years, and dates taken for numbers."""

from collections.abc import Collection
from datetime import date

import numpy as np

from .column import Cells
from .dates import missing_entry, spell_date
from .row_numbers import rows_of

YEAR = 365.25
# Day 0 or 1 of SQL Server, Excel, Access, MUMPS, SAS, Stata, Unix, R and DOS, each with the eve that a time zone makes
# of it; the last day that some of them allow; and what people type for "unknown".
_PLACEHOLDERS = """
    1800-01-01 1840-12-31 1841-01-01 1858-11-17 1899-12-29 1899-12-30 1899-12-31 1900-01-01 1901-01-01 1903-12-31
    1904-01-01 1909-09-09 1911-11-11 1959-12-31 1960-01-01 1969-12-31 1970-01-01 1980-01-01 1999-09-09
    2079-06-06 2099-01-01 2099-09-09 2099-12-31 2100-01-01
"""
PLACEHOLDERS = [date.fromisoformat(text).toordinal() for text in _PLACEHOLDERS.split()]
# A spreadsheet shows the years 1900 to 2100, typed in a column of dates, as these days of 1905.
BARE_YEARS = date(1899, 12, 30).toordinal() + np.arange(1900, 2101)
# A gap is wide if it is over GAP_IN_SPANS times the span of the other dates, kept within these bounds.
GAP_IN_SPANS, NARROWEST_GAP, WIDEST_GAP = 3, 5 * YEAR, 50 * YEAR
FEWEST_FOR_A_SPAN = 10
FEWEST_REPEATS = 3


def warn_of_unlikely_dates(cells: Cells, days: np.ndarray, used: np.ndarray, foreseen: Collection[float]) -> None:
    """`days` are the column's day numbers. Only `used` cells are named, and no date that the formula has `foreseen`."""
    in_doubt = used & ~np.isin(days, list(foreseen))
    different, repeats = np.unique(days[~np.isnan(days)], return_counts=True)
    is_placeholder, is_bare_year = np.isin(different, PLACEHOLDERS), np.isin(different, BARE_YEARS)
    ordinary = ~is_placeholder & ~is_bare_year
    # Someone was born on 1 January 1970, so such a date is suspect only where the other dates make it so.
    apart = _outside(different, different[ordinary])
    too_common = repeats >= max(FEWEST_REPEATS, 2 * repeats[ordinary].max(initial=0))
    placeholders, bare_years = different[is_placeholder & (apart | too_common)], different[is_bare_year & apart]
    rest = np.setdiff1d(different, [*placeholders, *bare_years])

    if (rows := in_doubt & np.isin(days, placeholders)).any():
        _warn_of_placeholders(cells, days, rows)
    if (rows := in_doubt & np.isin(days, bare_years)).any():
        cells.warn(
            f"has a date in {rows_of(cells, rows)} that a spreadsheet may have made from a bare year, and it was "
            "used as a real date. If only the year is known, complete the date as the protocol says, or leave it blank."
        )
    if (rows := in_doubt & np.isin(days, _far_from_the_rest(rest))).any():
        cells.warn(
            f"has a date in {rows_of(cells, rows)} that lies many years from its other dates, and it was used as it "
            "stands. Check the year."
        )


def _warn_of_placeholders(cells: Cells, days: np.ndarray, rows: np.ndarray) -> None:
    dates = " or ".join(map(spell_date, np.unique(days[rows])))
    spellings = dict.fromkeys(cells.spelling(position) for position in np.flatnonzero(rows)[:1000])
    cells.warn(
        f"has {dates} in {rows_of(cells, rows)}, which databases write where they have no date, and it was used as a "
        f"real date. If it means missing, list it in {missing_entry(cells, spellings)}"
    )


def _outside(days: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Flags for the days that lie well before or after all the others."""
    return (days < others.min(initial=np.inf) - NARROWEST_GAP) | (days > others.max(initial=-np.inf) + NARROWEST_GAP)


def _far_from_the_rest(days: np.ndarray) -> np.ndarray:
    """Of different days in order, those in the first or last fifth that a wide gap cuts off from the rest."""
    if len(days) < 3:
        return days[:0]
    return np.append(_beyond_a_gap(days), -_beyond_a_gap(-days[::-1]))


def _beyond_a_gap(days: np.ndarray) -> np.ndarray:
    tail = max(len(days) // 5, 1)
    candidates, before = days[-tail:], days[-tail - 1 : -1]
    # The span leaves out the other tail, so that one wrong year cannot hide another.
    wide = np.clip(GAP_IN_SPANS * (before - days[tail]), NARROWEST_GAP, WIDEST_GAP)
    is_wide = candidates - before > (wide if len(days) >= FEWEST_FOR_A_SPAN else WIDEST_GAP)
    return candidates[np.cumsum(is_wide) > 0]


def warn_of_dates_as_numbers(cells: Cells, values: np.ndarray, use: str) -> None:
    """For a column of compact dates. `use` says what was done with them, as in "analysed as numbers"."""
    cells.warn(
        f"looks like dates written as year, month and day in {rows_of(cells, ~np.isnan(values))}, and they were "
        f"{use}. If they are dates, count the days between two with the formula days(from, to), and compare one with "
        "a date in quotes, like '2024-01-31'."
    )
