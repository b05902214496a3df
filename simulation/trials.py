"""Simulated trials, each analysed by the code that analyses a real one."""

from dataclasses import dataclass

import numpy as np

from ..analysis.feasibility import obstacles
from ..analysis.jobs import AS_OBSERVED, Job, jobs_for
from ..analysis.matrices import build_matrices
from ..analysis.populations import Arms, Population
from ..schemas.plan import DEFAULT_MODELS, ResolvedOutcome
from ..schemas.scenario import Methods
from ..stats.arm_means import fit_all
from ..stats.arrays import Flags, Floats
from ..stats.covariates import Covariate
from ..stats.intervals import Contrast, Estimates, infer
from ..stats.resampling import bootstrap, jackknife
from ..stats.threads import serial_blas
from ..stats.whole_fit import with_replicates, with_sandwich
from .settings import Patients, Setting

ARMS = Arms(("control", "treatment"), ("control", "treatment"))


@dataclass(frozen=True)
class Block:
    """Some trials of one setting."""

    # (trials, `Methods.rows`, 4): the estimate, its standard error and its limits. NaN where there is none.
    results: Floats
    # The trials that `run` would refuse to analyse.
    refused: Flags


def simulate_block(setting: Setting, seed: int, first: int, last: int) -> Block:
    plan, rows = planned_outcome(setting), setting.methods.rows
    results, refused = np.full((last - first, len(rows), 4), np.nan), np.zeros(last - first, dtype=bool)
    with serial_blas():
        for t, trial in enumerate(range(first, last)):
            random = setting.random(seed, trial)
            population = randomize(setting, plan, setting.source.draw(random, setting.patients), random)
            means = _analyse(population, setting.methods, int(random.integers(2**63)))
            refused[t] = not means
            for r, (covariate_set, estimator, variance) in enumerate(rows if means else ()):
                found = infer(means[covariate_set, estimator], Contrast(1), variance, plan.confidence)
                results[t, r] = found.estimate, found.se, found.ci_low, found.ci_high
    return Block(results, refused)


def planned_outcome(setting: Setting) -> ResolvedOutcome:
    """What a plan would say of the outcome. Its covariates are chosen by `randomize`, which knows their names."""
    methods = setting.methods
    keys = methods.model_dump(exclude={"variances", "replicates", "adjust_for", "outcome_model"})
    return ResolvedOutcome(
        **keys,
        name="outcome",
        column="outcome",
        type=setting.outcome_type,
        primary=methods.estimators[0],
        adjust_for=(),
        outcome_model=methods.outcome_model or DEFAULT_MODELS[setting.outcome_type],
        measures=("difference",),
    )


def randomize(setting: Setting, plan: ResolvedOutcome, patients: Patients, random: np.random.Generator) -> Population:
    """Assign the arms, and hide what the trial would not see."""
    size, methods = patients.outcomes.shape[1], setting.methods
    if setting.randomization == "fixed":
        treated = random.permutation(size) < round(size * setting.allocation)
    else:
        treated = random.random(size) < setting.allocation
    arm = treated.astype(np.intp)
    observed = random.random(size) < np.choose(arm, patients.observation)
    outcome = np.where(observed, np.choose(arm, patients.outcomes), np.nan)

    def named(names: tuple[str, ...]) -> tuple[Covariate, ...]:
        return tuple(each for name in names for each in patients.covariates if each.name == name)

    adjusted_for = patients.covariates if methods.adjust_for is None else named(methods.adjust_for)
    for_missingness = None if methods.missingness_covariates is None else named(methods.missingness_covariates)
    return Population(plan, ARMS, "", "", True, arm, outcome, adjusted_for, for_missingness, None, None)


def _analyse(population: Population, methods: Methods, seed: int) -> dict[tuple[str, str], Estimates]:
    """Arm means by covariate set and estimator. Nothing, for a trial that `run` would refuse."""
    matrices = build_matrices(population)
    if obstacles(population, matrices):
        return {}
    found: dict[tuple[str, str], Estimates] = {}
    for job in jobs_for(population, matrices):
        serves = (job.covariate_set,) if job.variant == AS_OBSERVED else methods.covariate_sets
        for estimator, means in _fit(job, methods, seed).items() if job.estimators else ():
            found |= {(covariate_set, estimator): means for covariate_set in serves}
    return found


def _fit(job: Job, methods: Methods, seed: int) -> dict[str, Estimates]:
    sample, units = job.sample, job.units
    fit = fit_all(sample, job.estimators)
    left_out = resampled = None
    if "jackknife" in methods.variances:
        left_out = jackknife(sample, fit, units)
    if "bootstrap" in methods.variances:
        resampled = bootstrap(sample, fit, units, seed, range(methods.replicates), "multinomial")
    return with_replicates(with_sandwich(sample, fit, units), left_out, resampled)
