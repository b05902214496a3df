"""The estimators that rest on the mixed model, `mmrm` and `conditional_mean`: their variances, warnings and tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....schemas.trial import TrialSummary
from ....schemas.wording import count, uncapitalized
from ....stats.arrays import Flags
from ....stats.covariates import CovariateMatrix, covariate_matrix
from ....stats.inference.intervals import Estimates, Inference
from ....stats.inference.model import Fit
from ....stats.mean.arm_means import MISSING_SHARE
from ....stats.threads import serial_blas
from ....stats.visits import imputation
from ....stats.visits.imputation import ANCHORED, CONDITIONAL_MEAN, ImputationFit, ImputationModel
from ....stats.visits.mixed import FALLBACKS, MMRM, Covariance, MixedFit, MixedModel
from ....stats.visits.mixed_design import RANK_TOLERANCE, Repeated
from ...cohorts import Cohort, Matrices
from ...fitted import FittedCohort, FittedModel, Record, Specification
from ...hypotheses import Conclusion
from ...kind import Caution, Records
from ...tipping import MissingOutcomes, Sensitivity
from .cohort import first_affected, first_visit_after_leaving, observed_by_visit, outcome_of, outcomes

_NAMES = {MMRM: "the mixed model", CONDITIONAL_MEAN: "the imputation's mixed model"}
_RARE_LEVEL = (
    "do not determine every covariate's slope, so it must predict for a kind of patient that it never saw there. A "
    "rare level is the usual cause"
)
_STRUCTURES = {"unstructured": "an unstructured", "toeplitz": "a Toeplitz", "compound": "a compound-symmetric"}


def specifications(cohort: Cohort, matrices: Matrices) -> list[Specification]:
    outcome, found = outcome_of(cohort), []
    covariance, visits = Covariance(outcome.covariance, outcome.covariance_by_arm), outcome.visit_names
    names = [name for name in outcome.estimators if name in _NAMES]
    # With no other estimator, the first of these is the covariate set's main model.
    main = names[0] if len(names) == len(outcome.estimators) else ""
    for covariate_set in outcome.covariate_sets if names else ():
        matrix = _one_slope_last(cohort, covariate_set) if outcome.one_slope else matrices[covariate_set]
        common = sum(not column.dropped and column.variable in outcome.one_slope for column in matrix.built)
        trial = Repeated(cohort.arm, outcomes(cohort), matrix.whitened[1:], common)
        models: dict[str, MixedModel | ImputationModel] = {
            MMRM: MixedModel(trial, visits, covariance),
            CONDITIONAL_MEAN: ImputationModel(
                trial, visits, covariance, outcome.imputation, first_affected(cohort), _shifted(cohort)
            ),
        }
        found += [
            Specification(
                cohort,
                models[name],
                covariate_set,
                (name,),
                {"adjustment": matrix},
                listed_under=(covariate_set,),
                observed=cohort.observed,
                variant="" if name == main else name,
                observed_by_visit=observed_by_visit(cohort),
            )
            for name in names
        ]
    return found


def _one_slope_last(cohort: Cohort, covariate_set: str) -> CovariateMatrix:
    """Whitening mixes each column with the earlier ones, so in this order it leaves the model as it was planned."""
    covariates, *others = cohort.matrices_needed()[covariate_set]
    ordered = sorted(covariates, key=lambda covariate: covariate.name in outcome_of(cohort).one_slope)
    with serial_blas():
        return covariate_matrix(ordered, *others)  # type: ignore[arg-type]


def _shifted(cohort: Cohort) -> Flags:
    """(T, N): the imputed values that a tipping point moves. With no treatment-policy event, leaving stands for one."""
    table, has_event = outcomes(cohort), "treatment_policy" in cohort.outcome.strategies.values()
    first = first_affected(cohort) if has_event else first_visit_after_leaving(cohort)
    return np.isnan(table) & (np.arange(len(table))[:, np.newaxis] >= first)


def owns(specification: Specification) -> bool:
    return isinstance(specification.model, MixedModel | ImputationModel)


def _parts(fitted: FittedModel) -> tuple[MixedModel | ImputationModel, MixedFit]:
    model, fit = fitted.specification.model, fitted.whole.fit
    assert isinstance(model, MixedModel | ImputationModel) and isinstance(fit, MixedFit)
    return model, fit


def resampling(specification: Specification, fit: Fit) -> set[str]:
    """The mixed model's own variance serves unless there are clusters, or its covariance is not the planned one."""
    [[failed]] = fit.values[FALLBACKS]
    wanted = {"jackknife", "bootstrap"} & {specification.cohort.outcome.inference}
    if isinstance(specification.model, ImputationModel) or specification.cohort.cluster is not None or failed > 0:
        wanted.add("jackknife")
    return wanted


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


