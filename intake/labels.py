"""Cells to labels: which are missing, and which spellings are one level."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..readers.table import Column, widen
from ..schemas.plan import Label
from ..schemas.plan_spelling import is_number, label_key, natural_order, quote, quote_all, spell, tidy
from .cells import ERROR_CELLS, MISSING_SPELLINGS, SPECIAL_MISSING, Cells

MANY_SPELLINGS = 10_000
SAME_TRUTH = {"true": "1", "false": "0", "1": "true", "0": "false"}


@dataclass(frozen=True, eq=False)
class Levels:
    """Levels are in the natural order of their keys, which no spelling and no order of rows can change."""

    codes: np.ndarray  # -1 where missing
    keys: list[str]
    spellings: list[str]
    value_labels: dict[str, str]  # by key
    decimal: str | None = None

    def find(self, label: Label) -> list[int]:
        meant = _meanings(label, self.keys, self.value_labels, self.decimal)
        return [level for level, key in enumerate(self.keys) if key in meant]

    def among(self, levels: Iterable[int]) -> np.ndarray:
        chosen = np.zeros(len(self.keys) + 1, dtype=bool)
        chosen[list(levels)] = True
        return chosen[self.codes]

    def categorical(self, order: np.ndarray) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes[order], pd.Index(self.spellings, dtype="str"), validate=False)


def _meanings(label: Label, keys: Sequence[str], value_labels: dict[str, str], decimal: str | None) -> set[str]:
    """The keys that a plan's label stands for: a code where there is one, else whatever bears it as a value label."""
    key = label_key(label, decimal)
    if key in keys or key in value_labels:
        return {key}
    labelled = {code for code, text in value_labels.items() if label_key(text) == key}
    return labelled or {key, SAME_TRUTH.get(key, key)}


def distinct(column: Column) -> tuple[np.ndarray, list[str | float]]:
    """Each cell's place in a list of the column's different values, in which an empty cell is ""."""
    values: list[str | float] = [""]
    places = None
    if column.numbers is not None:
        codes, numbers = pd.factorize(column.numbers)
        places = codes + 1
        values += (numbers if numbers.dtype == np.float64 else widen(numbers)).tolist()
    if column.text is not None:
        encoded = column.text.dictionary_encode()
        spellings = encoded.dictionary.to_pylist()
        codes = encoded.indices.to_numpy()
        is_text = np.array([bool(spelling) for spelling in spellings], dtype=bool)[codes]
        places = np.where(is_text, codes + len(values), 0 if places is None else places)
        values += spellings
    assert places is not None
    return places, values


