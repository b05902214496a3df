"""What the primary contrasts show: superiority or non-inferiority, adjusted for multiplicity."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..schemas.comparisons import PlannedComparison
from ..schemas.hypotheses import GRAPH, Hypothesis, Node, multiplicity_for
from ..schemas.two_groups import NO_WEIGHTS
from ..stats.arrays import Floats
from ..stats.inference.correlation import correlation_of
from ..stats.inference.intervals import Estimates, Inference, infer, significance_level
from ..stats.inference.measures import Comparison, Contrast
from ..stats.inference.multiplicity import BY_SIZE, Dunnett, Graph, Procedure, is_rejected
from ..stats.visits.imputation import ANCHORED
from .cohorts import Cohort
from .contrasts import contrast_key
from .fitted import FittedCohort, FittedModel, Record
from .named_tests import named_test

_NO_STATISTIC = "The test's statistic has no variance: no patients whom it compares differ in both arm and outcome."


@dataclass(frozen=True)
class Claim:
    """A primary contrast in one fitted model, with the hypothesis that the plan tests it against."""

    fitted: FittedModel
    contrast: Contrast
    hypothesis: Hypothesis

    @property
    def key(self) -> Record:
        return contrast_key(self.fitted.cohort, self.contrast)

    def test(self, estimates: Estimates | None = None, variance: str | None = None) -> Inference:
        """With the primary estimator's own estimates and headline variance, unless others are given."""
        outcome, hypothesis = self.fitted.cohort.outcome, self.hypothesis
        source, contrast = self.fitted.source(self.contrast)
        estimates = estimates or source.estimates[outcome.primary]
        variance = variance or self.fitted.headline(outcome.primary)
        return infer(estimates, contrast, variance, outcome.confidence, hypothesis.boundary, hypothesis.side)

    def test_in_small_samples(self) -> Inference:
        """The test that `inference = "small_sample"` would make, which for some estimators is the same one."""
        has_sandwich = self.fitted.estimates[self.fitted.cohort.outcome.primary].influence is not None
        return self.test(variance="small_sample" if has_sandwich else None)

    def test_in_edition_2(self) -> Inference:
        """The small-sample test with that edition's degrees of freedom, or the planned one where they are no others."""
        estimates = self.fitted.source(self.contrast)[0].in_edition_2(self.fitted.cohort.outcome.primary)
        if estimates is None or estimates.influence is None:
            return self.test()
        return self.test(estimates, "small_sample")

    def test_anchored(self) -> Inference:
        """With the information-anchored variance, which only an imputation from the reference arm has."""
        is_anchored = ANCHORED in self.fitted.variances(self.fitted.cohort.outcome.primary)
        return self.test(variance=ANCHORED if is_anchored else None)


# The other tests that a conclusion is held against, each under its name in a warning.
OTHER_TESTS: dict[str, Callable[[Claim], Inference]] = {
    "An interval made for small samples, with edition 2's degrees of freedom for clusters,": Claim.test_in_edition_2,
    "An interval made for small samples": Claim.test_in_small_samples,
    "The information-anchored variance, which counts missing outcomes as lost information,": Claim.test_anchored,
}


class Evidence(NamedTuple):
    """What one test says of a hypothesis, before any adjustment."""

    p_value: float = np.nan
    direction: int = 0  # the side of the boundary on which it puts the contrast
    freedom: float = np.inf
    note: str = ""


