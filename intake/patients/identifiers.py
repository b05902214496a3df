"""Cells to patients' identifiers. They stay text: 001 is not 1."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...readers.table import TEXT, RawColumn
from ...schemas.data import identifier_column
from ...schemas.wording import quote, spell, tidy
from ..cells.column import ERROR_CELLS, MISSING_SPELLINGS, Cells, is_among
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


def places_among(ids: pa.Array, others: pa.Array) -> np.ndarray:
    """Each identifier's first place among the others, or -1."""
    return pc.index_in(ids, others).fill_null(-1).to_numpy()


def check_identifiers(cells: Cells, ids: pa.Array, once: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
    """Which cells identify nobody, and whether the column is sound. In a joined file, only `once` may not repeat."""
    before = len(cells.findings.problems)
    lower = pc.utf8_lower(ids)
    if (errors := is_among(lower, list(ERROR_CELLS))).any():
        cells.refuse_errors(errors)
    blank = is_among(lower, [*MISSING_SPELLINGS, *(spell(code).lower() for code in cells.missing_codes)])

    def check(role: str, rows: np.ndarray, unique: bool) -> None:
        if not rows.any():  # pandera takes as long over an empty column as over a small one
            return
        values = pd.array(pc.if_else(blank, None, ids).filter(rows), dtype="str")
        column = Checked(role, cells if rows.all() else cells.take(np.flatnonzero(rows)), values)
        check_columns({column.name: identifier_column(unique=unique)}, [column])

    if once is None:
        check(IDENTIFIER, ~errors, unique=True)
    else:
        check(IDENTIFIER, ~errors & ~once, unique=False)
        check(JOINED_IDENTIFIER, ~errors & once, unique=True)
    return blank | errors, len(cells.findings.problems) == before


def _identifier_codes(ids: pa.Array) -> np.ndarray:
    return ids.dictionary_encode().indices.to_numpy()


def patient_codes(ids: pa.Array) -> np.ndarray:
    """A code for each patient. Each row that identifies nobody is a patient of its own."""
    nameless = is_among(pc.utf8_lower(ids), sorted(MISSING_SPELLINGS))
    return np.where(nameless, len(ids) + np.arange(len(ids)), _identifier_codes(ids))


def repeated(ids: pa.Array) -> np.ndarray:
    codes = _identifier_codes(ids)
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
    lookalikes = strangers & is_among(pc.utf8_ltrim(theirs, "0"), pc.utf8_ltrim(ours, "0"))
    if lookalikes.any():
        cells.refuse(
            "is the identifier, but {cells} like one in the main file except for leading zeros",
            lookalikes,
            "Identifiers are text, so 001 is not 1. Export both files with the identifier written in the same way.",
        )
    return bool(lookalikes.any())


def refuse_no_match(cells: Cells, ours: pa.Array, suspects: str) -> None:
    """For a file whose identifiers include none of `ours`. `suspects` names the keys of its table to check."""
    cells.refuse_column(
        "matches no patient of the main file:",
        f" it holds the likes of {cells.shown(0)}, and the main file {quote(ours[0].as_py())}. "
        f"Check [data] id, and {suspects}.",
    )
