"""An imputed outcome's own tables, tests and warnings, and the weighted estimate that stands beside it."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...schemas.hypotheses import Hypothesis
from ...schemas.imputation import IMPUTER, shifts_its_draws, weighted_estimator
from ...schemas.kinds.conventional import conventional_estimators
from ...schemas.kinds.imputation import MIXED_MODEL, assumption_of
from ...schemas.kinds.mean import MANTEL_HAENSZEL
from ...schemas.wording import count, uncapitalized
from ...stats.arrays import Flags
from ...stats.conventional.traits import FALLBACKS
from ...stats.covariates import CovariateMatrix
from ...stats.imputation.chained import VALUES_PER_PREDICTOR
from ...stats.imputation.pooling import p_value_error, pool
from ...stats.imputation.traits import CYCLES
from ...stats.inference.measures import Contrast
from ...stats.mean.ls_means import ANCOVA
from .. import ls_means
from ..cautions.clustered import of_grouped_models
from ..cautions.conclusions import about
from ..cautions.conventional import of_conventional_models
from ..cohorts import Cohort
from ..contrasts import contrast_key
from ..fitted import Caution, FittedCohort, Kind, Record, RowsByTable
from ..hypotheses import Conclusion
from ..kinds import KINDS
from ..kinds.visits import model_based
from .columns import equations_of, predictors, supports_of, unmatched_patients
from .completed import at_visit, with_estimators
from .distributions import distribution_rows
from .draws import shifted_outcomes
from .pooled import ImputedCohort, analyses_of, observed_specifications

# A conclusion is in doubt if its p-value lies within this many Monte Carlo standard errors of its level.
ERRORS = 2
# Of the imputations, the share whose mixed model may be troubled before the first page says so.
TROUBLED_SHARE = 0.05
# Of an arm, the share that may be imputed from another level before its conclusions are in doubt.
UNMATCHED_SHARE = 0.02
_NO_TEST = "In some completed trial no stratum holds both arms and both outcomes, so there is no test."


def weighted_cohort(cohort: Cohort[Any]) -> Cohort[Any]:
    """The outcome as the paper analyses it: with its observed values, weighted for the missing ones."""
    outcome, estimator = cohort.outcome, weighted_estimator(cohort.outcome)
    measure = next(name for name in (*outcome.measures, *outcome.MEASURES) if outcome.gives(estimator, name))
    keys = {
        "covariate_sets": outcome.covariate_sets[:1],
        "measures": (measure,),
        "test": None,
        "tipping_point": outcome.tipping_point and not shifts_its_draws(outcome),
    }
    return with_estimators(cohort, [estimator], **keys)


def for_tipping(result: FittedCohort, conclusion: Conclusion) -> tuple[FittedCohort, Conclusion]:
    """The fit and the conclusion whose tipping point is sought: the weighted ones, where no draws can be shifted."""
    if not (result.weighted and result.weighted.cohort.outcome.tipping_point):
        return result, conclusion
    question = replace(conclusion.question, result=result.weighted)
    questions, evidence = list(conclusion.family.questions), list(conclusion.family.evidence)
    questions[conclusion.place], evidence[conclusion.place] = question, question.evidence()
    family = replace(conclusion.family, questions=questions, evidence=evidence)
    return result.weighted, Conclusion(family, conclusion.place)


def _imputed(result: FittedCohort) -> ImputedCohort:
    assert isinstance(result, ImputedCohort)
    return result


def _matrix(result: FittedCohort) -> CovariateMatrix:
    """Of the primary covariate set."""
    main = (fitted for fitted in result.models if fitted.first_completed and not fitted.specification.variant)
    return next(main, result.primary).specification.matrix


def _summary(cohort: Cohort[Any], rows: Flags) -> Any:
    return KINDS[cohort.outcome.kind].summary(cohort, rows)


def _tests(result: FittedCohort) -> Iterator[Record]:
    """The statistic is the mean of the completed trials', and the p-value is pooled."""
    arms = result.cohort.arms
    for key, _, estimator in result.listed:
        if estimator != MANTEL_HAENSZEL:
            continue
        for comparison in arms.comparisons:
            if comparison.weighted:
                continue
            statistic = np.square(_imputed(result).completed_tests(key["covariate_set"], comparison)).mean()
            p_value = float(_imputed(result).pooled_chi_square(key["covariate_set"], comparison).p_value)
            test = {"test": "cochran_mantel_haenszel", "statistic": statistic, "p_value": p_value}
            yield key | arms.key(comparison) | test | {"note": _NO_TEST if np.isnan(statistic) else ""}


