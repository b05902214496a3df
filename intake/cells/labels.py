"""Cells to labels: which are missing, and which spellings are one level."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from ...readers.table import RawColumn, widen
from ...schemas.trial import TEXT_DTYPE
from ...schemas.wording import (
    YES_OR_NO,
    Label,
    as_tuple,
    is_number,
    label_key,
    natural_order,
    quote,
    quote_all,
    spell,
    tidy,
)
from .column import ERROR_CELLS, MISSING_SPELLINGS, SPECIAL_MISSING, Cells
from .lookalikes import alike, warn_of_lookalikes, warn_of_merges, warn_of_private_lookalikes, warn_of_text_as_missing
from .missing_codes import listed_as_missing, means_no_answer, warn_of_labelled

MANY_SPELLINGS = 10_000
SAME_TRUTH = {"true": "1", "false": "0", "1": "true", "0": "false"}
BLANK_LEVEL = "(blank)"


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The names by which a plan may call a column's values."""

    keys: Collection[str]  # of the values that occur
    key_of: Callable[[Label], str] = label_key
    file_labels: dict[str, str] = field(default_factory=dict)  # by key
    plan_labels: dict[str, str] = field(default_factory=dict)

    def meanings(self, label: Label) -> set[str]:
        """The keys that a label stands for: a code where there is one, else whatever bears it as a value label."""
        key = self.key_of(label)
        if key in self.keys or key in self.file_labels:
            return {key}
        return set(self._codes_labelled.get(key) or (key, SAME_TRUTH.get(key, key)))

    @cached_property
    def _codes_labelled(self) -> dict[str, list[str]]:
        codes: dict[str, list[str]] = {}
        for code, text in (*self.file_labels.items(), *self.plan_labels.items()):
            codes.setdefault(self.key_of(text), []).append(code)
        return codes

    def all_meanings(self, labels: Iterable[Label]) -> set[str]:
        return set().union(*map(self.meanings, labels))

    def labelled(self, labels: dict[str, str]) -> "Vocabulary":
        return replace(self, plan_labels={key: text for name, text in labels.items() for key in self.meanings(name)})


@dataclass(frozen=True, eq=False)
class Levels:
    """Levels are in the natural order of their keys, which no spelling and no order of rows can change."""

    codes: np.ndarray  # -1 where missing
    keys: list[str]
    spellings: list[str]
    vocabulary: Vocabulary
    listed: dict[str, str] = field(default_factory=dict)  # key -> the name that the dictionary lists it under
    replaced: dict[str, str] = field(default_factory=dict)  # a key that `merge` replaced -> the new level's key
    before_merge: Vocabulary | None = None

    @cached_property
    def value_labels(self) -> dict[str, str]:
        return self.vocabulary.file_labels | self.vocabulary.plan_labels

    def find(self, label: Label) -> list[int]:
        return self._with_keys(self.vocabulary.meanings(label))

    def find_all(self, labels: Iterable[Label]) -> list[int]:
        """Label by label, so a level that two of them stand for comes twice."""
        return [level for label in labels for level in self.find(label)]

    def replacing(self, label: Label) -> list[int]:
        """The level that `merge` put in the place of this one."""
        keys = self.before_merge.meanings(label) if self.before_merge else ()
        return self._with_keys({self.replaced[key] for key in keys if key in self.replaced})

    @cached_property
    def _level_of(self) -> dict[str, list[int]]:
        levels: dict[str, list[int]] = {}
        for level, key in enumerate(self.keys):
            levels.setdefault(key, []).append(level)
        return levels

    def _with_keys(self, keys: set[str]) -> list[int]:
        return sorted(level for key in keys for level in self._level_of.get(key, ()))

    def among(self, levels: Iterable[int]) -> np.ndarray:
        chosen = np.zeros(len(self.keys) + 1, dtype=bool)
        chosen[list(levels)] = True
        return chosen[self.codes]

    def by_cell(self, values: Iterable[float]) -> np.ndarray:
        """Given a value for each level, each cell's. NaN where it is missing."""
        return np.array([*values, np.nan], dtype=float)[self.codes]

    def quoted(self, levels: Iterable[int]) -> str:
        return quote_all(self.spellings[level] for level in levels)

    def printed(self) -> list[str]:
        """Each level's name in the report. Where two have one label, each gets its code too."""
        pairs = [(self.value_labels.get(key, text), text) for key, text in zip(self.keys, self.spellings, strict=True)]
        uses = Counter(label for label, _ in pairs)
        return [label if uses[label] == 1 or label == text else f"{label} ({text})" for label, text in pairs]

    def named(self, names: Sequence[str]) -> pd.Categorical:
        """The cells in the file's order, with a name for each level. Two levels may share one."""
        place_of = {name: place for place, name in enumerate(dict.fromkeys(names))}
        places = np.array([*map(place_of.get, names), -1])
        return _categorical(places[self.codes], list(place_of))

    def categorical(self, order: np.ndarray) -> pd.Categorical:
        return _categorical(self.codes[order], self.spellings)


