"""What decides each conclusion, in words, and which conclusions a report may claim."""

from collections.abc import Iterable

from ..schemas.hypotheses import GRAPH, NOT_MONITORED
from ..schemas.kinds.common import Outcome
from ..schemas.kinds.survival import HAZARD_RATIO, OF_RESTRICTED_MEANS, SurvivalOutcome
from ..schemas.named_tests import NAMED_TESTS
from ..schemas.rows import ConclusionRow
from .facts import Facts
from .names import Names
from .text import Text, join

_DEFINITIONS = {
    "log_rank": "It uses all of follow-up, with no covariates or weights.",
    "cochran_mantel_haenszel": "It has no continuity correction.",
    "chi_square": "It is Pearson's, with no continuity correction.",
    "fisher": "Its p-value sums the probabilities of all tables that are no likelier than the one observed.",
    "wilcoxon": "It takes the normal approximation, allowing for ties, with no continuity correction.",
}


def multiplicity_of(names: Names, outcome: Outcome) -> str:
    """The procedure that adjusts any of its contrasts, as the table `conclusions` names it."""
    in_graph = any(hypothesis.outcome == outcome.name for hypothesis in names.plan.hypotheses.values())
    return GRAPH if in_graph else outcome.multiplicity


def is_controlled(facts: Facts, outcome: Outcome, conclusion: ConclusionRow) -> bool:
    """Whether the plan holds the chance that this conclusion is a false positive to its level."""
    if facts.plan.takes_looks:
        # Any other outcome is tested afresh at each cut.
        return facts.is_monitored(outcome)
    if conclusion.multiplicity != "none":
        return conclusion.tested
    primary = {other.name for other in facts.in_role("primary")}
    rivals = [row for row in facts.rows(ConclusionRow) if row.outcome in primary]
    return outcome.name in primary and len(rivals) == 1 and not facts.plan.hypotheses


def is_outside_margin(facts: Facts, outcome: Outcome, compared: str) -> bool:
    """A margin means nothing for a factorial trial's interaction, unless the plan itself names that for a test."""
    is_unasked = any(one.nominal and one.compared == compared for one in facts.comparisons_of(outcome))
    if not (outcome.margin and is_unasked):
        return False
    conclusion = facts.conclusion(outcome, compared)
    is_monitored = facts.is_monitored(outcome) and conclusion.note != NOT_MONITORED
    return conclusion.multiplicity != GRAPH and not is_monitored


def has_limit(facts: Facts, outcome: Outcome, compared: str) -> bool:
    """Whether the report holds this contrast against a non-inferiority limit."""
    return bool(outcome.margin) and not is_outside_margin(facts, outcome, compared)


def may_claim(facts: Facts, outcome: Outcome, conclusion: ConclusionRow) -> bool:
    """Whether the report gives its p-value and verdict, and not only its interval."""
    if conclusion.note == NOT_MONITORED or is_outside_margin(facts, outcome, conclusion.compared):
        return False
    return facts.prints_every_p or is_controlled(facts, outcome, conclusion)


def is_nominal(names: Names, conclusion: ConclusionRow) -> bool:
    """Whether its p-value is to be called so: it had no share of the level, or it lies outside a graph or a family."""
    if not conclusion.tested:
        return True
    if names.plan.hypotheses:
        return conclusion.multiplicity != GRAPH
    return conclusion.multiplicity != names.planned(conclusion.outcome).multiplicity


def only_direction(outcome: Outcome, conclusion: ConclusionRow) -> str:
    """The one direction that a graph can show of a difference. Blank where a test can show either."""
    return outcome.better or "" if conclusion.multiplicity == GRAPH else ""


def null_of_weighted(outcome: Outcome) -> str:
    """What a weighted contrast is held against."""
    return "its limit" if outcome.margin else f"{outcome.measure.null:g}"


def why_untested(conclusion: ConclusionRow) -> str:
    return "the graph passed it no α" if conclusion.multiplicity == GRAPH else "the fixed sequence had stopped"


def subject(names: Names, outcome: Outcome) -> str:
    """What the headline says was higher or lower. A test of ranks or of hazards says nothing of a mean or a risk."""
    if outcome.test == "wilcoxon" and outcome.type != "ordinal":
        return "the outcome"
    if outcome.test == "log_rank" and outcome.measures[0] != HAZARD_RATIO:
        return "the time to the event" if outcome.measures[0] in OF_RESTRICTED_MEANS else "the hazard of the event"
    return names.words(outcome).subject


def _strata(names: Names, outcome: Outcome) -> tuple[str, ...]:
    if outcome.test is None or not NAMED_TESTS[outcome.test].within_strata:
        return ()
    return names.plan.strata_of(outcome)


def not_the_planned_test(names: Names, outcomes: Iterable[Outcome]) -> str:
    """For a display of estimates with their own p-values, where a named test decides some conclusion."""
    if not (names.prints_every_p and any(outcome.test for outcome in outcomes)):
        return ""
    return "These p-values are the estimators' own. Where the plan names a test, the conclusion rests on that test."


def name_of_test(names: Names, outcome: Outcome) -> str:
    """To follow "the". Blank where the conclusion rests on the primary estimate's own test."""
    if outcome.test is None:
        return ""
    name = NAMED_TESTS[outcome.test].name
    if not _strata(names, outcome) or outcome.test == "cochran_mantel_haenszel":
        return name
    return "van Elteren test" if outcome.test == "wilcoxon" else f"stratified {name}"


def named_test_in_brief(names: Names, outcome: Outcome) -> str:
    """Its name, with its strata."""
    strata = _strata(names, outcome)
    within = f"within levels of {names.variables(strata)}" if strata else "not stratified" if names.strata else ""
    return str(join(", ", [name_of_test(names, outcome), within]))


def named_test_in_full(names: Names, outcome: Outcome) -> Text:
    """For the methods."""
    assert outcome.test is not None
    compared = "observed outcomes at the primary visit" if outcome.visit_names else "observed outcomes"
    groups = "the two sides'" if names.of(outcome).named else "each pair of arms'"
    if outcome.imputations:
        compared = compared.replace("observed outcomes", "outcomes in each completed trial")
    sentences = [
        f"The {named_test_in_brief(names, outcome)}, on {groups} {compared}.",
        _DEFINITIONS[outcome.test],
    ]
    if outcome.test == "wilcoxon" and _strata(names, outcome):
        sentences.append("Patients are ranked within each stratum, whose rank sum has the weight 1/(n + 1).")
    if outcome.test == "cochran_mantel_haenszel" and outcome.type == "ordinal":
        sentences.append("It compares row mean scores, with the levels scored 1, 2, 3 and so on, in their order.")
    if isinstance(outcome, SurvivalOutcome) and outcome.competing:
        sentences.append("A competing event ends the time at risk, so it compares cause-specific hazards.")
    sentences.append("It decides the conclusion and its direction. The estimate and interval are the estimator's.")
    if outcome.subgroups:
        sentences.append("It is not repeated within subgroups.")
    return join(" ", sentences)