def _tables(result: FittedCohort) -> RowsByTable:
    cohort, outcome, draws = result.cohort, result.cohort.outcome, _imputed(result).draws
    assert draws is not None
    yield from KINDS[outcome.kind].tables(result)
    if outcome.visit_names:
        yield "ls_means", ls_means.rows(result, ANCOVA)
    yield "imputations", [_imputation_row(result)]
    yield "imputed_values", distribution_rows(cohort, draws.summaries)
    if draws.mixed_parameters:
        key = {"outcome": outcome.name, "covariate_set": outcome.covariate_sets[0], "estimator": IMPUTER}
        yield "covariances", model_based.covariance_cells(cohort, key, draws.mixed_parameters)  # type: ignore[arg-type]
    if outcome.imputes(outcome.primary):
        yield "pooled", (_pooled_row(result, one) for one in result.primary.primary_contrasts(outcome.primary))
    if weighted := result.weighted:
        fitted, estimator = weighted.primary, weighted.cohort.outcome.primary
        for contrast in fitted.primary_contrasts(estimator):
            row = {"estimator": estimator, "variance": fitted.headline(estimator)}
            yield "weighted_estimates", [contrast_key(cohort, contrast) | row | vars(fitted.infer(estimator, contrast))]


def _imputation_row(result: FittedCohort) -> Record:
    cohort, outcome, inputs = result.cohort, result.cohort.outcome, result.cohort.imputation_inputs
    is_chained = outcome.imputation_model != MIXED_MODEL
    cycles = is_chained and not all(chain.monotone for chain in equations_of(cohort, _matrix(result)).chains)
    names = dict.fromkeys(predictor.name for predictor in predictors(cohort, _matrix(result)))
    types = {column.name: column.type for column in (*inputs.drawn, *inputs.auxiliary)}
    return {
        "outcome": outcome.name,
        "imputations": outcome.imputations,
        "model": outcome.imputation_model,
        "seed": str(outcome.imputation_seed),
        "predictors": json.dumps(list(names), ensure_ascii=False),
        "types": json.dumps(types, ensure_ascii=False),
        "cycles": CYCLES if cycles else 0,
    }


def _pooled_row(result: FittedCohort, contrast: Contrast) -> Record:
    outcome = result.cohort.outcome
    key = contrast_key(result.cohort, contrast) | {"estimator": outcome.primary}
    if contrast.not_estimable:
        return key | dict.fromkeys(
            ("within", "between", "df", "missing_information", "estimate_error", "p_value_error"), np.nan
        )
    source, in_source = result.primary.source(contrast)
    terms = analyses_of(source.estimates[outcome.primary]).terms(in_source)
    pooled, hypothesis = pool(*terms), Hypothesis.of(outcome)
    if outcome.test:
        error = _imputed(result).pooled_chi_square(outcome.covariate_sets[0], contrast.comparison).p_value_error
    else:
        error = p_value_error(*terms, contrast.measure.to_theta(hypothesis.boundary), hypothesis.side)
    return key | {
        "within": pooled.within,
        "between": pooled.between,
        "df": pooled.freedom,
        "missing_information": pooled.missing_information,
        "estimate_error": pooled.estimate_error,
        "p_value_error": error,
    }


def of_monte_carlo_error(conclusion: Conclusion) -> list[Caution]:
    """That other draws could give the other conclusion."""
    question, outcome = conclusion.question, conclusion.question.cohort.outcome
    if not (outcome.imputes(outcome.primary) and conclusion.drawn):
        return []
    row = _pooled_row(question.result, conclusion.claim.contrast)
    # With two imputations the error is unknown, and so may be of any size.
    gap = abs(question.entered(conclusion.evidence) - conclusion.level)
    if row["between"] == 0 or gap > ERRORS * row["p_value_error"]:
        return []
    caution = Caution(
        True,
        f"With {outcome.imputations:,} imputations, the Monte Carlo error of the p-value is large enough that another "
        "seed could reverse it. More imputations would narrow that error.",
        "The Monte Carlo error of the imputations could reverse a conclusion.",
        undermines=True,
        unclaimed="",
    )
    return [about(conclusion, caution)]


def _cautions(result: FittedCohort) -> Iterator[Caution]:
    outcome = result.cohort.outcome
    yield from KINDS[outcome.kind].cautions(result)
    yield from _of_completed_trials(result)
    if draws := _imputed(result).draws:
        is_primary = outcome.imputes(outcome.primary)
        of_draws = (
            *_of_regressions(result),
            *_of_unmatched(result),
            *_of_mixed_model(result, draws),
            *_of_assumption(result.cohort),
        )
        yield from (caution if is_primary else Caution(False, caution.message) for caution in of_draws)


def _of_completed_trials(result: FittedCohort) -> Iterator[Caution]:
    """What stood in for a conventional model is counted over them all. Its other faults are those of the first."""
    outcome = result.cohort.outcome
    for name in conventional_estimators(outcome):
        fitted = result.model_for(outcome.covariate_sets[0], name)
        aside = "" if name == outcome.primary else " It is not the primary estimator."
        yield from (Caution(True, note + aside) for note in analyses_of(fitted.estimates[name]).notes)
    in_first = replace(result, models=tuple(at_visit(fitted.of_one_trial) for fitted in result.models))
    for caution in (*of_conventional_models(in_first), *of_grouped_models(in_first)):
        if not caution.message.startswith(tuple(FALLBACKS.values())):
            yield caution._replace(message=f"In the first completed trial: {uncapitalized(caution.message)}")


