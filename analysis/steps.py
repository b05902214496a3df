"""The steps of an analysis, and their order. `estimate()`, the Prefect flow and a simulation all run exactly this.

Each step is given only what it reads, so that a cache keyed on its arguments recomputes no more than it must.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..schemas.comparisons import Margin
from ..schemas.descriptive import TableShape
from ..schemas.hypotheses import Node
from ..schemas.keys import WORDING
from ..schemas.kinds.common import Outcome
from ..schemas.plan.tables import Bootstrap, Plan, table_heading
from ..schemas.registry import serious_kind
from ..schemas.results import Results
from ..schemas.trial import HARMS, Records, Trial, TrialSummary
from ..stats import working_models
from ..stats.arrays import Floats
from ..stats.covariates import Covariate, CovariateMatrix, covariate_matrix
from ..stats.inference import resampling
from ..stats.inference.intervals import estimates_of
from ..stats.inference.model import Check, Fit, Model
from ..stats.inference.resampling import Replicates
from ..stats.inference.units import Units
from ..stats.threads import serial_blas
from ..stats.working_models import Logit, WorkingDiagnosis, WorkingFit, WorkingFits, diagnose
from . import descriptive, harms, recount
from .cautions.estimates import needs_unadjusted
from .cohorts import Cohort, CohortName, cohorts
from .errors import Disagreement
from .feasibility import graph_of, obstacles
from .fitted import FittedCohort, FittedModel, Kind, Record, Specification, WholeFit
from .imputation import pooled
from .imputation.blocks import Block, impute
from .imputation.findings import IMPUTED, weighted_cohort
from .kinds import KINDS
from .named_tests import check_named_test
from .other_harms import tabulate_other_harms, threshold_of
from .refits import Refits, planned_refits
from .runner import Call, run_directly
from .strata import with_strata_as_covariates
from .tables import result_rows, validated
from .two_groups import regrouped_cohorts, with_refits
from .workload import most_refits

# The independent check's: in probability for the working models, and in standard deviations for an estimate.
TOLERANCE = 1e-6


Key = TypeVar("Key")
Result = TypeVar("Result")
# Carries out some calls of one step, which are independent of each other, and returns their results in order.
Step = Callable[[Sequence[Call]], list[Result]]


def build_covariates(
    covariates: tuple[Covariate, ...], covariate_set: str, patients: int, rare_below: int | None
) -> CovariateMatrix:
    with serial_blas():
        return covariate_matrix(covariates, covariate_set, patients, rare_below)


def fit_missingness(model: tuple[Logit, ...], patients: int) -> WorkingFit:
    return working_models.fit_missingness(model, np.ones((1, patients)))


def fit_propensity(model: Logit) -> WorkingFit:
    return working_models.fit_propensity(model, np.ones((1, model.rows.size)))


def estimate(model: Model, units: Units, working: WorkingFits, to_original_scale: tuple[Floats, Floats]) -> WholeFit:
    with serial_blas():
        fit = model.fit(np.ones((1, units.of_patient.size)), working, None)
        return WholeFit(
            fit, diagnose(model.working_models, working, *to_original_scale), estimates_of(model, fit, units)
        )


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
    trial: Trial, results: list[FittedCohort], checks: list[Record], monitored: str = "", graph: Sequence[Node] = ()
) -> dict[str, list[Record]]:
    with serial_blas():
        fitted = [result for result in results if result.models]
        further = [
            _check_row(fit.primary.specification, check)
            for fit in fitted
            for check in (*check_named_test(fit.primary.of_one_trial.cohort), *pooled.check_pooling(fit))
        ]
        return result_rows(trial, results, [*checks, *further], monitored, graph)


def tabulate_harms(
    events: Records, confidence: float, clustered: bool, margins: tuple[Margin, ...]
) -> dict[str, list[Record]]:
    rows = harms.tabulate_harms(events, confidence, clustered, margins)
    return {"harms": rows, "table_checks": [recount.check_harms(events, margins, rows)]}


def describe(shape: TableShape, records: Records, margins: tuple[Margin, ...]) -> dict[str, list[Record]]:
    rows = descriptive.table_rows(shape, records, margins)
    check = recount.check_table(table_heading(shape.name), shape, records, margins, rows)
    return {"tables": rows, "table_checks": [check]}


def _in_silence(_: Refits) -> None:
    return None


class Steps(NamedTuple):
    """How each step is carried out: by default as the plain function, and in a flow as its task."""

    build_covariates: Step[CovariateMatrix] = partial(run_directly, build_covariates)
    impute: Step[Block] = partial(run_directly, impute)
    fit_missingness: Step[WorkingFit] = partial(run_directly, fit_missingness)
    fit_propensity: Step[WorkingFit] = partial(run_directly, fit_propensity)
    estimate: Step[WholeFit] = partial(run_directly, estimate)
    jackknife: Step[Replicates] = partial(run_directly, jackknife)
    bootstrap: Step[Replicates] = partial(run_directly, bootstrap)
    cross_check: Step[list[Check]] = partial(run_directly, cross_check)
    tabulate: Step[dict[str, list[Record]]] = partial(run_directly, tabulate)
    tabulate_harms: Step[dict[str, list[Record]]] = partial(run_directly, tabulate_harms)
    describe: Step[dict[str, list[Record]]] = partial(run_directly, describe)
    tabulate_other_harms: Step[list[Record]] = partial(run_directly, tabulate_other_harms)
    # No step, but a hearing of the refits before any is made, for whoever would warn that they are long.
    announce: Callable[[Refits], None] = _in_silence


PLAIN = Steps()


def analyse(trial: Trial, plan: Plan, steps: Steps = PLAIN) -> Results:
    """The result tables of a trial that `refuse_infeasible` has passed."""
    _, results = analyse_with_fits(trial, plan, steps)
    return results


def analyse_with_fits(trial: Trial, plan: Plan, steps: Steps = PLAIN) -> tuple[list[FittedCohort], Results]:
    fits, rows = fit_and_tabulate(trial, plan, steps)
    return fits, validated(rows)


def fit_and_tabulate(
    trial: Trial, plan: Plan, steps: Steps = PLAIN
) -> tuple[list[FittedCohort], dict[str, list[Record]]]:
    """The fits, and the rows of the result tables before they are made into data frames."""
    records = trial.records
    trial = _unworded_trial(trial)
    all_cohorts = _cohorts_of(trial, plan)
    if plan.report.blind:
        results = [FittedCohort(KINDS[cohort.outcome.kind], cohort, ()) for cohort in all_cohorts]
    else:
        results = [_with_unadjusted(fitted, plan, steps) for fitted in fit_cohorts(all_cohorts, plan.bootstrap, steps)]
        results = [_with_strata(result, trial, steps) for result in results]
        results = [_with_weighted(result, steps) for result in results]
    reported = [*results, *(other for result in results for other in (result.supplement, result.weighted) if other)]
    models = [fitted for result in reported for fitted in result.models]
    checks = _check_all([*models, *(refit for fitted in models for refit in fitted.refits.values())], steps)
    monitored = plan.looks.outcome if plan.looks else ""
    graph = graph_of(trial, plan)
    uses = ("validate", "impute", "estimate", "jackknife", "bootstrap", "cross_check")
    [rows] = steps.tabulate([Call("", (trial, results, checks, monitored, graph), uses)])
    for counted in _count_records(records, plan, trial.summary.margins, steps):
        rows = rows | {name: [*rows[name], *more] for name, more in counted.items()}
    if plan.harms and plan.posts_results and (kind := serious_kind(plan.harms.kinds)):
        of_others = Call("", (records[HARMS], kind, threshold_of(plan.harms)), ("validate",))
        rows = rows | {"other_harms": steps.tabulate_other_harms([of_others])[0]}
    return results, rows


def refits_ahead(trial: Trial, plan: Plan, digest: Callable[[Model], str]) -> Refits:
    """The resampling of the plan's own models. Only cohorts that may need any are fitted. Nothing is imputed.

    Covariate sets with the same columns give models with the same `digest`, which a run refits only once.
    """
    resampled = [cohort for cohort in _cohorts_of(trial, plan) if most_refits(cohort, plan.bootstrap.replicates)]
    resampled += [sides for cohort in resampled for sides in regrouped_cohorts(cohort)]
    feasible, _ = _feasible(resampled, PLAIN)
    distinct = {(one.cohort.name, digest(one.model)): one for one in _specifications(feasible, KINDS)}
    models = _fit_all(list(distinct.values()), None, PLAIN, KINDS)
    for specifications, trials in pooled.stand_ins(feasible):
        models += _fit_all(specifications, None, PLAIN, _completed_kinds()) * trials
    return planned_refits(models, plan.bootstrap)


def _cohorts_of(trial: Trial, plan: Plan) -> list[Cohort]:
    return [cohort for outcome in plan.resolved_outcomes() for cohort in cohorts(trial, _unworded_outcome(outcome))]


def _count_records(
    records: Mapping[str, Records], plan: Plan, margins: tuple[Margin, ...], steps: Steps
) -> list[dict[str, list[Record]]]:
    """The harms and each of the plan's tables are steps of their own, so that a change to one recomputes no other."""
    counted = []
    if HARMS in records:
        arguments = records[HARMS], plan.analysis.confidence, plan.clustered, margins
        counted += steps.tabulate_harms([Call("", arguments, ("validate",))])
    calls = [
        Call(
            name,
            (TableShape(name, table.dividers, table.described), records[table_heading(name)], margins),
            ("validate",),
        )
        for name, table in plan.tables.items()
    ]
    return counted + (steps.describe(calls) if calls else [])


