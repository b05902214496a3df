"""Cells to patients' identifiers. They stay text: 001 is not 1."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..readers.table import TEXT, Column
from ..schemas.plan_spelling import spell, tidy
from .cells import ERROR_CELLS, MISSING_SPELLINGS, Cells

SUMMARY_ROWS = ("total", "totals", "sum", "mean", "average")


def identifiers(column: Column) -> pa.Array:
    """Trimmed, with "" for an empty cell, and a whole number without the ".0" that a float column gives it."""
    text = None
    if column.text is not None:
        text = pc.ascii_trim_whitespace(column.text)
        if pc.any(pc.match_substring_regex(text, r"[^ -~]|  ")).as_py():
            text = pa.array([tidy(value) for value in text.to_pylist()], TEXT)
        if pc.any(pc.match_substring(text, ".0")).as_py():
            text = pc.replace_substring_regex(text, r"^(\d+)\.0+$", r"\1")
    if (numbers := column.numbers) is None:
        return text
    empty = np.isnan(numbers)
    if np.all(empty | ((numbers == np.floor(numbers)) & (np.abs(numbers) < 1e18))):
        spelt = pa.array(np.where(empty, 0, numbers).astype(np.int64), mask=empty).cast(TEXT).fill_null("")
    else:
        spelt = pa.array(["" if number != number else spell(number) for number in numbers.tolist()], TEXT)
    return spelt if text is None else pc.if_else(pc.equal(text, ""), spelt, text)


def _among(text: pa.Array, values: object) -> np.ndarray:
    return pc.is_in(text, pa.array(values, TEXT)).to_numpy(zero_copy_only=False)


def refuse_blank(cells: Cells, ids: pa.Array) -> np.ndarray:
    """Which cells identify nobody."""
    lower = pc.utf8_lower(ids)
    blank = _among(lower, [*MISSING_SPELLINGS, *(spell(code).lower() for code in cells.missing_codes)])
    if blank.any():
        cure = f"Give each patient an identifier, or leave those rows out with {cells.request.table} where."
        cells.refuse("is the identifier, but {cells} missing", blank, cure)
    if (errors := _among(lower, list(ERROR_CELLS))).any():
        cells.refuse_errors(errors)
    if (summary := _among(lower, SUMMARY_ROWS)).any():
        cells.refuse("is the identifier, but {cells} the heading of a summary", summary, "Remove such rows.")
    return blank | errors


def numbering(ids: pa.Array) -> np.ndarray:
    return ids.dictionary_encode().indices.to_numpy()


def repeated(ids: pa.Array) -> np.ndarray:
    codes = numbering(ids)
    return np.bincount(codes)[codes] > 1


def identifier_order(ids: pa.Array) -> np.ndarray:
    """By value where all are whole numbers, otherwise as text whatever its case."""
    lengths = pc.binary_length(ids).to_numpy()
    if lengths.max() <= 18 and pc.all(pc.ascii_is_decimal(ids)).as_py():
        return np.lexsort((lengths, ids.cast(pa.int64()).to_numpy()))
    table = pa.table({"lower": pc.utf8_lower(ids), "exact": ids})
    return pc.sort_indices(table, [("lower", "ascending"), ("exact", "ascending")]).to_numpy().astype(np.intp)
