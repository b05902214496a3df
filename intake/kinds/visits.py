"""Cells to an outcome's values at each visit, from a long file's one column or a wide file's several."""

from ...schemas.kinds.visits import VisitsOutcome, primary_value, visit_column
from ..cells.labels import read_labels, warn_of_near_misses
from .common import OutcomeCells, OutcomeValues
from .mean import read_mean


def read_visits(outcome: VisitsOutcome, given: OutcomeCells) -> OutcomeValues:
    """Each column is read as it would be for an outcome with no visits."""
    read = [read_mean(part, given).value for part in _with_other_value(outcome, given).parts]
    table = read[0].reshape(-1, len(outcome.visits)).T if outcome.columns_by_visit else read
    columns = {visit_column(t): row for t, row in enumerate(table)}
    return OutcomeValues(primary_value(outcome, columns), columns)


def _with_other_value(outcome: VisitsOutcome, given: OutcomeCells) -> VisitsOutcome:
    """One of `event` and `no_event` settles a wide file's columns only if they hold one other value between them."""
    if len(outcome.columns) == 1 or (outcome.event is None) == (outcome.no_event is None):
        return outcome
    named = outcome.codes
    occur = set()
    others: dict[str, str] = {}
    for column in outcome.columns:
        levels = read_labels(given.cells[column].quiet, named, noted=False)
        warn_of_near_misses(given.cells[column], levels, named, "list every value under event or no_event")
        occur |= {label for label in named if levels.find(label)}
        meant = levels.find_all(named)
        others |= {key: levels.spellings[level] for level, key in enumerate(levels.keys) if level not in meant}
    if len(others) == 1 and len(occur) < len(named):
        # A label may be misspelt, which each column's own reading will say.
        return outcome
    other = tuple(others.values()) if len(others) == 1 else ()
    return outcome.model_copy(update={"event" if outcome.event is None else "no_event": other})