def _categorical(codes: np.ndarray, names: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=TEXT_DTYPE), validate=False)


def factorize_cells(column: RawColumn) -> tuple[np.ndarray, list[str | float]]:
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
    cells: Cells,
    named: Sequence[Label] = (),
    *,
    noted: bool = True,
    private: bool = False,
    few: bool = False,
    apart: bool = True,
) -> Levels:
    """A label in `named` or in the dictionary is never missing. A `private` column's labels stay out of the report.

    Without `noted`, as for a filter, only what concerns the labels in `named` is remarked on.
    `few` says that the caller has no use for thousands of levels, beyond knowing that there are so many.
    `apart` says that each level is analysed by itself, so that two which look alike draw a warning.
    """
    variable = cells.variable
    places, values = factorize_cells(cells.column)
    # Even where the plan gives a blank a meaning, a patient with no row has no cell.
    has_row = cells.rows != 0
    counts = np.bincount(places[has_row], minlength=len(values))
    if few and len(values) > MANY_SPELLINGS and np.count_nonzero(counts) > MANY_SPELLINGS:
        # The caller will refuse so many, and need not wait for them to be compared.
        occurring = (counts > 0) & np.array([value != "" for value in values])
        raw = [str(value) for value, occurs in zip(values, occurring, strict=True) if occurs]
        return Levels(np.where(occurring, np.cumsum(occurring) - 1, -1)[places], raw, raw, Vocabulary(()))
    key_of = variable.level_key(cells.request.file.decimal)
    present = {int(at): key_of(values[at]) for at in np.flatnonzero(counts)}
    file_labels = {key_of(code): text for code, text in cells.column.value_labels.items()}
    vocabulary = Vocabulary(set(present.values()), key_of, file_labels).labelled(variable.labels)
    merged_away = [old for old, _ in variable.replaced]
    for label in (*named, *cells.missing_codes, *merged_away):
        _warn_if_two_meanings(cells, label, vocabulary)
    protected = vocabulary.all_meanings((*named, *(variable.levels or ()), *merged_away))
    coded = _coded_missing(cells, vocabulary) - protected
    spelt = (MISSING_SPELLINGS & set(vocabulary.keys)) - protected - coded - set(vocabulary.plan_labels)
    if "" in protected and "" not in vocabulary.keys:
        # This file has another way of leaving a cell blank.
        present = {at: "" if key in spelt else key for at, key in present.items()}
        spelt = frozenset()
    errors = ERROR_CELLS - coded - protected
    _refuse_non_labels(cells, places, [at for at, key in present.items() if key in errors])

    variants: dict[str, Counter[str]] = {}
    absent: Counter[str] = Counter({"": int(np.count_nonzero(~has_row))})
    for at, key in present.items():
        value = values[at]
        if key in coded or key in spelt:
            absent[spell(value)] += int(counts[at])
        else:
            variants.setdefault(key, Counter())[value if isinstance(value, str) else spell(value)] += int(counts[at])
    ordered = sorted(variants, key=natural_order)
    level_of = {key: level for level, key in enumerate(ordered)}
    recode = np.full(len(values), -1, dtype=np.int32)
    recode[list(present)] = [level_of.get(key, -1) for key in present.values()]
    spellings = [_usual_spelling(key, variants[key]) for key in ordered]
    levels = Levels(np.where(has_row, recode[places], np.int32(-1)), ordered, spellings, vocabulary)
    if noted:
        cells.note_missing(absent)
        _note_merges(cells, dict(zip(spellings, (variants[key] for key in ordered), strict=True)), private)
        if words := [text for text in absent if text and label_key(text) in spelt]:
            warn_of_text_as_missing(cells, words, spellings, blank_is_level="" in variants)
        unnamed = {key: file_labels[key] for key in ordered if key in file_labels and key not in protected}
        if not private:
            warn_of_labelled(cells, {key: text for key, text in unnamed.items() if means_no_answer(text)}, "a level")
    if variable.levels is None:
        warn_of_merges(cells, {key: variants[key] for key in variants if noted or key in protected}, private)
    if noted:
        warn_of_near_misses(cells, levels, cells.missing_codes, "add it to [data] missing_values", also_named=named)
    if noted and variable.merge:
        # One that matches no level has a warning of its own.
        replaced = [old for old in merged_away if levels.find(old)]
        warn_of_near_misses(cells, levels, replaced, f"add it to {cells.entry} merge", [*named, *variable.merge])
    levels = _by_dictionary(cells, levels, noted and not private)
    if noted and apart and variable.levels is None:
        if private:
            warn_of_private_lookalikes(cells, levels.keys, levels.codes)
        else:
            warn_of_lookalikes(cells, dict(zip(levels.keys, levels.spellings, strict=True)))
    return levels


