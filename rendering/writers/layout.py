"""The widths of a table's columns on paper: one answer for the PDF, Word and RTF.

Lengths are added exactly, since `sum` rounds otherwise from Python 3.12 on, and a replay must give the same widths.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from ..document import MARGIN_INCHES, Row, Table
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
# The narrower of A4 and letter paper, each way up.
_UPRIGHT, _TURNED = 210 / 25.4 - 2 * MARGIN_INCHES, 11 - 2 * MARGIN_INCHES


def column_widths(table: Table, total: float, embedded: bool = True) -> list[float]:
    """In inches. Room goes first to keeping words whole, then numbers on one line, and last to headings and labels.

    Where the font is not `embedded`, a reader's machine may put a wider one in its place.
    """
    wants = [_wants(table, index, 1 if embedded else _WIDER_FACE) for index in range(len(table.columns))]
    widths, *stages = (list(stage) for stage in zip(*wants, strict=True))
    if math.fsum(widths) >= total:
        return [width * total / math.fsum(widths) for width in widths]
    for wanted in stages:
        widths = _grown(widths, wanted, total)
    return [width + (total - math.fsum(widths)) / len(widths) for width in widths]


def fitted_to_pages(table: Table, together: int = 1) -> list[Table]:
    """The table on an upright page if it fits, else on a turned one, else in even parts with its first column.

    A part has whole runs of `together` columns, unless one run is itself too wide.
    """
    # Numbers stay on one line. Labels may wrap, and do so tightly only to spare the table a division.
    _, tight, loose, *_ = zip(*(_wants(table, index, 1) for index in range(len(table.columns))), strict=True)
    edges = _edges_of_parts(tight, together)
    easy = [(least + most) / 2 for least, most in zip(tight, loose, strict=True)]
    turned = _widest_part(easy, edges) > _UPRIGHT
    return [replace(_columns_of(table, first, last), turned=turned) for first, last in pairwise(edges)]


def _edges_of_parts(widths: Sequence[float], together: int) -> Sequence[int]:
    """The column that begins each part, after the first column, and the one after the last."""
    for step in (together, 1):
        runs = (len(widths) - 1) // step
        for parts in range(1, runs + 1):
            edges = [1 + step * math.ceil(part * runs / parts) for part in range(parts + 1)]
            if _widest_part(widths, edges) <= _TURNED:
                return edges
    return range(1, len(widths) + 1)


def _widest_part(widths: Sequence[float], edges: Sequence[int]) -> float:
    return widths[0] + max(math.fsum(widths[first:last]) for first, last in pairwise(edges))


def _columns_of(table: Table, first: int, last: int) -> Table:
    rows = [Row([row.cells[0], *row.cells[first:last]], row.style) for row in table.rows]
    return replace(table, columns=[table.columns[0], *table.columns[first:last]], rows=rows)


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
    widths, spare = list(least), total - math.fsum(least)
    order = sorted(range(len(least)), key=lambda index: wanted[index] - least[index])
    for done, index in enumerate(order):
        grant = min(wanted[index] - least[index], spare / (len(order) - done))
        widths[index] += grant
        spare -= grant
    return widths
