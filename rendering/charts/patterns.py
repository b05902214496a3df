"""Patterns of missing values: a column for each pattern and a row for each variable."""

from collections.abc import Sequence
from typing import Any

from ..text import Text
from .canvas import GREY, LINE, ORANGE, RULE, TINT, WIDTH, Canvas, height_of

MOST_PATTERNS = 9
_LABEL = 2.0
_GAP = 0.04


def draw_patterns(headings: Sequence[Text], variables: Sequence[tuple[str, Sequence[bool]]]) -> Any:
    """`variables` has each one's label, and whether it is missing in each pattern."""
    cell = min(0.8, (WIDTH - _LABEL - 0.12) / len(headings))
    left = min(WIDTH - 0.02 - cell * len(headings), 2.9)
    heights = [height_of(label, left - 0.1) + 2 * _GAP for label, _ in variables]
    top = 2 * LINE + _GAP
    canvas = Canvas(top + sum(heights) + _GAP)
    canvas.write(left - 0.1, 0, "Patients with the pattern", align="right", colour=GREY)
    for index, heading in enumerate(headings):
        canvas.write(left + (index + 0.5) * cell, 0, str(heading).replace(" ", "\n"), align="center")
    for (label, missing), height in zip(variables, heights, strict=True):
        canvas.write(left - 0.1, top + _GAP, label, left - 0.1, "right")
        for index, absent in enumerate(missing):
            x = left + index * cell
            canvas.box(x + 0.015, top + 0.015, cell - 0.03, height - 0.03, ORANGE if absent else TINT, RULE)
            if absent:
                canvas.write(x + cell / 2, top + (height - LINE) / 2, "×", align="center")
        top += height
    return canvas.drawing
