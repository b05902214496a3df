"""The estimators that rest on the mixed model, `mmrm` and `conditional_mean`: their variances, warnings and tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....schemas.kinds.visits import VisitsOutcome
from ....schemas.trial import event_column
from ....schemas.wording import count, uncapitalized
from ....stats.arrays import Flags, Floats, Integers
from ....stats.covariates import CovariateMatrix, covariate_matrix
from ....stats.inference.intervals import Estimates
from ....stats.inference.measures import Comparison, Contrast, Measure
from ....stats.inference.model import Fit
from ....stats.mean.arm_means import MISSING_SHARE
from ....stats.threads import serial_blas
from ....stats.visits import imputation
from ....stats.visits.imputation import ANCHORED, CONDITIONAL_MEAN, ImputationFit, ImputationModel
from ....stats.visits.mixed import FALLBACKS, MMRM, Covariance, MixedFit, MixedModel, MixedParameters
from ....stats.visits.mixed_design import RANK_TOLERANCE, Repeated
from ... import ls_means, means
from ...cohorts import Cohort, Matrices
from ...fitted import (
    Account,
    Caution,
    FittedCohort,
    FittedModel,
    Method,
    MissingOutcomes,
    Record,
    Specification,
    usual_account,
    usual_resampling,
)
from .attendance import first_visit_after_leaving, is_constant, lack_of_data, observed_by_visit

FittedMixed = FittedModel[VisitsOutcome, MixedModel | ImputationModel, MixedFit]

_NAMES = {MMRM: "the mixed model", CONDITIONAL_MEAN: "the imputation's mixed model"}
_RARE_LEVEL = (
    "do not determine every covariate's slope, so it must predict for a kind of patient that it never saw there. A "
    "rare level is the usual cause"
)
STRUCTURE_NAMES = {
    "unstructured": "an unstructured",
    "toeplitz": "a Toeplitz",
    "compound": "a compound-symmetric",
    "ar1": "a first-order autoregressive",
    "heterogeneous_ar1": "a heterogeneous first-order autoregressive",
    "heterogeneous_toeplitz": "a heterogeneous Toeplitz",
    "heterogeneous_compound": "a heterogeneous compound-symmetric",
}


def specifications(cohort: Cohort[VisitsOutcome], matrices: Matrices) -> list[Specification]:
    outcome = cohort.outcome
    names = [name for name in outcome.estimators if name in _NAMES]
    if not names:
        return []
    # With no other estimator, the first of these is the covariate set's main model.
    main = names[0] if len(names) == len(outcome.estimators) else ""
    covariance = Covariance(outcome.covariance, outcome.covariance_by_arm)
    specified: list[Specification] = []
    for covariate_set in outcome.covariate_sets:
        matrix = _one_slope_last(cohort, covariate_set, matrices[covariate_set])
        common = sum(not column.dropped and column.variable in outcome.one_slope for column in matrix.built)
        trial = Repeated(cohort.arm, cohort.outcome_table(), matrix.whitened[1:], common)
        balancing = ls_means.balancing(cohort, covariate_set, trial.seen.sum(axis=0))
        models: dict[str, MixedModel | ImputationModel] = {
            MMRM: MixedModel(trial, outcome.visit_names, covariance, balancing),
            CONDITIONAL_MEAN: ImputationModel(
                trial,
                outcome.visit_names,
                covariance,
                outcome.imputation,
                first_affected(cohort),
                shifted_values(cohort),
            ),
        }
        specified += [
            Specification(
                cohort,
                models[name],
                METHOD,
                covariate_set,
                (name,),
                {"adjustment": matrix},
                listed_under=(covariate_set,),
                observed=cohort.observed,
                variant="" if name == main else name,
                observed_by_visit=observed_by_visit(cohort, trial.outcomes),
            )
            for name in names
        ]
    return specified


def _one_slope_last(cohort: Cohort[VisitsOutcome], covariate_set: str, as_listed: CovariateMatrix) -> CovariateMatrix:
    """Whitening mixes each column with the earlier ones, so in this order it leaves the model as it was planned."""
    covariates, *others = cohort.matrices_needed()[covariate_set]
    ordered = sorted(covariates, key=lambda covariate: covariate.name in cohort.outcome.one_slope)
    if all(first is second for first, second in zip(ordered, covariates, strict=True)):
        return as_listed
    with serial_blas():
        return covariate_matrix(ordered, *others)  # type: ignore[arg-type]


def first_affected(cohort: Cohort[VisitsOutcome]) -> Integers:
    """e_i, from 0: the first visit that a treatment-policy event affects, or T. With no events, leaving is one."""
    outcome = cohort.outcome
    if not outcome.strategies:
        return first_visit_after_leaving(cohort)
    kept = [name for name, strategy in outcome.strategies.items() if strategy == "treatment_policy"]
    never = np.full(cohort.arm.size, float(len(outcome.visits)))
    return np.fmin.reduce([never, *(cohort.columns[event_column(name)] for name in kept)]).astype(np.intp)


def shifted_values(cohort: Cohort[VisitsOutcome]) -> Flags:
    """(T, N): the imputed values that a tipping point moves. With no treatment-policy event, leaving stands for one."""
    has_event = "treatment_policy" in cohort.outcome.strategies.values()
    first = first_affected(cohort) if has_event else first_visit_after_leaving(cohort)
    table = cohort.outcome_table()
    return np.isnan(table) & (np.arange(len(table))[:, np.newaxis] >= first)


def resampling(specification: Specification, fit: Fit) -> set[str]:
    """A mixed model whose covariance is not the planned one takes the jackknife too."""
    fell_back = specification.method == METHOD and fit.values[FALLBACKS].item() > 0
    return usual_resampling(specification, fit) | ({"jackknife"} if fell_back else set())


def further_variances(specification: Specification, estimates: dict[str, Estimates]) -> dict[str, Estimates]:
    model = specification.model
    if isinstance(model, ImputationModel) and model.imputation != "mar":
        anchored = {ANCHORED: imputation.anchored_variance(estimates[ANCHORED])}
        return estimates | {CONDITIONAL_MEAN: replace(estimates[CONDITIONAL_MEAN], classical=anchored)}
    asked = specification.cohort.outcome.inference == "model"
    if isinstance(model, MixedModel) and asked and estimates[FALLBACKS].value[0] > 0:
        # The variance that the plan asks for was that of another model, so the jackknife takes the headline.
        return estimates | {MMRM: replace(estimates[MMRM], classical={})}
    return estimates


def _contrast(fitted: FittedMixed, estimator: str, comparison: Comparison, measure: Measure, visit: str) -> Contrast:
    cohort = fitted.cohort
    contrast = means.contrast(fitted, comparison, measure, visit)
    values = fitted.model.trial.outcomes[fitted.model.visits.index(visit)]
    reason = lack_of_data(cohort, contrast, values) or _not_estimable(fitted, estimator, contrast.positions)
    # Where no arm's outcomes vary, the model would lend the visit the others' variance, or test its rounding errors.
    return replace(contrast, not_estimable=reason, constant=is_constant(cohort, values))


def _not_estimable(fitted: FittedMixed, estimator: str, positions: tuple[int, ...]) -> str:
    """Why one of these means has no estimate, or blank. Arm a's mean at visit t is in place t·K + a."""
    model, fit = fitted.model, fitted.whole.fit
    if not fit.estimated.structure_name:
        return "The mixed model did not converge."
    for position in positions:
        if np.isnan(fit.values[estimator][0, position]):
            visit, arm = divmod(position, model.trial.arms)
            if estimator == CONDITIONAL_MEAN:
                # The analysis of covariance needs every arm's completed outcomes.
                arm = int(np.isnan(fit.estimated.intercepts[0, :, visit]).argmax())
            label = fitted.cohort.arms.labels[arm]
            return f'The mixed model has no outcome of arm "{label}" at visit "{model.visits[visit]}".'
    return ""


