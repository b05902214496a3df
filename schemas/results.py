"""The result tables, as validated data frames. Each is defined by a subclass of `schemas.rows.ResultRow`."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, make_dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import pandera.pandas as pa

from . import events, harms, kinds, looks  # noqa: F401  (these define the rows of their own tables)
from .rows import ESTIMATE_KEY, ROWS, ResultRow

__all__ = ["ESTIMATE_KEY", "SCHEMAS", "Results", "result_table"]


def _schema(row: type[ResultRow]) -> pa.DataFrameSchema:
    def column(name: str, dtype: Any) -> pa.Column:
        checks = [pa.Check.in_range(0, 1)] if name.startswith("p_") else [pa.Check.ge(0)] if name == "se" else []
        return pa.Column(dtype, checks, nullable=dtype is float)

    columns = {field.name: column(field.name, field.type) for field in fields(row)}  # type: ignore[arg-type]
    return pa.DataFrameSchema(columns, strict=True, ordered=True, unique=list(row.key) or None)


# Sorted, since the order of `ROWS` is that in which their modules happened to be imported.
SCHEMAS = {name: _schema(ROWS[name]) for name in sorted(ROWS)}


def result_table(name: str, rows: Iterable[Mapping[str, Any]] = ()) -> pd.DataFrame:
    """The table called `name`, validated. Each of `rows` has a value for every column that has no default."""
    listed, columns = list(rows), {}
    for field in fields(ROWS[name]):  # type: ignore[arg-type]
        key, default = field.name, field.default
        cells = [row[key] if default is MISSING else row.get(key, default) for row in listed]
        columns[key] = pd.Series(cells, dtype="str" if field.type is str else field.type)
    return SCHEMAS[name].validate(pd.DataFrame(columns))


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
