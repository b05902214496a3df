"""Warnings that an estimate is lacking, unstable or imprecise, or that the design is too small for its variance."""

from collections.abc import Iterator

import numpy as np

from ...schemas.kinds.common import Outcome
from ...schemas.kinds.conventional import WITHOUT_SE
from ...schemas.models import has_sandwich
from ...schemas.wording import uncapitalized
from ...stats.estimators import OVERLAP
from ..fitted import Caution, FittedCohort, FittedModel, Record

FEW_CLUSTERS = 10
FEW_OUTCOMES = 10
# The primary estimator's variance over that of `unadj`, beyond which adjustment has done more harm than chance would.
COSTLY_ADJUSTMENT = 1.25
RARE = 10  # patients
FAILED_SHARE = 0.01
# A resampled standard error this many times the sandwich's comes from a few wild refits.
UNSTABLE = 3
# The fit leaves separated patients an overlap weight of about 1e-12, where the limit is 0. Any other's is far greater.
VANISHING_RATIO = 1e-6


def of_clusters(result: FittedCohort) -> Iterator[Caution]:
    cohort = result.cohort
    with_outcome = cohort.units_by_arm(cohort.observed)
    for a, label in enumerate(cohort.arms.labels):
        if cohort.cluster is not None and with_outcome[a] < FEW_CLUSTERS:
            yield Caution(
                True,
                f'Arm "{label}" has outcomes from only {with_outcome[a]} clusters: its intervals may be too narrow.',
                "An arm has so few clusters that its intervals may be too narrow.",
            )


def of_few_outcomes(result: FittedCohort) -> Iterator[Caution]:
    cohort, outcome = result.cohort, result.cohort.outcome
    guarded = outcome.inference == "small_sample" and has_sandwich(outcome, outcome.primary)
    if not guarded and not outcome.traits.model_only:
        for label, observed in zip(cohort.arms.labels, cohort.by_arm(cohort.observed), strict=True):
            if observed < FEW_OUTCOMES:
                yield Caution(
                    True,
                    f'Arm "{label}" has only {observed} observed outcomes: its intervals may be too narrow.',
                    "An arm has so few observed outcomes that its intervals may be too narrow.",
                )


def _contrast(row: Record) -> tuple[str, ...]:
    return row["covariate_set"], row["estimator"], row["arm"], row["comparison"], row["measure"], row["visit"]


def of_estimates(result: FittedCohort, estimates: list[Record]) -> Iterator[Caution]:
    arms, drawn = result.cohort.arms, result.primary.bootstrap
    for row in estimates:
        if row["primary"] and np.isnan(row["p_value"]):
            lacks = "cannot be estimated" if np.isnan(row["estimate"]) else "has no interval"
            lists_sandwich = "sandwich" in result.primary.variances(row["estimator"])
            resampled = row["failed"] and row["variance"] != "sandwich" and lists_sandwich
            instead = " The results give the sandwich's, which is likely too narrow here." if resampled else ""
            subject = arms.subject_of(row)
            yield Caution(True, f"The primary contrast of {subject} {lacks}. {row['note']}{instead}")
        elif row["primary"] and np.isnan(row["se"]) and row["variance"] not in WITHOUT_SE:
            subject = arms.subject_of(row)
            yield Caution(True, f"The planned method gives {subject} no interval: {uncapitalized(row['note'])}")
    sandwich = {_contrast(row): row["se"] for row in estimates if row["variance"] == "sandwich"}
    for row in estimates:
        # The small-sample variance rests on the jackknife, whose note covers it unless it is the primary one.
        resampled = row["variance"] in ("jackknife", "bootstrap", "small_sample" if row["primary"] else "")
        if resampled and row["se"] > UNSTABLE * sandwich.get(_contrast(row), np.inf):
            variance = row["variance"].replace("_", "-")
            yield Caution(
                row["primary"],
                f"{'The primary' if row['primary'] else 'Some'} {variance} standard error is over {UNSTABLE} "
                "times the sandwich's: the fit changes wildly when a few patients are left out.",
            )
    failed = max((row["failed"] for row in estimates if row["variance"] == "bootstrap"), default=0)
    if drawn and failed:
        total = len(next(iter(drawn.values())))
        yield Caution(
            failed > FAILED_SHARE * total,
            f"Up to {failed:,} of {total:,} bootstrap replicates have no estimate, and its results rest on the "
            'others. With [bootstrap] weights = "exponential", no patient vanishes from a replicate.',
            "Some bootstrap replicates have no estimate, and its results rest on the others.",
        )


