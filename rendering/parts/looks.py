"""The interim looks at the monitored outcome: their words, their table and their figure."""

import math
from functools import partial

from ...schemas.hypotheses import Hypothesis
from ...schemas.kinds.common import Outcome
from ...schemas.looks import LEAST_GAIN, STRICTEST, LookRow, MonitoringRow, is_futile
from .. import claims
from ..charts.looks import draw_path
from ..document import Column, Figure, Paragraph, Row, Section, Table
from ..facts import Facts
from ..formatting import as_given, count, extended, number, planned_percent
from ..names import Names
from ..scales import confidence, contrast_scale, scale_for
from ..text import Number, Text, bold, fill, join, listing
from . import notes

SPENDING = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock"}
_THIS_CUT_ALONE = (
    "These results are of this cut alone. They do not allow for the interim looks, which decide the conclusion."
)
_NOT_BINDING = "The rule does not bind, and changes no boundary."
_CONDITIONAL_POWER = (
    "Conditional power is the chance of crossing {side} if the trend at a look goes on, and the next look is the last "
    "and has the planned information."
)
# A conditional power that is closer than this to 0 or 1 is printed as a bound.
_NEAR_CERTAIN = 0.001
_NO_TIPPING = "The monitored outcome has no tipping-point analysis, since its conclusion rests on the looks' boundary."


def own_look(facts: Facts) -> LookRow | None:
    """The look that this report's data are, if they are one."""
    return facts.rows(LookRow)[-1] if facts.rows(MonitoringRow).one().status in ("new_look", "same_look") else None


def printable(facts: Facts, look: LookRow) -> object:
    """With the estimate and its limits on the measure's own scale."""
    outcome = facts.plan.monitored()
    primary = facts.primary(outcome).one(compared=facts.summary.monitored)
    values = {stat: outcome.measure.from_theta(getattr(look, stat)) for stat in ("estimate", "ci_low", "ci_high")}
    key = {name: getattr(primary, name) for name in ("outcome", "arm", "comparator", "measure", "visit", "comparison")}
    return extended(look, **values, **key, variable="look", level=str(look.look), z_boundary=look.boundary)


def _signs(outcome: Outcome) -> tuple[int, ...]:
    side = Hypothesis.of(outcome).side
    return (side,) if side else (1, -1)


def _z_and_boundary(facts: Facts, look: LookRow) -> tuple[Text, Text]:
    """With enough decimals to tell the two apart."""
    row = printable(facts, look)
    signs = _signs(facts.plan.monitored())
    gap = abs(abs(look.z) - look.boundary)
    decimals = min(max(2, -math.floor(math.log10(gap or 1))), 8)
    sign = {(1, -1): "±", (1,): "", (-1,): "−"}[signs]
    return number(row, "z", decimals), fill("{}{}", sign, number(row, "z_boundary", decimals))


def _percent(row: object, stat: str) -> Text:
    return fill("{}%", number(row, stat, 0, 100, (LEAST_GAIN, 1)))


def crossing(facts: Facts, look: LookRow) -> Text:
    """The sentences that come before the finding."""
    ahead = [] if look.last else [_outlook(facts, look), _futility_advice(facts, look)]
    return join(" ", [against_boundary(facts, look), *ahead])


def against_boundary(facts: Facts, look: LookRow) -> Text:
    z, boundary = _z_and_boundary(facts, look)
    return fill(
        "At look {number}, {which} with {fraction} of the planned information, the boundary was {crossed} "
        "(z={z}, boundary {boundary}).",
        number=str(look.look),
        which="the last," if look.last else "an interim look",
        fraction=_percent(printable(facts, look), "fraction"),
        crossed="crossed" if look.crossed else "not crossed",
        z=z,
        boundary=boundary,
    )


def _futility_threshold(names: Names) -> float | None:
    assert names.plan.looks is not None
    return names.plan.looks.futility_below


def _side_sought(names: Names) -> str:
    outcome = names.plan.monitored()
    if outcome.margin:
        return "on the side of non-inferiority"
    return "on the side of benefit" if outcome.better else "in the observed direction"


def _conditional_power(facts: Facts, look: LookRow) -> Text:
    """With enough decimals to tell it from the futility threshold."""
    power, threshold = look.conditional_power, _futility_threshold(facts)
    if math.isnan(power):
        return ""
    row = printable(facts, look)
    printed = number(row, "conditional_power", 0, 100, (1, threshold or 1))
    if power < min(_NEAR_CERTAIN, threshold or 1):
        printed = Number(power, f"<{as_given(100 * _NEAR_CERTAIN)}", printed.stat, row)
    elif power > max(1 - _NEAR_CERTAIN, threshold or 0):
        printed = Number(power, f">{as_given(100 - 100 * _NEAR_CERTAIN)}", printed.stat, row)
    return fill("{}%", printed)


def _outlook(facts: Facts, look: LookRow) -> Text:
    if math.isnan(look.conditional_power):
        return "There is no conditional power, since these data have all the planned information."
    return fill(
        "The conditional power is {power}: the chance of crossing {side} if this trend goes on and the next look is "
        "the last.",
        power=_conditional_power(facts, look),
        side=_side_sought(facts),
    )


