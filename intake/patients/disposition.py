"""Whether each patient completed the trial and, if not, why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...schemas.plan.tables import Plan
from ...schemas.rows import STATUSES
from ...schemas.wording import Label, as_tuple, label_key, quote_all
from ..cells.column import Cells, Findings
from ..cells.free_text import REASONS, read_coded
from ..cells.labels import Levels, Vocabulary, read_labels, warn_of_near_misses
from .selection import Selection


def read_disposition(plan: Plan, selection: Selection) -> dict[str, Levels]:
    """Each patient's `status`, and the `reason` of those who left. Empty if there is none to be had."""
    if plan.disposition is None or (cells := selection.columns.get(plan.disposition.column)) is None:
        return {}
    labels, ongoing_labels = as_tuple(plan.disposition.completed), as_tuple(plan.disposition.ongoing)
    completed, ongoing = _holding(cells, labels), _holding(cells, ongoing_labels)
    reasons = read_coded(cells, selection.ids, REASONS, among=~completed & ~ongoing)
    if reasons is None:
        return {}
    warn_of_near_misses(cells, reasons, (*labels, *ongoing_labels), "add it to [disposition] completed or ongoing")
    listed = set(map(label_key, cells.variable.levels or ()))
    if not completed.any() and listed.isdisjoint(map(label_key, labels)):
        cells.refuse_column(
            "has no patient with the value of [disposition] completed",
            f", {quote_all(labels)}. It holds {quote_all(reasons.spellings) or 'nothing'}. Correct the value or, if "
            f"nobody has completed yet, list it with the others in {cells.table} levels.",
        )
    cases = {"completed": completed, "ongoing": ongoing, "left": reasons.codes >= 0}
    status = np.select(list(cases.values()), list(map(STATUSES.index, cases)), STATUSES.index("unknown"))
    codes = np.where(status == STATUSES.index("left"), reasons.codes, -1)
    return {
        "status": Levels(status, list(STATUSES), list(STATUSES), Vocabulary(STATUSES)),
        "reason": replace(reasons, codes=codes, spellings=reasons.printed()),
    }


def _holding(cells: Cells, labels: Sequence[Label]) -> np.ndarray:
    """A blank label stands for a missing cell, as in `where`."""
    levels = read_labels(replace(cells, findings=Findings()), [label for label in labels if label_key(label)])
    found = levels.among(level for label in labels for level in levels.find(label) or levels.replacing(label))
    return found if all(map(label_key, labels)) else found | (levels.codes < 0)