def read_labels(
    cells: Cells, named: Sequence[Label] = (), *, noted: bool = True, private: bool = False, few: bool = False
) -> Levels:
    """A label in `named` is never missing. The labels of a `private` column are kept out of the report.

    `few` says that the caller has no use for thousands of levels, beyond knowing that there are so many.
    """
    decimal = cells.request.file.decimal
    places, values = distinct(cells.column)
    counts = np.bincount(places, minlength=len(values))
    if few and len(values) > MANY_SPELLINGS and np.count_nonzero(counts) > MANY_SPELLINGS:
        # The caller will refuse so many, and need not wait for them to be compared.
        occurring = (counts > 0) & np.array([value != "" for value in values])
        raw = [str(value) for value, occurs in zip(values, occurring, strict=True) if occurs]
        return Levels(np.where(occurring, np.cumsum(occurring) - 1, -1)[places], raw, raw, {})
    present = {int(at): label_key(values[at], decimal) for at in np.flatnonzero(counts)}
    keys = list(dict.fromkeys(present.values()))
    value_labels = {label_key(code): text for code, text in cells.column.value_labels.items()}
    for label in (*named, *cells.missing_codes):
        _warn_if_two_meanings(cells, label, keys, value_labels)

    missing = set(MISSING_SPELLINGS) | {label_key(code) for code in cells.column.declared_missing}
    if all(is_number(key) or key in missing or key in SPECIAL_MISSING for key in keys):
        missing |= SPECIAL_MISSING
    missing = missing.union(*(_meanings(code, keys, value_labels, decimal) for code in cells.missing_codes))
    protected = set().union(*(_meanings(label, keys, value_labels, decimal) for label in named))
    missing -= protected
    if errors := [at for at, key in present.items() if key in ERROR_CELLS and key not in missing | protected]:
        cells.refuse_errors(np.isin(places, errors))
    if cells.column.numbers is not None and (infinite := np.isinf(cells.column.numbers)).any():
        cells.refuse("holds labels, but {cells} infinite", infinite, "Correct them, or make them missing.")

    variants: dict[str, Counter[str]] = {}
    absent: Counter[str] = Counter()
    for at, key in present.items():
        value = values[at]
        if key in missing:
            absent[spell(value)] += int(counts[at])
        else:
            variants.setdefault(key, Counter())[value if isinstance(value, str) else spell(value)] += int(counts[at])
    ordered = sorted(variants, key=natural_order)
    level_of = {key: level for level, key in enumerate(ordered)}
    recode = np.full(len(values), -1, dtype=np.int32)
    recode[list(present)] = [level_of.get(key, -1) for key in present.values()]
    spellings = [_usual_spelling(key, variants[key]) for key in ordered]
    if noted:
        cells.note_missing(absent)
        _note_merges(cells, dict(zip(spellings, (variants[key] for key in ordered), strict=True)), private)
        if not private:
            _warn_of_lookalikes(cells, ordered, spellings)
    # Even where the plan gives a blank a meaning, a patient with no row has no cell.
    codes = np.where(cells.rows > 0, recode[places], np.int32(-1)) if "" in level_of else recode[places]
    return Levels(codes, ordered, spellings, value_labels, decimal)


def _warn_if_two_meanings(cells: Cells, label: Label, keys: Sequence[str], value_labels: dict[str, str]) -> None:
    key = label_key(label)
    if key in keys and any(code != key and label_key(text) == key for code, text in value_labels.items()):
        cells.warn(f"has {quote(label)} both as a code and as another code's value label. It was taken as the code.")


def _warn_of_lookalikes(cells: Cells, keys: Sequence[str], spellings: Sequence[str]) -> None:
    """Labels that differ only in accents, spacing or a full stop are not merged, but are seldom meant to differ."""
    groups: dict[str, list[str]] = {}
    for key, spelling in zip(keys, spellings, strict=True):
        bare = re.sub(r"[\u0300-\u036f _]|(?<=[a-z])-(?=\w)|[.,;]$", "", unicodedata.normalize("NFD", key))
        groups.setdefault(bare, []).append(spelling)
    for alike in groups.values():
        if len(alike) > 1:
            cells.warn(
                f"has the labels {quote_all(alike)}, which look alike but were analysed apart. "
                "If they are one, correct the data."
            )


def _usual_spelling(key: str, variants: Counter[str]) -> str:
    tidied: Counter[str] = Counter()
    for variant, cells in variants.items():
        spelling = tidy(variant)
        whole = is_number(key) and "." not in key and re.search("[.,eE]", spelling)
        tidied[key if whole else spelling] += cells
    return min(tidied, key=lambda spelling: (-tidied[spelling], spelling))


def _note_merges(cells: Cells, variants: dict[str, Counter[str]], private: bool) -> None:
    merged = {spelling: found for spelling, found in variants.items() if len(found) > 1}
    changed = {spelling: found.total() - found[spelling] for spelling, found in merged.items()}
    if private and merged:
        cells.note("Labels that differ only in case, spaces or the form of a number were merged", sum(changed.values()))
    elif merged:
        for spelling, found in merged.items():
            cells.note(f"{quote_all(sorted(set(found) - {spelling}))} merged with {quote(spelling)}", changed[spelling])
