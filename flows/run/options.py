"""What is asked of a run, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...schemas.modes import Mode, mode_of

# Not at run time: it loads pydantic, which would delay the start of Prefect's server.
if TYPE_CHECKING:
    from ...audit.ledger import Entry


@dataclass(frozen=True)
class RunOptions:
    plan: Path
    data: Path | None
    out: Path
    reason: str = ""
    trigger: str = "manual"
    drop_sha256: str = ""  # for a drop: the content that was seen to have settled
    final: bool = False  # make this the last look
    repeat_look: bool = False  # judge the data against the boundary of a void look
    data_cut: str = ""  # the data's date, in place of the plan's
    latest_drop: bool = False  # without `data`, analyse the study's latest cut
    blind: bool = False  # make the blind report, whatever the plan says
    rehearsal: bool = False  # invent the arms

    @property
    def mode(self) -> Mode:
        return mode_of(self.blind, self.rehearsal)

    @property
    def is_by_hand(self) -> bool:
        return self.trigger == "manual"


@dataclass(frozen=True)
class CompletedRun:
    folder: Path
    entry: "Entry"
    headlines: list[str]
    warnings: list[str]
    of_cut: list[str]  # those of the warnings that concern the cut, which may be sent anywhere
    to_enter: Sequence[str] = ()  # what the registry will still ask for
    of_machine: Sequence[str] = ()  # those of the warnings that are not in the report, which `trialflow.run` raises
