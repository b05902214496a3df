"""The doubts about one conclusion. It is secure unless a `Caution` undermines it: one of these, or its cohort's."""

import math
from collections.abc import Iterator

from ...schemas.hypotheses import NOT_SECURE
from ...schemas.named_tests import NAMED_TESTS
from ...schemas.trial import Trial
from ...schemas.wording import uncapitalized
from ..fitted import Caution, Record
from ..hypotheses import Conclusion
from ..named_tests import two_groups
from .missing import of_deaths, of_unequal_missingness

TESTS_OF_NO_DIFFERENCE = {
    "log_rank": "log-rank",
    "adjusted_log_rank": "adjusted log-rank",
    "cochran_mantel_haenszel": "Cochran–Mantel–Haenszel",
}
# Cochran's rule for the chi-square test.
FEWEST_EXPECTED = 5
_DISAGREEMENT = "A conventional test disagrees with a conclusion."


def of_conclusion(conclusion: Conclusion, trial: Trial, tests: list[Record]) -> list[Caution]:
    of_missing = _of_missing_outcomes(conclusion, trial)
    named = conclusion.question.cohort.outcome.test
    of_tests = _of_named_test(conclusion) if named else _of_conventional_tests(conclusion, tests)
    # A report that draws no conclusion prints none of these tests.
    of_tests = (caution._replace(unclaimed="") for caution in of_tests)
    cautions = [*_of_reversal(conclusion), *of_missing, *of_tests, *_of_wrong_direction(conclusion)]
    return [about(conclusion, caution) for caution in cautions]


def about(conclusion: Conclusion, caution: Caution) -> Caution:
    """As a warning that concerns this conclusion alone."""
    return as_a_reason(caution, _subject(conclusion), (conclusion.question.planned.compared,))


def of_monitored(conclusion: Conclusion, trial: Trial) -> list[Caution]:
    """Those that hold whatever the boundary decides, and whether or not this run is a look."""
    return list(map(as_a_reason, _of_missing_outcomes(conclusion, trial)))


def as_a_reason(caution: Caution, subject: str = "", conclusions: tuple[str, ...] = ()) -> Caution:
    """One that undermines says so, since the headline's "not secure" gives no reason. A blank `subject` is them all."""
    if not caution.undermines:
        return caution if caution.unclaimed is None else caution._replace(conclusions=conclusions)
    verdict = f"The conclusion for {subject} is not secure" if subject else "No conclusion about the outcome is secure"
    topic = caution.topic and NOT_SECURE + uncapitalized(caution.topic)
    return caution._replace(
        message=f"{verdict}: {uncapitalized(caution.message)}",
        topic=topic,
        unclaimed=caution.message if caution.unclaimed is None else caution.unclaimed,
        conclusions=conclusions,
    )


def _subject(conclusion: Conclusion) -> str:
    return conclusion.question.cohort.arms.subject(conclusion.question.comparison)


def _would(conclusion: Conclusion) -> str:
    return "would not" if conclusion.shown else "would"


def _of_missing_outcomes(conclusion: Conclusion, trial: Trial) -> Iterator[Caution]:
    cohort, comparison = conclusion.question.cohort, conclusion.question.comparison
    for caution in (*of_unequal_missingness(cohort, comparison), *of_deaths(trial, cohort, comparison.arms)):
        yield caution._replace(undermines=caution.undermines and conclusion.drawn)


def _of_reversal(conclusion: Conclusion) -> Iterator[Caution]:
    claimed = "non-inferiority" if conclusion.claim.hypothesis.side else "a difference"
    if conclusion.question.comparison.weighted:
        claimed = "it to lie beyond its limit" if conclusion.claim.hypothesis.side else "it to differ from no effect"
    if reversal := conclusion.reversal:
        how = ", through its effect on the other tests that share the significance level" if reversal.by_family else ""
        message = f"{reversal.method} {_would(conclusion)} show {claimed}{how}."
        yield Caution(True, message, undermines=True, unclaimed=_of_other_interval(conclusion, reversal.method))


