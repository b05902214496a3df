"""The tests that are not the plain ones of the primary tables: their table, and the graph of hypotheses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from ...schemas.hypotheses import GRAPH, Hypothesis
from ...schemas.kinds.common import Outcome
from ...schemas.rows import ConclusionRow, EstimateRow, HypothesisRow
from .. import claims
from ..charts.graph import Arrow, Vertex, draw_graph
from ..document import Column, Figure, Row, Table
from ..facts import Facts
from ..formatting import NOT_ESTIMABLE, as_given, extended
from ..scales import Scale, confidence, contrast_scale, planned_scale
from ..text import Number, Text, fill, join
from ..vocabulary import MULTIPLICITY
from . import notes
from .findings import ESTIMATE_ONLY, of_hypothesis

_DOUBLED = "A p-value for non-inferiority is twice the one-sided value, so that it agrees with the interval."
_STILL_COUNTS = f"{NOT_ESTIMABLE}: not estimable. Such a contrast still counts in its family, with a p-value of 1."


def planned_tests(facts: Facts) -> list[Table | Figure]:
    graph: list[Table | Figure] = [graph_figure(facts), _graph_table(facts)] if facts.plan.hypotheses else []
    return [*graph, *_conclusions(facts)]


def _scale(facts: Facts, outcome: Outcome, test: ConclusionRow) -> Scale:
    scale = contrast_scale(facts, outcome) if outcome in facts.outcomes else planned_scale(facts, outcome)
    return replace(scale, prints_p=claims.may_claim(facts, outcome, test))


def _estimate(facts: Facts, outcome: Outcome, scale: Scale, test: ConclusionRow) -> Text:
    return (
        scale.with_interval(facts.primary(outcome).one(compared=test.compared))
        if outcome in facts.outcomes
        else NOT_ESTIMABLE
    )


def _null(facts: Facts, outcome: Outcome, scale: Scale, test: ConclusionRow) -> Text:
    if side := Hypothesis.of(outcome).side:
        return fill("{} {}", "At most" if side > 0 else "At least", scale.limit(outcome, test, unit=False))
    direction = claims.only_direction(outcome, test)
    if facts.comparison(test.compared).weighted:
        return f"{ {'higher': 'At most', 'lower': 'At least', '': 'Equal to'}[direction] } {scale.null}"
    return f"Not {direction}" if direction else "No difference"


def _verdict(facts: Facts, outcome: Outcome, test: ConclusionRow) -> str:
    if outcome not in facts.outcomes:
        return "Not estimable"
    if not test.tested:
        return "Not tested"
    if not claims.may_claim(facts, outcome, test):
        return ESTIMATE_ONLY
    if math.isnan(test.p_value):
        return "Not testable"
    if test.multiplicity == GRAPH or facts.comparison(test.compared).weighted:
        return "Rejected" if test.shown else "Not rejected"
    return f"{'Non-inferiority' if outcome.margin else 'Difference'} {'shown' if test.shown else 'not shown'}"


def _measure_and_test(facts: Facts, outcome: Outcome, scale: Scale) -> Text:
    return join("; ", [f"{scale.label}, {confidence(outcome)}", claims.name_of_test(facts, outcome)])


def _footnotes(facts: Facts, outcomes: Sequence[Outcome], key: Sequence[Text]) -> list[Text]:
    estimated = [outcome for outcome in outcomes if outcome in facts.outcomes]
    sentences = ["CI: confidence interval.", *key, notes.untested(facts, outcomes), notes.provisos(facts, outcomes)]
    sentences.append(_DOUBLED if any(outcome.margin for outcome in outcomes) else "")
    lacking = [outcome for outcome in outcomes if outcome not in estimated]
    sentences.append(_STILL_COUNTS if any(claims.multiplicity_of(facts, other) != "none" for other in lacking) else "")
    names = {outcome.name for outcome in estimated}
    estimates = (row for row in facts.rows(EstimateRow, primary=True) if row.outcome in names)
    method = [notes.direction(facts, estimated), notes.methods_note(facts, estimated)] if estimated else []
    footnotes = [join(" ", method), join(" ", sentences), *notes.notes_by_outcome_and_arm(facts, estimates)]
    return list(filter(str, footnotes))


def _conclusions(facts: Facts) -> Iterator[Table]:
    """Of the contrasts outside any graph."""
    unmonitored = [outcome for outcome in facts.planned_outcomes if not facts.is_monitored(outcome)]
    outside = {outcome.name: list(_outside_the_graph(facts, outcome)) for outcome in unmonitored}
    tested = [outcome for outcome in unmonitored if outside[outcome.name]]
    methods = dict.fromkeys(MULTIPLICITY[outcome.multiplicity] for outcome in tested if outcome.multiplicity != "none")
    if not methods and not any(outcome.margin or outcome.test for outcome in tested):
        return
    rows = []
    for outcome in tested:
        tests = outside[outcome.name]
        measure = _measure_and_test(facts, outcome, _scale(facts, outcome, tests[0]))
        heading = fill("{}: {}", facts.heading(outcome), measure)
        if len(facts.populations) > 1 and facts.of(outcome).compared_arms:
            # The footnote cannot then give the reference's size.
            reference = facts.of(outcome).arm_with_size(facts.reference)
            heading = fill("{heading}; against {reference}", heading=heading, reference=reference)
        rows += [Row([heading], "heading"), *(_conclusion(facts, outcome, test, bool(methods)) for test in tests)]
    headings = ["Estimate (CI)", "Null hypothesis", "p-value"]
    headings += ["Adjusted\np-value", "Conclusion"] if methods else ["Conclusion"]
    key = [f"P-values are adjusted by {method}; intervals are not." for method in methods]
    key += (
        ["These contrasts lie outside the graph of hypotheses, so they are nominal."] if facts.plan.hypotheses else []
    )
    columns = [Column("Arm or comparison" if facts.of(*tested).named else "Arm", "left"), *map(Column, headings)]
    shown = facts.planned_outcomes if facts.prints_every_p and not facts.plan.hypotheses else tested
    yield Table(
        "Conclusions of the planned tests",
        facts.population,
        columns,
        rows,
        _footnotes(facts, shown, key),
        key="conclusions",
    )


def _outside_the_graph(facts: Facts, outcome: Outcome) -> Iterator[ConclusionRow]:
    """A contrast that is only estimated, and is in no family, has no place among the tests."""
    for test in facts.rows(ConclusionRow, outcome=outcome.name):
        if test.multiplicity != GRAPH and (test.multiplicity != "none" or claims.may_claim(facts, outcome, test)):
            yield test


def _conclusion(facts: Facts, outcome: Outcome, test: ConclusionRow, with_adjusted: bool) -> Row:
    scale = _scale(facts, outcome, test)
    view = facts.of(outcome)
    name = view.versus(test.comparison, scale.relation) if test.comparison else view.arm_with_size(test.arm)
    cells = [name, _estimate(facts, outcome, scale, test)]
    cells += [_null(facts, outcome, scale, test), scale.p_value(of_hypothesis(test), "p_hypothesis")]
    if with_adjusted:
        adjusted = scale.p_value(test, "p_adjusted") if test.tested else ""
        cells.append("Not adjusted" if test.multiplicity == "none" else adjusted)
    return Row([*cells, _verdict(facts, outcome, test)])


def _hypotheses(facts: Facts) -> list[tuple[HypothesisRow, Outcome]]:
    """In the order in which the plan lists them."""
    outcomes = {outcome.name: outcome for outcome in facts.planned_outcomes}
    rows = (facts.rows(HypothesisRow).one(name=name) for name in facts.plan.hypotheses)
    return [(row, outcomes[row.outcome]) for row in rows]


def _share(row: HypothesisRow, stat: str, value: float) -> Number:
    printable = extended(row, variable="hypothesis", level=row.name)
    return Number(value, as_given(value, digits=4), stat, printable)


def _graph_table(facts: Facts) -> Table:
    hypotheses = _hypotheses(facts)
    rows = []
    for row, outcome in hypotheses:
        test = facts.conclusion(outcome, row.compared)
        scale = _scale(facts, outcome, test)
        scale = replace(scale, levels=(*scale.levels, *filter(None, [row.alpha])))
        contrast = facts.of(outcome).versus(row.compared, scale.relation)
        heading = fill(
            "{name}. {outcome}: {contrast}; {measure}",
            name=row.name,
            outcome=facts.heading(outcome),
            contrast=contrast,
            measure=_measure_and_test(facts, outcome, scale),
        )
        order = f" (step {row.step})" if row.step and claims.may_claim(facts, outcome, test) else ""
        cells = [
            _null(facts, outcome, scale, test),
            _estimate(facts, outcome, scale, test),
            _share(row, "initial_level", row.weight * (1 - outcome.confidence)),
            _share(row, "significance", row.alpha),
            scale.p_value(of_hypothesis(test), "p_hypothesis"),
            scale.p_value(test, "p_adjusted"),
            _verdict(facts, outcome, test) + order + ("" if test.secure else "; not secure"),
        ]
        rows += [Row([heading], "heading"), Row(cells)]
    outcomes = list({outcome.name: outcome for _, outcome in hypotheses}.values())
    key = [
        "Each α is two-sided. The final α is the one that a hypothesis had when it was rejected, or else when testing "
        "ended. Intervals are not adjusted."
    ]
    if any(outcome.better and not outcome.margin for outcome in outcomes):
        key.append("Where the plan says which direction is better, a p-value in the other enters the graph as 1.")
    headings = ["Estimate (CI)", "Initial α", "Final α", "p-value", "Adjusted\np-value", "Conclusion"]
    columns = [Column("Null hypothesis", "left"), *map(Column, headings)]
    population = facts.of(*outcomes).population
    return Table(
        "Tests of the graph's hypotheses", population, columns, rows, _footnotes(facts, outcomes, key), key="hypotheses"
    )


def graph_figure(facts: Facts) -> Figure:
    hypotheses = _hypotheses(facts)
    names = list(facts.plan.hypotheses)
    weights = [_share(row, "weight", row.weight) for row, _ in hypotheses]
    vertices = [
        Vertex(row.name, str(weight), _meaning(facts, row, outcome), row.step > 0)
        for (row, outcome), weight in zip(hypotheses, weights, strict=True)
    ]
    arrows = [
        Arrow(names.index(name), names.index(target), as_given(share, digits=4))
        for name, hypothesis in facts.plan.hypotheses.items()
        for target, share in hypothesis.passes.items()
        if share
    ]
    described = [f"{vertex.name} ({vertex.meaning}) has the weight {vertex.weight}." for vertex in vertices]
    described += [f"{names[tail]} passes {share} to {names[head]}." for tail, head, share in arrows]
    note = (
        "Each circle is a hypothesis, with its share of α at the start. Once it is rejected, each arrow passes on the "
        "share of its α that is given for it."
    ) + ("" if facts.foreseen else " Filled circles were rejected.")
    population = facts.of(*(outcome for _, outcome in hypotheses)).population
    draw = partial(draw_graph, vertices, arrows)
    return Figure(
        "The graph of hypotheses",
        population,
        " ".join(["Graph.", *described]),
        draw,
        [note],
        weights,
        key="hypothesis_graph",
    )


def _meaning(facts: Facts, row: HypothesisRow, outcome: Outcome) -> str:
    margin = ", non-inferiority" if outcome.margin else ""
    contrast = facts.contrast(row.comparison) if row.comparison else " against ".join(facts.sides(row.arm))
    return f"{facts.outcome(outcome.name)}, {contrast}{margin}"
