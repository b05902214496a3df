"""The patients that a scenario file describes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ..schemas.kinds.common import Outcome
from ..schemas.scenario import tables as schema
from ..stats.arrays import Floats, Integers
from ..stats.covariates import Covariate
from .outcomes import SIMULATED, SimulatedOutcome, shift_for
from .settings import Patients

# A uniform of exactly 0 or 1 would be an infinite normal.
SMALLEST_UNIFORM, LARGEST_UNIFORM = 2.0**-54, 1 - 2.0**-53
# 2¹⁷ quasi-random patients give a risk to about five decimals.
CALIBRATION_POWER = 17


@dataclass(frozen=True)
class Clusters:
    mean_size: int
    size_cv: float
    # The share of the residual variance that lies between clusters.
    shared: float

    def draw(self, random: np.random.Generator, residuals: Floats) -> tuple[Integers, Floats]:
        """Each patient's cluster, and their uniform residuals made to correlate within it. Those stay uniform."""
        count = round(residuals.size / self.mean_size)
        # Each cluster has one patient to begin with, so the rest must vary a little more.
        spread = self.size_cv * self.mean_size / (self.mean_size - 1)
        shares = random.gamma(spread**-2, size=count) if spread > 1e-6 else np.ones(count)
        ends = np.rint(shares.cumsum() / shares.sum() * (residuals.size - count)).astype(np.intp)
        cluster = np.repeat(np.arange(count), 1 + np.diff(ends, prepend=0))
        normal = np.sqrt(self.shared) * random.normal(size=count)[cluster] + np.sqrt(1 - self.shared) * ndtri(residuals)
        return cluster, np.clip(ndtr(normal), SMALLEST_UNIFORM, LARGEST_UNIFORM)


@dataclass(frozen=True)
class Baseline:
    """Independent covariates, and for each arm a score of variance 1 that they partly explain."""

    covariates: tuple[schema.ScenarioCovariate, ...]
    # The residual standard deviation of each arm's score.
    noise: tuple[float, ...]
    # The log odds that each covariate is missing.
    intercepts: tuple[float, ...] = ()

    # `uniforms` has a row for the noise, then one for each covariate's value, then one for each being recorded.

    def values(self, uniforms: Floats) -> dict[str, Floats]:
        return {
            covariate.name: _value(covariate, row)
            for covariate, row in zip(self.covariates, uniforms[1:], strict=False)
        }

    def recorded(self, uniforms: Floats, values: dict[str, Floats]) -> dict[str, Floats]:
        rows = uniforms[1 + len(self.covariates) :]
        recorded = {}
        for covariate, intercept, row in zip(self.covariates, self.intercepts, rows, strict=True):
            missing = row < expit(intercept + _covariate_odds(covariate, values))
            recorded[covariate.name] = np.where(missing, np.nan, values[covariate.name])
        return recorded

    def signal(self, values: dict[str, Floats], patients: int) -> Floats:
        """(2, n): the covariates' part of each arm's score."""
        total = np.zeros((2, patients))
        for covariate in self.covariates:
            x, share = values[covariate.name], covariate.prevalence
            x = x if share is None else (x - share) / np.sqrt(share * (1 - share))
            total += np.outer(covariate.strengths, x) + covariate.curvature * (x**2 - 1) / np.sqrt(2)
        return total

    def scores(self, uniforms: Floats, values: dict[str, Floats]) -> Floats:
        return self.signal(values, uniforms.shape[1]) + np.outer(self.noise, ndtri(uniforms[0]))


@dataclass(frozen=True)
class ScenarioSource:
    baseline: Baseline
    outcome: SimulatedOutcome
    missing: schema.OutcomeMissingness
    clusters: Clusters | None = None
    # The log odds that the outcome is missing, in each arm.
    intercepts: tuple[float, ...] = ()

    @property
    def truth(self) -> float:
        return self.outcome.truth

    def draw(self, random: np.random.Generator, patients: int) -> Patients:
        baseline, cluster = self.baseline, None
        uniforms = np.maximum(random.random((2 * len(baseline.covariates) + 1, patients)), SMALLEST_UNIFORM)
        if self.clusters:
            cluster, uniforms[0] = self.clusters.draw(random, uniforms[0])
        values = baseline.values(uniforms)
        recorded = baseline.recorded(uniforms, values)
        standardized = self.outcome.standardized(baseline.scores(uniforms, values))
        missing = expit(np.array(self.intercepts)[:, np.newaxis] + self.missing_odds(recorded, standardized))
        covariates = tuple(_covariate(covariate, recorded[covariate.name]) for covariate in baseline.covariates)
        return replace(self.outcome.patients(standardized, missing, random), covariates=covariates, cluster=cluster)

    def missing_odds(self, recorded: dict[str, Floats], standardized: Floats) -> Floats:
        """(2, n): the log odds that each outcome is missing, but for the intercept."""
        # At random means given what the trial records, so a covariate counts only where it was recorded.
        seen = sum((np.nan_to_num(recorded[name]) for name in self.missing.depends_on), np.zeros_like(standardized))
        cause = standardized if self.missing.mechanism == "not_at_random" else seen
        return np.log(self.missing.odds_ratios)[:, np.newaxis] * cause


