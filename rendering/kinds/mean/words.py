"""The names of the estimators and measures of a mean."""

from ....schemas.kinds.common import Outcome
from ...presenter import ScaleWords
from ...vocabulary import SANDWICH_LIMITS, EstimatorWords, VarianceWords, chance, contrasts_of_chances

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
        "The arms' observed proportions, compared within each stratum of the randomization, if it had any, and pooled "
        "with Mantel and Haenszel's weights. A stratum that lacks one of the two arms adds nothing. Its odds ratio is "
        "conditional on the stratum.",
        "It is the conventional stratified analysis, uses no covariates, and does not weight for missing outcomes.",
        "It leaves out the patients with no outcome, "
        "so it assumes that within each stratum and arm they are like the others.",
    ),
}

# Its name where a model on the covariates weights it, so that it differs from the plain means.
WEIGHTED_UNADJUSTED = "Unadjusted, weighted for missing outcomes"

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


def measure(outcome: Outcome, name: str) -> ScaleWords:
    if outcome.type != "binary":
        proviso = _EQUAL_FOLLOW_UP if outcome.type == "count" else ""
        if name == "difference":
            return ScaleWords("difference in means", outcome.unit or "", proviso=proviso)
        return ScaleWords("ratio of means", proviso=proviso)
    difference, ratio = contrasts_of_chances(good=outcome.better == "higher")
    return {
        "difference": ScaleWords(difference, "percentage points", percent=True),
        "ratio": ScaleWords(ratio),
        "odds_ratio": ScaleWords("odds ratio"),
    }[name]


def mean(outcome: Outcome) -> ScaleWords:
    if outcome.type == "binary":
        return ScaleWords(chance(good=outcome.better == "higher"), "%", percent=True)
    return ScaleWords("mean", outcome.unit or "")


def subject(outcome: Outcome) -> str:
    return f"the {mean(outcome).name}"