def _account(fitted: FittedMixed, estimator: str) -> Account:
    """The mixed model has those who were seen at any visit, and the imputation gives everyone else outcomes too."""
    trial = fitted.model.trial
    patients = trial.arm.size if estimator == CONDITIONAL_MEAN else int(trial.seen.any(axis=0).sum())
    return usual_account(fitted, estimator)._replace(patients=patients)


def _fits(fitted: FittedMixed) -> Iterator[Record]:
    patients = fitted.model.modelled.seen.any(axis=0).sum()
    yield {"model": "mixed", "patients": patients, "rank_deficient": fitted.whole.fit.estimated.rank_deficient[0]}


def mixed_models(result: FittedCohort[VisitsOutcome]) -> list[FittedMixed]:
    return [fitted for fitted in result.models if fitted.method == METHOD]


def cautions(result: FittedCohort[VisitsOutcome]) -> Iterator[Caution]:
    is_serious: dict[str, bool] = {}
    for fitted in mixed_models(result):
        [estimator] = fitted.specification.estimators
        first_set = fitted.specification.covariate_set == result.cohort.outcome.covariate_sets[0]
        said = [(first_set, message) for message in _of_fallback(fitted, estimator)]
        for caution in _of_fit(fitted, estimator):
            said.append((caution.serious and fitted is result.primary, caution.message))
        for serious, message in said:
            if first_set:
                is_serious[message] = serious or is_serious.get(message, False)
            elif message not in is_serious:
                is_serious[f"With another covariate set: {uncapitalized(message)}"] = False
    yield from (Caution(serious, message) for message, serious in is_serious.items())
    if result.cohort.outcome.imputes_from_reference and not result.cohort.subgroup:
        yield from of_margin(result.cohort, result.primary.model.after_event)


