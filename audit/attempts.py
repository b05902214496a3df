"""However a run ends, it gets one line in the ledger, and a folder only if it completed.

A run keeps its draft entry in the store, and holds a lock for as long as it lives. A draft whose lock is free belongs
to a run that was killed, or that found the disk full, and the next run enters it.
"""

import os
import re
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import JsonValue

from ..disk import move
from ..schemas.refusal import Failure
from . import ledger as ledgers
from . import manifest
from .ledger import Entry, Ledger, LedgerContents, parse_entry
from .other_programs import is_litter
from .records import Damaged, encode_with_hash, sha256, utc_now
from .store import Store, sync_folder

RUN_ID = re.compile(r"\d{8}T\d{6}Z-[0-9a-f]{6}")


def new_run_id(started: str | None = None) -> str:
    return f"{re.sub('[-:]', '', started or utc_now())}-{secrets.token_hex(3)}"


def user_name() -> str:
    """The system's name for this process's user: $USER would be whatever the caller chose."""
    if sys.platform == "win32":
        return os.getlogin()
    import pwd

    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return f"uid {os.geteuid()}"


@dataclass(frozen=True)
class Attempt:
    store: Store
    run_id: str

    @classmethod
    @contextmanager
    def begin(cls, store: Store, entry: Entry) -> Iterator["Attempt"]:
        attempt = cls(store, entry.run_id)
        # Before anything is written: a ledger from a newer release, or one that cannot be read, takes no entry.
        ledger = Ledger(store.out / entry.study)
        ledger.refuse_namesake()
        ledger.read()
        enter_abandoned(store)
        with attempt._lock():
            attempt._save(entry)
            try:
                yield attempt
            finally:
                # On a full disk the draft stays for the next run, and the error that matters is already on its way.
                with suppress(OSError):
                    attempt._close()

    @property
    def entry(self) -> Entry:
        entry = parse_entry(self._draft.read_bytes(), str(self._draft))
        if not isinstance(entry, Entry):
            raise Damaged(f"{self._draft} was changed: it is not a run's entry.")
        return entry

    def note(self, **fields: Any) -> None:
        self._save(self.entry.model_copy(update=fields))

    def complete(
        self,
        files: Mapping[str, bytes],
        patients: int,
        blind: bool | None = None,
        look: dict[str, JsonValue] | None = None,
    ) -> tuple[Path, Entry]:
        """Make the run's folder appear, and enter it in the ledger with the interim look that it took."""
        self.note(manifest_sha256=sha256(files[manifest.NAME]), patients=patients, blind=blind, look=look)
        entry = self.entry
        ledger = Ledger(self.store.out / entry.study)
        folder = ledger.folder / self.run_id
        with self.store.staged(files) as draft, ledger.lock():
            ledger.folder.mkdir(exist_ok=True)
            move(draft, folder)
            sync_folder(ledger.folder)
            try:
                return folder, ledger.append(entry.model_copy(update={"status": "completed"}))
            except Exception:
                move(folder, draft)
                raise

    @property
    def _draft(self) -> Path:
        return self.store.folder("running") / f"{self.run_id}.json"

    def _lock(self) -> FileLock:
        return FileLock(self._draft.with_suffix(".lock"), mode=0o600)

    def _save(self, entry: Entry) -> None:
        self.store.write(self._draft, encode_with_hash(entry.model_dump()))

    def _enter(self, has_ended: bool) -> None:
        """A folder appears under the ledger's lock, so one that has no line is a completed run that was cut off."""
        with suppress(FileNotFoundError, Damaged):
            ledger = Ledger(self.store.out / self.entry.study)
            with ledger.lock():
                published = (ledger.folder / self.run_id).is_dir()
                if (published or has_ended) and ledger.read().find(self.run_id) is None:
                    unfinished = {"manifest_sha256": "", "blind": None, "look": None}
                    ending = {"status": "completed", "detail": ""} if published else unfinished
                    ledger.append(self.entry.model_copy(update=ending))

    def _close(self) -> None:
        self._enter(has_ended=True)
        self._draft.unlink(missing_ok=True)
        with suppress(OSError):
            self._draft.with_suffix(".lock").unlink()


def enter_abandoned(store: Store) -> None:
    for draft in sorted(store.folder("running").glob("*.json")):
        if is_litter(draft):
            continue
        attempt = Attempt(store, draft.stem)
        with suppress(Timeout, PermissionError, Failure), attempt._lock().acquire(blocking=False):
            attempt._close()


@contextmanager
def as_sole_writer(store: Store, study: str) -> Iterator[LedgerContents]:
    """The study's ledger, which gains no completed run and no lock from anybody else until the block ends."""
    ledger = Ledger(store.out / study)
    with store.lock(f"turn-{study}"):
        for draft in sorted(store.folder("running").glob("*.json")):
            if (ledger.folder / draft.stem).is_dir():
                Attempt(store, draft.stem)._enter(has_ended=False)
        yield ledger.read()


def entry_of(store: Store, run_id: str) -> Entry | None:
    """A run's line, in whichever study's ledger it is."""
    studies = (Ledger(path.parent) for path in store.out.glob(f"*/{ledgers.NAME}"))
    return next(filter(None, (ledger.read().find(run_id) for ledger in studies)), None)


def awaits_entry(store: Store, run_id: str) -> bool:
    """Whether a run is still under way, or was killed before its line was written."""
    try:
        return (store.root / "running" / f"{run_id}.json").exists()
    except OSError:
        return False
