"""Warnings of the keys that a plan sets and an outcome's primary estimator ignores."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...schemas.clusters import RANDOM_INTERCEPT, random_column
from ...schemas.kinds.common import Outcome
from ...schemas.models import by_its_model, has_sandwich
from ...schemas.plan.tables import Plan
from ...schemas.trial import DataWarning
from ...schemas.wording import quote, quote_all
from ...stats.conventional.traits import SHIFT

# What a reader of the report, who has not seen the plan's file, would call each key.
_IN_WORDS = {
    "truncate_weights": "cap on the weights",
    "missingness_model": "form of the missingness model",
    "missingness_covariates": "covariates of the missingness model",
    "outcome_model": "form of the outcome model",
    "slopes": "choice of slopes",
    "ties": "rule for ties",
    "covariance": "covariance of the visits",
    "covariance_by_arm": "covariance for each arm",
    "one_slope": "slopes common to the visits",
    "imputation": "imputation",
    "inference": "choice of variance",
}


class Ignored(NamedTuple):
    key: str
    consequence: str  # it follows "The primary analysis of X"


class Gaps(NamedTuple):
    """What is missing for some patient of an outcome's population."""

    outcome: bool
    covariates: frozenset[str]


def ignored_keys(plan: Plan, gaps: Mapping[str, Gaps], large_strata: tuple[str, ...]) -> Iterator[DataWarning]:
    """One warning for all the outcomes that ignore a key in the same way."""
    if plan.report.blind:
        return
    alike: dict[tuple[Ignored, str, str], list[Outcome]] = {}
    for written, outcome in zip(plan.outcomes, plan.resolved_outcomes(), strict=True):
        of_design = _of_design(plan, outcome, gaps[outcome.name], large_strata)
        for ignored in (*of_design, *_of_outcome(plan, written, outcome)):
            # A sensitivity analysis is there to depart from the rest of the plan.
            if outcome.role != "sensitivity" or ignored.key in written.model_fields_set:
                alike.setdefault((ignored, outcome.role, outcome.primary), []).append(outcome)
    for (ignored, role, estimator), outcomes in alike.items():
        labels = quote_all(dict.fromkeys(outcome.label or outcome.name for outcome in outcomes))
        yield DataWarning(
            f"The {role} analysis of {labels} {ignored.consequence}. Check that the protocol asks for that: here, "
            f"primary = {quote(estimator)} ignores {ignored.key}.",
            f"A key that {quote(estimator)} ignores: {ignored.key}",
            outcomes=tuple(outcome.name for outcome in outcomes),
        )


def _of_design(plan: Plan, outcome: Outcome, gaps: Gaps, large_strata: tuple[str, ...]) -> Iterator[Ignored]:
    """The covariates, the factors of a minimization and the strata."""
    assert plan.treatment is not None
    traits, strata, factors = outcome.traits, set(plan.treatment.strata), set(plan.minimization_factors)
    stratified_by = set(plan.strata_of(outcome) if traits.within_strata else ())
    planned = set(outcome.adjust_for) - stratified_by
    in_the_set = planned - (gaps.covariates if outcome.covariate_sets[0] == "fully_observed" else set())
    adjusted_for = in_the_set if traits.adjusts else set()
    has_weights = traits.weights_for_missingness and (gaps.outcome or traits.complete_covariates)
    weights_by_them = has_weights and in_the_set and "missingness" not in outcome.other_covariates
    if (factors & planned) - adjusted_for:
        extent = "every factor" if factors & adjusted_for else "the factors"
        yield Ignored("[treatment] minimization", f"is not adjusted for {extent} of the minimization")
    if planned - factors and not adjusted_for and not weights_by_them and not outcome.imputes(outcome.primary):
        yield Ignored("adjust_for", "is not adjusted for the plan's covariates")
    added = outcome.added_strata(large_strata) if traits.adjusts else ()
    as_random = random_column(outcome) if outcome.primary == RANDOM_INTERCEPT else None
    in_the_model = strata <= {*stratified_by, *adjusted_for, *added, as_random}
    # An outcome that lists its own strata has made its choice.
    in_the_model |= outcome.stratify_by is not None and set(outcome.stratify_by) == stratified_by
    if strata and not in_the_model and by_its_model(outcome, outcome.primary, plan.treatment.cluster is not None):
        parts = (
            "an estimate and an interval" if SHIFT in outcome.measures[:1] else "a model, and a model-based variance,"
        )
        yield Ignored("[treatment] strata", f"has {parts} that ignore the strata")


def _of_outcome(plan: Plan, written: Outcome, outcome: Outcome) -> Iterator[Ignored]:
    keys = list(outcome.model_copy(update={"estimators": (outcome.primary,)}).unused_keys())
    if outcome.imputes(outcome.primary):
        # They serve only the weighted estimate that stands beside it.
        keys += ["missingness_model", "missingness_covariates"]
    needs_sandwich = outcome.inference in ("sandwich", "small_sample")
    needs_resampling = outcome.inference in ("jackknife", "bootstrap")
    if (needs_sandwich and not has_sandwich(outcome, outcome.primary)) or (
        needs_resampling and outcome.traits.model_only
    ):
        keys.append("inference")
    for key in dict.fromkeys(keys):
        if key in written.model_fields_set or key in written.inherited(plan.analysis):
            yield Ignored(key, f"is not affected by the plan's {_IN_WORDS.get(key, key)}")
