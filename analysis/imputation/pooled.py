"""The imputations of each outcome, planned as blocks and pooled into models that the rest of the analysis can read."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...schemas.imputation import POOLING, leading_trials, shifts_its_draws
from ...schemas.kinds.common import OBSERVED_ONLY
from ...schemas.models import by_its_model
from ...stats.arrays import Floats
from ...stats.imputation.analyses import Analyses, Calibration, series_of
from ...stats.imputation.cross_check import pooling_distance
from ...stats.imputation.pooling import PooledTest, pool_chi_square
from ...stats.inference.intervals import Estimates
from ...stats.inference.measures import Comparison
from ...stats.inference.model import NO_ESTIMATE, Check, Fit
from ...stats.ls_means import LS_MEANS
from ...stats.mean.ls_means import ANCOVA
from ...stats.named_tests.statistics import Statistic
from ...stats.visits.mixed import MixedParameters
from ..cohorts import Cohort, CohortName, Matrices
from ..fitted import Account, FittedCohort, FittedModel, MissingOutcomes, Specification, usual_resampling
from ..kinds import KINDS
from ..runner import Call
from .blocks import BLOCK_IMPUTATIONS, Block, Design
from .completed import completed_specifications, with_estimators

# The cohorts that can be analysed, each with its covariates.
Feasible = Sequence[tuple[Cohort[Any], Matrices]]


class Draws(NamedTuple):
    """What the imputations under the primary covariate set say of the whole population."""

    summaries: Floats
    # As `Completed.troubles`.
    troubles: Any
    mixed_parameters: MixedParameters | None


@dataclass(frozen=True)
class ImputedCohort(FittedCohort[Any]):
    # By covariate set, the z (M, comparisons) of the Cochran–Mantel–Haenszel test in each completed trial.
    statistics: dict[str, Floats] = field(default_factory=dict)
    # None for a subgroup.
    draws: Draws | None = None

    def completed_tests(self, covariate_set: str, comparison: Comparison) -> Floats:
        return self.statistics[covariate_set][:, self.cohort.arms.comparisons.index(comparison)]

    def pooled_chi_square(self, covariate_set: str, comparison: Comparison) -> PooledTest:
        return pool_chi_square(self.completed_tests(covariate_set, comparison) ** 2, 1)

    def pooled_test(self, comparison: Comparison) -> Statistic:
        """Its z, which gives the direction, is the mean of the completed trials'."""
        primary_set = self.cohort.outcome.covariate_sets[0]
        z = float(self.completed_tests(primary_set, comparison).mean())
        return Statistic(z, float(self.pooled_chi_square(primary_set, comparison).p_value))


def observed_specifications(cohort: Cohort[Any], matrices: Matrices) -> list[Specification]:
    """Of those of an imputed outcome's estimators that use the observed values all the same."""
    outcome = cohort.outcome
    if not (names := [name for name in outcome.estimators if name in OBSERVED_ONLY]):
        return []
    observed = with_estimators(cohort, names, tipping_point=outcome.tipping_point and outcome.primary in names)
    return [
        replace(specification, cohort=cohort, variant=specification.variant or "observed")
        for specification in KINDS[outcome.kind].specifications(observed, matrices)
        if specification.estimators
    ]


def resampling(specification: Specification, fit: Fit) -> set[str]:
    """A leading completed trial needs the jackknife only where a headline variance rests on it."""
    outcome = specification.cohort.outcome
    if outcome.inference == "sandwich" or all(by_its_model(outcome, name) for name in specification.estimators):
        return set()
    return usual_resampling(specification, fit) - {"bootstrap"}


class _Planned(NamedTuple):
    design: Design
    cohorts: list[Cohort[Any]]  # as the plan has them
    listed_under: tuple[str, ...]


