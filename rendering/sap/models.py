"""Each estimator's account as the plan foresees it, in a trial with missing values and no need of a fallback."""

import json
from collections.abc import Iterator

from ...schemas.kinds.common import Outcome
from ...schemas.models import is_conditional, not_among_terms, planned_headline, planned_variances, reported_estimators
from ...schemas.plan.editions import PATIENTS_PER_LEVEL
from ...schemas.rows import AccountRow
from ..names import Names
from ..vocabulary import AUTOMATIC
from . import blanks
from .blanks import blank


def variances_of(names: Names, outcome: Outcome, estimator: str) -> list[str]:
    """Those of a trial that is small enough for the jackknife."""
    planned = planned_variances(outcome, estimator, bool(names.cluster))
    return [variance for variance in planned if variance != "bootstrap" or names.plan.bootstrap.replicates]


def headline_of(names: Names, outcome: Outcome, estimator: str) -> str:
    if_small = planned_headline(outcome, estimator, bool(names.cluster), automatic="jackknife")
    if_large = planned_headline(outcome, estimator, bool(names.cluster), automatic="sandwich")
    return if_small if if_small == if_large else AUTOMATIC


def covariates_of(names: Names, outcome: Outcome, estimator: str = "") -> list[str]:
    """A column of the strata that the edition may add comes with the condition on which it does."""
    left_out = not_among_terms(outcome, estimator, names.plan.strata_of(outcome))
    listed = [name for name in outcome.adjust_for if name not in left_out]
    condition = f"if its levels average at least {PATIENTS_PER_LEVEL} patients"
    possible = (name for name in outcome.strata_as_covariates or () if name not in left_out)
    return [*listed, *(f"{names.variable(name)} ({condition})" for name in possible)]


def _weighting(names: Names, outcome: Outcome, estimator: str) -> tuple[str, list[str]]:
    """The model behind its weights for missing or censored outcomes, and that model's covariates."""
    traits = outcome.ESTIMATORS[estimator]
    own = {
        model: [name for name in outcome.modelled_covariates if name in listed]
        for model, listed in outcome.other_covariates.items()
    }
    if "censoring" in own:
        return "censoring", own["censoring"]
    if not traits.weighting_model or outcome.imputes(estimator):
        return "", []
    if traits.complete_covariates:
        return traits.weighting_model, ["the fully observed covariates"] if covariates_of(names, outcome) else []
    return traits.weighting_model, own.get("missingness", covariates_of(names, outcome))


def accounts(names: Names, outcome: Outcome) -> Iterator[AccountRow]:
    for estimator in reported_estimators(outcome):
        traits = outcome.ESTIMATORS[estimator]
        adjusted_for = covariates_of(names, outcome, estimator) if traits.adjusts else []
        weighting, weighted_by = _weighting(names, outcome, estimator)
        headline = headline_of(names, outcome, estimator)
        within_strata = traits.within_strata and bool(names.plan.strata_of(outcome))
        reduced = names.strata and names.variances(outcome)[headline].follows_design
        may_have_gaps = set(names.plan.covariates.names) & {*adjusted_for, *weighted_by}
        leaves_out = names.kind(outcome).estimators[estimator].on_missing
        for covariate_set in outcome.covariate_sets:
            yield blank(
                AccountRow,
                outcome=outcome.name,
                covariate_set=covariate_set,
                estimator=estimator,
                adjusted_for=json.dumps(adjusted_for),
                weighting=weighting,
                weighted_by=json.dumps(weighted_by),
                indicators=covariate_set == "mim" and bool(may_have_gaps),
                strata="model" if within_strata else "variance" if reduced else "",
                conditional=is_conditional(outcome, estimator, bool(adjusted_for), within_strata),
                patients=blanks.SOME if leaves_out else blanks.PATIENTS,
                variance="rubin" if outcome.imputes(estimator) else headline,
                within_variance=headline if outcome.imputes(estimator) else "",
            )
