"""What was found for an outcome, in words."""

import math

from ...schemas.kinds.common import Outcome
from ...schemas.rows import ConclusionRow, EstimateRow
from ..facts import Facts
from ..formatting import count, extended, share
from ..scales import Scale, confidence, contrast_scale
from ..text import Text, bold, capitalized, fill, join, listing
from . import looks, notes

_NO_DIRECTION = "The plan does not say which direction is better."


def outcome_sentence(facts: Facts, outcome: Outcome) -> Text:
    presenter = facts.presenter(outcome)
    completeness = presenter.completeness(facts, outcome) or _missing(facts, outcome)
    if facts.blind:
        return completeness
    scale = contrast_scale(facts, outcome)
    before: Text = ""
    after = looks.unmonitored(facts)
    if not facts.is_monitored(outcome):
        findings = listing(_finding(facts, outcome, scale, row) for row in facts.primary(outcome))
    elif look := looks.own_look(facts):
        verdict = _verdict(outcome, facts.arm(facts.compared[0]), look.crossed, look.z > 0)
        verdict += _insecurity(facts.conclusion(outcome, facts.compared[0]))
        findings = fill("{} ({})", verdict, looks.details(facts, outcome, look))
        before, after = looks.crossing(facts, look), looks.earlier_crossings(facts)
    else:
        return join(" ", [looks.no_look(facts), looks.earlier_crossings(facts)])
    subject = "" if outcome.margin else f"{facts.words(outcome).subject} "
    comparison = fill(
        "Compared with {reference}, {subject}{findings}; {completeness}.",
        reference=facts.arm(facts.reference),
        subject=subject,
        findings=findings,
        completeness=completeness,
    )
    better = f"{capitalized(better_direction(outcome))}." if outcome.better else _NO_DIRECTION
    provisos = notes.provisos(facts, [outcome])
    return join(" ", [before, comparison, better, after, provisos, presenter.caveat(facts, outcome)])


def better_direction(outcome: Outcome) -> str:
    return f"{outcome.better} is better" if outcome.better else ""


def _missing(facts: Facts, outcome: Outcome) -> Text:
    counts = notes.counts_with_imputed(facts, outcome)
    missing, imputed = share(counts, "missing", "patients"), share(counts, "imputed", "patients")
    if facts.blind:
        return fill(
            "The outcome was observed for {observed} of {size} patients, {imputed}and missing for {missing}.",
            observed=count(counts, "measured" if counts.imputed else "observed"),
            size=facts.size(),
            imputed=fill("imputed in the data for {imputed}, ", imputed=imputed) if counts.imputed else "",
            missing=missing,
        )
    aside = ", or set aside after an event," if "hypothetical" in outcome.strategies.values() else ""
    if counts.imputed:
        arms = (notes.counts_with_imputed(facts, outcome, arm) for arm in facts.arms)
        by_arm = (fill("{imputed} with {arm}", imputed=count(row, "imputed"), arm=facts.arm(row.arm)) for row in arms)
        return fill(
            "the outcome was imputed in the data for {imputed} of {size} patients ({by_arm}){missing}",
            imputed=imputed,
            size=facts.size(),
            by_arm=listing(by_arm),
            missing=fill(", and missing{aside} for {missing}", aside=aside, missing=missing) if counts.missing else "",
        )
    if counts.missing:
        return fill(
            "the outcome was missing{aside} for {missing} of {size} patients",
            aside=aside,
            missing=missing,
            size=facts.size(),
        )
    return "no outcome was missing" + (" among the patients selected" if notes.exclusions(facts) else "")


