"""The records in which a kind of outcome gives its words, and the words for the keys that every kind has."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..schemas.kinds.common import Estimator
from .text import Text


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


class ScaleWords(NamedTuple):
    name: str  # within a sentence: "difference in means"
    unit: str = ""
    percent: bool = False  # it is printed times 100
    relation: str = ""  # of an arm to the reference, where that is neither "minus" nor a ratio's "relative to"
    proviso: str = ""  # a sentence that must stand beside it, lest it be taken for another measure


class OutcomeWords(NamedTuple):
    subject: str  # what "was higher with" an arm, in the headline: "the mean"
    measures: Mapping[str, ScaleWords]  # each that the outcome can have
    has_events: bool = False  # each patient has an event or not, so a subgroup's size is given with its events
    stat_labels: Mapping[str, str] = {}  # for ard.csv, by the column that holds the statistic
    source: str = ""  # a paragraph on where its estimators come from, unless only comparators are used
    with_clusters: str = ""  # a sentence on what is estimated where clusters were randomized
    check_scale: str = "on the estimate's own scale"  # of an estimator's difference from the independent check
    correlated: str = ""  # what the intracluster correlation is of, if not the outcome as recorded


class ModelWords(NamedTuple):
    """What an outcome's models did, beyond the covariates and strata that `accounts` words for every kind."""

    # The estimators for which the analysis, as it ran, calls for another name than the usual one.
    renamed: Mapping[str, str] = {}
    # The form of each of `working_models` but the propensity's.
    forms: Mapping[str, str] = {}
    # To follow "Weights are", where the plan truncates them.
    weight_cap: str = ""


class Assumptions(NamedTuple):
    brief: Text  # for the first page
    listed: Sequence[Text] = ()  # for the methods, beyond the random assignment
    remarks: Sequence[Text] = ()  # paragraphs to follow that list
    # What each estimator assumes, by its name, for a table that sets them side by side.
    by_estimator: Sequence[tuple[str, str]] = ()


ROLES = ("primary", "secondary", "sensitivity", "exploratory")
WORKING_MODELS = ("missingness", "completeness", "propensity", "outcome")


def working_models(traits: Estimator) -> list[str]:
    """Those of `WORKING_MODELS` that an estimator rests on."""
    used = {
        traits.weighting_model: True,
        "propensity": traits.arm_weights is not None,
        # An unweighted comparator's regression is the estimator itself.
        "outcome": traits.regresses and traits.weighted,
    }
    return [model for model in WORKING_MODELS if used.get(model)]


def chance(good: bool) -> str:
    """Nobody is at "risk" of an event that is wanted, such as recovery."""
    return "proportion" if good else "risk"


def contrasts_of_chances(good: bool) -> tuple[str, str]:
    """Their difference, and their ratio."""
    return ("difference in proportions", "ratio of proportions") if good else ("risk difference", "risk ratio")


TRIGGERS = {"manual": "by hand", "schedule": "on a schedule", "drop": "on the arrival of new data"}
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
# In a foreseen account: the variance that the number of patients or clusters will decide.
AUTOMATIC = "automatic"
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
    AUTOMATIC: VarianceWords("jackknife or sandwich", "", follows_design=True),
    "small_sample": VarianceWords(
        "small-sample",
        "Each {unit}'s term is the geometric mean of its terms in the sandwich, which tends to be too small, and the "
        "jackknife, which tends to be too large. With more than 2,000 {unit}s it is the sandwich's. Intervals and "
        "tests use the t distribution with Welch's degrees of freedom. For a binary outcome they are score intervals "
        "instead: Wilson's for one proportion, and Newcombe's for a comparison of two.",
        follows_design=True,
    ),
    "model": VarianceWords("model-based", "From the estimator's own model, which takes patients to be independent."),
    "rubin": VarianceWords(
        "pooled",
        "By Rubin's rules. The estimate is the mean of the M completed trials' estimates. Its variance is the mean of "
        "their variances, plus 1 + 1/M times the variance between their estimates. Intervals and tests use the t "
        "distribution with Barnard and Rubin's degrees of freedom, in place of a completed trial's own limits.",
        follows_design=True,
    ),
    "robust": VarianceWords(
        "robust",
        "The sandwich of a conventional model: its information, around the sum of the squared scores of the {unit}s, "
        "with any correction that the model's own entry names. It holds in large samples even where the model's own "
        "variance does not.",
    ),
    "score": VarianceWords(
        "score",
        "The limits are the differences that Miettinen and Nurminen's score test just rejects. That test takes its "
        "variance from the likeliest risks that have the difference tested, times n/(n − 1) for the n patients of the "
        "two arms in any stratum. It gives the p-value too, against a margin as well. There is no standard error.",
    ),
    "rank": VarianceWords(
        "rank-based",
        "The limits are two of the ordered differences, chosen by the normal approximation to Wilcoxon's rank sum, "
        "allowing for ties. The p-value is that test's, with no continuity correction and no strata, after any margin "
        "is taken off the compared arm's outcomes. There is no standard error.",
    ),
}
# Each imputation's name, and what it assumes of a patient after an event.
IMPUTATIONS = {
    "mar": ("missing at random", ""),
    "jump_to_reference": ("jump to reference", "loses all of the treatment's effect at once"),
    "copy_reference": ("copy reference", "fares like a patient of the reference arm with the same earlier outcomes"),
    "copy_increments": (
        "copy increments in reference",
        "keeps the effect gained so far, and then changes as the reference arm does",
    ),
}
MULTIPLICITY = {
    "holm": "Holm's method",
    "fixed_sequence": "a fixed sequence",
    "bonferroni": "Bonferroni's method",
    "hochberg": "Hochberg's method",
    "dunnett": "Dunnett's method",
    "graph": "the graph of hypotheses",
}
