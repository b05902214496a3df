"""The schema's verdict on the cells, in the user's terms: the file, the column, the rows and the cure."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pandera.pandas as pa

from ...readers.table import RawColumn
from ...schemas import limits
from ...schemas.data import Rule, breaches, dictionary_columns, outcome_column
from ...schemas.refusal import Problem
from ...schemas.wording import quote, quote_all, quote_key, spell
from .column import MISSING_SPELLINGS, Cells, Findings
from .labels import Levels, read_labels
from .missing_codes import missing_cure, stored_as
from .numbers import read_numbers

IDENTIFIER, JOINED_IDENTIFIER = "identifier", "joined identifier"
# A total that arithmetic has left at 100.00000000000001 is within a range that ends at 100.
ROUNDING = 1e-12
LEVELS_OFFERED = 30


@dataclass(frozen=True)
class Requirement:
    """A rule of one kind of outcome for the values of a column. Missing values pass."""

    holds: Callable[[pd.Series], pd.Series]
    # It follows the column's name, and has `{cells}` for the likes of "3 cells are". It is logged.
    fault: str
    # What to do, with `{outcome}` for the outcome's name. Advice on codes for missing follows, so it ends in a space or
    # a new line. Or a function that gives all of it, from the column and the flags of the cells that break the rule.
    cure: str | Callable[["Checked", np.ndarray], str]


@dataclass(frozen=True, eq=False)
class Checked:
    """A column of the table to validate, and the cells that it was read from."""

    role: str
    cells: Cells
    values: np.ndarray | pd.api.extensions.ExtensionArray
    levels: Levels | None = None
    outcome: str = ""
    requirements: tuple[Requirement, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.role} {self.cells.name}" + (f" of {self.outcome!r}" if self.outcome else "")


def check_columns(schema: dict[str, pa.Column], columns: list[Checked]) -> set[str]:
    """Record a problem for each rule that a column breaks, and return the plan's names of those columns."""
    # A column that is read at visits is longer than one with a cell for each patient.
    sizes = dict.fromkeys(len(column.values) for column in columns)
    tables = [[column for column in columns if len(column.values) == size] for size in sizes]
    return {name for table in tables for name in _check_table(schema, table)}


def _check_table(schema: dict[str, pa.Column], columns: list[Checked]) -> set[str]:
    by_name = {column.name: column for column in columns}
    schema = schema | {
        column.name: outcome_column([pa.Check(rule.holds, error=rule.fault) for rule in column.requirements])
        for column in columns
        if column.outcome
    }
    doubtful = {name: column.values for name, column in by_name.items() if not _passes(schema.get(name), column)}
    if not doubtful:
        return set()
    table = pd.DataFrame(doubtful, copy=False)
    refused: dict[str, np.ndarray] = {}
    for name, rule, rows in breaches(schema, table):
        column = by_name[name]
        # A cell is refused once, for the first rule that it breaks.
        earlier = refused.setdefault(column.cells.name, np.zeros(len(table), dtype=bool))
        wrong = np.zeros(len(table), dtype=bool)
        wrong[rows] = True
        wrong &= ~earlier
        earlier |= wrong
        if rule == Rule.FEW_LEVELS:
            assert column.levels is not None
            column.cells.refuse_column(
                f"has {len(column.levels.keys):,} levels; the limit is {limits.LEVELS} for a "
                "covariate. If it is a measurement, move it to [covariates] numeric."
            )
        elif wrong.any():
            fault, cure = _wording(column, rule, wrong)
            groups = pd.factorize(column.values)[0] if rule == Rule.UNIQUE else None
            column.cells.refuse(fault, wrong, cure, groups)
    return set(refused)


def _passes(rules: pa.Column | None, column: Checked) -> bool:
    """Whether it meets each of its rules. Asking them one by one takes a fifth as long as having pandera validate a
    table, which is left to find the rows at fault."""
    values = pd.Series(column.values, copy=False)
    return (
        rules is not None
        and (rules.dtype is None or str(rules.dtype) == values.dtype.name)
        and (rules.nullable or not values.hasnans)
        and (not rules.unique or values.is_unique)
        and all(check(values).check_passed for check in rules.checks)
    )


