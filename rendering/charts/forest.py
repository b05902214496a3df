"""Forest plots: a panel for each scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..formatting import as_given
from ..text import Text
from .canvas import BLUE, GREY, LINE, NAVY, RULE, VERMILION, WIDTH, Canvas, height_of, padded, set_ticks

_LABEL, _PLOT_LEFT, _PLOT, _NUMBERS = 2.25, 2.45, 2.45, 1.7
_GAP = 0.05
_TALLEST = 6.2  # leaves a page room for headings and footnotes
_WIDEST_RATIO = math.log(1000)


@dataclass(frozen=True)
class Line:
    """With no estimate it is text alone."""

    label: Text
    text: Text = ""
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    bold: bool = False

    @property
    def numbers(self) -> str:
        """If it must wrap, the interval stays whole."""
        return str(self.text).replace(" (", "\n(" if height_of(self.text, _NUMBERS, self.bold) > LINE else " (")

    @property
    def height(self) -> float:
        return max(height_of(self.label, _LABEL, self.bold), height_of(self.numbers, _NUMBERS, self.bold)) + _GAP


@dataclass(frozen=True)
class Panel:
    title: Text
    heading: Text  # over the numbers
    lines: Sequence[Line]
    ratio: bool = False
    margin: float | None = None
    sides: tuple[str, str] = ("", "")  # what lies to the left and to the right

    @property
    def title_width(self) -> float:
        return WIDTH - 2.6

    @property
    def top(self) -> float:
        return max(height_of(self.title, self.title_width, bold=True), height_of(self.heading, 2.5)) + 2 * _GAP

    @property
    def height(self) -> float:
        return self.top + sum(line.height for line in self.lines) + LINE + 0.12


def by_page(panels: Sequence[Panel]) -> list[list[Panel]]:
    """The panels in as many figures as it takes for each to fit a page."""
    pages: list[list[Panel]] = [[]]
    for panel in panels:
        pieces = [replace(panel, lines=[])]
        for line in panel.lines:
            if pieces[-1].height + line.height > _TALLEST:
                pieces.append(replace(panel, lines=[]))
            pieces[-1] = replace(panel, lines=[*pieces[-1].lines, line])
        for piece in pieces:
            if pages[-1] and sum(placed.height for placed in pages[-1]) + piece.height > _TALLEST:
                pages.append([])
            pages[-1].append(piece)
    return pages


def draw_forest(panels: Sequence[Panel]) -> Any:
    canvas = Canvas(sum(panel.height for panel in panels))
    top = 0.0
    for panel in panels:
        _draw_panel(canvas, panel, top)
        top += panel.height
    return canvas.drawing


def _draw_panel(canvas: Canvas, panel: Panel, top: float) -> None:
    canvas.line([0, WIDTH], [top + 0.01] * 2, RULE)
    canvas.write(0.02, top + _GAP, panel.title, panel.title_width, bold=True, colour=NAVY)
    canvas.write(WIDTH - 0.02, top + _GAP, panel.heading, 2.5, "right", colour=GREY)
    top += panel.top
    height = sum(line.height for line in panel.lines)
    axes = canvas.axes(_PLOT_LEFT, top, _PLOT, height)

    def position(value: float) -> float:
        if not panel.ratio or math.isnan(value):
            return value
        return math.log(value) if value > 0 else -math.inf

    marks = [position(value) for line in panel.lines for value in (line.estimate, line.low, line.high)]
    if panel.ratio:
        marks = [min(max(mark, -_WIDEST_RATIO), _WIDEST_RATIO) for mark in marks if math.isfinite(mark)]
    if panel.margin is not None:
        marks.append(position(panel.margin))
        axes.axvline(marks[-1], color=VERMILION, linewidth=0.9, linestyle="--")
    left, right = padded([0, *marks], 0.08)
    axes.axvline(0, color=GREY, linewidth=0.7)

    y = 0.0
    for line in panel.lines:
        canvas.write(0.02, top + y, line.label, _LABEL, bold=line.bold)
        canvas.write(WIDTH - 0.02, top + y, line.numbers, _NUMBERS, "right", bold=line.bold)
        _draw_interval(axes, y + LINE / 2, [position(v) for v in (line.low, line.estimate, line.high)], left, right)
        y += line.height
    axes.set(xlim=(left, right), ylim=(height, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    if panel.ratio:
        ticks = _ratio_ticks(left, right)
        axes.set_xticks([math.log(tick) for tick in ticks], [as_given(tick) for tick in ticks])
    else:
        set_ticks(axes.xaxis, left, right, 6)
    canvas.write(_PLOT_LEFT - 0.28, top + height + _GAP, panel.sides[0], align="right", colour=GREY)
    canvas.write(_PLOT_LEFT + _PLOT + 0.28, top + height + _GAP, panel.sides[1], colour=GREY)


def _draw_interval(axes: Any, y: float, points: list[float], left: float, right: float) -> None:
    low, estimate, high = points
    if not math.isnan(low) and not math.isnan(high):
        axes.plot([max(low, left), min(high, right)], [y, y], color=BLUE, linewidth=1.4, solid_capstyle="butt")
        for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
            if beyond:
                axes.plot(edge, y, marker=arrow, markersize=4, color=BLUE, clip_on=False)
    if left <= estimate <= right:
        axes.plot(estimate, y, marker="s", markersize=4.5, color=NAVY)


def _ratio_ticks(left: float, right: float) -> list[float]:
    """Round ratios, the roundest first, as far as there is room between them."""
    powers = [10.0**power for power in range(-3, 4)]
    candidates = [1.0, *powers, *(step * power for step in (5, 2, 3) for power in powers), 1.5, 0.7]
    candidates += [1 + sign * step for step in (0.2, 0.1, 0.05, 0.02, 0.01, 0.005) for sign in (-1, 1)]
    ticks: list[float] = []
    for value in candidates:
        at = math.log(value)
        if left <= at <= right and all(abs(at - math.log(tick)) > (right - left) / 6 for tick in ticks):
            ticks.append(value)
    return sorted(ticks)
