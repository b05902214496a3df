"""OUT/.store: all that may be patient-level, readable by its owner alone, and written whole or not at all."""

import os
import secrets
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from ..disk import move, remove_folder, replacing
from ..schemas.refusal import Problem, Refusal
from .other_programs import protect_from_git
from .records import Damaged, decode_verified, encode_with_hash, sha256

FORMAT = 1
ABANDONED_AFTER_SECONDS = 24 * 3600
# Windows allows a path 259 characters, unless long paths are switched on. trialflow's files need 100 beyond OUT.
LONGEST_PATH, ROOM_IN_OUT = 259, 100
OWN_FILES = {
    ".gitignore": b"# This folder holds patient-level data, which must stay out of git.\n*\n",
    "format.json": encode_with_hash({"format": FORMAT}),
}


@dataclass(frozen=True)
class Store:
    out: Path

    @property
    def root(self) -> Path:
        return self.out / ".store"

    @classmethod
    def create(cls, out: str | Path) -> "Store":
        """Open the store of an output folder for writing, making both if need be."""
        store = cls(Path(out).expanduser().resolve())
        try:
            store.out.mkdir(parents=True, exist_ok=True)
            is_new = not store.root.exists()
            store._claim()
            store._refuse_too_deep()
            store.check_format()
            for name, content in OWN_FILES.items():
                store.write(store.root / name, content)
            if is_new:
                store._note_inherited()
        except OSError as error:
            raise Refusal(
                Problem(f"Cannot write to {out}: {error.strerror or error}. Choose another folder with --out.")
            ) from None
        # The file may be the user's own, and read-only. `verify` names line ends if they are ever converted.
        with suppress(OSError):
            protect_from_git(store.out)
        store._sweep()
        return store

    def check_format(self) -> None:
        with suppress(FileNotFoundError, PermissionError, Damaged):
            decode_verified((self.root / "format.json").read_bytes(), str(self.root), FORMAT)

    def why_unreadable(self) -> str:
        """Blank if this account can look into the store. Else the cause, to follow a colon."""
        try:
            os.scandir(self.root).close()
        except (FileNotFoundError, NotADirectoryError):
            return f"there is no store at {self.root}"
        except PermissionError:
            return f"this account may not read {self.root}"
        return ""

    def object(self, digest: str) -> Path:
        return self.root / "objects" / digest

    def wheel(self, source_sha256: str) -> Path:
        return self.root / "software" / f"{source_sha256}.whl"

    def head(self, study: str) -> Path:
        """A copy of the last line of the study's ledger."""
        return self.root / "heads" / study

    def inherited(self, study: str) -> Path:
        """A copy of the line that was the last when the store was made, if the study is older than the store."""
        return self.root / "inherited" / study

    def folder(self, name: str) -> Path:
        path = self.root / name
        path.mkdir(mode=0o700, exist_ok=True)
        return path

    def details(self, run_id: str) -> Path:
        """Where the full text of a refusal or a traceback is kept, since it may quote cells."""
        return self.root / "details" / f"{run_id}.txt"

    def lock(self, name: str) -> FileLock:
        """A lock between processes, which the system releases if its holder is killed."""
        return FileLock(self.folder("locks") / f"{name}.lock", mode=0o600)

    def keep(self, content: bytes) -> str:
        """Store what a replay needs, under its hash. A damaged copy is replaced."""
        digest = sha256(content)
        try:
            self.fetch(digest)
        except Damaged:
            self.write(self.folder("objects") / digest, content)
        return digest

    def fetch(self, digest: str) -> bytes:
        path = self.object(digest)
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            raise Damaged(f"{path} was removed, or was left out of this copy, as git leaves out the store.") from None
        if sha256(content) != digest:
            raise Damaged(f"{path} was changed.")
        return content

    def write(self, path: Path, content: bytes, durable: bool = True) -> None:
        """Replace a file of the store in one step. `durable` waits for the disk, so that a power cut loses nothing."""
        with replacing(path, self.folder("scratch")) as draft:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            _write_new(draft, content, 0o600, durable)
        if durable:
            sync_folder(path.parent)

    @contextmanager
    def staged(self, files: Mapping[str, bytes]) -> Iterator[Path]:
        """A hidden folder of read-only files. Renaming it makes them appear together; otherwise it is removed."""
        draft = self._staging / secrets.token_hex(8)
        try:
            draft.mkdir(parents=True)
            for name, content in files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                _write_new(draft / name, content, 0o444, durable=True)
            for folder in {(draft / name).parent for name in files}:
                sync_folder(folder)
            yield draft
        finally:
            remove_folder(draft)

    def publish(self, files: Mapping[str, bytes], destination: Path) -> None:
        """Make a new folder under OUT appear whole or not at all."""
        with self.staged(files) as draft:
            destination.parent.mkdir(parents=True, exist_ok=True)
            move(draft, destination)
            sync_folder(destination.parent)

    @property
    def _staging(self) -> Path:
        # On Windows a folder keeps the permissions of where it was made, and a report is not for its owner alone.
        return self.out / ".drafts" if sys.platform == "win32" else self.folder("scratch")

    def _refuse_too_deep(self) -> None:
        """Now, and not once the analysis is done."""
        if len(str(self.out)) + ROOM_IN_OUT <= LONGEST_PATH:
            return
        probe = self.root / secrets.token_hex(ROOM_IN_OUT // 2)
        try:
            probe.touch()
        except FileNotFoundError:
            raise Refusal(
                Problem(
                    f"The path {self.out} is too long for the files that go in it. Choose a folder with --out whose "
                    f"path has at most {LONGEST_PATH - ROOM_IN_OUT} characters, or switch on Windows' long paths."
                )
            ) from None
        probe.unlink()

    def _claim(self) -> None:
        # On Windows, Python from 3.12.4 gives this mode its meaning as it makes the folder, and chmod does nothing.
        self.root.mkdir(mode=0o700, exist_ok=True)
        status = self.root.stat()
        # Cache entries are pickles, and loading one from somebody else's folder would run their code.
        if hasattr(os, "geteuid") and status.st_uid != os.geteuid():
            raise Refusal(
                Problem(f"{self.root} belongs to another user. Run as that user, or choose another folder with --out.")
            )
        if status.st_mode & 0o077:
            self.root.chmod(0o700)

    def _note_inherited(self) -> None:
        """A store that is made beside earlier runs, as in a checkout from git, cannot have lost their data."""
        for ledger in self.out.glob("*/ledger.jsonl"):
            with suppress(PermissionError, IndexError):
                self.write(self.inherited(ledger.parent.name), ledger.read_bytes().splitlines(keepends=True)[-1])

    def _sweep(self) -> None:
        """Remove the drafts of processes that were killed."""
        for draft in {*self.folder("scratch").iterdir(), *self._staging.glob("*")}:
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > ABANDONED_AFTER_SECONDS:
                    remove_folder(draft) if draft.is_dir() else draft.unlink()


def sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _write_new(path: Path, content: bytes, mode: int, durable: bool) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