def fit_cohorts(
    all_cohorts: Sequence[Cohort],
    bootstrap_settings: Bootstrap | None,
    steps: Steps = PLAIN,
    kinds: Mapping[str, Kind] = KINDS,
) -> list[FittedCohort]:
    """Build each cohort's covariates and, unless it has an obstacle, fit and resample each of its kind's models.

    With None for `bootstrap_settings`, nothing is resampled.
    """
    regrouped = [sides for cohort in all_cohorts for sides in regrouped_cohorts(cohort)]
    results = _fit_each([*all_cohorts, *regrouped], bootstrap_settings, steps, kinds)
    as_randomized, of_sides = results[: len(all_cohorts)], results[len(all_cohorts) :]
    return [with_refits(result, of_sides) for result in as_randomized]


def _fit_each(
    all_cohorts: Sequence[Cohort], bootstrap_settings: Bootstrap | None, steps: Steps, kinds: Mapping[str, Kind]
) -> list[FittedCohort]:
    feasible, notes = _feasible(all_cohorts, steps)
    models = _fit_all(_specifications(feasible, kinds), bootstrap_settings, steps, kinds)
    imputed = pooled.pool_imputations(feasible, steps.impute, partial(_fit_completed, steps=steps))

    results: list[FittedCohort] = []
    for cohort in all_cohorts:
        of_cohort = tuple(fit for fit in models if fit.cohort is cohort)
        if result := imputed.get(cohort.name):
            results.append(replace(result, kind=IMPUTED, models=result.models + of_cohort))
        else:
            results.append(FittedCohort(kinds[cohort.outcome.kind], cohort, of_cohort, notes[cohort.name]))
    return results


