"""The words for the weighted estimators visit by visit, and what each estimator of an outcome with visits assumes."""

from collections.abc import Iterator

from ....schemas.kinds.visits import MODEL_BASED, SEQUENTIAL, VisitRow, VisitsOutcome
from ....schemas.models import has_sandwich
from ....schemas.wording import uncapitalized
from ... import conventional
from ...facts import Facts
from ...names import Names
from ...parts import notes
from ...parts.methods import model_items
from ...text import Text, join, listing
from ...vocabulary import Assumptions, ModelWords, OutcomeWords
from ..mean import ls_means
from ..mean import words as mean_words
from . import model_based

SOURCE = (
    "The weighted estimators are those of Zhao, Ding and Li (Biometrika, 2024), applied visit by visit with the "
    "backward regressions of Bang and Robins (Biometrics, 2005). A patient's probability of being observed at a visit "
    "is the product of the estimated probabilities of staying at each visit up to it."
)
_BACKWARDS = (
    "Within each arm, the outcome is regressed on the covariates and earlier outcomes, those predictions on what was "
    "known a visit earlier, and so on back to baseline. The last predictions are averaged over all patients."
)
ESTIMATORS = {
    "unadj": mean_words.ESTIMATORS["unadj"]._replace(
        name="Weighted for dropout",
        merit="It corrects for dropout, and makes no other use of the covariates.",
    ),
    "reg": mean_words.ESTIMATORS["reg"]._replace(
        definition=f"{_BACKWARDS} Each regression is weighted by the inverse of the probability of having stayed.",
        merit="It uses the earlier outcomes of patients who leave, and is doubly robust.",
    ),
    "ps": mean_words.ESTIMATORS["ps"]._replace(
        merit="It corrects for dropout and for chance imbalance, and needs no model of the outcome."
    ),
    "ps_reg": mean_words.ESTIMATORS["ps_reg"]._replace(
        definition=f"{_BACKWARDS} Each regression is weighted by the inverses of the probability of having stayed "
        "and of the estimated propensity score.",
        merit="It uses the earlier outcomes of patients who leave, is doubly robust, and removes chance imbalance.",
    ),
    "complete_case": mean_words.ESTIMATORS["complete_case"],
    "ancova": mean_words.ESTIMATORS["ancova"],
    "mantel_haenszel": mean_words.ESTIMATORS["mantel_haenszel"],
}

_LIKE_STAYERS = "Missing at random, given the covariates and the earlier outcomes."
_WEIGHTS = f"{_LIKE_STAYERS} The logistic models of staying must be right."
_EITHER = f"{_LIKE_STAYERS} Either the logistic models of staying or the linear regressions must be right."
_ASSUMES = {
    "unadj": _WEIGHTS,
    "reg": _EITHER,
    "ps": _WEIGHTS,
    "ps_reg": _EITHER,
    "complete_case": "Missing completely at random: those seen at a visit are like the rest of their arm.",
    "gee": "Given the arm and the covariates, missing a visit depends on no outcome, even an observed one.",
}
_AT_RANDOM = (
    "The estimates are for the whole population, and assume that patients who left would have gone on like those in "
    "the same arm who stayed and had the same baseline characteristics and earlier outcomes (missing at random)."
)
_IN_FULL = (
    "Leaving, and being seen again after a missed visit, depend only on the arm, the covariates and the outcomes "
    "recorded so far (missing at random). The data cannot confirm this. Every patient had some chance of staying. The "
    "models of staying are right or, for a doubly robust estimator, either they or the regressions are."
)
_WHATEVER_THE_OUTCOMES = f"The estimates assume that, {uncapitalized(_ASSUMES['gee'])}"
_HYPOTHETICAL = "What is assumed of leaving is also assumed of an event that has the hypothetical strategy."


def outcome_words(outcome: VisitsOutcome) -> OutcomeWords:
    words = mean_words.outcome_words(outcome)
    return words._replace(source=SOURCE, has_events=words.has_events and not outcome.averaged_visits)


def variable(names: Names, outcome: VisitsOutcome) -> Iterator[str]:
    yield from mean_words.variable(names, outcome.parts[0])
    if len(outcome.visits) > 1:
        yield f"measured at {listing(map(names.visit, outcome.visit_names))}"


def account(facts: Facts, outcome: VisitsOutcome) -> ModelWords:
    fitted = "for each arm and visit, with the earlier outcomes as further terms"
    staying = f"logistic {fitted}" if facts.counts(outcome).missing else "none, since no outcome is missing"
    renamed = {"conditional_mean": model_based.imputation_name(outcome)}
    return ModelWords(renamed, {"missingness": staying, "outcome": f"linear {fitted}"})


def method_items(facts: Facts, outcome: VisitsOutcome) -> Iterator[tuple[str, Text]]:
    yield from model_items(facts, outcome)
    if len(outcome.visits) > 1 and any(SEQUENTIAL[name].weighted for name in outcome.estimators if name in SEQUENTIAL):
        yield (
            "Missed visits",
            "A patient who misses a visit and is seen again by the visit being estimated counts as having stayed. "
            "Where the missed outcome is a term in a model, the next one observed takes its place.",
        )
    yield from model_based.method_items(facts, outcome)
    yield from conventional.method_items(facts, outcome)
    yield from ls_means.method_items(facts, outcome)
    if outcome.averaged_visits:
        yield "Average over visits", _average(facts, outcome)
    yield from model_based.tipping_method(facts, outcome)


def _average(facts: Facts, outcome: VisitsOutcome) -> Text:
    sentences = [
        f"The primary contrast is the plain average of the contrasts at {facts.averaged_visits(outcome)}. Its variance "
        "allows for their correlation."
    ]
    if any(outcome.measure_named(name).logarithmic for name in outcome.measures):
        sentences.append("Ratios are averaged on the log scale.")
    if outcome.type == "binary" and outcome.inference == "small_sample" and has_sandwich(outcome, outcome.primary):
        sentences.append("The average has t limits from the small-sample variance, and not score limits.")
    if facts.counts(outcome).missing:
        sentences.append(
            "Tables count a patient's outcome as missing if any of those visits lacks it, but the estimates still use "
            "that patient's other visits."
        )
    if outcome.tipping_point and facts.counts(outcome).missing:
        sentences.append("A tipping point shifts the missing outcomes at all of those visits alike.")
    return join(" ", sentences)


def assumptions(facts: Facts, outcome: VisitsOutcome) -> Assumptions:
    seen = facts.rows(VisitRow, outcome=outcome.name)
    if outcome.primary in MODEL_BASED:
        assumed = model_based.assumptions(facts, outcome)
    elif outcome.primary == "gee" and any(row.observed < row.patients for row in seen):
        # An earlier visit's missing outcomes matter too, since all visits share the slopes and the correlation.
        assumed = Assumptions(
            _WHATEVER_THE_OUTCOMES, [f"{_WHATEVER_THE_OUTCOMES} That asks more than missing at random does."]
        )
    elif outcome.traits.weighted and facts.counts(outcome).missing:
        assumed = Assumptions(_AT_RANDOM, [_IN_FULL])
    else:
        assumed = mean_words.assumptions(facts, outcome)
    hypothetical = [_HYPOTHETICAL] if "hypothetical" in outcome.strategies.values() else []
    by_estimator = [
        (notes.name_of(facts, name, outcome), _ASSUMES.get(name) or model_based.assumption(facts, outcome, name))
        for name in outcome.estimators
    ]
    return assumed._replace(listed=[*assumed.listed, *hypothetical], by_estimator=by_estimator)