@dataclass(frozen=True)
class Question:
    """One comparison of an outcome's whole population, whether or not its data allow an answer."""

    result: FittedCohort
    comparison: Comparison
    node: Node | None = None  # its place in the graph

    @property
    def cohort(self) -> Cohort:
        return self.result.cohort

    @property
    def key(self) -> Record:
        outcome = self.cohort.outcome
        contrast = {"measure": outcome.measures[0], "visit": outcome.reported_visit}
        return self.cohort.key | self.cohort.arms.key(self.comparison) | contrast

    @property
    def planned(self) -> PlannedComparison:
        return self.cohort.arms.planned[self.comparison]

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis.of(self.cohort.outcome)

    @property
    def multiplicity(self) -> str:
        return multiplicity_for(self.cohort.outcome, self.planned, self.node)

    @property
    def alpha(self) -> float:
        return significance_level(self.cohort.outcome.confidence)

    @cached_property
    def claim(self) -> Claim:
        """Only an outcome that could be estimated has one."""
        fitted = self.result.primary
        return Claim(fitted, fitted.primary_contrast(self.cohort.outcome.primary, self.comparison), self.hypothesis)

    def evidence(self, test: Callable[[Claim], Inference] = Claim.test) -> Evidence:
        """By `test`, unless the plan names a test, on which no variance of the estimate has any bearing."""
        if not self.result.models:
            return Evidence(note=self.result.note)
        return self._by_named_test if self.cohort.outcome.test else self.evidence_of(test(self.claim))

    def evidence_of(self, inference: Inference) -> Evidence:
        if np.isnan(inference.p_value):
            return Evidence()
        freedom = np.inf if np.isnan(inference.df) else inference.df
        return Evidence(inference.p_value, self.hypothesis.direction(inference.estimate), freedom)

    @cached_property
    def _by_named_test(self) -> Evidence:
        if self.comparison.weighted:
            return Evidence(note=NO_WEIGHTS)
        z, p_value = self.result.pooled_test(self.comparison) or named_test(self.cohort, self.comparison)
        return Evidence(note=_NO_STATISTIC) if np.isnan(z) else Evidence(p_value, int(np.sign(z)))

    def is_harm(self, evidence: Evidence) -> bool:
        return self.hypothesis.benefit * evidence.direction < 0

    def entered(self, evidence: Evidence) -> float:
        """The p-value that is held against its level. A graph takes one in the wrong direction as 1."""
        return 1.0 if self.node and self.is_harm(evidence) else evidence.p_value


@dataclass(frozen=True)
class Family:
    """Questions that share a significance level, with the evidence on each."""

    questions: Sequence[Question]
    evidence: Sequence[Evidence]

    @cached_property
    def procedure(self) -> Procedure:
        method = self.questions[0].multiplicity
        if method == GRAPH:
            return _graph([question.node for question in self.questions if question.node])
        if method == "dunnett":
            return self._dunnett()
        # A question outside any family is a family of one, in which Bonferroni's procedure changes nothing.
        return BY_SIZE["bonferroni" if method == "none" else method](len(self.questions))

    def _dunnett(self) -> Dunnett:
        first = self.questions[0]
        correlation = np.eye(len(self.questions))
        if first.result.models:
            fitted, estimator = first.claim.fitted, first.cohort.outcome.primary
            contrasts = [question.claim.contrast for question in self.questions]
            correlation = correlation_of(fitted.estimates[estimator], contrasts, fitted.headline(estimator))
        return Dunnett(correlation, np.array([test.freedom for test in self.evidence]), bool(first.hypothesis.side))

    @cached_property
    def p_values(self) -> Floats:
        """As the procedure takes them. One that could not be tested stays in the family, unrejected."""
        return np.nan_to_num(list(map(Question.entered, self.questions, self.evidence)), nan=1.0)

    @cached_property
    def _stops(self) -> list[int]:
        """Only success opens the way to the next hypothesis of a fixed sequence, and a significant harm is none."""
        if self.questions[0].multiplicity != "fixed_sequence":
            return []
        return [at for at, question in enumerate(self.questions) if question.is_harm(self.evidence[at])]

    @cached_property
    def adjusted(self) -> Floats:
        adjusted = self.procedure.adjusted(self.p_values)
        if self._stops:
            adjusted[self._stops[0] + 1 :] = 1.0
        return np.where(np.isnan([test.p_value for test in self.evidence]), np.nan, adjusted)

    def local_level(self, at: int) -> float:
        if self._stops and at > self._stops[0]:
            return np.nan
        return self.procedure.local_level(self.p_values, at, self.questions[at].alpha)


def _graph(nodes: Sequence[Node]) -> Graph:
    passes = [[node.passes.get(target.name, 0.0) for target in nodes] for node in nodes]
    return Graph(np.array([node.weight for node in nodes]), np.array(passes))


class Reversal(NamedTuple):
    method: str  # one of `OTHER_TESTS`
    # The claim's own test would stand, were it not for what the method makes of the others in its family.
    by_family: bool


