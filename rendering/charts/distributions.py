"""Diagnostic plots: histograms side by side, the balance of covariates, and the patterns of missing values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..fonts import inches
from ..formatting import as_given
from ..text import Text, plain
from .canvas import (
    BLUE,
    GREY,
    LINE,
    NAVY,
    ORANGE,
    PHONE,
    POINTS,
    RULE,
    SKY,
    TINT,
    VERMILION,
    WIDTH,
    Canvas,
    height_of,
    key_places,
    padded,
    set_ticks,
)

_HISTOGRAM = 1.0
_GAP = 0.04
BALANCED = 0.1
MOST_PATTERNS = 9
_WEIGHTING = {"Before weighting": (VERMILION, "white"), "After weighting": (BLUE, BLUE)}  # edge and fill


@dataclass(frozen=True)
class Histogram:
    title: Text
    bins: Sequence[tuple[float, float, int]]  # low, high, count
    centre: float = math.nan
    limits: Sequence[float] = ()


def draw_histograms(
    panels: Sequence[Histogram], across: str, upward: str, span: Sequence[float] = (), width: float = WIDTH
) -> Any:
    """`across` and `upward` name the axes. With a `span`, every panel has that range."""
    columns = 1 if width == PHONE or len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    cell = min(4.6, (width - LINE) / columns)
    gutter = 0.12 + inches(as_given(max((n for panel in panels for *_, n in panel.bins), default=1) * 10), POINTS)
    plot = cell - gutter - 0.15
    title = max(height_of(panel.title, plot) for panel in panels) + 0.08
    row = title + _HISTOGRAM + LINE + 0.12
    rows, used = math.ceil(len(panels) / columns), cell * columns - 0.3
    canvas = Canvas(rows * row + height_of(across, used), width)
    for index, panel in enumerate(panels):
        left, top = LINE + index % columns * cell + gutter, index // columns * row
        canvas.write(left, top, panel.title, plot)
        _draw_histogram(canvas.axes(left, top + title, plot, _HISTOGRAM), panel, span)
        if index % columns == 0:
            canvas.write_upward(0, top + title + _HISTOGRAM / 2, upward, row)
    canvas.write(LINE + 0.3 + used / 2, rows * row - 0.05, across, used, "center")
    return canvas.drawing


def _draw_histogram(axes: Any, panel: Histogram, span: Sequence[float]) -> None:
    xs = [x for low, high, _ in panel.bins for x in (low, low, high, high)]
    ys = [y for _, _, count in panel.bins for y in (0, count, count, 0)]
    axes.fill(xs, ys, facecolor=SKY, edgecolor=BLUE, linewidth=0.4)
    for value, style in ((panel.centre, "-"), *((limit, "--") for limit in panel.limits)):
        if math.isfinite(value):
            axes.axvline(value, color=NAVY, linewidth=0.9, linestyle=style)
    low, high = padded(span or [*xs, panel.centre, *panel.limits], 0.02)
    tallest = 1.05 * max([*ys, 1])
    axes.set(xlim=(low, high), ylim=(0, tallest))
    set_ticks(axes.xaxis, low, high, 5)
    set_ticks(axes.yaxis, 0, tallest, 3, whole=True)


def draw_balance(
    labels: Sequence[str], arms: Sequence[tuple[Text, Sequence[float], Sequence[float]]], width: float = WIDTH
) -> Any:
    """`arms` has each one's title, and each label's standardized difference before and after weighting."""
    label_width, columns = (1.4, 1) if width == PHONE else (1.75, len(arms))
    cell = (width - label_width - 0.05) / columns
    head = max(height_of(title, cell - 0.1) for title, _, _ in arms) + 0.05
    heights = [height_of(label, label_width - 0.05) + 0.02 for label in labels]
    ys = [sum(heights[:index]) + height / 2 for index, height in enumerate(heights)]
    row = head + sum(heights) + LINE + 0.08
    below = row * len(arms) / columns
    key, bottom = key_places(
        list(_WEIGHTING), *((0, below + LINE + 0.04, width) if width == PHONE else (3.9, below, width - 3.9))
    )
    canvas = Canvas(bottom, width)
    values = [abs(value) for _, before, after in arms for value in (*before, *after) if math.isfinite(value)]
    reach = 1.15 * max([BALANCED, *values])
    for index, (title, before, after) in enumerate(arms):
        left, top = label_width + index % columns * cell + 0.12, index // columns * row
        if index % columns == 0:
            for label, y, height in zip(labels, ys, heights, strict=True):
                canvas.write(label_width, top + head + y - height / 2, label, label_width - 0.05, "right")
        canvas.write(left + (cell - 0.15) / 2, top, title, cell - 0.1, "center")
        axes = canvas.axes(left, top + head, cell - 0.15, sum(heights))
        axes.hlines(ys, -reach, reach, color=RULE, linewidth=0.3)
        axes.vlines([-BALANCED, BALANCED], 0, sum(heights), color=GREY, linewidth=0.6, linestyles=":")
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.plot(before, ys, "o", markersize=5, markerfacecolor="white", color=VERMILION)
        axes.plot(after, ys, "o", markersize=3.5, color=BLUE)
        axes.set(xlim=(-reach, reach), ylim=(sum(heights), 0))
        axes.spines["left"].set_visible(False)
        set_ticks(axes.xaxis, -0.9 * reach, 0.9 * reach, 4 if cell < 2 else 6)
    canvas.write(label_width + 0.12, below, "Standardized difference")
    for place, (words, (colour, fill)) in zip(key, _WEIGHTING.items(), strict=True):
        canvas.key_entry(*place, words, colour, marker="o", markerfacecolor=fill)
    return canvas.drawing


def draw_patterns(
    headings: Sequence[Text], variables: Sequence[tuple[str, Sequence[bool]]], width: float = WIDTH
) -> Any:
    """A column for each pattern. `variables` has each row's label, and whether it is missing in each pattern."""
    cell = min(0.8, (width - (1.4 if width == PHONE else 2.12)) / len(headings))
    left = min(width - 0.02 - cell * len(headings), 2.9)
    heights = [height_of(label, left - 0.1) + 2 * _GAP for label, _ in variables]
    lengths = [inches(plain(heading), POINTS) for heading in headings]
    upright = all(inches(word, POINTS) < cell for heading in headings for word in plain(heading).split())
    top = max(2 * LINE, 0 if upright else max(lengths) + _GAP) + _GAP
    canvas = Canvas(top + sum(heights) + _GAP, width)
    canvas.write(left - 0.1, 0, "Patients with the pattern", left - 0.1, "right", colour=GREY)
    for index, (heading, length) in enumerate(zip(headings, lengths, strict=True)):
        middle = left + (index + 0.5) * cell
        if upright:
            canvas.write(middle, 0, str(heading).replace(" ", "\n"), align="center")
        else:
            canvas.write_upward(middle - LINE / 2, top - _GAP - length / 2, heading, WIDTH)
    for (label, missing), height in zip(variables, heights, strict=True):
        canvas.write(left - 0.1, top + _GAP, label, left - 0.1, "right")
        for index, absent in enumerate(missing):
            x = left + index * cell
            canvas.box(x + 0.015, top + 0.015, cell - 0.03, height - 0.03, ORANGE if absent else TINT, RULE)
            if absent:
                canvas.write(x + cell / 2, top + (height - LINE) / 2, "×", align="center")
        top += height
    return canvas.drawing
