"""Moving, removing and dating files, in ways that also hold on Windows."""

import os
import secrets
import shutil
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

# Windows' codes for "access is denied" and "in use by another process".
_IN_USE = (5, 32)
_WAITS_SECONDS = (0.01, 0.05, 0.2, 0.5, 1, 2, 4)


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
