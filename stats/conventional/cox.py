"""Cox's model of the arm and the covariates, within any strata.

At event j, patient i has the share p_ij = r_i (Y_ij − f_j D_ij)/S_j of the risk set, where r = exp(xᵀβ), Y marks those
at risk, D those whose event is tied with j, and S_j makes the shares sum to 1. Breslow's f is 0. Efron's is k/d for the
k-th of d tied events, counted from 0. With m_j = Σ_i p_ij x_i,

    the score is Σ_j (x_j − m_j),   and the information is I = Σ_j (Σ_i p_ij x_i x_iᵀ − m_j m_jᵀ).

Lin and Wei (1989), Journal of the American Statistical Association 84:1074. Heinze and Schemper (2001), Biometrics
57:114.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..arrays import Floats, Integers
from .likelihood import FLAT, INFINITE, NO_EVENTS, NOT_CONVERGED, NOT_IDENTIFIED, Basis, Evaluation, maximize
from .sample import Sample, Solution, unsolved
from .traits import FIRTH


@dataclass(frozen=True)
class Events:
    """Positions are among the patients in `order`: stratum by stratum, from the latest time to the earliest."""

    order: Integers
    stratum_starts: Integers
    # For each event: its patient, the last patient at risk, its set of tied events, and f.
    patient: Integers
    last_at_risk: Integers
    tie: Integers
    fraction: Floats

    @classmethod
    def of(cls, sample: Sample) -> Self:
        assert sample.event is not None
        stratum = sample.stratum_of_rows
        order = np.lexsort((-sample.response, stratum))
        new_stratum = np.r_[True, np.diff(stratum[order]) != 0]
        moment = np.cumsum(new_stratum | np.r_[True, np.diff(sample.response[order]) != 0])
        patient = np.flatnonzero(sample.event[order])
        _, first, tie, size = np.unique(moment[patient], return_index=True, return_inverse=True, return_counts=True)
        fraction = (np.arange(patient.size) - first[tie]) / size[tie] * (sample.ties == "efron")
        last_at_risk = moment.searchsorted(moment[patient], "right") - 1
        return cls(order, np.flatnonzero(new_stratum), patient, last_at_risk, tie, fraction)

    def among_ties(self, by_event: Floats) -> Floats:
        """For each event, the sum over those tied with it."""
        return np.add.reduceat(by_event, np.flatnonzero(np.diff(self.tie, prepend=-1)))[self.tie]

    def over_patients(self, values: Floats) -> Floats:
        """Σ_i (Y_ij − f_j D_ij) v_i, from (n, k) to (events, k)."""
        # Each stratum has a running sum of its own: one for all would lose a small stratum's digits to a large one.
        running = np.concatenate([part.cumsum(axis=0) for part in np.split(values, self.stratum_starts[1:])])
        return running[self.last_at_risk] - self.fraction[:, np.newaxis] * self.among_ties(values[self.patient])

    def over_events(self, values: Floats) -> Floats:
        """Σ_j (Y_ij − f_j D_ij) v_j, from (events, k) to (n, k)."""
        entering = np.zeros((self.order.size, values.shape[1]))
        np.add.at(entering, self.last_at_risk, values)
        parts = np.split(entering, self.stratum_starts[1:])
        sums = np.concatenate([part[::-1].cumsum(axis=0)[::-1] for part in parts])
        sums[self.patient] -= self.among_ties(self.fraction[:, np.newaxis] * values)
        return sums


class PartialLikelihood:
    """At some slopes, for columns `x` that are in the events' order."""

    def __init__(self, events: Events, x: Floats, slopes: Floats) -> None:
        self.events, self.x = events, x
        predictor = x @ slopes
        sizes = np.diff(events.stratum_starts, append=predictor.size)
        predictor -= np.maximum.reduceat(predictor, events.stratum_starts).repeat(sizes)
        self._risks = np.exp(predictor)[:, np.newaxis]
        self._totals = events.over_patients(self._risks)
        self.means = self.in_risk_set(x)
        # (n, 1): each patient's expected events.
        self.expected = self.shared_out(np.ones_like(self._totals))
        self.value = predictor[events.patient].sum() - np.log(self._totals).sum()
        self.score = (x[events.patient] - self.means).sum(axis=0)
        self.information = x.T @ (self.expected * x) - self.means.T @ self.means

    def in_risk_set(self, by_patient: Floats) -> Floats:
        """Σ_i p_ij v_i"""
        return self.events.over_patients(self._risks * by_patient) / self._totals

    def shared_out(self, by_event: Floats) -> Floats:
        """Σ_j p_ij v_j"""
        return self._risks * self.events.over_events(by_event / self._totals)

    def residuals(self) -> Floats:
        """Each patient's part of the score, δ_i (x_i − m̄_i) − Σ_j p_ij (x_i − m_j). m̄ averages tied events."""
        events = self.events
        residuals = self.shared_out(self.means) - self.expected * self.x
        tied = np.bincount(events.tie)[events.tie, np.newaxis]
        residuals[events.patient] += self.x[events.patient] - events.among_ties(self.means) / tied
        return residuals

    def penalty_score(self) -> Floats:
        """The gradient of ½ log |I|, which is ½ Σ_j Σ_i p_ij (x_i − m_j) (x_i − m_j)ᵀ I⁻¹ (x_i − m_j)."""
        x, means = self.x, self.means
        inverse = np.linalg.pinv(self.information, hermitian=True)
        of_patients = (x @ inverse * x).sum(axis=1, keepdims=True)
        of_means = (means @ inverse * means).sum(axis=1, keepdims=True)
        crossed = (self.shared_out(means @ inverse) * x).sum(axis=1, keepdims=True)
        along_x = (self.expected * of_patients - 2 * crossed) * x
        along_means = (2 * of_means - self.in_risk_set(of_patients)) * means
        return (along_x.sum(axis=0) + along_means.sum(axis=0)) / 2