def _feasible(all_cohorts: Sequence[Cohort], steps: Steps) -> tuple[pooled.Feasible, dict[CohortName, str]]:
    """Those that can be analysed, with their covariates, and each cohort's obstacles."""
    notes: dict[CohortName, str] = {}
    feasible = []
    for cohort, matrices in zip(all_cohorts, _build_all_covariates(all_cohorts, steps), strict=True):
        note = " ".join(cause for cause, _ in obstacles(cohort, matrices))
        if cohort.outcome.imputations:
            # Its imputations are those of the whole population, which comes first.
            note = note or notes.get(CohortName(cohort.outcome.name), "")
        notes[cohort.name] = note
        if not note:
            feasible.append((cohort, matrices))
    return feasible, notes


def _specifications(feasible: pooled.Feasible, kinds: Mapping[str, Kind]) -> list[Specification]:
    specifications: list[Specification] = []
    for cohort, matrices in feasible:
        kind = IMPUTED if cohort.outcome.imputations else kinds[cohort.outcome.kind]
        specifications += kind.specifications(cohort, matrices)
    return specifications


def _fit_all(
    specifications: Sequence[Specification],
    bootstrap_settings: Bootstrap | None,
    steps: Steps,
    kinds: Mapping[str, Kind],
) -> list[FittedModel]:
    working = _fit_working_models(specifications, steps)
    estimated = _estimate_all(specifications, working, steps, kinds)
    return estimated if bootstrap_settings is None else _resample(estimated, bootstrap_settings, steps)


def _fit_completed(specifications: Sequence[Specification], steps: Steps) -> list[FittedModel]:
    """The models of the leading completed trials, each with what its headline variance needs and no more."""
    return _fit_all(specifications, Bootstrap(replicates=0), steps, _completed_kinds())


def _completed_kinds() -> dict[str, Kind]:
    return {name: replace(kind, resampling=pooled.resampling) for name, kind in KINDS.items()}


