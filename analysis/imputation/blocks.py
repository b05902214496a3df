"""The step that completes a cohort many times and analyses each completed trial. A block of them is one task."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...schemas.imputation import LEADING
from ...schemas.kinds.mean import MANTEL_HAENSZEL
from ...schemas.models import by_its_model
from ...stats.arrays import Flags, Floats, Integers
from ...stats.imputation.analyses import Series, Shifts, series_of
from ...stats.imputation.ancova import BatchedAncova, can_batch
from ...stats.inference.intervals import estimates_of
from ...stats.inference.model import fit_model
from ...stats.ls_means import LS_MEANS
from ...stats.mean.ls_means import ANCOVA, WithLsMeans
from ...stats.mean.model import MeansModel
from ...stats.threads import map_in_threads, serial_blas
from ...stats.visits.mixed import MixedParameters
from ...stats.working_models import WorkingFit
from ..cohorts import Cohort, Matrices
from ..fitted import Specification
from ..named_tests import named_test
from .completed import EachVisit, completed_specifications
from .distributions import summarize_imputed
from .draws import Imputer, shifted_outcomes

# A block is long enough to be worth a task's overhead. A batch is what one thread holds in memory at a time.
BLOCK_IMPUTATIONS, BATCH_IMPUTATIONS, BATCH_VALUES = 250, 50, 2**19

# By the position of a model among `completed_specifications`, and the name of its quantities.
ByModel = dict[tuple[int, str], Series]


@dataclass(frozen=True)
class Design:
    """An outcome's imputations under one covariate set. Their number is no part of it, so more only add blocks."""

    # The whole population and then its other cohorts, with the estimators that analyse each completed trial.
    cohorts: tuple[Cohort[Any], ...]
    matrices: tuple[Matrices, ...]
    # Whether a tipping point is to shift the draws.
    is_shifted: bool

    @property
    def covariate_set(self) -> str:
        return self.cohorts[0].outcome.covariate_sets[0]

    def members(self, number: int) -> Flags:
        """Which of the whole population's patients a cohort has."""
        whole, rows = self.cohorts[0], self.cohorts[number].rows
        if rows is None:
            return np.ones(whole.arm.size, dtype=bool)
        return rows if whole.rows is None else rows[whole.rows]


class Block(NamedTuple):
    """All that is kept of some imputations. Each array has a row for each of them, but for `leading`."""

    # For each cohort: its analyses, and the z (M, comparisons) of any Cochran–Mantel–Haenszel test.
    analyses: list[ByModel]
    statistics: list[Floats]
    summaries: Floats
    troubles: Integers
    # The outcomes of those among the first `LEADING`, which go through the usual steps too.
    leading: Floats
    mixed_parameters: MixedParameters | None
    # Its `implied` has a row for each imputation.
    shifts: Shifts | None

    @classmethod
    def joined(cls, parts: "Sequence[Block]") -> "Block":
        first, cohorts = parts[0], range(len(parts[0].analyses))
        analyses = [
            {key: Series.joined([part.analyses[number][key] for part in parts]) for key in first.analyses[number]}
            for number in cohorts
        ]
        statistics = [np.concatenate([part.statistics[number] for part in parts]) for number in cohorts]
        arrays = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("summaries", "troubles", "leading")
        )
        shifts = first.shifts and replace(
            first.shifts,
            linear=np.concatenate([part.shifts.linear for part in parts if part.shifts]),
            implied=np.concatenate([part.shifts.implied for part in parts if part.shifts]),
        )
        return cls(analyses, statistics, *arrays, first.mixed_parameters, shifts)  # type: ignore[call-arg,arg-type]


