"""The patients that each estimator needs: first from its large-sample variance, then put to the test of simulation."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..analysis.runner import Runner
from ..schemas.scenario.tables import FEWEST_CLUSTERS, FEWEST_PATIENTS
from ..stats.inference.intervals import JACKKNIFE_LIMIT
from .blocks import simulate_settings
from .catalogue import setting_name
from .limits import LargeSampleLimit, large_sample_limits
from .performance import Performance, performance
from .settings import Setting

MOST_SIMULATED_PATIENTS = 20_000
MOST_ROUNDS = 5
# A bias counts if it is beyond doubt, and this share of the effect: enough to move 80% power by five points.
MATERIAL_BIAS, CERTAIN_ERRORS = 0.06, 4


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


def patients_needed(variance: float, effect: float, power: float, confidence: float) -> float:
    """For a two-sided test, when N times the estimate's variance is `variance`."""
    return variance * (float(ndtri((1 + confidence) / 2) + ndtri(power)) / effect) ** 2


def sample_sizes(setting: Setting, null: Setting, power: float, trials: int, seed: int, runner: Runner) -> pd.DataFrame:
    """The table of sample_sizes.csv. `null` is the setting without its effect."""
    truth = setting.source.truth
    searches = [
        _begin(*key, limit, setting, power) for key, limit in large_sample_limits(setting, seed, runner).items()
    ]
    # Within two Monte Carlo errors, a shortfall is as likely the simulation's as the estimator's.
    enough = power - 2 * math.sqrt(power * (1 - power) / trials)
    for _ in range(MOST_ROUNDS):
        sizes = [(search, _next_size(search, setting, power)) for search in searches if not search.status]
        going = [(search, _alone(setting, search, size)) for search, size in sizes if size <= MOST_SIMULATED_PATIENTS]
        for (search, own), found in zip(going, _simulate([own for _, own in going], trials, seed, runner), strict=True):
            search.tried.append((own, found))
            if found.power >= enough and found.power > 0:
                search.status = "confirmed" if own.patients == search.patients else "raised"
    reached = [search for search in searches if search.status in ("confirmed", "raised")]
    nulls = _simulate([_alone(null, search, search.tried[-1][0].patients) for search in reached], trials, seed, runner)
    type_i = {(search.covariate_set, search.estimator): found for search, found in zip(reached, nulls, strict=True)}
    rows = [_row(search, type_i.get((search.covariate_set, search.estimator))) for search in searches]
    table = pd.DataFrame(rows).assign(effect=truth, target_power=power, measure=setting.methods.measure)
    return table.astype(dict.fromkeys(("large_sample_patients", "patients", "failed"), "Int64"))


def _begin(covariate_set: str, estimator: str, limit: LargeSampleLimit, setting: Setting, power: float) -> Search:
    effect = setting.source.truth
    needed = patients_needed(limit.variance, effect, power, setting.methods.confidence)
    # The variance has no bound where some patients have next to no chance of being observed.
    if not 0 < needed < 2**53:
        return Search(covariate_set, estimator, limit, None, [], "not estimable")
    patients = _whole(needed, setting)
    biased = abs(limit.bias) > max(MATERIAL_BIAS * abs(effect), CERTAIN_ERRORS * limit.bias_mcse)
    status = "biased" if biased else "too large" if patients > MOST_SIMULATED_PATIENTS else ""
    return Search(covariate_set, estimator, limit, patients, [], status)


def _whole(patients: float, setting: Setting) -> int:
    """Rounded up to whole patients, or whole clusters."""
    return math.ceil(patients / setting.cluster_size) * setting.cluster_size


def _next_size(search: Search, setting: Setting, power: float) -> int:
    if not search.tried:
        return _whole(max(search.patients or 0, FEWEST_PATIENTS, FEWEST_CLUSTERS * setting.cluster_size), setting)
    last, found = search.tried[-1]
    confidence = last.methods.confidence
    # As if the variance were larger by just what explains the power that was seen.
    seen = patients_needed(1, 1, max(found.power, 1 - confidence), confidence)
    return _whole(last.patients * min(patients_needed(1, 1, power, confidence) / seen, 2), setting)


def _alone(setting: Setting, search: Search, patients: int) -> Setting:
    """The setting at this size, with the one estimator and the first of the variances that it has."""
    variance = setting.methods.variances_of(search.estimator)[0]
    if patients > JACKKNIFE_LIMIT * setting.cluster_size and variance in ("jackknife", "bootstrap"):
        variance = "sandwich"
    keys = {"estimators": (search.estimator,), "covariate_sets": (search.covariate_set,), "variances": (variance,)}
    name = setting_name(patients, setting.source.truth)
    return replace(setting, name=name, patients=patients, methods=setting.methods.model_copy(update=keys))


def _simulate(settings: list[Setting], trials: int, seed: int, runner: Runner) -> list[Performance]:
    blocks = simulate_settings(settings, trials, seed, runner)
    return [performance(block.results[:, 0], own.source.truth) for own, block in zip(settings, blocks, strict=True)]


def _row(search: Search, null: Performance | None) -> dict[str, object]:
    """`null` is there only if a size was reached."""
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
