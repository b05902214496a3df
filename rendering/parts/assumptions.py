"""What the results assume: in brief for the first page, and in full for the methods. Each assumption is given once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from ...schemas.kinds.common import Outcome
from ..document import Block, Bullets, Column, Paragraph, Row, Table
from ..facts import Facts
from ..presenter import Assumptions
from ..text import Text, fill, join
from . import notes

_RANDOM = "The arms were assigned at random, and the covariates were recorded, or missed, regardless of the assignment."
_AS_IMPUTED = "The values that were imputed in the data are taken to be what would have been observed."


def _assumptions(facts: Facts, outcome: Outcome) -> Assumptions:
    of_kind = facts.presenter(outcome).assumptions(facts, outcome)
    if not notes.has_imputed(facts, outcome):
        return of_kind
    return of_kind._replace(brief=join(" ", [of_kind.brief, _AS_IMPUTED]), listed=[*of_kind.listed, _AS_IMPUTED])


def _by_outcomes(
    outcomes: Sequence[Outcome], statements: Callable[[Outcome], Iterable[Text]]
) -> list[tuple[list[Outcome], list[str]]]:
    """Each statement once, among the others that are made of the same outcomes. Those made of all come first."""
    holders: dict[str, set[str]] = {}
    for outcome in outcomes:
        for statement in filter(None, map(str, statements(outcome))):
            holders.setdefault(statement, set()).add(outcome.name)
    groups: dict[frozenset[str], list[str]] = {frozenset(outcome.name for outcome in outcomes): []}
    for statement, names in holders.items():
        groups.setdefault(frozenset(names), []).append(statement)
    return [([outcome for outcome in outcomes if outcome.name in names], claims) for names, claims in groups.items()]


def assumptions_in_brief(facts: Facts) -> Text:
    (_, of_all), *of_some = _by_outcomes(facts.leading, lambda outcome: [_assumptions(facts, outcome).brief])
    named = (fill("{}: {}", notes.outcome_names(facts, members), join(" ", claims)) for members, claims in of_some)
    return join(" ", [*of_all, *named])


def assumptions_in_full(facts: Facts) -> list[Block]:
    assumed = {outcome.name: _assumptions(facts, outcome) for outcome in facts.outcomes}
    (_, of_all), *of_some = _by_outcomes(facts.outcomes, lambda outcome: assumed[outcome.name].listed)
    blocks: list[Block] = [Bullets([_RANDOM, *of_all]), *_exclusions(facts)]
    for members, claims in of_some:
        blocks += [
            Paragraph("", fill("For {outcomes}:", outcomes=notes.outcome_names(facts, members))),
            Bullets(claims),
        ]
    for members, claims in _by_outcomes(facts.outcomes, lambda outcome: assumed[outcome.name].remarks):
        lead = (
            fill("For {outcomes}:", outcomes=notes.outcome_names(facts, members))
            if len(members) < len(facts.outcomes)
            else ""
        )
        blocks += [Paragraph(remark, lead) for remark in claims]
    return [*blocks, *_side_by_side(facts, assumed)]


def _side_by_side(facts: Facts, assumed: Mapping[str, Assumptions]) -> Iterator[Table]:
    outcomes = [outcome for outcome in facts.outcomes if assumed[outcome.name].by_estimator]
    estimators: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        for name, assumption in assumed[outcome.name].by_estimator:
            estimators.setdefault(assumption, {})[name] = None
    if len(estimators) > 1:
        yield Table(
            "What each estimator assumes about outcomes missing at a visit",
            facts.of(*outcomes).population,
            [Column("Estimator", "left"), Column("Assumption", "left")],
            [Row([join("; ", names), assumption]) for assumption, names in estimators.items()],
        )


def _exclusions(facts: Facts) -> list[Paragraph]:
    fates = {"": "were excluded"} | {
        name: f"were excluded from the population “{facts.within(name).population_name}”"
        for name in facts.populations
        if name
    }
    excluded, sentences = notes.exclusions(facts), []
    for name, fate in fates.items():
        steps = facts.summary.populations[name].steps if name else facts.summary.flow
        if unmet := ", or if ".join(step.unmet for step in steps if step in excluded):
            sentences.append(f"Patients {fate} if {unmet}, whether or not they had an outcome.")
    if not sentences:
        return []
    sentences.append("The comparison is a randomized one only if the arm had no effect on who was excluded.")
    return [Paragraph(join(" ", [*sentences, *notes.selected_on_outcome(facts)]))]
