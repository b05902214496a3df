"""A stacked bar for each arm, of the shares of an ordinal outcome's levels."""

from collections.abc import Sequence
from typing import Any

from ..fonts import inches
from ..text import Text
from .canvas import GREY, INK, LINE, PHONE, POINTS, WIDTH, Canvas, height_of, key_places

_LABEL, _BAR, _GAP = 1.6, 0.3, 0.1


def draw_stacked_bars(levels: Sequence[str], bars: Sequence[tuple[Text, Sequence[int]]], width: float = WIDTH) -> Any:
    """`levels` run from worst to best, and each bar has a label and the count of each level."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    # Its lightness rises steadily, so the order shows in grey and to every kind of colour vision.
    shades = [0.08 + 0.88 * rank / (len(levels) - 1) for rank in range(len(levels))]
    colours = [to_hex(colormaps["cividis"](shade)) for shade in shades]
    above = width == PHONE  # where each bar's label stands
    start = 0.02 if above else _LABEL + 0.1
    plot = width - start - 0.02
    heights = [
        (_BAR + height_of(label, plot) if above else max(_BAR, height_of(label, _LABEL))) + _GAP for label, _ in bars
    ]
    key, bottom = key_places(levels, start, sum(heights) + LINE + _GAP, plot)
    canvas = Canvas(bottom, width)
    top = 0.02
    for (label, counts), height in zip(bars, heights, strict=True):
        left, middle = start, top + (height - _GAP) / 2
        if above:
            middle = canvas.write(start, top, label, plot) + _BAR / 2
        else:
            canvas.write(_LABEL, middle - height_of(label, _LABEL) / 2, label, _LABEL, "right")
        for count, colour, shade in zip(counts, colours, shades, strict=True):
            length = plot * count / max(sum(counts), 1)
            canvas.box(left, middle - _BAR / 2, length, _BAR, colour, "white")
            if length > inches(f"{count:,}", POINTS) + 0.04:
                ink = "white" if shade < 0.5 else INK
                canvas.write(left + length / 2, middle - LINE / 2, f"{count:,}", align="center", colour=ink)
            left += length
        top += height
    for percent in range(0, 101, 25):
        align = {0: "left", 100: "right"}.get(percent, "center")
        canvas.write(start + plot * percent / 100, top - _GAP + 0.02, f"{percent}%", align=align, colour=GREY)
    for level, colour, place in zip(levels, colours, key, strict=True):
        canvas.key_entry(*place, level, colour, marker="s", markersize=9)
    return canvas.drawing