def for_dictionary(cells: Cells, numbers: np.ndarray | None = None) -> list[Checked]:
    """The column as labels for `levels`, and as numbers for `range`. `numbers` are given if its role reads them."""
    variable, column = cells.variable, cells.column
    columns = []
    if variable.levels is not None:
        if numbers is not None and column.text is not None:
            column = RawColumn("", numbers, value_labels=column.value_labels)
        # The column's role has already said how it was read.
        levels = read_labels(replace(cells.quiet, column=column), few=True)
        names = list(map(levels.listed.get, levels.keys, levels.spellings))
        columns.append(Checked("levels", cells, levels.named(names)))
    if variable.range is not None:
        if numbers is None:
            numbers = read_numbers(replace(cells, findings=Findings(cells.findings.problems)), "given a range")
        for limit in filter(np.isfinite, variable.range):
            is_close = abs(numbers - limit) <= ROUNDING * abs(limit)
            numbers = np.where(is_close | stored_as(numbers, limit, cells.column.precision), limit, numbers)
        columns.append(Checked("range", cells, numbers))
    return columns


def check_filter_column(cells: Cells) -> None:
    """A misspelt value in a column that `where` tests would leave its row out without a word."""
    if columns := for_dictionary(cells):
        check_columns(dictionary_columns(cells.name, cells.variable), columns)


def _wording(column: Checked, rule: str, wrong: np.ndarray) -> tuple[str, str]:
    cells = column.cells
    for requirement in column.requirements:
        if requirement.fault == rule:
            if callable(requirement.cure):
                return rule, requirement.cure(column, wrong)
            return rule, requirement.cure.format(outcome=quote(column.outcome)) + missing_cure(cells, wrong)
    match rule:
        case Rule.PRESENT:
            return _absent(column, wrong)
        case Rule.UNIQUE if column.role == JOINED_IDENTIFIER:
            return (
                f"must give each patient one row for {quote_all(cells.request.columns, 3)}, but {{cells}} repeated",
                "Narrow [[data.join]] where to one row for each patient (in ADaM, to one PARAMCD, and often with "
                'ANL01FL = "Y"). If the file has a row for each visit, name their column in visit.',
            )
        case Rule.UNIQUE:
            return (
                "is the identifier, but {cells} repeated",
                "If the file has a row for each visit, name their column in [data] visit. Or keep one visit (in ADaM, "
                "one PARAMCD) with [data] where, and bring the others in with [[data.join]].",
            )
        case Rule.PATIENT:
            return "is the identifier, but {cells} the heading of a summary", "Remove such rows."
        case Rule.ARM:
            return (
                "is the arm, but {cells} outside [treatment] arms",
                "Correct them, add the arm to [treatment] arms, or leave those patients out with [data] where.",
            )
        case Rule.LEVEL:
            listed = quote_all(cells.variable.levels or ())
            return (
                Problem("may hold only ", f"{listed}, but {{cells}} something else"),
                f"Correct them, or add them to {cells.table} levels. {missing_cure(cells, wrong)}",
            )
        case Rule.RANGE:
            low, high = map(spell, cells.variable.range or ())
            return (
                f"may run from {low} to {high}, but {{cells}} outside that range",
                f"Correct them, or correct {cells.table} range. {missing_cure(cells, wrong)}",
            )
        case Rule.FINITE:
            return "is numeric in the plan, but {cells} infinite or beyond 1e100", "Correct them, or make them missing."
        case _:
            assert rule == Rule.SUBGROUP
            fault = "is a subgroup, and {cells} spelt like the subgroup of patients who lack it"
            return fault, missing_cure(cells, wrong)


def _absent(column: Checked, wrong: np.ndarray) -> tuple[str, str]:
    cells, levels = column.cells, column.levels
    if levels is None:
        cure = f"Give each patient an identifier, or leave those rows out with {cells.request.table} where."
        return "is the identifier, but {cells} missing", cure
    cure = "The randomization used it: fill it in from there."
    if column.role == "arm" and levels.keys:
        cure = (
            "Every randomized patient has an arm. To leave out those who were not randomized, keep the arms:\n"
            f"  [data] where = {{ {quote_key(cells.name)} = [{quote_all(levels.spellings, limits.ARMS)}] }}"
        )
    spellings = dict.fromkeys(map(str.strip, cells.spellings(wrong)))
    if words := [text for text in spellings if text.isalpha() and text.casefold() in MISSING_SPELLINGS]:
        every = [*levels.spellings, *words]
        listing = f" = [{quote_all(every, LEVELS_OFFERED)}]" if len(every) <= LEVELS_OFFERED else ""
        cure = f"If {quote_all(words)} is a real level, list every level:  {cells.table} levels{listing}\n{cure}"
    return f"is {'a' if column.role == 'stratum' else 'the'} {column.role}, but {{cells}} missing", cure