def warn_of_near_misses(
    cells: Cells, levels: Levels, named: Sequence[Label], cure: str, also_named: Sequence[Label] = ()
) -> None:
    """Warn of each level that looks like a `named` label and is not one, unless the dictionary accounts for it.

    Args:
        cells: The column.
        levels: Its levels.
        named: The labels that the plan looks for in it.
        cure: What to do if they are the same, to follow "correct the data or".
        also_named: Labels that the plan gives another meaning on purpose.
    """
    if not named:
        return
    variable, vocabulary = cells.variable, levels.vocabulary
    named = list(chain.from_iterable(_with_merged(cells, named).values()))

    def names(key: str) -> list[str]:
        # A number with a value label is only a code: 1 may stand for "No".
        label = [label_key(vocabulary.file_labels[key])] if key in vocabulary.file_labels else []
        return label if label and is_number(key) else [key, *label]

    sought = {name: label for label in named for key in vocabulary.meanings(label) for name in names(key)}
    in_dictionary = (*(variable.levels or ()), *(old for old, _ in variable.replaced))
    accounted = vocabulary.all_meanings((*named, *also_named, *in_dictionary))
    others = {name: level for level, key in enumerate(levels.keys) if key not in accounted for name in names(key)}
    missed: set[int] = set()
    resembled: dict[Label, None] = {}
    for group in alike(sought.keys() | others.keys() | {name for key in accounted for name in names(key)}):
        near = [others[name] for name in group if name in others and name not in sought]
        if near and (labels := [sought[name] for name in group if name in sought]):
            missed.update(near)
            resembled |= dict.fromkeys(labels)
    if missed:
        printed = levels.printed()
        cells.warn(
            f"has {quote_all(printed[level] for level in sorted(missed))} in {cells.rows_of(levels.among(missed))}, "
            f"which looks like the plan's {quote_all(sorted(resembled, key=spell))} but was taken for another value. "
            f"If they are the same, correct the data or {cure}. If they differ, list the column's values in "
            f"{cells.entry} levels."
        )


def _with_merged(cells: Cells, labels: Sequence[Label]) -> dict[Label, list[Label]]:
    """Each label and, if it is a new level of `merge`, those that it replaces."""
    key = cells.variable.level_key()
    replaced = {key(new): as_tuple(olds) for new, olds in cells.variable.merge.items()}
    return {label: [label, *replaced.get(key(label), ())] for label in labels}


def match_labels(cells: Cells, labels: Sequence[Label]) -> tuple[Levels, np.ndarray, list[Label]]:
    """The levels before `merge`, flags for the cells that hold any of the labels, and the labels that none holds.

    A label may name an old level, or the new one.
    """
    meant = _with_merged(cells, labels)
    named = list(chain.from_iterable(meant.values()))
    levels = read_labels(cells.unmerged, named, noted=False)
    return levels, levels.among(levels.find_all(named)), [label for label in meant if not levels.find_all(meant[label])]


def note_levels(cells: Cells, levels: Levels, chosen: Sequence[int], reading: str) -> None:
    """Say how some levels were read, and how many cells hold them."""
    if chosen:
        cells.note(f"{levels.quoted(chosen)} {reading}", int(levels.among(chosen).sum()))


def yes_or_no(levels: Levels) -> dict[int, float]:
    """1 or 0 for each level that says so, by the code or its value label, unless they disagree, as in 1 = "No"."""
    meaning = {}
    for level, key in enumerate(levels.keys):
        readings = {YES_OR_NO[word] for word in (key, label_key(levels.value_labels.get(key, ""))) if word in YES_OR_NO}
        if len(readings) == 1:
            meaning[level] = readings.pop()
    return meaning


def _coded_missing(cells: Cells, vocabulary: Vocabulary) -> set[str]:
    """The keys that the plan or the file declares missing."""
    missing = {label_key(code) for code in cells.column.declared_missing}
    usual = MISSING_SPELLINGS | SPECIAL_MISSING
    if all(is_number(key) or key in missing or key in usual for key in vocabulary.keys):
        missing |= SPECIAL_MISSING
    listed = vocabulary.all_meanings(cells.missing_codes)
    for code in sorted(filter(is_number, listed)):
        # Whole numbers are labels in their own right, which only the same digits match.
        keys = [key for key in vocabulary.keys if key == code or (is_number(key) and "." in key)]
        coded = listed_as_missing(cells, np.array(keys, dtype=float), float(code))
        missing |= {key for key, is_code in zip(keys, coded, strict=True) if is_code and cells.column.precision}
    return missing | listed


