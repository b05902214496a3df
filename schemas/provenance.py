"""What a report is told of the run that made it."""

from dataclasses import dataclass, field

import pandas as pd

from .aliases import AddedAliases
from .cuts import CutStanding
from .wording import count


@dataclass(frozen=True)
class InputFile:
    name: str
    sha256: str
    size: int
    modified: str = ""  # ISO 8601 in UTC


@dataclass(frozen=True)
class StepRecord:
    step: str
    subject: str  # the outcome, covariate set and block that it worked on; blank for the whole trial
    cached: bool
    seconds: float


@dataclass(frozen=True)
class Changes:
    """The differences from the study's previous run, as counts: no identifier and no cell."""

    previous_run: str
    patients_before: int
    patients_now: int
    # None where patients cannot be matched, with the reason in `note`.
    patients_added: int | None
    patients_removed: int | None
    cells_changed: dict[str, int]  # by column, among the patients in both runs
    plan_changes: tuple[tuple[str, str, str], ...]  # key, before, now
    # The previous run's primary rows, in the layout of `estimates`; None when either run is blind.
    estimates_before: pd.DataFrame | None
    note: str = ""


@dataclass(frozen=True)
class PlanLock:
    entered: str  # ISO 8601 in UTC
    user: str
    reason: str
    plan_sha256: str
    unblinded_runs: int  # how many came before it


def when_locked(unblinded_runs: int, ledger_intact: bool) -> str:
    """A lock's place among the unblinded runs, for the terminal and the report. A damaged ledger may have lost some."""
    runs = count(unblinded_runs, "unblinded run")
    if ledger_intact:
        return f"after {runs}" if unblinded_runs else "before any unblinded run"
    return f"after at least {runs}" if unblinded_runs else "after an unknown number of unblinded runs"


@dataclass(frozen=True)
class PlanComparison:
    """This run's plan against that of an earlier entry of the ledger, in what a lock covers."""

    entry: int
    entered: str
    run_id: str  # blank for a lock
    readable: bool = True  # False if the earlier plan is lost, and nothing could be compared
    differences: tuple[tuple[str, str, str], ...] = ()  # key, then, now
    added: tuple[str, ...] = ()  # outcomes, by name
    changed: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()  # in words, since this run's plan cannot describe them


@dataclass(frozen=True)
class Standing:
    """Whether the plan came first. The defaults are those of a study's first run, with no lock."""

    locks: tuple[PlanLock, ...] = ()
    from_lock: PlanComparison | None = None  # the latest lock
    from_prespecified: PlanComparison | None = None
    runs_of_other_plans: int = 0  # earlier unblinded runs whose plan differs from this one
    ledger_intact: bool = True
    aliases: tuple[AddedAliases, ...] = ()  # those that the plan of one of the comparisons lacks

    @property
    def comparisons(self) -> list[PlanComparison]:
        return list(dict.fromkeys(filter(None, [self.from_prespecified, self.from_lock])))


@dataclass(frozen=True)
class Provenance:
    run_id: str
    started: str  # ISO 8601 in UTC
    user: str
    trigger: str  # "manual", "schedule" or "drop"
    reason: str
    plan_sha256: str
    inputs: tuple[InputFile, ...]
    version: str
    source_sha256: str
    platform: str
    command: str  # reproduces the run
    libraries: dict[str, str] = field(default_factory=dict)
    steps: tuple[StepRecord, ...] = ()
    changes: Changes | None = None  # None for a study's first run
    standing: Standing = Standing()
    cut: CutStanding = field(default_factory=CutStanding)