def _evaluate(events: Events, x: Floats, slopes: Floats) -> Evaluation:
    at = PartialLikelihood(events, x, slopes)
    return Evaluation(at.value, at.score, at.information)


def _evaluate_with_penalty(events: Events, x: Floats, slopes: Floats) -> Evaluation:
    """With few events the penalty curves as much as the likelihood does, so the search needs its Hessian too."""
    from scipy.optimize import approx_fprime  # slow to load

    at = PartialLikelihood(events, x, slopes)
    if not np.isfinite(at.information).all() or np.linalg.eigvalsh(at.information).min() <= FLAT:
        return Evaluation(np.nan, at.score, at.information)
    curvature = approx_fprime(slopes, lambda near: PartialLikelihood(events, x, near).penalty_score(), 1e-6)
    value = at.value + np.linalg.slogdet(at.information)[1] / 2
    return Evaluation(value, at.score + at.penalty_score(), at.information - (curvature + curvature.T) / 2)


def cox_adjusted(sample: Sample) -> Solution:
    """With clusters, the variance is Lin and Wei's sandwich of each cluster's summed residuals."""
    variance = "model" if sample.cluster is None else "robust"
    events = Events.of(sample)
    if not events.patient.size:
        return unsolved(sample, NO_EVENTS, variance)
    design = sample.design[events.order]
    # The information, unlike XᵀX, lacks the intercept and all else that is constant within the risk sets.
    squares = PartialLikelihood(events, design, np.zeros(design.shape[1])).information
    basis = Basis.of(design, sample.effects, squares)
    if not basis.identified[1:].any():
        return unsolved(sample, NOT_IDENTIFIED, variance)
    start = np.zeros(basis.columns.shape[1])
    maximum = maximize(partial(_evaluate, events, basis.columns), start)
    # The likelihood is concave, so a search for its maximum fails only where there is none.
    penalized = maximum is None or basis.has_infinite_arm(maximum[1].information)
    if penalized and sample.cluster is not None:
        # An arm with no events has next to no residuals, so the sandwich would claim a precision that the data lack.
        return unsolved(sample, INFINITE, variance)
    if penalized:
        maximum = maximize(partial(_evaluate_with_penalty, events, basis.columns), start)
    if maximum is None:
        return unsolved(sample, NOT_CONVERGED, variance)
    fitted = PartialLikelihood(events, basis.columns, maximum[0])
    as_given = events.order.argsort()
    basis = basis._replace(columns=basis.columns[as_given])
    solution = basis.solution(maximum[0], fitted.information, fitted.residuals()[as_given])
    if sample.cluster is not None:
        assert solution.influence is not None
        by_cluster = np.array([np.bincount(sample.cluster, row) for row in solution.influence])
        solution = replace(solution, covariance=by_cluster @ by_cluster.T, variance=variance)
    return replace(solution, fallback=FIRTH if penalized else "")