def _of_other_interval(conclusion: Conclusion, method: str) -> str:
    """A reversal as it bears on the interval alone. Blank where the test is not that of the printed interval."""
    question = conclusion.question
    has_margin = question.hypothesis.side
    if question.multiplicity != "none" or (has_margin and question.planned.nominal):
        return ""
    null = "a result on the wrong side of the limit" if has_margin else "no effect"
    return (
        f"For {_subject(conclusion)}, {uncapitalized(method)} {_would(conclusion)} rule out {null}, unlike the "
        "interval that is given."
    )


def _of_conventional_tests(conclusion: Conclusion, tests: list[Record]) -> Iterator[Caution]:
    """A conclusion rests on the primary estimate's own test, and a reader may go by another instead."""
    # A conventional test is of no difference, and so says nothing of a margin.
    if conclusion.claim.hypothesis.side:
        return
    cohort, comparison = conclusion.claim.fitted.cohort, conclusion.claim.contrast.comparison
    wanted = cohort.key | cohort.arms.key(comparison) | {"covariate_set": cohort.outcome.covariate_sets[0]}
    for test in tests:
        compared = all(test[column] == value for column, value in wanted.items())
        if not compared or test["test"] not in TESTS_OF_NO_DIFFERENCE or math.isnan(test["p_value"]):
            continue
        # In a graph, no test of a contrast in the wrong direction could show anything.
        p_value = conclusion.question.entered(conclusion.evidence._replace(p_value=test["p_value"]))
        if (p_value <= conclusion.level) != conclusion.shown:
            yield Caution(
                True,
                f"The {TESTS_OF_NO_DIFFERENCE[test['test']]} test disagrees with the conclusion for "
                f"{_subject(conclusion)}: it {_would(conclusion)} show a difference. The conclusion rests on the "
                "primary estimate's own test.",
                _DISAGREEMENT,
            )


def _of_named_test(conclusion: Conclusion) -> Iterator[Caution]:
    """The plan chose the test, so none of these makes its conclusion insecure."""
    question, evidence = conclusion.question, conclusion.evidence
    assert question.cohort.outcome.test is not None
    subject = f"The {NAMED_TESTS[question.cohort.outcome.test].name} for {_subject(conclusion)}"
    if math.isnan(evidence.p_value):
        yield Caution(True, f"{subject} has no result. {evidence.note}")
        return
    if fault := _disagreement(conclusion):
        yield Caution(
            True,
            f"{subject} disagrees with the estimate: {fault}. The conclusion rests on the test, as the plan says.",
            "The planned test disagrees with an estimate or its interval.",
        )
    if question.cohort.outcome.test == "chi_square":
        table = two_groups(question.cohort, question.comparison).table
        if table.sum(axis=0).min() * table.sum(axis=1).min() < FEWEST_EXPECTED * table.sum():
            yield Caution(True, f"{subject} has an expected count under {FEWEST_EXPECTED}, so it may be inaccurate.")


def _disagreement(conclusion: Conclusion) -> str:
    """The interval is not adjusted for multiplicity, so it is held against the unadjusted test."""
    evidence, hypothesis = conclusion.evidence, conclusion.claim.hypothesis
    inference = conclusion.claim.test()
    is_significant = evidence.p_value <= conclusion.question.alpha
    if is_significant and hypothesis.direction(inference.estimate) == -evidence.direction:
        return "the two point in opposite directions"
    if is_significant and inference.ci_low <= hypothesis.boundary <= inference.ci_high:
        return "the test is significant before any adjustment, and the interval includes no difference"
    if not is_significant and (inference.ci_low > hypothesis.boundary or inference.ci_high < hypothesis.boundary):
        return "the test is not significant, and the interval excludes no difference"
    return ""


def _of_wrong_direction(conclusion: Conclusion) -> Iterator[Caution]:
    """A graph tests only for the better direction, and its "not shown" must not hide the other."""
    question = conclusion.question
    if question.node and question.is_harm(conclusion.evidence) and conclusion.p_value <= question.alpha:
        way = "not in the planned direction" if question.comparison.weighted else "in the direction of harm"
        yield Caution(
            True,
            f"The result for {_subject(conclusion)} is {way}, and nominally significant. The "
            "graph of hypotheses tests only the other direction.",
        )