def not_estimable(fitted: FittedModel, estimator: str, positions: tuple[int, ...]) -> str:
    """Why one of these means has no estimate, or blank."""
    model, fit = _parts(fitted)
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


def patients(fitted: FittedModel) -> int:
    """The mixed model has those who were seen at any visit, and the imputation gives everyone else outcomes too."""
    model = _parts(fitted)[0]
    return model.trial.arm.size if isinstance(model, ImputationModel) else int(model.trial.seen.any(axis=0).sum())


def fits(fitted: FittedModel) -> Iterator[Record]:
    model, fit = _parts(fitted)
    patients = model.modelled.seen.any(axis=0).sum()
    yield {"model": "mixed", "patients": patients, "rank_deficient": fit.estimated.rank_deficient[0]}


def _own(result: FittedCohort) -> list[FittedModel]:
    return [fitted for fitted in result.models if owns(fitted.specification)]


def cautions(result: FittedCohort, _: TrialSummary) -> Iterator[Caution]:
    outcome, found = result.cohort.outcome, dict[str, bool]()
    for fitted in _own(result):
        [estimator], primary = fitted.specification.estimators, fitted is result.primary
        first_set = fitted.specification.covariate_set == outcome.covariate_sets[0]
        said = [(first_set, message) for message in _of_fallback(fitted, estimator)]
        said += [(primary and each.serious, each.message) for each in _of_fit(fitted, estimator)]
        for serious, message in said:
            if first_set:
                found[message] = serious or found.get(message, False)
            elif message not in found:
                found[f"With another covariate set: {uncapitalized(message)}"] = False
    yield from (Caution(serious, message) for message, serious in found.items())


def _of_fallback(fitted: FittedModel, estimator: str) -> Iterator[str]:
    model, fit = _parts(fitted)
    planned, used, name = model.covariance.structure, fit.estimated.structure_name, _NAMES[estimator].capitalize()
    failure = f"{name} could not be fitted with {_STRUCTURES[planned]} covariance"
    if not used:
        simpler = "" if planned == "compound" else ", nor with a simpler one"
        yield f"{failure}{simpler}, so it gives no estimate. {_cause(fitted)}"
    elif used != planned:
        variance = fitted.headline(estimator)
        yield f"{failure}, so it has {_STRUCTURES[used]} one, with the {variance} variance. {_cause(fitted)}"


def _cause(fitted: FittedModel) -> str:
    """Why the planned covariance could not be fitted."""
    model, labels = _parts(fitted)[0], fitted.cohort.arms.labels
    groups = [(f' in arm "{label}"', fitted.cohort.arm == a) for a, label in enumerate(labels)]
    for where, rows in groups if model.covariance.by_arm else [("", fitted.cohort.arm >= 0)]:
        table, seen = model.modelled.outcomes[:, rows], model.modelled.seen[:, rows]
        for visit, values, own in zip(model.visits, table, seen, strict=True):
            if np.unique(values[own]).size < 2:
                lack = {0: "No patient has an outcome", 1: "Only one patient has an outcome"}
                return f'{lack.get(own.sum(), "The outcome does not vary")} at visit "{visit}"{where}.'
        for first, second in np.argwhere(~(seen @ seen.T))[:1]:
            return (
                f'No patient{where} has an outcome at both visits "{model.visits[first]}" and "{model.visits[second]}".'
            )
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


