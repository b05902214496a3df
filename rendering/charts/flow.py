"""The flow of patients, in the manner of CONSORT."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..text import Text
from .canvas import NAVY, TINT, WIDTH, Canvas, height_of

_PAD, _STEP, _GUTTER, _EDGE = 0.06, 0.22, 0.12, 0.02
_TRUNK, _ASIDE = 2.6, 2.7


@dataclass(frozen=True)
class Box:
    entries: Sequence[tuple[Text, Text]]  # each a bold title over its text; either may be blank

    def height(self, width: float) -> float:
        return _PAD + sum(
            _PAD + sum(height_of(text, width - 2 * _PAD, bold) for text, bold in _parts(entry))
            for entry in self.entries
        )


def _parts(entry: tuple[Text, Text]) -> list[tuple[Text, bool]]:
    return [(text, bold) for text, bold in zip(entry, (True, False), strict=True) if str(text)]


def draw_flow(trunk: Sequence[Box], branches: Sequence[Sequence[Box]]) -> Any:
    """`trunk` is those read, alone or with those excluded and those left. It divides into columns of boxes."""
    middle = WIDTH / 2
    boxes: list[tuple[Box, float, float, float, float, str]] = []
    arrows: list[tuple[list[float], list[float], str]] = []

    def place(box: Box, centre: float, top: float, width: float, height: float = 0, fill: str = TINT) -> float:
        height = height or box.height(width)
        boxes.append((box, centre, top, width, height, fill))
        return top + height

    y = place(trunk[0], middle, _EDGE, _TRUNK)
    if trunk[1:]:
        excluded, included = trunk[1:]
        left = WIDTH - _EDGE - _ASIDE
        bottom = place(excluded, left + _ASIDE / 2, y + _STEP / 2, _ASIDE, fill="white")
        arrows.append(([middle, left], [(y + _STEP / 2 + bottom) / 2] * 2, ">"))
        arrows.append(([middle, middle], [y, bottom + _STEP / 2], "v"))
        y = place(included, middle, bottom + _STEP / 2, _TRUNK)

    width = min(3.0, (WIDTH - 2 * _EDGE + _GUTTER) / len(branches) - _GUTTER)
    centres = [middle + (index - (len(branches) - 1) / 2) * (width + _GUTTER) for index in range(len(branches))]
    arrows.append(([middle, middle], [y, y + _STEP / 2], ""))
    y += _STEP / 2
    arrows.append(([centres[0], centres[-1]], [y, y], ""))
    for depth, level in enumerate(zip(*branches, strict=True)):
        height = max(box.height(width) for box in level)
        for centre, box in zip(centres, level, strict=True):
            arrows.append(([centre, centre], [y, y + _STEP], "v"))
            place(box, centre, y + _STEP, width, height, "white" if depth == len(branches[0]) - 1 else TINT)
        y += _STEP + height

    canvas = Canvas(y + _EDGE)
    for xs, ys, head in arrows:
        canvas.line(xs, ys, NAVY)
        if head:
            back = 0.03
            canvas.line(
                [xs[1] - back * (head == ">")], [ys[1] - back * (head == "v")], NAVY, marker=head, markersize=3.5
            )
    for box, centre, top, across, height, fill in boxes:
        canvas.box(centre - across / 2, top, across, height, fill, NAVY)
        for entry in box.entries:
            top += _PAD
            for text, bold in _parts(entry):
                top = canvas.write(centre, top, text, across - 2 * _PAD, "center", bold)
    return canvas.drawing
