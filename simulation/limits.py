"""What each estimator tends to as a setting's trial grows: N times its variance, and its bias."""

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.runner import Call, Runner
from ..schemas.kinds.mean import MeanOutcome
from ..stats.mean.large_sample import Superpopulation, large_sample_variances, missingness_model_is_right
from ..stats.threads import serial_blas
from .randomization import Fixed, Simple
from .settings import Setting
from .trials import planned_outcome, randomize, simulate_block

# Several trials in place of one vast one, to bound the memory. Together they give a variance to about 0.5%.
LARGE_TRIALS, LARGE_TRIAL_PATIENTS = 8, 50_000


@dataclass(frozen=True)
class LargeSampleLimit:
    variance: float
    # "formula", or "sandwich" where no formula holds: N times the sandwich variance of the large trials.
    source: str
    bias: float
    bias_mcse: float


def large_sample_limits(setting: Setting, seed: int, runner: Runner) -> dict[tuple[str, str], LargeSampleLimit]:
    """By covariate set and estimator."""
    # Only the small-sample variance allows for strata that stay small as the trial grows, such as pairs.
    variance = "small_sample" if setting.methods.variances[0] == "small_sample" else "sandwich"
    methods = setting.methods.model_copy(update={"variances": (variance, "model")})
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
    found: dict[tuple[str, str], tuple[float, float, float]] = {}
    for (covariate_set, estimator, _), (estimate, se, _, _) in zip(setting.methods.rows, results, strict=True):
        key = covariate_set, estimator
        found.setdefault(key, (estimate, setting.patients * se**2, formulas.get(key, np.nan)))
    return found


def _formulas(setting: Setting, random: np.random.Generator) -> dict[tuple[str, str], float]:
    """The paper's variances, wherever their conditions hold."""
    plan = planned_outcome(setting)
    independent = setting.randomization in (Simple(), Fixed()) and setting.cluster_size == 1
    if not (isinstance(plan, MeanOutcome) and independent and plan.truncate_weights is None):
        return {}
    patients = setting.source.draw(random, setting.patients)
    sets = randomize(setting, plan, patients, random).matrices()
    for_missingness = sets.pop("missingness", None)
    found: dict[tuple[str, str], float] = {}
    for covariate_set, matrix in sets.items():
        columns = matrix.whitened, (for_missingness or matrix).whitened
        everyone = Superpopulation(
            patients.outcomes, patients.observation, setting.allocation, *columns, plan.missingness_model
        )
        if missingness_model_is_right(everyone):
            found |= {
                (covariate_set, estimator): variance
                for estimator, variance in large_sample_variances(everyone).items()
                if estimator != "reg" or (plan.outcome_model, plan.slopes) == ("linear", "by_arm")
            }
    return found
