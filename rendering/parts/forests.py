"""Estimates as forest plots."""

import math
from collections.abc import Sequence
from functools import partial

from ...schemas.hypotheses import Hypothesis
from ...schemas.kinds.common import Outcome
from ..charts.forest import Line, Panel, by_page, draw_forest
from ..claims import has_limit
from ..document import Figure
from ..facts import Facts
from ..scales import Scale, WithInterval, confidence, scale_for
from ..text import Text, capitalized, fill, join
from .notes import part_of


def forest_line(label: Text, scale: Scale, row: WithInterval, bold: bool = False) -> Line:
    text = "not estimable" if math.isnan(row.estimate) else scale.with_interval(row)
    return Line(label, text, *scale.plotted(row), bold)


def forest_panel(facts: Facts, outcome: Outcome, compared: str, scale: Scale, lines: list[Line]) -> Panel:
    planned, comparison = Hypothesis.of(outcome), facts.comparison(compared)
    left, right = {0: ("Lower", "Higher"), -1: ("Better", "Worse"), 1: ("Worse", "Better")}[planned.benefit]
    against = "comparator" if comparison.name else "reference"
    arrows = f"← {left} than {against}", f"{right} than {against} →"
    if comparison.weighted:
        arrows = f"← Below {scale.null}", f"Above {scale.null} →"
    name = capitalized(scale_for(facts, scale, compared).name)
    axis = fill("{} ({})", join(", ", [name, scale.unit]), confidence(outcome))
    margin = planned.boundary * scale.times if has_limit(facts, outcome, compared) else None
    return Panel(facts.versus(compared, scale.relation), axis, lines, scale.ratio, margin, arrows)


def forest_figures(
    key: str, title: str, subtitle: Text, panels: list[Panel], note: Text, remarks: Sequence[Text] = ()
) -> list[Figure]:
    pages = by_page(panels)
    return [
        Figure(
            title + part_of(index, len(pages)),
            subtitle,
            f"Forest plot. {' '.join(map(_described, page))}",
            partial(draw_forest, page),
            [join(" ", [_key(page), note]), *remarks],
            [text for panel in page for line in panel.lines for text in (line.label, line.text)],
            key=key,
        )
        for index, page in enumerate(pages)
    ]


def _described(panel: Panel) -> str:
    return f"{panel.title}: {'; '.join(f'{line.label} {line.text}'.strip() for line in panel.lines)}."


def _key(panels: list[Panel]) -> str:
    key = "Squares are estimates and lines are confidence intervals."
    if any(panel.ratio for panel in panels):
        key += " Ratios are on a logarithmic axis."
    if any(line.estimate in (0, math.inf) for panel in panels if panel.ratio for line in panel.lines):
        key += " A ratio of 0 or ∞ has no square, and its interval ends in an arrow."
    if any(panel.margin is not None for panel in panels):
        key += " The dashed line is the non-inferiority limit."
    return key
