"""The order in which a column's levels are printed. It has no part in the analysis or the fingerprint."""

import re

from ...schemas.wording import fold, is_number, label_key, natural_order
from .column import Cells
from .labels import Levels

# Where each kind of limit falls among the levels that have the same number.
SIDES = {
    -2: r"<|\b(?:under|below|less than|younger than|fewer than)",
    -1: r"<=|=<|≤|\b(?:up to|at most)",
    1: r">=|=>|≥|\bat least",
    2: r">|\b(?:over|above|more than|older than|greater than)",
}
FIRST_NUMBER = re.compile(
    rf"(?P<before>.*?)[\s(\[]*(?P<side>{'|'.join(SIDES.values())})?\s*"
    r"(?P<number>(?:(?<![\w.])[-−])?(?:\d+(?:[.,]\d+)*|(?<!\w)\.\d+|(?<=[-−])inf\b))(?P<after>.*)"
)


def print_order(cells: Cells, levels: Levels) -> list[int]:
    """As the dictionary lists them, else as the file orders them, else by the numbers in them."""
    given = cells.variable.levels
    if given is None:
        given = cells.column.order
        # Programs sort categories by their characters unless told otherwise, and that order says nothing.
        if list(given) in (sorted(given), sorted(given, key=str.casefold)):
            given = ()
    listed = [level for label in given for level in levels.find(label) or levels.replacing(label)]
    rest = sorted(range(len(levels.keys)), key=lambda level: _by_number(levels.spellings[level]))
    return list(dict.fromkeys(listed + rest))


def _by_number(spelling: str) -> tuple[str, float, int, tuple[object, ...]]:
    """<65, 65-80, >80; and 0.25 mg, 0.5 mg, 1 mg."""
    text = fold(spelling)
    if is_number(key := label_key(spelling)):
        return "", float(key), 0, natural_order("")
    if (parts := FIRST_NUMBER.fullmatch(text[:200])) is None:
        return text, -float("inf"), 0, natural_order("")
    # With a decimal point or comma; with thousands; or the first part of the likes of 1.2.3 and -inf.
    written = parts["number"].replace("−", "-")
    number = next(filter(is_number, (label_key(written), label_key(written, "."))), re.split("[.,]", written)[0] or "0")
    side = next((side for side, pattern in SIDES.items() if re.fullmatch(pattern, parts["side"] or "")), 0)
    return parts["before"], float(number), side, natural_order(parts["after"])
