"""Each arm's mean at each visit, estimated and observed, above the numbers seen."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

from ..formatting import as_given
from ..text import Text
from ..text_width import inches
from .canvas import (
    ARM_MARKERS,
    COMPARED_COLOURS,
    GREY,
    LINE,
    PHONE,
    POINTS,
    SWATCH,
    WIDTH,
    Canvas,
    as_drawn,
    height_of,
    mark_axis,
    padded,
    round_values,
    set_ticks,
)

_LEFT, _PLOT = 1.65, 2.1
_COLOURS = (GREY, *COMPARED_COLOURS)


class Series(NamedTuple):
    """One arm, with an entry for each visit."""

    label: Text
    seen: Sequence[int]
    observed: Sequence[float]
    estimated: Sequence[tuple[float, float, float]]  # with the confidence limits


def draw_over_time(visits: Sequence[str], arms: Sequence[Series], upward: str, width: float = WIDTH) -> Any:
    """On a phone each arm's name stands above its numbers."""
    stacked = width == PHONE
    counts_row = LINE + 0.08 if stacked else 0.02
    low, high = padded(value for arm in arms for row in (arm.observed, *arm.estimated) for value in row)
    ticks = max((inches(as_given(value), POINTS) for value in round_values(low, high)), default=0)
    axis_title = ticks + 0.15 + height_of(upward, _PLOT)
    left, label = (axis_title, width - SWATCH) if stacked else (max(_LEFT, axis_title), _LEFT - SWATCH)
    cell = (width - left - 0.05) / len(visits)
    words = [
        *(word for visit in visits for word in as_drawn(visit).split()),
        *(as_given(n) for arm in arms for n in arm.seen),
    ]
    # Where the visits are many, only some are named, and the last is always among those.
    stride = int((max(inches(word, POINTS) for word in words) + 0.05) / cell) + 1
    named = range(len(visits) - 1, -1, -stride)
    cell = min(cell, (width - left) / (len(visits) - 0.5 + stride / 2))
    room = min(stride * cell, 2 * left + cell)
    top = _PLOT + 0.15 + max(height_of(visits[t], room) for t in named)
    canvas = Canvas(top + LINE + sum(height_of(arm.label, label) + counts_row for arm in arms), width)
    axes = canvas.axes(left, 0.05, cell * len(visits), _PLOT)
    axes.set(xlim=(-0.5, len(visits) - 0.5), ylim=(low, high))
    mark_axis(axes.xaxis, range(len(visits)))
    set_ticks(axes.yaxis, low, high)
    canvas.write_upward(left - axis_title, 0.05 + _PLOT / 2, upward, _PLOT)
    for t in named:
        canvas.write(left + (t + 0.5) * cell, _PLOT + 0.12, visits[t], room, "center")
    top = canvas.write(0, top, "Patients seen", bold=True)
    for index, (arm, colour, marker) in enumerate(zip(arms, cycle(_COLOURS), cycle(ARM_MARKERS), strict=False)):
        xs = [t + (index - (len(arms) - 1) / 2) * min(0.08, 0.6 / len(arms)) for t in range(len(visits))]
        means, lows, highs = zip(*arm.estimated, strict=True)
        style: Any = {"color": colour, "marker": marker}
        axes.plot(xs, arm.observed, linestyle=":", linewidth=0.8, markersize=5, markerfacecolor="white", **style)
        axes.vlines(xs, lows, highs, color=colour, linewidth=0.8)
        axes.plot(xs, means, linewidth=1.1, markersize=3.5, **style)
        canvas.line([0.08], [top + LINE / 2], colour, marker=marker, markersize=4.5)
        below = canvas.write(SWATCH - 0.05, top, arm.label, label)
        for t in named:
            canvas.write(left + (t + 0.5) * cell, below if stacked else top, as_given(arm.seen[t]), align="center")
        top = below + counts_row
    return canvas.drawing