def _futility_advice(facts: Facts, look: LookRow) -> Text:
    threshold = _futility_threshold(facts)
    if threshold is None or math.isnan(look.conditional_power):
        return ""
    limit = planned_percent(threshold)
    if is_futile(facts.plan, look):
        advice = bold(f"That is below {limit}, so the plan's futility rule advises stopping the trial.")
        return join(" ", [advice, _NOT_BINDING])
    if look.conditional_power < threshold:
        return (
            f"That is below {limit}, but the futility rule does not apply to a look that has crossed in that direction."
        )
    if look.crossed:
        # "Does not advise stopping" would be read as advice to go on.
        return "The futility rule does not apply to a look that has crossed in that direction."
    return f"That is not below {limit}, so the plan's futility rule does not advise stopping."


def details(facts: Facts, outcome: Outcome, look: LookRow) -> Text:
    scale = scale_for(facts, contrast_scale(facts, outcome), facts.summary.monitored)
    row = printable(facts, look)
    estimate = fill(
        "{measure} {estimate}, repeated {confidence} {interval}",
        measure=scale.name,
        estimate=bold(scale.with_unit(row)),
        confidence=confidence(outcome),
        interval=scale.limits(row),
    )
    if outcome.margin is None:
        return estimate
    limit = scale.limit(outcome, facts.conclusion(outcome, facts.summary.monitored))
    return fill("{estimate}; non-inferiority limit {limit}", estimate=estimate, limit=limit)


def no_look(facts: Facts) -> Text:
    """Why this report draws no conclusion."""
    monitoring = facts.rows(MonitoringRow).one()
    looks = facts.rows(LookRow)
    if monitoring.status == "no_estimate":
        why: Text = "the contrast has no standard error, from which a look takes its information"
    elif monitoring.status == "void_cut":
        why = "its data are void"
    elif monitoring.status == "after_last_look":
        why = f"the last look, look {len(looks)}, has already been taken"
    else:
        adds = fill("adds {gain}", gain=_percent(monitoring, "gain")) if monitoring.gain > 0 else "adds none"
        least = as_given(100 * LEAST_GAIN)
        why = fill("it {adds} of the planned information, and a look needs {least}%", adds=adds, least=least)
    return fill("This cut of the data is not a look, and no conclusion is drawn from it: {why}.", why=why)


def earlier_crossings(facts: Facts) -> str:
    looks = facts.rows(LookRow)
    earlier = [look for look in (looks[:-1] if own_look(facts) else looks) if not look.void]
    crossed = [str(look.look) for look in earlier if look.crossed]
    if crossed:
        return f"The boundary had been crossed at look{'s' if len(crossed) > 1 else ''} {listing(crossed)}."
    which = "that stands" if looks.where(void=True) or looks.where(repeated=True) else "so far"
    return f"No look {which} has crossed the boundary." if earlier and not own_look(facts) else ""


def allowance(names: Names) -> str:
    """What allows for the looks, and what does not."""
    if not names.plan.takes_looks:
        return ""
    return "The boundary and the repeated interval allow for the interim looks. No other p-value or interval does."


def unmonitored(names: Names, several: bool = False) -> str:
    """To follow the conclusion on any other outcome."""
    subject = "These conclusions do" if several else "This conclusion does"
    return f"{subject} not allow for the interim looks." if names.plan.takes_looks else ""


def this_cut_alone(names: Names, outcome: Outcome) -> list[str]:
    """A footnote for the monitored outcome's plain results."""
    return [_THIS_CUT_ALONE] if names.is_monitored(outcome) else []


def omitted_sensitivity(names: Names, outcome: Outcome) -> list[Paragraph]:
    return [Paragraph(_NO_TIPPING)] if names.is_monitored(outcome) and names.plan.monitored().tipping_point else []


def _has_a_choice(facts: Facts) -> bool:
    """Whether the trial has other contrasts than the monitored one that a reader could take it for."""
    return len(facts.summary.arms) > 2 or bool(facts.named)


def _direction(facts: Facts) -> Text:
    if not _has_a_choice(facts):
        return notes.direction(facts)
    return fill("{}.", facts.versus(facts.summary.monitored, contrast_scale(facts, facts.plan.monitored()).relation))


def path_figure(facts: Facts) -> list[Figure]:
    if not (looks := facts.rows(LookRow, void=False)):
        return []
    outcome = facts.plan.monitored()
    facts = facts.of(outcome)
    pairs = [_z_and_boundary(facts, look) for look in looks]
    described = (
        f"Look {look.look}: z={z}, boundary {boundary}." for look, (z, boundary) in zip(looks, pairs, strict=True)
    )
    null = "the non-inferiority limit" if outcome.margin else "no difference"
    above = "the log-rank test finds the higher hazard" if outcome.test else f"the estimate is higher than {null}"
    figure = Figure(
        f"{facts.outcome(outcome.name)}: the test statistic and its boundary at each look",
        fill("{}. {}", facts.population, _direction(facts)),
        " ".join(["Line chart.", *described]),
        partial(draw_path, list(looks), _signs(outcome)),
        [f"z is above 0 where {above}. The boundary applies only at the looks."],
        [text for pair in pairs for text in pair],
        key="boundary",
    )
    return [figure]


