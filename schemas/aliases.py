"""What a report is told of an alias that came after a lock, or after the first unblinded run."""

from dataclasses import dataclass
from typing import Literal

from .wording import fold

# Why a column's values could not be set against an earlier cut's.
Uncounted = Literal["", "no_cut", "data_lost", "no_identifier", "is_identifier", "of_rows", "moved", "no_patients"]


@dataclass(frozen=True)
class EarlierValues:
    """A column against the same column of an earlier run, as counts."""

    run_id: str = ""
    headings: tuple[str, ...] = ()  # under which that run read it
    patients: int = 0  # in both runs
    differing: int = 0  # values, among those patients
    uncounted: Uncounted = ""


@dataclass(frozen=True)
class AddedAliases:
    """Those of one column. A blind report is told only `after_entry` of the arm's."""

    after_entry: int  # of the ledger: the first of `Standing.comparisons` whose plan lacks one of them
    column: str = ""
    aliases: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()  # under which this run read it; an identifier may have one in each file
    earlier: EarlierValues = EarlierValues()

    @property
    def used(self) -> list[str]:
        """Those of `headings` that only an added alias allows."""
        return [heading for heading in self.headings if fold(heading) in map(fold, self.aliases)]
