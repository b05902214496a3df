"""A column in a formula. It has no type of its own, and is read as whatever its place there calls for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from ...readers.table import SINGLE_PRECISION, widen
from ...schemas.wording import label_key, quote_all
from ..cells.column import Cells, Findings
from ..cells.dates import are_compact_dates, look_like_dates, read_dates, share_of_compact_dates
from ..cells.labels import Levels, levels_named, read_labels, warn_of_near_misses, yes_or_no
from ..cells.missing_codes import warn_of_codes
from ..cells.numbers import read_numbers
from ..cells.unlikely_dates import warn_of_dates_as_numbers, warn_of_unlikely_dates
from .arithmetic import as_typed

Type = Literal["number", "date", "text"]


class Operand:
    """Each way of reading it follows the usual rules for cells, and is tried once."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        # What the whole formula has asked of it, which decides the warnings.
        self._labels_named: list[str] = []
        self._used_as_date = np.zeros(len(cells.rows), dtype=bool)
        self._days: np.ndarray | None = None

    @cached_property
    def levels(self) -> Levels:
        return read_labels(self.cells, apart=False)

    @cached_property
    def _quiet_levels(self) -> Levels:
        return read_labels(replace(self.cells, findings=Findings()), noted=False)

    @cached_property
    def _as_numbers(self) -> tuple[np.ndarray, Findings]:
        findings = Findings()
        values = read_numbers(replace(self.cells, findings=findings))
        if findings.problems and set(self._quiet_levels.keys) <= {"true", "false"}:
            return by_level(self._quiet_levels, (key == "true" for key in self._quiet_levels.keys)), Findings()
        return values, findings

    @cached_property
    def type(self) -> Type:
        """What it looks like, for where the formula leaves that open."""
        variable = self.cells.variable
        if variable.merge or any(isinstance(level, str) for level in variable.levels or ()):
            return "text"
        if not self._as_numbers[1].problems:
            return "number"
        return "date" if look_like_dates(self._quiet_levels.spellings) else "text"

    @cached_property
    def may_be_dates(self) -> bool:
        """Whether it is numbers only for want of any other sign: it is blank, or all like 20240131."""
        values = self._as_numbers[0]
        return self.type == "number" and (bool(np.isnan(values).all()) or share_of_compact_dates(values) == 1)

    @cached_property
    def _is_compact_dates(self) -> bool:
        return self.type == "number" and are_compact_dates(self._as_numbers[0])

    def warn_if_compact_dates(self, use: str) -> None:
        if self._is_compact_dates:
            warn_of_dates_as_numbers(self.cells, self._as_numbers[0], use)

    def dates(self, needed: np.ndarray) -> np.ndarray:
        if self._days is None or (needed & ~self._used_as_date).any():
            self._days = read_dates(self.cells, self.levels, needed)
        self._used_as_date |= needed
        return self._days

    def numbers(self, needed: np.ndarray) -> np.ndarray:
        cells, (values, findings) = self.cells, self._as_numbers
        if findings.problems:
            # The formula may deal with the other cells itself, as in when(x == "<5", 2.5, x).
            values = read_numbers(cells.take(np.where(needed, np.arange(len(needed)), -1)), "used as a number")
        else:
            cells.findings.interpretations += findings.interpretations
            cells.findings.warnings += findings.warnings
        if (infinite := np.isinf(values) & needed).any():
            cells.refuse("is used as a number, but {cells} infinite", infinite, "Correct them, or make them missing.")
        values = np.where(np.isinf(values), np.nan, values)
        if not cells.variable.formula:
            warn_of_codes(cells, values)
        # Short storage must not move a value across a threshold.
        if (bits := cells.column.precision) == SINGLE_PRECISION:
            return widen(values)
        return as_typed(values, int((bits - 1) * np.log10(2)), 2.0 ** (1 - bits)) if bits else values

    def flags(self, needed: np.ndarray) -> np.ndarray:
        meaning = yes_or_no(self.levels)
        values = by_level(self.levels, (meaning.get(level, np.nan) for level in range(len(self.levels.keys))))
        if (neither := needed & np.isnan(values) & (self.levels.codes >= 0)).any():
            cure = "A test must be 1 or 0, yes or no, or true or false. Compare the column with a value."
            self.cells.refuse("is used as a test, but {cells} neither true nor false", neither, cure)
        return values

    def present(self, needed: np.ndarray) -> np.ndarray:
        return self.numbers(needed) if self.type == "number" else by_level(self.levels, [1] * len(self.levels.keys))

    def among(self, labels: Sequence[str], table: str) -> np.ndarray:
        levels, found = levels_named(self.cells, labels)
        self._labels_named += labels
        possible = {label_key(level) for level in self.cells.variable.levels or ()}
        if unmet := [label for label, some in found.items() if not some and label_key(label) not in possible]:
            self.cells.warn(f"has no row with {quote_all(unmet)}, which {table} formula names. Check the spelling.")
        matching = levels.among(level for some in found.values() for level in some)
        return np.where(matching, 1.0, np.where(self.levels.codes < 0, np.nan, 0.0))

    def warn(self, table: str, dates_tested: Collection[float]) -> None:
        """Once the formula is worked out, since one part of it may deal with what another leaves."""
        if self._labels_named:
            levels, _ = levels_named(self.cells, self._labels_named)
            warn_of_near_misses(self.cells, levels, self._labels_named, f"add it to {table} formula")
        # Another formula's dates were judged in its own columns, unless it passed them on as numbers.
        if self._days is not None and not (self.cells.variable.formula and self.type == "date"):
            warn_of_unlikely_dates(self.cells, self._days, self._used_as_date, dates_tested)


def by_level(levels: Levels, values: Iterable[float]) -> np.ndarray:
    return np.array([*values, np.nan], dtype=float)[levels.codes]
