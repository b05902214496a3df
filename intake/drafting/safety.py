"""Descriptive tables for a draft, from ADaM's files of laboratory values, vital signs, medications and exposure."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from ...schemas import limits
from ...schemas.wording import TomlValue, quote
from ..descriptive import LINES_OF_A_SUMMARY
from .draft import Draft, decide, file_keys, keys, off
from .guesses import DataFile, Guess

# All that these tables read, besides the columns of any BDS file.
COLUMNS = ("ATPT", "ANRIND", "BNRIND", "CMDECOD", "CMCLAS", "ATC2", "ATC3", "EXDOSE")
_TITLES = {"adlb": "Laboratory values", "advs": "Vital signs", "adex": "Exposure", "adcm": "Medications"}

Keys = dict[str, TomlValue]


def add_tables(draft: Draft, files: Sequence[DataFile]) -> None:
    has_safety = any("[populations.safety]" in table for table in draft.others)
    drafted = []
    for data in files:
        stem = re.sub(r"\W+", "_", data.name.lower().split(".")[0])
        if (title := _TITLES.get(stem[:4])) is None:
            continue
        title += f" ({stem.upper()})" if stem[4:] else ""
        for suffix, table, doubt, is_sound in _medications(data) if stem.startswith("adcm") else _summaries(data):
            name = f"{title}: shifts from baseline to the last value" if suffix else title
            lines = [f"[tables.{stem}{suffix}]", *keys(title=name), *file_keys(data)]
            lines += keys(population="safety" if has_safety else None, **table)
            drafted.append([*decide(doubt), *(lines if is_sound else off(lines))])
    if drafted and has_safety:
        _count_as_treated(draft)
    draft.others += drafted


def _count_as_treated(draft: Draft) -> None:
    main = draft.main
    received = main.find("trt01a", "actarm")
    if not (received and draft.arm and set(received.levels.keys) <= set(draft.arm.levels.keys)):
        return
    if main.has("SAFFL", "Y") and received.recorded[main.rows_with({"SAFFL": "Y"})].all():
        draft.treatment += keys(received=received.name)
        safety = next(table for table in draft.others if "[populations.safety]" in table)
        safety.append("as_received = true  # DECIDE: its patients count by the treatment received.")


def _medications(data: DataFile) -> Iterator[tuple[str, Keys, str, bool]]:
    """As `_summaries`. CMTRT is never used: it is free text."""
    if term := data.find_filled("cmdecod"):
        group = data.find_filled("cmclas", "atc2", "atc3")
        table: Keys = {"type": "occurrences", "term": term.name} | ({"group": group.name} if group else {})
        yield "", table, "every medication counts, whenever it was taken. Narrow them with where.", True


def _summaries(data: DataFile) -> Iterator[tuple[str, Keys, str, bool]]:
    """Each table's suffix, its keys, what to decide about it, and whether it can be run as it is."""
    parameter = data.find_filled("param", "paramcd")
    if not (parameter and data.find_filled("aval")):
        if (dose := data.find_filled("exdose")) and dose.is_number:
            highest: Keys = {"numeric": [dose.name], "pick": {"highest": dose.name}}
            yield "", highest, "the measure of exposure. This is each patient's highest dose.", True
        return
    rows, where = _observed_at_visits(data)
    by = [column.name for column in (parameter, rows.find_filled("atpt"), rows.find_filled("avisit")) if column]
    if rows.repeats("USUBJID", *by) and rows.has("ANL01FL", "Y") and _flags_every_cell(rows, by):
        rows, where = rows.where({"ANL01FL": "Y"}), where | {"ANL01FL": "Y"}
    numeric = [column.name for name in ("aval", "chg") if (column := rows.find_filled(name)) and column.is_number]
    table: Keys = {"where": where, "by": by, "numeric": numeric}
    doubt = f"which parameters and visits of {quote(data.name)} to describe. Narrow them with where."
    is_sound = bool(numeric) and _combinations(rows, by) * len(numeric) * LINES_OF_A_SUMMARY <= limits.TABLE_ROWS
    day = rows.find_filled("ady", "adt")
    if rows.repeats("USUBJID", *by):
        table |= {"pick": {"highest": day.name}} if day else {}
        doubt += f" Some patients have several rows in a cell{', and pick takes the last' if day else ''}."
        is_sound &= day is not None
    yield "", table, doubt, is_sound
    yield from _shifts(rows, where, parameter, day)


def _shifts(rows: DataFile, where: Keys, parameter: Guess, day: Guess | None) -> Iterator[tuple[str, Keys, str, bool]]:
    now, before = rows.find_filled("anrind"), rows.find_filled("bnrind")
    if not (now and before and day and day.simple_name == "ady"):
        return
    table: Keys = {
        "formulas": {"AFTER_DAY_1": f"{day.name} > 1"},
        "where": where | {"AFTER_DAY_1": 1},
        "by": [parameter.name],
        "across": before.name,
        "categorical": [now.name],
        "pick": {"highest": day.name},
    }
    yield "_shift", table, "the value that the shift is to. This is each patient's last after day 1.", True


def _observed_at_visits(data: DataFile) -> tuple[DataFile, Keys]:
    """Without the rows that were derived, or that belong to no visit."""
    where: Keys = {}
    if data.find_filled("dtype") and data.has("DTYPE", ""):
        data, where["DTYPE"] = data.where({"DTYPE": ""}), ""
    if (visit := data.find_filled("avisit")) and not visit.recorded.all():
        data, where[visit.name] = data.where({}, visit.recorded), {"other_than": ""}
    return data, where


def _flags_every_cell(rows: DataFile, by: list[str]) -> bool:
    """Whether ANL01FL chooses among a patient's rows in a cell, and loses no patient from any."""
    return _combinations(rows.where({"ANL01FL": "Y"}), ["USUBJID", *by]) == _combinations(rows, ["USUBJID", *by])


def _combinations(rows: DataFile, names: list[str]) -> int:
    return len(pd.DataFrame({name: rows.column(name).levels.codes for name in names}).drop_duplicates())
