"""The patients that each estimator needs: first from its large-sample variance, then put to the test of simulation."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..analysis.runner import Call, RunStep
from ..schemas.kinds.mean import MeanOutcome
from ..schemas.scenario.methods import with_own_variances
from ..schemas.scenario.tables import FEWEST_CLUSTERS, FEWEST_PATIENTS
from ..stats.inference.quantiles import normal_quantile
from ..stats.inference.units import JACKKNIFE_LIMIT
from ..stats.mean.large_sample import Superpopulation, large_sample_variances, missingness_model_is_right
from ..stats.threads import serial_blas
from .catalogue import setting_name
from .performance import Performance, performance
from .settings import Setting
from .trials import randomize, simulate_block, simulate_settings

MOST_SIMULATED_PATIENTS = 20_000
MOST_ROUNDS = 5
# A bias counts if it is beyond doubt, and this share of the effect: enough to move 80% power by five points.
MATERIAL_BIAS, CERTAIN_ERRORS = 0.06, 4
# Several trials in place of one vast one, to bound the memory. Together they give a variance to about 0.5%.
LARGE_TRIALS, LARGE_TRIAL_PATIENTS = 8, 50_000


@dataclass(frozen=True)
class LargeSampleLimit:
    """What an estimator tends to as a setting's trial grows: N times its variance, and its bias."""

    variance: float
    # "formula", or "sandwich" where no formula holds: N times the sandwich variance of the large trials.
    source: str
    bias: float
    bias_mcse: float


def large_sample_limits(setting: Setting, seed: int, runner: RunStep) -> dict[tuple[str, str], LargeSampleLimit]:
    """By covariate set and estimator."""
    # Only the small-sample variance allows for strata that stay small as the trial grows, such as pairs.
    variance = "small_sample" if setting.methods.variances[0] == "small_sample" else "sandwich"
    methods = replace(setting.methods, variances=with_own_variances(setting.methods.outcome, (variance, "model")))
    large = replace(setting, name="large trial", patients=LARGE_TRIAL_PATIENTS, methods=methods)
    calls = [Call(f"trial {trial + 1}", (large, seed, trial)) for trial in range(LARGE_TRIALS)]
    trials: list[dict[tuple[str, str], tuple[float, float, float]]] = runner(large_trial, calls)
    limits = {}
    for key in trials[0]:
        estimate, sandwich, formula = np.mean([trial[key] for trial in trials], axis=0).tolist()
        v, source = (sandwich, "sandwich") if np.isnan(formula) else (formula, "formula")
        bias_mcse = (v / (LARGE_TRIALS * LARGE_TRIAL_PATIENTS)) ** 0.5
        limits[key] = LargeSampleLimit(v, source, estimate - setting.source.truth, bias_mcse)
    return limits


def large_trial(setting: Setting, seed: int, trial: int) -> dict[tuple[str, str], tuple[float, float, float]]:
    """Each estimate, N times its sandwich variance, and the formula's variance on the same patients (or NaN)."""
    results = simulate_block(setting, seed, trial, trial + 1).results[0]
    with serial_blas():
        formulas = _formulas(setting, setting.random(seed, trial))
    figures: dict[tuple[str, str], tuple[float, float, float]] = {}
    for (covariate_set, estimator, _), (estimate, se, _, _) in zip(setting.methods.rows, results, strict=True):
        key = covariate_set, estimator
        figures.setdefault(key, (estimate, setting.patients * se**2, formulas.get(key, np.nan)))
    return figures


def _formulas(setting: Setting, random: np.random.Generator) -> dict[tuple[str, str], float]:
    """The paper's variances, wherever their conditions hold."""
    outcome, design = setting.methods.outcome, setting.design
    independent = not (design.strata or design.matched_on or design.minimization or design.cluster_size)
    if not (isinstance(outcome, MeanOutcome) and independent and outcome.truncate_weights is None):
        return {}
    if outcome.measures[0] != "difference" or outcome.imputations:
        return {}
    patients = setting.source.draw(random, setting.patients)
    sets = randomize(setting, patients, random).matrices()
    for_missingness = sets.pop("missingness", None)
    variances: dict[tuple[str, str], float] = {}
    for covariate_set, matrix in sets.items():
        columns = matrix.whitened, (for_missingness or matrix).whitened
        everyone = Superpopulation(
            patients.outcomes, patients.observation, design.allocation, *columns, outcome.missingness_model
        )
        if missingness_model_is_right(everyone):
            variances |= {
                (covariate_set, estimator): variance
                for estimator, variance in large_sample_variances(everyone).items()
                if estimator != "reg" or (outcome.outcome_model, outcome.slopes) == ("linear", "by_arm")
            }
    return variances


@dataclass
class Search:
    """One estimator's search for its size."""

    covariate_set: str
    estimator: str
    limit: LargeSampleLimit
    # From the large-sample variance. None if there is none.
    patients: int | None
    # Each size that was simulated, in order.
    tried: list[tuple[Setting, Performance]]
    # "confirmed", "raised", "not reached", "biased", "too large" or "not estimable". Blank while it goes on.
    status: str = ""
    # With no effect, at the size that was reached. None if none was.
    null: Performance | None = None


def patients_needed(variance: float, effect: float, power: float, confidence: float) -> float:
    """For a two-sided test, when N times the estimate's variance is `variance`."""
    return variance * (float(normal_quantile(confidence) + ndtri(power)) / effect) ** 2