def _planned(feasible: Feasible) -> Iterator[_Planned]:
    """One for each imputed outcome and covariate set. Its other cohorts share the whole population's draws."""
    by_outcome = defaultdict(list)
    for cohort, matrices in feasible:
        if any(map(cohort.outcome.imputes, cohort.outcome.estimators)):
            by_outcome[cohort.outcome.name].append((cohort, matrices))
    for pairs in by_outcome.values():
        cohorts, of_cohorts = zip(*pairs, strict=True)
        outcome = cohorts[0].outcome
        # With no covariate missing, every set has the same columns.
        are_alike = all(covariate.complete for covariate in cohorts[0].covariates.values())
        for listed in [outcome.covariate_sets] if are_alike else [(name,) for name in outcome.covariate_sets]:
            keys = {"covariate_sets": listed[:1], "tipping_point": False}
            analysed = tuple(
                with_estimators(one, filter(outcome.imputes, one.outcome.estimators), **keys) for one in cohorts
            )
            is_shifted = outcome.tipping_point and shifts_its_draws(outcome) and outcome.covariate_sets[0] in listed
            yield _Planned(Design(analysed, of_cohorts, is_shifted), list(cohorts), listed)


def stand_ins(feasible: Feasible) -> Iterator[tuple[list[Specification], int]]:
    """For timing alone: each imputed cohort's models of a completed trial, and the number of its leading trials.

    Observed outcomes fill the gaps, since imputing can itself be long.
    """
    for plan in _planned(feasible):
        for cohort, matrices in zip(plan.design.cohorts, plan.design.matrices, strict=True):
            outcomes = cohort.outcome_table()
            for at_visit, missing in zip(outcomes, np.isnan(outcomes), strict=True):
                at_visit[missing] = np.resize(at_visit[~missing], missing.sum())
            yield completed_specifications(cohort, matrices, outcomes), leading_trials(plan.cohorts[0].outcome)


def pool_imputations(
    feasible: Feasible,
    impute: Callable[[Sequence[Call]], list[Block]],
    fit: Callable[[Sequence[Specification]], list[FittedModel]],
) -> dict[CohortName, ImputedCohort]:
    """Each imputed cohort with its pooled models.

    Args:
        feasible: The cohorts, imputed or not.
        impute: The step.
        fit: Takes the models of the leading completed trials through the usual steps, with `resampling`.
    """
    plans = list(_planned(feasible))
    calls = [_calls(plan) for plan in plans]
    blocks = iter(impute([call for of_plan in calls for call in of_plan]) if plans else ())
    results: dict[CohortName, ImputedCohort] = {}
    for plan, of_plan in zip(plans, calls, strict=True):
        block = Block.joined([next(blocks) for _ in of_plan])
        draws = Draws(block.summaries.mean(axis=0), block.troubles, block.mixed_parameters)
        for number, cohort in enumerate(plan.cohorts):
            empty = ImputedCohort(KINDS[cohort.outcome.kind], cohort, (), draws=None if number else draws)
            so_far = results.get(cohort.name, empty)
            models = (*so_far.models, *_pooled_models(plan, number, block, fit))
            statistics = so_far.statistics | dict.fromkeys(plan.listed_under, block.statistics[number])
            results[cohort.name] = replace(so_far, models=models, statistics=statistics)
    return results


def _calls(plan: _Planned) -> list[Call]:
    outcome = plan.cohorts[0].outcome
    calls = []
    for first in range(0, outcome.imputations, BLOCK_IMPUTATIONS):
        last = min(first + BLOCK_IMPUTATIONS, outcome.imputations)
        subject = f"{outcome.name}, {plan.design.covariate_set}, imputations {first + 1}-{last}"
        calls.append(Call(subject, (plan.design, first, last), tuple(plan.design.matrices[0].values())))
    return calls


