"""A stored duration, to a number in the plan's unit."""

import numpy as np

from ...schemas.plan.time_units import LENGTHS
from ...schemas.wording import quote
from .column import Cells


def in_planned_unit(cells: Cells, values: np.ndarray) -> np.ndarray:
    """`values` are a column's durations, in the unit that they were stored in."""
    stored = cells.column.time_unit
    if not cells.time_units:
        cells.note(f"Times or durations read as {stored}")
        cells.warn(
            f"holds times or durations, which were read as {stored}, since the plan gives it no unit of time. To "
            f'convert them, or to confirm this, give it a unit such as "days" or {quote(stored)} in {cells.entry}.'
        )
        return values
    planned = cells.time_units[0]
    if planned == stored:
        cells.note(f"Times or durations read as {stored}")
        return values
    length = f" of {LENGTHS[planned] / LENGTHS['days']:g} days" if planned in ("months", "years") else ""
    cells.note(f"Times or durations converted from {stored} to {planned}{length}")
    return values * LENGTHS[stored] / LENGTHS[planned]


def refuse_two_units(cells: Cells) -> None:
    if cells.column.time_unit and len(cells.time_units) > 1:
        cells.refuse_column(
            f"holds durations, and the plan reads it both in {' and in '.join(cells.time_units)}. Give it one unit, "
            "and derive any other with a formula."
        )