def _levels(covariate: schema.ScenarioCovariate) -> tuple[Floats, Floats]:
    """Where a uniform is cut into levels, and each level's value: its normal score, scaled to mean 0 and variance 1."""
    shares = np.array(covariate.level_sizes) / sum(covariate.level_sizes)
    scores = ndtri(shares.cumsum() - shares / 2)
    scores -= shares @ scores
    return shares.cumsum()[:-1], scores / np.sqrt(shares @ scores**2)


def _value(covariate: schema.ScenarioCovariate, uniforms: Floats) -> Floats:
    if covariate.level_sizes:
        cuts, scores = _levels(covariate)
        return scores[cuts.searchsorted(uniforms)]
    return ndtri(uniforms) if covariate.prevalence is None else (uniforms < covariate.prevalence).astype(float)


def _covariate(covariate: schema.ScenarioCovariate, values: Floats) -> Covariate:
    if not covariate.level_sizes:
        return Covariate(covariate.name, values, None if covariate.prevalence is None else ("no", "yes"))
    scores = _levels(covariate)[1]
    codes = np.where(np.isnan(values), np.nan, scores.searchsorted(values))
    return Covariate(covariate.name, codes, tuple(str(level + 1) for level in range(scores.size)))


def _covariate_odds(covariate: schema.ScenarioCovariate, values: dict[str, Floats]) -> Floats:
    missing = covariate.missing
    drivers = (covariate.name,) if missing.mechanism == "not_at_random" else missing.depends_on
    return np.log(missing.odds_ratio or 1.0) * sum((values[name] for name in drivers), np.zeros(1))


def _even_uniforms(rows: int) -> Floats:
    """(rows, 2¹⁷): Sobol points, which take no seed. Half a step moves them off zero, to the middle of their cells."""
    # It is slow to import, and a worker that only draws patients does not need it.
    from scipy.stats import qmc

    return qmc.Sobol(rows, scramble=False).random_base2(CALIBRATION_POWER).T + 0.5 ** (CALIBRATION_POWER + 1)


def calibrated(scenario: schema.Scenario, planned: Outcome, with_effect: bool) -> ScenarioSource:
    """The source whose risks and rates of missing values are the scenario's."""
    covariates, design, missing = scenario.covariates, scenario.design, scenario.outcome.missing
    baseline = Baseline(covariates, tuple(float(np.sqrt(1 - scenario.explained(arm))) for arm in (0, 1)))
    uniforms = _even_uniforms(2 * len(covariates) + 1)
    values = baseline.values(uniforms)
    intercepts = tuple(
        shift_for(covariate.missing.rate, expit, _covariate_odds(covariate, values)) for covariate in covariates
    )
    baseline = replace(baseline, intercepts=intercepts)
    keys = scenario.outcome if with_effect else scenario.outcome.model_copy(update={"effect": 0.0, "hazard_ratio": 1.0})
    outcome = SIMULATED[keys.type].calibrated(keys, planned, baseline.signal(values, uniforms.shape[1]), baseline.noise)
    source = ScenarioSource(baseline, outcome, missing)
    if design.cluster_size:
        shared = (design.icc or 0.0) / (1 - scenario.explained(0))
        source = replace(source, clusters=Clusters(design.cluster_size, design.cluster_size_cv, shared))
    standardized = outcome.standardized(baseline.scores(uniforms, values))
    odds = source.missing_odds(baseline.recorded(uniforms, values), standardized)
    return replace(source, intercepts=tuple(map(shift_for, missing.rates, (expit, expit), odds)))