def of_margin(cohort: Cohort[VisitsOutcome], after_event: Flags) -> Iterator[Caution]:
    """Where the outcomes after an event, which are flagged (T, N), are imputed from the reference arm."""
    outcome = cohort.outcome
    from_reference = ~cohort.observed & (cohort.arm > 0) & after_event.any(axis=0)
    if outcome.margin and from_reference.any():
        yield Caution(
            True,
            "Its margin is tested after imputing from the reference arm. That makes the arms more alike, so an "
            'inferior treatment can be shown to be non-inferior. To test a margin, use imputation = "mar" with a '
            "tipping point.",
            undermines=True,
        )


def _of_fallback(fitted: FittedMixed, estimator: str) -> Iterator[str]:
    covariance, used = fitted.model.covariance, fitted.whole.fit.estimated.structure_name
    planned, *others = covariance.order
    failure = f"{_NAMES[estimator].capitalize()} could not be fitted with {STRUCTURE_NAMES[planned]} covariance"
    if not used:
        nor = f", nor with {_later_words(covariance, 'one')}" if others else ""
        yield f"{failure}{nor}, so it gives no estimate. {_cause(fitted)}"
    elif used != planned:
        variance = fitted.headline(estimator)
        yield f"{failure}, so it has {STRUCTURE_NAMES[used]} one, with the {variance} variance. {_cause(fitted)}"


def _later_words(covariance: Covariance, noun: str) -> str:
    return f"a simpler {noun}" if isinstance(covariance.structure, str) else f"a later {noun} in the plan's list"


def _cause(fitted: FittedMixed) -> str:
    """Why the planned covariance could not be fitted."""
    model, cohort = fitted.model, fitted.cohort
    groups = [("", cohort.arm >= 0)]
    if model.covariance.by_arm:
        groups = [(f' in arm "{label}"', cohort.arm == a) for a, label in enumerate(cohort.arms.labels)]
    for where, rows in groups:
        table, seen = model.modelled.outcomes[:, rows], model.modelled.seen[:, rows]
        for visit, values, present in zip(model.visits, table, seen, strict=True):
            if np.unique(values[present]).size < 2:
                lack = {0: "No patient has an outcome", 1: "Only one patient has an outcome"}
                return f'{lack.get(present.sum(), "The outcome does not vary")} at visit "{visit}"{where}.'
        if (never_together := np.argwhere(~(seen @ seen.T))).size:
            first, second = (model.visits[t] for t in never_together[0])
            return f'No patient{where} has an outcome at both visits "{first}" and "{second}".'
    return "No maximum of its likelihood was found, as happens when a visit has too few outcomes or repeats another."


def _undetermined_slopes(model: MixedModel | ImputationModel) -> str:
    """Why the outcomes leave some slope undetermined. Blank if only an empty visit does, where nothing is estimated."""
    trial = model.modelled
    columns = np.vstack([trial.indicators, trial.covariates[: len(trial.covariates) - trial.one_slope]])
    for visit, seen in zip(model.visits, trial.seen, strict=True):
        # An arm with no outcome at the visit has no mean there.
        terms = len(columns) - trial.arms + np.unique(trial.arm[seen]).size
        if 0 < seen.sum() < terms:
            return (
                f'visit "{visit}" has {count(int(seen.sum()), "outcome")}, too few for its {terms} terms. One slope '
                "for all visits is the usual cure."
            )
        if seen.any() and np.linalg.matrix_rank(columns[:, seen], rtol=np.sqrt(RANK_TOLERANCE)) < terms:
            return (
                f'the patients seen at visit "{visit}" {_RARE_LEVEL}, and one slope for all visits is the usual cure.'
            )
    return f"the patients who were seen {_RARE_LEVEL}." if trial.seen.any(axis=1).all() else ""


