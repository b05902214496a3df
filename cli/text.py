"""Text for the terminal."""

import codecs
import io
import shutil
import sys
import textwrap


def tolerate_any_character() -> None:
    """On Windows, output to a file or a pipe has a code page such as 1252, which lacks most characters."""
    codecs.register_error("trialflow", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if stream.errors == "strict" or codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="trialflow")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """An escape, which a plan would read back. But that of a minus sign would run into its number: \\u22124.2."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end].replace("−", "-")
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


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
