"""Holding a whole study against its ledger: every run that it names, and all that the store should have of it."""

from dataclasses import dataclass
from pathlib import Path

from . import ledger as ledgers
from . import manifest as manifests
from .attempts import RUN_ID
from .ledger import Entry, Ledger, LedgerContents, Lock
from .manifest import Manifest, read_manifest
from .other_programs import is_litter
from .records import Damaged
from .stored_data import Holding, StoredData
from .verification import folder_problems, problems_with_entry, read_study


@dataclass(frozen=True)
class CheckedRun:
    entry: Entry
    manifest: Manifest | None  # None if it is gone or damaged
    holding: Holding
    problems: tuple[str, ...]  # of its folder


@dataclass(frozen=True)
class StudyVerdict:
    contents: LedgerContents
    runs: tuple[CheckedRun, ...]  # those that have a folder, or should have
    locks: tuple[tuple[Lock, Holding], ...]
    strangers: tuple[str, ...]  # what else is in the study's folder

    @property
    def problems(self) -> list[str]:
        problems = list(self.contents.problems)
        for run in self.runs:
            problems += [f"Run {run.entry.run_id}: {problem}" for problem in (*run.problems, *run.holding.problems)]
        for lock, holding in self.locks:
            problems += [f"The lock in entry {lock.number}: {problem}" for problem in holding.problems]
        return problems

    @property
    def holdings(self) -> list[Holding]:
        return [*(run.holding for run in self.runs), *(holding for _, holding in self.locks)]

    @property
    def objects(self) -> list[str]:
        """The name of all that the store should have of the study."""
        return sorted({name for holding in self.holdings for name in holding.objects})


def is_study(folder: Path) -> bool:
    """Even one that has lost its ledger, or all its folder."""
    if (folder / manifests.NAME).exists():
        return False
    ledger = Ledger(folder.resolve())
    return ledger.path.exists() or ledger.stored_head() is not None or any(folder.glob(f"*/{manifests.NAME}"))


def verify_study(ledger: Ledger, head: str | None = None) -> StudyVerdict:
    """As of one reading of the ledger. What it names never changes, so runs may be added meanwhile."""
    # Listed first, so that a run which ends meanwhile is no stranger.
    present = {path.name for path in ledger.folder.glob("*") if not is_litter(path)}
    contents = read_study(ledger, head)
    stored = StoredData(ledger, contents)
    with_folders = [entry for entry in contents.runs if entry.status == "completed" or entry.run_id in present]
    runs = [_check_run(ledger, entry, stored) for entry in with_folders]
    locks = [(lock, stored.holding({lock.plan_sha256: "copy of the plan"}, lock)) for lock in contents.locks]
    strangers = present - {entry.run_id for entry in with_folders} - {ledgers.NAME, ledgers.INDEX_NAME}
    return StudyVerdict(contents, tuple(runs), tuple(locks), tuple(sorted(strangers)))


def _check_run(ledger: Ledger, entry: Entry, stored: StoredData) -> CheckedRun:
    run = ledger.folder / entry.run_id
    if not (RUN_ID.fullmatch(entry.run_id) and run.is_dir()):
        return CheckedRun(entry, None, Holding(), ("Its folder was removed.",))
    try:
        manifest = read_manifest(run)
        problems = [*folder_problems(run, manifest), *problems_with_entry(run, manifest, entry)]
    except Damaged as damage:
        return CheckedRun(entry, None, Holding(), (str(damage),))
    except OSError as error:
        return CheckedRun(entry, None, Holding(), (f"{error.filename or run} cannot be read: {error.strerror}.",))
    return CheckedRun(entry, manifest, stored.of_run(run, manifest, entry), tuple(problems))
