"""The rows of some cells, in words that a warning may carry into the report."""

import numpy as np

from ...readers.table import name_rows
from ...schemas.wording import count
from .column import Cells


def rows_of(cells: Cells, flags: np.ndarray) -> str:
    """A patient's cell that is repeated at each visit is named once. A formula's cell may have no row to name."""
    rows = np.unique(cells.rows[flags & (cells.rows > 0)])
    return name_rows(rows) if len(rows) else count(int(flags.sum()), "cell")
