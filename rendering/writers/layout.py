"""The widths of a table's columns on paper: one answer for the PDF, Word and RTF."""

from ..document import Table
from ..measure import inches
from ..text import plain

POINTS = 9.5
PADDING = 0.06  # inches, on each side of a cell
INDENT = 0.12
_LONGEST_WORD = 1.3  # a longer one, such as a hash, may be broken
_SLACK = 0.03  # for kerning, and for the face that stands in for ours in Word


def column_widths(table: Table, total: float) -> list[float]:
    """In inches. Short cells are the last to wrap, so a long label gives way to the numbers beside it."""
    words, cells, headings = [], [], []
    for index, column in enumerate(table.columns):
        body = {(plain(row.cells[index]), row.style == "strong") for row in table.rows if row.style != "heading"}
        heading = {(plain(column.heading), True)}
        around = 2 * PADDING + _SLACK + (INDENT if index == 0 and table.grouped else 0)
        words.append(around + min(_widest(body | heading, None), _LONGEST_WORD))
        cells.append(max(words[-1], around + _widest(body, "\n")))
        headings.append(max(cells[-1], around + _widest(heading, "\n")))
    if sum(words) >= total:
        return [width * total / sum(words) for width in words]
    if sum(cells) >= total:
        return _grown(words, cells, total)
    if sum(headings) >= total:
        return _grown(cells, headings, total)
    return [width + (total - sum(headings)) / len(headings) for width in headings]


def _widest(texts: set[tuple[str, bool]], separator: str | None) -> float:
    return max((inches(piece, POINTS, bold) for text, bold in texts for piece in text.split(separator)), default=0)


def _grown(least: list[float], wanted: list[float], total: float) -> list[float]:
    """Meet the smallest wants in full; the columns that want more share what is left."""
    widths, spare = list(least), total - sum(least)
    order = sorted(range(len(least)), key=lambda index: wanted[index] - least[index])
    for done, index in enumerate(order):
        grant = min(wanted[index] - least[index], spare / (len(order) - done))
        widths[index] += grant
        spare -= grant
    return widths