def _refuse_non_labels(cells: Cells, places: np.ndarray, errors: list[int]) -> None:
    if errors:
        cells.refuse_errors(np.isin(places, errors))
    if cells.column.numbers is not None and (infinite := np.isinf(cells.column.numbers)).any():
        cells.refuse("holds labels, but {cells} infinite", infinite, "Correct them, or make them missing.")


def _by_dictionary(cells: Cells, levels: Levels, noted: bool) -> Levels:
    """The levels after `merge`, spelt as `levels` spells them."""
    variable = cells.variable
    levels = _merged(cells, levels, noted) if variable.merge else levels
    vocabulary = levels.vocabulary
    listed = {
        key: spell(name) for name in (*(variable.levels or ()), *variable.merge) for key in vocabulary.meanings(name)
    }
    listed_spellings = {
        vocabulary.key_of(name): spell(name) or BLANK_LEVEL for name in variable.levels or () if isinstance(name, str)
    }
    if noted:
        known = (listed.keys() | vocabulary.file_labels.keys()) - levels.replaced.keys()
        known |= {*levels.keys, *levels.replaced.values()}
        if idle := [name for name in variable.labels if not vocabulary.meanings(name) & known]:
            cells.warn(f"has no level {quote_all(idle)}, which {cells.entry} labels names. Check the spelling.")
    if cells.column.text is None and any("\0" in key for key in levels.keys):
        cells.warn(
            f"is stored as numbers, so the spellings that {cells.entry} levels keeps apart cannot be told apart in "
            "it. Save the column as text."
        )
    spellings = list(map(listed_spellings.get, levels.keys, levels.spellings))
    return replace(levels, spellings=spellings, listed=listed)


def _merged(cells: Cells, levels: Levels, noted: bool) -> Levels:
    variable, before = cells.variable, levels.vocabulary
    names = {before.key_of(new): tidy(new) for new in variable.merge}
    # A level that already bears the new name becomes part of it.
    pairs = [*((new, new) for new in variable.merge), *variable.replaced]
    replaced = {key: before.key_of(new) for old, new in pairs for key in before.meanings(old)}
    known = {*levels.keys, *before.file_labels, *before.all_meanings(variable.levels or ())}
    if noted and (idle := [old for old, _ in variable.replaced if not before.meanings(old) & known]):
        cells.warn(f"has no level {quote_all(idle)}, which {cells.entry} merge replaces. Check the spelling.")
    for key, name in names.items():
        if noted and (members := [level for level, old in enumerate(levels.keys) if replaced.get(old) == key]):
            note_levels(cells, levels, members, f"merged into {quote(name)} by the plan")
    new_keys = [replaced.get(key, key) for key in levels.keys]
    spelling = dict(zip(new_keys, levels.spellings, strict=True)) | names
    ordered = sorted(set(new_keys), key=natural_order)
    level_of = {key: level for level, key in enumerate(ordered)}
    codes = np.array([*(level_of[key] for key in new_keys), -1], dtype=np.int32)[levels.codes]
    file_labels = {key: text for key, text in before.file_labels.items() if key not in replaced}
    after = Vocabulary({*ordered, *names}, before.key_of, file_labels).labelled(variable.labels)
    return Levels(codes, ordered, [spelling[key] for key in ordered], after, replaced=replaced, before_merge=before)


def _warn_if_two_meanings(cells: Cells, label: Label, vocabulary: Vocabulary) -> None:
    key = label_key(label)
    labels = vocabulary.file_labels
    if key in vocabulary.keys and any(code != key and label_key(text) == key for code, text in labels.items()):
        cells.warn(f"has {quote(label)} both as a code and as another code's value label. It was taken as the code.")


def _usual_spelling(key: str, variants: Counter[str]) -> str:
    tidied: Counter[str] = Counter()
    for variant, cells in variants.items():
        spelling = tidy(variant)
        whole = is_number(key) and "." not in key and re.search("[.,eE]", spelling)
        tidied[key if whole else spelling] += cells
    return min(tidied, key=lambda spelling: (-tidied[spelling], spelling))


def _note_merges(cells: Cells, variants: dict[str, Counter[str]], private: bool) -> None:
    merged = {usual: counts for usual, counts in variants.items() if len(counts) > 1}
    changed = {usual: counts.total() - counts[usual] for usual, counts in merged.items()}
    if private and merged:
        cells.note("Labels that differ only in case, spaces or the form of a number were merged", sum(changed.values()))
    else:
        for usual, counts in merged.items():
            cells.note(f"{quote_all(sorted(set(counts) - {usual}))} merged with {quote(usual)}", changed[usual])
