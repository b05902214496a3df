"""A study's ledger: a line for every run, lock, signature, void cut and listing, each with the hash of the last."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from filelock import FileLock
from pydantic import BaseModel, ConfigDict, Field, JsonValue, TypeAdapter, ValidationError

from ..schemas.modes import Mode
from ..schemas.refusal import Refusal
from . import manifest as manifests
from .other_programs import ONLY_LINE_ENDS, as_written, is_litter
from .records import Damaged, decode_verified, encode_with_hash, sha256, utc_now
from .store import Store, sync_folder

FORMAT = 3
NAME = "ledger.jsonl"
INDEX_NAME = "index.html"
REMOVED = "was removed with its folder."

Status = Literal["completed", "refused", "failed", "interrupted"]


class _Link(BaseModel):
    """What every kind of entry has."""

    model_config = ConfigDict(frozen=True)

    format: int = FORMAT
    kind: str
    number: int = 0
    previous: str = ""
    entered: str = ""
    study: str
    user: str
    detail: str = ""
    sha256: str = ""
    # As it stands in the file. A signature is of these bytes, which a later release might spell differently.
    line: bytes = Field(default=b"", exclude=True, repr=False)


class Entry(_Link):
    """A run, however it ended. Format 1 has no other kind."""

    kind: Literal["run"] = "run"
    run_id: str
    status: Status = "interrupted"
    started: str
    trigger: str
    reason: str = ""
    drop: str = ""  # the name of the file or folder that set the run off
    drop_sha256: str = ""  # of its content and the plan together
    plan_sha256: str = ""
    inputs: tuple[tuple[str, str], ...] = ()  # name, hash
    patients: int = 0
    manifest_sha256: str = ""
    blind: bool | None = None  # None in format 1, and for a run that did not complete
    look: dict[str, JsonValue] | None = None  # the interim look that a completed run took
    # The rest is new in format 3, and says which cut the run was given.
    data: tuple[str, ...] | None = None  # the hash of each data file that could be read, the main one first
    delivered_as: str = ""  # the name of the file, folder or zip that took the place of the plan's own
    fingerprint: str = ""  # of their values, once these are known to be valid. A blind run's begins "blind:"
    data_cut: str = ""  # their date
    arrived: str = ""  # when they came, if they lay there before the run began and nobody had asked for it
    refused_as: Literal["", "no_cut", "lost_patients"] = ""
    mode: Mode = ""

    @property
    def is_rehearsal(self) -> bool:
        return self.mode == "rehearsal"

    @property
    def subject(self) -> str:
        return f"run {self.run_id}"

    @property
    def data_name(self) -> str:
        return self.drop or self.delivered_as or (self.inputs[0][0] if self.inputs else "")


class Lock(_Link):
    """A plan that was fixed. Any lock but a study's first is an amendment."""

    kind: Literal["lock"] = "lock"
    plan_sha256: str  # also its name in the store
    reason: str = ""
    signature: str = ""  # of all that comes before it in the line, so it stays the last key

    @property
    def subject(self) -> str:
        return "a lock"


class Signature(_Link):
    """Somebody's word for a completed run, and for the ledger up to `previous`."""

    kind: Literal["signature"] = "signature"
    run_id: str
    manifest_sha256: str
    meaning: str
    signature: str = ""  # as for a lock

    @property
    def subject(self) -> str:
        return f"a signature of run {self.run_id}"


class Void(_Link):
    """Somebody's word that the data of a run were wrong. It covers every run on that cut."""

    kind: Literal["void"] = "void"
    run_id: str
    reason: str

    @property
    def subject(self) -> str:
        return f"the voiding of run {self.run_id}"


class Listings(_Link):
    """Patient-level listings that somebody made from a run's stored data."""

    kind: Literal["listings"] = "listings"
    run_id: str
    files: tuple[tuple[str, str], ...]  # name, hash

    @property
    def subject(self) -> str:
        return f"the listings of run {self.run_id}"


AnyEntry = Entry | Lock | Signature | Void | Listings
Kind = TypeVar("Kind", Entry, Lock, Signature, Void, Listings)
_KINDS: TypeAdapter[AnyEntry] = TypeAdapter(Annotated[AnyEntry, Field(discriminator="kind")])


@dataclass(frozen=True)
class LedgerContents:
    entries: tuple[AnyEntry, ...]  # those that are intact, in the file's order
    problems: tuple[str, ...]

    @property
    def is_whole(self) -> bool:
        """Whether nothing says that an entry is lost. Only then does the lack of a run or a lock mean anything."""
        return not self.problems and not any(entry.detail.endswith(REMOVED) for entry in self.entries)

    @property
    def head(self) -> str:
        return self.entries[-1].sha256 if self.entries else ""

    @property
    def runs(self) -> tuple[Entry, ...]:
        return tuple(entry for entry in self.entries if isinstance(entry, Entry))

    @property
    def completed(self) -> tuple[Entry, ...]:
        return tuple(entry for entry in self.runs if entry.status == "completed")

    @property
    def locks(self) -> tuple[Lock, ...]:
        return tuple(entry for entry in self.entries if isinstance(entry, Lock))

    @property
    def voids(self) -> tuple[Void, ...]:
        return tuple(entry for entry in self.entries if isinstance(entry, Void))

    def find(self, run_id: str) -> Entry | None:
        return next((entry for entry in self.runs if entry.run_id == run_id), None)


