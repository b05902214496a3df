"""The rows of one of the plan's `[tables]`, to its records, with each column read for its role."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..schemas import limits
from ..schemas.data import LARGEST, dictionary_columns
from ..schemas.descriptive import NOT_RECORDED, PICK, own_column
from ..schemas.plan.columns import order_column
from ..schemas.plan.tables import DescriptiveTable
from ..schemas.wording import count, fold, is_number, quote, quote_all, tidy
from .cells.column import Cells
from .cells.dates import are_compact_dates, look_like_dates, read_dates
from .cells.free_text import GROUPS, read_coded
from .cells.labels import Levels, read_labels
from .cells.missing_codes import warn_of_codes
from .cells.numbers import read_numbers
from .cells.print_order import print_order
from .cells.unlikely_dates import warn_of_dates_as_numbers
from .cells.validation import check_columns, check_filter_column, for_dictionary
from .patients.open_file import OpenFile
from .patients.selection import Selection
from .patients.variables import Variables
from .records import PlacedRows, ReadTable, place_rows

# A column names patients if nearly all of so many, or more, have a value of their own in it.
FEWEST_IDENTIFIED, NEARLY_ALL = 5, 0.8
# So many patients, each with one event of a term of their own, are not coded events if every term has a digit.
FEWEST_NUMBERED = 20
# The report's lines for a numeric column: its heading, n, the mean, the median and the extremes.
LINES_OF_A_SUMMARY = 5


def read_table(opened: OpenFile, selection: Selection, variables: Variables) -> ReadTable | None:
    """None if there is a problem to say why it cannot be had."""
    table = opened.request.file
    assert isinstance(table, DescriptiveTable)
    findings = opened.findings
    noted = len(findings.interpretations)
    rows = place_rows(opened, selection, variables)
    if rows is None:
        return None
    cells = {name: rows.cells(name) for name in (*table.dividers, *table.described)}
    read = {name: column for name, column in cells.items() if column}
    numbers = {name: _numbers(read[name]) for name in table.numeric if name in read}
    labelled = {name: _labels(column, rows) for name, column in read.items() if name not in table.numeric}
    terms, groups = rows.read_terms(table.term, table.group) if table.term else (None, None)
    for name, levels in ((table.term, terms), (table.group, groups)):
        if name and levels and (column := rows.cells(name)):
            _refuse_patients_as_terms(column, levels, rows)
    picks = _picks(rows, table)
    if findings.problems:
        return None
    _say_whose_notes(opened, noted)
    _warn_of_imputed(rows, table)

    columns: dict[str, np.ndarray | pd.Categorical] = {own_column(name): values for name, values in numbers.items()}
    printed = {}
    for name, levels in labelled.items():
        assert levels is not None
        printed[name] = _in_print_order(read[name], levels, with_unseen=name not in table.by)
        if name in table.dividers and (levels.codes < 0).any():
            levels = replace(levels, codes=np.where(levels.codes < 0, len(levels.keys), levels.codes))
            levels = replace(levels, spellings=[*levels.spellings, NOT_RECORDED])
            printed[name][NOT_RECORDED] = NOT_RECORDED
        columns[own_column(name)] = levels.named(levels.spellings)
    records, summary = rows.table(terms, groups, {}, columns | ({} if picks is None else {PICK: picks}))

    _refuse_too_large(opened, table, records.rows, printed)
    if table.described and not findings.problems:
        _judge_repeats(rows, table, records.rows)
    order = {own_column(name): tuple(levels) for name, levels in printed.items()}
    labels = {name: label for name, column in read.items() if (label := tidy(column.column.label))}
    return replace(records, order=order), replace(summary, column_labels=labels, levels=printed)


def _say_whose_notes(opened: OpenFile, first: int) -> None:
    """Tables that share a column read different rows of it, and so count different cells."""
    notes = opened.findings.interpretations
    earlier = set(notes[:first])
    notes[first:] = [
        replace(note, description=f"{note.description}, for {opened.request.table}")
        for note in notes[first:]
        if note not in earlier
    ]


def _warn_of_imputed(rows: PlacedRows, table: DescriptiveTable) -> None:
    """A table that is divided by DTYPE shows them apart."""
    opened = rows.opened
    if not table.path or opened.source.imputed is None or "dtype" in map(fold, table.dividers):
        return
    if marked := int(opened.source.imputed[rows.positions].sum()):
        opened.warn(
            f"DTYPE marks {marked:,} of the {count(len(rows.positions), 'row')} of {opened.request.table} as imputed. "
            'They were taken as if observed, which hides missing values. To leave them out, add DTYPE = "" to '
            f"{opened.request.table} where."
        )


def _numbers(cells: Cells) -> np.ndarray:
    before = len(cells.findings.problems)
    values = read_numbers(cells)
    if (huge := abs(values) > LARGEST).any():
        fault = "is numeric in the plan, but {cells} infinite or beyond 1e100"
        cells.refuse(fault, huge, "Correct them, or make them missing.")
    if checked := for_dictionary(cells, values):
        check_columns(dictionary_columns(cells.name, cells.variable), checked)
    if len(cells.findings.problems) == before:
        warn_of_codes(cells, values)
        if are_compact_dates(values):
            warn_of_dates_as_numbers(cells, values, "summarized as numbers")
    return values


def _labels(cells: Cells, rows: PlacedRows) -> Levels | None:
    """The report prints them, so they may be neither free text nor names for patients."""
    levels = read_coded(cells, rows.ids, GROUPS)
    if levels is None or cells.variable.levels is not None:
        return levels
    pairs = _with_patients(levels, rows).drop_duplicates()
    identified = pairs.drop_duplicates("level", keep=False)["patient"].nunique()
    if are_compact_dates(np.array([float(key) if key.isdecimal() else np.nan for key in levels.keys])):
        cells.refuse_column(
            f"looks like dates, which {rows.opened.request.table} would print. Name a column of coded labels. If these "
            f"are coded, list them in {cells.table} levels."
        )
    elif identified >= max(FEWEST_IDENTIFIED, NEARLY_ALL * pairs["patient"].nunique()):
        cells.refuse_column(
            f"looks like an identifier or a measurement, which {rows.opened.request.table} would print: "
            f"{count(identified, 'patient')} have a value that no other has. Name a column of coded labels, or move it "
            f"to numeric. If these are coded, list them in {cells.table} levels."
        )
    return levels


def _refuse_patients_as_terms(cells: Cells, levels: Levels, rows: PlacedRows) -> None:
    """Many real terms affect one patient alone. An identifier is also each patient's only term, in all their rows."""
    if cells.variable.levels is not None:
        return
    events = _with_patients(levels, rows)
    pairs = events.drop_duplicates()
    if not (pairs["level"].is_unique and pairs["patient"].is_unique):
        return
    repeated = events["patient"][events.duplicated()].nunique()
    are_numbered = len(pairs) >= FEWEST_NUMBERED and all(any(map(str.isdigit, key)) for key in levels.keys)
    if repeated >= FEWEST_IDENTIFIED or are_numbered:
        cells.refuse_column(
            f"looks like an identifier, which {rows.opened.request.table} would print: each of "
            f"{count(len(pairs), 'patient')} has one value, which no other has. Name a column of coded terms. If these "
            f"are coded, list them in {cells.table} levels."
        )