def _of_regressions(result: FittedCohort) -> Iterator[Caution]:
    """Each arm's worst."""
    cohort = result.cohort
    supports = supports_of(cohort, _matrix(result))
    for a, label in enumerate(cohort.arms.labels):
        in_arm = sorted((support for support in supports if support.arm == a), key=lambda support: support.observed)
        sparse = [support for support in in_arm if support.sparse]
        rare = [one for one in in_arm if one.rarest and one.rarest < VALUES_PER_PREDICTOR * one.predictors]
        if sparse:
            yield Caution(
                True,
                f'Arm "{label}" has {count(sparse[0].observed, "observed value")} of {sparse[0].column} for the '
                f"{count(sparse[0].predictors, 'predictor')} of its imputation model, fewer than "
                f"{VALUES_PER_PREDICTOR} for each. The imputed values may be unstable.",
                "An imputation model has few observed values for its predictors.",
            )
        elif rare:
            yield Caution(
                True,
                f'In arm "{label}", the rarest value of {rare[0].column} was observed for '
                f"{count(rare[0].rarest or 0, 'patient')}, against the "
                f"{count(rare[0].predictors, 'predictor')} of its imputation model. With under "
                f"{VALUES_PER_PREDICTOR} for each, that value is imputed too often.",
                "An imputation model has few events for its predictors, so it imputes too many.",
            )


def _of_unmatched(result: FittedCohort) -> Iterator[Caution]:
    """The mixed model shares its slopes between the arms, and has a warning of its own."""
    cohort = result.cohort
    if cohort.outcome.imputation_model == MIXED_MODEL:
        return
    unmatched = unmatched_patients(cohort, _matrix(result))
    for label, patients, size in zip(cohort.arms.labels, unmatched.tolist(), np.bincount(cohort.arm), strict=True):
        if patients:
            yield Caution(
                True,
                f'In arm "{label}", a level of some predictor has no observed value to impute from. Its '
                f"{count(patients, 'patient')} had to be imputed as if of another level, and the result depends on "
                "which. To avoid that, merge the level with a like one.",
                "Some patients are imputed from a level that is not their own.",
                undermines=bool(patients > UNMATCHED_SHARE * size),
            )


def _of_mixed_model(result: FittedCohort, draws: Any) -> Iterator[Caution]:
    outcome: Any = result.cohort.outcome
    if draws.mixed_parameters is None:
        return
    structures = outcome.covariance_order[0], draws.mixed_parameters.structure_name
    planned, used = (model_based.STRUCTURE_NAMES[name] for name in structures)
    if used != planned:
        failure = f"The imputation's mixed model could not be fitted with {planned} covariance"
        yield Caution(True, f"{failure}, so it has {used} one.")
    troubles = (
        "could not be fitted to the bootstrap sample, and another sample took its place",
        "could be fitted to the bootstrap sample only with a later covariance in the order of fallback",
        "had a slope that the bootstrap sample left undetermined, as happens with a rare level",
    )
    for trouble, troubled in zip(troubles, np.count_nonzero(draws.troubles, axis=0).tolist(), strict=True):
        if troubled:
            message = f"In {troubled:,} of {outcome.imputations:,} imputations, the mixed model {trouble}."
            yield Caution(troubled > TROUBLED_SHARE * outcome.imputations, message)


def _of_assumption(cohort: Cohort[Any]) -> Iterator[Caution]:
    """That an assumption other than missing at random reaches few of the missing outcomes, or favours a margin."""
    outcome = cohort.outcome
    missing = np.isnan(cohort.outcome_table())
    if assumption_of(outcome) != "mar":
        after_event = np.arange(len(missing))[:, np.newaxis] >= model_based.first_affected(cohort)
        yield from model_based.of_unaffected(cohort, after_event)
        yield from model_based.of_margin(cohort, after_event)
    visits = list(outcome.primary_positions)
    if outcome.delta and (unshifted := int((missing & ~shifted_outcomes(cohort))[visits].sum())):
        yield Caution(
            False,
            f"Of the {count(int(missing[visits].sum()), 'missing outcome')} behind the primary contrast, {unshifted:,} "
            "are gaps between visits or follow no event, and so take no delta in any arm.",
        )


# It stands in for an imputed outcome's own kind. `pool_imputations` adds the pooled models to those that it lists.
IMPUTED: Kind[Any] = Kind(observed_specifications, summary=_summary, cautions=_cautions, tests=_tests, tables=_tables)
