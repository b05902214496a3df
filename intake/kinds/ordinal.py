"""Cells to the ranks of an ordinal outcome, 0 being the worst level."""

import numpy as np

from ...schemas.kinds.ordinal import OrdinalOutcome
from ...schemas.wording import quote_all
from ..cells.labels import read_labels
from ..cells.validation import Requirement
from .common import UNLISTED, OutcomeCells, OutcomeValues

LISTED = Requirement(
    lambda ranks: ranks >= 0,
    "is ordinal in the plan, but {cells} not in its order",
    "Correct them, or add them to order in the outcome {outcome}. ",
)


def read_ordinal(outcome: OrdinalOutcome, given: OutcomeCells) -> OutcomeValues:
    cells = given.cells[outcome.column]
    levels = read_labels(cells, outcome.order, few=True)
    ranks = np.append(np.full(len(levels.keys), UNLISTED), np.nan)
    for rank, label in enumerate(outcome.order):
        for level in levels.find(label):
            if ranks[level] != UNLISTED:
                both = quote_all([outcome.order[int(ranks[level])], label])
                cells.findings.refuse(f"{cells.title}: in order, ", f"{both} are one level. Keep one.")
            ranks[level] = rank
    given.require(outcome.column, ranks[levels.codes], LISTED, levels=levels)
    return OutcomeValues(ranks[levels.codes])
