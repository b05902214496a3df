"""Writing, moving, removing and dating files, in ways that also hold on Windows. It lies below every folder."""

import hashlib
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Windows' codes for "access is denied" and "in use by another process".
_IN_USE = (5, 32)
_WAITS_SECONDS = (0.01, 0.05, 0.2, 0.5, 1, 2, 4)
_CHECKSUM_BYTES = 32


def move(source: Path, destination: Path) -> None:
    """In one step, in place of any file there.

    Windows refuses while a file at either end is open, as a new one often is for a moment, in a virus scanner.
    """
    for seconds in _WAITS_SECONDS:
        try:
            source.replace(destination)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(seconds)
    source.replace(destination)


def make_writable(path: Path) -> None:
    """If it can be. Windows neither replaces nor deletes a read-only file."""
    with suppress(OSError):
        if stat.S_ISREG(mode := path.lstat().st_mode):
            path.chmod(mode | stat.S_IWUSR)


def remove_folder(folder: Path) -> None:
    """As much of it as can be removed."""
    for parent, _, names in os.walk(folder):
        for name in names:
            make_writable(Path(parent, name))
    shutil.rmtree(folder, ignore_errors=True)


def draft_in(folder: Path) -> Path:
    """A name for a hidden draft. `tempfile` would try for ever where Windows denies access."""
    return folder / f".trialflow-{secrets.token_hex(8)}.partial"


@contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """A draft to write, in `drafts` or beside `path`. It takes the place of `path` if the block ends well."""
    draft = draft_in(drafts or path.parent)
    try:
        yield draft
        move(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def try_writing(folder: Path) -> None:
    """Raise `OSError` unless a file can be written there. `os.access` knows nothing of Windows' permissions."""
    probe = draft_in(folder)
    try:
        probe.write_bytes(b"\n")
    finally:
        with suppress(OSError):
            probe.unlink()


def last_changed(path: Path) -> float:
    """When the file was last written or put there. On Windows, st_ctime is when it was first made."""
    status = path.stat()
    return max(status.st_ctime, status.st_mtime) if sys.platform == "win32" else status.st_ctime


def user_cache_folder() -> Path:
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "trialflow"
    except RuntimeError as error:  # as in a container whose user has no home
        raise FileNotFoundError from error


def with_checksum(name: str, payload: bytes) -> bytes:
    """The content of a cache's entry."""
    return _checksum(name, payload) + payload


def sound_payload(name: str, content: bytes) -> memoryview | None:
    """What `with_checksum` was given, or None if the entry is damaged."""
    payload = memoryview(content)[_CHECKSUM_BYTES:]
    return payload if content[:_CHECKSUM_BYTES] == _checksum(name, payload) else None


def _checksum(name: str, payload: bytes | memoryview) -> bytes:
    # The name is included, so that a sound entry under another's name counts as damaged.
    state = hashlib.sha256(name.encode())
    state.update(payload)
    return state.digest()
