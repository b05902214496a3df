"""The model of a time to event: each arm's curve, weighted by a function of the estimated propensity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import FieldsOnly, Floats, Integers
from ..estimators import ESTIMATORS, OVERLAP
from ..inference.model import Check, Fit, OptionalVariances, Quantity, Refitted
from ..mean.arm_means import NO_WEIGHT
from ..working_models import WorkingFits, WorkingModels, allow_for_fitted_weights
from .censoring import CensoringFit
from .curves import ArmCourse, Curve
from .hazard_ratio import TwoArms
from .risk_sets import LOG_HAZARD_RATIO, RESTRICTED_MEAN, RISK, FollowUp


@dataclass(frozen=True)
class CurvesFit(Fit):
    # For each arm. None without censoring weights.
    censoring: tuple[CensoringFit | None, ...]


@dataclass(frozen=True)
class CurvesModel(FieldsOnly, OptionalVariances):
    follow_up: FollowUp
    arm: Integers
    estimators: tuple[str, ...]
    working_models: WorkingModels
    # Whether it gives the log hazard ratios. With a horizon it gives each arm's risk and restricted mean.
    hazard_ratios: bool = True
    horizon: float | None = None
    # (p, N), whitened and with no intercept.
    censoring_columns: Floats | None = None

    @cached_property
    def rows(self) -> tuple[Integers, ...]:
        """Each arm's patients, in order of time."""
        order = self.follow_up.time.argsort(kind="stable")
        return tuple(order[self.arm[order] == a] for a in range(self.arm.max() + 1))

    @cached_property
    def pairs(self) -> dict[int, TwoArms]:
        compared = range(1, len(self.rows)) if self.hazard_ratios else ()
        return {a: TwoArms.of(self.follow_up, (self.rows[a], self.rows[0])) for a in compared}

    @cached_property
    def courses(self) -> tuple[ArmCourse, ...]:
        if self.horizon is None:
            return ()
        x = self.censoring_columns
        return tuple(
            ArmCourse.of(self.follow_up.take(rows), self.horizon, None if x is None else x.take(rows, 1))
            for rows in self.rows
        )

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        of_arms = (Quantity(name, a) for a in range(len(self.courses)) for name in (RISK, RESTRICTED_MEAN))
        return (*(Quantity(LOG_HAZARD_RATIO, a) for a in self.pairs), *of_arms)

    def weights(self, estimator: str, counts: Floats, working: WorkingFits) -> list[Floats]:
        """For each arm, the (B, n) weights of its `rows`. They are NaN where the arm can have no estimate."""
        arm_weights = ESTIMATORS[estimator].arm_weights
        by_arm = [counts.take(rows, 1) for rows in self.rows]
        for a, weights in enumerate(by_arm):
            if arm_weights and working.propensity:
                weights *= arm_weights.value(working.propensity.probability.take(self.rows[a], 2), a)
                weights[~working.propensity.converged] = np.nan
            weights[~(weights.sum(axis=1) > (NO_WEIGHT * self.arm.size if arm_weights is OVERLAP else 0))] = np.nan
        return by_arm

    def fit(self, weights: Floats, working: WorkingFits, start: CurvesFit | None) -> CurvesFit:
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            censoring = tuple(
                course.censoring.fit(weights.take(self.rows[a], 1), start.censoring[a] if start else None)
                if course.censoring
                else None
                for a, course in enumerate(self.courses)
            )
            values = {}
            for name in self.estimators:
                first = start.values[name][0] if start else np.zeros(len(self.pairs))
                values[name] = self._values(self.weights(name, weights, working), censoring, first)
        return CurvesFit(values, working, censoring)

    def _values(self, weights: list[Floats], censoring: tuple[CensoringFit | None, ...], start: Floats) -> Floats:
        lacking = [np.isnan(in_arm[:, 0]) for in_arm in weights]
        columns = []
        for a, pair in self.pairs.items():
            theta = pair.counts((weights[a], weights[0])).root(start=start[a - 1])
            columns.append(np.where(lacking[a] | lacking[0], np.nan, theta))
        for a, (course, fit) in enumerate(zip(self.courses, censoring, strict=True)):
            curve = Curve(course, weights[a], fit)
            failed = lacking[a] | (~fit.converged if fit else False)
            columns += [np.where(failed, np.nan, value) for value in (curve.risk, curve.restricted_mean)]
        return np.column_stack(columns)

    def influence(self, fit: CurvesFit) -> dict[str, Floats]:
        influence, sensitivity = {}, {}
        for name in self.estimators:
            sensitivity[name], through_censoring = self._derivatives(fit, name)
            influence[name] = sensitivity[name] + through_censoring
        allow_for_fitted_weights(self.working_models, fit.working, influence, sensitivity)
        return influence

    def _derivatives(self, fit: CurvesFit, estimator: str) -> tuple[Floats, Floats]:
        """Each quantity's derivative in log w_i, and the part of its influence that passes through K. Both (Q, N)."""
        weights = self.weights(estimator, np.ones((1, self.arm.size)), fit.working)
        values = fit.values[estimator][0]
        direct, through_censoring = np.zeros((2, values.size, self.arm.size))
        for q, (name, a, _) in enumerate(self.quantities):
            if not np.isfinite(values[q]):
                direct[q] = np.nan
            elif name == LOG_HAZARD_RATIO:
                counts = self.pairs[a].counts((weights[a], weights[0]))
                for arm, residuals in zip((a, 0), self.pairs[a].residuals(counts, values[q]), strict=True):
                    direct[q, self.rows[arm]] = weights[arm][0] * residuals / counts.informations(values[q]).sum()
            else:
                curve = Curve(self.courses[a], weights[a], fit.censoring[a])
                parts = curve.risk_influence() if name == RISK else curve.restricted_mean_influence()
                direct[q, self.rows[a]], through_censoring[q, self.rows[a]] = parts
        return direct, through_censoring

    def cross_check(self, fit: CurvesFit, refitted: Refitted) -> list[Check]:
        # statsmodels takes seconds to import, and a cached run never needs it.
        from .cross_check import CurvesCheck

        check = CurvesCheck(self.follow_up, self.arm, self.horizon, self.censoring_columns, fit.censoring)
        return check.compare(self.quantities, fit.values, refitted)
