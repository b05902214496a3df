"""Text for the terminal."""

import shutil
import sys
import textwrap


def printable(text: str) -> str:
    """A label, a reason or a file's name must not be able to send commands to the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def paragraph(text: str) -> str:
    """Wrapped for a terminal, and one line for a pipe."""
    if not sys.stdout.isatty():
        return printable(text)
    return textwrap.fill(printable(text), min(shutil.get_terminal_size().columns, 110) - 1, break_on_hyphens=False)
