"""A data frame to a valid trial, by the rules that files obey."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ..readers.source import select
from ..readers.table import Column, Table, Wanted, check_rows, from_arrow, from_values, numbered
from ..schemas.plan import Plan
from ..schemas.plan_columns import requests
from ..schemas.provenance import InputFile
from ..schemas.refusal import Refusal
from ..schemas.trial import Trial
from .assemble import assemble

FRAME = InputFile("the data frame", sha256="", size=0)


def trial_from_frame(plan: Plan, frame: pd.DataFrame) -> Trial:
    """Messages count the frame's rows from 1, whatever its index."""
    if not isinstance(frame, pd.DataFrame):
        raise Refusal(f"The data must be a pandas DataFrame, not a {type(frame).__name__}.")
    if plan.data.join:
        raise Refusal("[[data.join]] needs files. Merge the data frames first.")
    if not len(frame):
        raise Refusal(f"{FRAME.name} has no rows.")
    try:
        check_rows(len(frame))
    except Refusal as refusal:
        raise Refusal(f"{FRAME.name} {refusal}") from None
    names = requests(plan)[0].names
    labels = frame.columns.tolist()
    header = [str(label) for label in labels]
    by_name = frame.columns.is_unique and not isinstance(frame.columns, pd.MultiIndex)
    columns = {
        at: _column(header[at], frame[labels[at]] if by_name else frame.iloc[:, at])
        for at in Wanted(names).positions(header)
    }
    return assemble(plan, [select(FRAME, Table(header, columns, numbered(len(frame))), names)])


def _column(name: str, values: pd.Series | pd.Index) -> Column:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _column(name, dtype.categories).take(values.array.codes.astype(np.intp))
    if isinstance(dtype, np.dtype) and dtype.kind == "f":
        return Column(name, numbers=values.to_numpy(dtype=np.float32 if dtype.itemsize <= 4 else float))
    if pd.api.types.is_numeric_dtype(dtype) or isinstance(dtype, pd.StringDtype | pd.ArrowDtype):
        try:
            return from_arrow(name, pa.array(values.array))
        except (pa.ArrowException, TypeError):
            pass  # complex or sparse
    cells = np.array(values, dtype=object)
    cells[pd.isna(cells)] = None
    return from_values(name, cells.tolist())