def _build_all_covariates(all_cohorts: Sequence[Cohort], steps: Steps) -> list[dict[str, CovariateMatrix]]:
    """Each cohort's matrices, by their use."""
    calls = {}
    for number, cohort in enumerate(all_cohorts):
        for use, arguments in cohort.matrices_needed().items():
            calls[number, use] = Call(", ".join(filter(None, [*cohort.key.values(), use])), arguments, ("validate",))
    matrices: list[dict[str, CovariateMatrix]] = [{} for _ in all_cohorts]
    for (number, use), matrix in _run(steps.build_covariates, calls).items():
        matrices[number][use] = matrix
    return matrices


def _fit_working_models(specifications: Sequence[Specification], steps: Steps) -> list[WorkingFits]:
    """The missingness model and the propensity model of each specification that has them."""
    of_missingness, of_propensity, of_staying = {}, {}, {}
    for number, specification in enumerate(specifications):
        models = specification.model.working_models
        if models.missingness is not None:
            arguments = models.missingness, specification.cohort.arm.size
            of_missingness[number] = Call(specification.subject, arguments, (specification.missingness_matrix,))
        for position, logit in enumerate(models.staying):
            arguments = (logit,), specification.cohort.arm.size
            of_staying[number, position] = Call(specification.subject, arguments, (specification.matrix,))
        if models.propensity:
            of_propensity[number] = Call(specification.subject, (models.propensity,), (specification.matrix,))
    missingness = _run(steps.fit_missingness, of_missingness)
    staying = defaultdict(list)
    for (number, _), fit in _run(steps.fit_missingness, of_staying).items():
        staying[number].append(fit)
    propensity = _run(steps.fit_propensity, of_propensity)
    return [
        WorkingFits(missingness.get(number), propensity.get(number), tuple(staying[number]))
        for number in range(len(specifications))
    ]


def _estimate_all(
    specifications: Sequence[Specification], working: Sequence[WorkingFits], steps: Steps, kinds: Mapping[str, Kind]
) -> list[FittedModel]:
    """Each model's fit to its whole cohort."""
    calls = []
    for specification, fits in zip(specifications, working, strict=True):
        to_original_scale = specification.matrix.to_original_scale, specification.missingness_matrix.to_original_scale
        uses: tuple[object, ...] = tuple(filter(None, [fits.missingness, fits.propensity, *fits.staying]))
        if not uses:
            uses = tuple(specification.matrices.values())
        calls.append(
            Call(specification.subject, (specification.model, specification.units, fits, to_original_scale), uses)
        )
    return [
        FittedModel(kinds[specification.cohort.outcome.kind], specification, whole)
        for specification, whole in zip(specifications, steps.estimate(calls), strict=True)
    ]


def _resample(models: Sequence[FittedModel], bootstrap_settings: Bootstrap, steps: Steps) -> list[FittedModel]:
    """The models with the jackknife and the bootstrap that their kinds ask for."""
    refits = planned_refits(models, bootstrap_settings)
    steps.announce(refits)
    left_out = _run(steps.jackknife, refits.jackknife)
    drawn = _bootstrap_in_turn(models, refits.bootstrap, steps)
    return [
        replace(fitted, jackknife=left_out.get(number), bootstrap=drawn.get(number))
        for number, fitted in enumerate(models)
    ]


def _bootstrap_in_turn(
    models: Sequence[FittedModel], calls: dict[tuple[int, int], Call], steps: Steps
) -> dict[int, Replicates]:
    """`calls` are by model and first replicate. Each block goes through the outcomes in turn, since those with the
    same patients and covariates can share a propensity model's refits."""
    sharing_keys = [
        (fitted.cohort.outcome.population or "", fitted.cohort.subgroup, fitted.specification.covariate_set)
        for fitted in models
    ]
    in_turn = sorted(calls, key=lambda call: (sharing_keys[call[0]], call[1]))
    with resampling.sharing_propensity() if len(set(sharing_keys)) < len(sharing_keys) else nullcontext():
        drawn = _run(steps.bootstrap, {call: calls[call] for call in in_turn})
    blocks = defaultdict(list)
    for (number, _), block in drawn.items():
        blocks[number].append(block)
    return {number: resampling.concatenate(of_model) for number, of_model in blocks.items()}


def _run(step: Step[Result], calls: dict[Key, Call]) -> dict[Key, Result]:
    return dict(zip(calls, step(list(calls.values())), strict=True))


