"""How the file of harms differs between two data cuts. An event has no identifier, so rows are matched by content."""

import numpy as np
import pandas as pd

from ..intake.cells.labels import factorize_cells
from ..intake.patients.open_file import OpenFile
from ..schemas.wording import count, label_key


def changed_events(before: OpenFile | None, now: OpenFile | None) -> str:
    """A sentence for the report, if both runs had harms. Only the columns that both read are compared."""
    if before is None or now is None:
        return ""
    names = [name for name in now.source.columns if name in before.source.columns]
    if not names:
        return "The two runs' files of harms could not be compared."
    gained = _rows(now, names).sub(_rows(before, names), fill_value=0)
    new, gone = int(gained[gained > 0].sum()), int(-gained[gained < 0].sum())
    if not (new or gone):
        return "The rows of the file of harms are unchanged."
    return f"The file of harms gained {count(new, 'row')} and lost {gone:,}; a row that was edited counts as both."


def _rows(opened: OpenFile, names: list[str]) -> pd.Series:
    """How often each row occurs, by its hash."""
    cells = {}
    for name in names:
        places, values = factorize_cells(opened.source.columns[name])
        cells[name] = pd.util.hash_array(np.array([label_key(value) for value in values], dtype=object))[places]
    return pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).value_counts()
