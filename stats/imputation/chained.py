"""Chained equations within each arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal

import numpy as np

from ..arrays import FieldsOnly, Flags, Floats, Integers
from ..covariates import Covariate, covariate_matrix
from ..kernels.chain import NO_FAILURE, draw_numbers, estimable_rows
from ..kernels.vector_loops import padded
from .logistic import draw_levels
from .seeds import imputation_generator
from .traits import CYCLES

# An arm with fewer observed values than this for each predictor deserves a warning.
VALUES_PER_PREDICTOR = 3

ColumnType = Literal["continuous", "count", "ordinal", "binary", "categorical"]


@dataclass(frozen=True)
class Column:
    """A visit's outcome or an auxiliary variable. NaN is missing, a binary value is 0 or 1, and a level is a number."""

    name: str
    values: Floats
    type: ColumnType = "continuous"
    # Cells that are not to be imputed, and come back as they are, even as NaN. The regressions take them for missing,
    # so a value that a strategy filled in is neither a donor nor evidence about other patients.
    exempt: Flags | None = None

    @property
    def observed(self) -> Flags:
        return ~np.isnan(self.values) if self.exempt is None else ~np.isnan(self.values) & ~self.exempt

    @property
    def imputed(self) -> Flags:
        return np.isnan(self.values) if self.exempt is None else np.isnan(self.values) & ~self.exempt


@dataclass(frozen=True)
class Support:
    """What one column's regression has to go on, in one arm."""

    arm: int
    column: str
    observed: int
    # Without the intercept, and without complete columns that are constant or redundant in the arm.
    predictors: int
    # How many observed values the rarest level has, in a logistic regression.
    rarest: int | None

    @property
    def needed(self) -> int:
        """A value for each predictor, one for the intercept, and one for the residual variance."""
        return self.predictors + 2

    @property
    def insufficient(self) -> bool:
        return self.observed < self.needed

    @property
    def sparse(self) -> bool:
        return self.observed < VALUES_PER_PREDICTOR * self.predictors


class FailedDraw(ArithmeticError):
    """An imputation that could not be made. Pooling the others without it would bias the result."""

    def __init__(self, imputation: int, arm: int, column: str, cause: str) -> None:
        super().__init__(imputation, arm, column, cause)
        self.imputation, self.arm, self.column, self.cause = imputation, arm, column, cause

    def __str__(self) -> str:
        return f'"{self.column}" could not be imputed: {self.cause}.'


@dataclass(frozen=True)
class _Coded:
    """A column in one arm, and its rows of the design, which hold 0 where it is missing."""

    name: str
    position: int
    values: Floats
    observed: Flags
    # The patients whose values are wanted.
    imputed: Integers
    rows: Floats
    matched: bool = False
    # A number is centre + scale · its row.
    centre: float = 0.0
    scale: float = 1.0
    # Those of a logistic regression. Each but the first has a row.
    levels: Floats | None = None

    @property
    def varies(self) -> bool:
        return np.unique(self.values[self.observed]).size > 1

    @property
    def rarest(self) -> int | None:
        if self.levels is None:
            return None
        return int((self.values[self.observed] == self.levels[:, np.newaxis]).sum(axis=1).min())

    def imputed_values(self, rows: Floats, donors: Integers) -> Floats:
        if self.matched:
            return self.values[donors[self.imputed]]
        if self.levels is None:
            return self.centre + self.scale * rows[0, self.imputed]
        indicators = rows[:, self.imputed]
        return self.levels[np.where(indicators.any(axis=0), indicators.argmax(axis=0) + 1, 0)]


class Chain:
    """One arm's regressions.

    Their design has an intercept, the complete predictors, and then the incomplete columns, the most observed first.
    """

    def __init__(self, arm: int, patients: Integers, covariates: Floats, columns: Sequence[_Coded]) -> None:
        self.arm, self._patients = arm, patients
        complete = [column.rows for column in columns if column.observed.all()]
        incomplete = [column for column in columns if not column.observed.all()]
        self._columns = sorted(incomplete, key=lambda column: -column.observed.sum())
        fixed = _independent_rows(np.vstack([covariates, *complete]))
        self._design = np.ascontiguousarray(np.vstack([fixed, *(column.rows for column in self._columns)]))
        self._first_row = np.cumsum([len(fixed), *(len(column.rows) for column in self._columns)])
        self._matched = np.array([column.matched for column in self._columns])

        observed = np.array([column.observed for column in self._columns])
        self._observed = padded(observed * 1.0)
        self._observed_first = np.argsort(~observed, axis=1, kind="stable")
        self.monotone = bool((observed[1:] <= observed[:-1]).all())

        row = np.arange(len(self._design))
        earlier, later = row < self._first_row[:-1, np.newaxis], row >= self._first_row[1:, np.newaxis]
        self._predictors = earlier if self.monotone else earlier | later
        self.supports = tuple(
            Support(arm, column.name, int(column.observed.sum()), int(predictors[1:].sum()), column.rarest)
            for column, predictors in zip(self._columns, self._predictors, strict=True)
        )
        # Nothing predicts a constant, and each predictor's pseudo-observations would add events that nobody had.
        self._predictors[[not column.varies for column in self._columns], 1:] = False
        self._runs = self._plan_runs()

    def fill(self, completed: Floats, imputation: int, generator: np.random.Generator) -> None:
        """Write this arm's imputed values into the (C, N) `completed`."""
        for support in self.supports:
            if support.insufficient:
                cause = f"its regression needs {support.needed} observed values, and an arm has {support.observed}"
                raise FailedDraw(imputation, self.arm, support.column, cause)
        x, donors = padded(self._design), np.empty_like(self._observed_first)
        for logistic, steps in self._runs:
            if logistic:
                failed = self._draw_levels(x, steps, generator)
            else:
                failed = self._draw_numbers(x, steps, donors, generator)
            if failed != NO_FAILURE:
                raise FailedDraw(imputation, self.arm, self._columns[failed].name, "its regression could not be fitted")
        for index, column in enumerate(self._columns):
            values = column.imputed_values(x[self._rows_of(index)], donors[index])
            completed[column.position, self._patients[column.imputed]] = values

    def _plan_runs(self) -> list[tuple[bool, Integers]]:
        """The steps in order, each a column and how many rows it reads, in runs that are all logistic or all linear."""
        indices = range(len(self._columns))
        steps = [(index, self._rows_of(index).stop) for index in indices]
        if not self.monotone:
            steps += CYCLES * [(index, len(self._design)) for index in indices]
        runs = groupby(steps, key=lambda step: self._columns[step[0]].levels is not None)
        return [(logistic, np.array(list(run))) for logistic, run in runs]

    def _rows_of(self, index: int) -> slice:
        return slice(self._first_row[index], self._first_row[index + 1])

    def _draw_numbers(self, x: Floats, steps: Integers, donors: Integers, generator: np.random.Generator) -> int:
        layout = self._predictors, self._first_row, self._matched, self._observed, self._observed_first
        return draw_numbers(x, steps, *layout, donors, generator)

    def _draw_levels(self, x: Floats, steps: Integers, generator: np.random.Generator) -> int:
        for index, size in steps.tolist():
            count = self.supports[index].observed
            seen, missing = self._observed_first[index, :count], self._observed_first[index, count:]
            estimable = estimable_rows(x[:size], self._observed[index], self._predictors[index, :size])
            predictors, indicators = x[1:size, : self._patients.size][estimable[1:]], x[self._rows_of(index)]
            levels = draw_levels(predictors, indicators, seen, missing, generator)
            if levels is None:
                return int(index)
            indicators[:, missing] = levels == np.arange(1, len(indicators) + 1)[:, np.newaxis]
        return NO_FAILURE


