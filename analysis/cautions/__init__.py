"""The warnings and notes: each hard case that an analysis met, in words."""

import math
from collections import Counter
from collections.abc import Iterator

from ...schemas.trial import TrialSummary
from ...schemas.wording import uncapitalized
from ..fitted import Caution, FittedCohort, Record, Specification
from ..hypotheses import Conclusion
from .estimates import of_clusters, of_estimates, of_few_outcomes, of_precision
from .models import HARMLESS, label_of, of_covariates, of_fit, of_weights
from .strata import of_strata

FEW_EVENTS = 5
_DISAGREEMENT = "A conventional test disagrees with a conclusion."
TESTS_OF_NO_DIFFERENCE = {
    "log_rank": "log-rank",
    "adjusted_log_rank": "adjusted log-rank",
    "cochran_mantel_haenszel": "Cochran–Mantel–Haenszel",
}
_SETS = {
    "mim": "missingness indicators",
    "imputed": "zero-filled covariates",
    "fully_observed": "fully observed covariates",
}


def caution_rows(result: FittedCohort, estimates: list[Record], summary: TrialSummary) -> Iterator[Record]:
    """`estimates` are the cohort's own rows. Only what could move the primary result is a "warning"."""
    cohort = result.cohort
    if not result.models:
        yield cohort.key | {"level": "note", "message": f"This subgroup was not analysed. {result.note}", "minor": True}
        return
    cautions = [
        *of_strata(result),
        *of_clusters(result),
        *of_covariates(result, summary),
        *result.kind.cautions(result),
        *of_weights(result),
        *of_estimates(result, estimates),
        *of_few_outcomes(result),
        *of_precision(result),
    ]
    # By each message about the primary fit, whether its topic can stand for it.
    minor = dict.fromkeys((caution.message for caution in cautions), False)
    for fitted in result.models:
        specification = fitted.specification
        if not (specification.estimators and specification.listed_under):
            continue
        setting = specification.description or f"With {_set_name(specification)}"
        for caution in of_fit(fitted, summary):
            if fitted is result.primary:
                cautions.append(caution)
                minor[caution.message] = caution.topic == HARMLESS
            else:
                topic = "" if caution.message in minor or caution.topic == HARMLESS else _aside(setting, caution.topic)
                cautions.append(Caution(False, _aside(setting, caution.message), topic))
    for serious, message, topic, _ in dict.fromkeys(cautions):
        yield cohort.key | {
            "level": "warning" if serious and not cohort.subgroup else "note",
            "message": message,
            "minor": (bool(topic) or not serious) if cohort.subgroup else minor.get(message, True),
            "topic": topic if serious or not cohort.subgroup else "",
        }


def _set_name(specification: Specification) -> str:
    if specification.covariate_set == "mim" and not specification.matrix.has_indicator:
        return "the full set of covariates"
    return _SETS[specification.covariate_set]


def _aside(setting: str, words: str) -> str:
    return f"{setting}: {uncapitalized(words)}"


def unanalysed_rows(results: list[FittedCohort], summary: TrialSummary) -> Iterator[Record]:
    """One warning for each subgroup variable, however many of its levels were too small."""
    levels = [(result.cohort.outcome.name, result.cohort.variable) for result in results]
    skipped = Counter(level for level, result in zip(levels, results, strict=True) if not result.models)
    for (outcome, variable), count in skipped.items():
        total, label = levels.count((outcome, variable)), label_of(variable, summary)
        message = f"Of the {total} subgroups by {label}, {count} could not be analysed for lack of data."
        yield {"outcome": outcome, "subgroup": "", "level": "note", "message": message}


def conclusion_warnings(conclusion: Conclusion, tests: list[Record]) -> Iterator[Record]:
    """A conclusion rests on the primary estimate's own test, and a reader may go by another instead."""
    cohort, comparison = conclusion.claim.fitted.cohort, conclusion.claim.contrast.comparison
    label = cohort.arms.labels[comparison.arm]
    of_margin = conclusion.claim.hypothesis.side != 0
    would = "would not" if conclusion.shown else "would"
    if not conclusion.secure:
        message = (
            f'The conclusion for arm "{label}" is not secure: an interval made for small samples {would} show '
            f"{'non-inferiority' if of_margin else 'a difference'}."
        )
        yield cohort.key | {"level": "warning", "message": message}
    # A conventional test is of no difference, and so says nothing of a margin.
    if of_margin:
        return
    wanted = cohort.key | cohort.arms.key(comparison) | {"covariate_set": cohort.outcome.covariate_sets[0]}
    for test in tests:
        compared = all(test[column] == value for column, value in wanted.items())
        if not compared or test["test"] not in TESTS_OF_NO_DIFFERENCE or math.isnan(test["p_value"]):
            continue
        if (test["p_value"] <= conclusion.level) != conclusion.shown:
            message = (
                f'The {TESTS_OF_NO_DIFFERENCE[test["test"]]} test disagrees with the conclusion for arm "{label}": it '
                f"{would} show a difference. The conclusion rests on the primary estimate's own test."
            )
            yield cohort.key | {"level": "warning", "message": message, "topic": _DISAGREEMENT}
