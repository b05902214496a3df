"""The result tables, as validated data frames. Each is defined by a subclass of `schemas.rows.ResultRow`."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, make_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
import pandas as pd
import pandera.pandas as pa

from . import clusters, compliers, descriptive, evidence, imputation, kinds, looks, registry  # noqa: F401  (these define the rows of their own tables)
from .rows import ESTIMATE_KEY, ROWS, Bounds
from .trial import TEXT_DTYPE

__all__ = ["ESTIMATE_KEY", "SCHEMAS", "Results", "result_table"]


class _Column(NamedTuple):
    name: str
    dtype: type
    bounds: Bounds | None
    default: Any


@cache
def _columns(name: str) -> list[_Column]:
    columns = []
    for field in fields(ROWS[name]):  # type: ignore[arg-type]
        dtype, bounds = get_args(field.type) or (field.type, None)
        columns.append(_Column(field.name, dtype, bounds, field.default))
    return columns


def _schema(name: str) -> pa.DataFrameSchema:
    columns = {}
    for column in _columns(name):
        in_range = [pa.Check.in_range(*column.bounds)] if column.bounds else []
        columns[column.name] = pa.Column(column.dtype, in_range, nullable=column.dtype is float)
    checks = [pa.Check(check, name=check.__name__, ignore_na=False) for check in ROWS[name].checks]
    return pa.DataFrameSchema(columns, checks, strict=True, ordered=True, unique=list(ROWS[name].key) or None)


# Sorted, since the order of `ROWS` is that in which their modules happened to be imported.
SCHEMAS = {name: _schema(name) for name in sorted(ROWS)}


def result_table(name: str, rows: Iterable[Mapping[str, Any]] = ()) -> pd.DataFrame:
    """The table called `name`, validated. Each of `rows` has a value for every column that has no default."""
    listed = list(rows)
    arrays = {column.name: _array(column, listed) for column in _columns(name)}
    table = pd.DataFrame(arrays, copy=False)
    return table if _is_sound(name, arrays) else SCHEMAS[name].validate(table, inplace=True)


def _is_sound(name: str, arrays: dict[str, Any]) -> bool:
    """Whether the columns meet all that the row declares, beyond the names and types that `_array` gave them.

    pandera takes as long over a table as a small trial's fit does, so it is left to find and word what is wrong.
    """
    for column in _columns(name):
        cells = arrays[column.name]
        if column.dtype is str and cells.isna().any():
            return False
        if column.bounds and ((cells < column.bounds.low) | (cells > column.bounds.high)).any():
            return False
    keys = list(zip(*(arrays[column].tolist() for column in ROWS[name].key), strict=True))
    # NaN equals nothing, not even itself, so a set would miss its repeats.
    if len(set(keys)) < len(keys) or any(cell != cell for key in keys for cell in key):
        return False
    return all(np.all(check(arrays)) for check in ROWS[name].checks)


def _array(column: _Column, rows: list[Mapping[str, Any]]) -> Any:
    if column.default is MISSING:
        cells = [row[column.name] for row in rows]
    else:
        cells = [row.get(column.name, column.default) for row in rows]
    if column.dtype is str:
        return pd.array(cells, dtype=TEXT_DTYPE)
    array: np.ndarray = np.array(cells, dtype=column.dtype)
    # NumPy cuts a count of 1.7 to 1.
    if column.dtype is int and array.tolist() != cells:
        raise ValueError(f"The column {column.name} holds a number that is not whole.")
    return array


if TYPE_CHECKING:
    from dataclasses import dataclass

    @dataclass(frozen=True, init=False)
    class Results:
        def __init__(self, **tables: pd.DataFrame) -> None: ...
        def __getattr__(self, name: str) -> pd.DataFrame: ...

else:
    _ABOUT = "A data frame for each of `SCHEMAS`. In a blind run only the descriptive ones have rows."
    Results = make_dataclass("Results", list(SCHEMAS), namespace={"__doc__": _ABOUT}, frozen=True)
    Results.__module__ = __name__
