"""What lies in a watched folder: which of it is a drop, and whether its writing has finished. Nothing is changed."""

import ctypes
import os
import re
import stat
import sys
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...readers.deliveries import HIDDEN, files_in, is_zip
from ...readers.sources import DATA_SUFFIXES
from ...schemas.refusal import Refusal

Stamp = tuple[str, int, int, int]  # name, size, modified, changed

_UNFINISHED = re.compile(r"\.(tmp|temp|part|partial|filepart|crdownload|download|swp|lock|lck)(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Listing:
    drops: dict[Path, list[Stamp]]  # with the stamps of their files, oldest first
    ignored: dict[Path, str]  # with the reason
    unreadable: dict[Path, str]  # what may be a drop, but cannot be looked into


def listing(folder: Path, out: Path) -> Listing:
    drops, ignored, unreadable = {}, {}, {}
    for path in folder.iterdir():
        try:
            if reason := _why_ignored(path, out):
                ignored[path] = reason
            elif files := _stamps_of_drop(path):
                drops[path] = files
            else:
                ignored[path] = "it holds no file yet"
        except Refusal as refusal:
            unreadable[path] = refusal.summary
        except FileNotFoundError:
            ignored[path] = "it is gone, or is a link that leads nowhere"
        except OSError as error:
            unreadable[path] = f"It cannot be read: {error.strerror}."
    in_order = sorted(drops.items(), key=lambda drop: (last_modified(drop[1]), drop[0].name))
    return Listing(dict(in_order), ignored, unreadable)


def _why_ignored(path: Path, out: Path) -> str:
    if HIDDEN.search(path.name) or _UNFINISHED.search(path.name):
        return "its name is that of a hidden or temporary file"
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        return "it holds the output folder" if out.is_relative_to(os.path.realpath(path)) else ""
    if not stat.S_ISREG(mode):
        return "it is neither a file nor a folder"
    return (
        "" if path.name.lower().endswith((*DATA_SUFFIXES, ".zip")) else "its name is not that of a data file or a zip"
    )


def _stamps_of_drop(path: Path) -> list[Stamp]:
    return stamps(files_in(path), within=path) if path.is_dir() else stamps([path])


def stamps(paths: Iterable[Path], within: Path | None = None) -> list[Stamp]:
    stamped = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            name = path.relative_to(within).as_posix() if within else path.name
            if stat.S_ISREG(status.st_mode):
                stamped.append((name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return stamped


def last_modified(files: list[Stamp]) -> int:
    return max(modified for _, _, modified, _ in files)


def why_unfinished(drop: Path, files: list[Stamp], needed: Sequence[Path]) -> str:
    """A sign that more is to come, if there is one. `needed` are the plan's files within the drop."""
    if is_zip(drop):
        return "" if zipfile.is_zipfile(drop) else "it is not a whole zip"
    if any(_UNFINISHED.search(name) for name, *_ in files):
        return "one of its files has a temporary name"
    sizes = {name: size for name, size, _, _ in stamps(needed)}
    lacking = dict.fromkeys(path.name for path in needed if not sizes.get(path.name))
    return f"{', '.join(lacking)} is absent or empty" if lacking and not needed[0].is_dir() else ""


def open_for_writing(paths: Iterable[Path]) -> bool:
    """Windows knows it of any program. Linux shows those of this machine that this user may look at, and macOS none."""
    if sys.platform == "win32":
        return any(map(_has_a_writer_on_windows, paths))
    wanted = {os.path.realpath(path) for path in paths}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError), os.scandir(process / "fd") as descriptors:
            for descriptor in descriptors:
                with suppress(OSError):
                    writable = descriptor.stat(follow_symlinks=False).st_mode & stat.S_IWUSR
                    if writable and str(Path(descriptor).readlink()) in wanted:
                        return True
    return False


if sys.platform == "win32":

    def _has_a_writer_on_windows(path: Path) -> bool:
        """Such a file cannot be opened on the condition that others only read it."""
        read, share_with_readers, existing, sharing_violation = ctypes.c_uint32(0x80000000), 1, 3, 32
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = ctypes.c_ssize_t
        handle = kernel.CreateFileW(str(path), read, share_with_readers, None, existing, 0, None)
        if handle == -1:
            return ctypes.get_last_error() == sharing_violation
        kernel.CloseHandle(ctypes.c_ssize_t(handle))
        return False
