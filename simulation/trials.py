"""Simulated trials, each analysed by the code that analyses a real one, in blocks that a runner can cache."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from ..analysis.cohorts import Arms, Cohort
from ..analysis.fitted import FittedCohort, Specification
from ..analysis.kinds import KINDS
from ..analysis.runner import Call, RunStep
from ..analysis.steps import fit_cohorts
from ..schemas.kinds.conventional import WITHOUT_SE
from ..schemas.plan.tables import Bootstrap
from ..stats.arrays import Flags, Floats, Integers
from ..stats.conventional.traits import CONVENTIONAL
from ..stats.inference.model import Fit
from ..stats.inference.quantiles import normal_quantile
from ..stats.inference.units import JACKKNIFE_LIMIT, automatic_variance
from ..stats.threads import serial_blas
from .settings import Patients, Setting, assign_arms

ARMS = Arms(("control", "treatment"), ("control", "treatment"))
# Round numbers, so that a study with more trials begins with the same blocks.
BLOCK_SIZES = (500, 200, 100, 50, 20, 10, 5, 2, 1)
# Long enough to be worth a task's overhead, short enough to share evenly among the cores.
BLOCK_SECONDS = 4

Block = TypeVar("Block")
ASetting = TypeVar("ASetting", bound=Setting)


@dataclass(frozen=True)
class TrialBatch:
    """Some trials of one setting."""

    # (trials, `Methods.rows`, 4): the estimate, its standard error and its limits, as logarithms for a ratio.
    # NaN where there is none.
    results: Floats
    # The trials that `run` would refuse to analyse.
    refused: Flags

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        results = np.concatenate([block.results for block in blocks])
        return cls(results, np.concatenate([block.refused for block in blocks]))


def analysed(setting: Setting, cohort: Cohort, random: np.random.Generator) -> FittedCohort:
    methods = setting.methods

    def only_those_asked_for(specification: Specification, _: Fit) -> set[str]:
        asked = {variance for name in specification.estimators for variance in methods.variances_of(name)}
        return {*asked, automatic_variance(setting.units)} if "small_sample" in asked else asked

    kind = methods.outcome.kind
    kinds = {kind: replace(KINDS[kind], resampling=only_those_asked_for)}
    bootstrap = Bootstrap(replicates=methods.replicates, seed=int(random.integers(2**63)))
    if cohort.outcome.imputations:
        # With one seed for all, every trial would have much the same Monte Carlo error.
        cohort = replace(cohort, outcome=cohort.outcome.model_copy(update={"imputation_seed": bootstrap.seed}))
    [fitted] = fit_cohorts([cohort], bootstrap, kinds=kinds)
    return fitted


def simulate_block(setting: Setting, seed: int, first: int, last: int) -> TrialBatch:
    rows = setting.methods.rows
    # A method that has no standard error is given the one that the width of its interval implies.
    quantile = normal_quantile(setting.methods.outcome.confidence)
    results = np.full((last - first, len(rows), 4), np.nan)
    refused = np.zeros(last - first, dtype=bool)
    with serial_blas(), np.errstate(divide="ignore"):
        for t, trial in enumerate(range(first, last)):
            random = setting.random(seed, trial)
            cohort = randomize(setting, setting.source.draw(random, setting.patients), random)
            result = analysed(setting, cohort, random)
            if not result.models:
                refused[t] = True
                continue
            for r, (covariate_set, estimator, variance) in enumerate(rows):
                fitted = result.model_for(covariate_set, estimator)
                [contrast] = fitted.primary_contrasts(estimator)
                # A model that stands in for another brings its own variance.
                effect = fitted.infer(estimator, contrast, None if estimator in CONVENTIONAL else variance)
                estimate, low, high = map(contrast.measure.to_theta, (effect.estimate, effect.ci_low, effect.ci_high))
                se = (high - low) / (2 * quantile) if variance in WITHOUT_SE else effect.se
                results[t, r] = estimate, se, low, high
    return TrialBatch(results, refused)


def randomize(setting: Setting, patients: Patients, random: np.random.Generator) -> Cohort:
    covariates = {covariate.name: covariate for covariate in patients.covariates}
    treated, stratum = assign_arms(setting, covariates, random)
    return as_recorded(setting, patients, ARMS, treated.astype(np.intp), stratum, random)


def as_recorded(
    setting: Setting,
    patients: Patients,
    arms: Arms,
    of_units: Integers,
    stratum: Integers | None,
    random: np.random.Generator,
) -> Cohort:
    """Given each randomized unit's arm, hide what the trial would not see."""
    covariates = {covariate.name: covariate for covariate in patients.covariates}
    arm = of_units if patients.cluster is None else of_units[patients.cluster]
    observed = random.random(arm.size) < np.choose(arm, patients.observation)
    responses = np.where(observed, np.choose(arm, patients.outcomes), np.nan)
    outcome = setting.methods.outcome
    if setting.methods.adjusts_for_all:
        outcome = outcome.model_copy(update={"adjust_for": tuple(covariates)})
    used = {name: covariates[name] for name in outcome.modelled_covariates}
    columns = {name: np.choose(arm, both) for name, both in patients.columns.items()}
    stratifiers = tuple(covariates[name] for name in outcome.stratify_by or ())
    return Cohort(outcome, arms, arm, responses, used, stratum, patients.cluster, columns, stratifiers=stratifiers)


def block_size(setting: Setting) -> int:
    """From a rough cost that is the same on every machine. It changes no result."""
    methods, patients = setting.methods, setting.patients
    left_out = "jackknife" in methods.variances or (
        "small_sample" in methods.variances and setting.units <= JACKKNIFE_LIMIT
    )
    refits = setting.units * left_out + methods.replicates * ("bootstrap" in methods.variances)
    seconds = len(methods.outcome.covariate_sets) * (2000 + patients * (1 + refits / 20)) / 1e6
    seconds *= 1 + (methods.outcome.imputations or 0)
    return next((size for size in BLOCK_SIZES if size * seconds <= BLOCK_SECONDS), 1)


def simulate_settings(settings: Sequence[Setting], trials: int, seed: int, runner: RunStep) -> list[TrialBatch]:
    """All the trials of each setting."""
    return [TrialBatch.joined(blocks) for blocks in blocks_of(simulate_block, settings, trials, seed, runner)]


def blocks_of(
    step: Callable[[ASetting, int, int, int], Block],
    settings: Sequence[ASetting],
    trials: int,
    seed: int,
    runner: RunStep,
) -> list[list[Block]]:
    """For each setting, what the step gives for each block of its trials."""
    bounds = [
        (position, first, min(first + block_size(setting), trials))
        for position, setting in enumerate(settings)
        for first in range(0, trials, block_size(setting))
    ]
    calls = [
        Call(f"{settings[position].name}, trials {first + 1}-{last}", (settings[position], seed, first, last))
        for position, first, last in bounds
    ]
    parts: list[list[Block]] = [[] for _ in settings]
    for (position, _, _), block in zip(bounds, runner(step, calls) if calls else [], strict=True):
        parts[position].append(block)
    return parts
