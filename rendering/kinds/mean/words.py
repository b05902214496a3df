"""A mean in the report's sentences: its estimators, measures, transforms, models and assumptions."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ....schemas.kinds.common import Outcome, WeightedOutcome
from ....schemas.kinds.mean import MeanOutcome
from ....schemas.kinds.transform import IDENTITY, LOG
from ....schemas.rows import TippingPointRow
from ....schemas.wording import as_tuple
from ... import accounts, conventional
from ...facts import Facts
from ...formatting import as_given
from ...names import Names
from ...parts import notes
from ...parts.methods import model_items, regression_terms, unless_primary
from ...text import Text
from ...vocabulary import (
    SANDWICH_LIMITS,
    Assumptions,
    EstimatorWords,
    ModelWords,
    OutcomeWords,
    ScaleWords,
    VarianceWords,
    chance,
    contrasts_of_chances,
)
from . import compliers, ls_means

SOURCE = (
    "The weighted estimators are those of Zhao, Ding and Li, “Covariate adjustment in randomized experiments with "
    "missing outcomes and covariates” (Biometrika, 2024). They estimate each arm's mean over all patients: they "
    "leave no patient out for a missing value."
)
ESTIMATORS = {
    "unadj": EstimatorWords(
        "Unadjusted",
        "Each arm's mean of the observed outcomes, weighted by the inverse of the probability of being observed.",
        "It corrects for missing outcomes and makes no other use of the covariates.",
    ),
    "reg": EstimatorWords(
        "Regression adjusted",
        "A regression of the outcome on the covariates, weighted by the inverse of the probability of being "
        "observed, whose predictions are averaged over all patients.",
        "It is doubly robust, and is the most precise choice when its outcome model is right or outcomes are missing "
        "completely at random. Otherwise it can be less precise than no adjustment.",
    ),
    "ps": EstimatorWords(
        "Propensity score weighted",
        "Each arm's mean of the observed outcomes, weighted by the inverse of the probability of being observed and "
        "by the inverse of the estimated propensity score.",
        "In large samples it is never less precise than the unadjusted estimator, and further covariates never harm "
        "it. It needs no model of the outcome.",
    ),
    "ps_reg": EstimatorWords(
        "Propensity score weighted regression",
        "A regression of the outcome on the covariates, weighted by the inverses of the probability of being "
        "observed and of the estimated propensity score, whose predictions are averaged over all patients.",
        "It is doubly robust, and removes chance imbalance by both weighting and regression.",
    ),
    "overlap": EstimatorWords(
        "Overlap weighted",
        "Each arm's mean of the observed outcomes, weighted by the inverse of the probability of being observed and "
        "by overlap weights made from the estimated propensity scores.",
        "Its propensity weights are bounded, so it is steadier than propensity score weighting in small trials.",
    ),
    "aipw": EstimatorWords(
        "Augmented inverse probability weighted",
        "An unweighted outcome regression, whose predictions are averaged over all patients and corrected by "
        "its residuals, weighted by the inverses of the probability of being observed and of the propensity score.",
        "It is doubly robust.",
    ),
    "complete_case": EstimatorWords(
        "Complete cases",
        "Each arm's plain mean of the observed outcomes.",
        "It uses no model, and does not correct for missing outcomes.",
        "It leaves out the patients with no outcome, "
        "so it assumes that within each arm they are like the others (missing completely at random).",
    ),
    "complete_case_ipw": EstimatorWords(
        "Weighted complete cases",
        "Each arm's mean over the patients who have the outcome and every covariate, weighted by the inverse of the "
        "probability of being such a patient, given the fully observed covariates.",
        "It corrects for missing data through the fully observed covariates alone.",
        "It leaves out the patients who lack the outcome or any covariate, "
        "so it assumes that the fully observed covariates alone explain who they are.",
    ),
    "ancova": EstimatorWords(
        "Analysis of covariance",
        "One unweighted least-squares fit of the observed outcomes on arm and covariates, with common slopes.",
        "It is the conventional adjusted analysis, and does not weight for missing outcomes.",
        "It leaves out the patients with no outcome, "
        "so it assumes that its linear model with common slopes holds for them too.",
    ),
    "mantel_haenszel": EstimatorWords(
        "Mantel–Haenszel",
        "The arms' observed proportions, compared within each stratum, if the analysis has any, and pooled "
        "with Mantel and Haenszel's weights. A stratum that lacks one of the two arms adds nothing. Its odds ratio is "
        "conditional on the stratum.",
        "It is the conventional stratified analysis, uses no covariates, and does not weight for missing outcomes.",
        "It leaves out the patients with no outcome, "
        "so it assumes that within each stratum and arm they are like the others.",
    ),
    **conventional.estimators_for(MeanOutcome),
}
VARIANCES = {
    "sandwich": VarianceWords(
        "sandwich",
        "From the estimating equations of the arms' means and of every model, stacked, so that it allows for the "
        f"weights being estimated. {SANDWICH_LIMITS}",
        follows_design=True,
    ),
    "model": VarianceWords(
        "model-based",
        "An analysis of covariance has the classical least-squares variance, with its residual degrees of freedom. "
        "Mantel–Haenszel estimates have normal limits, from Sato's variance for a difference, Greenland and Robins's "
        "for a risk ratio, and Robins, Breslow and Greenland's for an odds ratio.",
    ),
}
_EQUAL_FOLLOW_UP = "The counts are compared as they stand, which takes follow-up to be equal in the arms."
MISSINGNESS_FORMS = {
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
_SHIFTED = (
    "Suppose that an arm's missing outcomes differ, on average, by some shift from what missing at random implies. The "
    "arm's mean then moves by the shift times its share of missing outcomes."
)
_TIPPING_POINT = (
    "The tipping point is the shift of the compared arm nearest to zero at which the conclusion changes, with the "
    "reference arm not shifted."
)


class TransformWords(NamedTuple):
    """The words of a `Transform`, for results that have been turned back."""

    mean: str
    sd: str
    contrasts: Mapping[str, str]  # by measure
    key: str  # the footnote on `sd`
    values: str  # what the models see
    analysed: tuple[str, ...] = ()  # for the estimand's variable
    shift_unit: str = ""  # of a tipping point, which shifts the transformed values
    stat_labels: Mapping[str, str] = {}


_TRANSFORMS = {
    IDENTITY.mean.name: TransformWords(
        mean="mean",
        sd="SD",
        contrasts={"difference": "difference in means", "ratio": "ratio of means"},
        key="SD: standard deviation.",
        values="the outcome",
    ),
    LOG.mean.name: TransformWords(
        mean="geometric mean",
        sd="geometric SD",
        contrasts={"ratio": "ratio of geometric means"},
        key="The outcome's logarithm was analysed. The geometric standard deviation (SD) is a factor.",
        values="the outcome's logarithm",
        analysed=("analysed on the log scale",),
        shift_unit="log units",
        stat_labels={"mean": "Geometric mean", "sd": "Geometric standard deviation"},
    ),
}


def of_transform(outcome: Outcome) -> TransformWords:
    return _TRANSFORMS[outcome.transform.mean.name]


def mean(outcome: Outcome) -> ScaleWords:
    if outcome.type == "binary":
        return ScaleWords(chance(good=outcome.better == "higher"), "%", percent=True)
    return ScaleWords(of_transform(outcome).mean, outcome.unit or "")


def _measures(outcome: Outcome) -> dict[str, ScaleWords]:
    if outcome.type != "binary":
        proviso = _EQUAL_FOLLOW_UP if outcome.type == "count" else ""
        units = {"difference": outcome.unit or "", "ratio": ""}
        contrasts = of_transform(outcome).contrasts
        plain = {measure: ScaleWords(name, units[measure], proviso=proviso) for measure, name in contrasts.items()}
        plain["shift"] = ScaleWords("Hodges–Lehmann shift", units["difference"], proviso=proviso)
        return compliers.with_measure(outcome, plain)
    difference, ratio = contrasts_of_chances(good=outcome.better == "higher")
    plain = {
        "difference": ScaleWords(difference, "percentage points", percent=True),
        "ratio": ScaleWords(ratio),
        "odds_ratio": ScaleWords("odds ratio"),
    }
    return compliers.with_measure(outcome, plain)


def outcome_words(outcome: Outcome) -> OutcomeWords:
    return OutcomeWords(
        subject=f"the {'outcome' if outcome.measures[0] == 'shift' else mean(outcome).name}{compliers.among(outcome)}",
        measures=_measures(outcome),
        has_events=outcome.type == "binary",
        stat_labels=of_transform(outcome).stat_labels,
        source=SOURCE,
        with_clusters="The estimates are still means over patients.",
        check_scale=f"in standard deviations of {of_transform(outcome).values}",
        correlated="the logarithms" if outcome.transform is LOG else "",
    )


def variable(names: Names, outcome: MeanOutcome) -> Iterator[str]:
    for words, levels in (("event", outcome.event), ("no event", outcome.no_event)):
        if levels is not None:
            yield f"{words}: {names.any_of(outcome.main_column, as_tuple(levels))}"
    yield from of_transform(outcome).analysed


def weighted_account(facts: Facts, outcome: WeightedOutcome, regression: str) -> ModelWords:
    """For any kind that weights as a mean does. `regression` is the form of its outcome model."""
    form = MISSINGNESS_FORMS[outcome.missingness_model]
    fitted = accounts.accounts_of(facts, outcome).by("weighting")
    forms = {
        "completeness": form if "completeness" in fitted else "none, since no patient lacks a value",
        "missingness": form if "missingness" in fitted else "none, since no outcome is missing",
        "outcome": regression,
    }
    weighted = accounts.weights_by_covariates(facts, outcome)
    return ModelWords({"unadj": "Unadjusted, weighted for missing outcomes"} if weighted else {}, forms, _cap(outcome))


def account(facts: Facts, outcome: MeanOutcome) -> ModelWords:
    regression = f"{outcome.outcome_model.replace('poisson', 'Poisson')}, {SLOPES[outcome.slopes]}"
    return weighted_account(facts, outcome, regression)


def _cap(outcome: WeightedOutcome) -> str:
    if not outcome.truncate_weights:
        return ""
    cap = as_given(outcome.truncate_weights)
    return f"capped at {cap} times the weight of a patient sure to be observed, with the arm's usual propensity"


def method_items(facts: Facts, outcome: Outcome) -> Iterator[tuple[str, Text]]:
    yield from model_items(facts, outcome)
    yield from ancova_method(facts, outcome)
    yield from conventional.method_items(facts, outcome)
    yield from compliers.method_items(facts, outcome)
    yield from ls_means.method_items(facts, outcome)
    yield from tipping_method(facts, outcome)


def ancova_method(facts: Facts, outcome: Outcome) -> Iterator[tuple[str, Text]]:
    if "ancova" in outcome.estimators:
        model = f"Linear: the outcome on {regression_terms(facts, outcome, 'ancova')}."
        yield "Analysis of covariance", model + unless_primary(outcome, "ancova")


def tipping_method(facts: Facts, outcome: Outcome, shifted: str = "") -> Iterator[tuple[str, Text]]:
    """For the methods. `shifted` says how a shift is applied, where that is not the usual way."""
    if facts.rows(TippingPointRow, outcome=outcome.name) and facts.counts(outcome).missing:
        yield "Tipping point", f"{shifted or _SHIFTED} {_TIPPING_POINT}"


def assumptions(facts: Facts, outcome: Outcome) -> Assumptions:
    return compliers.with_assumptions(facts, outcome, _of_missing_outcomes(facts, outcome))


def _of_missing_outcomes(facts: Facts, outcome: Outcome) -> Assumptions:
    primary = accounts.account_of(facts, outcome)
    counts = facts.counts(outcome)
    # An estimator that gives only some of the plan's measures has another beside it.
    sources = [outcome.ESTIMATORS[outcome.source_of(measure)] for measure in outcome.measures]
    weighted = counts.missing and not all(traits.comparator for traits in sources)
    listed = _ASSUMPTIONS if weighted else _ASSUMPTIONS[-1:]
    words = facts.kind(outcome).estimators[outcome.primary]
    if words.on_missing and primary.patients < counts.patients:
        left_out = f"The estimator ({notes.in_sentence(words.name)}){words.on_missing.removeprefix('It')}"
        return Assumptions(left_out, listed, [left_out])
    if counts.missing:
        modelled = accounts.weighted_by(primary) or (outcome.traits.regresses and accounts.adjusted_for(primary))
        alike = " with the same baseline characteristics" if modelled else ""
        return Assumptions(_AT_RANDOM.format(alike=alike), listed)
    if notes.exclusions(facts) or notes.has_imputed(facts, outcome):
        return Assumptions("", listed)
    return Assumptions("", listed, ["No outcome is missing, so nothing is assumed about missing outcomes."])