def _pooled_models(
    plan: _Planned, number: int, block: Block, fit: Callable[[Sequence[Specification]], list[FittedModel]]
) -> Iterator[FittedModel]:
    """Of one cohort. Each has the first completed trial's fit, which gives it its contrasts and its diagnostics."""
    design, cohort = plan.design, plan.cohorts[number]
    analysed, rows = design.cohorts[number], design.members(number)
    # The classical analysis of covariance has the same degrees of freedom in every completed trial.
    is_plain = analysed.outcome.estimators == (ANCOVA,) and by_its_model(analysed.outcome, ANCOVA)
    by_trial = [
        completed_specifications(analysed, design.matrices[number], outcomes[:, rows])
        for outcomes in (block.leading[:1] if is_plain else block.leading)
    ]
    fits = fit([specification for specifications in by_trial for specification in specifications])
    for position, first in enumerate(fits[: len(by_trial[0])]):
        leading, estimates = fits[position :: len(by_trial[0])], {}
        for (model, name), series in block.analyses[number].items():
            if model != position:
                continue
            headlines = tuple(fitted.headline(ANCOVA if name == LS_MEANS else name) for fitted in leading)
            calibration = Calibration(tuple(fitted.estimates[name] for fitted in leading), headlines)
            shifts = block.shifts if (number, name) == (0, cohort.outcome.primary) else None
            shifts = shifts and replace(shifts, implied=shifts.implied.mean(axis=0))
            estimates[name] = _estimates(Analyses(series, calibration, shifts), first.estimates[name])
        specification = replace(
            first.specification,
            cohort=cohort,
            method=replace(first.method, account=_account, missing_outcomes=_missing_outcomes),
            listed_under=plan.listed_under,
            observed=cohort.observed,
        )
        whole = replace(first.whole, estimates=estimates)
        yield FittedModel(KINDS[cohort.outcome.kind], specification, whole, first_completed=first)


def _estimates(analyses: Analyses, of_one_trial: Estimates) -> Estimates:
    return Estimates(analyses.series.values.mean(axis=0), of_one_trial.units, pooled=analyses)


def analyses_of(estimates: Estimates) -> Analyses:
    assert isinstance(estimates.pooled, Analyses)
    return estimates.pooled


def _account(fitted: FittedModel, estimator: str) -> Account:
    """A model may stand in for another in only some completed trials, and the estimate's note counts those."""
    first = fitted.of_one_trial
    return first.method.account(first, estimator)._replace(fallback="")


def _missing_outcomes(fitted: FittedModel[Any, Any, Any]) -> MissingOutcomes:
    outcome = fitted.cohort.outcome
    shifts = analyses_of(fitted.estimates[outcome.primary]).shifts
    assert shifts is not None

    def shifted(estimates: Estimates, by_arm: dict[int, float]) -> Estimates:
        deltas = np.array([by_arm.get(a, 0.0) for a in fitted.cohort.arms.numbers])
        return _estimates(analyses_of(estimates).shifted(deltas), estimates)

    in_own_arm = [shifts.slopes[quantity.arm, at] for at, quantity in enumerate(fitted.model.quantities)]
    shares = Estimates(np.array(in_own_arm), fitted.specification.units)
    return MissingOutcomes(shares, shifts.implied, outcome.possible, shifted, bool(outcome.visit_names))


def check_pooling(result: FittedCohort) -> Iterator[Check]:
    """The primary contrasts, pooled again by other code. The first completed trial must also have in its block the
    estimates and the covariance that the usual steps gave it, which were checked in their turn."""
    fitted, outcome = result.primary, result.cohort.outcome
    if fitted.first_completed is None:
        return
    distances = []
    for source, contrast in map(fitted.source, fitted.primary_contrasts(outcome.primary)):
        if contrast.not_estimable:
            continue
        analyses = analyses_of(source.estimates[outcome.primary])
        usual = series_of(source.of_one_trial.estimates[outcome.primary], by_its_model(outcome, outcome.primary))
        ours = source.infer(outcome.primary, contrast)
        thetas, variances, freedom = analyses.terms(contrast)
        # Below this, a variance is rounding error.
        if not ours.se > 1e-8 * np.abs(analyses.series.values[:, list(contrast.positions)]).max():
            continue
        theta = contrast.measure.to_theta(ours.estimate)
        [first_theta], [first_variance], _ = replace(analyses, series=usual).terms(contrast)
        distances += [abs(first_theta - thetas[0]) / ours.se, abs(first_variance - variances[0]) / ours.se**2]
        distances.append(pooling_distance(thetas.tolist(), variances.tolist(), freedom, theta, ours))
    yield Check(POOLING, float(np.max(distances))) if distances else Check(POOLING, np.nan, NO_ESTIMATE)
