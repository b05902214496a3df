"""The widths of a table's columns on paper: one answer for the PDF, Word and RTF."""

import re
from itertools import accumulate

from ..document import Table
from ..fonts import inches, wrapped
from ..text import plain

POINTS = 9
PADDING = 0.06  # inches, on each side of a cell
INDENT = 0.12
_LONGEST_WORD = 1.3  # a longer one, such as a hash, may be broken
_NARROW = 1.1
_MOST_LINES = 14
_SLACK = 0.03  # for kerning
_WIDER_FACE = 1.4


def column_widths(table: Table, total: float, embedded: bool = True) -> list[float]:
    """In inches. Room goes first to keeping words whole, then numbers on one line, and last to headings and labels.

    Where the font is not `embedded`, a reader's machine may put a wider one in its place.
    """
    wants = [_wants(table, index, 1 if embedded else _WIDER_FACE) for index in range(len(table.columns))]
    widths, *stages = (list(stage) for stage in zip(*wants, strict=True))
    if sum(widths) >= total:
        return [width * total / sum(widths) for width in widths]
    for wanted in stages:
        widths = _grown(widths, wanted, total)
    return [width + (total - sum(widths)) / len(widths) for width in widths]


def is_long(table: Table, widths: list[float]) -> bool:
    """Whether the table may run over a page break. A shorter one moves to the next page whole."""
    lines = 0
    for heading, rows in table.groups:
        lines += bool(heading)
        for row in rows:
            cells = zip(row.cells, widths, strict=True)
            lines += max(len(wrapped(plain(cell), width - 2 * PADDING, POINTS)) for cell, width in cells)
            if lines > _MOST_LINES:
                return True
    return False


def _wants(table: Table, index: int, stretch: float) -> list[float]:
    """The widths that a column would like, from the most pressing."""
    column = table.columns[index]
    body = {(plain(row.cells[index]), row.style == "strong") for _, rows in table.groups for row in rows}
    heading = {(plain(column.heading), True)}
    word = min(stretch * _widest(body | heading, r"\s|(?<=/)|(?<=[a-z]-)(?=[a-z])"), _LONGEST_WORD)
    cell, head = _widest(body, "\n"), _widest(heading, "\n")
    cells = [min(cell, _NARROW), min(cell, 2 * _NARROW)] if column.align == "left" else [cell, cell]
    wants = [word, *cells, min(head, _NARROW), cell, head]
    around = 2 * PADDING + _SLACK + (INDENT if index == 0 and any(heading for heading, _ in table.groups) else 0)
    return [around + width for width in accumulate(wants, max)]


def _widest(texts: set[tuple[str, bool]], separator: str) -> float:
    return max((inches(piece, POINTS, bold) for text, bold in texts for piece in re.split(separator, text)), default=0)


def _grown(least: list[float], wanted: list[float], total: float) -> list[float]:
    """Meet the smallest wants in full; the columns that want more share what is left."""
    widths, spare = list(least), total - sum(least)
    order = sorted(range(len(least)), key=lambda index: wanted[index] - least[index])
    for done, index in enumerate(order):
        grant = min(wanted[index] - least[index], spare / (len(order) - done))
        widths[index] += grant
        spare -= grant
    return widths
