"""The warnings and notes: each hard case that an analysis met, in words."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ...schemas.trial import TrialSummary
from ...schemas.wording import uncapitalized
from .. import compliers
from ..cohorts import Cohort
from ..fitted import Caution, FittedCohort, Record, Specification
from .clustered import of_grouped_models
from .conclusions import TESTS_OF_NO_DIFFERENCE, as_a_reason
from .conventional import of_analysis_strata, of_conventional_models
from .estimates import of_clusters, of_estimates, of_few_outcomes, of_precision, of_vanishing_ratios
from .models import HARMLESS, label_of, of_covariates, of_fit, of_weights
from .strata import of_strata

__all__ = ["FEW_EVENTS", "TESTS_OF_NO_DIFFERENCE", "caution_rows", "of_cohort", "unanalysed_rows", "warning_rows"]

FEW_EVENTS = 5
_SETS = {
    "mim": "missingness indicators",
    "imputed": "zero-filled covariates",
    "fully_observed": "fully observed covariates",
}


def of_cohort(result: FittedCohort, estimates: list[Record], summary: TrialSummary) -> list[Caution]:
    """`estimates` are the cohort's own rows. A subgroup has no conclusion to undermine."""
    if not result.models:
        return []
    # An imputed outcome has many fits of each, and its own warnings sum them up.
    is_imputed = result.cohort.outcome.imputations
    of_models = [] if is_imputed else [*of_conventional_models(result), *of_grouped_models(result)]
    cautions = [
        *of_strata(result),
        *of_clusters(result),
        *of_covariates(result, summary),
        *result.kind.cautions(result),
        *of_models,
        *of_analysis_strata(result),
        *compliers.cautions(result),
        *of_weights(result),
        *of_estimates(result, estimates),
        *of_vanishing_ratios(result, estimates),
        *of_few_outcomes(result),
        *of_precision(result),
    ]
    if result.cohort.subgroup:
        return cautions
    every = tuple(planned.compared for planned in result.cohort.arms.planned.values())
    return [as_a_reason(caution, conclusions=every) for caution in cautions]


def caution_rows(result: FittedCohort, of_the_cohort: list[Caution], summary: TrialSummary) -> Iterator[Record]:
    """With those of each fit. Only what could move the primary result is a "warning"."""
    cohort = result.cohort
    if not result.models:
        yield cohort.key | {"level": "note", "message": f"This subgroup was not analysed. {result.note}", "minor": True}
        return
    cautions = list(of_the_cohort)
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
    for caution in dict.fromkeys(cautions):
        serious, message, topic = caution.serious, caution.message, caution.topic
        yield cohort.key | {
            "level": "warning" if serious and not cohort.subgroup else "note",
            "message": message,
            "minor": (bool(topic) or not serious) if cohort.subgroup else minor.get(message, True),
            "topic": topic if serious or not cohort.subgroup else "",
            **caution.if_unclaimed,
        }


def warning_rows(cohort: Cohort, cautions: Iterable[Caution]) -> Iterator[Record]:
    for caution in cautions:
        yield (
            cohort.key | {"level": "warning", "message": caution.message, "topic": caution.topic} | caution.if_unclaimed
        )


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
