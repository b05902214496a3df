"""The weighted estimators, visit by visit: their models, diagnostics and sensitivity analysis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....schemas.kinds.visits import SEQUENTIAL, VisitsOutcome
from ....stats.arrays import Floats
from ....stats.inference.measures import Comparison, Contrast, Measure
from ....stats.mean.arm_means import MISSING_SHARE
from ....stats.visits.mixed import visit_means
from ....stats.visits.model import SequentialModel
from ....stats.visits.sequential import Course, Path, SequentialFit, implied_mean_of_missing, whole_path
from ... import means
from ...cautions.models import OUTCOMES_PER_COLUMN
from ...cohorts import Cohort, Matrices
from ...fitted import (
    Account,
    Caution,
    FittedCohort,
    FittedModel,
    Method,
    MissingOutcomes,
    PatientWeights,
    Record,
    Specification,
    usual_account,
)
from ...tipping import extreme_specifications
from .attendance import lack_of_data, observed_by_visit

FittedSequence = FittedModel[VisitsOutcome, SequentialModel, SequentialFit]


def specifications(cohort: Cohort[VisitsOutcome], matrices: Matrices) -> list[Specification]:
    outcome = cohort.outcome
    quantities = visit_means(len(cohort.arms.names), outcome.visit_names)

    def specify(covariate_set: str, estimators: tuple[str, ...], table: Floats) -> Specification:
        matrix = matrices[covariate_set]
        return Specification(
            cohort,
            SequentialModel.of(Course(cohort.arm, table, matrix.whitened), quantities, estimators),
            METHOD,
            covariate_set,
            estimators,
            {"adjustment": matrix},
            listed_under=(covariate_set,),
            observed=~np.isnan(table[list(outcome.primary_positions)].sum(axis=0)),
            observed_by_visit=observed_by_visit(cohort, table),
        )

    def primary_model_of(responses: Floats) -> Specification:
        table = cohort.outcome_table()
        table[list(outcome.primary_positions)] = responses
        return specify(outcome.covariate_sets[0], (outcome.primary,), table)

    estimators = tuple(name for name in outcome.estimators if name in SEQUENTIAL)
    if not estimators:
        return []
    models = [specify(covariate_set, estimators, cohort.outcome_table()) for covariate_set in outcome.covariate_sets]
    return models + extreme_specifications(cohort, primary_model_of)


def _paths(fitted: FittedSequence) -> list[Path]:
    """Each arm's, to the primary visit or to the last of several."""
    target = fitted.cohort.outcome.primary_positions[-1]
    return [whole_path(fitted.model.course, fitted.whole.fit, target, a) for a in fitted.cohort.arms.numbers]


def _at_primary_visits(fitted: FittedSequence, name: str) -> Floats:
    """A row for each, with a column for each arm."""
    outcome = fitted.cohort.outcome
    return fitted.whole.fit.values[name].reshape(len(outcome.visits), -1)[list(outcome.primary_positions)]


def _contrast(fitted: FittedSequence, estimator: str, comparison: Comparison, measure: Measure, visit: str) -> Contrast:
    contrast = means.contrast(fitted, comparison, measure, visit)
    # The model's outcomes, and not the cohort's, since a best or worst case has filled some in.
    values = fitted.model.course.outcomes[fitted.cohort.outcome.visit_names.index(visit)]
    reason = lack_of_data(fitted.cohort, contrast, values)
    if not reason and np.isnan(fitted.whole.fit.values[estimator][0, list(contrast.positions)]).any():
        reason = "A model did not converge."
    return means.with_score_test(replace(contrast, not_estimable=reason), fitted.specification, values)


def _account(fitted: FittedSequence, estimator: str) -> Account:
    """The plain means have whoever was seen at any of the primary visits."""
    account = usual_account(fitted, estimator)
    if fitted.cohort.outcome.ESTIMATORS[estimator].weighted:
        return account
    seen = fitted.model.course.seen[list(fitted.cohort.outcome.primary_positions)]
    return account._replace(patients=int(seen.any(axis=0).sum()))