def _of_fit(fitted: FittedModel, estimator: str) -> Iterator[Caution]:
    (model, fit), name = _parts(fitted), _NAMES[estimator]
    if not fit.estimated.structure_name:
        return
    if fit.estimated.rank_deficient[0] and (cause := _undetermined_slopes(model)):
        yield Caution(True, f"{name.capitalize()} is rank-deficient: {cause}")
    refits = fitted.estimates[FALLBACKS]
    for variance, failed in (("jackknife", refits.jackknife), ("bootstrap", refits.bootstrap)):
        if failed is not None and (simpler := int((failed > refits.value).sum())):
            yield Caution(
                variance == fitted.headline(estimator),
                f"In {simpler:,} of the {variance}'s {len(failed):,} samples, {name} could be fitted only with a "
                "simpler covariance, which was used for them.",
            )
    if isinstance(model, ImputationModel) and model.imputation != "mar":
        visit = outcome_of(fitted.cohort).primary_position
        missing = ~model.trial.seen[visit] & (model.trial.arm > 0)
        if at_random := int((missing & ~model.after_event[visit]).sum()):
            yield Caution(
                2 * at_random > missing.sum(),
                f"Of the {count(int(missing.sum()), 'missing outcome')} outside the reference arm at the primary "
                f"visit, {at_random:,} followed no event that the imputation acts on. They are imputed as missing at "
                "random, and not from the reference arm.",
            )


def tables(result: FittedCohort) -> Records:
    for fitted in () if result.cohort.subgroup else _own(result):
        yield "covariances", _covariance_rows(fitted)


def _covariance_rows(fitted: FittedModel) -> Iterator[Record]:
    (model, fit), specification = _parts(fitted), fitted.specification
    key = specification.key | {"estimator": specification.estimators[0], "structure": fit.estimated.structure_name}
    arms = fitted.cohort.arms.names if model.covariance.by_arm else ("",)
    for arm, sigma in zip(arms, fit.estimated.sigma[0], strict=False) if key["structure"] else ():
        for first, second in zip(*np.triu_indices(len(sigma)), strict=True):
            cell = {"visit": model.visits[first], "other_visit": model.visits[second]}
            yield key | cell | {"arm": arm, "covariance": sigma[first, second]}


class _ShiftedImputations(Sensitivity):
    """With common slopes, a shift in one arm's imputed values moves the other arms' means a little too."""

    def at(self, shift_arm: float, shift_comparator: float = 0.0) -> Inference:
        shifts = {self.arm: shift_arm, 0: shift_comparator}
        moved = imputation.shifted(self.means, self.hypothesis.result.primary.estimates, shifts)
        return self.hypothesis.test(estimates=moved)

    def _point_row(self) -> Record:
        row = super()._point_row()
        if (
            self.testable
            and not self._has_missing(self.arm)
            and (~self.cohort.observed[self.cohort.arm == self.arm]).any()
        ):
            row["note"] = "No missing outcome in the compared arm follows an event, so none is shifted."
        return row


def sensitivity(conclusion: Conclusion) -> Records:
    fitted = conclusion.hypothesis.result.primary
    (model, fit), outcome = _parts(fitted), outcome_of(fitted.cohort)
    trial, visit = model.trial, outcome.primary_position
    if isinstance(model, ImputationModel) and isinstance(fit, ImputationFit):
        analysis: type[Sensitivity] = _ShiftedImputations
        completed, moved = fit.completed, model.shifted
        own_arm = [fit.values[imputation.shift_of(each.arm)][0, q] for q, each in enumerate(model.quantities)]
        shares = Estimates(np.array(own_arm), fitted.specification.units)
    else:
        analysis, shares = Sensitivity, fitted.estimates[MISSING_SHARE]
        completed, moved = imputation.impute(trial, fit.estimated)[0], ~trial.seen
    by_arm = (completed[visit, moved[visit] & (trial.arm == a)] for a in range(trial.arms))
    implied = np.array([values.mean() if values.size else np.nan for values in by_arm])
    return analysis(conclusion, MissingOutcomes(shares, implied, outcome.possible)).tables()
