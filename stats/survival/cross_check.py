"""The independent check of a time to event. It shares no risk set, weight or running sum with the code under it."""

import numpy as np
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from ..arrays import Flags, Floats, Integers
from ..cross_check import NotComparable
from ..inference.model import NO_ESTIMATE, Check, Refitted
from .comparators import ComparatorFit, ComparatorModel
from .model import LOG_HAZARD_RATIO, RISK, CurvesFit, CurvesModel
from .risk_sets import CENSORED, EVENT, FollowUp

# Censoring weights are checked term by term, which for more patients × event times than this would take minutes.
MOST_TERMS = 10**9


def compare_curves(model: CurvesModel, fit: CurvesFit, refitted: Refitted) -> list[Check]:
    """For each estimator, its worst quantity: a log hazard ratio, a risk, or a restricted mean over the horizon."""
    found = []
    for name in model.estimators:
        try:
            found.append(Check(name, _worst(model, fit, name, _weights(model.arm, name, refitted.propensity))))
        except NotComparable as reason:
            found.append(Check(name, np.nan, str(reason)))
    for a, own in enumerate(fit.censoring):
        if own and own.converged[0]:
            score = _censoring_score(model, a, own.coefficients[0], refitted.columns["censoring"])
            found.append(Check("censoring", score))
    worst = {each.quantity: each for each in sorted(found, key=lambda each: np.nan_to_num(each.difference, nan=np.inf))}
    return [worst[name] for name in dict.fromkeys(each.quantity for each in found)]


def _weights(arm: Integers, estimator: str, propensity: Floats | None) -> Floats:
    if estimator == "unadj" or propensity is None:
        return np.ones(arm.size)
    inverse = 1 / propensity[arm, np.arange(arm.size)]
    if estimator == "ps":
        return inverse
    if propensity.min() < 1e-8:
        raise NotComparable("The propensity model separates, so some overlap weights are known only to be tiny.")
    return inverse / (1 / propensity).sum(axis=0)


def _worst(model: CurvesModel, fit: CurvesFit, estimator: str, weights: Floats) -> float:
    differences, curves = [], {}
    for (name, a, _), ours in zip(model.quantities, fit.values[estimator][0], strict=True):
        if not np.isfinite(ours):
            continue
        if name == LOG_HAZARD_RATIO:
            rows = np.isin(model.arm, (0, a))
            residuals, information = _residuals(model.follow_up.take(rows), model.arm[rows] == a, weights[rows], ours)
            differences.append(weights[rows] @ residuals / information)
            continue
        assert model.horizon is not None
        if a not in curves:
            curves[a] = _curve(model, fit, a, weights[model.arm == a])
        times, survival, risk = curves[a]
        area = np.diff(np.r_[0, times, model.horizon]) @ np.r_[1, survival]
        differences.append(risk - ours if name == RISK else (area - ours) / model.horizon)
    if not differences:
        raise NotComparable(NO_ESTIMATE)
    return float(np.abs(differences).max())


def _curve(model: CurvesModel, fit: CurvesFit, arm: int, weights: Floats) -> tuple[Floats, Floats, float]:
    """The event times up to the horizon, the curve at each, and the risk."""
    own = model.follow_up.take(model.arm == arm)
    status = np.where(own.time <= model.courses[arm].horizon, own.status, CENSORED)
    if not status.any():
        return np.empty(0), np.empty(0), 0.0
    if (censoring := fit.censoring[arm]) is None:
        curve = SurvfuncRight(own.time, status > 0, freq_weights=weights)
        return curve.surv_times, curve.surv_prob, CumIncidenceRight(own.time, status, freq_weights=weights).cinc[0][-1]
    times = np.unique(own.time[status > 0])
    if times.size * own.time.size > MOST_TERMS:
        raise NotComparable("The trial is too large for its censoring weights to be summed term by term.")
    lost, eta = _censoring_terms(model, arm, censoring.coefficients[0])
    exponent, free, risk, survival = np.zeros(eta.size), 1.0, 0.0, []
    for t in np.unique(own.time[lost | (status > 0)]):
        if (ending := (own.time == t) & (status > 0)).any():
            now = np.where(own.time >= t, weights * np.exp(exponent), 0.0)
            risk += free * now[ending & (status == EVENT)].sum() / now.sum()
            free *= 1 - now[ending].sum() / now.sum()
            survival.append(free)
        if (leaving := (own.time == t) & lost).any():
            exposed = leaving | (own.time > t)
            rate = np.exp(eta[exposed] - eta[exposed].max())
            exponent[exposed] += leaving.sum() * rate / rate.sum()
    return times, np.array(survival), risk


def _censoring_terms(model: CurvesModel, arm: int, coefficients: Floats) -> tuple[Flags, Floats]:
    """Which of the arm's patients were censored before the horizon, and each one's linear predictor."""
    assert model.censoring_columns is not None
    own = model.follow_up.take(model.arm == arm)
    lost = (own.status == CENSORED) & (own.time < model.courses[arm].horizon)
    return lost, coefficients @ model.censoring_columns[:, model.arm == arm]