def _finding(facts: Facts, outcome: Outcome, scale: Scale, row: EstimateRow) -> Text:
    arm = facts.arm(row.arm)
    reason = f": {row.note.rstrip('.')}" if row.note else ""
    conclusion = facts.conclusion(outcome, row.arm)
    # "by time 168 2.3" would run two numbers together.
    name = f"{scale.name}:" if any(map(str.isdigit, scale.name)) else scale.name
    estimate = fill("{} {}", name, bold(scale.with_unit(row)))
    if math.isnan(row.estimate):
        details: Text = f"{scale.name} not estimable{reason}"
    elif math.isnan(row.ci_low) or math.isnan(row.ci_high):
        details = fill("{estimate}; interval not estimable{reason}", estimate=estimate, reason=reason)
    else:
        interval = fill("{} {}", confidence(outcome), scale.interval(row))
        details = join(", ", [estimate, interval, _tests(outcome, scale, row, conclusion)])
    if not conclusion.tested:
        claim = f"non-inferiority was not tested for {arm}" if outcome.margin else f"was not tested with {arm}"
        verdict = f"{claim}, since the fixed sequence had stopped"
    elif math.isnan(conclusion.p_value):
        verdict = (
            f"non-inferiority could not be tested for {arm}" if outcome.margin else f"could not be tested with {arm}"
        )
    else:
        verdict = _verdict(outcome, arm, conclusion.shown, row.estimate > scale.null)
    return fill("{} ({})", verdict + _insecurity(conclusion), details)


def _insecurity(conclusion: ConclusionRow) -> str:
    """A warning gives the reason."""
    return "" if conclusion.secure else ", but this conclusion is not secure"


def _verdict(outcome: Outcome, arm: str, shown: bool, higher: bool) -> str:
    if outcome.margin:
        return f"{arm} was {'shown' if shown else 'not shown'} to be non-inferior"
    if not shown:
        return f"was not shown to differ with {arm}"
    direction, judgement = _direction(outcome, higher)
    return f"was {direction} with {arm}{judgement}"


def _p_hypothesis(scale: Scale, conclusion: ConclusionRow) -> Text:
    return scale.p_statement(extended(conclusion, p_hypothesis=conclusion.p_value), "p_hypothesis")


def _tests(outcome: Outcome, scale: Scale, row: EstimateRow, conclusion: ConclusionRow) -> Text:
    nominal = "" if conclusion.tested else "nominal "
    test = fill("{}{}", nominal, scale.p_statement(row))
    if outcome.margin:
        test = fill(
            "{test} for a difference; non-inferiority limit {limit}, {nominal}{planned}",
            test=test,
            limit=scale.limit(outcome, conclusion),
            nominal=nominal,
            planned=_p_hypothesis(scale, conclusion),
        )
    if math.isnan(conclusion.p_adjusted) or not conclusion.tested:
        return test
    return fill("{test}, adjusted for multiplicity {p}", test=test, p=scale.p_statement(conclusion, "p_adjusted"))


def in_brief(facts: Facts, outcome: Outcome, row: EstimateRow) -> Text:
    """For a table's cell: the p-value that decides the conclusion, and under it that conclusion."""
    scale = contrast_scale(facts, outcome)
    conclusion = facts.conclusion(outcome, row.arm)
    if math.isnan(conclusion.p_value):
        return "Not testable"
    if conclusion.tested and not math.isnan(conclusion.p_adjusted):
        test: Text = fill("Adjusted {p}", p=scale.p_statement(conclusion, "p_adjusted"))
    elif outcome.margin:
        test = _p_hypothesis(scale, conclusion)
    else:
        test = scale.p_statement(row)
    limit = scale.limit(outcome, conclusion, unit=False)
    if not conclusion.tested:
        hypothesis = fill(" for non-inferiority (limit {limit})", limit=limit) if outcome.margin else ""
        return fill("Nominal {test}{hypothesis}\nNot tested", test=test, hypothesis=hypothesis)
    if outcome.margin:
        shown = "shown" if conclusion.shown else "not shown"
        verdict: Text = fill("Non-inferiority {shown} (limit {limit})", shown=shown, limit=limit)
    else:
        verdict = capitalized("".join(_direction(outcome, row.estimate > scale.null)))
        verdict = verdict if conclusion.shown else "No difference shown"
    return fill(
        "{test}\n{verdict}{insecure}", test=test, verdict=verdict, insecure="" if conclusion.secure else "; not secure"
    )


def _direction(outcome: Outcome, higher: bool) -> tuple[str, str]:
    """Which way an outcome moved, and a judgement to follow that."""
    direction = "higher" if higher else "lower"
    judged = judgement(outcome, direction)
    return direction, f", a {judged}" if judged else ""


def judgement(outcome: Outcome, direction: str) -> str:
    """Whether that is a benefit or a harm. Only an outcome that makes a claim has one."""
    if not outcome.better or outcome.role not in ("primary", "secondary"):
        return ""
    return "benefit" if direction == outcome.better else "harm"