@dataclass(frozen=True)
class Conclusion:
    family: Family
    place: int  # in its family
    # By the first of `OTHER_TESTS` that would reverse it.
    reversal: Reversal | None = None

    @property
    def question(self) -> Question:
        return self.family.questions[self.place]

    @property
    def claim(self) -> Claim:
        return self.question.claim

    @property
    def evidence(self) -> Evidence:
        return self.family.evidence[self.place]

    @property
    def p_value(self) -> float:
        return self.evidence.p_value

    @cached_property
    def level(self) -> float:
        """The largest p-value that would have rejected the null, given the rest of its family. NaN if none would."""
        return self.family.local_level(self.place)

    @property
    def drawn(self) -> bool:
        """False where there is no test, or no share of the significance level reached it."""
        return not (np.isnan(self.p_value) or np.isnan(self.level))

    @property
    def shown(self) -> bool:
        return is_rejected(self.family.adjusted[self.place], self.question.alpha)

    def entered(self, test: Inference) -> float:
        """The p-value of another test of the same hypothesis, as it would be held against `level`."""
        return self.question.entered(self.question.evidence_of(test))

    def rejects(self, test: Inference) -> bool:
        """Whether another test of the same hypothesis would reject it."""
        return is_rejected(self.entered(test), self.level)

    def row(self) -> Record:
        question = self.question
        return question.key | {
            "hypothesis": question.hypothesis.name,
            "boundary": question.hypothesis.boundary,
            "p_value": self.p_value,
            "multiplicity": question.multiplicity,
            "p_adjusted": np.nan if question.multiplicity == "none" else self.family.adjusted[self.place],
            "shown": self.shown,
            "tested": not np.isnan(self.level),
            "direction": self.evidence.direction,
            "note": self.evidence.note,
            "test": question.cohort.outcome.test or "",
        }


def questions_of(whole_trial: Sequence[FittedCohort], graph: Sequence[Node] = ()) -> list[Question]:
    """One for each primary contrast, in the plan's order."""
    nodes = {(node.outcome, node.compared): node for node in graph}
    return [
        Question(result, comparison, nodes.get((result.cohort.outcome.name, planned.compared)))
        for result in whole_trial
        for comparison, planned in result.cohort.arms.planned.items()
    ]


def answer(questions: Sequence[Question], test: Callable[[Claim], Inference] = Claim.test) -> list[Conclusion]:
    """The questions that ask for adjustment are one family, and each of the others stands alone."""
    adjusted = [at for at, question in enumerate(questions) if question.multiplicity != "none"]
    alone = [[at] for at, question in enumerate(questions) if question.multiplicity == "none"]
    conclusions: dict[int, Conclusion] = {}
    for members in (adjusted, *alone):
        family = Family([questions[at] for at in members], [questions[at].evidence(test) for at in members])
        conclusions |= {at: Conclusion(family, place) for place, at in enumerate(members)}
    return [conclusions[at] for at in range(len(questions))]


def conclude(whole_trial: Sequence[FittedCohort], graph: Sequence[Node] = ()) -> list[Conclusion]:
    """The planned conclusions, each held against `OTHER_TESTS`."""
    questions = questions_of(whole_trial, graph)
    by_method = {method: answer(questions, test) for method, test in OTHER_TESTS.items()}
    return [
        replace(planned, reversal=_reversal(planned, {method: others[at] for method, others in by_method.items()}))
        for at, planned in enumerate(answer(questions))
    ]


def _reversal(planned: Conclusion, by_method: dict[str, Conclusion]) -> Reversal | None:
    for method, other in by_method.items():
        if other.shown != planned.shown:
            stands = is_rejected(other.question.entered(other.evidence), planned.level) == planned.shown
            return Reversal(method, by_family=stands)
    return None


def hypothesis_rows(conclusions: Sequence[Conclusion]) -> Iterator[Record]:
    """Those of the table `hypotheses`."""
    in_graph = [conclusion for conclusion in conclusions if conclusion.question.node]
    if not in_graph:
        return
    family = in_graph[0].family
    assert isinstance(family.procedure, Graph)
    rejected, levels = family.procedure.final_levels(family.p_values, family.questions[0].alpha)
    for at, question in enumerate(family.questions):
        assert question.node is not None
        fate = {"alpha": levels[at], "step": rejected.index(at) + 1 if at in rejected else 0}
        yield question.key | {"name": question.node.name, "weight": question.node.weight} | fate