def _with_patients(levels: Levels, rows: PlacedRows) -> pd.DataFrame:
    """The level and the patient of each row that has a value."""
    return pd.DataFrame({"level": levels.codes, "patient": rows.patient})[levels.codes >= 0]


def _in_print_order(cells: Cells, levels: Levels, with_unseen: bool) -> dict[str, str]:
    """Each level's label, by its spelling. `with_unseen` adds those that the dictionary lists and no row has."""
    order = print_order(cells, levels)
    if cells.variable.levels is None and (ranks := _ranks(cells, levels)) is not None:
        order.sort(key=lambda level: ranks.get(level, np.inf))
    labels = levels.printed()
    seen = {levels.keys[level]: (levels.spellings[level], labels[level]) for level in order}
    listed = {
        key: (name, levels.value_labels.get(key, name))
        for key, name in levels.listed.items()
        if key in seen or (with_unseen and name and key not in levels.replaced and not levels.find(name))
    }
    # A listed name can stand for several keys, as 1 does for "true".
    return dict((listed | seen if cells.variable.levels else seen).values())


def _ranks(cells: Cells, levels: Levels) -> dict[int, float] | None:
    """By level, its lowest number in the column that is named like it with an N, as AVISITN is. None without one."""
    twin = cells.source.columns.get(order_column(cells.planned_heading))
    if twin is None or cells.variable.formula:
        return None
    positions = np.where(cells.rows > 0, np.searchsorted(cells.source.rows, cells.rows), -1)
    numbers = read_numbers(replace(cells.quiet, column=twin.take(positions), missing_codes=()))
    return pd.Series(numbers).groupby(levels.codes).min().dropna().to_dict()


def _picks(rows: PlacedRows, table: DescriptiveTable) -> np.ndarray | None:
    """The values of `pick`, with the sign that makes the wanted one the highest."""
    for end, name in table.pick.items():
        if cells := rows.cells(name):
            values = _ordinal(cells)
            return (values if end == "highest" else -values) + 0.0
    return None


