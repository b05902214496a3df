"""The flow of patients, in the manner of CONSORT."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..text import Text
from .canvas import LINE, NAVY, PHONE, TINT, WIDTH, Canvas, height_of

_PAD, _STEP, _GUTTER, _EDGE = 0.06, 0.2, 0.1, 0.02
_MARGIN = 0.3  # at the left, for the names of the stages
_TRUNK, _ASIDE, _BULLET = 2.5, 2.85, 0.11
_SHORTEST_STAGE = 0.78  # its name fits beside it
_ARROW = 0.03


class Entry(NamedTuple):
    title: Text  # in bold
    items: Sequence[Text] = ()  # listed under it


Box = Sequence[Entry]


@dataclass(frozen=True)
class Diagram:
    # The boxes above the arms, each with the box of those who do not reach the next. That one may be empty.
    trunk: Sequence[tuple[Box, Box]]
    stages: dict[str, Sequence[Box]]  # by the stage's name, a box for each arm

    @property
    def texts(self) -> list[Text]:
        boxes = [box for row in (*self.trunk, *self.stages.values()) for box in row]
        return [text for box in boxes for entry in box for text in (entry.title, *entry.items)]

    @property
    def height(self) -> float:
        return _Layout(self, WIDTH).bottom + _EDGE


def _height(box: Box, width: float) -> float:
    inner = width - 2 * _PAD
    return _PAD + sum(
        _PAD + height_of(title, inner, bold=True) + sum(height_of(bullet, inner - _BULLET) for bullet in items)
        for title, items in box
    )


class _Layout:
    """Where each box, arrow and stage's name goes."""

    def __init__(self, diagram: Diagram, sheet: float) -> None:
        self.right, self.middle = sheet - _EDGE, (_MARGIN + sheet - _EDGE) / 2
        self.boxes: list[tuple[Box, float, float, float, float]] = []  # with its left, top, width and height
        self.arrows: list[tuple[list[float], list[float], str]] = []
        self.bands: list[tuple[str, float, float]] = []  # with its top and height
        self.bottom = _EDGE
        for number, (box, aside) in enumerate(diagram.trunk, 1):
            self._add_to_trunk(box, aside, last=number == len(diagram.trunk))
        self.bands.append(("Enrolment", _EDGE, self.bottom - _EDGE))
        arms = len(next(iter(diagram.stages.values())))
        # On a phone the arms come in pairs, and the trunk runs down between each pair to the next.
        abreast = 2 if sheet == PHONE else arms
        self.width = min(3.0, (self.right - _MARGIN + _GUTTER) / abreast - _GUTTER)
        places = [self.middle + (arm - (abreast - 1) / 2) * (self.width + _GUTTER) for arm in range(abreast)]
        fork = self.bottom
        for first in range(0, arms, abreast):
            if first:
                self.bottom += _STEP
                self.arrows.append(([self.middle] * 2, [fork, self.bottom], ""))
            self.centres, fork = places[: arms - first] if arms > 1 else [self.middle], self.bottom
            self.arrows.append(([self.centres[0], max(self.centres[-1], self.middle)], [fork] * 2, ""))
            for name, boxes in diagram.stages.items():
                self._add_stage(name, boxes[first : first + abreast])

    def _add_to_trunk(self, box: Box, aside: Box, last: bool) -> None:
        height = _height(box, _TRUNK)
        self.boxes.append((box, self.middle - _TRUNK / 2, self.bottom, _TRUNK, height))
        start = self.bottom + height
        self.bottom = start + _STEP
        if aside:
            width = min(_ASIDE, self.right - self.middle - 0.12)
            left, height = self.right - width, _height(aside, width)
            self.boxes.append((aside, left, start + _STEP / 2, width, height))
            self.arrows.append(([self.middle, left], [start + (_STEP + height) / 2] * 2, ">"))
            self.bottom += height
        if last:
            self.bottom = max(self.bottom if aside else self.bottom - _STEP / 2, _EDGE + _SHORTEST_STAGE)
        self.arrows.append(([self.middle] * 2, [start, self.bottom], "" if last else "v"))

    def _add_stage(self, name: str, boxes: Sequence[Box]) -> None:
        top, height = self.bottom + _STEP, max(_height(box, self.width) for box in boxes)
        height = max(height, _SHORTEST_STAGE - _STEP + _PAD)
        for centre, box in zip(self.centres, boxes, strict=True):
            self.arrows.append(([centre] * 2, [self.bottom, top], "v"))
            self.boxes.append((box, centre - self.width / 2, top, self.width, height))
        self.bands.append((name, self.bottom + _PAD, height + _STEP - _PAD))
        self.bottom = top + height


def draw_flow(diagram: Diagram, width: float = WIDTH) -> Any:
    layout = _Layout(diagram, width)
    canvas = Canvas(layout.bottom + _EDGE, width)
    for name, top, height in layout.bands:
        canvas.box(_EDGE, top, LINE + _PAD, height, TINT)
        canvas.write_upward(_EDGE + _PAD / 2, top + height / 2, name, WIDTH)
    for xs, ys, head in layout.arrows:
        canvas.line(xs, ys, NAVY)
        if head:
            x, y = (xs[1] - _ARROW, ys[1]) if head == ">" else (xs[1], ys[1] - _ARROW)
            canvas.line([x], [y], NAVY, marker=head, markersize=3.5)
    for box, left, top, across, height in layout.boxes:
        canvas.box(left, top, across, height, "white", NAVY)
        inner = across - 2 * _PAD
        for title, items in box:
            if any(entry.items for entry in box):
                top = canvas.write(left + _PAD, top + _PAD, title, inner, bold=True)
            else:
                top = canvas.write(left + across / 2, top + _PAD, title, inner, "center", bold=True)
            for bullet in items:
                canvas.write(left + _PAD, top, "•")
                top = canvas.write(left + _PAD + _BULLET, top, bullet, inner - _BULLET)
    return canvas.drawing
