"""A new zip that only its owner can read. It appears whole or not at all, and never in another file's place."""

import hashlib
import os
import stat
import time
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ...disk import draft_in, move
from ...schemas.refusal import Failure, Refusal
from ..store import sync_folder

_CHUNK_BYTES = 1 << 20
_DOS_FOLDER = 0x10
# Programs that unpack heed a member's mode only if it says that it was made on Unix.
_UNIX = 3
_COMPRESSED_ALREADY = (".pdf", ".docx", ".whl")


@dataclass(frozen=True)
class Member:
    name: str
    content: bytes | Path
    mode: int = 0o644
    sha256: str = ""  # what a file must still have as it is copied, if that is known


def refuse_unusable(target: Path) -> None:
    if os.path.lexists(target):
        raise _exists(target)
    if not target.parent.is_dir():
        raise Refusal(f"--to: there is no folder {target.parent}. Make it first, or name another.")


def pack(members: Iterable[Member], target: Path) -> None:
    try:
        draft = draft_in(target.parent)
        draft.touch(0o600, exist_ok=False)
        try:
            with draft.open("wb") as file:
                with zipfile.ZipFile(file, "w") as packed:
                    _add_all(packed, members)
                file.flush()
                os.fsync(file.fileno())
            _rename(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except FileExistsError:
        raise _exists(target) from None
    except OSError as error:
        raise Refusal(
            f"Cannot write {target}: {error.strerror or error}. Nothing was written. Put that right, or name another "
            "place with --to."
        ) from None
    sync_folder(target.parent)


def _exists(target: Path) -> Refusal:
    return Refusal(f"--to: {target} already exists, and was left as it is. Name a new file.")


def _rename(draft: Path, target: Path) -> None:
    # The name is claimed first, since a rename would replace a file that has appeared meanwhile.
    target.touch(0o600, exist_ok=False)
    try:
        move(draft, target)
    except BaseException:
        target.unlink()
        raise


def _add_all(packed: zipfile.ZipFile, members: Iterable[Member]) -> None:
    now = time.localtime()[:6]
    folders = {PurePosixPath()}
    for member in members:
        # A folder is as private as its first file.
        folder_mode = 0o755 if member.mode & stat.S_IROTH else 0o700
        for folder in reversed(PurePosixPath(member.name).parents):
            if folder not in folders:
                folders.add(folder)
                heading = zipfile.ZipInfo(f"{folder}/", now)
                heading.create_system = _UNIX
                heading.external_attr = (stat.S_IFDIR | folder_mode) << 16 | _DOS_FOLDER
                packed.writestr(heading, b"")
        heading = zipfile.ZipInfo(member.name, now)
        heading.create_system = _UNIX
        heading.external_attr = (stat.S_IFREG | member.mode) << 16
        heading.compress_type = (
            zipfile.ZIP_STORED if member.name.endswith(_COMPRESSED_ALREADY) else zipfile.ZIP_DEFLATED
        )
        # From this zipfile knows whether the member needs zip64, which some programs cannot unpack.
        heading.file_size = len(member.content) if isinstance(member.content, bytes) else _size(member.content)
        with packed.open(heading, "w") as file:
            file.writelines(_chunks(member))


def _chunks(member: Member) -> Iterator[bytes]:
    if isinstance(member.content, bytes):
        yield member.content
        return
    digest = hashlib.sha256()
    try:
        with member.content.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
                yield chunk
    except OSError as error:
        raise _unreadable(member.content, error) from None
    if member.sha256 and digest.hexdigest() != member.sha256:
        raise Failure(f"{member.content} changed after it was verified. No archive was written.")


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> Failure:
    return Failure(f"{path} cannot be read: {error.strerror}. No archive was written.")
