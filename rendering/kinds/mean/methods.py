"""The models and assumptions of a mean's analysis."""

from collections.abc import Iterator

from ....schemas.kinds.common import Outcome
from ....schemas.kinds.mean import MeanOutcome
from ....schemas.wording import as_tuple, spell
from ... import accounts
from ...facts import Facts, with_name
from ...formatting import as_given
from ...parts import notes
from ...parts.methods import model_items, regression_terms, unless_primary
from ...presenter import Assumptions
from ...text import Text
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


def assumptions(facts: Facts, outcome: Outcome) -> Assumptions:
    account, counts = accounts.account_of(facts, outcome), facts.counts(outcome)
    # An estimator that gives only some of the plan's measures has another beside it.
    sources = [outcome.ESTIMATORS[outcome.source_of(measure)] for measure in outcome.measures]
    weighted = counts.missing and not all(traits.comparator for traits in sources)
    listed = _ASSUMPTIONS if weighted else _ASSUMPTIONS[-1:]
    words = facts.presenter(outcome).estimators[outcome.primary]
    if words.on_missing and account.patients < counts.patients:
        left_out = f"The estimator ({notes.in_sentence(words.name)}){words.on_missing.removeprefix('It')}"
        return Assumptions(left_out, listed, [left_out])
    if counts.missing:
        modelled = accounts.weighted_by(account) or (outcome.traits.regresses and accounts.adjusted_for(account))
        return Assumptions(
            _AT_RANDOM.format(alike=" with the same baseline characteristics" if modelled else ""), listed
        )
    if notes.exclusions(facts) or notes.has_imputed(facts, outcome):
        return Assumptions("", listed)
    return Assumptions("", listed, ["No outcome is missing, so nothing is assumed about missing outcomes."])