def _of_fit(fitted: FittedMixed, estimator: str) -> Iterator[Caution]:
    model, fit = fitted.model, fitted.whole.fit
    name = _NAMES[estimator]
    if not fit.estimated.structure_name:
        return
    if fit.estimated.rank_deficient[0] and (cause := _undetermined_slopes(model)):
        yield Caution(True, f"{name.capitalize()} is rank-deficient: {cause}")
    refits = fitted.estimates[FALLBACKS]
    for variance, failed in (("jackknife", refits.jackknife), ("bootstrap", refits.bootstrap)):
        if failed is not None and (simpler := int((failed > refits.value).sum())):
            yield Caution(
                variance == fitted.headline(estimator),
                f"In {simpler:,} of the {variance}'s {len(failed):,} samples, {name} could be fitted only with "
                f"{_later_words(model.covariance, 'covariance')}, which was used for them.",
            )
    if isinstance(model, ImputationModel) and model.imputation != "mar":
        yield from of_unaffected(fitted.cohort, model.after_event)


def of_unaffected(cohort: Cohort[VisitsOutcome], after_event: Flags) -> Iterator[Caution]:
    """The missing outcomes that an imputation from the reference arm leaves missing at random."""
    outcome = cohort.outcome
    visits = list(outcome.primary_positions)
    when = "the averaged visits" if outcome.averaged_visits else "the primary visit"
    missing = np.isnan(cohort.outcome_table())[visits] & (cohort.arm > 0)
    if at_random := int((missing & ~after_event[visits]).sum()):
        yield Caution(
            2 * at_random > missing.sum(),
            f"Of the {count(int(missing.sum()), 'missing outcome')} outside the reference arm at {when}, "
            f"{at_random:,} followed no event that the imputation acts on. They are imputed as missing at "
            "random, and not from the reference arm.",
        )


def covariance_rows(fitted: FittedMixed) -> Iterator[Record]:
    [estimator] = fitted.specification.estimators
    key = fitted.specification.key | {"estimator": estimator}
    return covariance_cells(fitted.cohort, key, fitted.whole.fit.estimated)


def covariance_cells(cohort: Cohort[VisitsOutcome], key: Record, estimated: MixedParameters) -> Iterator[Record]:
    if not estimated.structure_name:
        return
    visits = cohort.outcome.visit_names
    arms = cohort.arms.names if cohort.outcome.covariance_by_arm else ("",)
    for arm, sigma in zip(arms, estimated.sigma[0], strict=False):
        for first, second in zip(*np.triu_indices(len(sigma)), strict=True):
            cell = {"visit": visits[first], "other_visit": visits[second], "covariance": sigma[first, second]}
            yield key | cell | {"arm": arm, "structure": estimated.structure_name}


def _missing_outcomes(fitted: FittedMixed) -> MissingOutcomes:
    model, fit, outcome = fitted.model, fitted.whole.fit, fitted.cohort.outcome

    def implied(completed: Floats, moved: Flags) -> Floats:
        visits = list(outcome.primary_positions)
        by_arm = (completed[visits][moved[visits] & (model.trial.arm == a)] for a in range(model.trial.arms))
        return np.array([values.mean() if values.size else np.nan for values in by_arm])

    def shifted(estimates: Estimates, shifts: dict[int, float]) -> Estimates:
        """With common slopes, a shift in one arm's imputed values moves the other arms' means a little too."""
        moved = imputation.shifted(estimates, fitted.estimates, shifts)
        if fitted.headline(CONDITIONAL_MEAN) != ANCHORED:
            return moved
        anchored = imputation.shifted(fitted.estimates[ANCHORED], fitted.estimates, shifts)
        return replace(moved, classical={ANCHORED: imputation.anchored_variance(anchored)})

    if isinstance(model, ImputationModel) and isinstance(fit, ImputationFit):
        in_own_arm = [fit.values[imputation.shift_of(mean.arm)][0, q] for q, mean in enumerate(model.quantities)]
        shares = Estimates(np.array(in_own_arm), fitted.specification.units)
        means_of_missing = implied(fit.completed, model.shifted)
        return MissingOutcomes(shares, means_of_missing, outcome.possible, shifted, after_event_only=True)
    completed = imputation.impute(model.trial, fit.estimated)[0]
    return MissingOutcomes(fitted.estimates[MISSING_SHARE], implied(completed, ~model.trial.seen), outcome.possible)


METHOD = Method(_contrast, means.arm_measures, _account, fits=_fits, missing_outcomes=_missing_outcomes)