def sample_sizes(
    setting: Setting, null: Setting, power: float, trials: int, seed: int, runner: RunStep
) -> pd.DataFrame:
    """The table of sample_sizes.csv. `null` is the setting without its effect."""
    limits = large_sample_limits(setting, seed, runner)
    searches = [_begin(*key, limit, setting, power) for key, limit in limits.items()]
    # Within two Monte Carlo errors, a shortfall is as likely the simulation's as the estimator's.
    enough = power - 2 * math.sqrt(power * (1 - power) / trials)
    for _ in range(MOST_ROUNDS):
        sizes = [(search, _next_size(search, setting, power)) for search in searches if not search.status]
        going = [(search, _alone(setting, search, size)) for search, size in sizes if size <= MOST_SIMULATED_PATIENTS]
        performances = _simulate([sized for _, sized in going], trials, seed, runner)
        for (search, sized), achieved in zip(going, performances, strict=True):
            search.tried.append((sized, achieved))
            if achieved.power >= enough and achieved.power > 0:
                search.status = "confirmed" if sized.patients == search.patients else "raised"
    reached = [search for search in searches if search.status in ("confirmed", "raised")]
    nulls = [_alone(null, search, search.tried[-1][0].patients) for search in reached]
    for search, without_effect in zip(reached, _simulate(nulls, trials, seed, runner), strict=True):
        search.null = without_effect
    asked = {"effect": setting.source.truth, "target_power": power, "measure": setting.methods.outcome.measures[0]}
    table = pd.DataFrame([_row(search) | asked for search in searches])
    return table.astype(dict.fromkeys(("large_sample_patients", "patients", "failed"), "Int64"))


def _begin(covariate_set: str, estimator: str, limit: LargeSampleLimit, setting: Setting, power: float) -> Search:
    is_conditional = setting.methods.is_conditional(estimator)
    effect = setting.source.truth + (limit.bias if is_conditional else 0.0)
    needed = patients_needed(limit.variance, effect, power, setting.methods.outcome.confidence)
    # The variance has no bound where some patients have next to no chance of being observed.
    if not 0 < needed < 2**53:
        return Search(covariate_set, estimator, limit, None, [], "not estimable")
    patients = _whole(needed, setting)
    biased = not is_conditional and abs(limit.bias) > max(MATERIAL_BIAS * abs(effect), CERTAIN_ERRORS * limit.bias_mcse)
    status = "biased" if biased else "too large" if patients > MOST_SIMULATED_PATIENTS else ""
    return Search(covariate_set, estimator, limit, patients, [], status)


def _whole(patients: float, setting: Setting) -> int:
    """Rounded up to whole patients, or whole clusters."""
    return math.ceil(patients / setting.cluster_size) * setting.cluster_size


def _next_size(search: Search, setting: Setting, power: float) -> int:
    if not search.tried:
        return _whole(max(search.patients or 0, FEWEST_PATIENTS, FEWEST_CLUSTERS * setting.cluster_size), setting)
    last, achieved = search.tried[-1]
    confidence = last.methods.outcome.confidence
    # As if the variance were larger by just what explains the power that was seen.
    seen = patients_needed(1, 1, max(achieved.power, 1 - confidence), confidence)
    return _whole(last.patients * min(patients_needed(1, 1, power, confidence) / seen, 2), setting)


def _alone(setting: Setting, search: Search, patients: int) -> Setting:
    """The setting at this size, with the one estimator and the first of the variances that it has."""
    variance = setting.methods.variances_of(search.estimator)[0]
    if patients > JACKKNIFE_LIMIT * setting.cluster_size and variance in ("jackknife", "bootstrap"):
        variance = "sandwich"
    methods = setting.methods.only(search.covariate_set, search.estimator, variance)
    return replace(setting, name=setting_name(patients, setting.source.truth), patients=patients, methods=methods)


def _simulate(settings: list[Setting], trials: int, seed: int, runner: RunStep) -> list[Performance]:
    blocks = simulate_settings(settings, trials, seed, runner)
    truths = [setting.source.truth for setting in settings]
    return [performance(block.results[:, 0], truth) for block, truth in zip(blocks, truths, strict=True)]


def _row(search: Search) -> dict[str, object]:
    null = search.null
    first = search.tried[0][1] if search.tried and search.tried[0][0].patients == search.patients else None
    setting, last = search.tried[-1] if null else (None, None)
    return {
        "covariate_set": search.covariate_set,
        "estimator": search.estimator,
        "status": search.status or "not reached",
        "large_sample_variance": search.limit.variance,
        "variance_source": search.limit.source,
        "large_sample_bias": search.limit.bias,
        "large_sample_bias_mcse": search.limit.bias_mcse,
        "large_sample_patients": search.patients,
        "large_sample_power": first.power if first else np.nan,
        "large_sample_power_mcse": first.power_mcse if first else np.nan,
        "patients": setting.patients if setting else None,
        "variance": search.tried[-1][0].methods.variances[0] if search.tried else "",
        "power": last.power if last else np.nan,
        "power_mcse": last.power_mcse if last else np.nan,
        "type_i_error": null.power if null else np.nan,
        "type_i_error_mcse": null.power_mcse if null else np.nan,
        "failed": last.failed if last else None,
    }