@dataclass(frozen=True)
class ChainedEquations(FieldsOnly):
    """Within each arm, each incomplete column is regressed on the covariates and on the other columns.

    A first pass fills each column from those before it. That is the whole imputation where the arm's pattern is
    monotone, and otherwise it is the start of `CYCLES` cycles, in which each column is drawn from all the others.
    """

    arm: Integers
    # (p, N), complete and with no intercept. In their own units: a predictor that an arm's observed patients cannot
    # estimate is left out, which has a meaning for the indicator of a level, but none for a whitened mixture.
    covariates: Floats
    columns: Sequence[Column]
    # Whether a continuous column is matched, or takes normal draws.
    matching: bool

    def __post_init__(self) -> None:
        if not np.isfinite(self.covariates).all():
            raise ValueError("The covariates of an imputation must be complete and finite.")
        for column in self.columns:
            values = column.values[column.observed]
            if np.isinf(values).any():
                raise ValueError(f'"{column.name}" has an infinite value, so no regression can use it.')
            if column.type == "binary" and not np.isin(values, (0, 1)).all():
                raise ValueError(f'"{column.name}" is binary, so its values must be 0 or 1.')

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        """Those of the arms that have a cell to impute."""
        imputed = np.any([column.imputed for column in self.columns], axis=0)
        return tuple(self._chain(int(arm)) for arm in np.unique(self.arm[imputed]))

    @property
    def supports(self) -> list[Support]:
        return [support for chain in self.chains for support in chain.supports]

    def complete(self, seed: int, imputation: int) -> Floats:
        """(C, N): the columns, with the numbered imputation's values in the cells that are to be imputed."""
        completed = np.array([column.values for column in self.columns], dtype=float)
        generator = imputation_generator(seed, imputation)
        for chain in self.chains:
            chain.fill(completed, imputation, generator)
        return completed

    def _chain(self, arm: int) -> Chain:
        patients = np.flatnonzero(self.arm == arm)
        coded = [_code(column, position, patients, self.matching) for position, column in enumerate(self.columns)]
        return Chain(arm, patients, self.covariates[:, patients], coded)


def _code(column: Column, position: int, patients: Integers, matching: bool) -> _Coded:
    values, observed = column.values[patients], column.observed[patients]
    imputed = np.flatnonzero(column.imputed[patients])
    levels = np.array([0.0, 1.0]) if column.type == "binary" else np.unique(values[observed])
    if column.type in ("binary", "categorical") and levels.size > 1:
        indicators = (values == levels[1:, np.newaxis]) & observed
        return _Coded(column.name, position, values, observed, imputed, indicators * 1.0, levels=levels)
    # A category with one level in the arm is matched too, which can only give that level.
    matched = matching or column.type != "continuous"
    centre, scale = _centre_and_scale(values[observed])
    row = np.where(observed, (values - centre) / scale, 0.0)
    return _Coded(column.name, position, values, observed, imputed, row[np.newaxis], matched, centre, scale)


def _independent_rows(rows: Floats) -> Floats:
    """An intercept, and the rows that are neither constant nor dependent on earlier ones, centred and scaled."""
    patients = rows.shape[1]
    design = [np.ones(patients)]
    for row in covariate_matrix([Covariate("", row) for row in rows], "fully_observed", patients).values:
        centre, scale = _centre_and_scale(row)
        design.append((row - centre) / scale)
    return np.array(design)


def _centre_and_scale(values: Floats) -> tuple[float, float]:
    """They keep the digits of the cross-products. The median, unlike the mean, takes a constant exactly to 0."""
    if not values.size:
        return 0.0, 1.0
    return float(np.median(values)), float(np.ptp(values)) or 1.0