def _unworded_trial(trial: Trial) -> Trial:
    """Wording changes no number, so as little of it as possible is among the steps' arguments."""
    summary = trial.summary
    names = summary.arms, summary.reference, summary.arm_labels, summary.variable_labels, summary.level_labels
    unworded = TrialSummary(
        summary.patients, *names, level_order=summary.level_order, large_strata=summary.large_strata
    )
    unworded = replace(unworded, margins=summary.margins, comparisons=summary.comparisons, monitored=summary.monitored)
    return replace(trial, ids=None, records={}, summary=unworded)


def _unworded_outcome(outcome: Outcome) -> Outcome:
    """In edition 1 its role is only wording too."""
    return outcome.without(WORDING).model_copy(update={"role": "primary"} if outcome.edition < 2 else {})


def _with_unadjusted(result: FittedCohort, plan: Plan, steps: Steps) -> FittedCohort:
    """Where the plan leaves `unadj` out, it is still fitted for a measure that no other gives, or as a yardstick."""
    cohort, outcome = result.cohort, result.cohort.outcome
    if not result.models or cohort.subgroup or "unadj" in outcome.estimators:
        return result

    def fit_unadjusted(measures: tuple[str, ...], bootstrap_settings: Bootstrap) -> FittedCohort:
        keys = {"primary": "unadj", "estimators": ("unadj",), "covariate_sets": outcome.covariate_sets[:1]}
        alone = outcome.model_copy(update=keys | {"measures": measures, "tipping_point": False})
        [fitted] = fit_cohorts([replace(cohort, outcome=alone)], bootstrap_settings, steps)
        return fitted

    no_bootstrap = Bootstrap(replicates=0)
    if outcome.unlisted_measures:
        bootstrap_settings = plan.bootstrap if outcome.inference == "bootstrap" else no_bootstrap
        result = replace(result, supplement=fit_unadjusted(outcome.unlisted_measures, bootstrap_settings))
    if needs_unadjusted(result):
        result = replace(result, unadjusted=fit_unadjusted(outcome.measures, no_bootstrap).primary)
    return result


def _with_strata(result: FittedCohort, trial: Trial, steps: Steps) -> FittedCohort:
    if not result.models or (cohort := with_strata_as_covariates(trial, result.cohort)) is None:
        return result
    [fitted] = fit_cohorts([cohort], None, steps)
    return replace(result, with_strata=fitted.primary) if fitted.models else result


def _with_weighted(result: FittedCohort, steps: Steps) -> FittedCohort:
    """An imputed estimate has the paper's weighted one beside it."""
    cohort, outcome = result.cohort, result.cohort.outcome
    if not result.models or cohort.subgroup or not outcome.imputes(outcome.primary):
        return result
    [weighted] = fit_cohorts([weighted_cohort(cohort)], Bootstrap(replicates=0), steps)
    return replace(result, weighted=weighted) if weighted.models else result


def _check_all(models: Sequence[FittedModel], steps: Steps) -> list[Record]:
    """The rows of the table `checks`. A disagreement raises."""
    calls = []
    for fitted in models:
        specification, whole = fitted.specification, fitted.of_one_trial.whole
        columns = {use: matrix.values for use, matrix in specification.matrices.items()}
        calls.append(Call(specification.subject, (specification.model, whole.fit, whole.diagnosis, columns), (whole,)))
    compared = zip(models, steps.cross_check(calls), strict=True)
    return [_check_row(fitted.specification, check) for fitted, checks in compared for check in checks]


def _check_row(specification: Specification, check: Check) -> Record:
    # Written so that an unexplained NaN disagrees too.
    if not check.note and not check.difference <= TOLERANCE:
        raise Disagreement(
            f"The independent check failed for {specification.subject}: its {check.quantity} fit differs from "
            f"trialflow's by {check.difference:.2g}, and {TOLERANCE:g} is allowed, so no result is given.\n"
            "A covariate with a value millions of times its spread from the rest can cause this, as can the zero "
            "that `imputed` fills in: correct, centre or transform it. Otherwise it is a fault in trialflow: "
            "please report it, with this message."
        )
    note = ". ".join([specification.description, check.note]).strip() if specification.description else check.note
    estimator = check.quantity if check.quantity in specification.estimators else ""
    return specification.key | vars(check) | {"tolerance": TOLERANCE, "note": note, "estimator": estimator}
