"""How an outcome was imputed and what that assumes, in the report's sentences. Each function amends a kind's own."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from ....schemas.imputation import IMPUTER, LEADING, ImputationRow, shifts_its_draws
from ....schemas.kinds.common import OBSERVED_ONLY, Outcome
from ....schemas.kinds.imputation import MATCHING, MIXED_MODEL, assumption_of
from ....schemas.kinds.mean import MANTEL_HAENSZEL, MeanOutcome
from ....schemas.kinds.visits import AT_EACH_VISIT, VisitRow
from ....schemas.wording import arms_called, uncapitalized
from ... import accounts
from ...facts import Facts, Presenter
from ...formatting import as_given
from ...names import Names
from ...parts import notes
from ...parts.methods import unless_primary
from ...text import Text, join, listing
from ...vocabulary import AUTOMATIC, Assumptions, EstimatorWords, OutcomeWords, VarianceWords
from ..mean import words as mean_words
from ..visits import model_based

_SOURCE = (
    "The weighted estimators are those of Zhao, Ding and Li (Biometrika, 2024). A completed trial lacks no outcome, so "
    "there every patient counts as observed, with probability 1."
)
_IN_COMPLETED = "It is applied to each completed trial, in which every patient has an outcome."
_MERIT = "It analyses each completed trial."
_TYPES = {"continuous": "a number", "ordinal": "ordered", "binary": "binary", "categorical": "categorical"}
_DRAWS = {
    "matching": "A continuous value is that of one of the 5 observed patients whose predictions are nearest "
    "(predictive mean matching, type 1), from a Bayesian linear regression.",
    "normal": "A continuous value is a normal draw from a Bayesian linear regression, and may lie beyond "
    "the observed values.",
}
_LOGISTIC = (
    "A binary or categorical column is drawn from a logistic regression, with pseudo-observations against separation."
)
_MATCHED = "A count or an ordered column is imputed by predictive mean matching, from the 5 nearest observed patients."
_BOOTSTRAPPED = (
    "For each imputation the model is refitted to a bootstrap sample within the arms, and a patient's missing values "
    "are drawn from their normal distribution given that patient's observed ones."
)
_CHAINED_MODEL = "The imputation's regressions are right: within an arm, each is linear in its predictors."
_WITHIN_OBSERVED = (
    "The missing values lie within the range of the observed ones, since matching cannot reach beyond it. Where "
    "patients leave because of extreme outcomes, that biases the estimate."
)
_CONSERVATIVE = (
    "Imputing from the reference arm makes the arms more alike. Rubin's variance still counts the missing outcomes as "
    "lost information, and so is larger than the estimate's variance over repeated trials."
)
_SHIFTED = (
    "A shift is added to an arm's {outcomes} in every completed trial, with no new draws, and the analyses are pooled "
    "again."
)
_BY_WEIGHTING = (
    "It is that of the weighted estimate, and not of the imputed one. Suppose that an arm's missing outcomes differ, "
    "on average, by some shift from what missing at random implies. The arm's mean then moves by the shift times its "
    "share of missing outcomes."
)


def estimators(presenter: Presenter[Any]) -> dict[str, EstimatorWords]:
    amended = {}
    for name, words in presenter.estimators.items():
        if name in OBSERVED_ONLY:
            amended[name] = words._replace(definition=f"{words.definition} It uses no imputed value.")
            continue
        is_comparator = name not in MeanOutcome.ESTIMATORS or MeanOutcome.ESTIMATORS[name].comparator
        definition = f"{words.definition} {_IN_COMPLETED}" if is_comparator else words.definition
        # With visits its usual name speaks of weights for dropout.
        plain = mean_words.ESTIMATORS[name].name if name == "unadj" else words.name
        amended[name] = EstimatorWords(plain, definition, _MERIT)
    return amended


def variances(presenter: Presenter[Any]) -> Mapping[str, VarianceWords]:
    """The mixed model, whose variance would go by the same name, is never among the estimators."""
    has_mixed_model = "mmrm" in presenter.estimators
    return {**presenter.variances, **(mean_words.VARIANCES if has_mixed_model else {})}


def outcome_words(presenter: Presenter[Any], outcome: Outcome) -> OutcomeWords:
    return presenter.words(outcome)._replace(source=_SOURCE)


def variable(presenter: Presenter[Any], names: Names, outcome: Outcome) -> Iterator[str]:
    yield from presenter.variable(names, outcome)
    if outcome.imputes(outcome.primary):
        yield f"multiply imputed where missing{notes.departure(outcome)}"


def is_anything_missing(facts: Facts, outcome: Outcome) -> bool:
    by_visit = facts.rows(VisitRow, outcome=outcome.name)
    return bool(facts.counts(outcome).missing) or any(row.observed < row.patients for row in by_visit)


def shifted_outcomes(outcome: Outcome, noun: str = "outcomes") -> str:
    """Those that `delta` and a tipping point move."""
    if not outcome.visit_names:
        return f"imputed {noun}"
    has_event = "treatment_policy" in outcome.strategies.values()
    return f"imputed {'post-event' if has_event else 'post-dropout'} {noun}"


def method_items(presenter: Presenter[Any], facts: Facts, outcome: Any) -> Iterator[tuple[str, Text]]:
    row = facts.rows(ImputationRow, outcome=outcome.name).one()
    yield "Multiple imputation", _imputation(facts, outcome, row) + _unless_primary(outcome)
    yield "Imputation model", (_mixed_model if row.model == MIXED_MODEL else _chained)(facts, outcome, row)
    if outcome.delta:
        yield "Delta", _delta(facts, outcome)
    replaced = ("Missed visits", "Tipping point") if outcome.imputes(outcome.primary) else ("Missed visits",)
    yield from ((lead, text) for lead, text in presenter.method_items(facts, outcome) if lead not in replaced)
    if outcome.visit_names:
        yield from _at_each_visit(facts, outcome)
    if MANTEL_HAENSZEL in outcome.estimators:
        yield (
            "Pooled test",
            "Each completed trial's Cochran–Mantel–Haenszel statistic is made normal by Wilson and Hilferty's "
            "transformation, and those are pooled by Rubin's rules.",
        )
    if outcome.imputes(outcome.primary):
        is_resampled = accounts.account_of(facts, outcome).within_variance in ("jackknife", "small_sample", AUTOMATIC)
        if is_resampled and outcome.imputations > LEADING:
            yield (
                "Variance of a completed trial",
                f"It is worked out in full for the first {LEADING}. Every completed trial's sandwich variance is then "
                "multiplied by the ratio of the two in those.",
            )
        shifted = _SHIFTED.format(outcomes=shifted_outcomes(outcome)) if shifts_its_draws(outcome) else _BY_WEIGHTING
        yield from mean_words.tipping_method(facts, outcome, shifted)


def _unless_primary(outcome: Outcome) -> str:
    return unless_primary(outcome, next(filter(outcome.imputes, (outcome.primary, *outcome.estimators))))


def _imputation(facts: Facts, outcome: Outcome, row: ImputationRow) -> str:
    sentences = [f"{row.imputations:,} imputations, with the seed {row.seed}."]
    if outcome.impute:
        columns = listing(map(facts.column, outcome.impute))
        sentences.append(f"The values of {columns} are imputed, and the outcome is derived again from them.")
    elif outcome.transform.mean.logarithmic:
        sentences.append("The outcome's logarithm is imputed.")
    if "hypothetical" in outcome.strategies.values():
        sentences.append("Values that the hypothetical strategy sets aside are imputed.")
    if "composite" in outcome.strategies.values():
        sentences.append("Values that the composite strategy sets are kept, and are left out of the imputation model.")
    if notes.lacks_covariates(facts, outcome):
        sentences.append("No covariate is imputed: each covariate set has imputations of its own, from its columns.")
    if not is_anything_missing(facts, outcome):
        sentences.append("No outcome is missing, so every completed trial is the trial itself.")
    return " ".join(sentences)


def _chained(facts: Facts, outcome: Outcome, row: ImputationRow) -> str:
    types = {name.casefold(): kind for name, kind in json.loads(row.types).items()}
    predictors = list(map(facts.variable, json.loads(row.predictors)))
    several = len(outcome.visit_names) > 1 or len(outcome.impute) > 1 or bool(outcome.auxiliary)
    if several:
        predictors.append("the other columns" if row.cycles else "the columns that are more complete")
    passes = f"{row.cycles} cycles" if row.cycles else "one pass"
    if facts.foreseen and row.cycles:
        passes += " or, if the pattern of missing values is monotone, in one pass over the more complete columns first"
    regressed = "Each incomplete column" if several else "The imputed column"
    sentences = [
        f"Chained equations within each arm, in {passes}.",
        f"{regressed} is regressed on {listing(predictors) if predictors else 'an intercept'}.",
    ]
    if len(outcome.visit_names) > 1:
        sentences.append("Each visit is a column.")
    if outcome.auxiliary:
        described = (f"{facts.column(name)} ({_TYPES[types[name.casefold()]]})" for name in outcome.auxiliary)
        sentences.append(
            f"Auxiliary columns: {listing(map(facts.column, outcome.auxiliary) if facts.foreseen else described)}."
        )
    drawn = {*types.values(), *([] if outcome.impute else [outcome.type])}
    if facts.foreseen and (outcome.auxiliary or outcome.impute):
        # Only the data say what type each of those columns has.
        drawn |= set(_TYPES)
    if "continuous" in drawn:
        sentences.append(_DRAWS[row.model])
    sentences += [_LOGISTIC] if drawn & {"binary", "categorical"} else []
    sentences += [_MATCHED] if drawn & {"count", "ordinal"} else []
    return " ".join(sentences)


def _mixed_model(facts: Facts, outcome: Any, row: ImputationRow) -> str:
    sentences = [model_based.model_in_words(facts, outcome, IMPUTER, json.loads(row.predictors))]
    if outcome.subgroups:
        sentences.append(f"Each arm has terms of its own for {facts.variables(outcome.subgroups)}.")
    return " ".join([*sentences, _BOOTSTRAPPED])


def _amounts(facts: Facts, outcome: Outcome) -> Text:
    """`3 in Active and −1 in Placebo`."""
    unit = "" if outcome.impute else mean_words.of_transform(outcome).shift_unit or outcome.unit or ""
    return listing(
        join(" ", [as_given(amount), unit, "in", facts.arm(arms_called(name, facts.summary.arm_labels)[0])])
        for name, amount in outcome.delta.items()
    )


def _with_a_delta(facts: Facts, outcome: Outcome) -> str:
    columns = listing(map(facts.column, outcome.impute))
    return shifted_outcomes(outcome, f"values of {columns}") if outcome.impute else shifted_outcomes(outcome)


def _delta(facts: Facts, outcome: Outcome) -> str:
    values = _with_a_delta(facts, outcome)
    gaps = " A missed visit before that takes none." if len(outcome.visit_names) > 1 else ""
    return f"After the draws, an amount is added to the {values}: {_amounts(facts, outcome)}.{gaps}"


def _at_each_visit(facts: Facts, outcome: Outcome) -> Iterator[tuple[str, Text]]:
    yield from mean_words.ancova_method(facts, outcome)
    apart = [f"“{notes.name_of(facts, name, outcome)}”" for name in outcome.estimators if name in AT_EACH_VISIT]
    if apart and len(outcome.visit_names) > 1:
        yield "Visits", f"Each visit of a completed trial is analysed by itself in {listing(apart)}."


def _of_missing(facts: Facts, outcome: Any) -> str:
    """What the imputation assumes."""
    if assumption_of(outcome) != "mar":
        assumed = model_based.assumption(facts, outcome, IMPUTER)
    else:
        has_covariates = json.loads(facts.rows(ImputationRow, outcome=outcome.name).one().predictors)
        alike = ["baseline characteristics"] if has_covariates else []
        drawn = f"values of {listing(map(facts.column, outcome.impute))}" if outcome.impute else "outcomes"
        alike += [f"{drawn} at other visits"] if len(outcome.visit_names) > 1 else []
        alike += [f"values of {listing(map(facts.column, outcome.auxiliary))}"] if outcome.auxiliary else []
        same = f" with the same {listing(alike)}" if alike else ""
        assumed = f"A missing outcome is like the observed ones of patients in the same arm{same} (missing at random)."
    if not outcome.delta:
        return assumed
    return f"{assumed} The {_with_a_delta(facts, outcome)} are then shifted by {_amounts(facts, outcome)}."


def assumptions(presenter: Presenter[Any], facts: Facts, outcome: Outcome) -> Assumptions:
    if not is_anything_missing(facts, outcome):
        return mean_words.assumptions(facts, outcome)
    of_missing = _of_missing(facts, outcome)
    listed = [f"{of_missing} The data cannot confirm this."]
    listed.append(model_based.MODEL_IS_RIGHT if outcome.imputation_model == MIXED_MODEL else _CHAINED_MODEL)
    if outcome.imputation_model == MATCHING and outcome.type != "binary":
        listed.append(_WITHIN_OBSERVED)
    if "hypothetical" in outcome.strategies.values():
        listed.append("What is assumed of missing outcomes is also assumed of those that are set aside after an event.")
    remarks = [] if assumption_of(outcome) == "mar" else [_CONSERVATIVE]
    if outcome.imputes(outcome.primary):
        return Assumptions(f"The imputations assume that {uncapitalized(of_missing)}", listed, remarks)
    of_primary = mean_words.assumptions(facts, outcome)
    return Assumptions(of_primary.brief, listed, [*of_primary.remarks, *remarks])