def impute(design: Design, first: int, last: int) -> Block:
    """The imputations numbered from `first` up to `last`. Each depends only on the seed and its number."""
    whole = design.cohorts[0]
    with serial_blas():
        imputer = Imputer(whole, design.matrices[0][design.covariate_set])
        some = imputer.complete(range(first, first + 1))
        members = list(map(design.members, range(len(design.cohorts))))
        analysts = [
            _Analyst(cohort, matrices, some.outcomes[0][:, rows])
            for cohort, matrices, rows in zip(design.cohorts, design.matrices, members, strict=True)
        ]
        shifter = _Shifter(analysts[0]) if design.is_shifted else None

        def analyse(batch: range) -> Block:
            completed = imputer.complete(batch)
            by_cohort = [completed.outcomes.compress(rows, axis=2) for rows in members]
            analyses = list(map(_Analyst.analyse, analysts, by_cohort))
            return Block(
                analyses,
                list(map(_statistics, design.cohorts, by_cohort)),
                summarize_imputed(whole, completed),
                completed.troubles,
                completed.outcomes[: max(LEADING - batch.start, 0)].copy(),
                imputer.mixed_parameters,
                shifter.shifts(completed.outcomes, analyses[0]) if shifter else None,
            )

        size = max(1, min(BATCH_IMPUTATIONS, BATCH_VALUES // some.drawn.size))
        batches = [range(start, min(start + size, last)) for start in range(first, last, size)]
        return Block.joined(map_in_threads(analyse, batches))


class _Analyst:
    """Fits a cohort's models to completed trials. It is made from any one of them, to find what they all share."""

    def __init__(self, cohort: Cohort[Any], matrices: Matrices, outcomes: Floats) -> None:
        self.cohort, self._matrices = cohort, matrices
        self.specifications = completed_specifications(cohort, matrices, outcomes)
        self._ones = np.ones((1, cohort.arm.size))
        self._batched: dict[int, BatchedAncova] = {}
        # By the models that are fitted one trial at a time. No outcome enters a propensity model.
        self._propensity: dict[int, WorkingFit | None] = {}
        for number, specification in enumerate(self.specifications):
            if batched := _batched(specification):
                self._batched[number] = batched
            elif specification.estimators:
                self._propensity[number] = specification.model.working_models.fit(self._ones).propensity

    def analyse(self, outcomes: Floats, only: int | None = None) -> ByModel:
        """Of (M, T, N) outcomes, by every model or by `only` one."""
        by_model = {
            (number, name): series
            for number, batched in self._batched.items()
            if only in (None, number)
            for name, series in batched.analyse(outcomes).items()
        }
        one_by_one = [number for number in self._propensity if only in (None, number)]
        if not one_by_one:
            return by_model
        parts = defaultdict(list)
        for table in outcomes:
            specifications = completed_specifications(self.cohort, self._matrices, table)
            for number in one_by_one:
                for name, series in self._fit(specifications[number], number).items():
                    parts[number, name].append(series)
        return by_model | {key: Series.joined(series) for key, series in parts.items()}

    def _fit(self, specification: Specification, number: int) -> dict[str, Series]:
        fit = fit_model(specification.model, self._ones, None, self._propensity[number])
        estimates = estimates_of(specification.model, fit, self.specifications[number].units)
        return {
            name: series_of(estimates[name], by_its_model(self.cohort.outcome, ANCOVA if name == LS_MEANS else name))
            for name in (*specification.estimators, LS_MEANS)
            if name in estimates
        }


def _batched(specification: Specification) -> BatchedAncova | None:
    """For a model that is only the analysis of covariance, with its classical variance."""
    if specification.estimators != (ANCOVA,) or not by_its_model(specification.cohort.outcome, ANCOVA):
        return None
    model = (specification.by_visit[0] if isinstance(specification, EachVisit) else specification).model
    assert isinstance(model, MeansModel)
    design = model.sample.pooled.columns
    # The whitened columns average zero, so each arm's mean is its intercept.
    grids = {ANCOVA: np.eye(model.sample.arm_sizes.size, len(design))}
    if isinstance(model, WithLsMeans):
        grids[LS_MEANS] = model.grid
    return BatchedAncova(design, grids) if can_batch(design) else None


def _statistics(cohort: Cohort[Any], outcomes: Floats) -> Floats:
    outcome = cohort.outcome
    if MANTEL_HAENSZEL not in outcome.estimators:
        return np.empty((len(outcomes), 0))
    tested = replace(cohort, outcome=outcome.model_copy(update={"test": "cochran_mantel_haenszel"}))
    completed = (replace(tested, responses=table[outcome.primary_positions[-1]]) for table in outcomes)
    pairs = cohort.arms.comparisons
    return np.array([[np.nan if pair.weighted else named_test(one, pair).z for pair in pairs] for one in completed])


class _Shifter:
    """Finds the primary estimator's `Shifts`, by analysing the shifts themselves as if they were outcomes."""

    def __init__(self, analyst: _Analyst) -> None:
        cohort, self._analyst = analyst.cohort, analyst
        primary = cohort.outcome.primary
        self._key = next((at, primary) for at, one in enumerate(analyst.specifications) if primary in one.estimators)
        # (K, T, N): each arm's shifted values.
        self._moved = np.array([shifted_outcomes(cohort) & (cohort.arm == a) for a in cohort.arms.numbers])
        # In the outcome's own spread, so that a difference of covariances keeps its digits.
        self._step = float(np.nanstd(cohort.outcome_table())) or 1.0
        self._slopes, alone, _ = self._series(self._moved * 1.0)
        self._quadratic = np.einsum("ab,aqr->abqr", np.eye(len(alone)), alone)
        for a, b in combinations(cohort.arms.numbers, 2):
            [together] = self._series((self._moved[[a]] | self._moved[[b]]) * 1.0).covariances
            self._quadratic[a, b] = self._quadratic[b, a] = (together - alone[a] - alone[b]) / 2

    def _series(self, outcomes: Floats) -> Series:
        return self._analyst.analyse(outcomes, only=self._key[0])[self._key]

    def shifts(self, outcomes: Floats, unshifted: ByModel) -> Shifts:
        step, visits = self._step, list(self._analyst.cohort.outcome.primary_positions)
        linear, implied = [], []
        for a, moved in enumerate(self._moved):
            change = self._series(outcomes + step * moved).covariances - unshifted[self._key].covariances
            linear.append(change / step - step * self._quadratic[a, a])
            values = outcomes[:, visits][:, moved[visits]]
            implied.append(values.mean(axis=1) if values.size else np.full(len(outcomes), np.nan))
        return Shifts(self._slopes, np.stack(linear, axis=1), self._quadratic, np.stack(implied, axis=1))
