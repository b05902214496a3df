"""Warnings about dates that may not be what they seem: placeholders, wrong years, numbers, and shifted days."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .column import Cells, matches
from .dates import missing_entry, spell_date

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

# As every reader spells a stored date, or date and time.
STORED = r"^\d{4}-(?P<month>\d\d)-(?P<day>\d\d)(?:[T ](?P<time>\d\d:\d\d)(?P<seconds>[:.\d]*) ?(?P<zone>.*))?$"
TYPED = r"^\s*(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]\d{4}\b"
UTC = ("Z", "UTC", "+00:00", "+0000", "+00")
MIDNIGHT = 24 * 60
# The times in UTC, in minutes, at which a day begins to the east of Greenwich: as far as Moscow, and as far as Sydney.
NEAR_MIDNIGHTS, FAR_MIDNIGHTS = range(21 * 60, MIDNIGHT + 1, 60), range(13 * 60, MIDNIGHT + 1, 30)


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
        cells.warn(
            f"has {' or '.join(map(spell_date, np.unique(days[rows])))} in {cells.rows_of(rows)}, which databases "
            "write where they have no date, and it was used as a real date. If it means missing, list it in "
            f"{missing_entry(cells, cells.spellings(rows, 1000))}"
        )
    if (rows := in_doubt & np.isin(days, bare_years)).any():
        cells.warn(
            f"has a date in {cells.rows_of(rows)} that a spreadsheet may have made from a bare year, and it was "
            "used as a real date. If only the year is known, complete the date as the protocol says, or leave it blank."
        )
    if (rows := in_doubt & np.isin(days, _far_from_the_rest(rest))).any():
        cells.warn(
            f"has a date in {cells.rows_of(rows)} that lies many years from its other dates, and it was used as it "
            "stands. Check the year."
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
        f"looks like dates written as year, month and day in {cells.rows_of(~np.isnan(values))}, and they were "
        f"{use}. If they are dates, count the days between two with the formula days(from, to), and compare one with "
        "a date in quotes, like '2024-01-31'."
    )


def warn_of_shifted_dates(whole: Cells, selected: Cells) -> None:
    """A program may have moved dates as it saved them: by a time zone, or by exchanging the day and the month.

    The signs are sought in the `whole` column, and the rows are named among the `selected` cells.
    """
    if whole.column.text is None or selected.column.text is None:
        return
    if not pc.any(pc.match_substring_regex(whole.column.text, r"^\d{4}-\d\d-\d\d")).as_py():
        return
    spellings = whole.column.text.unique()
    stored = pc.extract_regex(spellings, STORED).drop_null()
    if not len(stored):
        return
    # A date-time at midnight in UTC was surely recorded in UTC, and is left out.
    timed = matches(selected.column.text, r"^\d{4}-\d\d-\d\d[T ][0:]*[1-9]")
    if timed.any() and whole.column.zone_unknown:
        selected.warn(
            f"has date-times with no time zone, in {selected.rows_of(timed)}. They were read in UTC, which may put "
            "them on another day than the one recorded. Save them as dates or with their zone: in R, set the column's "
            "tzone."
        )
    elif timed.any() and _are_midnights_elsewhere(stored):
        selected.warn(
            f"has date-times that look like midnight in another time zone, saved in UTC, in {selected.rows_of(timed)}. "
            "Each was read on the day shown, which would be a day early. If they are dates, save them as dates, in "
            "their own zone."
        )
    if _is_half_converted(stored, pc.extract_regex(spellings, TYPED).drop_null()):
        _warn_of_swaps(selected)


def _integers(parts: pa.StructArray, name: str) -> np.ndarray:
    """NaN for a text that did not match."""
    return pc.struct_field(parts, name).cast(pa.int64()).to_numpy(zero_copy_only=False)


def _are_midnights_elsewhere(stored: pa.StructArray) -> bool:
    """All are at one such time, or at two that summer time has put an hour apart."""
    times, seconds, zones = (stored.field(name).unique().to_pylist() for name in ("time", "seconds", "zone"))
    if any(text.strip(":.0") for text in seconds) or not set(zones) <= {"", *UTC}:
        return False
    minutes = {(int(time[:2]) * 60 + int(time[3:]) if time else 0) or MIDNIGHT for time in times}
    # With no zone to say that it is UTC, an afternoon hour is more likely that of an appointment.
    midnights = FAR_MIDNIGHTS if any(zones) else NEAR_MIDNIGHTS
    return minutes <= set(midnights) and max(minutes) - min(minutes) in (0, 60)


def _is_half_converted(stored: pa.StructArray, typed: pa.StructArray) -> bool:
    """A spreadsheet that expects the other order makes a date of what it can, and leaves days past the 12th as text."""
    if not len(typed):
        return False
    past_the_12th = np.maximum(_integers(typed, "first"), _integers(typed, "second")) > 12
    # A few cells may have been corrected, or typed, afterwards.
    return bool(past_the_12th.mean() >= 0.8 and (_integers(stored, "day") <= 12).mean() >= 0.8)


def _warn_of_swaps(cells: Cells) -> None:
    parts = pc.extract_regex(cells.column.text, STORED)
    day, month = _integers(parts, "day"), _integers(parts, "month")
    if (swappable := (day <= 12) & (day != month)).any():
        cells.warn(
            f"has dates whose day and month a spreadsheet may have swapped, in {cells.rows_of(swappable)}: the dates "
            "up to the 12th are stored as dates, and the later ones as text. They were read as stored. Check them "
            "against the source, and export the column like 2024-01-31."
        )
