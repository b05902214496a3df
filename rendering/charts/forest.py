"""Forest plots: a panel for each scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..formatting import as_given
from ..text import Text
from .canvas import (
    BLUE,
    GREY,
    LINE,
    NAVY,
    PHONE,
    RULE,
    VERMILION,
    WIDTH,
    Canvas,
    height_of,
    mark_axis,
    padded,
    set_ticks,
)

_GAP = 0.05
_TALLEST = 6.2  # leaves a page room for headings and footnotes
_WIDEST_RATIO = math.log(1000)
_OPEN_LENGTH = 4  # a ratio


@dataclass(frozen=True)
class Line:
    """With no estimate it is text alone."""

    label: Text
    text: Text = ""
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    bold: bool = False


@dataclass(frozen=True)
class Panel:
    title: Text
    heading: Text  # over the numbers
    lines: Sequence[Line]
    ratio: bool = False
    margin: float | None = None
    sides: tuple[str, str] = ("", "")  # what lies to the left and to the right


class _Layout(NamedTuple):
    """Widths in inches. When `stacked`, numbers stand under their label, and the heading under the title."""

    sheet: float
    title: float
    heading: float
    label: float
    numbers: float
    plot_left: float
    plot: float
    stacked: bool

    def numbers_of(self, line: Line) -> str:
        """If they must wrap, the interval stays whole."""
        wraps = height_of(line.text, self.numbers, line.bold) > LINE
        return str(line.text).replace(" (", "\n(" if wraps else " (")

    def line_height(self, line: Line) -> float:
        numbers = height_of(self.numbers_of(line), self.numbers, line.bold) if line.text else 0
        return self._pair(height_of(line.label, self.label, line.bold), numbers) + _GAP

    def head(self, panel: Panel) -> float:
        title = height_of(panel.title, self.title, bold=True)
        return self._pair(title, height_of(panel.heading, self.heading)) + 2 * _GAP

    def height(self, panel: Panel) -> float:
        sides = sum(height_of(side, self.sheet) for side in panel.sides if side and self.stacked)
        return self.head(panel) + sum(map(self.line_height, panel.lines)) + LINE + 0.12 + sides

    def _pair(self, first: float, second: float) -> float:
        return first + second if self.stacked else max(first, second)


_PAGE = _Layout(
    WIDTH, title=WIDTH - 2.6, heading=2.5, label=2.25, numbers=1.7, plot_left=2.45, plot=2.45, stacked=False
)
_PHONE = _Layout(PHONE, title=3.3, heading=3.3, label=1.7, numbers=1.7, plot_left=1.8, plot=1.5, stacked=True)


def by_page(panels: Sequence[Panel]) -> list[list[Panel]]:
    """The panels in as many figures as it takes for each to fit a page."""
    pages: list[list[Panel]] = [[]]
    for panel in panels:
        pieces = [replace(panel, lines=[])]
        for line in panel.lines:
            if _PAGE.height(pieces[-1]) + _PAGE.line_height(line) > _TALLEST:
                pieces.append(replace(panel, lines=[]))
            pieces[-1] = replace(panel, lines=[*pieces[-1].lines, line])
        for piece in pieces:
            if pages[-1] and sum(map(_PAGE.height, [*pages[-1], piece])) > _TALLEST:
                pages.append([])
            pages[-1].append(piece)
    return pages


def draw_forest(panels: Sequence[Panel], width: float = WIDTH) -> Any:
    layout = _PHONE if width == PHONE else _PAGE
    canvas = Canvas(sum(map(layout.height, panels)), width)
    top = 0.0
    for panel in panels:
        _write_panel(canvas, layout, panel, top)
        _plot_panel(canvas, layout, panel, top + layout.head(panel))
        top += layout.height(panel)
    return canvas.drawing


def _write_panel(canvas: Canvas, layout: _Layout, panel: Panel, top: float) -> None:
    right = layout.sheet - 0.02
    x, align = (0.02, "left") if layout.stacked else (right, "right")
    canvas.line([0, layout.sheet], [top + 0.01] * 2, RULE)
    below = canvas.write(0.02, top + _GAP, panel.title, layout.title, bold=True, colour=NAVY)
    canvas.write(x, below if layout.stacked else top + _GAP, panel.heading, layout.heading, align, colour=GREY)
    top += layout.head(panel)
    for line in panel.lines:
        below = canvas.write(0.02, top, line.label, layout.label, bold=line.bold)
        canvas.write(x, below if layout.stacked else top, layout.numbers_of(line), layout.numbers, align, line.bold)
        top += layout.line_height(line)
    top += _GAP
    if layout.stacked:
        top += LINE
        for side in filter(None, panel.sides):
            top = canvas.write(right, top, side, layout.sheet, "right", colour=GREY)
    else:
        canvas.write(layout.plot_left - 0.28, top, panel.sides[0], align="right", colour=GREY)
        canvas.write(layout.plot_left + layout.plot + 0.28, top, panel.sides[1], colour=GREY)


def _plot_panel(canvas: Canvas, layout: _Layout, panel: Panel, top: float) -> None:
    heights = [layout.line_height(line) for line in panel.lines]
    axes = canvas.axes(layout.plot_left, top, layout.plot, sum(heights))

    def position(value: float) -> float:
        if not panel.ratio or math.isnan(value):
            return value
        return math.log(value) if value > 0 else -math.inf

    marks = [position(value) for line in panel.lines for value in (line.estimate, line.low, line.high)]
    if panel.ratio:
        # Room for an interval with one end at 0 or infinity to show as a line.
        marks += [position(line.high / _OPEN_LENGTH) for line in panel.lines if line.low == 0]
        marks += [position(line.low * _OPEN_LENGTH) for line in panel.lines if line.high == math.inf]
        marks = [min(max(mark, -_WIDEST_RATIO), _WIDEST_RATIO) for mark in marks if math.isfinite(mark)]
    if panel.margin is not None:
        marks.append(position(panel.margin))
        axes.axvline(marks[-1], color=VERMILION, linewidth=0.9, linestyle="--")
    left, right = padded([0, *marks], 0.08)
    axes.axvline(0, color=GREY, linewidth=0.7)
    axes.set(xlim=(left, right), ylim=(sum(heights), 0))
    axes.spines["left"].set_visible(False)
    # Beside the label, or beside the numbers where those are under it.
    offsets = [height - _GAP - LINE / 2 if layout.stacked else LINE / 2 for height in heights]
    ys = [sum(heights[:row]) + offset for row, offset in enumerate(offsets)]
    for line, y in zip(panel.lines, ys, strict=True):
        _draw_interval(axes, y, [position(value) for value in (line.low, line.estimate, line.high)], left, right)
    if panel.ratio:
        ticks = _ratio_ticks(left, right, layout.plot)
        mark_axis(axes.xaxis, [math.log(tick) for tick in ticks], [as_given(tick) for tick in ticks])
    else:
        set_ticks(axes.xaxis, left, right, 6)


def _draw_interval(axes: Any, y: float, points: list[float], left: float, right: float) -> None:
    low, estimate, high = points
    if not math.isnan(low) and not math.isnan(high):
        axes.plot([max(low, left), min(high, right)], [y, y], color=BLUE, linewidth=1.4, solid_capstyle="butt")
        for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
            if beyond:
                axes.plot(edge, y, marker=arrow, markersize=4, color=BLUE, clip_on=False)
    if left <= estimate <= right:
        axes.plot(estimate, y, marker="s", markersize=4.5, color=NAVY)


def _ratio_ticks(left: float, right: float, width: float) -> list[float]:
    """Round ratios, the roundest first, as far as there is room between them."""
    powers = [10.0**power for power in range(-3, 4)]
    candidates = [1.0, *powers, *(step * power for step in (5, 2, 3) for power in powers), 1.5, 0.7]
    candidates += [1 + sign * step for step in (0.2, 0.1, 0.05, 0.02, 0.01, 0.005) for sign in (-1, 1)]
    ticks: list[float] = []
    for value in candidates:
        at = math.log(value)
        if left <= at <= right and all(abs(at - math.log(tick)) > (right - left) * 0.4 / width for tick in ticks):
            ticks.append(value)
    return sorted(ticks)
