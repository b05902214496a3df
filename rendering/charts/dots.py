"""The dot plot of adverse events: each arm's risk, beside its difference from the reference."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..text import Text
from .canvas import (
    ARM_MARKERS,
    COMPARED_COLOURS,
    GREY,
    LINE,
    PHONE,
    RULE,
    WIDTH,
    Canvas,
    height_of,
    key_places,
    padded,
    set_ticks,
)

MOST_ARMS = 4
# The first is the reference's. Shapes differ too, for a page printed in grey.
_MARKS = tuple(zip((GREY, *COMPARED_COLOURS), ARM_MARKERS[:MOST_ARMS], strict=False))
_LANE = 0.065
_RISKS = "Patients affected (%)"


class Dots(NamedTuple):
    """One term. All are percentages."""

    label: str
    risks: Sequence[float]  # from the reference on
    differences: Sequence[tuple[float, float, float]]  # the other arms', each with its confidence limits


def draw_dots(terms: Sequence[Dots], arms: Sequence[Text], axis: str, width: float = WIDTH) -> Any:
    """`axis` names the differences."""
    label, gap = (1.1, 0.15) if width == PHONE else (2.2, 0.25)
    compared = len(arms) - 1
    heights = [max(height_of(term.label, label), _LANE * compared) + 0.05 for term in terms]
    key, top = key_places(arms, 0, 0, width)
    top, height = top + 0.06, sum(heights)
    plot = (width - label - 0.1) / (2 if compared else 1) - gap
    canvas = Canvas(top + height + LINE + 0.1 + max(height_of(title, plot + 0.1) for title in (_RISKS, axis)), width)
    for place, name, (colour, marker) in zip(key, arms, _MARKS, strict=False):
        canvas.key_entry(*place, name, colour, marker=marker)

    def panel(left: float, title: str, limits: tuple[float, float]) -> Any:
        axes = canvas.axes(left, top, plot, height)
        axes.set(xlim=limits, ylim=(height, 0))
        axes.spines["left"].set_visible(False)
        axes.axvline(0, color=GREY, linewidth=0.7)
        set_ticks(axes.xaxis, *limits, most=7)
        canvas.write(left + plot / 2, top + height + LINE + 0.08, title, plot + 0.1, "center")
        return axes

    risks = panel(label + gap, _RISKS, padded([0, *(risk for term in terms for risk in term.risks)]))
    ends = [0, *(value for term in terms for difference in term.differences for value in difference)]
    differences = panel(label + 2 * gap + plot, axis, padded(ends)) if compared else None
    middles = [sum(heights[:row]) + heights[row] / 2 for row in range(len(terms))]
    for term, middle, row_height in zip(terms, middles, heights, strict=True):
        canvas.write(0.02, top + middle - height_of(term.label, label) / 2, term.label, label)
        canvas.line([0, width - 0.1], [top + middle - row_height / 2] * 2, RULE, 0.3)
    for arm, (colour, marker) in enumerate(_MARKS[: len(arms)]):
        style = {"color": colour, "marker": marker, "markersize": 3.8, "linestyle": "none"}
        # Each arm has a lane of its own, so that equal risks do not hide one another.
        lanes = [middle + (arm - compared / 2) * _LANE * 0.6 for middle in middles]
        risks.plot([term.risks[arm] for term in terms], lanes, **style)
        if differences is not None and arm:
            lanes = [middle + (arm - (compared + 1) / 2) * _LANE for middle in middles]
            estimates, lows, highs = zip(*(term.differences[arm - 1] for term in terms), strict=True)
            differences.plot(estimates, lanes, **style)
            if not all(map(math.isnan, lows)):
                differences.hlines(lanes, lows, highs, color=colour, linewidth=0.9)
    return canvas.drawing
