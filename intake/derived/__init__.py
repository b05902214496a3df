"""Derived variables: each formula is given its columns, for each patient or at each visit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...readers.table import RawColumn
from ...schemas.plan.columns import lineage, missing_codes
from ...schemas.plan.formulas import columns_of
from ...schemas.plan.tables import Plan
from ...schemas.wording import Label, quote
from ..cells.column import Cells, Findings
from ..cells.dates import look_like_dates
from ..cells.labels import read_labels
from ..cells.print_order import print_order
from ..cells.validation import check_filter_column
from ..patients.long_files import LongColumn
from .interpreter import interpret

LEVELS_COUNTED = 8


def derive(plan: Plan, names: Iterable[str], column: Callable[[str], Cells | None]) -> dict[str, Cells]:
    """The derived variables among `names`, and those that they use. One that fails is absent, and has a problem.

    `column` gives the cells of a file's column, all of one length, or None for one that could not be read.
    """
    codes = missing_codes(plan)
    known: dict[str, Cells | None] = {}
    for name in lineage(plan, filter(plan.formula_of, names)):
        if (formula := plan.formula_of(name)) is None:
            cells = column(name)
        elif None in (found := [known[each] for each in columns_of(formula)]):
            cells = None
        else:
            inputs = dict(zip(columns_of(formula), filter(None, found), strict=True))
            for each in inputs.values():
                check_filter_column(each)
            # Messages give the rows of one file: the one with visits, if there is one.
            lender = max(inputs.values(), key=lambda each: each.request.file.visit is not None)
            empty = replace(lender, name=name, column=RawColumn(name), missing_codes=codes.get(name, ()))
            cells = interpret(replace(empty, variable=plan.variable(name), label=plan.label_of(name)), inputs)
        known[name] = cells
    return {name: cells for name, cells in known.items() if cells and cells.variable.formula}


def at_visits(column: LongColumn, visits: Sequence[Label], baseline: bool) -> Cells | None:
    """A long file's column as a formula over these visits sees it. `baseline` says that the plan takes it for one."""
    recorded = column.recorded()
    filled = [visit for visit in visits if (recorded & column.visits.listed([visit])).any()]
    if baseline or (recorded.any() and not filled):
        cells = column.by_patient("A formula takes it for a baseline value. Bring that in with [[data.join]].")
        if cells and not baseline:
            cells.note("Taken for a baseline value, since it is blank at all of the outcome's visits")
        return cells and at_each_visit(cells, visits)
    if len(filled) == 1 < len(visits):
        column.cells.warn(
            f"is recorded only at the visit {quote(filled[0])}, so a formula finds it missing at the others. If it is "
            "a baseline value, list it in [covariates] or bring it in with [[data.join]]."
        )
    return column.at(visits)


def at_each_visit(cells: Cells, visits: Sequence[Label]) -> Cells:
    """A patient's one cell, at each visit. It is read quietly, or each would be counted many times in the report."""
    findings = Findings(cells.findings.problems, cells.findings.warnings)
    return replace(cells, findings=findings).take(np.repeat(np.arange(len(cells.rows)), len(visits)))


def describe(cells: Cells) -> str:
    """What a formula gave, over all arms."""
    numbers = cells.column.numbers
    if numbers is not None and len(pd.unique(numbers[~np.isnan(numbers)])) > LEVELS_COUNTED:
        low, median, high = np.nanquantile(numbers, [0, 0.5, 1])
        return f"from {low:.6g} to {high:.6g}, median {median:.6g}; {np.isnan(numbers).sum():,} missing"
    levels = read_labels(replace(cells, findings=Findings()), noted=False)
    counts = np.bincount(levels.codes + 1, minlength=len(levels.keys) + 1)
    if look_like_dates(levels.spellings):
        found = "dates"
    elif len(levels.keys) > LEVELS_COUNTED:
        found = f"{len(levels.keys):,} different values"
    else:
        names = levels.spellings if numbers is not None else list(map(quote, levels.spellings))
        found = ", ".join(f"{names[level]} ({counts[level + 1]:,})" for level in print_order(cells, levels))
    return f"{found or 'no value'}; {counts[0]:,} missing"
