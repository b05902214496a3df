"""Which sheet of a file holds the data, and which row of a text file or a sheet holds the columns' names."""

from collections.abc import Sequence

from ..schemas.wording import find_name, is_number, label_key, quote, quote_all
from .refusals import unusable
from .table import Wanted

ROWS_SEARCHED = 100


def named_sheet(sheet: str | int, names: Sequence[str], noun: str = "sheet") -> str:
    """The plan's `sheet` is a name, or a place from 1."""
    is_place = isinstance(sheet, int) and sheet <= len(names)
    if matches := find_name(str(sheet), names):
        if is_place and matches[0] + 1 != sheet:
            raise unusable(
                f"sheet = {sheet} could be a place or a name.", f" Give the name in quotes: {quote_all(names)}."
            )
        return names[matches[0]]
    if is_place:
        return names[int(sheet) - 1]
    raise unusable(f"has no {noun} {quote(sheet)}.", f" Set sheet to one of: {quote_all(names)}.")


def best_sheet(scores: dict[str, int], noun: str = "sheet") -> str:
    """The only one with most of the plan's columns."""
    rivals = [name for name, score in scores.items() if score == max(scores.values())]
    if len(rivals) > 1:
        raise unusable(
            f"has several {noun}s that could hold the data:",
            f" {quote_all(rivals)}. Choose one, like  sheet = {quote(rivals[0])}",
        )
    return rivals[0]


def find_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> int:
    """The row with most of the plan's names or, failing any, the first that is about as full as the fullest."""
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    scores = [wanted.score(row) for row in rows]
    if best := max(scores):
        # A title may be just the name of a column, so a lone cell yields to a fuller row.
        return max((at for at, score in enumerate(scores) if score == best), key=lambda at: (filled[at] > 1, -at))
    return next(at for at, cells in enumerate(filled) if cells >= 0.75 * max(filled))


def refuse_data_above(rows: Sequence[Sequence[str]], header: int) -> None:
    """Sorting a sheet can carry its header down among the patients, who must not then be skipped as a title."""
    names = sum(1 for cell in rows[header] if cell.strip())
    for row in rows[:header]:
        cells = [cell for cell in row if cell.strip()]
        if len(cells) >= max(3, 0.6 * names) and any(is_number(label_key(cell)) for cell in cells):
            raise unusable(
                f"the column names are in row {header + 1}, below what looks like data. Move them to the top or, "
                f"to skip the rows above them, set  header_row = {header + 1}"
            )


def header_notes(header_row: int) -> tuple[str, ...]:
    return (f"The column names are in row {header_row}; what is above them was skipped",) if header_row > 1 else ()
