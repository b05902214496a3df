"""Zhao, Ding and Li's estimators, visit by visit, for a batch of weight vectors.

The way from baseline to a target visit is a series of steps. Counting visits from 0, step j concerns the patients
seen at visit j − 1, and step 0 everybody. Such a patient stays if seen at any of the visits from j to the target.
Their history H_j is (1, X, Y_0 … Y_(j−1)).

With λ̂_j the fitted chance of staying at step j, π̂_j = λ̂_0 ⋯ λ̂_j, and ê the propensity, step j's weight is 1/π̂_j, or
1/(π̂_j ê) for `ps` and `ps_reg`. `unadj` and `ps` are means of Y_t with the last step's weights. `reg` and `ps_reg`
start from Q = Y_t and go backwards: fit Q on H_j among those who stay, with step j's weights, and replace Q by the
fitted value for all whom the step concerns. The first step's fit predicts for all N, whose mean is the estimate.

Heejung Bang and James Robins (2005). Doubly robust estimation in missing data and causal inference models. Biometrics.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import FieldsOnly, Flags, Floats, Integers
from ..estimators import ESTIMATORS, Estimator
from ..inference.model import Fit
from ..kernels.least_squares import fit_own_responses
from ..kernels.vector_loops import linear_predictors, padded, weighted_sums
from ..mean.arm_means import MISSING_SHARE
from ..working_models import Logit, WorkingFit, WorkingFits

# A direction of the history with less spread than this, in standard deviations, is a constant but for rounding.
NO_SPREAD = 1e-7


@dataclass(frozen=True, eq=False)
class Step:
    """One step in one arm. Targets for which the same patients stay share it, as all do where there are no gaps."""

    visit: int
    arm: int
    # The arm's patients whom it concerns, and their (p, n) histories.
    rows: Integers
    history: Floats
    stays: Flags

    @cached_property
    def logit(self) -> Logit | None:
        """The model of staying. None if all stay."""
        return None if self.stays.all() else Logit(self.rows, self.history, self.stays[None].astype(float), self.arm)

    @cached_property
    def staying(self) -> Integers:
        return self.rows[self.stays]

    @cached_property
    def for_regression(self) -> Floats:
        """The histories of those who stay, and a row for the response."""
        return padded(np.vstack([self.history[:, self.stays], np.zeros(self.staying.size)]))


@dataclass(frozen=True)
class Course(FieldsOnly):
    """All that the estimators need to know of one outcome under one covariate set."""

    arm: Integers
    # (T, N). NaN where it is missing.
    outcomes: Floats
    # `CovariateMatrix.whitened`
    columns: Floats

    @property
    def arms(self) -> int:
        return int(self.arm.max()) + 1

    @cached_property
    def seen(self) -> Flags:
        return ~np.isnan(self.outcomes)

    @cached_property
    def paths(self) -> dict[tuple[int, int], tuple[Step, ...]]:
        """The steps to each target visit in each arm, in the order of the quantities. None of them is empty."""
        made: dict[tuple[int, int, bytes], Step] = {}
        paths: dict[tuple[int, int], tuple[Step, ...]] = {
            (target, a): () for target in range(len(self.seen)) for a in range(self.arms)
        }
        for j, (concerned, history) in enumerate(self._histories()):
            for a in np.unique(self.arm[concerned]).tolist():
                in_arm = self.arm[concerned] == a
                rows, columns = concerned[in_arm], np.ascontiguousarray(history[:, in_arm])
                for target, stays in enumerate(np.logical_or.accumulate(self.seen[j:, rows]), j):
                    paths[target, a] += (made.setdefault((j, a, stays.tobytes()), Step(j, a, rows, columns, stays)),)
        return paths

    @cached_property
    def modelled(self) -> tuple[Step, ...]:
        """Each distinct step at which somebody leaves."""
        return tuple(dict.fromkeys(step for path in self.paths.values() for step in path if step.logit))

    def _histories(self) -> list[tuple[Integers, Floats]]:
        filled = self.outcomes.copy()
        # A gap takes the next observed value. For a patient seen at visit j − 1, that comes no later than j − 1.
        for t in reversed(range(len(filled) - 1)):
            filled[t] = np.where(self.seen[t], filled[t], filled[t + 1])
        histories = [(np.arange(self.arm.size), self.columns)]
        for j in range(1, len(filled)):
            rows = np.flatnonzero(self.seen[j - 1])
            histories.append((rows, _whitened(self.columns[1:, rows], filled[:j, rows])))
        return histories


def _whitened(covariates: Floats, earlier: Floats) -> Floats:
    """An intercept, and columns with mean 0 and covariance I over the step's patients in all arms.

    Minimum-norm slopes on these do not depend on the order, scale or origin of the history's own columns.
    """
    patients = earlier.shape[1]
    if not patients:
        return np.ones((1, 0))
    varying = earlier[np.ptp(earlier, axis=1) > 0]
    varying = varying - varying.mean(axis=1, keepdims=True)
    centred = np.vstack([covariates - covariates.mean(axis=1, keepdims=True), varying / varying.std(axis=1)[:, None]])
    _, spread, directions = np.linalg.svd(centred / np.sqrt(patients), full_matrices=False)
    return np.vstack([np.ones(patients), directions[spread > NO_SPREAD] * np.sqrt(patients)])


@dataclass(frozen=True)
class SequentialFit(Fit):
    # With λ̂ (B, n) for each of `Course.modelled`, in the whole sample's fit. A resample's would only take up memory.
    staying: tuple[WorkingFit, ...]


class Regression(NamedTuple):
    """One of the backward regressions."""

    step: Step
    weights: Floats  # (B, staying)
    response: Floats  # (B, staying)
    coefficients: Floats  # (B, p)
    ranks: Integers
    fitted: Floats  # (B, n), for all whom the step concerns


class Path:
    """One arm's steps to one target visit, with the weights that every estimator shares."""

    def __init__(
        self, course: Course, target: int, arm: int, counts: Floats, working: WorkingFits, fits: dict[Step, WorkingFit]
    ) -> None:
        self.course, self.target, self.arm, self.counts, self.working = course, target, arm, counts, working
        self.steps = course.paths[target, arm]
        self.observed = np.flatnonzero(course.seen[target] & (course.arm == arm))
        outcome = course.outcomes[target, self.observed]
        # Fitting the outcome less this loses no digits to a far origin, and gives a constant outcome exactly.
        self.origin = float(np.median(outcome)) if outcome.size else 0.0
        self.outcome = outcome - self.origin
        self.staying = {step: fits[step] for step in self.steps if step in fits}
        # A row for each patient, since the patients of a step are then quick to pick out.
        self._weights = counts.T.copy()
        self._by_step = {}
        for step in self.steps:
            if step in self.staying:
                self._weights[step.rows] = _over(self._weights[step.rows], fits[step].probability.T)
            self._by_step[step] = self._weights[step.staying].T

    def weights(self, estimator: Estimator, step: Step | None = None) -> Floats:
        """Of those who stay at the step, or else of those seen at the target."""
        rows = self.observed if step is None else step.staying
        if not estimator.weights_for_missingness:
            return self.counts.take(rows, 1)
        weights = self._weights[rows].T if step is None else self._by_step[step]
        if estimator.arm_weights:
            assert self.working.propensity is not None
            weights = _over(weights, self.working.propensity.probability[:, self.arm].take(rows, 1))
        return np.ascontiguousarray(weights)

    def regressions(self, estimator: Estimator) -> Iterator[Regression]:
        """From the target backwards, of the outcome less `origin`."""
        q = np.zeros(self.counts.shape[::-1])
        q[self.observed] = self.outcome[:, np.newaxis]
        for step in reversed(self.steps):
            weights = self.weights(estimator, step)
            # A patient who is absent from a resample may have no prediction.
            response = np.ascontiguousarray(np.where(weights > 0, q[step.staying].T, 0.0))
            coefficients, ranks = fit_own_responses(step.for_regression, response, weights)
            fitted = linear_predictors(step.history, coefficients)
            q[step.rows] = fitted.T
            yield Regression(step, weights, response, coefficients, ranks, fitted)

    def mean(self, estimator: Estimator) -> Floats:
        if estimator.regresses:
            for regression in self.regressions(estimator):
                coefficients = regression.coefficients
            sums = weighted_sums(self.course.columns, self.counts)
            mean = (coefficients * sums).sum(axis=1) / sums[:, 0]
        else:
            weights = self.weights(estimator)
            mean = (weights * self.outcome).sum(axis=1) / weights.sum(axis=1)
        if estimator.weights_for_missingness:
            for fit in self.staying.values():
                mean[~fit.converged] = np.nan
        if estimator.arm_weights and self.working.propensity:
            mean[~self.working.propensity.converged] = np.nan
        return mean + self.origin


