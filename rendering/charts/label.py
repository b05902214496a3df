"""A figure's text. Importing this imports matplotlib."""

import math
from typing import Any

from matplotlib import rc_context
from matplotlib.text import Text

from ..direction import has_right_to_left
from ..fonts import SANS, SERIF, inches, other_family

_BEFORE_ANCHOR = {"left": 0.0, "center": 0.5, "right": 1.0}


class Label(Text):
    """One line, anchored on its baseline.

    It is aligned by the font's table of widths. matplotlib would typeset it to measure it, for each format again,
    which takes longer than drawing it.
    """

    def __init__(self, x: float, y: float, line: str, **style: Any) -> None:
        families = [SERIF, SANS, *filter(None, dict.fromkeys(map(other_family, line)))]
        super().__init__(x, y, line, family=families, rotation_mode="anchor", **style)

    def draw(self, renderer: Any) -> None:
        line, angle = self.get_text(), self.get_rotation()
        if not line or not self.get_visible():
            return
        if has_right_to_left(line):
            # WeasyPrint sets an SVG's text letter by letter from the left, so these words go to it as outlines.
            # The table of widths does not know joined letters, so matplotlib measures them.
            with rc_context({"svg.fonttype": "path"}):
                super().draw(renderer)
            return
        length = 72 * inches(line, float(self.get_fontsize()), self.get_fontweight() == "bold")
        back = renderer.points_to_pixels(length) * _BEFORE_ANCHOR[self.get_horizontalalignment()]
        x, y = self.get_transform().transform(self.get_position())
        x, y = x - back * math.cos(math.radians(angle)), y - back * math.sin(math.radians(angle))
        if renderer.flipy():
            y = renderer.get_canvas_width_height()[1] - y
        pen = renderer.new_gc()
        pen.set_foreground(self.get_color())
        renderer.draw_text(pen, x, y, line, self.get_fontproperties(), angle)
        pen.restore()
