"""Warnings about the covariates, the working and outcome models, and their weights."""

from collections.abc import Iterator

import numpy as np

from ...schemas.trial import TrialSummary
from ...schemas.wording import count, quote_all
from ...stats.arrays import Flags, Integers
from ...stats.covariates import Covariate, CovariateMatrix, without_rare
from ..diagnostics import fit_rows, weight_rows
from ..fitted import Caution, FittedCohort, FittedModel

OUTCOMES_PER_COLUMN = 10
# A covariate's range over the interquartile range of its distinct values. Even viral loads stay below this.
WILD_RANGE = 1e4
# A weight this many times its arm's mean, or an effective sample below this share of the observed one, is extreme.
LARGEST_WEIGHT, EFFECTIVE_SHARE = 10, 0.5

HARMLESS = "A missingness model separates harmlessly: it is sure that some patients have an observed outcome."


def label_of(variable: str, summary: TrialSummary) -> str:
    """A column as a message names it."""
    return f'"{summary.variable_labels.get(variable, variable)}"'


def _patients(number: int) -> str:
    return count(number, "patient")


def _primary_covariates(fitted: FittedModel) -> list[CovariateMatrix]:
    """The matrices that the primary estimator rests on."""
    return fitted.method.account(fitted, fitted.cohort.outcome.primary).matrices


def of_covariates(result: FittedCohort, summary: TrialSummary) -> Iterator[Caution]:
    cohort = result.cohort
    used = {column.variable for matrix in _primary_covariates(result.primary) for column in matrix.built}
    for covariate in cohort.covariates.values():
        values = np.unique(covariate.values[~np.isnan(covariate.values)])
        if values.size > 4 and np.ptp(values) > WILD_RANGE * np.ptp(np.quantile(values, [0.25, 0.75])):
            yield Caution(
                covariate.name in used,
                f"Covariate {label_of(covariate.name, summary)} has a value very far from the rest, which dominates "
                "the models. If it is a code for missing, list it in [data] missing_values.",
            )


def of_fit(fitted: FittedModel, summary: TrialSummary) -> Iterator[Caution]:
    specification, arms = fitted.specification, fitted.cohort.arms
    primary = fitted.cohort.outcome.traits
    observed = fitted.cohort.by_arm(specification.observed)
    columns = max(len(specification.matrix.names), len(specification.missingness_matrix.names))
    if observed.min() < OUTCOMES_PER_COLUMN * columns:
        primary_columns = max((len(matrix.names) for matrix in _primary_covariates(fitted)), default=0)
        yield Caution(
            (observed.sum() if primary.common_slopes else observed.min()) < OUTCOMES_PER_COLUMN * primary_columns,
            f'Arm "{arms.labels[observed.argmin()]}" has {observed.min():,} observed outcomes for '
            f"{count(columns, 'covariate column')}, fewer than {OUTCOMES_PER_COLUMN} for each. "
            "Adjustment may add noise.",
            "An arm has few observed outcomes for the number of covariates, so adjustment may add noise.",
        )
    for fit in fit_rows(fitted):
        a = arms.names.index(fit["arm"]) if fit["arm"] else None
        model = f"The {fit['model']} model" + ("" if a is None else f' of arm "{arms.labels[a]}"')
        if fit["model"] == "missingness" and fit["to_zero"]:
            yield Caution(
                primary.weights_for_missingness and could_move(fit["to_zero"], observed),
                f"{model} gives {_patients(fit['to_zero'])} no chance of an observed outcome: nobody who was observed "
                f"stands for them in the weights.{_cause(fitted, 'missingness', a, summary)}",
                "A missingness model gives some patients no chance of an observed outcome, so nobody stands for them.",
            )
        if fit["model"] == "missingness" and fit["to_one"]:
            sure = _patients(fit["to_one"])
            yield Caution(
                False, f"{model} separates, harmlessly: it is sure of an observed outcome for {sure}.", HARMLESS
            )
        if fit["model"] == "propensity" and fit["to_zero"]:
            yield Caution(
                primary.arm_weights is not None,
                f"{model} separates: for {_patients(fit['to_zero'])}, another arm has nobody like them to compare "
                f"with.{_cause(fitted, 'propensity', a, summary)}",
                "The propensity model separates: some patients have nobody like them in another arm.",
            )
        is_primary = primary.regresses and primary.common_slopes == (a is None)
        if fit["model"] == "outcome" and fit["separated"]:
            yield Caution(
                is_primary,
                f"{model} separates: it fits some patients perfectly, so its predictions are uncertain.",
                "An outcome model separates, so its predictions are uncertain.",
            )
        if fit["model"] == "outcome" and fit["rank_deficient"]:
            cause = _cause(fitted, "outcome", a, summary)
            yield Caution(
                is_primary,
                f"{model} is rank-deficient: it must predict for a kind of patient it never saw.{cause}",
                "An outcome model is rank-deficient: it must predict for a kind of patient it never saw.",
            )


