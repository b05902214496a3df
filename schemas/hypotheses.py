"""What the primary contrasts are tested against, and their places in a graph. Both follow from the plan alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from .comparisons import PlannedComparison
from .kinds.common import Outcome
from .planned_comparisons import TrialArms
from .refusal import Problem, Refusal
from .wording import hypothesis_table

# In a subgroup's level of fewer patients, Welch's test of interaction takes the jackknife's variance.
SMALL_LEVEL = 30
# The `multiplicity` of a conclusion that is one of `[hypotheses]`.
GRAPH = "graph"
# It opens the topic of a warning that undermines a conclusion.
NOT_SECURE = "A conclusion is not secure: "
# The `note` of the monitored outcome's other conclusions.
NOT_MONITORED = "It is only estimated, since the looks spend the whole significance level on another comparison."


@dataclass(frozen=True)
class Hypothesis:
    # The contrast under the null hypothesis, on the measure's own scale.
    boundary: float
    # The side of the boundary on which non-inferiority lies, as ±1. It is 0 for a two-sided test of no effect.
    side: int
    # The side on which a benefit lies, as ±1. It is 0 if the plan does not say.
    benefit: int

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        benefit = {"higher": 1, "lower": -1, None: 0}[outcome.better]
        if outcome.margin is None:
            return cls(outcome.measure.null, side=0, benefit=benefit)
        # The margin of a ratio is the worst acceptable ratio, and that of a difference is a distance from zero.
        boundary = outcome.margin if outcome.measure.logarithmic else -benefit * outcome.margin
        return cls(boundary, side=benefit, benefit=benefit)

    @property
    def name(self) -> str:
        return "non_inferiority" if self.side else "superiority"

    def direction(self, estimate: float) -> int:
        """The side of the boundary on which an estimate lies, as ±1. It is 0 on the boundary, and for NaN."""
        return int(estimate > self.boundary) - int(estimate < self.boundary)


class Node(NamedTuple):
    """One of `[hypotheses]`, with its contrast settled."""

    name: str
    outcome: str
    compared: str  # an arm, or a named comparison
    weight: float
    passes: Mapping[str, float]


def multiplicity_for(outcome: Outcome, comparison: PlannedComparison, node: Node | None) -> str:
    """The procedure that adjusts one contrast's test. `node` is its place in the graph, if it has one."""
    if node:
        return GRAPH
    return "none" if comparison.nominal else outcome.multiplicity


def planned_graph(arms: TrialArms, comparisons: Mapping[str, Sequence[PlannedComparison]]) -> tuple[Node, ...]:
    """The plan's hypotheses, given each outcome's comparisons, or a `Refusal`."""
    outcomes = {outcome.name: outcome for outcome in arms.plan.resolved_outcomes()}
    nodes: dict[tuple[str, str], Node] = {}
    problems: list[str] = []
    for name, hypothesis in arms.plan.hypotheses.items():
        outcome = outcomes[hypothesis.outcome]
        try:
            compared = arms.meant_by(hypothesis_table(name), hypothesis, outcome, comparisons[outcome.name]).compared
        except Refusal as refusal:
            problems += refusal.problems
            continue
        if twin := nodes.get((outcome.name, compared)):
            both = f"{hypothesis_table(twin.name)} and {hypothesis_table(name)}"
            cure = "Remove one. Non-inferiority and then superiority are two outcomes on one column."
            problems.append(Problem(f"{both} test the same contrast. {cure}"))
        else:
            nodes[outcome.name, compared] = Node(name, outcome.name, compared, hypothesis.weight, hypothesis.passes)
    if problems:
        raise Refusal(*problems)
    return tuple(nodes.values())
