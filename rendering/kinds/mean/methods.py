"""The models and assumptions of a mean's analysis."""

from collections.abc import Iterator, Sequence

from ....schemas.outcomes.common import Outcome
from ....schemas.outcomes.mean import MeanOutcome
from ....schemas.plan_spelling import as_tuple, spell
from ... import accounts
from ...facts import Facts, with_name
from ...formatting import as_given
from ...parts import notes
from ...parts.methods import model_items, regression_terms, unless_primary
from ...presenter import Assumptions
from ...text import Text, join, listing
from ...vocabulary import EstimatorWords
from . import sensitivity

_MISSINGNESS_FORMS = {
    "interacted": "logistic, fitted within each arm",
    "additive": "logistic, with a term for arm and common slopes",
    "covariates": "logistic, with no term for arm",
}
SLOPES = {"by_arm": "fitted within each arm", "common": "with an intercept for each arm and common slopes"}
_ASSUMPTIONS = (
    "Outcomes are missing at random: among patients of one arm who are alike in the missingness model's terms, being "
    "observed is unrelated to the outcome. The data cannot confirm this.",
    "Every patient had some chance of an observed outcome.",
    "The logistic missingness model is right. A doubly robust estimator needs either that model or its outcome model "
    "to be right.",
    "The trial is large enough for the intervals, and the claims about precision, to hold.",
)
_AT_RANDOM = (
    "The estimates are for the whole population, and assume that a missing outcome is like the observed "
    "outcomes of patients in the same arm{alike} (missing at random)."
)
_AS_IMPUTED = "The values that were imputed in the data are taken to be what would have been observed."


def variable(facts: Facts, outcome: MeanOutcome) -> Iterator[str]:
    if outcome.event is not None:
        labels = facts.plan.variable(outcome.main_column).labels
        events = (with_name(labels.get(level), level) for level in map(spell, as_tuple(outcome.event)))
        yield f"event: {' or '.join(events)}"


def model_forms(facts: Facts, outcome: MeanOutcome) -> Iterator[tuple[str, str]]:
    form = _MISSINGNESS_FORMS[outcome.missingness_model]
    fitted = accounts.accounts_of(facts, outcome).by("weighting")
    yield "completeness", form if "completeness" in fitted else "none, since no patient lacks a value"
    yield "missingness", form if "missingness" in fitted else "none, since no outcome is missing"
    yield "outcome", f"{outcome.outcome_model.replace('poisson', 'Poisson')}, {SLOPES[outcome.slopes]}"


def method_items(facts: Facts, outcome: Outcome) -> Iterator[tuple[str, Text]]:
    yield from model_items(facts, outcome)
    if "ancova" in outcome.estimators:
        model = f"Linear: the outcome on {regression_terms(facts, outcome, 'ancova')}."
        yield "Analysis of covariance", model + unless_primary(outcome, "ancova")
    yield from sensitivity.method(facts, outcome)


def weight_cap(outcome: MeanOutcome) -> str:
    if not outcome.truncate_weights:
        return ""
    cap = as_given(outcome.truncate_weights)
    return f"capped at {cap} times the weight of a patient sure to be observed, with the arm's usual propensity"


def assumptions(facts: Facts, outcomes: Sequence[Outcome]) -> Assumptions:
    usual = [outcome for outcome in outcomes if not outcome.traits.comparator]
    incomplete = [outcome for outcome in usual if facts.counts(outcome).missing]
    remarks = list(_of_comparators(facts, outcomes))
    remarks += [_AS_IMPUTED] if any(notes.has_imputed(facts, outcome) for outcome in outcomes) else []
    if incomplete:
        modelled = any(accounts.covariates_of(accounts.account_of(facts, outcome)) for outcome in incomplete)
        at_random = _AT_RANDOM.format(alike=" with the same baseline characteristics" if modelled else "")
        return Assumptions(join(" ", [at_random, *remarks]), _ASSUMPTIONS, remarks)
    brief = join(" ", remarks)
    if not remarks and not notes.exclusions(facts):
        remarks.append("No outcome is missing, so nothing is assumed about missing outcomes.")
    return Assumptions(brief, _ASSUMPTIONS[-1:], remarks)


def _of_comparators(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Text]:
    """What each analysis that leaves patients out assumes of them."""
    analyses: dict[EstimatorWords, list[str]] = {}
    for outcome in outcomes:
        words = facts.presenter(outcome).estimators[outcome.primary]
        if words.on_missing and accounts.account_of(facts, outcome).patients < facts.counts(outcome).patients:
            analyses.setdefault(words, []).append(f"“{facts.outcome(outcome.name)}”")
    for words, names in analyses.items():
        yield f"The analysis of {listing(names)} ({notes.in_sentence(words.name)}){words.on_missing.removeprefix('It')}"