def could_move(patients: int, observed: Integers) -> bool:
    """Whether so many patients, two standard deviations from the rest, move a contrast by half its standard error."""
    smallest = max(int(observed.min()), 1)
    return bool(2 * patients / (smallest + patients) > 0.5 * np.sqrt(2 / smallest))


def _cause(fitted: FittedModel, model: str, arm: int | None, summary: TrialSummary) -> str:
    """A sentence naming each covariate that, by itself, leaves some of the model's patients with no counterpart."""
    specification, cohort, observed = fitted.specification, fitted.cohort, fitted.specification.observed
    matrix = specification.missingness_matrix if model == "missingness" else specification.matrix
    within = np.ones(cohort.arm.size, dtype=bool) if arm is None else cohort.arm == arm
    sides = {
        "missingness": [(within & observed, within & ~observed)],
        "propensity": [(cohort.arm == a, cohort.arm != a) for a in cohort.arms.numbers],
        "outcome": [(within & observed, ~(within & observed))],
    }[model]
    modelled = {column.variable for column in matrix.built}
    covariates = [without_rare(covariate, cohort.outcome.rare_below)[0] for covariate in cohort.covariates.values()]
    causes = [
        cause
        for covariate in covariates
        if covariate.name in modelled
        for these, others in sides
        for cause in _unmatched(covariate, these, others, summary)
    ]
    if not causes:
        return " No single covariate is the cause: the model has too many columns for these data."
    return f" The cause is {', and '.join(dict.fromkeys(causes))}."


def _unmatched(covariate: Covariate, these: Flags, others: Flags, summary: TrialSummary) -> Iterator[str]:
    """What some of the `others` have in the covariate, and none of `these`."""
    label = label_of(covariate.name, summary)
    lacking = np.isnan(covariate.values)
    ours, theirs = covariate.values[these & ~lacking], covariate.values[others & ~lacking]
    if lacking[others].any() and not lacking[these].any():
        yield f"the few missing values of {label}"
    if covariate.levels is not None:
        names = summary.level_labels.get(covariate.name, {})
        levels = [covariate.levels[int(code)] for code in np.setdiff1d(theirs, ours)]
        if levels:
            listed = quote_all([names.get(level, level) for level in levels], 3)
            yield f"the rare level{'s' * (len(levels) > 1)} {listed} of {label}"
    elif np.setdiff1d(theirs, ours).size and ours.size and (theirs.min() >= ours.max() or theirs.max() <= ours.min()):
        yield f"the extreme values of {label}"


def of_weights(result: FittedCohort) -> Iterator[Caution]:
    outcome, arms = result.cohort.outcome, result.cohort.arms
    for row in weight_rows(result):
        if (row["covariate_set"], row["estimator"]) != (outcome.covariate_sets[0], outcome.primary):
            continue
        label = arms.labels[arms.names.index(row["arm"])]
        if row["largest"] > LARGEST_WEIGHT or row["effective"] < EFFECTIVE_SHARE * row["observed"]:
            yield Caution(
                True,
                f'The weights in arm "{label}" are extreme: the largest is {row["largest"]:.1f} times the mean, and '
                f"{row['observed']:,} observed outcomes count as {row['effective']:,.0f}.",
                "The weights in an arm are extreme.",
            )
        if row["truncated"]:
            patients = _patients(int(row["truncated"]))
            yield Caution(
                True,
                f'The weight of {patients} in arm "{label}" was truncated, as planned, which can bias the estimate.',
                "Some weights were truncated, as planned, which can bias the estimate.",
            )
