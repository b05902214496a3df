"""The line at the top of each page."""

from typing import NamedTuple

from .charts.canvas import POINTS
from .fonts import wrapped
from .text import plain

_INCHES = 6.5


class Header(NamedTuple):
    line: str
    title: str  # as much of the study's title as the line has


def page_header(opening: str, title: str | None) -> Header:
    """The opening and then the study's title, cut short to one line."""
    line, *beyond = wrapped(plain(": ".join(filter(None, [opening, title]))), _INCHES, POINTS)
    return Header(f"{line}…" if beyond else line, line.removeprefix(f"{opening}: "))
