"""What if outcomes are not missing at random: the tipping point, and the extremes of a binary outcome."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....schemas.displays import display_name
from ....schemas.hypotheses import Hypothesis
from ....schemas.kinds.common import Outcome
from ....schemas.rows import ConclusionRow, ExtremeRow, TippingPointRow
from ....schemas.wording import uncapitalized
from ... import comparisons
from ...charts.tipping import Map, draw_maps
from ...claims import is_outside_margin, may_claim, multiplicity_of, null_of_weighted
from ...document import Block, Column, Figure, Paragraph, Row, Table
from ...facts import Facts
from ...formatting import decimals_for, rounded
from ...parts import notes
from ...parts.findings import ESTIMATE_ONLY, judgement
from ...scales import Scale, WithInterval, confidence, contrast_scale, scale_of_any_estimator, significance
from ...text import Number, Text, fill, join, sentence
from ...vocabulary import MULTIPLICITY
from . import words
from .results import mean_scale

_LEAD = "Outcomes missing not at random."
_MAPS_PER_FIGURE = 4
_NONE_MISSING = "No outcome is missing, so no conclusion depends on missing outcomes."
_NONE_AMONG_SELECTED = (
    "No outcome is missing among the patients selected, so there is no tipping point. That says nothing of the "
    "patients who were excluded."
)
_ONLY_IMPUTED = "There is no tipping point, since the data hold imputed values in place of missing ones."


class Shift(NamedTuple):
    """What a tipping point moves, and from where."""

    outcomes: str
    assumption: str
    # The estimator and its name, where the tipping point is that of the weighted estimate beside an imputed one.
    weighted: tuple[str, str] | None = None

    def method(self, facts: Facts, outcome: Outcome) -> str:
        return f"Estimator: {self.weighted[1]}." if self.weighted else notes.methods_note(facts, [outcome])


FROM_AT_RANDOM = Shift("missing outcomes", "missing at random")


class _ExtremeByEstimator(ExtremeRow):
    estimator: str  # for ard.csv


def sections(facts: Facts, outcome: Outcome, shift: Shift = FROM_AT_RANDOM) -> Iterator[Block]:
    points = _points(facts, outcome)
    if facts.counts(outcome).missing:
        if points:
            yield Paragraph(join(" ", (_tipping_sentence(facts, outcome, row, shift) for row in points)), _LEAD)
        yield from _maps(facts, outcome, shift)
        yield from _extremes(facts, outcome, shift)
    elif points:
        none_missing = _NONE_AMONG_SELECTED if notes.exclusions(facts) else _NONE_MISSING
        yield Paragraph(_ONLY_IMPUTED if notes.has_imputed(facts, outcome) else none_missing, _LEAD)


def caveat(facts: Facts, outcome: Outcome, shift: Shift = FROM_AT_RANDOM) -> Text:
    """How fragile a finding is belongs beside it, but with several contrasts that would crowd out the results."""
    points = [point for point in _points(facts, outcome) if point.shown]
    if points and facts.counts(outcome).missing and len(facts.compared) == 1:
        return _tipping_sentence(facts, outcome, points[0], shift)
    return ""


def _points(facts: Facts, outcome: Outcome) -> list[TippingPointRow]:
    points = facts.rows(TippingPointRow, outcome=outcome.name)
    return [point for point in points if not is_outside_margin(facts, outcome, point.compared)]


def _shift_scale(facts: Facts, outcome: Outcome) -> Scale:
    """Of a mean of the values that are shifted, which are the transformed ones."""
    unit = words.of_transform(outcome).shift_unit
    return Scale("mean", unit) if unit else mean_scale(facts, outcome)


def _shift_unit(outcome: Outcome, scale: Scale) -> str:
    return "percentage points" if outcome.type == "binary" else scale.unit


def _is_claimed(facts: Facts, outcome: Outcome, compared: str) -> bool:
    return may_claim(facts, outcome, facts.conclusion(outcome, compared))


def _at_the_tipping_point(facts: Facts, outcome: Outcome, row: TippingPointRow) -> str:
    """A contrast that is only estimated has no conclusion to lose or gain, so this speaks of its interval."""
    if _is_claimed(facts, outcome, row.compared):
        return f"{_claim(facts, outcome, row)} would {'no longer be' if row.shown else 'be'} shown"
    null = "the non-inferiority limit" if outcome.margin else f"{outcome.measure.null:g}"
    is_adjusted = facts.conclusion(outcome, row.compared).multiplicity != "none"
    return f"{'An interval at the adjusted level' if is_adjusted else 'The interval'} would just reach {null}"


def _claim(facts: Facts, outcome: Outcome, row: TippingPointRow) -> str:
    """What is lost or gained there. A shift upwards undoes a finding of lower outcomes, or makes one of higher."""
    direction = "higher" if (row.shift > 0) != row.shown else "lower"
    article = "The" if row.shown else "A"
    if facts.comparison(row.compared).weighted:
        null = null_of_weighted(outcome)
        return f"A contrast {'above' if direction == 'higher' else 'below'} {null}"
    if outcome.margin:
        return "Non-inferiority"
    if judged := judgement(facts, outcome, facts.conclusion(outcome, row.compared), direction):
        return f"{article} {judged}"
    return f"{article} {direction} {facts.words(outcome).subject.removeprefix('the ')}"


def _tipping_sentence(facts: Facts, outcome: Outcome, row: TippingPointRow, shift: Shift) -> Text:
    arm, claim = facts.sides(row.compared)[0], _at_the_tipping_point(facts, outcome, row)
    if math.isnan(row.shift):
        within = " within the outcome's range" if outcome.range else ""
        whose = " of the weighted estimate" if shift.weighted else ""
        return f"There is no tipping point{whose} for {facts.contrast(row.compared)}{within}. {sentence(row.note)}"
    scale = _shift_scale(facts, outcome)
    size = abs(row.shift) * scale.times
    # A tipping point close to zero is the one that matters most, so it never rounds to nothing.
    decimals = scale.decimals if size >= 10**-scale.decimals else decimals_for(size, 1, scale.decimals)
    if shift.weighted:
        claim = f"By the weighted estimate, {uncapitalized(claim)}"
    tipping = fill(
        "{claim} if the {outcomes} of {arm} {averaged} {size} {direction} than {assumption} implies (the tipping "
        "point).",
        claim=f"For {facts.contrast(row.comparison)}, {uncapitalized(claim)}" if row.comparison else claim,
        outcomes=shift.outcomes,
        arm=arm,
        averaged=f"had a {scale.name}" if outcome.type == "binary" else "averaged",
        size=join(" ", [Number(row.shift, rounded(size, decimals), "shift", row), _shift_unit(outcome, scale)]),
        direction="higher" if row.shift > 0 else "lower",
        assumption=shift.assumption,
    )
    if not row.beyond_observed:
        return tipping
    mean = scale.with_unit(row, "mean_of_missing")
    return fill(
        "{tipping} They would then average {mean}, which lies beyond every observed value.", tipping=tipping, mean=mean
    )


def _map(facts: Facts, outcome: Outcome, point: TippingPointRow) -> Map | None:
    grids = facts.results.tipping_map
    grid = grids[(grids["outcome"] == outcome.name) & (grids["arm"] == point.arm)]
    grid = grid[grid["comparison"] == point.comparison]
    # A map of one colour would say no more than the sentence on the tipping point.
    if grid["shown"].nunique() < 2 or math.isnan(point.level) or not _is_claimed(facts, outcome, point.compared):
        return None
    scale = _shift_scale(facts, outcome)
    p_values = grid.pivot(index="shift_comparator", columns="shift_arm", values="p_value")
    estimates = grid.pivot(index="shift_comparator", columns="shift_arm", values="estimate")
    across, upward = (
        join(
            ", ", [fill("Shift in {arm}", arm=facts.side_with_size(point.compared, side)), _shift_unit(outcome, scale)]
        )
        for side in (0, 1)
    )
    if facts.comparison(point.compared).weighted:
        across = fill("{}: {}", facts.contrast(point.compared), across)
    xs, ys = (scale.times * axis.to_numpy() for axis in (p_values.columns, p_values.index))
    sides = np.where(estimates.to_numpy() < Hypothesis.of(outcome).boundary, -1, 1)
    return Map(across, upward, xs, ys, p_values.to_numpy(), sides, point.level, scale.times * point.shift)


def _maps(facts: Facts, outcome: Outcome, shift: Shift) -> Iterator[Figure]:
    points = _points(facts, outcome)
    drawn = [(point, chart) for point in points if (chart := _map(facts, outcome, point))]
    adjusted = " (what the adjustment for multiplicity leaves to the contrast)"
    for part, shown in notes.in_parts(drawn, _MAPS_PER_FIGURE):
        levels = [significance(point) for point, _ in shown]
        one_level = len({level.text for level in levels}) == 1
        note = fill(
            "Each point shifts the {mean} of both {sides}' {outcomes} from what {assumption} implies. The line is "
            "where the conclusion changes, at a two-sided significance level of {level}{adjusted}. An arm with no "
            "missing outcome has no shift.",
            mean=_shift_scale(facts, outcome).name,
            sides="sides" if facts.named else "arms",
            outcomes=shift.outcomes,
            assumption=shift.assumption,
            level=levels[0] if one_level else fill("{levels} in turn", levels=join(", ", levels)),
            adjusted="" if multiplicity_of(facts, outcome) == "none" else adjusted,
        )
        described = (str(_tipping_sentence(facts, outcome, point, shift)) for point, _ in shown)
        yield Figure(
            f"{facts.outcome(outcome.name)}: tipping-point map{part}",
            facts.population,
            " ".join(["Map of the conclusion over both arms' shifts.", *described]),
            partial(
                draw_maps,
                [chart for _, chart in shown],
                _regions(facts, outcome, [point.compared for point, _ in shown]),
            ),
            [join(" ", [note, notes.direction(facts, [outcome]), shift.method(facts, outcome)])],
            key=display_name("tipping_map", outcome.name),
        )


def _regions(facts: Facts, outcome: Outcome, compared: list[str]) -> tuple[str, str, str]:
    if any(facts.comparison(name).weighted for name in compared):
        null = "the limit" if outcome.margin else f"{outcome.measure.null:g}"
        below, above = (f"Shown to be {side} {null}" for side in ("below", "above"))
        if outcome.margin:
            return (below, "Not shown", "") if outcome.better == "lower" else ("", "Not shown", above)
        return below, f"Not shown to differ from {null}", above
    if not outcome.margin:
        return "Shown to be lower", "No difference shown", "Shown to be higher"
    shown, unshown = "Non-inferiority shown", "Non-inferiority not shown"
    return (shown, unshown, "") if outcome.better == "lower" else ("", unshown, shown)


def _extremes(facts: Facts, outcome: Outcome, shift: Shift) -> Iterator[Table]:
    extremes = facts.rows(ExtremeRow, outcome=outcome.name)
    if not extremes:
        return
    # Beside a conditional estimate, the weighted ones are marginal.
    scale = (scale_of_any_estimator if shift.weighted else contrast_scale)(facts, outcome)
    estimator = shift.weighted[0] if shift.weighted else outcome.primary
    best = "arm_events" if outcome.better == "higher" else "comparator_events"

    def cells(estimate: WithInterval, test: ConclusionRow | ExtremeRow) -> list[Text]:
        region = 1 if not test.shown else 0 if estimate.estimate < Hypothesis.of(outcome).boundary else 2
        tested = facts.conclusion(outcome, test.compared).tested and not math.isnan(test.p_value)
        verdict = _regions(facts, outcome, [test.compared])[region] if tested else "Not tested"
        if tested and not _is_claimed(facts, outcome, test.compared):
            verdict = ESTIMATE_ONLY
        p_value = "" if is_outside_margin(facts, outcome, test.compared) else scale.p_value(test)
        return [scale.with_interval(estimate), p_value, verdict]

    rows = []
    for primary in facts.primary(outcome):
        rows.append(Row([facts.versus(primary.compared, scale.relation)], "heading"))
        rows.append(Row(["Primary analysis", *cells(primary, facts.conclusion(outcome, primary.compared))], "strong"))
        side, against = facts.sides(primary.compared) if primary.comparison else ("the compared arms", "the reference")
        is_judged = outcome.better and not facts.comparison(primary.compared).weighted
        cases = {
            "comparator_events": f"no event in {side}, an event in {against}",
            "arm_events": f"an event in {side}, no event in {against}",
        }
        for case, filled_in in cases.items():
            row = _ExtremeByEstimator(**vars(extremes.one(compared=primary.compared, case=case)), estimator=estimator)
            name = "Extreme case" if not is_judged else "Best case" if case == best else "Worst case"
            rows.append(Row([f"{name}: {filled_in}", *cells(row, row)]))
    null = "twice the one-sided ones for non-inferiority" if outcome.margin else "two-sided, for no difference"
    refitted = "the weighted estimator named here" if shift.weighted else "the primary estimator"
    key = f"Each case fills in every missing outcome and refits {refitted}. CI: confidence interval."
    if scale.prints_p:
        key += f" The p-values shown are {null}, and unadjusted."
    if (multiplicity := multiplicity_of(facts, outcome)) != "none":
        key += f" The conclusions are adjusted by {MULTIPLICITY[multiplicity]}."
    if not outcome.better:
        key += " Which case is best depends on whether the event is wanted, which the plan does not say."
    columns = [Column("What every missing outcome is taken to be", "left")]
    columns += map(Column, [f"{scale.heading}\n({confidence(outcome)})", "p-value", "Conclusion"])
    footnotes: list[Text] = [join(" ", [key, shift.method(facts, outcome), *comparisons.in_brief(facts, [outcome])])]
    footnotes += notes.row_notes(extremes, facts.row_name)
    yield Table(
        f"{facts.outcome(outcome.name)}: best and worst cases",
        facts.population,
        columns,
        rows,
        footnotes,
        key=display_name("extremes", outcome.name),
    )
