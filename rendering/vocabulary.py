"""The words for the plan's keys that every kind of outcome has."""

from typing import NamedTuple

from ..schemas.outcomes.common import Estimator


class EstimatorWords(NamedTuple):
    name: str
    definition: str
    merit: str  # why a plan would make it primary
    on_missing: str = ""  # what it assumes of missing outcomes, where that differs from the rest of its kind
    special_definition: str = ""  # where an outcome gives it a special name, if `definition` would then fall short


class VarianceWords(NamedTuple):
    name: str
    # The report fills in {unit}, which is "patient" or "cluster", and the bootstrap's settings.
    definition: str
    follows_design: bool = False  # it allows for clusters and strata


ROLES = ("primary", "secondary", "sensitivity", "exploratory")
WORKING_MODELS = ("missingness", "completeness", "propensity", "outcome")


def working_models(traits: Estimator) -> list[str]:
    """Those of `WORKING_MODELS` that an estimator rests on."""
    used = {
        "missingness": traits.weights_for_missingness and not traits.complete_covariates,
        "completeness": traits.complete_covariates,
        "propensity": traits.arm_weights is not None,
        # An unweighted comparator's regression is the estimator itself.
        "outcome": traits.regresses and traits.weighted,
    }
    return [model for model in WORKING_MODELS if used[model]]


def chance(good: bool) -> str:
    """Nobody is at "risk" of an event that is wanted, such as recovery."""
    return "proportion" if good else "risk"


def contrasts_of_chances(good: bool) -> tuple[str, str]:
    """Their difference, and their ratio."""
    return ("difference in proportions", "ratio of proportions") if good else ("risk difference", "risk ratio")


COVARIATE_SETS = {
    "mim": "missingness indicator method",
    "imputed": "zero-filled covariates",
    "fully_observed": "fully observed covariates",
}
# The set `mim` where no covariate is missing, or `rare_below` has filled in the few values that are.
WITHOUT_INDICATORS = "full set of covariates"
COVARIATE_SET_DEFINITIONS = {
    "mim": "Every covariate, with a constant in place of a missing value, and for each partly observed covariate an "
    "indicator of whether it was observed. The results do not depend on the value filled in.",
    "imputed": "Every covariate, with zero in place of a missing value and no indicators. The results depend on where "
    "zero lies.",
    "fully_observed": "Only the covariates recorded for every patient.",
}

SANDWICH_LIMITS = (
    "It has no small-sample correction, and tends to be too small in small trials. Intervals and tests use the t "
    "distribution with n − K degrees of freedom, for n {unit}s and K arms."
)
VARIANCES = {
    "sandwich": VarianceWords(
        "sandwich",
        f"From each {{unit}}'s influence on the estimate, through every fitted model. {SANDWICH_LIMITS}",
        follows_design=True,
    ),
    "jackknife": VarianceWords(
        "jackknife",
        "Each {unit} is left out in turn, and every model refitted. Intervals and tests are as for the sandwich.",
        follows_design=True,
    ),
    "bootstrap": VarianceWords(
        "bootstrap",
        "Every model is refitted in {replicates} {draws} (seed {seed}). The standard error is the replicates' "
        "standard deviation, the confidence limits are their order statistics, and the p-value is the one that agrees "
        "with the interval; it cannot be less than {least_p}.",
        follows_design=True,
    ),
    "small_sample": VarianceWords(
        "small-sample",
        "Each {unit}'s term is the geometric mean of its terms in the sandwich, which tends to be too small, and the "
        "jackknife, which tends to be too large. With more than 2,000 {unit}s it is the sandwich's. Intervals and "
        "tests use the t distribution with Welch's degrees of freedom. For a binary outcome they are score intervals "
        "instead: Wilson's for one proportion, and Newcombe's for a comparison of two.",
        follows_design=True,
    ),
    "model": VarianceWords("model-based", "From the estimator's own model, which takes patients to be independent."),
}
MULTIPLICITY = {"holm": "Holm's method", "fixed_sequence": "a fixed sequence"}
