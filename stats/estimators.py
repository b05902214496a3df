"""What sets each estimator apart, as rows of data. Plans, fits, warnings and reports all read these traits.

Zhao, Ding and Li's estimators are here, since several kinds of outcome use them. A kind adds its own comparators.

Anqi Zhao, Peng Ding and Fan Li (2024). Covariate adjustment in randomized experiments with missing outcomes and
covariates. Biometrika. doi:10.1093/biomet/asae017
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .arrays import Floats


@dataclass(frozen=True)
class ArmWeights:
    """A weight as a function of the propensities ê (B, K, n) of patients in arm a."""

    value: Callable[[Floats, int], Floats]
    # The derivative of its logarithm in each arm's linear predictor, but for the -1 in arm a's that all have.
    log_slope: Callable[[Floats], Floats]


def _overlap(propensity: Floats) -> Floats:
    """h = 1/Σ_b(1/ê_b), which for two arms is ê(1 − ê)."""
    return 1 / (1 / propensity).sum(axis=-2, keepdims=True)


INVERSE_PROPENSITY = ArmWeights(value=lambda e, a: 1 / e[:, a], log_slope=lambda e: e)
OVERLAP = ArmWeights(value=lambda e, a: _overlap(e)[:, 0] / e[:, a], log_slope=lambda e: _overlap(e) / e)


@dataclass(frozen=True)
class Estimator:
    # It fits a regression of the outcome on the covariates.
    regresses: bool = False
    # Its weights' factor from the propensity score.
    arm_weights: ArmWeights | None = None
    # Its weights have the factor 1/p̂.
    weights_for_missingness: bool = True
    # The regression is unweighted, and the weights go on its residuals.
    augmented: bool = False
    # One regression serves all arms.
    common_slopes: bool = False
    # It counts an outcome as missing wherever a covariate is.
    complete_covariates: bool = False
    # It is a conventional analysis, shown for comparison.
    comparator: bool = False
    # It has a variance from its model's own assumptions, which `inference = "model"` chooses.
    model_variance: bool = False
    # It has no other, so it is never resampled.
    model_only: bool = False
    # That variance allows for clusters all the same.
    allows_clusters: bool = False
    # Under that model its estimates at successive looks have independent increments, so that variance can serve them.
    independent_increments: bool = False
    # It compares the arms within each stratum of the randomization.
    within_strata: bool = False
    # Its odds ratio or hazard ratio is that among patients with the same covariates, and not a marginal one.
    conditional: bool = False

    @property
    def adjusts(self) -> bool:
        """Whether it uses the covariates for more than weighting for missing outcomes."""
        return self.regresses or self.arm_weights is not None

    @property
    def weighting_model(self) -> str:
        """The name of the model behind its weights for missing outcomes. Blank if it has no such weights."""
        if not self.weights_for_missingness:
            return ""
        return "completeness" if self.complete_covariates else "missingness"

    @property
    def weighted(self) -> bool:
        return self.weights_for_missingness or self.arm_weights is not None


ESTIMATORS = {
    "unadj": Estimator(),
    "reg": Estimator(regresses=True),
    "ps": Estimator(arm_weights=INVERSE_PROPENSITY),
    "ps_reg": Estimator(regresses=True, arm_weights=INVERSE_PROPENSITY),
    "overlap": Estimator(arm_weights=OVERLAP),
    "aipw": Estimator(regresses=True, arm_weights=INVERSE_PROPENSITY, augmented=True),
    "complete_case": Estimator(weights_for_missingness=False, comparator=True),
    "complete_case_ipw": Estimator(complete_covariates=True, comparator=True),
    "ancova": Estimator(
        regresses=True,
        weights_for_missingness=False,
        common_slopes=True,
        comparator=True,
        model_variance=True,
        independent_increments=True,
    ),
}


def needs_propensity(names: Iterable[str]) -> bool:
    return any(ESTIMATORS[name].arm_weights for name in names)