def _over(weights: Floats, probability: Floats) -> Floats:
    """The probability is meaningless, and may be 0, for a patient who has no weight or who leaves."""
    with np.errstate(over="ignore"):
        return weights / np.maximum(probability, 1e-300)


def _fit_staying(step: Step, counts: Floats, start: WorkingFit | None) -> WorkingFit:
    assert step.logit is not None
    weights = counts.take(step.rows, 1)
    coefficients, fitted, converged = step.logit.fit(weights, start.coefficients[0] if start else None)
    # A resample with none of the step's patients needs no model of them.
    return WorkingFit((coefficients,), fitted[:, 1], converged | ~weights.any(axis=1))


def fit_sequential(
    course: Course, names: tuple[str, ...], counts: Floats, working: WorkingFits, start: SequentialFit | None
) -> SequentialFit:
    """The named estimators' T·K means, where `counts` (B, N) says how often each patient counts in each fit."""
    modelled = course.modelled if any(ESTIMATORS[name].weights_for_missingness for name in names) else ()
    starts = dict(zip(modelled, start.staying, strict=True)) if start else {}
    values = {name: np.empty((len(counts), len(course.paths))) for name in (*names, MISSING_SHARE)}
    fits = {
        step: WorkingFit(fit.coefficients, fit.probability.take(step.rows, 1), fit.converged)
        for step, fit in zip(modelled, working.staying, strict=False)
    }
    for position, ((target, a), steps) in enumerate(course.paths.items()):
        if start:
            # Who stays at a step only grows with the target, so a fit that this one does not use is never used again.
            fits = {step: fit for step, fit in fits.items() if step.arm != a or step in steps}
        for step in steps:
            if modelled and step.logit and step not in fits:
                fits[step] = _fit_staying(step, counts, starts.get(step))
        path = Path(course, target, a, counts, working, fits)
        with np.errstate(invalid="ignore", divide="ignore"):
            for name in names:
                values[name][:, position] = path.mean(ESTIMATORS[name])
            in_arm = counts.take(steps[0].rows, 1)
            lacking = (in_arm * ~course.seen[target, steps[0].rows]).sum(axis=1)
            values[MISSING_SHARE][:, position] = lacking / in_arm.sum(axis=1)
    return SequentialFit(values, working, () if start else tuple(fits[step] for step in modelled))


def whole_path(course: Course, fit: SequentialFit, target: int, arm: int) -> Path:
    """In the whole sample's fit."""
    fits = dict(zip(course.modelled, fit.staying, strict=False))
    return Path(course, target, arm, np.ones((1, course.arm.size)), fit.working, fits)


def implied_mean_of_missing(path: Path, estimator: Estimator) -> float:
    """What the estimator takes the arm's missing outcomes at the target to average."""
    course = path.course
    if estimator.regresses:
        # Each patient's prediction from all that was seen of them.
        predicted = np.full(course.arm.size, np.nan)
        for regression in reversed(list(path.regressions(estimator))):
            predicted[regression.step.rows] = regression.fitted[0]
        return path.origin + float(predicted[~course.seen[path.target] & (course.arm == path.arm)].mean())
    # Each observed patient stands for (1 − π̂)/π̂ missing ones, unless separation leaves nobody standing for them.
    odds = path.weights(ESTIMATORS["unadj"])[0] - 1
    weighted = estimator.weights_for_missingness and odds.sum() > 1e-6
    return path.origin + float(np.average(path.outcome, weights=odds if weighted else None))
