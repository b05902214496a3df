"""The rows of some cells, in words that a warning may carry into the report."""

import numpy as np

from ..schemas.plan_spelling import count
from .cells import ROWS_LISTED, Cells


def name_rows(cells: Cells, flags: np.ndarray) -> str:
    """Like "row 4", or "rows 2, 6 and 10". A patient's cell that is repeated at each visit is named once."""
    rows = np.unique(cells.rows[flags & (cells.rows > 0)])
    if not len(rows):
        return count(int(flags.sum()), "cell")
    listed = [str(row) for row in rows[:ROWS_LISTED]]
    if len(rows) > ROWS_LISTED:
        listed.append(f"{len(rows) - ROWS_LISTED:,} more")
    return f"row {listed[0]}" if len(listed) == 1 else f"rows {', '.join(listed[:-1])} and {listed[-1]}"
