"""The file of harms, to the adverse events: their kinds, and the rows that may stand for a patient with none."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..schemas.descriptive import GRADE, NOT_RECORDED
from ..schemas.plan.tables import OtherThan, Where, listed_in
from ..schemas.trial import UNCODED
from ..schemas.wording import (
    Label,
    as_toml,
    as_tuple,
    count,
    fold,
    is_number,
    label_key,
    quote,
    quote_all,
    quote_key,
    spell,
)
from .cells.column import Cells
from .cells.labels import Levels, read_labels
from .cells.missing_codes import missing_cure, warn_of_codes
from .cells.numbers import read_numbers
from .cells.validation import check_filter_column
from .patients.filters import is_identifier, meeting
from .patients.open_file import OpenFile
from .patients.selection import Selection
from .patients.variables import Variables
from .records import PlacedRows, ReadTable, coded, place_rows

# Without spaces or punctuation. "No therapeutic response" is an event, so the whole term must match.
_EVENT = (
    r"(any|other|new|further|serious|treatmentemergent|adverse|side|drug)*"
    r"(s?aes?|teaes?|adrs?|(event|effect|reaction|experience|complication|complaint|symptom|harm|problem|issue)s?"
    r"|toxicity|toxicities)"
)
_REPORTED = r"(was|were)?(reported|recorded|observed|noted|occurred|experienced|seen|known|happened|toreport)"
NO_EVENT = re.compile(
    rf"(no|none|nil|nothing|without|zero)({_REPORTED})?({_EVENT})?({_REPORTED})?|{_EVENT}(none|nil|no|free)"
    r"|notapplicable|na|keine?|aucune?|ningun[oa]|nessuno?|nenhum|geen"
)


def read_harms(opened: OpenFile, selection: Selection, variables: Variables) -> ReadTable | None:
    """None if there is a problem to say why they cannot be had."""
    harms = opened.plan.harms
    assert harms is not None
    rows = place_rows(opened, selection, variables, "event", received=harms.arm, may_be_empty=False)
    if rows is None:
        return None
    terms, groups = rows.read_terms(harms.term, harms.group)
    kinds = {name: _of_kind(opened, name, where, rows.positions) for name, where in harms.kinds.items()}
    of_grades = rows.cells(harms.grade) if harms.grade else None
    grades = {GRADE: _grades(of_grades, harms.grades or ())} if of_grades else {}
    exposure = _exposure(selection.columns[harms.exposure], rows) if harms.exposure else {}
    if opened.findings.problems or terms is None:
        return None
    cells = rows.cells(harms.term)
    assert cells is not None
    _warn_of_no_event(cells, terms)
    _warn_of_uncoded(cells, terms)
    records, summary = rows.table(terms, groups, kinds, grades)
    return replace(records, exposure=exposure), replace(summary, exposure=exposure)


def _grades(cells: Cells, grades: tuple[Label, ...]) -> pd.Categorical:
    """An event with no grade ranks below the mildest, so that a patient counts at the worst that is known."""
    levels = read_labels(cells, grades, private=True)
    ranks = np.full(len(levels.keys) + 1, -1)
    ranks[-1] = 0
    for rank, grade in enumerate(grades, 1):
        ranks[levels.find(grade)] = rank
    codes = ranks[levels.codes]
    if (unlisted := codes < 0).any():
        cure = f"Correct them, or add them to [harms] grades. {missing_cure(cells, unlisted)}"
        cells.refuse("is the grade, but {cells} outside [harms] grades", unlisted, cure)
    if ungraded := int((codes == 0).sum()):
        cells.warn(
            f"has no grade for {count(ungraded, 'event')}. A patient counts at the worst grade that was recorded, "
            "which may be too mild."
        )
    return pd.Categorical.from_codes(codes, pd.Index([NOT_RECORDED, *map(spell, grades)], dtype="str"))


def _exposure(cells: Cells, rows: PlacedRows) -> dict[str, float]:
    """Each arm's total, in an exact sum that owes nothing to the order of the patients."""
    before = len(cells.findings.problems)
    values = read_numbers(cells, "the exposure")
    if len(cells.findings.problems) > before:
        return {}
    if (unknown := rows.members & ~(np.isfinite(values) & (values >= 0))).any():
        cure = "A rate needs every patient's exposure. Fill it in, or leave those patients out of [harms] population."
        cells.refuse("is the exposure of [harms], but {cells} missing, negative or infinite", unknown, cure)
        return {}
    warn_of_codes(cells, values)
    names = rows.arms.names.values() if rows.arms else [""]
    return {name: math.fsum(values[rows.members & (rows.arm == at)]) for at, name in enumerate(names)}


