"""Cells to the logarithms of a positive outcome."""

import numpy as np

from ...schemas.kinds.log_scale import LogOutcome
from ..cells.missing_codes import missing_cure
from ..cells.validation import Checked, Requirement
from .common import OutcomeCells, OutcomeValues


def _cure(column: Checked, wrong: np.ndarray) -> str:
    cure = 'If the protocol adds a constant, derive that outcome with a formula such as "x + 1". Or remove scale.'
    return f"{cure}\n{missing_cure(column.cells, wrong)}"


POSITIVE = Requirement(lambda values: values > 0, "is analysed on the log scale, but {cells} not above 0", _cure)


def read_logarithms(outcome: LogOutcome, given: OutcomeCells) -> OutcomeValues:
    values = given.read_numbers(outcome.column, POSITIVE)
    return OutcomeValues(np.log(np.where(values > 0, values, np.nan)))