def _ordinal(cells: Cells) -> np.ndarray:
    """Numbers, dates, or labels in the order in which the dictionary lists them."""
    listed = cells.variable.levels
    if listed is None and cells.column.text is None:
        return read_numbers(cells.quiet)
    # A sample tells dates from numbers, of which there may be a million.
    sample = read_labels(cells.quiet.take(np.arange(0, len(cells.rows), len(cells.rows) // 1000 + 1)), noted=False)
    if listed is not None and not all(map(is_number, sample.keys)):
        check_filter_column(cells)
        levels = read_labels(cells.quiet, noted=False)
        return levels.by_cell(np.argsort(print_order(cells, levels)))
    if look_like_dates(sample.spellings):
        every_row = np.ones(len(cells.rows), dtype=bool)
        return read_dates(cells, read_labels(cells.quiet, noted=False), every_row, with_time=True)
    if sample.keys and not any(map(is_number, sample.keys)):
        cells.refuse_column(
            f"is the column of pick, and holds neither numbers nor dates. List its values from the lowest to the "
            f"highest in {cells.table} levels."
        )
        return np.full(len(cells.rows), np.nan)
    return read_numbers(replace(cells, findings=replace(cells.findings, interpretations=[])), "the column of pick")


def _refuse_too_large(
    opened: OpenFile, table: DescriptiveTable, rows: pd.DataFrame, printed: dict[str, dict[str, str]]
) -> None:
    heading, refuse = opened.request.table, opened.findings.refuse

    def combinations(columns: list[str]) -> int:
        return len(rows.drop_duplicates(columns)) if columns else 1

    by = list(map(own_column, table.by))
    if table.term:
        lines = combinations([*by, "group", "term"])
    else:
        of_levels = sum(len(printed[name]) + 2 for name in table.categorical)
        lines = combinations(by) * (LINES_OF_A_SUMMARY * len(table.numeric) + of_levels)
    if lines > limits.TABLE_ROWS:
        refuse(
            f"{heading} would have {lines:,} rows; the limit is {limits.TABLE_ROWS:,}. Narrow its where, divide it by "
            "fewer columns, or split it into several tables."
        )
    if table.across and (across := len(printed[table.across])) > limits.LEVELS_ACROSS:
        refuse(
            f"{heading} across: {quote(table.across)} has {across:,} values; the limit is {limits.LEVELS_ACROSS}. Move "
            "it to by."
        )
    if table.figure and (figures := combinations(by[:-1]) * len(table.numeric)) > limits.TABLE_FIGURES:
        refuse(
            f"{heading} figure would draw {figures:,} figures; the limit is {limits.TABLE_FIGURES}. Narrow its where, "
            "or remove the key."
        )
    for name in table.dividers if len(table.dividers) > 1 else ():
        if any("|" in level for level in printed[name]):
            refuse(
                f'{heading}: a value of {quote(name)} holds "|", which tables.csv puts between the values of by. '
                "Rename it with [variables.NAME] merge."
            )


def _judge_repeats(placed: PlacedRows, table: DescriptiveTable, rows: pd.DataFrame) -> None:
    """A patient counts once in a cell, and only the plan may say which row stands for them."""
    opened = placed.opened
    cell = ["patient", *map(own_column, table.dividers)]
    repeated = rows[rows.duplicated(cell, keep=False)]
    if repeated.empty:
        return
    if not table.pick:
        first = (repeated[cell] == repeated[cell].iloc[0]).all(axis=1)
        numbers = opened.source.rows[placed.positions[repeated.index[first][:2]]]
        within = f" with the same {quote_all(table.dividers)}" if table.dividers else ""
        opened.findings.refuse(
            f"{opened.source.file.name}: {opened.request.table} needs one row for a patient in each cell, but finds "
            f"several{within} for {count(repeated['patient'].nunique(), 'patient')}, as in rows {numbers[0]} and "
            f'{numbers[1]}. Narrow its where (in ADaM, often with ANL01FL = "Y"), add a column to by, or say which row '
            'stands for the patient, as in pick = { highest = "COLUMN" }.'
        )
        return
    picks = repeated[PICK].fillna(-np.inf)
    best = repeated[picks == picks.groupby([repeated[name] for name in cell], observed=True).transform("max")]
    differing = best.drop_duplicates([*cell, *map(own_column, table.described)])
    if tied := differing[differing.duplicated(cell)]["patient"].nunique():
        [(end, name)] = table.pick.items()
        first_described = min(table.described, key=fold)
        opened.warn(
            f"for {count(tied, 'patient')}, rows with different values tie for the {end} {quote(name)}. Of those, the "
            f"one that sorts last was taken, by {quote(first_described)} first. To choose otherwise, narrow "
            f"{opened.request.table} where, or pick by a formula."
        )
