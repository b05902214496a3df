"""A fitted model's account of itself, in words. Nothing else in the report names an estimate's covariates or strata."""

import json

from ..schemas.clusters import RANDOM_INTERCEPT, random_column
from ..schemas.kinds.common import Outcome
from ..schemas.rows import AccountRow
from .facts import Facts, Rows
from .names import Names
from .text import listing
from .vocabulary import COVARIATE_SETS, WITHOUT_INDICATORS

# Even with no confounding, these differ from their value among patients who are alike.
_NOT_COLLAPSIBLE = ("odds_ratio", "hazard_ratio")
_FALLBACKS = {
    "firth": "with Firth's penalty",
    "modified_poisson": "replaced by modified Poisson regression",
    "poisson": "replaced by Poisson regression",
    "no_variance": "with intercepts of variance 0",
    "no_levels": "without its random intercepts",
    "independent": "with an independent working correlation",
    "poisson_variance": "with the Poisson variance function",
    "constant_variance": "with a constant variance function",
}


def accounts_of(facts: Facts, outcome: Outcome) -> Rows[AccountRow]:
    """Those of the whole trial, for each covariate set and each estimator that ran."""
    return facts.rows(AccountRow, outcome=outcome.name, subgroup="")


def account_of(facts: Facts, outcome: Outcome, estimator: str = "", covariate_set: str = "") -> AccountRow:
    """By default, of the primary estimator and covariate set."""
    return accounts_of(facts, outcome).one(
        estimator=estimator or outcome.primary, covariate_set=covariate_set or outcome.covariate_sets[0]
    )


def estimators_of(facts: Facts, outcome: Outcome) -> list[str]:
    """The plan's, and any that ran because none of those gives one of its measures."""
    return list(accounts_of(facts, outcome).by("estimator"))


def adjusted_for(account: AccountRow) -> list[str]:
    return json.loads(account.adjusted_for)


def weighted_by(account: AccountRow) -> list[str]:
    return json.loads(account.weighted_by)


def covariates_of(account: AccountRow) -> list[str]:
    return list(dict.fromkeys([*adjusted_for(account), *weighted_by(account)]))


def uses_the_set(outcome: Outcome, account: AccountRow) -> bool:
    """Whether any of its models was given the covariate set's columns, even if none of those was kept."""
    weights_by_it = account.weighting == "missingness" and "missingness" not in outcome.other_covariates
    return outcome.ESTIMATORS[account.estimator].adjusts or weights_by_it


def uses_a_set(facts: Facts, outcome: Outcome) -> bool:
    """The same, of any of the outcome's estimators."""
    return any(uses_the_set(outcome, account) for account in accounts_of(facts, outcome))


def weights_by_covariates(facts: Facts, outcome: Outcome) -> bool:
    """Whether the unadjusted estimator has weights that depend on the covariates, and so is not the crude one."""
    return any(map(weighted_by, accounts_of(facts, outcome).where(estimator="unadj")))


def of_the_set(facts: Facts, covariates: list[str], covariate_set: str) -> str:
    """Only the data say which covariates are fully observed, so a foreseen account lists all that may be."""
    is_open = (
        facts.foreseen and covariate_set == "fully_observed" and set(covariates) & set(facts.plan.covariates.names)
    )
    return facts.variables(covariates) + (", less any that some patient lacks" if is_open else "")


def covariates_in_words(facts: Facts, account: AccountRow) -> str:
    """To follow "Covariates:"."""
    adjusted, weighted = adjusted_for(account), weighted_by(account)
    as_one_list = adjusted == weighted and (account.weighting == "missingness" or not adjusted)
    if not account.weighting or as_one_list:
        return of_the_set(facts, adjusted, account.covariate_set)
    outcome = facts.planned(account.outcome)
    # A model that has covariates of its own keeps them under every set.
    weighted_set = "" if account.weighting in outcome.other_covariates else account.covariate_set
    of_weights = of_the_set(facts, weighted, weighted_set)
    if not adjusted:
        return f"{of_weights}, in the {account.weighting} model only"
    return f"{of_the_set(facts, adjusted, account.covariate_set)}; in the {account.weighting} model, {of_weights}"


def set_name(facts: Facts, covariate_set: str, *outcomes: Outcome) -> str:
    """`mim` has its name only where some model of these outcomes has an indicator."""
    accounts = (account for outcome in outcomes for account in accounts_of(facts, outcome))
    if covariate_set != "mim" or any(account.indicators and account.covariate_set == "mim" for account in accounts):
        return COVARIATE_SETS[covariate_set]
    return WITHOUT_INDICATORS


def stratification(names: Names, account: AccountRow) -> str:
    """To follow the name of a model or a test."""
    outcome = names.planned(account.outcome)
    return f", stratified by {names.variables(names.plan.strata_of(outcome))}" if account.strata == "model" else ""


def stand_in(account: AccountRow) -> str:
    """To follow the name of a conventional model that could not be fitted as planned."""
    return " and ".join(_FALLBACKS[change] for change in account.fallback.split())


def stratum_as_random(names: Names, outcome: Outcome, account: AccountRow) -> str | None:
    """The column of the strata whose levels have a random intercept each in this model, if any has."""
    column = random_column(outcome)
    return column if account.estimator == RANDOM_INTERCEPT and column in names.strata else None


def variance_of_one_trial(account: AccountRow) -> str:
    """The headline variance or, where that pools many completed trials, the headline of each."""
    return account.within_variance or account.variance


def variance_in_words(names: Names, outcome: Outcome, account: AccountRow) -> str:
    """The headline variance, with what it allows for. It says so if the strata play no part."""
    words = names.variances(outcome)[variance_of_one_trial(account)]
    has_clusters = words.follows_design or outcome.ESTIMATORS[account.estimator].allows_clusters
    allowed = [f"clusters ({names.variable(names.cluster)})"] if names.cluster and has_clusters else []
    if account.strata == "variance":
        allowed.append(f"strata ({', '.join(map(names.variable, names.strata))})")
    name = words.name
    if account.within_variance:
        name = f"Rubin's rules, from each completed trial's {name} variance"
    described = f"{name}, allowing for {listing(allowed)}" if allowed else name
    if account.strata or not names.strata:
        return described
    if column := stratum_as_random(names, outcome, account):
        return f"{described}, with random intercepts for {names.variable(column)}"
    as_covariates = set(names.strata) <= set(adjusted_for(account))
    return f"{described}, with the strata as covariates only" if as_covariates else f"{described}, not stratified"


def marginal_or_conditional(account: AccountRow, measure: str) -> str:
    """Blank where the two are the same: for other measures, and in an analysis with no covariates and no strata."""
    if measure not in _NOT_COLLAPSIBLE:
        return ""
    return "conditional" if account.conditional else "marginal" if covariates_of(account) else ""
