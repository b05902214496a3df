"""What the reader of a kind of outcome is given, and what it gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...schemas.wording import YES_OR_NO, Label, quote, quote_all
from ..cells.column import Cells
from ..cells.labels import Levels
from ..cells.numbers import read_numbers
from ..cells.validation import Checked, Requirement

# Stands for a value to which the plan gives no meaning, which the schema then refuses.
UNLISTED = -1.0


@dataclass(frozen=True)
class OutcomeValues:
    """Numbers, with an entry for each patient."""

    # The outcome is missing where this is NaN.
    value: np.ndarray
    # Whatever else the kind's analysis needs, by names of its own.
    columns: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class OutcomeCells:
    """The patients' cells, and the table that pandera validates once every column has been read."""

    outcome: str
    # By the plan's names; each of `Outcome.columns` is there. One of `Outcome.columns_by_visit` has a cell for each
    # patient and visit, patient by patient, so that `reshape(-1, len(visits))` gives a row for each patient.
    cells: dict[str, Cells]
    table: list[Checked]
    numbers: dict[str, np.ndarray]  # the columns read as numbers so far

    def read_numbers(self, column: str, *requirements: Requirement, role: str = "numeric") -> np.ndarray:
        """A column's numbers, which must be finite. `role` completes "it is … in the plan" in a message."""
        self.numbers[column] = read_numbers(self.cells[column], role)
        self.require(column, self.numbers[column], *requirements)
        return self.numbers[column]

    def require(
        self, column: str, values: np.ndarray, *requirements: Requirement, levels: Levels | None = None
    ) -> None:
        """Have pandera hold these `values`, which were read from the column, to the requirements."""
        self.table.append(Checked("outcome", self.cells[column], values, levels, self.outcome, requirements))


def warn_of_guess(cells: Cells, levels: Levels, named: Iterable[Label], guessed: int, meaning: str) -> None:
    """The one value that the plan leaves out was given `meaning`, but it may be a misspelt label's true spelling."""
    absent = [label for label in named if not levels.find(label)]
    if absent and levels.keys[guessed] not in YES_OR_NO:
        cells.warn(
            f"has no {quote_all(absent)}, which the plan names, and {quote(levels.spellings[guessed])} was read as "
            f"{meaning}. Check the spelling. To confirm this reading, give both event and no_event."
        )


def warn_of_flag(cells: Cells, levels: Levels, meaning: str) -> None:
    """For a column whose every recorded value is an event."""
    if (levels.codes[cells.rows > 0] < 0).any():
        cells.warn(
            f'holds only events and missing cells. If it is a flag whose blank means {meaning}, set no_event = "".'
        )
