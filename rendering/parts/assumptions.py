"""What the results assume: in brief for the first page, and in full for the methods. Each assumption is given once."""

from collections.abc import Callable, Iterable, Sequence

from ...schemas.outcomes.common import Outcome
from ..document import Block, Bullets, Paragraph
from ..facts import Facts
from ..presenter import Assumptions
from ..text import Text, fill, join
from . import notes

_RANDOM = "The arms were assigned at random, and the covariates were recorded, or missed, regardless of the assignment."


def _by_family(facts: Facts, outcomes: Sequence[Outcome]) -> list[tuple[list[Outcome], Assumptions]]:
    """Several kinds of outcome can rest on the same assumptions, as a mean and a mean of logarithms do."""
    families: dict[Callable[[Facts, Sequence[Outcome]], Assumptions], list[Outcome]] = {}
    for outcome in outcomes:
        families.setdefault(facts.presenter(outcome).assumptions, []).append(outcome)
    return [(members, assumptions(facts, members)) for assumptions, members in families.items()]


def _by_outcomes(
    outcomes: Sequence[Outcome], statements: Iterable[tuple[list[Outcome], Text]]
) -> list[tuple[list[Outcome], list[Text]]]:
    """Each statement once, among the others that are made of the same outcomes. Those made of all come first."""
    holders: dict[Text, set[str]] = {}
    for members, statement in statements:
        holders.setdefault(statement, set()).update(outcome.name for outcome in members)
    groups: dict[frozenset[str], list[Text]] = {frozenset(outcome.name for outcome in outcomes): []}
    for statement, names in holders.items():
        groups.setdefault(frozenset(names), []).append(statement)
    return [([outcome for outcome in outcomes if outcome.name in names], made) for names, made in groups.items()]


def assumptions_in_brief(facts: Facts) -> Text:
    briefs = [(members, family.brief) for members, family in _by_family(facts, facts.leading) if str(family.brief)]
    (_, of_all), *of_some = _by_outcomes(facts.leading, briefs)
    named = (fill("{}: {}", notes.outcome_names(facts, members), join(" ", made)) for members, made in of_some)
    return join(" ", [*of_all, *named])


def assumptions_in_full(facts: Facts) -> list[Block]:
    families = _by_family(facts, facts.outcomes)
    listed = [(members, statement) for members, family in families for statement in family.listed]
    (_, of_all), *of_some = _by_outcomes(facts.outcomes, listed)
    blocks: list[Block] = [Bullets([_RANDOM, *of_all]), *_exclusions(facts)]
    for members, made in of_some:
        blocks += [Paragraph("", fill("For {}:", notes.outcome_names(facts, members))), Bullets(made)]
    remarks = [(members, remark) for members, family in families for remark in family.remarks]
    for members, made in _by_outcomes(facts.outcomes, remarks):
        lead = fill("For {}:", notes.outcome_names(facts, members)) if len(members) < len(facts.outcomes) else ""
        blocks += [Paragraph(remark, lead) for remark in made]
    return [*blocks, *(display for _, family in families for display in family.displays)]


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
