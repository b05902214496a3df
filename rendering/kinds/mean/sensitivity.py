"""What if outcomes are not missing at random: the tipping point, and the extremes of a binary outcome."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....schemas.kinds.common import Outcome
from ....schemas.rows import ConclusionRow, ExtremeRow, TippingPointRow
from ...charts.tipping import Map, draw_maps
from ...document import Block, Column, Figure, Paragraph, Row, Table
from ...facts import Facts
from ...formatting import decimals_for, rounded
from ...parts import notes
from ...parts.findings import judgement
from ...rows import WithInterval
from ...scales import confidence, contrast_scale, significance
from ...text import Number, Text, fill, join, sentence
from ...vocabulary import MULTIPLICITY
from .results import mean_scale

LEAD = "Outcomes missing not at random."
_MAPS_PER_FIGURE = 4
_NONE_MISSING = "No outcome is missing, so no conclusion depends on missing outcomes."
_NONE_AMONG_SELECTED = (
    "No outcome is missing among the patients selected, so there is no tipping point. That says nothing of the "
    "patients who were excluded."
)
_ONLY_IMPUTED = "There is no tipping point, since the data hold imputed values in place of missing ones."
_SHIFTED = (
    "Suppose that an arm's missing outcomes differ, on average, by some shift from what missing at random implies. The "
    "arm's mean then moves by the shift times its share of missing outcomes."
)
_TIPPING_POINT = (
    "The tipping point is the shift of the compared arm nearest to zero at which the conclusion changes, with the "
    "reference arm not shifted."
)


class Shift(NamedTuple):
    """What a tipping point moves, and from where."""

    outcomes: str
    assumption: str


FROM_AT_RANDOM = Shift("missing outcomes", "missing at random")


class _ExtremeByEstimator(ExtremeRow):
    estimator: str  # for ard.csv


def sections(facts: Facts, outcome: Outcome) -> Iterator[Block]:
    points = facts.rows(TippingPointRow, outcome=outcome.name)
    if facts.counts(outcome).missing:
        if points:
            yield Paragraph(join(" ", (tipping_sentence(facts, outcome, row) for row in points)), LEAD)
        yield from maps(facts, outcome)
        yield from _extremes(facts, outcome)
    elif points:
        none_missing = _NONE_AMONG_SELECTED if notes.exclusions(facts) else _NONE_MISSING
        yield Paragraph(_ONLY_IMPUTED if notes.has_imputed(facts, outcome) else none_missing, LEAD)


def method(facts: Facts, outcome: Outcome, shifted: str = "") -> Iterator[tuple[str, Text]]:
    """For the methods. `shifted` says how a shift is applied, where that is not the usual way."""
    if facts.rows(TippingPointRow, outcome=outcome.name) and facts.counts(outcome).missing:
        yield "Tipping point", f"{shifted or _SHIFTED} {_TIPPING_POINT}"


def caveat(facts: Facts, outcome: Outcome, shift: Shift = FROM_AT_RANDOM) -> Text:
    """How fragile a finding is belongs beside it, but with several contrasts that would crowd out the results."""
    points = facts.rows(TippingPointRow, outcome=outcome.name, shown=True)
    if points and facts.counts(outcome).missing and len(facts.compared) == 1:
        return tipping_sentence(facts, outcome, points[0], shift)
    return ""


def _shift_unit(outcome: Outcome) -> str:
    return "percentage points" if outcome.type == "binary" else outcome.unit or ""


def _claim(facts: Facts, outcome: Outcome, row: TippingPointRow) -> str:
    """What is lost or gained there. A shift upwards undoes a finding of lower outcomes, or makes one of higher."""
    if outcome.margin:
        return "Non-inferiority"
    direction = "higher" if (row.shift > 0) != row.shown else "lower"
    article = "The" if row.shown else "A"
    if judged := judgement(outcome, direction):
        return f"{article} {judged}"
    return f"{article} {direction} {facts.presenter(outcome).subject(outcome).removeprefix('the ')}"


def tipping_sentence(facts: Facts, outcome: Outcome, row: TippingPointRow, shift: Shift = FROM_AT_RANDOM) -> Text:
    arm = facts.arm(row.arm)
    if math.isnan(row.shift):
        within = " within the outcome's range" if outcome.range else ""
        return f"There is no tipping point for {arm}{within}. {sentence(row.note)}"
    scale = mean_scale(facts, outcome)
    size = abs(row.shift) * scale.times
    # A tipping point close to zero is the one that matters most, so it never rounds to nothing.
    decimals = scale.decimals if size >= 10**-scale.decimals else decimals_for(size, 1, scale.decimals)
    tipping = fill(
        "{claim} would {change} shown if the {outcomes} of {arm} {averaged} {size} {direction} than {assumption} "
        "implies (the tipping point).",
        claim=_claim(facts, outcome, row),
        change="no longer be" if row.shown else "be",
        outcomes=shift.outcomes,
        arm=arm,
        averaged=f"had a {scale.name}" if outcome.type == "binary" else "averaged",
        size=join(" ", [Number(row.shift, rounded(size, decimals), "shift", row), _shift_unit(outcome)]),
        direction="higher" if row.shift > 0 else "lower",
        assumption=shift.assumption,
    )
    if not row.beyond_observed:
        return tipping
    mean = scale.with_unit(row, "mean_of_missing")
    return fill(
        "{tipping} They would then average {mean}, which lies beyond every observed value.", tipping=tipping, mean=mean
    )


def maps(facts: Facts, outcome: Outcome, shift: Shift = FROM_AT_RANDOM) -> Iterator[Figure]:
    times, unit = mean_scale(facts, outcome).times, _shift_unit(outcome)
    grids = facts.results.tipping_map[facts.results.tipping_map["outcome"] == outcome.name]
    drawn = []
    for point in facts.rows(TippingPointRow, outcome=outcome.name):
        grid = grids[grids["arm"] == point.arm]
        # A map of one colour would say no more than the sentence on the tipping point.
        if grid["shown"].nunique() < 2 or math.isnan(point.level):
            continue
        boundary = facts.rows(ConclusionRow).one(outcome=outcome.name, arm=point.arm).boundary
        p_values, estimates = (
            grid.pivot(index="shift_comparator", columns="shift_arm", values=v) for v in ("p_value", "estimate")
        )
        across, upward = (
            fill("Shift in {arm}{unit}", arm=facts.arm_with_size(arm), unit=f", {unit}" if unit else "")
            for arm in (point.arm, point.comparator)
        )
        xs, ys = (times * axis.to_numpy() for axis in (p_values.columns, p_values.index))
        sides = np.where(estimates.to_numpy() < boundary, -1, 1)
        drawn.append((point, Map(across, upward, xs, ys, p_values.to_numpy(), sides, point.level, times * point.shift)))
    for part, shown in notes.in_parts(drawn, _MAPS_PER_FIGURE):
        levels = [significance(point) for point, _ in shown]
        note = fill(
            "Each point shifts the {mean} of both arms' {outcomes} from what {assumption} implies. The line is "
            "where the conclusion changes, at a two-sided significance level of {level}{adjusted}. An arm with no missing outcome "
            "has no shift. {direction}",
            mean=mean_scale(facts, outcome).name,
            outcomes=shift.outcomes,
            assumption=shift.assumption,
            level=levels[0]
            if len({level.text for level in levels}) == 1
            else fill("{levels} in turn", levels=join(", ", levels)),
            adjusted=""
            if outcome.multiplicity == "none"
            else " (what the adjustment for multiplicity leaves to the contrast)",
            direction=notes.direction(facts, [outcome]),
        )
        yield Figure(
            f"{facts.outcome(outcome.name)}: tipping-point map{part}",
            facts.population,
            " ".join(
                [
                    "Map of the conclusion over both arms' shifts.",
                    *(str(tipping_sentence(facts, outcome, point, shift)) for point, _ in shown),
                ]
            ),
            partial(draw_maps, [chart for _, chart in shown], _regions(outcome)),
            [join(" ", [note, notes.methods_note(facts, [outcome])])],
        )


def _regions(outcome: Outcome) -> tuple[str, str, str]:
    if not outcome.margin:
        return "Shown to be lower", "No difference shown", "Shown to be higher"
    shown, unshown = "Non-inferiority shown", "Non-inferiority not shown"
    return (shown, unshown, "") if outcome.better == "lower" else ("", unshown, shown)


def _extremes(facts: Facts, outcome: Outcome) -> Iterator[Table]:
    extremes = facts.rows(ExtremeRow, outcome=outcome.name)
    if not extremes:
        return
    scale = contrast_scale(facts, outcome)
    cases = {
        "comparator_events": "no event in the compared arms, an event in the reference",
        "arm_events": "an event in the compared arms, no event in the reference",
    }
    names = dict.fromkeys(cases, "Extreme case")
    if outcome.better:
        names = {
            case: "Best case" if (case == "arm_events") == (outcome.better == "higher") else "Worst case"
            for case in cases
        }
    rows = []
    for primary in facts.primary(outcome):
        conclusion = facts.rows(ConclusionRow).one(outcome=outcome.name, arm=primary.arm)

        def tested(
            estimate: WithInterval, test: ConclusionRow | ExtremeRow, planned: ConclusionRow = conclusion
        ) -> list[Text]:
            region = 1 if not test.shown else 0 if estimate.estimate < planned.boundary else 2
            verdict = "Not tested" if math.isnan(test.p_value) or not planned.tested else _regions(outcome)[region]
            return [scale.with_interval(estimate), scale.p_value(test), verdict]

        rows.append(Row([facts.versus(primary.arm, scale.relation)], "heading"))
        rows.append(Row(["Primary analysis", *tested(primary, conclusion)], "strong"))
        for case, words in cases.items():
            row = _ExtremeByEstimator(**vars(extremes.one(arm=primary.arm, case=case)), estimator=outcome.primary)
            rows.append(Row([f"{names[case]}: {words}", *tested(row, row)]))
    null = "twice the one-sided ones for non-inferiority" if outcome.margin else "two-sided, for no difference"
    key = (
        "Each case fills in every missing outcome and refits the primary estimator. CI: confidence interval. "
        f"The p-values shown are {null}, and unadjusted."
    )
    if outcome.multiplicity != "none":
        key += f" The conclusions are adjusted by {MULTIPLICITY[outcome.multiplicity]}."
    if not outcome.better:
        key += " Which case is best depends on whether the event is wanted, which the plan does not say."
    yield Table(
        f"{facts.outcome(outcome.name)}: best and worst cases",
        facts.population,
        [
            Column("What every missing outcome is taken to be", "left"),
            Column(f"{scale.heading}\n({confidence(outcome)})"),
            Column("p-value"),
            Column("Conclusion"),
        ],
        rows,
        [
            join(" ", [key, notes.methods_note(facts, [outcome])]),
            *notes.row_notes(extremes, lambda row: facts.arm(row.arm)),
        ],
    )
