"""The doubts about one conclusion. It is secure unless a `Caution` undermines it: one of these, or its cohort's."""

import math
from collections.abc import Iterator

from ...schemas.trial import Trial
from ...schemas.wording import uncapitalized
from ..fitted import Caution, Record
from ..hypotheses import Conclusion
from .missing import of_deaths, of_unequal_missingness

TESTS_OF_NO_DIFFERENCE = {
    "log_rank": "log-rank",
    "adjusted_log_rank": "adjusted log-rank",
    "cochran_mantel_haenszel": "Cochran–Mantel–Haenszel",
}
_DISAGREEMENT = "A conventional test disagrees with a conclusion."


def of_conclusion(conclusion: Conclusion, trial: Trial, tests: list[Record]) -> list[Caution]:
    of_missing = _of_missing_outcomes(conclusion, trial)
    cautions = [*_of_reversal(conclusion), *of_missing, *_of_conventional_tests(conclusion, tests)]
    return [as_a_reason(caution, _label(conclusion)) for caution in cautions]


def of_monitored(conclusion: Conclusion, trial: Trial) -> list[Caution]:
    """Those that hold whatever the boundary decides, and whether or not this run is a look."""
    return list(map(as_a_reason, _of_missing_outcomes(conclusion, trial)))


def as_a_reason(caution: Caution, arm: str = "") -> Caution:
    """One that undermines says so, since the headline's "not secure" gives no reason. `arm` is a label, or all arms."""
    if not caution.undermines:
        return caution
    verdict = f'The conclusion for arm "{arm}" is not secure' if arm else "No conclusion about the outcome is secure"
    topic = caution.topic and f"A conclusion is not secure: {uncapitalized(caution.topic)}"
    return caution._replace(message=f"{verdict}: {uncapitalized(caution.message)}", topic=topic)


def _label(conclusion: Conclusion) -> str:
    return conclusion.claim.fitted.cohort.arms.labels[conclusion.claim.contrast.comparison.arm]


def _would(conclusion: Conclusion) -> str:
    return "would not" if conclusion.shown else "would"


def _of_missing_outcomes(conclusion: Conclusion, trial: Trial) -> Iterator[Caution]:
    cohort, arms = conclusion.claim.fitted.cohort, conclusion.claim.contrast.comparison.arms
    for caution in (*of_unequal_missingness(cohort, arms), *of_deaths(trial, cohort, arms)):
        yield caution._replace(undermines=caution.undermines and conclusion.drawn)


def _of_reversal(conclusion: Conclusion) -> Iterator[Caution]:
    claimed = "non-inferiority" if conclusion.claim.hypothesis.side else "a difference"
    if reversal := conclusion.reversal:
        how = ", through its effect on the other tests that share the significance level" if reversal.by_family else ""
        yield Caution(True, f"{reversal.method} {_would(conclusion)} show {claimed}{how}.", undermines=True)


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
        if (test["p_value"] <= conclusion.level) != conclusion.shown:
            yield Caution(
                True,
                f"The {TESTS_OF_NO_DIFFERENCE[test['test']]} test disagrees with the conclusion for arm "
                f'"{_label(conclusion)}": it {_would(conclusion)} show a difference. The conclusion rests on the '
                "primary estimate's own test.",
                _DISAGREEMENT,
            )
