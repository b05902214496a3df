"""The samples that a population's analysis needs fitted, and what is known of each once it has been."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..stats.arm_means import Fit
from ..stats.covariates import CovariateMatrix
from ..stats.estimators import ESTIMATORS
from ..stats.intervals import Estimates, automatic_variance
from ..stats.resampling import Replicates
from ..stats.sample import Sample
from ..stats.units import Units
from ..stats.whole_fit import Diagnosis, with_replicates
from .matrices import FOR_MISSINGNESS, Matrices
from .populations import Population

# Variants of a population's sample. The last two fill in a binary outcome, for the best and worst cases.
AS_OBSERVED, COMPLETE_COVARIATES = "", "complete_covariates"
EXTREMES = ("arm_events", "comparator_events")


@dataclass(frozen=True)
class Job:
    population: Population
    covariate_set: str
    variant: str
    estimators: tuple[str, ...]
    sample: Sample
    units: Units
    matrix: CovariateMatrix
    missingness_matrix: CovariateMatrix

    @property
    def subject(self) -> str:
        population = self.population
        return ", ".join(
            filter(None, [population.settings.name, population.subgroup, self.covariate_set, self.variant])
        )

    @property
    def needs_jackknife(self) -> bool:
        return self.population.settings.inference == "jackknife" or automatic_variance(self.units.count) == "jackknife"

    def headline(self, estimator: str) -> str:
        """The variance that `inference` chooses. Only `ancova` has a classical one."""
        asked = self.population.settings.inference
        automatic = asked == "auto" or (asked == "model" and not ESTIMATORS[estimator].common_slopes)
        return automatic_variance(self.units.count) if automatic else asked


@dataclass(frozen=True)
class Estimated:
    fit: Fit
    diagnosis: Diagnosis
    sandwich: dict[str, Estimates]


@dataclass(frozen=True)
class Finished:
    job: Job
    estimated: Estimated
    jackknife: Replicates | None
    bootstrap: Replicates | None

    @cached_property
    def means(self) -> dict[str, Estimates]:
        return with_replicates(self.estimated.sandwich, self.jackknife, self.bootstrap)


def jobs_for(population: Population, matrices: Matrices) -> list[Job]:
    """A job for each covariate set, the primary one first, and then the variants."""
    settings, units = population.settings, population.units()

    def job(covariate_set: str, estimators: tuple[str, ...], for_missingness: CovariateMatrix | None) -> Job:
        matrix = matrices[covariate_set]
        for_missingness = for_missingness or matrix
        sample = Sample(
            population.arm,
            population.outcome,
            population.observed,
            matrix.whitened,
            for_missingness.whitened,
            settings.missingness_model,
            settings.outcome_model,
            settings.truncate_weights,
        )
        return Job(population, covariate_set, AS_OBSERVED, estimators, sample, units, matrix, for_missingness)

    complete = tuple(name for name in settings.estimators if ESTIMATORS[name].complete_covariates)
    ordinary = tuple(name for name in settings.estimators if name not in complete)
    jobs = [job(name, ordinary, matrices.get(FOR_MISSINGNESS)) for name in settings.covariate_sets]
    primary = jobs[0]
    if complete:
        primary_if_complete = job("fully_observed", complete, None)
        jobs.append(_with_complete_covariates(primary_if_complete))
        primary = primary_if_complete if settings.primary in complete else primary
    if settings.tipping_point and settings.type == "binary" and not population.subgroup:
        jobs += [_filled_in(primary, case) for case in EXTREMES]
    return jobs


def _with_complete_covariates(job: Job) -> Job:
    observed = job.sample.observed.copy()
    for covariate in job.population.adjusted_for:
        observed &= ~np.isnan(covariate.values)
    # An arm with one unit left would get an estimate with no variance of its own. With none, it gets no estimate.
    observed &= (job.population.units_by_arm(observed) >= 2)[job.sample.arm]
    return replace(job, variant=COMPLETE_COVARIATES, sample=replace(job.sample, observed=observed))


def _filled_in(job: Job, case: str) -> Job:
    sample, primary = job.sample, job.population.settings.primary
    outcome = np.where(sample.observed, sample.outcome, (sample.arm > 0) == (case == "arm_events"))
    job = replace(job, estimators=(primary,), sample=replace(sample, outcome=outcome, observed=~np.isnan(outcome)))
    return replace(_with_complete_covariates(job) if ESTIMATORS[primary].complete_covariates else job, variant=case)


@dataclass(frozen=True)
class Analysed:
    """A population, and either its finished jobs or why it has none."""

    population: Population
    finished: tuple[Finished, ...]
    note: str = ""

    def holding(self, covariate_set: str, estimator: str) -> Finished:
        """`complete_case_ipw` is the same under every set, so one job serves them all."""
        if ESTIMATORS[estimator].complete_covariates:
            return self.variant(COMPLETE_COVARIATES)[0]
        return next(done for done in self.variant(AS_OBSERVED) if done.job.covariate_set == covariate_set)

    def variant(self, variant: str) -> list[Finished]:
        return [done for done in self.finished if done.job.variant == variant]

    @property
    def primary(self) -> Finished:
        settings = self.population.settings
        return self.holding(settings.covariate_sets[0], settings.primary)
