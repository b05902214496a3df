"""The independent check of a time to event. It shares no risk set, weight or running sum with the code under it."""

from typing import NamedTuple

import numpy as np
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from ..arrays import Flags, Floats, Integers
from ..cross_check import NotComparable
from ..inference.model import NO_ESTIMATE, Check, Quantity, Refitted
from .censoring import CensoringFit
from .risk_sets import CENSORED, EVENT, LOG_HAZARD_RATIO, RISK, FollowUp

# Censoring weights are checked term by term, which for more patients × event times than this would take minutes.
MOST_TERMS = 10**9


class CurvesCheck(NamedTuple):
    """The data behind the weighted curves, and our censoring models, which are checked by their score."""

    follow_up: FollowUp
    arm: Integers
    horizon: float | None
    censoring_columns: Floats | None
    censoring: tuple[CensoringFit | None, ...]

    def compare(self, quantities: tuple[Quantity, ...], values: dict[str, Floats], refitted: Refitted) -> list[Check]:
        """For each estimator, its worst quantity: a log hazard ratio, a risk, or a restricted mean over the horizon."""
        checks = []
        for name, ours in values.items():
            try:
                weights = _weights(self.arm, name, refitted.propensity)
                checks.append(Check(name, self._worst(quantities, ours[0], weights)))
            except NotComparable as reason:
                checks.append(Check(name, np.nan, str(reason)))
        converged = [a for a, fit in enumerate(self.censoring) if fit and fit.converged[0]]
        if converged:
            scores = [self._censoring_score(a, refitted.columns["censoring"]) for a in converged]
            checks.append(Check("censoring", float(np.max(scores))))
        return checks

    def _worst(self, quantities: tuple[Quantity, ...], values: Floats, weights: Floats) -> float:
        differences, curves = [], {}
        for (name, a, _), ours in zip(quantities, values, strict=True):
            if not np.isfinite(ours):
                continue
            if name == LOG_HAZARD_RATIO:
                rows = np.isin(self.arm, (0, a))
                residuals, information = _residuals(self.follow_up.take(rows), self.arm[rows] == a, weights[rows], ours)
                differences.append(weights[rows] @ residuals / information)
                continue
            assert self.horizon is not None
            if a not in curves:
                curves[a] = self._curve(a, self.horizon, weights[self.arm == a])
            times, survival, risk = curves[a]
            area = np.diff(np.r_[0, times, self.horizon]) @ np.r_[1, survival]
            differences.append(risk - ours if name == RISK else (area - ours) / self.horizon)
        if not differences:
            raise NotComparable(NO_ESTIMATE)
        return float(np.abs(differences).max())

    def _curve(self, arm: int, horizon: float, weights: Floats) -> tuple[Floats, Floats, float]:
        """The event times up to the horizon, the curve at each, and the risk."""
        time = self.follow_up.time[self.arm == arm]
        status = np.where(time <= horizon, self.follow_up.status[self.arm == arm], CENSORED)
        if not status.any():
            return np.empty(0), np.empty(0), 0.0
        if self.censoring[arm] is None:
            curve = SurvfuncRight(time, status > 0, freq_weights=weights)
            return curve.surv_times, curve.surv_prob, CumIncidenceRight(time, status, freq_weights=weights).cinc[0][-1]
        times = np.unique(time[status > 0])
        if times.size * time.size > MOST_TERMS:
            raise NotComparable("The trial is too large for its censoring weights to be summed term by term.")
        lost, eta = self._censoring_terms(arm)
        exponent = np.zeros(eta.size)
        free, risk, survival = 1.0, 0.0, []
        for t in np.unique(time[lost | (status > 0)]):
            if (ending := (time == t) & (status > 0)).any():
                now = np.where(time >= t, weights * np.exp(exponent), 0.0)
                risk += free * now[ending & (status == EVENT)].sum() / now.sum()
                free *= 1 - now[ending].sum() / now.sum()
                survival.append(free)
            if (leaving := (time == t) & lost).any():
                exposed = leaving | (time > t)
                rate = np.exp(eta[exposed] - eta[exposed].max())
                exponent[exposed] += leaving.sum() * rate / rate.sum()
        return times, np.array(survival), risk

    def _censoring_terms(self, arm: int) -> tuple[Flags, Floats]:
        """Which of the arm's patients were censored before the horizon, and each one's linear predictor."""
        fit = self.censoring[arm]
        assert fit is not None and self.censoring_columns is not None and self.horizon is not None
        lost = (self.follow_up.status == CENSORED) & (self.follow_up.time < self.horizon)
        return lost[self.arm == arm], fit.coefficients[0] @ self.censoring_columns[:, self.arm == arm]

    def _censoring_score(self, arm: int, columns: Floats) -> float:
        """statsmodels' score at our fit, for each censoring. The likelihood is concave, so 0 marks its maximum."""
        lost, eta = self._censoring_terms(arm)
        if not lost.any() or not columns.size:
            return 0.0
        # Each censoring goes just after the events of its time.
        order = 2.0 * np.unique(self.follow_up.time[self.arm == arm], return_inverse=True)[1] + lost + 1
        theirs = PHReg(order, columns[self.arm == arm], lost * 1, offset=eta, ties="breslow")
        return float(np.abs(theirs.score(np.zeros(columns.shape[1]))).max() / lost.sum())


