"""One arm's censoring model: Cox's, with Breslow's ties, for the censorings before the horizon.

Patient i has the case weight k_i and the rate r_i = exp(x_iᵀγ). At censoring time s, C_s is the weight censored,
S_s = Σ_i k_i r_i Y_is, and x̄_s is the mean of x under those terms. The baseline hazard is λ_s = C_s/S_s, and

    the score is Σ_i k_i x_i Σ_s dM_is,    where dM_is = dC_is − Y_is r_i λ_s,
    the information is H = Σ_i k_i r_i x_i x_iᵀ Σ_s Y_is λ_s − Σ_s C_s x̄_s x̄_sᵀ.

The probability of being uncensored just before t is K_i(t) = exp(−r_i Λ(t)), with Λ(t) = Σ_{s<t} λ_s.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Flags, Floats
from ..kernels.vector_loops import linear_predictors, weighted_sums
from ..working_models import INFORMATION_TOLERANCE
from .risk_sets import CENSORED, EVENT, FollowUp, RiskSets, later, share

MOST_STEPS = 200
# A fit ends once a step is worth less than this much log likelihood for each censoring. Where a covariate separates,
# γ has no limit but K has, so the coefficients cannot be the test.
LAST_GAIN = 1e-13


@dataclass(frozen=True)
class CensoringFit:
    coefficients: Floats  # γ (B, p)
    rate: Floats  # r (B, n), up to a factor that λ makes up for
    hazard: Floats  # λ (B, censoring times)
    converged: Flags


class _Point(NamedTuple):
    """The model at one value of γ."""

    rate: Floats
    exposure: Floats  # S
    hazard: Floats
    log_likelihood: Floats


@dataclass(frozen=True)
class CensoringModel:
    sets: RiskSets  # in which a censoring is the event
    columns: Floats  # x (p, n)

    @classmethod
    def of(cls, follow_up: FollowUp, columns: Floats, horizon: float) -> Self:
        lost = (follow_up.status == CENSORED) & (follow_up.time < horizon)
        # At a tie the events leave first.
        time = np.where(lost, follow_up.time, np.nextafter(follow_up.time, -np.inf))
        return cls(RiskSets.at(np.unique(time[lost]), FollowUp(time, lost * EVENT)), columns)

    def fit(self, counts: Floats, start: CensoringFit | None) -> CensoringFit:
        """Newton's method for each row of `counts` (B, n). A step that lowers the likelihood is halved."""
        gamma = np.zeros((len(counts), len(self.columns))) + (start.coefficients if start else 0.0)
        censored = self.sets.ending(counts).sum(axis=1)
        step = np.zeros_like(gamma)
        floor = np.full(len(counts), -np.inf)
        converged = (censored == 0) | (len(self.columns) == 0)
        for _ in range(MOST_STEPS):
            if not (rows := np.flatnonzero(~converged)).size:
                break
            point = self._at(counts[rows], gamma[rows] + step[rows])
            rose = point.log_likelihood > floor[rows]
            step[rows[~rose]] /= 2
            rows, point = rows[rose], _Point(*(part[rose] for part in point))
            gamma[rows] += step[rows]
            floor[rows] = point.log_likelihood - 1e-10 * (censored[rows] + np.abs(point.log_likelihood))
            score = weighted_sums(self.columns, counts[rows] * self._residuals(point, np.ones_like(point.hazard)))
            step[rows] = self._solve(counts[rows], point, score[..., np.newaxis])[..., 0]
            converged[rows] = (score * step[rows]).sum(axis=1) < LAST_GAIN * censored[rows]
        point = self._at(counts, gamma + step)
        return CensoringFit(gamma + step, point.rate, point.hazard, converged & np.isfinite(point.log_likelihood))

    def cumulative_hazard(self, fit: CensoringFit, times: Floats) -> Floats:
        """Λ (B, J), just before each of `times`."""
        running = np.hstack([np.zeros((len(fit.hazard), 1)), fit.hazard.cumsum(axis=1)])
        return running.take(self.sets.times.searchsorted(times), 1)

    def influence(self, fit: CensoringFit, times: Floats, in_log_rate: Floats, in_cumulative: Floats) -> Floats:
        """The part (n,) of a quantity's influence that passes through this model.

        Given its derivatives v_i in log r_i and m_j in Λ(t_j), that in λ_s is n_s = Σ m_j over t_j > s. Then

            φ_i = Σ_s [n_s/S_s + bᵀ(x_i − x̄_s)] dM_is,    where b = H⁻¹(Σ_i v_i x_i − Σ_s n_s λ_s x̄_s).
        """
        ones = np.ones_like(fit.rate)
        point = self._at(ones, fit.coefficients)
        in_hazard = np.append(later(in_cumulative), 0.0)[times.searchsorted(self.sets.times, "right")]
        means = self._means(ones, point)[0]
        gradient = self.columns @ in_log_rate - means @ (in_hazard * point.hazard[0])
        b = self._solve(ones, point, gradient.reshape(1, -1, 1))[0, :, 0]
        by_time = self._residuals(point, share(in_hazard, point.exposure) - b @ means)
        return (by_time + b @ self.columns * self._residuals(point, np.ones_like(point.hazard)))[0]

    def _at(self, counts: Floats, gamma: Floats) -> _Point:
        censored = self.sets.ending(counts)
        # A patient who is in none of the risk sets that count may have any rate, and must not set the scale.
        exposed = (counts > 0) & (self.sets.while_at_risk(censored) > 0)
        eta = linear_predictors(self.columns, gamma) if len(self.columns) else np.zeros_like(counts)
        eta = np.where(exposed, eta - eta.max(axis=1, keepdims=True, where=exposed, initial=-np.inf), 0.0)
        rate = np.exp(eta) * exposed
        exposure = self.sets.at_risk(counts * rate)
        # A sum that has all but underflowed has lost its digits, so such a γ counts as a step too far.
        logs = np.log(np.where(censored > 0, np.where(exposure > 1e-250, exposure, np.nan), 1.0))
        log_likelihood = (self.sets.ending(counts * eta) - censored * logs).sum(axis=1)
        return _Point(rate, exposure, share(censored, exposure), log_likelihood)

    def _residuals(self, point: _Point, values: Floats) -> Floats:
        """Σ_s v_s dM_is"""
        return self.sets.at_end(values) - point.rate * self.sets.while_at_risk(values * point.hazard)

    def _means(self, counts: Floats, point: _Point) -> Floats:
        """x̄ (B, p, censoring times)"""
        terms = (counts * point.rate)[:, np.newaxis] * self.columns
        sums = self.sets.at_risk(terms.reshape(-1, terms.shape[2])).reshape(*terms.shape[:2], self.sets.times.size)
        return share(sums, point.exposure[:, np.newaxis])

    def _solve(self, counts: Floats, point: _Point, right: Floats) -> Floats:
        """H⁺ times `right` (B, p, 1)."""
        x, means = self.columns, self._means(counts, point)
        censored = self.sets.ending(counts)[:, np.newaxis]
        expected = (counts * point.rate * self.sets.while_at_risk(point.hazard))[:, np.newaxis]
        moments = (x * expected) @ x.T
        values, vectors = np.linalg.eigh(moments - (means * censored) @ means.transpose(0, 2, 1))
        # H is a difference, so its rounding is in proportion to the larger term.
        kept = values > INFORMATION_TOLERANCE * np.trace(moments, axis1=1, axis2=2)[:, np.newaxis]
        return vectors @ share(vectors.transpose(0, 2, 1) @ right, (values * kept)[..., np.newaxis])