def _of_kind(opened: OpenFile, kind: str, where: Where, rows: np.ndarray) -> np.ndarray:
    """The conditions are tried on the whole file, where a value that never occurs is more likely a slip."""
    flags = np.ones(len(rows), dtype=bool)
    for name, condition in where.items():
        if (cells := opened.cells(name)) is None:
            continue
        check_filter_column(cells)
        test = meeting(cells, condition, "[harms] kinds")
        if not test.rows.any() and cells.listed_keys.isdisjoint(map(label_key, listed_in(condition))):
            cells.warn(
                f"has no row with {test.values}, so no event counts as {quote(kind)}. If that is right, list the "
                f"column's possible values in {cells.entry} levels."
            )
        blank = meeting(cells, ("",), "[harms] kinds").rows & ~test.rows
        if unknown := int(blank[rows].sum()):
            cells.note(f"Missing, and so not counted as {quote(kind)}", unknown)
        flags &= test.rows[rows]
    return flags


def means_no_event(term: str) -> bool:
    """A term of nothing but dashes does too."""
    return bool(NO_EVENT.fullmatch(re.sub(r"[\W_]+", "", fold(term))) or re.fullmatch(r"[-–—]+", term))


def _warn_of_no_event(cells: Cells, terms: Levels) -> None:
    """Such rows are counted all the same, since only the plan may leave a row out."""
    printed = terms.printed()
    # Among words 0 is none, but among numbers it may be a code like any other.
    only_number_is_zero = [name for name in printed if is_number(name)] == ["0"]
    empty = [at for at, name in enumerate(printed) if means_no_event(name) or (name == "0" and only_number_is_zero)]
    if not empty:
        return
    rows = terms.among(empty)
    cells.warn(
        f"has {quote_all(printed[level] for level in empty)} in {cells.rows_of(rows)}, counted as "
        f"{count(int(rows.sum()), 'event')}. If such a row stands for a patient with no event, "
        + _leaving_out(cells, [terms.spellings[level] for level in empty], rows)
    )


def _warn_of_uncoded(cells: Cells, terms: Levels) -> None:
    if (uncoded := np.asarray(coded(terms) == UNCODED)).any():
        spellings = [terms.spellings[level] if level >= 0 else "" for level in np.unique(terms.codes[uncoded])]
        cells.warn(
            f"has no term for {count(int(uncoded.sum()), 'event')}, counted as {quote(UNCODED)}. If a row without a "
            f"term stands for a patient with no event, {_leaving_out(cells, spellings, uncoded)}"
        )


def _leaving_out(cells: Cells, terms: list[str], rows: np.ndarray) -> str:
    """Advice that ends with the `where` to paste, on a line of its own. `rows` flags the cells that hold the terms."""
    if rows.all():
        return "no event is left to count: remove [harms] until there is one."
    where = dict(cells.request.file.where)
    condition = where.get(cells.name, OtherThan(()))
    if isinstance(condition, OtherThan):
        where[cells.name] = OtherThan((*as_tuple(condition.other_than), *terms))
    else:
        unwanted = set(map(label_key, terms))
        where[cells.name] = tuple(label for label in as_tuple(condition) if label_key(label) not in unwanted)
    if any(is_identifier(cells.request, name) for name in where):
        # The other conditions list patients, whom no warning may name.
        return f"leave it out by adding this to [harms] where:\n  {_condition_to_paste(cells.name, where[cells.name])}"
    conditions = ", ".join(_condition_to_paste(name, where[name]) for name in where)
    return f"leave it out with this line in [harms]:\n  where = {{ {conditions} }}"


def _condition_to_paste(name: str, condition: Label | tuple[Label, ...] | OtherThan) -> str:
    return f"{quote_key(name)} = {condition if isinstance(condition, OtherThan) else as_toml(condition)}"
