"""The fonts on this machine, for the key of cached figures."""

from contextlib import suppress
from pathlib import Path


def font_files() -> dict[str, str]:
    """The size and time of each file that a figure might draw with, by its path. Hashing them could take seconds."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    stamps = {}
    # matplotlib stores its own list once, so that lacks a font that was installed since.
    for path in sorted({*findSystemFonts(), *(face.fname for face in fontManager.ttflist)}):
        with suppress(OSError):
            status = Path(path).stat()
            stamps[path] = f"{status.st_size} {status.st_mtime_ns}"
    return stamps
