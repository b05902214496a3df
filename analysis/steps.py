"""The steps of an analysis, and their order. `estimate()`, the Prefect flow and a simulation all run exactly this.

Each step is given only what it reads, so that a cache keyed on its arguments recomputes no more than it must.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ..schemas.harms import HARMS
from ..schemas.keys import WORDING
from ..schemas.kinds.common import Outcome
from ..schemas.plan.tables import Bootstrap, Plan
from ..schemas.results import Results
from ..schemas.trial import Trial, TrialSummary
from ..stats import working_models
from ..stats.arrays import Floats
from ..stats.covariates import Covariate, CovariateMatrix, covariate_matrix
from ..stats.inference import resampling
from ..stats.inference.intervals import estimates_of
from ..stats.inference.model import Check, Fit, Model
from ..stats.inference.resampling import Replicates
from ..stats.inference.units import Units
from ..stats.separation import WorkingDiagnosis, diagnose
from ..stats.threads import serial_blas
from ..stats.working_models import Logit, WorkingFit, WorkingFits
from .cautions.estimates import may_cost_precision
from .cohorts import Cohort, cohorts
from .errors import Disagreement
from .feasibility import obstacles
from .fitted import FittedCohort, FittedModel, Record, Specification, WholeFit
from .harms import tabulate_harms
from .kind import Kind
from .kinds import KINDS
from .runner import Call, Runner, run_directly
from .tables import result_rows, validated

# A block is one task: long enough to be worth a task's overhead, short enough to share among a cluster's workers.
BLOCK_REPLICATES, BLOCK_WEIGHTS = 5000, 10**8
# The independent check's: in probability for the working models, and in standard deviations for an estimate.
TOLERANCE = 1e-6


def build_covariates(
    covariates: tuple[Covariate, ...], covariate_set: str, patients: int, rare_below: int | None
) -> CovariateMatrix:
    with serial_blas():
        return covariate_matrix(covariates, covariate_set, patients, rare_below)


def fit_missingness(model: tuple[Logit, ...], patients: int) -> WorkingFit:
    return working_models.fit_missingness(model, np.ones((1, patients)))


def fit_propensity(model: Logit) -> WorkingFit:
    return working_models.fit_propensity(model, np.ones((1, model.rows.size)))


def estimate(model: Model, units: Units, working: WorkingFits, to_units: tuple[Floats, Floats]) -> WholeFit:
    with serial_blas():
        fit = model.fit(np.ones((1, units.of_patient.size)), working, None)
        return WholeFit(fit, diagnose(model.working_models, working, *to_units), estimates_of(model, fit, units))


def jackknife(model: Model, fit: Fit, units: Units) -> Replicates:
    with serial_blas():
        return resampling.jackknife(model, fit, units)


def bootstrap(model: Model, fit: Fit, units: Units, seed: int, first: int, last: int, weights: str) -> Replicates:
    with serial_blas():
        return resampling.bootstrap(model, fit, units, seed, range(first, last), weights)


def cross_check(model: Model, fit: Fit, diagnosis: WorkingDiagnosis, columns: dict[str, Floats]) -> list[Check]:
    # statsmodels takes seconds to import, and a cached run never needs it.
    from ..stats.cross_check import compare

    with serial_blas():
        return compare(model, fit, diagnosis, columns)


def tabulate(
    trial: Trial, results: list[FittedCohort], checks: list[Record], monitored: str = ""
) -> dict[str, list[Record]]:
    with serial_blas():
        return result_rows(trial, results, checks, monitored)


def analyse(trial: Trial, plan: Plan, runner: Runner = run_directly) -> Results:
    """The result tables of a trial that `refuse_infeasible` has passed. `runner` carries out each step."""
    return validated(analyse_to_rows(trial, plan, runner))


def analyse_to_rows(trial: Trial, plan: Plan, runner: Runner = run_directly) -> dict[str, list[Record]]:
    """The same, before the rows are made into data frames."""
    return fit_and_tabulate(trial, plan, runner)[1]


def fit_and_tabulate(trial: Trial, plan: Plan, runner: Runner) -> tuple[list[FittedCohort], dict[str, list[Record]]]:
    """Those rows, after the fits that they come from."""
    # Wording changes no number, so as little of it as possible is among the steps' arguments.
    summary, harms = trial.summary, trial.records.get(HARMS)
    names = summary.arms, summary.reference, summary.arm_labels, summary.variable_labels, summary.level_labels
    unworded = TrialSummary(summary.patients, *names, level_order=summary.level_order)
    trial = replace(trial, ids=None, records={}, summary=unworded)
    groups = [each for own in plan.resolved_outcomes() for each in cohorts(trial, _unworded(own))]
    if plan.report.blind:
        results = [FittedCohort(KINDS[cohort.outcome.kind], cohort, ()) for cohort in groups]
    else:
        results = [_with_unadjusted(each, plan, runner) for each in fit_cohorts(groups, plan.bootstrap, runner)]
    reported = [*results, *(result.supplement for result in results if result.supplement)]
    checks = _check([fitted for result in reported for fitted in result.models], runner)
    monitored = plan.looks.outcome if plan.looks else ""
    rows = runner(tabulate, [Call("", (trial, results, checks, monitored))])[0]
    if harms:
        of_harms = Call("", (harms, plan.analysis.confidence, trial.cluster is not None))
        rows = rows | {"harms": runner(tabulate_harms, [of_harms])[0]}
    return results, rows


def _unworded(outcome: Outcome) -> Outcome:
    return outcome.without(WORDING).model_copy(update={"role": "primary"})


def _with_unadjusted(result: FittedCohort, plan: Plan, runner: Runner) -> FittedCohort:
    """Where the plan leaves `unadj` out, it is still fitted for a measure that no other gives, or as a yardstick."""
    cohort, outcome = result.cohort, result.cohort.outcome
    if not result.models or cohort.subgroup or "unadj" in outcome.estimators:
        return result

    def fit_unadjusted(measures: tuple[str, ...], resampled: Bootstrap) -> FittedCohort:
        keys = {"primary": "unadj", "estimators": ("unadj",), "covariate_sets": outcome.covariate_sets[:1]}
        alone = outcome.model_copy(update=keys | {"measures": measures, "tipping_point": False})
        [fitted] = fit_cohorts([replace(cohort, outcome=alone)], resampled, runner)
        return fitted

    no_bootstrap = Bootstrap(replicates=0)
    if outcome.unlisted_measures:
        resampled = plan.bootstrap if outcome.inference == "bootstrap" else no_bootstrap
        result = replace(result, supplement=fit_unadjusted(outcome.unlisted_measures, resampled))
    if may_cost_precision(outcome):
        result = replace(result, unadjusted=fit_unadjusted(outcome.measures, no_bootstrap).primary)
    return result


def fit_cohorts(
    groups: Sequence[Cohort], resampled: Bootstrap, runner: Runner = run_directly, kinds: Mapping[str, Kind] = KINDS
) -> list[FittedCohort]:
    """Build each cohort's covariates and, unless it has an obstacle, fit and resample each of its kind's models."""
    calls = {
        (g, use): Call(", ".join(filter(None, [*cohort.key.values(), use])), arguments)
        for g, cohort in enumerate(groups)
        for use, arguments in cohort.matrices_needed().items()
    }
    matrices = _run(runner, build_covariates, calls)
    specifications: list[Specification] = []
    notes = []
    for g, cohort in enumerate(groups):
        own = {use: matrix for (owner, use), matrix in matrices.items() if owner == g}
        notes.append(" ".join(cause for cause, _ in obstacles(cohort, own)))
        specifications += [] if notes[g] else kinds[cohort.outcome.kind].specifications(cohort, own)
    fitted = _fit(specifications, resampled, runner, kinds)
    return [
        FittedCohort(kinds[cohort.outcome.kind], cohort, tuple(each for each in fitted if each.cohort is cohort), note)
        for cohort, note in zip(groups, notes, strict=True)
    ]


def _fit(
    specifications: list[Specification], resampled: Bootstrap, runner: Runner, kinds: Mapping[str, Kind]
) -> list[FittedModel]:
    numbered = dict(enumerate(specifications))
    kind = {s: kinds[each.cohort.outcome.kind] for s, each in numbered.items()}

    def for_each(
        step: Callable[..., Any], arguments: dict[int, tuple[Any, ...]], *earlier: dict[int, Any]
    ) -> dict[int, Any]:
        def uses(s: int) -> tuple[Any, ...]:
            return tuple(results[s] for results in earlier if s in results) or tuple(numbered[s].matrices.values())

        return _run(runner, step, {s: Call(numbered[s].subject, given, uses(s)) for s, given in arguments.items()})

    working = {s: each.model.working_models for s, each in numbered.items()}
    sizes = {s: each.cohort.arm.size for s, each in numbered.items()}
    p = for_each(
        fit_missingness, {s: (own.missingness, sizes[s]) for s, own in working.items() if own.missingness is not None}
    )
    e = for_each(fit_propensity, {s: (own.propensity,) for s, own in working.items() if own.propensity})
    to_units = {s: (each.matrix.to_units, each.missingness_matrix.to_units) for s, each in numbered.items()}
    whole: dict[int, WholeFit] = for_each(
        estimate,
        {s: (each.model, each.units, WorkingFits(p.get(s), e.get(s)), to_units[s]) for s, each in numbered.items()},
        p,
        e,
    )
    wanted = {s: kind[s].resampling(each, whole[s].fit) for s, each in numbered.items()}
    given = {s: (each.model, whole[s].fit, each.units) for s, each in numbered.items()}
    left_out = for_each(jackknife, {s: given[s] for s in numbered if "jackknife" in wanted[s]}, whole)
    calls = {
        (s, first): Call(
            f"{each.subject}, replicates {first + 1}-{last}",
            (*given[s], resampled.seed, first, last, resampled.weights),
            (whole[s],),
        )
        for s, each in numbered.items()
        if "bootstrap" in wanted[s]
        for first, last in _blocks(resampled.replicates, sizes[s])
    }
    # Each block goes through the outcomes in turn, since they can share a propensity model's refits.
    among = {
        s: (each.cohort.outcome.population or "", each.cohort.subgroup, each.covariate_set)
        for s, each in numbered.items()
    }
    in_turn = sorted(calls, key=lambda call: (among[call[0]], call[1]))
    with resampling.sharing_propensity() if len(set(among.values())) < len(among) else nullcontext():
        blocks = _run(runner, bootstrap, {call: calls[call] for call in in_turn})
    drawn = {s: [block for (owner, _), block in blocks.items() if owner == s] for s in numbered}
    return [
        FittedModel(kind[s], each, whole[s], left_out.get(s), resampling.concatenate(drawn[s]) if drawn[s] else None)
        for s, each in numbered.items()
    ]


def _blocks(replicates: int, patients: int) -> list[tuple[int, int]]:
    size = max(1, min(BLOCK_REPLICATES, BLOCK_WEIGHTS // patients))
    return [(first, min(first + size, replicates)) for first in range(0, replicates, size)]


def _run(runner: Runner, step: Callable[..., Any], calls: dict[Any, Call]) -> dict[Any, Any]:
    return dict(zip(calls, runner(step, list(calls.values())) if calls else [], strict=True))


def _check(models: list[FittedModel], runner: Runner) -> list[Record]:
    """The rows of the table `checks`. A disagreement raises."""
    calls = {}
    for m, fitted in enumerate(models):
        specification, whole = fitted.specification, fitted.whole
        columns = {use: matrix.values for use, matrix in specification.matrices.items()}
        calls[m] = Call(specification.subject, (specification.model, whole.fit, whole.diagnosis, columns), (whole,))
    compared = _run(runner, cross_check, calls)
    return [_check_row(models[m].specification, each) for m, found in compared.items() for each in found]


def _check_row(specification: Specification, found: Check) -> Record:
    # Written so that an unexplained NaN disagrees too.
    if not found.note and not found.difference <= TOLERANCE:
        raise Disagreement(
            f"The independent check failed for {specification.subject}: statsmodels' {found.quantity} fit differs from "
            f"trialflow's by {found.difference:.2g}, and {TOLERANCE:g} is allowed, so no result is given.\n"
            "A covariate with a value millions of times its spread from the rest can cause this, as can the zero "
            "that `imputed` fills in: correct, centre or transform it. Otherwise it is a fault in trialflow: "
            "please report it, with this message."
        )
    note = ". ".join([specification.description, found.note]).strip() if specification.description else found.note
    estimator = found.quantity if found.quantity in specification.estimators else ""
    return specification.key | vars(found) | {"tolerance": TOLERANCE, "note": note, "estimator": estimator}