def _weights(arm: Integers, estimator: str, propensity: Floats | None) -> Floats:
    if estimator == "unadj" or propensity is None:
        return np.ones(arm.size)
    inverse = 1 / propensity[arm, np.arange(arm.size)]
    if estimator == "ps":
        return inverse
    if propensity.min() < 1e-8:
        raise NotComparable("The propensity model separates, so some overlap weights are known only to be tiny.")
    return inverse / (1 / propensity).sum(axis=0)


def _residuals(follow_up: FollowUp, treated: Flags, weights: Floats, theta: float) -> tuple[Floats, float]:
    """The score residuals and the information of Cox's model, written out since statsmodels' takes no weights."""
    place = np.unique(follow_up.time, return_inverse=True)[1]
    event = follow_up.status == EVENT
    rate = np.exp(theta * treated)
    total, of_arm = (np.bincount(place, weights * rate * among)[::-1].cumsum()[::-1] for among in (1, treated))
    events = np.bincount(place, weights * event)
    mean = of_arm / total
    expected = treated * (events / total).cumsum()[place] - (mean * events / total).cumsum()[place]
    return event * (treated - mean[place]) - rate * expected, events @ (mean * (1 - mean))


def compare_comparator(
    name: str, follow_up: FollowUp, arm: Integers, stratum: Integers | None, ties: str, x: Floats | None, ours: Floats
) -> Check:
    """How far a Newton step on statsmodels' partial likelihood would move a log hazard ratio.

    `ours` has a row for each compared arm: θ, its variance and the test's statistic. For `cox`, which has no
    covariates `x`, the last two are compared too.
    """
    differences = []
    for a, (theta, variance, our_chi_square) in enumerate(ours, 1):
        if not np.isfinite(theta):
            continue
        rows = np.isin(arm, (0, a))
        pair, treated = follow_up.take(rows), arm[rows] == a
        codes = np.zeros(treated.size) if stratum is None else stratum[rows]
        # statsmodels takes a time of 0 for one before entry.
        order = np.unique(pair.time, return_inverse=True)[1] + 1.0
        theirs = PHReg(order, treated[:, np.newaxis] * 1.0, (pair.status == EVENT) * 1, strata=codes, ties=ties)
        score, information = theirs.score(np.array([theta]))[0], -theirs.hessian(np.array([theta])).item()
        strata = np.split(codes.argsort(kind="stable"), np.unique(codes, return_counts=True)[1].cumsum()[:-1])
        if x is None:
            chi_square = _log_rank(pair, treated, strata)
            differences.append(information * variance - 1)
            differences += [] if np.isnan(chi_square) else [(chi_square - our_chi_square) / (1 + chi_square)]
        else:
            score -= _explained(pair, treated, strata, x[rows], theta)
        differences.append(score / information)
    if not differences:
        return Check(name, np.nan, NO_ESTIMATE)
    return Check(name, float(np.abs(differences).max()))


def _log_rank(follow_up: FollowUp, treated: Flags, strata: list[Integers]) -> float:
    """Written out, since statsmodels' `survdiff` fails on a stratum that lacks an arm."""
    excess = variance = 0.0
    for rows in strata:
        place = np.unique(follow_up.time[rows], return_inverse=True)[1]
        event = follow_up.status[rows] == EVENT
        n, n1 = (np.bincount(place, among)[::-1].cumsum()[::-1] for among in (np.ones(rows.size), treated[rows]))
        d = np.bincount(place, event)
        excess += event[treated[rows]].sum() - d @ (n1 / n)
        variance += d @ (n1 * (n - n1) * (n - d) / (n**2 * np.maximum(n - 1, 1)))
    return excess**2 / variance if variance > 0 else np.nan


def _explained(follow_up: FollowUp, treated: Flags, strata: list[Integers], x: Floats, theta: float) -> float:
    """The part of the score that the covariates explain, at the unadjusted estimate. `theta` is a first guess."""
    residuals = np.zeros(treated.size)
    for _ in range(100):
        information = 0.0
        for rows in strata:
            residuals[rows], in_stratum = _residuals(follow_up.take(rows), treated[rows], np.ones(rows.size), theta)
            information += in_stratum
        theta += (step := np.clip(residuals.sum() / information, -1, 1))
        if abs(step) < 1e-11:
            break
    within, in_cell = x.copy(), x.copy()
    for rows in strata:
        within[rows] -= x[rows].mean(axis=0)
        for cell in filter(len, (rows[treated[rows]], rows[~treated[rows]])):
            in_cell[cell] -= x[cell].mean(axis=0)
    _, singular, right = np.linalg.svd(within, full_matrices=False)
    kept = singular > 1e-8 * np.sqrt(treated.size)
    whitening = right[kept].T / singular[kept]
    shift = 0.0
    for arm in (treated, ~treated):
        design = in_cell[arm] @ whitening
        if (largest := np.linalg.norm(design, 2) if design.size else 0.0) > 1e-8:
            shift += within[arm].sum(axis=0) @ whitening @ np.linalg.lstsq(design, residuals[arm], 1e-8 / largest)[0]
    return shift
