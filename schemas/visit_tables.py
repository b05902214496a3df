"""An outcome's own columns as tables (T, N) of visits by patients. An outcome with no visits has one row."""

from collections.abc import Mapping

import numpy as np

from ..stats.arrays import Flags, Floats
from .kinds.common import Outcome
from .kinds.visits import visit_column
from .trial import event_column


def visit_table(outcome: Outcome, columns: Mapping[str, Floats], values: Floats) -> Floats:
    """`values` serve where there are no visits."""
    return np.array([columns[visit_column(t)] for t in range(len(outcome.visit_names))] or [values])


def under_strategies(outcome: Outcome, columns: Mapping[str, Floats], patients: int, *strategies: str) -> Flags:
    """The visits that an event with one of these strategies affects."""
    places = np.arange(len(outcome.visit_names) or 1)[:, np.newaxis]
    affected = np.zeros((places.size, patients), dtype=bool)
    for event, strategy in outcome.strategies.items():
        if strategy in strategies:
            affected |= columns[event_column(event)] <= places
    return affected
