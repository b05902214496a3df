"""Where a plan's files are, and their bytes. Data may be delivered as a file, or in a folder or a zip.

A file in a zip has the path that it would have if the zip were a folder. Nothing is unpacked onto the disk.
"""

import hashlib
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..schemas import limits
from ..schemas.plan.columns import requests
from ..schemas.plan.tables import Plan
from ..schemas.provenance import InputFile
from ..schemas.refusal import Refusal
from ..schemas.wording import valid_text
from .refusals import DECOMPRESSED, check_size, damaged, unusable
from .table import since_1970

# What editors, office programs and file managers keep beside a file.
HIDDEN = re.compile(r"^[.~#]|~$|^__MACOSX$")
_ENCRYPTED = 0x1


def input_paths(plan: Plan, plan_folder: Path, data: Path | None = None) -> tuple[Path, ...]:
    """One path for each of the plan's files, the main one first."""
    # A plan written on Windows must work elsewhere too.
    named = [Path(os.path.expanduser(request.file.path.replace("\\", "/"))) for request in requests(plan)]  # noqa: PTH111
    paths = [plan_folder / path for path in named]
    if data is None:
        return tuple(paths)
    places = [os.path.normpath(path) for path in paths]
    if not (os.path.isdir(data) or is_zip(data)):  # noqa: PTH112  (Path.is_dir raises for a name that is too long)
        # A join on the main file follows it: otherwise new patients would get the old file's outcomes.
        return tuple(data if place == places[0] else path for path, place in zip(paths, places, strict=True))
    if len({path.name for path in paths}) < len(set(places)):
        raise unusable(f"{data}: one folder cannot hold the plan's files, since two of them have one name. Rename one.")
    return _located(data, [path.name for path in paths])


def _located(bundle: Path, names: list[str]) -> tuple[Path, ...]:
    """Where the main file is, and the others beside it: files from two of its folders could be of two cuts."""
    folder = bundle
    if not os.path.isfile(bundle / names[0]):  # noqa: PTH113  (as for Path.is_dir)
        folders = [path.parent for path in files_in(bundle) if path.name == names[0]]
        if len(folders) > 1 and bundle not in folders:
            raise unusable(f"{valid_text(bundle.name)}: has {len(folders)} files named {names[0]}. Keep only one.")
        folder = folders[0] if len(folders) == 1 else bundle
    return tuple(folder / name for name in names)


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and os.path.isfile(path)  # noqa: PTH113  (as for Path.is_dir)


def files_in(bundle: Path) -> list[Path]:
    """The files of a folder or a zip that are not hidden, at any depth within the limit."""
    try:
        if is_zip(bundle):
            with _opened_zip(bundle) as archive:
                return [bundle / name for name in _members(archive)]
        return sorted(_walk(bundle))
    except OSError as error:
        raise unusable(f"{valid_text(bundle.name)}: cannot be read: {error.strerror}.") from None
    except Refusal as refusal:
        raise refusal.prefixed(f"{valid_text(bundle.name)}: ") from None


def _walk(top: Path) -> Iterator[Path]:
    pending, entries = [top], 0
    while pending:
        folder = pending.pop()
        if len(folder.relative_to(top).parts) > limits.FOLDER_DEPTH:
            raise unusable(f"has folders more than {limits.FOLDER_DEPTH} deep. Move the data files up.")
        with os.scandir(folder) as listing:
            for entry in listing:
                entries += 1
                _check_entries(entries)
                if HIDDEN.search(entry.name):
                    continue
                if entry.is_dir(follow_symlinks=False):
                    pending.append(Path(entry))
                else:
                    yield Path(entry)


def _check_entries(entries: int) -> None:
    if entries > limits.FILES_DELIVERED:
        raise unusable(f"holds more than {limits.FILES_DELIVERED:,} files and folders. Deliver only the plan's files.")


@contextmanager
def _opened_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    check_size(path.stat().st_size)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_entries(len(archive.filelist))
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError):
        raise damaged("it cannot be unpacked as a zip") from None


def _members(archive: zipfile.ZipFile) -> dict[Path, zipfile.ZipInfo]:
    members = {}
    for member in archive.infolist():
        # Some of Windows' tools write backslashes. A drive would there lead out of the zip.
        parts = [part.removeprefix(Path(part).drive) for part in re.split(r"[/\\]", member.filename)]
        parts = [part for part in parts if part not in ("", ".")]
        if not parts or member.filename.endswith(("/", "\\")) or any(map(HIDDEN.search, parts)):
            continue
        if Path(*parts) in members:
            raise unusable("holds two files under one name. Make the zip again.")
        members[Path(*parts)] = member
    return members


@contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[bytes], float]]:
    """A file within the limit on size, and when it was modified. For one in a zip, that is the zip's own time."""
    if bundle := next(filter(is_zip, path.parents), None):
        with _opened_zip(bundle) as archive, archive.open(_member(archive, path.relative_to(bundle))) as file:
            yield file, bundle.stat().st_mtime
        return
    # Opening a pipe would wait for ever.
    if not stat.S_ISREG(path.stat().st_mode):
        raise unusable("is not a file. Name a data file.")
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        check_size(status.st_size)
        yield file, status.st_mtime


def _member(archive: zipfile.ZipFile, name: Path) -> zipfile.ZipInfo:
    member = _members(archive).get(name)
    if member is None:
        raise unusable("the zip has no such file. It must hold each of the plan's files, under the plan's name for it.")
    check_size(member.file_size, DECOMPRESSED)
    if member.flag_bits & _ENCRYPTED:
        raise unusable("is encrypted. Unpack the zip with its password, and deliver the folder.")
    # zipfile cannot bound what the other methods expand to.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise unusable("is compressed by another method than deflate. Unpack the zip, and deliver the folder.")
    return member


def read_file(path: Path) -> tuple[InputFile, bytes]:
    try:
        with _opened(path) as (file, modified):
            content = file.read()
            check_size(len(content))
    except FileNotFoundError:
        raise unusable(f"{path}: there is no such file. A path in a plan is relative to the plan's folder.") from None
    except OSError as error:
        raise unusable(f"{path}: cannot be read: {error.strerror}.") from None
    except Refusal as refusal:
        raise refusal.prefixed(f"{path}: ") from None
    saved = since_1970(modified).isoformat(timespec="seconds")
    return InputFile(valid_text(path.name), hashlib.sha256(content).hexdigest(), len(content), saved), content


def hash_of(path: Path) -> str:
    """That which `read_file` would give, or a blank if it would refuse the file."""
    try:
        with _opened(path) as (file, _):
            return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
    except (OSError, Refusal):
        return ""


def logo_path(plan: Plan, plan_folder: Path) -> Path | None:
    return plan_folder / plan.report.logo.replace("\\", "/") if plan.report.logo else None


def read_logo_bytes(plan: Plan, plan_folder: Path) -> bytes | None:
    path = logo_path(plan, plan_folder)
    if path and not path.is_file():
        raise unusable(f"[report] logo: there is no file {path}. Give its path from the plan's folder.")
    return read_file(path)[1] if path else None