def _weights(fitted: FittedSequence, estimator: str) -> Iterator[PatientWeights]:
    for path, mean in zip(_paths(fitted), _at_primary_visits(fitted, estimator)[-1], strict=True):
        yield PatientWeights(path.observed, path.weights(SEQUENTIAL[estimator])[0], usable=not np.isnan(mean))


def _fits(fitted: FittedSequence) -> Iterator[Record]:
    """For each arm, one row for all its models of staying up to the primary visit, and one for all its regressions."""
    estimators = [SEQUENTIAL[name] for name in fitted.model.estimators]
    diagnoses = fitted.model.diagnoses(fitted.whole.fit)
    for arm, path in zip(fitted.cohort.arms.names, _paths(fitted), strict=True):
        if any(traits.weights_for_missingness for traits in estimators):
            staying = {step: diagnoses[step] for step in path.staying}
            # π̂ has the limit 1 if every step's λ̂ has, and the limit 0 if any has.
            to_one = (path.course.arm == path.arm) & bool(staying)
            to_zero = np.zeros_like(to_one)
            for step, diagnosis in staying.items():
                to_one[step.rows] &= diagnosis.vanishing[0]
                to_zero[step.rows] |= diagnosis.vanishing[1]
            yield {"model": "missingness", "arm": arm, "patients": path.steps[0].rows.size, "fitted": bool(staying)} | {
                "separated": any(diagnosis.vanishing.any() for diagnosis in staying.values()),
                "rank_deficient": any(diagnosis.rank_deficient for diagnosis in staying.values()),
                "to_one": to_one.sum(),
                "to_zero": to_zero.sum(),
            }
        if regressions := [fit for traits in estimators if traits.regresses for fit in path.regressions(traits)]:
            deficient = any(fit.ranks[0] < len(fit.step.history) for fit in regressions)
            yield {"model": "outcome", "arm": arm, "patients": path.observed.size, "rank_deficient": deficient}


def cautions(result: FittedCohort[VisitsOutcome]) -> Iterator[Caution]:
    """The shared caution on a model's size counts only the covariates."""
    cohort, outcome = result.cohort, result.cohort.outcome
    observed = cohort.by_arm(cohort.observed)
    covariates = len(result.primary.specification.matrix.names)
    terms = covariates + outcome.primary_positions[-1]
    if (
        outcome.traits.weighted
        and not outcome.imputations
        and covariates <= observed.min() / OUTCOMES_PER_COLUMN < terms
    ):
        yield Caution(
            not cohort.observed.all(),
            f'Arm "{cohort.arms.labels[observed.argmin()]}" has {observed.min():,} observed outcomes for the {terms} '
            f"covariate columns and earlier visits in its last models, fewer than {OUTCOMES_PER_COLUMN} for each. The "
            "estimate may be unstable.",
        )


def _missing_outcomes(fitted: FittedSequence) -> MissingOutcomes:
    outcome, course = fitted.cohort.outcome, fitted.model.course

    def implied_in(arm: int, shares: Floats) -> float:
        """Over several visits, each missing outcome counts once."""
        incomplete = np.array(outcome.primary_positions)[shares > 0].tolist()
        paths = (whole_path(course, fitted.whole.fit, target, arm) for target in incomplete)
        at_visits = [implied_mean_of_missing(path, outcome.traits) for path in paths]
        return shares[shares > 0] / shares.sum() @ at_visits if incomplete else np.nan

    implied = [implied_in(a, shares) for a, shares in enumerate(_at_primary_visits(fitted, MISSING_SHARE).T)]
    return MissingOutcomes(fitted.estimates[MISSING_SHARE], np.array(implied), outcome.possible)


METHOD = Method(
    _contrast, means.arm_measures, _account, weights=_weights, fits=_fits, missing_outcomes=_missing_outcomes
)