def _censoring_score(model: CurvesModel, arm: int, coefficients: Floats, columns: Floats) -> float:
    """statsmodels' score at our fit, for each censoring. The likelihood is concave, so 0 marks its maximum."""
    lost, eta = _censoring_terms(model, arm, coefficients)
    if not lost.any() or not columns.size:
        return 0.0
    # Each censoring goes just after the events of its time.
    order = 2.0 * np.unique(model.follow_up.time[model.arm == arm], return_inverse=True)[1] + lost + 1
    theirs = PHReg(order, columns[model.arm == arm], lost * 1, offset=eta, ties="breslow")
    return float(np.abs(theirs.score(np.zeros(columns.shape[1]))).max() / lost.sum())


def _residuals(follow_up: FollowUp, treated: Flags, weights: Floats, theta: float) -> tuple[Floats, float]:
    """The score residuals and the information of Cox's model, written out since statsmodels' takes no weights."""
    place = np.unique(follow_up.time, return_inverse=True)[1]
    event, rate = follow_up.status == EVENT, np.exp(theta * treated)
    total, of_arm = (np.bincount(place, weights * rate * each)[::-1].cumsum()[::-1] for each in (1, treated))
    events, mean = np.bincount(place, weights * event), of_arm / total
    expected = treated * (events / total).cumsum()[place] - (mean * events / total).cumsum()[place]
    return event * (treated - mean[place]) - rate * expected, events @ (mean * (1 - mean))


def compare_comparator(model: ComparatorModel, fit: ComparatorFit, refitted: Refitted) -> Check:
    """How far a Newton step on statsmodels' partial likelihood would move a log hazard ratio.

    For `cox` its standard error and the log-rank statistic are compared too.
    """
    differences = []
    for a, ours in enumerate(fit.values[model.estimator][0], 1):
        if not np.isfinite(ours):
            continue
        rows = np.isin(model.arm, (0, a))
        own, treated = model.follow_up.take(rows), model.arm[rows] == a
        stratum = np.zeros(treated.size) if model.stratum is None else model.stratum[rows]
        # statsmodels takes a time of 0 for one before entry.
        order = np.unique(own.time, return_inverse=True)[1] + 1.0
        theirs = PHReg(order, treated[:, np.newaxis] * 1.0, (own.status == EVENT) * 1, strata=stratum, ties=model.ties)
        score, information = theirs.score(np.array([ours]))[0], -theirs.hessian(np.array([ours])).item()
        strata = np.split(stratum.argsort(kind="stable"), np.unique(stratum, return_counts=True)[1].cumsum()[:-1])
        if model.columns is None:
            chi_square = _log_rank(own, treated, strata)
            differences.append(information * fit.variance[a - 1] - 1)
            differences += [] if np.isnan(chi_square) else [(chi_square - fit.chi_square[a - 1]) / (1 + chi_square)]
        else:
            score -= _explained(own, treated, strata, refitted.columns["adjustment"][rows], ours)
        differences.append(score / information)
    if not differences:
        return Check(model.estimator, np.nan, NO_ESTIMATE)
    return Check(model.estimator, float(np.abs(differences).max()))


def _log_rank(follow_up: FollowUp, treated: Flags, strata: list[Integers]) -> float:
    """Written out, since statsmodels' `survdiff` fails on a stratum that lacks an arm."""
    excess = variance = 0.0
    for rows in strata:
        place, event = np.unique(follow_up.time[rows], return_inverse=True)[1], follow_up.status[rows] == EVENT
        n, n1 = (np.bincount(place, each)[::-1].cumsum()[::-1] for each in (np.ones(rows.size), treated[rows]))
        d = np.bincount(place, event)
        excess += event[treated[rows]].sum() - d @ (n1 / n)
        variance += d @ (n1 * (n - n1) * (n - d) / (n**2 * np.maximum(n - 1, 1)))
    return excess**2 / variance if variance > 0 else np.nan


def _explained(follow_up: FollowUp, treated: Flags, strata: list[Integers], x: Floats, theta: float) -> float:
    """The part of the score that the covariates explain, at the unadjusted estimate. `theta` is a first guess."""
    residuals, within, in_cell = np.zeros(treated.size), x.copy(), x.copy()
    for _ in range(100):
        information = 0.0
        for rows in strata:
            residuals[rows], own = _residuals(follow_up.take(rows), treated[rows], np.ones(rows.size), theta)
            information += own
        theta += (step := np.clip(residuals.sum() / information, -1, 1))
        if abs(step) < 1e-11:
            break
    for rows in strata:
        within[rows] -= x[rows].mean(axis=0)
        for cell in filter(len, (rows[treated[rows]], rows[~treated[rows]])):
            in_cell[cell] -= x[cell].mean(axis=0)
    _, singular, right = np.linalg.svd(within, full_matrices=False)
    kept = singular > 1e-8 * np.sqrt(treated.size)
    whitening, shift = right[kept].T / singular[kept], 0.0
    for arm in (treated, ~treated):
        design = in_cell[arm] @ whitening
        if (largest := np.linalg.norm(design, 2) if design.size else 0.0) > 1e-8:
            shift += within[arm].sum(axis=0) @ whitening @ np.linalg.lstsq(design, residuals[arm], 1e-8 / largest)[0]
    return shift