def of_vanishing_ratios(result: FittedCohort, estimates: list[Record]) -> Iterator[Caution]:
    """Where an arm's events have no overlap weight, a ratio and its interval tell only where the fit stopped."""
    outcome = result.cohort.outcome
    for row in estimates:
        ratio, estimator = row["estimate"], row["estimator"]
        is_extreme = 0 < ratio < VANISHING_RATIO or 1 / VANISHING_RATIO < ratio < np.inf
        if not (row["headline"] and is_extreme and outcome.measure_named(row["measure"]).logarithmic):
            continue
        fitted = result.model_for(row["covariate_set"], estimator)
        if outcome.ESTIMATORS[estimator].arm_weights is OVERLAP and _propensity_separates(fitted):
            which = "The primary ratio" if row["primary"] else "A ratio by overlap weights"
            yield Caution(
                row["primary"],
                f"{which} for {result.cohort.arms.subject_of(row)} is 0 or infinite but for rounding, since the "
                "patients who would make it otherwise have no overlap weight. Do not use its estimate, interval "
                "or p-value.",
                "A ratio by overlap weights is 0 or infinite but for rounding, and must not be used.",
                undermines=row["primary"],
            )


def _propensity_separates(fitted: FittedModel) -> bool:
    diagnoses = (model.whole.diagnosis.propensity for model in (fitted, *fitted.refits.values()))
    return any(diagnosis.vanishing.any() for diagnosis in diagnoses if diagnosis)


def may_cost_precision(outcome: Outcome) -> bool:
    """Whether the primary estimator adjusts, without both of the keys that guard a small trial against the cost."""
    guarded = outcome.inference == "small_sample" and outcome.rare_below
    if outcome.imputations and "unadj" not in outcome.estimators:
        # It would take a second round of imputations to find out.
        return False
    return "unadj" in outcome.ESTIMATORS and outcome.traits.adjusts and not outcome.traits.model_only and not guarded


def needs_unadjusted(result: FittedCohort) -> bool:
    """Whether `of_precision` would read a fit of `unadj`. It compares like with like, and `unadj` has no model-based
    variance, so it has no use for one beside a mixed model that was not resampled."""
    outcome = result.cohort.outcome
    if not may_cost_precision(outcome):
        return False
    estimates = result.primary.estimates[outcome.primary]
    return any(variance not in estimates.classical for variance in estimates.variances)


def _rare_column(fitted: FittedModel) -> str:
    """A sentence on the usual cause, if the model has it: an indicator that sets a few patients apart."""
    sizes = (np.unique(column, return_counts=True)[1] for column in fitted.specification.matrix.values)
    if any(counts.size == 2 and counts.min() < RARE for counts in sizes):
        return " A rare level, or a covariate with very few missing values, is the usual cause."
    return ""


def of_precision(result: FittedCohort) -> Iterator[Caution]:
    cohort, outcome, fitted = result.cohort, result.cohort.outcome, result.primary
    plain = result.model_for(outcome.covariate_sets[0], "unadj") if "unadj" in outcome.estimators else result.unadjusted
    if plain is None or cohort.subgroup or not may_cost_precision(outcome):
        return
    variance = fitted.headline(outcome.primary)
    if variance not in plain.variances("unadj"):
        variance = plain.headline("unadj")
    if variance not in fitted.variances(outcome.primary):
        return
    for contrast in plain.primary_contrasts("unadj"):
        unadjusted = plain.infer("unadj", contrast, variance).se
        adjusted = fitted.infer(
            outcome.primary, fitted.primary_contrast(outcome.primary, contrast.comparison), variance
        ).se
        if unadjusted > 0 and (ratio := (adjusted / unadjusted) ** 2) > COSTLY_ADJUSTMENT:
            subject = cohort.arms.subject(contrast.comparison)
            times = f"{ratio:.2f}" if ratio < 100 else "over 100"
            yield Caution(
                True,
                f"Adjustment made the estimate for {subject} less precise: its variance is "
                f"{times} times the unadjusted one.{_rare_column(fitted)}",
                "Adjustment made an estimate less precise than the unadjusted one.",
            )
