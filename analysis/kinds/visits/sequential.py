"""The weighted estimators, visit by visit: their models, diagnostics and sensitivity analysis."""

from collections.abc import Iterator

import numpy as np

from ....schemas.kinds.visits import SEQUENTIAL
from ....stats.arrays import Floats
from ....stats.mean.arm_means import MISSING_SHARE
from ....stats.visits.mixed import visit_means
from ....stats.visits.model import SequentialModel
from ....stats.visits.sequential import Path, SequentialFit, implied_mean_of_missing, whole_path
from ....stats.visits.steps import Course
from ...cautions.models import OUTCOMES_PER_COLUMN
from ...cohorts import Cohort, Matrices
from ...fitted import FittedCohort, FittedModel, Record, Specification
from ...hypotheses import Conclusion
from ...kind import Caution, PatientWeights, Records
from ...tipping import MissingOutcomes, Sensitivity
from ..mean import EXTREMES, extreme_rows, filled_in
from .cohort import outcome_of, outcomes


def specifications(cohort: Cohort, matrices: Matrices) -> list[Specification]:
    outcome = outcome_of(cohort)
    quantities = visit_means(len(cohort.arms.names), outcome.visit_names)

    def specify(covariate_set: str, estimators: tuple[str, ...], case: str = "") -> Specification:
        """`case` is one of `EXTREMES`, or blank for the outcomes as they are."""
        table, matrix = outcomes(cohort), matrices[covariate_set]
        if case:
            table[outcome.primary_position] = filled_in(cohort, case)
        model = SequentialModel.of(Course(cohort.arm, table, matrix.whitened), quantities, estimators)
        seen = dict(zip(outcome.visit_names, ~np.isnan(table), strict=True))
        return Specification(
            cohort,
            model,
            covariate_set,
            estimators,
            {"adjustment": matrix},
            listed_under=() if case else (covariate_set,),
            observed=seen[outcome.reported_visit],
            variant=case,
            description=EXTREMES.get(case, ""),
            observed_by_visit=seen,
        )

    estimators = tuple(name for name in outcome.estimators if name in SEQUENTIAL)
    found = [specify(name, estimators) for name in outcome.covariate_sets if estimators]
    if outcome.tipping_point and outcome.type == "binary" and not cohort.subgroup:
        found += [specify(outcome.covariate_sets[0], (outcome.primary,), case) for case in EXTREMES]
    return found


def _parts(fitted: FittedModel) -> tuple[SequentialModel, SequentialFit]:
    model, fit = fitted.specification.model, fitted.whole.fit
    assert isinstance(model, SequentialModel) and isinstance(fit, SequentialFit)
    return model, fit


def _paths(fitted: FittedModel) -> list[Path]:
    """Each arm's, to the primary visit."""
    (model, fit), target = _parts(fitted), outcome_of(fitted.cohort).primary_position
    return [whole_path(model.course, fit, target, a) for a in range(model.course.arms)]


def _at_primary_visit(fitted: FittedModel, name: str) -> Floats:
    outcome = outcome_of(fitted.cohort)
    return fitted.whole.fit.values[name].reshape(len(outcome.visits), -1)[outcome.primary_position]


def not_estimable(fitted: FittedModel, estimator: str, positions: tuple[int, ...]) -> str:
    return "A model did not converge." if np.isnan(fitted.whole.fit.values[estimator][0, list(positions)]).any() else ""


def weights(fitted: FittedModel, estimator: str) -> Iterator[PatientWeights]:
    for path, mean in zip(_paths(fitted), _at_primary_visit(fitted, estimator), strict=True):
        yield PatientWeights(path.observed, path.weights(SEQUENTIAL[estimator])[0], usable=not np.isnan(mean))


def fits(fitted: FittedModel) -> Iterator[Record]:
    """For each arm, one row for all its models of staying up to the primary visit, and one for all its regressions."""
    model, fit = _parts(fitted)
    traits, diagnoses = [SEQUENTIAL[name] for name in model.estimators], model.diagnoses(fit)
    for arm, path in zip(fitted.cohort.arms.names, _paths(fitted), strict=True):
        if any(each.weights_for_missingness for each in traits):
            found = {step: diagnoses[step] for step in path.staying}
            # π̂ has the limit 1 if every step's λ̂ has, and the limit 0 if any has.
            to_one, to_zero = (path.course.arm == path.arm) & bool(found), np.zeros(path.course.arm.size, dtype=bool)
            for step, own in found.items():
                to_one[step.rows] &= own.vanishing[0]
                to_zero[step.rows] |= own.vanishing[1]
            yield {"model": "missingness", "arm": arm, "patients": path.steps[0].rows.size, "fitted": bool(found)} | {
                "separated": any(own.vanishing.any() for own in found.values()),
                "rank_deficient": any(own.rank_deficient for own in found.values()),
                "to_one": to_one.sum(),
                "to_zero": to_zero.sum(),
            }
        if regressions := [own for each in traits if each.regresses for own in path.regressions(each)]:
            deficient = any(own.ranks[0] < len(own.step.history) for own in regressions)
            yield {"model": "outcome", "arm": arm, "patients": path.observed.size, "rank_deficient": deficient}


def cautions(result: FittedCohort) -> Iterator[Caution]:
    """The shared caution on a model's size counts only the covariates."""
    cohort, outcome = result.cohort, outcome_of(result.cohort)
    observed, covariates = cohort.by_arm(cohort.observed), len(result.primary.specification.matrix.names)
    terms = covariates + outcome.primary_position
    if outcome.traits.weighted and covariates <= observed.min() / OUTCOMES_PER_COLUMN < terms:
        yield Caution(
            not cohort.observed.all(),
            f'Arm "{cohort.arms.labels[observed.argmin()]}" has {observed.min():,} observed outcomes for the {terms} '
            f"covariate columns and earlier visits in its last models, fewer than {OUTCOMES_PER_COLUMN} for each. The "
            "estimate may be unstable.",
        )


def sensitivity(conclusion: Conclusion) -> Records:
    fitted = conclusion.hypothesis.result.primary
    outcome = outcome_of(fitted.cohort)
    implied = [
        implied_mean_of_missing(path, outcome.traits) if share > 0 else np.nan
        for path, share in zip(_paths(fitted), _at_primary_visit(fitted, MISSING_SHARE), strict=True)
    ]
    shares, binary = fitted.estimates[MISSING_SHARE], outcome.type == "binary"
    yield from Sensitivity(conclusion, MissingOutcomes(shares, np.array(implied), outcome.possible, binary)).tables()
    yield "extremes", extreme_rows(conclusion)
