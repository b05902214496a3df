"""An outcome's formula, applied again to imputed values, by the code and the rules that the data themselves met."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...readers.sources import Source
from ...readers.table import RawColumn, from_values
from ...schemas.imputation import ImputationInputs, Input
from ...schemas.kinds.common import Outcome
from ...schemas.plan.columns import FileRequest
from ...schemas.plan.formulas import columns_of
from ...schemas.plan.tables import File
from ...schemas.provenance import InputFile
from ...schemas.refusal import Problem, Refusal
from ...schemas.visit_tables import visit_table
from ...schemas.wording import quote, quote_all
from ..cells.column import Cells, Findings
from ..kinds import READERS
from ..kinds.common import OutcomeCells
from .interpreter import interpret

_SOURCE = Source(InputFile("a completed trial", sha256="", size=0))
_REQUEST = FileRequest(File(path=_SOURCE.file.name), {}, None)


def rederive(outcome: Outcome, inputs: ImputationInputs, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """The outcome as it is analysed, with a row for each visit, from the values that `columns` has of each input.

    Raises:
        Refusal: If the formula has no result for some of them, or one that the outcome cannot have. It quotes no value.
    """
    findings = Findings()
    known = {column.name: _cells(column, columns, findings) for column in (*inputs.drawn, *inputs.fixed)}
    for name, variable in inputs.formulas.items():
        operands = {used: known[used] for used in columns_of(variable.formula or "")}
        empty = replace(next(iter(operands.values())), name=name, column=RawColumn(name), variable=variable)
        if (cells := interpret(empty, operands)) is None:
            raise cannot_derive(outcome, f"the formula of {quote(name)} has no result")
        known[name] = cells
    given = OutcomeCells(outcome.name, known, [], {})
    read = READERS[outcome.kind](outcome, given)
    met = (rule.holds(pd.Series(table.values).dropna()).all() for table in given.table for rule in table.requirements)
    if findings.problems or not all(met):
        raise cannot_derive(outcome, "its formula gives a value that this type of outcome cannot have")
    return visit_table(outcome, read.columns, read.value)


def cannot_derive(outcome: Outcome, fault: str) -> Refusal:
    return Refusal(
        Problem(
            f"Outcome {quote(outcome.name)}: for some imputed values of {quote_all(outcome.impute)}, {fault}.",
            '\nSet imputation_model = "matching", which imputes only values that were observed. Or make the formula '
            "allow for any value, as max(x, 0) and round(x) do.",
        )
    )


def _cells(column: Input, columns: Mapping[str, np.ndarray], findings: Findings) -> Cells:
    """One that is read at visits has its cells patient by patient."""
    values = np.column_stack([columns[key] for key in column.keys]).ravel()
    raw = RawColumn(column.name, values)
    if column.labels:
        raw = from_values(column.name, [*column.labels, ""]).take(np.nan_to_num(values, nan=-1).astype(np.intp))
    raw = replace(raw, value_labels=column.value_labels)
    return Cells(column.name, raw, np.arange(1, values.size + 1), _SOURCE, _REQUEST, (), findings, column.variable)
