"""What was found for an outcome, in words."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ...schemas.hypotheses import NOT_MONITORED
from ...schemas.kinds.common import Outcome
from ...schemas.rows import ConclusionRow, EstimateRow
from ...schemas.wording import uncapitalized
from .. import claims
from ..facts import Facts
from ..formatting import count, extended, share
from ..scales import Scale, confidence, contrast_scale, scale_for
from ..text import Text, bold, capitalized, fill, join, listing
from . import looks, notes

ESTIMATE_ONLY = "Estimate only"
_NO_DIRECTION = "The plan does not say which direction is better."


def outcome_sentence(facts: Facts, outcome: Outcome) -> Text:
    presenter = facts.presenter(outcome)
    completeness = presenter.completeness(facts, outcome) or _missing(facts, outcome)
    if facts.blind:
        return join(" ", [completeness, notes.lacking_an_average(facts, outcome)])
    scale = contrast_scale(facts, outcome)
    before: Text = ""
    after = looks.unmonitored(facts)
    findings = {row.compared: _finding(facts, outcome, scale, row) for row in facts.primary(outcome)}
    if facts.is_monitored(outcome):
        if not (look := looks.own_look(facts)):
            return join(" ", [looks.no_look(facts), looks.earlier_crossings(facts)])
        monitored = facts.summary.monitored
        conclusion = facts.conclusion(outcome, monitored)
        by_boundary = replace(conclusion, shown=look.crossed, direction=1 if look.z > 0 else -1)
        verdict = _verdict(facts, outcome, by_boundary) + _insecurity(conclusion)
        del findings[monitored]
        findings = {monitored: fill("{} ({})", verdict, looks.details(facts, outcome, look))} | findings
        before, after = looks.crossing(facts, look), looks.earlier_crossings(facts)
    clauses = list(_clauses(facts, outcome, findings))
    # The count is of every arm, and the outcome's `comparisons` may leave some out.
    spoken_of = {arm for compared in findings for arm in facts.comparison(compared).arms}
    link = ";" if len(clauses) == 1 and spoken_of >= set(facts.arms) else ". Over all the arms,"
    comparison = fill(
        "{clauses}{link} {completeness}.", clauses=join(". ", clauses), link=link, completeness=completeness
    )
    better = f"{capitalized(better_direction(outcome))}." if outcome.better else _NO_DIRECTION
    provisos = notes.provisos(facts, [outcome])
    return join(" ", [before, comparison, better, after, provisos, presenter.caveat(facts, outcome)])


def _clauses(facts: Facts, outcome: Outcome, findings: dict[str, Text]) -> Iterator[Text]:
    """One for the arms that are set against the reference, and one for each named comparison."""
    subject = "" if outcome.margin else f"{claims.subject(facts, outcome)} "
    clauses: dict[str, list[str]] = {}
    for compared in findings:
        clauses.setdefault(facts.comparison(compared).name, []).append(compared)
    for name, members in clauses.items():
        comparison, said = facts.comparison(members[0]), listing(findings[compared] for compared in members)
        if comparison.weighted:
            title = facts.contrast(name)
            what = uncapitalized(title) if comparison.interacting else f"contrast “{title}”"
            yield fill("The {what} {said}", what=what, said=said)
            continue
        yield fill(
            "{compared} with {against}, {subject}{said}",
            compared=f"{facts.contrast(name)}: compared" if comparison.label else "Compared",
            against=facts.sides(members[0])[1],
            subject=subject,
            said=said,
        )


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
    aside = outcome.or_set_aside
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
    arm, weighted = facts.sides(row.compared)[0], facts.comparison(row.compared).weighted
    scale = scale_for(facts, scale, row.compared)
    reason = f": {row.note.rstrip('.')}" if row.note else ""
    conclusion = facts.conclusion(outcome, row.compared)
    # "by time 168 2.3" would run two numbers together.
    name = f"{scale.name}:" if weighted or any(map(str.isdigit, scale.name)) else scale.name
    estimate = fill("{} {}", name, bold(scale.with_unit(row)))
    tests = _tests(facts, outcome, row, conclusion)
    # A named test needs no estimate.
    apart = tests if outcome.test and not math.isnan(conclusion.p_value) else ""
    if math.isnan(row.estimate):
        details = join("; ", [f"{scale.name} not estimable{reason}", apart])
    elif math.isnan(row.ci_low) or math.isnan(row.ci_high):
        details = join("; ", [estimate, f"interval not estimable{reason}", apart])
    else:
        interval = fill("{} {}", confidence(outcome), scale.interval(row))
        details = join(", ", [estimate, interval, tests])

    def said(what: str) -> str:
        if weighted:
            return what
        return f"non-inferiority {what} for {arm}" if outcome.margin else f"{what} with {arm}"

    if not conclusion.tested:
        verdict = f"{said('was not tested')}, since {claims.why_untested(conclusion)}"
    elif not claims.may_claim(facts, outcome, conclusion):
        has_limit = claims.has_limit(facts, outcome, row.compared)
        return fill("{} ({})", said("was not tested" if has_limit else "was only estimated"), details)
    elif math.isnan(conclusion.p_value):
        verdict = said("could not be tested")
    else:
        verdict = _verdict(facts, outcome, conclusion)
    insecurity = _insecurity(conclusion) if claims.may_claim(facts, outcome, conclusion) else ""
    return fill("{} ({})", verdict + insecurity, details)


def _insecurity(conclusion: ConclusionRow) -> str:
    """A warning gives the reason."""
    return "" if conclusion.secure else ", but this conclusion is not secure"


def _verdict(facts: Facts, outcome: Outcome, conclusion: ConclusionRow) -> str:
    if facts.comparison(conclusion.compared).weighted:
        return f"was {of_weighted(outcome, conclusion)}"
    arm = facts.sides(conclusion.compared)[0]
    if outcome.margin:
        return f"{arm} was {'shown' if conclusion.shown else 'not shown'} to be non-inferior"
    if not conclusion.shown:
        sought = claims.only_direction(outcome, conclusion)
        return f"was not shown to be {sought} with {arm}" if sought else f"was not shown to differ with {arm}"
    direction, judged = _direction(facts, outcome, conclusion)
    return f"was {direction} with {arm}{judged}"


def of_weighted(outcome: Outcome, conclusion: ConclusionRow) -> str:
    """The verdict on a weighted contrast, which makes no arm better than another."""
    null = claims.null_of_weighted(outcome)
    if conclusion.shown:
        return f"shown to be {'above' if conclusion.direction > 0 else 'below'} {null}"
    sought = outcome.better if outcome.margin else claims.only_direction(outcome, conclusion)
    if not sought:
        return f"not shown to differ from {null}"
    return f"not shown to be {'above' if sought == 'higher' else 'below'} {null}"


def of_hypothesis(conclusion: ConclusionRow) -> object:
    """To print `p_hypothesis` from. In ard.csv, a named test is the `model` of its p-value."""
    return extended(conclusion, p_hypothesis=conclusion.p_value, model=conclusion.test)


def scale_of_test(facts: Facts, outcome: Outcome, conclusion: ConclusionRow) -> Scale:
    """It prints p-values if the report gives those of this conclusion."""
    return replace(contrast_scale(facts, outcome), prints_p=claims.may_claim(facts, outcome, conclusion))


def _scale_of_difference(facts: Facts, outcome: Outcome, conclusion: ConclusionRow) -> Scale:
    """The same for its test of no difference, which an interaction keeps though it has no test of the margin."""
    if claims.is_outside_margin(facts, outcome, conclusion.compared) and conclusion.note != NOT_MONITORED:
        return contrast_scale(facts, outcome)
    return scale_of_test(facts, outcome, conclusion)


def unadjusted_p(facts: Facts, outcome: Outcome, row: EstimateRow) -> Text:
    """For no difference, by the named test if there is one. Blank if the report withholds it."""
    conclusion = facts.conclusion(outcome, row.compared)
    scale = _scale_of_difference(facts, outcome, conclusion)
    # Where a margin or a boundary decides, this test of no difference is not the one that is controlled.
    is_aside = outcome.margin or facts.is_monitored(outcome)
    if not scale.prints_p or (is_aside and not facts.prints_every_p):
        return ""
    p = scale.p_value(of_hypothesis(conclusion), "p_hypothesis") if outcome.test else scale.p_value(row)
    return fill("{p} (nominal)", p=p) if claims.is_nominal(facts, conclusion) else p


def _planned_p(scale: Scale, outcome: Outcome, row: EstimateRow, conclusion: ConclusionRow) -> Text:
    if outcome.margin or outcome.test:
        return scale.p_statement(of_hypothesis(conclusion), "p_hypothesis")
    return scale.p_statement(row)


def _tests(facts: Facts, outcome: Outcome, row: EstimateRow, conclusion: ConclusionRow) -> Text:
    if claims.is_outside_margin(facts, outcome, row.compared):
        p = _scale_of_difference(facts, outcome, conclusion).p_statement(row)
        return fill("nominal {p} for no interaction", p=p) if p else ""
    scale = scale_of_test(facts, outcome, conclusion)
    limit = fill("non-inferiority limit {limit}", limit=scale.limit(outcome, conclusion)) if outcome.margin else ""
    if not scale.prints_p:
        return limit
    nominal = "nominal " if claims.is_nominal(facts, conclusion) else ""
    by_test = f" by the {claims.name_of_test(facts, outcome)}" if outcome.test else ""
    planned = _planned_p(scale, outcome, row, conclusion)
    test = join(", ", [limit, fill("{nominal}{p}{by_test}", nominal=nominal, p=planned, by_test=by_test)])
    if outcome.margin and facts.prints_every_p:
        test = fill("{nominal}{p} for a difference; {test}", nominal=nominal, p=scale.p_statement(row), test=test)
    if math.isnan(conclusion.p_adjusted) or not conclusion.tested:
        return test
    return fill("{test}, adjusted for multiplicity {p}", test=test, p=scale.p_statement(conclusion, "p_adjusted"))


def in_brief(facts: Facts, outcome: Outcome, row: EstimateRow) -> Text:
    """For a table's cell: the p-value that decides the conclusion, and under it that conclusion."""
    conclusion = facts.conclusion(outcome, row.compared)
    scale = scale_of_test(facts, outcome, conclusion)
    if not scale.prints_p:
        return ESTIMATE_ONLY if conclusion.tested else "Not tested"
    if math.isnan(conclusion.p_value):
        return "Not testable"
    test = _planned_p(scale, outcome, row, conclusion)
    if claims.is_nominal(facts, conclusion):
        test = fill("Nominal {p}", p=test)
    elif not math.isnan(conclusion.p_adjusted):
        test = fill("Adjusted {p}", p=scale.p_statement(conclusion, "p_adjusted"))
    if outcome.test:
        test = fill("{p} ({test})", p=test, test=claims.name_of_test(facts, outcome))
    limit = scale.limit(outcome, conclusion, unit=False)
    if not conclusion.tested:
        hypothesis = fill(" for non-inferiority (limit {limit})", limit=limit) if outcome.margin else ""
        return fill("{test}{hypothesis}\nNot tested", test=test, hypothesis=hypothesis)
    if facts.comparison(row.compared).weighted:
        verdict: Text = join(" of ", [capitalized(of_weighted(outcome, conclusion)), limit if outcome.margin else ""])
    elif outcome.margin:
        shown = "shown" if conclusion.shown else "not shown"
        verdict = fill("Non-inferiority {shown} (limit {limit})", shown=shown, limit=limit)
    elif conclusion.shown:
        verdict = capitalized("".join(_direction(facts, outcome, conclusion)))
    else:
        sought = claims.only_direction(outcome, conclusion)
        verdict = f"Not shown to be {sought}" if sought else "No difference shown"
    return fill(
        "{test}\n{verdict}{insecure}", test=test, verdict=verdict, insecure="" if conclusion.secure else "; not secure"
    )


def _direction(facts: Facts, outcome: Outcome, conclusion: ConclusionRow) -> tuple[str, str]:
    """Which way its test says that an outcome moved, and a judgement to follow that."""
    direction = "higher" if conclusion.direction > 0 else "lower"
    judged = judgement(facts, outcome, conclusion, direction)
    return direction, f", a {judged}" if judged else ""


def judgement(facts: Facts, outcome: Outcome, conclusion: ConclusionRow, direction: str) -> str:
    """Whether that is a benefit or a harm. Only an outcome that makes a claim has one."""
    makes_a_claim = outcome.role in ("primary", "secondary") and claims.may_claim(facts, outcome, conclusion)
    if not outcome.better or not makes_a_claim or facts.comparison(conclusion.compared).weighted:
        return ""
    return "benefit" if direction == outcome.better else "harm"
