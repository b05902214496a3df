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
    width = min(shutil.get_terminal_size().columns, 110) - 1
    # An indented line is to be pasted into the plan, so it stays whole.
    sentences, *to_paste = printable(text).split("\n  ")
    return "\n  ".join([textwrap.fill(sentences, width, break_on_hyphens=False), *to_paste])
