"""Time-to-event curves side by side, with the numbers at risk under the first panel."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle, pairwise
from typing import Any, NamedTuple

from ..formatting import as_given
from ..text import Text, plain
from ..text_width import inches
from .canvas import (
    COMPARED_COLOURS,
    GREY,
    INK,
    LINE,
    PHONE,
    POINTS,
    WIDTH,
    Canvas,
    as_drawn,
    height_of,
    mark_axis,
    round_values,
)

_LABEL, _SAMPLE, _PLOT, _GAP = 1.25, 0.28, 2.15, 0.2
_COLOURS = (INK, *COMPARED_COLOURS)
# The dashes tell the arms apart in grey.
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (4, 1, 1, 1)))


class Steps(NamedTuple):
    """A curve that starts at time 0. Its heights are percentages."""

    times: Sequence[float]
    heights: Sequence[float]
    censored: Sequence[bool]


class CurvesChart(NamedTuple):
    # Each panel's title, and its curves by arm.
    panels: Sequence[tuple[str, dict[str, Steps]]]
    # By arm: its name, and its numbers at risk at the ticks.
    arms: Mapping[str, tuple[Text, Sequence[Text]]]
    ticks: Sequence[float]
    x_label: str
    y_label: str
    rising: bool
    horizon: float | None


def draw_curves(chart: CurvesChart, width: float = WIDTH) -> Any:
    """On a phone the panels are stacked, and each arm's name stands above its numbers at risk."""
    stacked = width == PHONE
    counts_row = LINE + 0.08 if stacked else 0.02
    overhang = max(inches(plain(counts[0]), POINTS) for _, counts in chart.arms.values()) / 2
    label = width - _SAMPLE if stacked else _LABEL
    widest = min(_LABEL, max(inches(as_drawn(name), POINTS) for name, _ in chart.arms.values()))
    axis_title = height_of(chart.y_label, _PLOT) + 0.39
    left = axis_title + 0.02 if stacked else max(_SAMPLE + widest + 0.12 + max(overhang, 0.2), axis_title)
    columns = 1 if stacked else len(chart.panels)
    plot = (width - left - 0.15 - _GAP * (columns - 1)) / columns
    head = max(height_of(title, plot, bold=True) for title, _ in chart.panels) + 0.05
    row = head + _PLOT + LINE + 0.1 + height_of(chart.x_label, plot)
    table = LINE + sum(height_of(name, label) + counts_row for name, _ in chart.arms.values()) + 0.02
    canvas = Canvas(row * len(chart.panels) / columns + table, width)
    styles = dict(zip(chart.arms, zip(cycle(_COLOURS), cycle(_DASHES)), strict=False))
    curves = [curve for _, panel in chart.panels for curve in panel.values()]
    end = max([*chart.ticks, *(curve.times[-1] * 1.02 for curve in curves)]) or 1.0
    highest = min(100.0, max(5.0, 1.1 * max(max(curve.heights) for curve in curves))) if chart.rising else 100.0
    percents, named = round_values(0, highest), _named_ticks(chart, plot / end)
    for index, (title, panel) in enumerate(chart.panels):
        x, top = (left, index * row + (table if index else 0.0)) if stacked else (left + index * (plot + _GAP), 0.0)
        canvas.write(x, top, title, plot, bold=True)
        canvas.write(x + plot / 2, top + head + _PLOT + LINE + 0.08, chart.x_label, plot, "center")
        axes = canvas.axes(x, top + head, plot, _PLOT)
        axes.set(xlim=(0, end), ylim=(-0.01 * highest, 1.02 * highest))
        mark_axis(axes.xaxis, chart.ticks[named], [as_given(tick) for tick in chart.ticks[named]])
        mark_axis(axes.yaxis, percents, [as_given(percent) for percent in percents] if x == left else [])
        if x == left:
            canvas.write_upward(left - axis_title, top + head + _PLOT / 2, chart.y_label, _PLOT)
        if chart.horizon:
            axes.axvline(chart.horizon, color=GREY, linewidth=0.5)
        for arm, curve in panel.items():
            _draw(axes, curve, 0.0 if chart.rising else 100.0, *styles[arm])
    y = canvas.write(0, row, "Number at risk", bold=True)
    for arm, (name, counts) in chart.arms.items():
        colour, dashes = styles[arm]
        canvas.line([0, _SAMPLE - 0.04], [y + LINE / 2] * 2, colour, 1.1, linestyle=dashes)
        below = canvas.write(_SAMPLE, y, name, label)
        for tick, count in zip(chart.ticks[named], counts[named], strict=True):
            canvas.write(left + plot * tick / end, below if stacked else y, count, align="center")
        y = below + counts_row
    return canvas.drawing


def _named_ticks(chart: CurvesChart, scale: float) -> slice:
    """Every tick, or every second or third if their numbers would touch. `scale` is inches per unit of time."""
    texts = [*map(as_given, chart.ticks), *(plain(count) for _, counts in chart.arms.values() for count in counts)]
    room = max(inches(text, POINTS) for text in texts) + 0.04
    closest = min((later - earlier for earlier, later in pairwise(chart.ticks)), default=math.inf)
    return slice(None, None, int(room / (scale * closest)) + 1)


def _draw(axes: Any, curve: Steps, start: float, colour: str, dashes: Any) -> None:
    axes.step([0, *curve.times], [start, *curve.heights], where="post", color=colour, linewidth=1.1, linestyle=dashes)
    marks = [(time, height) for time, height, censored in zip(*curve, strict=True) if censored]
    if marks:
        axes.plot(*zip(*marks, strict=True), "|", color=colour, markersize=3.5, markeredgewidth=0.45)
