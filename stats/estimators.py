"""The estimators, as rows of data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class ArmWeights:
    """A weight as a function of the propensities ê (B, K, n) of patients in arm a."""

    value: Callable[[Floats, int], Floats]
    # The derivative of its logarithm in each arm's linear predictor, but for the -1 in arm a's that all have.
    log_slope: Callable[[Floats], Floats]


def _overlap(propensity: Floats) -> Floats:
    """h"""
    return 1 / (1 / propensity).sum(axis=-2, keepdims=True)


INVERSE_PROPENSITY = ArmWeights(value=lambda e, a: 1 / e[:, a], log_slope=lambda e: e)
OVERLAP = ArmWeights(value=lambda e, a: _overlap(e)[:, 0] / e[:, a], log_slope=lambda e: _overlap(e) / e)


@dataclass(frozen=True)
class Estimator:
    """A weighted fit within each arm, whose predictions are averaged over all patients."""

    regresses: bool
    arm_weights: ArmWeights | None = None
    weights_for_missingness: bool = True
    # The fit is unweighted, and the weights go on its residuals.
    augmented: bool = False
    # One least-squares fit for all arms.
    common_slopes: bool = False
    # Its sample counts an outcome as missing wherever a covariate is.
    complete_covariates: bool = False


ESTIMATORS = {
    "unadj": Estimator(regresses=False),
    "reg": Estimator(regresses=True),
    "ps": Estimator(regresses=False, arm_weights=INVERSE_PROPENSITY),
    "ps_reg": Estimator(regresses=True, arm_weights=INVERSE_PROPENSITY),
    "overlap": Estimator(regresses=False, arm_weights=OVERLAP),
    "aipw": Estimator(regresses=True, arm_weights=INVERSE_PROPENSITY, augmented=True),
    "complete_case": Estimator(regresses=False, weights_for_missingness=False),
    "complete_case_ipw": Estimator(regresses=False, complete_covariates=True),
    "ancova": Estimator(regresses=True, weights_for_missingness=False, common_slopes=True),
}


def needs_missingness(names: tuple[str, ...]) -> bool:
    return any(ESTIMATORS[name].weights_for_missingness for name in names)


def needs_propensity(names: tuple[str, ...]) -> bool:
    return any(ESTIMATORS[name].arm_weights for name in names)


def weight_limit(estimator: Estimator, arm: int, shares: Floats, cap: float | None) -> float:
    """`cap` times the weight of a patient who is sure to be observed and has the arm's usual propensity."""
    if cap is None or not estimator.weights_for_missingness:
        return np.inf
    usual = estimator.arm_weights.value(shares.reshape(1, -1, 1), arm).item() if estimator.arm_weights else 1.0
    return cap * usual
