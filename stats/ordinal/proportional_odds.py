"""The cumulative logit model among the observed patients: logit P(Y ≤ l) = α_l − β_arm − Xᵀγ.

exp(β_a) is the odds ratio of a better level, given the covariates. Let u_i be that logit at patient i's level, and v_i
at the level below. The likelihood is L_i = F(u_i) − F(v_i), where F is the logistic function and f its density. So

    the score is        s_i = [f(u_i) ∂u_i − f(v_i) ∂v_i] / L_i,
    the information is  Σ_i s_i s_iᵀ − [f′(u_i) ∂u_i ∂u_iᵀ − f′(v_i) ∂v_i ∂v_iᵀ] / L_i.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats, Integers
from ..inference.model import NO_ESTIMATE, Check, Classical, Fit, OptionalVariances, Quantity, Refitted
from ..working_models import WorkingFits, WorkingModels, inverse_root

NAME = "proportional_odds"
MOST_STEPS = 100
# The log likelihood left to gain, for each patient, at which the fit has converged.
LAST_GAIN = 1e-15
# A log odds ratio beyond this is on its way to infinity: the arms' outcomes do not overlap.
SEPARATED = 15


@dataclass(frozen=True)
class ProportionalOddsFit(Fit):
    # (β, γ, α), and their covariance from the observed information. NaN if the fit did not converge.
    parameters: Floats
    covariance: Floats


@dataclass(frozen=True)
class ProportionalOddsModel(OptionalVariances):
    """Its quantities are the log odds ratios of the compared arms. It is never resampled."""

    rank: Integers  # of the observed patients, among the levels that occur
    design: Floats  # (n, K − 1 + p): the compared arms' indicators, then the whitened covariates
    arms: int
    working_models = WorkingModels()

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(Quantity("log odds ratio", a) for a in range(1, self.arms))

    def fit(self, weights: Floats, working: WorkingFits, start: ProportionalOddsFit | None) -> ProportionalOddsFit:
        assert start is None and (weights == 1).all()
        parameters, information = self._maximize()
        root = inverse_root(information)
        covariance = root @ root.T
        compared = self.arms - 1
        # Where the covariates settle the arm, its direction is missing from the pseudo-inverse.
        identified = np.abs(np.diag(covariance @ information)[:compared] - 1) < 1e-4
        beta = np.where(identified & (np.abs(parameters[:compared]) < SEPARATED), parameters[:compared], np.nan)
        return ProportionalOddsFit({NAME: beta[np.newaxis]}, working, parameters, covariance)

    def _maximize(self) -> tuple[Floats, Floats]:
        """Newton's method, with steps halved until the likelihood, which is concave, does not fall."""
        thresholds = np.eye(self.rank.max() + 2)[:, 1:-1]
        upper, lower = (np.hstack([-self.design, thresholds[self.rank + side]]) for side in (1, 0))
        cumulative = np.bincount(self.rank).cumsum()[:-1] / self.rank.size
        parameters = np.concatenate([np.zeros(self.design.shape[1]), logit(cumulative)])

        def limits(theta: Floats) -> tuple[Floats, Floats, Floats]:
            u = np.where(self.rank == self.rank.max(), np.inf, upper @ theta)
            v = np.where(self.rank == 0, -np.inf, lower @ theta)
            # F(u) − F(v), in a form that keeps its digits in both tails.
            return u, v, expit(u) * expit(-v) * -np.expm1(v - u)

        for _ in range(MOST_STEPS):
            u, v, likelihood = limits(parameters)
            f_u, f_v = (expit(bound) * expit(-bound) / likelihood for bound in (u, v))
            scores = f_u[:, np.newaxis] * upper - f_v[:, np.newaxis] * lower
            information = scores.T @ scores + (upper.T * f_u * np.tanh(u / 2)) @ upper
            information -= (lower.T * f_v * np.tanh(v / 2)) @ lower
            root = inverse_root(information)
            step = root @ (root.T @ scores.sum(axis=0))
            if step @ scores.sum(axis=0) < LAST_GAIN * self.rank.size:
                return parameters + step, information
            with np.errstate(all="ignore"):
                floor = np.log(likelihood).sum() - 1e-13 * self.rank.size
                while not np.log(limits(parameters + step)[2]).sum() >= floor:
                    step /= 2
            parameters = parameters + step
        return parameters * np.nan, information

    def classical(self, fit: ProportionalOddsFit) -> dict[str, dict[str, Classical]]:
        return {NAME: {"model": Classical(fit.covariance[: self.arms - 1, : self.arms - 1], np.inf)}}

    def cross_check(self, fit: ProportionalOddsFit, refitted: Refitted) -> list[Check]:
        """How far a Newton step on statsmodels' likelihood would move the log odds ratios."""
        from statsmodels.miscmodels.ordinal_model import OrderedModel
        from statsmodels.tools.numdiff import approx_fprime

        if np.isnan(fit.values[NAME]).any():
            return [Check(NAME, np.nan, NO_ESTIMATE)]
        slopes = self.design.shape[1]
        # It refuses columns that add up to a constant, as they may where the rank is deficient.
        theirs = OrderedModel(self.rank, self.design, distr="logit", hasconst=False)

        def log_likelihood(theta: Floats) -> float:
            return float(theirs.loglike(np.r_[theta[: slopes + 1], np.log(np.diff(theta[slopes:]))]))

        if np.diag(fit.covariance).max() > 1e4:
            return [Check(NAME, np.nan, "A covariate separates the levels, so the maximum cannot be confirmed.")]
        score = approx_fprime(fit.parameters, log_likelihood, centered=True)
        return [Check(NAME, float(np.abs(fit.covariance @ score)[: self.arms - 1].max()))]
