"""Dates and times that a file stores as numbers. A date becomes ISO text; a time or a duration is also its seconds."""

import datetime
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..schemas.plan.time_units import SECONDS
from .table import TEXT, RawColumn, impossible_date, iso

DAY = 86_400


def as_dates(column: RawColumn, moment: Callable[[float], datetime.date]) -> RawColumn:
    """`moment` gives the date, or the date and time, that a number stands for."""

    def spelling(number: float) -> str:
        try:
            return iso(moment(number))
        except (OverflowError, ValueError, OSError):
            return impossible_date(number)

    return replace(_spelt(column, spelling), numbers=None, precision=0)


def as_times(column: RawColumn, per_second: int = 1) -> RawColumn:
    assert column.numbers is not None
    return _spelt(replace(column, numbers=column.numbers / per_second, time_unit=SECONDS), clock)


def clock(seconds: float) -> str:
    """Like 08:30:00, and like 26:00:00 past a day."""
    if math.isinf(seconds):
        return str(seconds)
    whole, fraction = divmod(round(abs(seconds) % DAY * 1e6) + int(abs(seconds) // DAY) * DAY * 10**6, 10**6)
    text = f"{'-' if seconds < 0 else ''}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{text}.{fraction:06}" if fraction else text


def _spelt(column: RawColumn, spelling: Callable[[float], str]) -> RawColumn:
    """Each different number is spelt once. Cells that already are text, as special missing values are, stay so."""
    assert column.numbers is not None
    numbers, places = np.unique(column.numbers, return_inverse=True)
    text = np.array(["" if math.isnan(number) else spelling(number) for number in numbers.tolist()], object)[places]
    if column.text is not None:
        text = np.where(text == "", column.text.to_numpy(zero_copy_only=False), text)
    return replace(column, text=pa.array(text, TEXT))
