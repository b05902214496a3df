"""The tipping-point map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ..text import Text
from .canvas import INK, LINE, PHONE, RULE, VERMILION, WIDTH, Canvas, height_of, key_places, mark_axis, set_ticks

_FILLS = ("#f6d99a", "#f4f5f6", "#b4dbf3")  # tints of the palette's orange and sky blue
_PLOT = 2.2
_FAR = 40.0  # beyond the normal quantile of any p-value that a float can hold


@dataclass(frozen=True)
class Map:
    """`p_values` and `sides` have a row for each of `ys` and a column for each of `xs`."""

    across: Text
    upward: Text
    xs: np.ndarray
    ys: np.ndarray
    p_values: np.ndarray
    sides: np.ndarray  # -1 where the estimate is below the null's boundary, else 1
    level: float
    tipping_point: float


def draw_maps(maps: Sequence[Map], regions: tuple[str, str, str], width: float = WIDTH) -> Any:
    """`regions` says what it means to reject below the boundary, not to reject, and to reject above it."""
    columns = 1 if width == PHONE or len(maps) == 1 else 2
    cell = width / columns
    beside = max(height_of(panel.upward, _PLOT) for panel in maps) + 0.5
    plot = min(cell - beside - 0.15, 4.4)
    row = 0.1 + _PLOT + LINE + 0.15 + max(height_of(panel.across, plot) for panel in maps)
    symbols: list[tuple[str, str, dict[str, Any]]] = [
        *(
            (words, RULE, {"marker": "s", "markersize": 9, "markerfacecolor": fill})
            for words, fill in zip(regions, _FILLS, strict=True)
            if words
        ),
        ("Primary analysis", INK, {"marker": "o"}),
        ("Tipping point", VERMILION, {"marker": "D"}),
    ]
    key, bottom = key_places([words for words, _, _ in symbols], 0, math.ceil(len(maps) / columns) * row + 0.05, width)
    canvas = Canvas(bottom, width)
    for index, panel in enumerate(maps):
        left, top = index % columns * cell, index // columns * row + 0.1
        canvas.write_upward(left + 0.02, top + _PLOT / 2, panel.upward, _PLOT)
        canvas.write(left + beside + plot / 2, top + _PLOT + LINE + 0.08, panel.across, plot, "center")
        _draw_map(canvas.axes(left + beside, top, plot, _PLOT), panel)
    for place, (words, colour, symbol) in zip(key, symbols, strict=True):
        canvas.key_entry(*place, words, colour, **symbol)
    return canvas.drawing


def _quantile(p: float) -> float:
    return math.nan if math.isnan(p) else -NormalDist().inv_cdf(min(max(p, 1e-300), 1) / 2)


def _draw_map(axes: Any, panel: Map) -> None:
    # Signed quantiles are nearly linear in the shifts, so the boundary is right between the grid's points too.
    z = panel.sides * np.vectorize(_quantile)(panel.p_values)
    critical = _quantile(panel.level) if panel.level > 0 else _FAR - 1
    # An arm with nothing missing has one shift, which is drawn as a band.
    xs, ys = (values if len(values) > 1 else np.array([-1.0, 1.0]) for values in (panel.xs, panel.ys))
    z = np.ma.masked_invalid(np.broadcast_to(z, (len(ys), len(xs))))
    if z.count():
        axes.contourf(xs, ys, z, levels=[-_FAR, -critical, critical, _FAR], colors=_FILLS)
        if crossed := [level for level in (-critical, critical) if z.min() < level < z.max()]:
            axes.contour(xs, ys, z, levels=crossed, colors=INK, linewidths=1, linestyles="solid")
    axes.axhline(0, color=INK, linewidth=0.4, linestyle=":")
    axes.axvline(0, color=INK, linewidth=0.4, linestyle=":")
    axes.plot(0, 0, "o", markersize=4.5, color=INK, clip_on=False)
    if xs[0] <= panel.tipping_point <= xs[-1]:
        axes.plot(panel.tipping_point, 0, "D", markersize=4.5, color=VERMILION, clip_on=False)
    axes.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
    axes.spines[:].set_visible(True)
    for axis, values in ((axes.xaxis, panel.xs), (axes.yaxis, panel.ys)):
        if len(values) > 1:
            set_ticks(axis, values[0], values[-1])
        else:
            mark_axis(axis, [0], ["0"])