@dataclass(frozen=True)
class Ledger:
    folder: Path  # OUT/<study id>

    @property
    def path(self) -> Path:
        return self.folder / NAME

    @property
    def store(self) -> Store:
        return Store(self.folder.parent)

    def lock(self) -> FileLock:
        return self.store.lock(f"ledger-{self.folder.name}")

    def refuse_namesake(self) -> None:
        """Windows and macOS would give two studies one ledger if their ids differed only in case."""
        study = self.folder.name
        if not self.folder.is_dir():
            return
        alike = [path.name for path in self.folder.parent.iterdir() if path.name.lower() == study.lower()]
        if alike and study not in alike:
            raise Refusal(
                f'This disk cannot tell the study "{study}" from "{alike[0]}" in {self.folder.parent}. If they are one '
                f'study, write [study] id = "{alike[0]}". If not, choose another id.'
            )

    def read(self) -> LedgerContents:
        """The entries, and every way in which they fall short of an unbroken chain."""
        # The head first: a run that ends between the two reads can then only make the ledger longer than expected.
        head = self.stored_head()
        entries, problems = self._read_chain()
        if head and all(entry.sha256 != head.sha256 for entry in entries):
            problems.append(f"{NAME}: entry {head.number} ({head.subject}), the last written, is not there intact.")
        return LedgerContents(tuple(entries), tuple(problems))

    def stored_head(self) -> AnyEntry | None:
        """The store's copy of the last entry. Without one, a chain cannot show that its end was cut off."""
        with suppress(OSError, Damaged):
            return parse_entry(self._head_path.read_bytes(), str(self._head_path))
        return None

    def unblinded_runs(self, contents: LedgerContents) -> list[Entry]:
        return [entry for entry in contents.completed if not self.was_blind(entry)]

    def was_blind(self, entry: Entry) -> bool:
        """A line in format 1 does not say, so the manifest is asked. A run that cannot be shown to be blind was not."""
        if entry.blind is not None:
            return entry.blind
        manifest = self.manifest_of(entry)
        return manifest is not None and manifest.blind

    def manifest_of(self, entry: Entry) -> manifests.Manifest | None:
        """None if it is gone, or is not the one that the ledger holds."""
        run = self.folder / entry.run_id
        with suppress(OSError, Damaged):
            if sha256((run / manifests.NAME).read_bytes()) == entry.manifest_sha256:
                return manifests.read_manifest(run)
        return None

    def append(self, entry: Kind) -> Kind:
        """Add an entry, or raise and leave the file as it was. The caller holds the lock."""
        return self.write(self.linked(entry))

    def linked(self, entry: Kind) -> Kind:
        """The entry as the ledger's next line."""
        head = self.stored_head()
        its_folder = {INDEX_NAME, entry.run_id} if isinstance(entry, Entry) else {INDEX_NAME}
        if head and {path.name for path in self.folder.glob("*") if not is_litter(path)} <= its_folder:
            note = f"An earlier ledger of {head.number} entries, with head {head.sha256}, {REMOVED}"
            entry = entry.model_copy(update={"detail": f"{entry.detail} {note}".strip()})
            head = None
        # Following the store's head keeps a cut or rewritten ledger visibly broken.
        last = max(filter(None, [head, *self._read_chain()[0]]), key=lambda known: known.number, default=None)
        link = {"number": last.number + 1, "previous": last.sha256} if last else {"number": 1, "previous": ""}
        return _spelt(entry.model_copy(update=link | {"format": FORMAT, "entered": utc_now()}))

    def write(self, linked: Kind) -> Kind:
        """Add an entry that `linked` gave. The caller holds the lock, and knows that the head has not moved."""
        entry = _spelt(linked)
        self._write_line(entry.line)
        with suppress(OSError):
            self.store.write(self._head_path, entry.line)
        return entry

    @property
    def _head_path(self) -> Path:
        return self.store.head(self.folder.name)

    def _read_chain(self) -> tuple[list[AnyEntry], list[str]]:
        try:
            with self.path.open("rb") as file:
                lines = file.readlines()
        except FileNotFoundError:
            return [], []
        entries: list[AnyEntry] = []
        problems = []
        converted = False
        expected: tuple[int, str] | None = (1, "")
        for position, line in enumerate(lines, start=1):
            name = f"{NAME} line {position}"
            try:
                # A converted line still counts, or the next entry would begin a second chain that nothing could mend.
                entry = parse_entry(as_written(line), name)
            except Damaged as damage:
                problems.append(str(damage))
                expected = None
                continue
            if expected and entry.number != expected[0]:
                problems.append(
                    f"{name} holds entry {entry.number} ({entry.subject}) where entry {expected[0]} belongs: "
                    "entries were dropped, repeated or reordered."
                )
            elif expected and entry.previous != expected[1]:
                problems.append(f"{NAME} line {position - 1} was rewritten: line {position} holds another hash for it.")
            entries.append(entry)
            converted |= entry.line != line
            expected = (entry.number + 1, entry.sha256)
        if converted:
            problems.append(f"{NAME} has lines that were changed, but {ONLY_LINE_ENDS}")
        return entries, problems

    def _write_line(self, line: bytes) -> None:
        self.folder.mkdir(exist_ok=True)
        with self.path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            if size:
                file.seek(-1, os.SEEK_END)
                # A line torn by a power cut must not take this one with it.
                line = line if file.read(1) == b"\n" else b"\n" + line
            try:
                while line:
                    line = line[file.write(line) :]
                os.fsync(file.fileno())
            except BaseException:
                file.truncate(size)
                raise
        sync_folder(self.folder)


def _spelt(entry: Kind) -> Kind:
    line = encode_with_hash(entry.model_dump())
    return entry.model_validate_json(line).model_copy(update={"line": line})


def parse_entry(line: bytes, name: str) -> AnyEntry:
    try:
        return _KINDS.validate_python({"kind": "run"} | decode_verified(line, name, FORMAT) | {"line": line})
    except ValidationError:
        raise Damaged(f"{name} was changed: it is not a ledger entry.") from None
