"""A data frame to a valid trial, by the rules that files obey."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..readers.sources import select_columns
from ..readers.table import RawColumn, RawTable, Wanted, check_rows, from_arrow, from_values, row_numbers
from ..schemas.plan.columns import requests
from ..schemas.plan.tables import Plan
from ..schemas.provenance import InputFile
from ..schemas.refusal import Refusal
from ..schemas.trial import Trial
from .assemble import assemble

FRAME = InputFile("the data frame", sha256="", size=0)


def trial_from_frame(plan: Plan, frame: Any) -> Trial:
    """As `assemble`, with `frame` for the plan's main file. Messages count its rows from 1, whatever its index."""
    request = requests(plan)[0]
    wanted = Wanted(request.names, request.aliases.items())
    frame = _converted(frame, wanted)
    if plan.data.join:
        raise Refusal("[[data.join]] needs files. Merge the data frames first.")
    if not len(frame):
        raise Refusal(f"{FRAME.name} has no rows.")
    try:
        check_rows(len(frame))
    except Refusal as refusal:
        raise refusal.prefixed(f"{FRAME.name} ") from None
    arrow = isinstance(frame, pa.Table)
    labels = frame.column_names if arrow else frame.columns.tolist()
    header = [str(label) for label in labels]
    by_name = arrow or (frame.columns.is_unique and not isinstance(frame.columns, pd.MultiIndex))
    columns = {}
    for at in wanted.positions(header):
        if arrow:
            column = _arrow_column(header[at], frame.column(at))
        else:
            column = _column(header[at], frame[labels[at]] if by_name else frame.iloc[:, at])
        columns[at] = replace(column, typed_missing=True)
    table = RawTable(header, columns, row_numbers(len(frame)))
    return assemble(plan, [select_columns(FRAME, table, request.names, aliases=request.aliases)])


def _converted(frame: Any, wanted: Wanted) -> pd.DataFrame | pa.Table:
    """Arrow is preferred to pandas, which would round a column of long whole numbers that has a gap."""
    if isinstance(frame, pd.DataFrame):
        return frame
    kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}".removeprefix("builtins.")
    if kind == "polars.DataFrame":
        return _from_polars(frame, wanted)
    if hasattr(frame, "__arrow_c_stream__") and not isinstance(frame, pd.Series):
        with suppress(pa.ArrowException, TypeError):
            return pa.table(frame)
    # A lazy frame must be computed first.
    for method in ("to_pandas", "toPandas", "collect", "compute"):
        if callable(convert := getattr(frame, method, None)):
            return _converted(convert(), wanted)
    raise Refusal(f"The data must be a pandas DataFrame, or a frame with a to_pandas() method, not a {kind}.")


def _from_polars(frame: Any, wanted: Wanted) -> pa.Table:
    """Column by column, since Arrow lacks some of Polars' types. One that is not wanted keeps only its name."""
    arrays = dict.fromkeys(frame.columns, pa.nulls(len(frame)))
    for at in wanted.positions(frame.columns):
        series = frame.to_series(at)
        # Arrow would be given the addresses of objects, and has no integers as long as these.
        if re.search(r"\b(Object|U?Int128)\b", str(series.dtype)):
            arrays[series.name] = pa.array([None if cell is None else str(cell) for cell in series], pa.string())
        else:
            arrays[series.name] = pa.chunked_array(series)
    return pa.table(arrays)


def _arrow_column(name: str, array: pa.ChunkedArray) -> RawColumn:
    kind = array.type
    if not pa.types.is_dictionary(kind):
        return from_arrow(name, array)
    if pa.types.is_string_view(kind.value_type):
        array = array.cast(pa.dictionary(kind.index_type, pa.large_string(), kind.ordered))
    column = from_arrow(name, array)
    # An unordered dictionary merely lists the values as it met them.
    return column if kind.ordered else replace(column, order=())


def _column(name: str, values: pd.Series | pd.Index) -> RawColumn:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        column = _column(name, dtype.categories).take(values.array.codes.astype(np.intp))
        return replace(column, order=tuple(map(str, dtype.categories)))
    if isinstance(dtype, pd.SparseDtype):
        return _column(name, pd.Series(np.asarray(values)))
    if isinstance(dtype, np.dtype) and dtype.kind == "f":
        numbers = values.to_numpy(dtype=np.float32 if dtype.itemsize <= 4 else float)
        return RawColumn(name, numbers, precision=np.finfo(dtype).nmant + 1 if dtype.itemsize <= 4 else 0)
    if dtype.kind == "m" or pd.api.types.is_numeric_dtype(dtype) or isinstance(dtype, pd.StringDtype | pd.ArrowDtype):
        with suppress(pa.ArrowException, TypeError):  # complex
            return from_arrow(name, pa.array(values.array))
    cells = np.array(values, dtype=object)
    cells[pd.isna(cells)] = None
    # NumPy's duration passes for a whole number.
    return from_values(name, [pd.Timedelta(cell) if type(cell) is np.timedelta64 else cell for cell in cells.tolist()])
