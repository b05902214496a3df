"""Cells to patients' identifiers. They stay text: 001 is not 1."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...readers.table import TEXT, RawColumn
from ...schemas.data import identifier_column
from ...schemas.wording import quote, spell, tidy
from ..cells.column import ERROR_CELLS, MISSING_SPELLINGS, Cells
from ..cells.validation import IDENTIFIER, JOINED_IDENTIFIER, Checked, check_columns


def identifiers(column: RawColumn) -> pa.Array:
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


def check_identifiers(cells: Cells, ids: pa.Array, once: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
    """Which cells identify nobody, and whether the column is sound. In a joined file, only `once` may not repeat."""
    before = len(cells.findings.problems)
    lower = pc.utf8_lower(ids)
    if (errors := _among(lower, list(ERROR_CELLS))).any():
        cells.refuse_errors(errors)
    blank = _among(lower, [*MISSING_SPELLINGS, *(spell(code).lower() for code in cells.missing_codes)])

    def check(role: str, rows: np.ndarray, unique: bool) -> None:
        values = pd.array(pc.if_else(blank, None, ids).filter(rows), dtype="str")
        column = Checked(role, cells if rows.all() else cells.take(np.flatnonzero(rows)), values)
        check_columns({column.name: identifier_column(unique=unique)}, [column])

    if once is None:
        check(IDENTIFIER, ~errors, unique=True)
    else:
        check(IDENTIFIER, ~errors & ~once, unique=False)
        check(JOINED_IDENTIFIER, ~errors & once, unique=True)
    return blank | errors, len(cells.findings.problems) == before


def identifier_codes(ids: pa.Array) -> np.ndarray:
    return ids.dictionary_encode().indices.to_numpy()


def patient_codes(ids: pa.Array) -> np.ndarray:
    """As `identifier_codes`, but each row that identifies nobody is a patient of its own."""
    nameless = _among(pc.utf8_lower(ids), sorted(MISSING_SPELLINGS))
    return np.where(nameless, len(ids) + np.arange(len(ids)), identifier_codes(ids))


def repeated(ids: pa.Array) -> np.ndarray:
    codes = identifier_codes(ids)
    return np.bincount(codes)[codes] > 1


def identifier_order(ids: pa.Array) -> np.ndarray:
    """By value where all are whole numbers, otherwise as text whatever its case."""
    lengths = pc.binary_length(ids).to_numpy()
    if lengths.max() <= 18 and pc.all(pc.ascii_is_decimal(ids)).as_py():
        return np.lexsort((lengths, ids.cast(pa.int64()).to_numpy()))
    table = pa.table({"lower": pc.utf8_lower(ids), "exact": ids})
    return pc.sort_indices(table, [("lower", "ascending"), ("exact", "ascending")]).to_numpy().astype(np.intp)


def refuse_lookalikes(cells: Cells, theirs: pa.Array, strangers: np.ndarray, ours: pa.Array) -> bool:
    """Whether some identifiers that the main file lacks are among `ours` but for leading zeros."""
    lookalikes = strangers & pc.is_in(_bare(theirs), _bare(ours)).to_numpy(zero_copy_only=False)
    if lookalikes.any():
        cells.refuse(
            "is the identifier, but {cells} like one in the main file except for leading zeros",
            lookalikes,
            "Identifiers are text, so 001 is not 1. Export both files with the identifier written in the same way.",
        )
    return bool(lookalikes.any())


def _bare(ids: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(ids, "0")


def refuse_no_match(cells: Cells, ours: pa.Array, suspects: str) -> None:
    """For a file whose identifiers include none of `ours`. `suspects` names the keys of its table to check."""
    cells.refuse_column(
        "matches no patient of the main file:",
        f" it holds the likes of {cells.shown(0)}, and the main file {quote(ours[0].as_py())}. "
        f"Check [data] id, and {suspects}.",
    )
