"""Dates that a program may have moved as it saved them: by a time zone, or by exchanging the day and the month."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...readers.table import name_rows
from .column import Cells

# As every reader spells a stored date, or date and time.
STORED = r"^\d{4}-(?P<month>\d\d)-(?P<day>\d\d)(?:[T ](?P<time>\d\d:\d\d)(?P<seconds>[:.\d]*) ?(?P<zone>.*))?$"
TYPED = r"^\s*(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]\d{4}\b"
UTC = ("Z", "UTC", "+00:00", "+0000", "+00")
MIDNIGHT = 24 * 60
# The times in UTC, in minutes, at which a day begins to the east of Greenwich: as far as Moscow, and as far as Sydney.
NEAR_MIDNIGHTS, FAR_MIDNIGHTS = range(21 * 60, MIDNIGHT + 1, 60), range(13 * 60, MIDNIGHT + 1, 30)


def warn_of_shifted_dates(whole: Cells, selected: Cells) -> None:
    """The signs are sought in the `whole` column, and the rows are named among the `selected` cells."""
    if whole.column.text is None or selected.column.text is None:
        return
    if not pc.any(pc.match_substring_regex(whole.column.text, r"^\d{4}-\d\d-\d\d")).as_py():
        return
    spellings = whole.column.text.unique()
    stored = pc.extract_regex(spellings, STORED).drop_null()
    if not len(stored):
        return
    if whole.column.zone_unknown:
        _warn_of_times(
            selected,
            "has date-times with no time zone, in {rows}. They were read in UTC, which may put them on another day "
            "than the one recorded. Save them as dates or with their zone: in R, set the column's tzone.",
        )
    elif _are_midnights_elsewhere(stored):
        _warn_of_times(
            selected,
            "has date-times that look like midnight in another time zone, saved in UTC, in {rows}. Each was read on "
            "the day shown, which would be a day early. If they are dates, save them as dates, in their own zone.",
        )
    if _is_half_converted(stored, pc.extract_regex(spellings, TYPED).drop_null()):
        _warn_of_swaps(selected)


def _integers(parts: pa.StructArray, name: str) -> np.ndarray:
    return pc.struct_field(parts, name).cast(pa.int64()).to_numpy()


def _are_midnights_elsewhere(stored: pa.StructArray) -> bool:
    """All are at one such time, or at two that summer time has put an hour apart."""
    times, seconds, zones = (stored.field(name).unique().to_pylist() for name in ("time", "seconds", "zone"))
    if any(text.strip(":.0") for text in seconds) or not set(zones) <= {"", *UTC}:
        return False
    minutes = {(int(time[:2]) * 60 + int(time[3:]) if time else 0) or MIDNIGHT for time in times}
    # With no zone to say that it is UTC, an afternoon hour is more likely that of an appointment.
    midnights = FAR_MIDNIGHTS if any(zones) else NEAR_MIDNIGHTS
    return minutes <= set(midnights) and max(minutes) - min(minutes) in (0, 60)


def _warn_of_times(cells: Cells, text: str) -> None:
    """A date-time at midnight in UTC was surely recorded in UTC, and is left out."""
    has_time = pc.match_substring_regex(cells.column.text, r"^\d{4}-\d\d-\d\d[T ][0:]*[1-9]")
    _warn(cells, has_time.to_numpy(zero_copy_only=False), text)


def _is_half_converted(stored: pa.StructArray, typed: pa.StructArray) -> bool:
    """A spreadsheet that expects the other order makes a date of what it can, and leaves days past the 12th as text."""
    if not len(typed):
        return False
    past_the_12th = np.maximum(_integers(typed, "first"), _integers(typed, "second")) > 12
    # A few cells may have been corrected, or typed, afterwards.
    return bool(past_the_12th.mean() >= 0.8 and (_integers(stored, "day") <= 12).mean() >= 0.8)


def _warn_of_swaps(cells: Cells) -> None:
    parts = pc.extract_regex(cells.column.text, STORED)
    day, month = (pc.struct_field(parts, name).cast(pa.int64()) for name in ("day", "month"))
    swappable = pc.and_(pc.less_equal(day, 12), pc.not_equal(day, month)).fill_null(False)
    _warn(
        cells,
        swappable.to_numpy(zero_copy_only=False),
        "has dates whose day and month a spreadsheet may have swapped, in {rows}: the dates up to the 12th are stored "
        "as dates, and the later ones as text. They were read as stored. Check them against the source, and export "
        "the column like 2024-01-31.",
    )


def _warn(cells: Cells, doubtful: np.ndarray, text: str) -> None:
    if len(rows := np.unique(cells.rows[doubtful])):
        cells.warn(text.format(rows=name_rows(rows)))
