"""The limits of N times the variance of `unadj`, `reg` and `ps`, for two arms and a missingness model that is right.

Let e = P(Z = 1), p be the true probability of an observed outcome, U the missingness model's regressors,
γ_z = cov(X)⁻¹cov(X, Y(z)), Ỹ = Y(1)/e + Y(0)/(1 − e), and D = Z(Y(1) − μ_1)/e − (1 − Z)(Y(0) − μ_0)/(1 − e). Then

    v_unadj = E[D²/p] − bᵀ E[p(1 − p)UUᵀ]⁻¹ b,   where b = E[(1 − p) D U]
    v_ps    = v_unadj − e(1 − e) var(the projection of Ỹ on (1, X))
    v_reg   = v_unadj computed for Y(z) − Xᵀγ_z,  + (γ_1 − γ_0)ᵀ cov(X) (γ_1 − γ_0)
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from ..arrays import Floats

# On the scale of the log odds: far above rounding, and far below any term that the model really lacks.
MISFIT = 1e-6


@dataclass(frozen=True)
class Superpopulation:
    """So many patients that their means stand for expectations, with what no trial sees of them."""

    # (2, n): Y(0) and Y(1), and the true chance p that each would be observed.
    outcomes: Floats
    observation: Floats
    # e = P(Z = 1)
    allocation: float
    # An intercept and then the covariates: X, and those of the missingness model.
    columns: Floats
    missingness_columns: Floats
    missingness_form: str = "interacted"

    @property
    def shares(self) -> tuple[float, float]:
        return 1 - self.allocation, self.allocation

    def regressors(self, arm: int) -> Floats:
        """U, were every patient in this arm."""
        x = self.missingness_columns
        if self.missingness_form == "interacted":
            return np.vstack([x * (1 - arm), x * arm])
        return np.vstack([x, x[:1] * arm]) if self.missingness_form == "additive" else x


def large_sample_variances(population: Superpopulation) -> dict[str, float]:
    """v, by estimator. `reg` has a linear outcome model."""
    e, outcomes = population.allocation, population.outcomes
    # Xᵀγ_z, up to a constant that no variance notices.
    explained = np.linalg.lstsq(population.columns.T, outcomes.T)[0].T @ population.columns
    unadj = _unadjusted(population, outcomes)
    return {
        "unadj": unadj,
        "reg": _unadjusted(population, outcomes - explained) + float(np.var(explained[1] - explained[0])),
        "ps": unadj - e * (1 - e) * float(np.var(explained[1] / e + explained[0] / (1 - e))),
    }


def _unadjusted(population: Superpopulation, outcomes: Floats) -> float:
    """E[D²/p] − bᵀ E[p(1−p)UUᵀ]⁻¹ b. The arm is independent of all else, so it is averaged over exactly."""
    size = len(population.regressors(0))
    known_weights, b, information = 0.0, np.zeros(size), np.zeros((size, size))
    for arm, (sign, share) in enumerate(zip((-1, 1), population.shares, strict=True)):
        d = sign * (outcomes[arm] - outcomes[arm].mean()) / share
        p, u = population.observation[arm], population.regressors(arm)
        known_weights += share * float(np.mean(d**2 / p))
        b += share * u @ ((1 - p) * d) / p.size
        information += share * (u * (p * (1 - p))) @ u.T / p.size
    # Singular where an arm has nothing missing: no model is fitted there, so nothing is gained from one.
    return known_weights - float(b @ np.linalg.lstsq(information, b)[0])


def missingness_model_is_right(population: Superpopulation) -> bool:
    """Whether the true log odds of being observed are linear in U."""
    arms = [arm for arm in (0, 1) if (population.observation[arm] < 1).any()]
    if not arms:
        return True
    log_odds = logit(population.observation[arms].ravel())
    if not np.isfinite(log_odds).all() or (len(arms) == 1 and population.missingness_form == "covariates"):
        return False
    regressors = np.hstack([population.regressors(arm) for arm in arms]).T
    return bool(np.std(log_odds - regressors @ np.linalg.lstsq(regressors, log_odds)[0]) < MISFIT)
