"""Whether the store still holds what a study's runs and locks put there."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .ledger import AnyEntry, Ledger, LedgerContents, parse_entry
from .manifest import LOOKS_NAME, RENDITION_NAME, Manifest
from .other_programs import as_written
from .records import Damaged, file_sha256

_SHA256 = re.compile(r"[0-9a-f]{64}")
_REMOVED = "was removed"
_NOT_PERMITTED = "may not be read"


@dataclass(frozen=True)
class Holding:
    """What the store has of one run or lock."""

    objects: tuple[str, ...] = ()  # the names of all that it should have
    problems: tuple[str, ...] = ()
    excuse: str = ""  # why they are not all at hand, where that shows no loss


def objects_of(run: Path, manifest: Manifest) -> dict[str, str]:
    """All that a replay reads from the store: what each is, by its name there."""
    objects = {file.stored: f"copy of {file.name}" for file in (manifest.plan, *manifest.inputs)}
    # As plain JSON: the modules that own these files load pandas, which checking hashes can do without.
    for name in manifest.outputs.keys() & {RENDITION_NAME, LOOKS_NAME}:
        try:
            record = json.loads((run / name).read_bytes())
            if name == RENDITION_NAME:
                objects[record["tables"]] = "copy of the result tables"
            else:
                looks = [*record["earlier"], record.get("taken"), *record.get("void", ())]
                objects |= dict.fromkeys(filter(None, looks), "record of an interim look")
        except (OSError, ValueError, KeyError, TypeError):
            raise Damaged(f"{name} does not say what the run stored.") from None
    if not all(_SHA256.fullmatch(str(name)) for name in objects):
        raise Damaged("The run names stored data by something other than a hash.")
    return objects


class StoredData:
    """The store beside a ledger. Each object is read once, however many runs share it."""

    def __init__(self, ledger: Ledger, contents: LedgerContents | None) -> None:
        self._store = ledger.store
        self._faults: dict[str, str] = {}
        self.why_unreadable = self._store.why_unreadable()
        self._inherited = 0
        if not self.why_unreadable:
            self._store.check_format()
            self._inherited = _entries_before_the_store(ledger, contents) if contents else 0

    def of_run(self, run: Path, manifest: Manifest, entry: AnyEntry | None) -> Holding:
        try:
            return self.holding(objects_of(run, manifest), entry)
        except Damaged as damage:
            return Holding(problems=(str(damage),))

    def holding(self, objects: Mapping[str, str], entry: AnyEntry | None) -> Holding:
        """With no `entry`, nothing shows that this is the store in which they were put."""
        if self.why_unreadable:
            return Holding(tuple(objects), excuse=self.why_unreadable)
        root = self._store.root
        problems, excuse = [], ""
        for name, what in objects.items():
            fault = self._fault(name)
            if fault == _NOT_PERMITTED:
                excuse = f"this account may not read all of {root}"
            elif fault == _REMOVED and entry is None:
                excuse = f"{root} does not have the data, and may be another folder's store"
            elif fault == _REMOVED and entry and entry.number <= self._inherited:
                excuse = f"{root} was made later, as in a checkout from git, and does not have the data"
            elif fault:
                problems.append(f"The store's {what} is lost: {self._store.object(name)} {fault}.")
        return Holding(tuple(objects), tuple(problems), excuse)

    def _fault(self, name: str) -> str:
        if name not in self._faults:
            self._faults[name] = _fault_of(self._store.object(name))
        return self._faults[name]


def _fault_of(path: Path) -> str:
    try:
        return "" if file_sha256(path) == path.name else "was changed"
    except FileNotFoundError:
        return _REMOVED
    except PermissionError:
        return _NOT_PERMITTED
    except OSError as error:
        return f"cannot be read ({error.strerror})"


def _entries_before_the_store(ledger: Ledger, contents: LedgerContents) -> int:
    path = ledger.store.inherited(ledger.folder.name)
    try:
        last = parse_entry(as_written(path.read_bytes()), str(path))
    except (OSError, Damaged):
        return 0
    return last.number if any(entry.sha256 == last.sha256 for entry in contents.entries) else 0