def looks_sections(facts: Facts) -> list[Section]:
    if not facts.plan.takes_looks:
        return []
    tables = [_table(facts.of(facts.plan.monitored()))] if facts.rows(LookRow) else []
    return [Section("Interim looks", [Paragraph(_method(facts)), *tables], "14.2")]


def spending(names: Names) -> str:
    design = names.plan.looks
    assert design is not None
    outcome = names.plan.monitored()
    return (
        f"The monitored outcome is {names.outcome(outcome.name)}. Its type I error is spent by Lan and DeMets's "
        f"function of the {SPENDING[design.spending]} type, and the last look spends all that is left. The "
        f"planned information is that of a standard error of {as_given(design.planned_se)}"
        f"{', on the logarithmic scale' if outcome.measure.logarithmic else ''}."
    )


def futility(names: Names) -> str:
    """The plan's rule, with the meaning of the number that it rests on. Blank if there is no rule."""
    if (threshold := _futility_threshold(names)) is None:
        return ""
    return (
        f"Stopping for futility is advised at an interim look whose conditional power is below "
        f"{planned_percent(threshold)}, unless it has crossed the boundary {_side_sought(names)}. "
        f"{_CONDITIONAL_POWER.format(side=_side_sought(names))} {_NOT_BINDING}"
    )


def _method(facts: Facts) -> str:
    uncorrected = "The estimate is not corrected for stopping early, which tends to exaggerate an effect."
    view, which = facts.of(facts.plan.monitored()), ""
    if _has_a_choice(view):
        others = " The outcome's other comparisons are only estimated." if len(view.compared) > 1 else ""
        which = f" The monitored comparison is {_direction(view)}{others}"
    return f"{spending(facts)}{which} {_rule(facts)} {uncorrected} {futility(facts)}".rstrip()


def _rule(facts: Facts) -> str:
    capped = f" No boundary is set above {STRICTEST:g}." if facts.rows(LookRow, boundary=STRICTEST) else ""
    if (outcome := facts.plan.monitored()).test:
        return (
            f"Each look takes its z from the {claims.named_test_in_brief(facts, outcome)}, on its own cut, and its "
            "information is that statistic's variance. The estimate is the primary estimator's, and the repeated "
            f"interval is that estimator's at the boundary's nominal level.{capped}"
        )
    if facts.plan.edition > 1:
        return (
            "Each look uses its own cut's estimate alone, with information 1/SE², and the estimates are taken to have "
            "independent increments. Its z is the normal quantile of that estimate's p-value, and its repeated "
            f"interval is that estimate's interval at the boundary's nominal level "
            f"(Jennison and Turnbull, 2000).{capped}"
        )
    if facts.rows(MonitoringRow).one().combined:
        return (
            "The estimates at the looks so far are combined so that they have independent increments (Van Lancker, "
            "Betz and Rosenblum, 2025), so a look's estimate can differ from that of its data alone."
        )
    return (
        "The variance is the model's own, and the estimates are taken to have independent increments, which holds if "
        "the model is right."
    )


def _marked(look: LookRow) -> str:
    marks = ", ".join(mark for mark in ("last", "void", "repeated") if getattr(look, mark))
    return f"{look.look} ({marks})" if marks else str(look.look)


def _table(facts: Facts) -> Table:
    outcome = facts.plan.monitored()
    scale = scale_for(facts, contrast_scale(facts, outcome), facts.summary.monitored)
    rows = []
    for look in facts.rows(LookRow):
        row = printable(facts, look)
        cells = [
            _marked(look),
            count(row, "patients"),
            _percent(row, "fraction"),
            fill("{} ({})", scale.value(row), scale.limits(row)),
            *_z_and_boundary(facts, look),
            "Yes" if look.crossed else "No",
            _conditional_power(facts, look),
        ]
        rows.append(Row(cells, "strong" if look == own_look(facts) else "plain"))
    estimate = f"{scale.heading}\n(repeated {confidence(outcome)})"
    headings = ["Patients", "Information", estimate, "z", "Boundary", "Crossed", "Conditional\npower"]
    return Table(
        f"{facts.outcome(outcome.name)}: the looks so far",
        facts.population,
        [Column("Look", "left"), *map(Column, headings)],
        rows,
        [
            join(" ", [_direction(facts), notes.estimator_note(facts, outcome)]),
            "CI: confidence interval. Repeated intervals keep their coverage over all looks together. Information is "
            "a percentage of that planned. "
            + ("The patients are those of all the arms. " if _has_a_choice(facts) else "")
            + ("This report's look is in bold." if own_look(facts) else ""),
            f"{_CONDITIONAL_POWER.format(side=_side_sought(facts))} It is blank where no information is still to come.",
        ],
        key="looks",
    )
