"""What the plan alone decides about an estimator's model: its variances, its headline among them, and its terms.

The analysis applies these rules to its fits, and the statistical analysis plan to the fits that it foresees.
`automatic` is the variance that the trial's size calls for, the jackknife or the sandwich.
"""

from collections.abc import Iterable, Sequence

from ..stats.conventional.traits import CONVENTIONAL
from .clusters import RANDOM_INTERCEPT, random_column
from .kinds.common import Outcome
from .kinds.visits import MODEL_BASED


def reported_estimators(outcome: Outcome) -> list[str]:
    """The plan's, and the one that gives any measure which those lack."""
    return list(dict.fromkeys([*outcome.estimators, *map(outcome.source_of, outcome.unlisted_measures)]))


def has_sandwich(outcome: Outcome, estimator: str) -> bool:
    """The small-sample variance goes with it."""
    return not outcome.ESTIMATORS[estimator].model_only and estimator not in MODEL_BASED


def own_variances(outcome: Outcome, estimator: str, clustered: bool) -> list[str]:
    """Those that rest on its model's assumptions."""
    traits = outcome.ESTIMATORS[estimator]
    if estimator == "cox_adjusted" and clustered:
        return ["robust"]
    if estimator in CONVENTIONAL:
        return [CONVENTIONAL[estimator].variance]
    if not traits.model_variance or clustered:
        return []
    return ["kenward_roger", "model"] if estimator == "mmrm" else ["model"]


def resampling(outcome: Outcome, estimator: str, clustered: bool, automatic: str) -> set[str]:
    """Which of "jackknife" and "bootstrap" it takes. `Outcome.wants_bootstrap` may still spare it the bootstrap."""
    if outcome.ESTIMATORS[estimator].model_only:
        return set()
    if has_sandwich(outcome, estimator):
        usual = {automatic, "bootstrap"}
    else:
        # A mixed model is slow to refit, so its own variance serves where it has one.
        usual = set() if own_variances(outcome, estimator, clustered) else {"jackknife"}
    return {outcome.inference, *usual} & {"jackknife", "bootstrap"}


def listed_variances(outcome: Outcome, computed: list[str]) -> list[str]:
    """Those that the result tables give. The small-sample variance is among them only where the plan asks."""
    is_asked = outcome.inference == "small_sample" and "sandwich" in computed
    return [*computed, "small_sample"] if is_asked else computed


def headline_among(outcome: Outcome, listed: Sequence[str], automatic: str) -> str:
    """The variance that `inference` asks for or, where the estimator has no such variance, the best that it has."""
    return next(variance for variance in (outcome.inference, automatic, "jackknife", *listed) if variance in listed)


def planned_variances(outcome: Outcome, estimator: str, clustered: bool, automatic: str = "jackknife") -> list[str]:
    """Those of one trial in which no model needs a fallback. Under imputation, that is a completed trial."""
    resampled = resampling(outcome, estimator, clustered, automatic)
    is_bootstrapped = outcome.wants_bootstrap(in_subgroup=False) and not outcome.imputes(estimator)
    is_computed = {
        "sandwich": has_sandwich(outcome, estimator),
        "jackknife": "jackknife" in resampled,
        "bootstrap": "bootstrap" in resampled and is_bootstrapped,
        **dict.fromkeys(own_variances(outcome, estimator, clustered), True),
        "anchored": outcome.model_copy(update={"primary": estimator}).imputes_from_reference,
    }
    return listed_variances(outcome, [variance for variance in is_computed if is_computed[variance]])


def planned_headline(outcome: Outcome, estimator: str, clustered: bool, automatic: str = "jackknife") -> str:
    return headline_among(outcome, planned_variances(outcome, estimator, clustered, automatic), automatic)


def by_its_model(outcome: Outcome, estimator: str, clustered: bool = False) -> bool:
    """Whether its headline variance is to be its model's own."""
    return planned_headline(outcome, estimator, clustered) in own_variances(outcome, estimator, clustered)


def not_among_terms(outcome: Outcome, estimator: str, constant_within_strata: Iterable[str]) -> list[str]:
    """The covariates that a conventional model allows for in another way: as its `random`, or as its strata."""
    if estimator == RANDOM_INTERCEPT:
        return list(filter(None, [random_column(outcome)]))
    is_stratified = estimator in CONVENTIONAL and CONVENTIONAL[estimator].within_strata
    return list(constant_within_strata) if is_stratified else []


def is_conditional(outcome: Outcome, estimator: str, has_covariates: bool, within_strata: bool) -> bool:
    """Whether its ratio is that among patients who are alike, and not a marginal one."""
    has_terms = has_covariates or estimator == RANDOM_INTERCEPT
    return within_strata or (outcome.ESTIMATORS[estimator].conditional and has_terms)
