"""Simulated trials, each analysed by the code that analyses a real one."""

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.cohorts import Arms, Cohort
from ..analysis.fitted import Specification
from ..analysis.kinds import KINDS
from ..analysis.steps import fit_cohorts
from ..schemas.kinds.common import Outcome
from ..schemas.plan.tables import Bootstrap
from ..schemas.scenario.tables import OUTCOME_TYPES
from ..stats.arrays import Flags, Floats
from ..stats.inference.intervals import automatic_variance
from ..stats.inference.model import Fit
from ..stats.threads import serial_blas
from .settings import Patients, Setting

ARMS = Arms(("control", "treatment"), ("control", "treatment"))


@dataclass(frozen=True)
class TrialBatch:
    """Some trials of one setting."""

    # (trials, `Methods.rows`, 4): the estimate, its standard error and its limits, as logarithms for a ratio.
    # NaN where there is none.
    results: Floats
    # The trials that `run` would refuse to analyse.
    refused: Flags


def simulate_block(setting: Setting, seed: int, first: int, last: int) -> TrialBatch:
    plan, methods, rows = planned_outcome(setting), setting.methods, setting.methods.rows

    def only_those_asked_for(specification: Specification, _: Fit) -> set[str]:
        asked = {variance for name in specification.estimators for variance in methods.variances_of(name)}
        return {*asked, automatic_variance(setting.units)} if "small_sample" in asked else set(asked)

    kinds = {plan.kind: replace(KINDS[plan.kind], resampling=only_those_asked_for)}
    results, refused = np.full((last - first, len(rows), 4), np.nan), np.zeros(last - first, dtype=bool)
    with serial_blas(), np.errstate(divide="ignore"):
        for t, trial in enumerate(range(first, last)):
            random = setting.random(seed, trial)
            cohort = randomize(setting, plan, setting.source.draw(random, setting.patients), random)
            bootstrap = Bootstrap(replicates=methods.replicates, seed=int(random.integers(2**63)))
            [result] = fit_cohorts([cohort], bootstrap, kinds=kinds)
            refused[t] = not result.models
            for r, (covariate_set, estimator, variance) in enumerate(rows if result.models else ()):
                fitted = result.holding(covariate_set, estimator)
                [contrast] = fitted.primary_contrasts(estimator)
                found = fitted.infer(estimator, contrast, variance)
                estimate, low, high = map(contrast.measure.to_link, (found.estimate, found.ci_low, found.ci_high))
                results[t, r] = estimate, found.se, low, high
    return TrialBatch(results, refused)


def planned_outcome(setting: Setting) -> Outcome:
    """What a plan would say of the outcome. Its covariates are chosen by `randomize`, which knows their names."""
    methods, own = setting.methods, OUTCOME_TYPES[setting.outcome_type]
    keys = methods.model_dump(include=set(own.analysed_as.model_fields), exclude_none=True)
    return own.analysed_as(
        **own.plan_keys | keys,
        name="outcome",
        column="outcome",
        type=setting.outcome_type,
        primary=methods.estimators[0],
        measures=(methods.measure,),
    )


def randomize(setting: Setting, plan: Outcome, patients: Patients, random: np.random.Generator) -> Cohort:
    """Assign the arms, and hide what the trial would not see."""
    size, covariates = patients.outcomes.shape[1], {each.name: each for each in patients.covariates}
    known = {name: each.values for name, each in covariates.items()}
    treated, stratum = setting.randomization.assign(random, setting.units, setting.allocation, known)
    arm = (treated if patients.cluster is None else treated[patients.cluster]).astype(np.intp)
    observed = random.random(size) < np.choose(arm, patients.observation)
    outcome = np.where(observed, np.choose(arm, patients.outcomes), np.nan)
    if setting.methods.adjust_for is None:
        plan = plan.model_copy(update={"adjust_for": tuple(covariates)})
    used = {name: covariates[name] for name in plan.modelled_covariates}
    columns = {name: np.choose(arm, both) for name, both in patients.columns.items()}
    return Cohort(plan, ARMS, arm, outcome, used, stratum, patients.cluster, columns)
