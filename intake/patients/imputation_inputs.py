"""The columns that multiple imputation reads: the auxiliary ones, and those of an outcome's formula."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.imputation import ImputationInputs, Input
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.imputation import MIXED_MODEL
from ...schemas.plan.columns import lineage, origins
from ...schemas.plan.formulas import lineage_by
from ...schemas.plan.tables import Plan, Variable
from ...schemas.visit_tables import under_strategies, visit_table
from ...schemas.wording import count, find_name, fold, is_number, label_key, quote, quote_all, spell
from ..cells.column import Cells, Findings
from ..derived import derive
from ..derived.completed import rederive
from ..derived.interpreter import Operand
from .selection import Selection, cells_at_visits
from .variables import Variables

# A column of labels with more levels than this, and fewer patients than that for each, is no grouping of patients.
MOST_RARE_LEVELS, PATIENTS_PER_LEVEL = 20, 5
# With so many patients, whole numbers that never repeat and leave few gaps are a count of rows, and no measurement.
FEWEST_NUMBERED = 20

# A column as it was read, and its values: for one that is read at visits, patient by patient.
Read = tuple[Input, np.ndarray]


def read_imputation_inputs(plan: Plan, selection: Selection, variables: Variables, findings: Findings) -> None:
    """Their values join each outcome's own columns. A blind run imputes nothing, and reads none."""
    for outcome in plan.resolved_outcomes():
        if plan.report.blind or not outcome.imputations:
            continue
        auxiliary = [_auxiliary(plan, selection, variables, name) for name in outcome.auxiliary]
        drawn, fixed, formulas = _of_formula(plan, selection, outcome, findings) if outcome.impute else ([], [], {})
        columns = {
            key: values
            for column, cells in (*auxiliary, *drawn, *fixed)
            for key, values in zip(column.keys, cells.reshape(-1, len(column.keys)).T, strict=True)
        }
        read = variables.outcomes[outcome.name]
        variables.outcomes[outcome.name] = replace(read, columns=read.columns | columns)
        inputs = ImputationInputs(_described(auxiliary), _described(drawn), _described(fixed), formulas)
        variables.imputation_inputs[outcome.name] = inputs
        if outcome.impute and not findings.problems:
            for fault, cure in _formula_faults(outcome, inputs, variables):
                findings.refuse(f"Outcome {quote(outcome.name)}: {fault}", f"\n{cure}")


def _described(columns: list[Read]) -> tuple[Input, ...]:
    return tuple(column for column, _ in columns)


def _decisive(variable: Variable) -> Variable:
    """A formula may call a level by its label, but the column's own label and unit would only cost the cache."""
    return variable.model_copy(update={"label": None, "unit": None})


def _read(plan: Plan, cells: Cells, places: tuple[int, ...] = (0,), is_modelled: bool = True) -> Read:
    """It has the type that the rest of the plan gives it, or else the one that its cells suggest."""
    name, operand = cells.name, Operand(cells)
    described = partial(
        Input, name, places=places, value_labels=cells.column.value_labels, variable=_decisive(cells.variable)
    )
    declared = next((outcome for outcome in plan.outcomes if find_name(name, outcome.columns)), None)
    factors = (*plan.covariates.categorical, *plan.stratifiers, *(plan.treatment.strata if plan.treatment else ()))
    is_numeric = operand.type == "number" or (is_modelled and _mostly_numbers(operand))
    if is_numeric and not (is_modelled and find_name(name, factors)):
        values = operand.numbers(np.ones(len(cells.rows), dtype=bool))
        distinct = np.unique(values[~np.isnan(values)])
        has_order = cells.variable.levels or (declared and declared.type in ("count", "ordinal"))
        is_coded = bool(cells.column.value_labels) and set(map(spell, distinct)) <= set(cells.column.value_labels)
        if not is_modelled or (distinct.size != 2 and (has_order or not is_coded)):
            return described("ordinal" if has_order else "continuous"), values
    levels = operand.levels
    ranked = levels.find_all(getattr(declared, "order", ()))
    if len(ranked) == len(levels.keys) > 2:
        labels = tuple(levels.spellings[level] for level in ranked)
        return described("ordinal", labels=labels), levels.by_cell(np.argsort(ranked))
    codes = levels.by_cell(range(len(levels.keys)))
    return described("binary" if len(levels.keys) == 2 else "categorical", labels=tuple(levels.spellings)), codes


def _mostly_numbers(operand: Operand) -> bool:
    """Such a column is read as numbers, so that a stray "ND" is refused, and does not make levels of all the rest."""
    variable = operand.cells.variable
    if operand.type != "text" or variable.levels or variable.merge:
        return False
    return 2 * sum(map(is_number, operand.levels.keys)) > len(operand.levels.keys)


def _auxiliary(plan: Plan, selection: Selection, variables: Variables, name: str) -> Read:
    cells = selection.columns[name]
    column, values = _read(plan, cells)
    seen = ~np.isnan(values)
    assert variables.arms is not None
    in_arms = [np.unique(values[seen & members]) for members in variables.arms.members.values()]
    if not seen.any():
        cells.refuse_column("is auxiliary, but is missing for every patient. Remove it from auxiliary.")
    elif all(distinct.size <= 1 for distinct in in_arms) and np.unique(values[seen]).size > 1 and not plan.is_rehearsal:
        cells.refuse_column(
            "is auxiliary, but only repeats the arm, within which each imputation is made. Remove it from auxiliary."
        )
    elif _identifies(column, values, selection):
        cells.refuse_column(
            "is auxiliary, but looks like an identifier, a date or free text: hardly any two patients share a value. "
            "Remove it from auxiliary, or derive a number or a few groups from it."
        )
    return column, values


def _identifies(column: Input, values: np.ndarray, selection: Selection) -> bool:
    observed = values[~np.isnan(values)]
    if column.labels:
        return len(column.labels) > max(MOST_RARE_LEVELS, observed.size / PATIENTS_PER_LEVEL)
    if observed.size < FEWEST_NUMBERED or (observed % 1).any() or np.unique(observed).size < observed.size:
        return False
    identifiers = [] if selection.ids is None else list(map(label_key, selection.ids.to_pylist()))
    return bool(np.ptp(observed) < 2 * values.size) or set(map(spell, observed)) <= set(identifiers)


def _of_formula(
    plan: Plan, selection: Selection, outcome: Outcome, findings: Findings
) -> tuple[list[Read], list[Read], dict[str, Variable]]:
    """The columns of `impute`, the formula's other columns, and the variables that lead from them to the outcome."""
    imputed = [fold(name) for name in outcome.impute]
    names = lineage_by(lambda name: None if fold(name) in imputed else plan.formula_of(name), outcome.columns)
    drawn = sorted((name for name in names if fold(name) in imputed), key=lambda name: imputed.index(fold(name)))
    formulas = {name: _decisive(plan.variable(name)) for name in names if plan.formula_of(name) and name not in drawn}
    visits = next(iter(outcome.columns_by_visit.values()), None)

    def read(name: str) -> Read:
        if visits is None:
            users = [name in lineage(plan, [column]) for column in outcome.columns]
            return _read(plan, selection.columns[name], (users.index(True),), name in drawn)
        at_visits = partial(cells_at_visits, plan, selection, visits=visits)
        cells = derive(plan, [name], at_visits).get(name) or at_visits(name)
        assert cells is not None
        if name in drawn and selection.long.keys().isdisjoint(origins(plan, [name])):
            findings.refuse(
                f"Outcome {quote(outcome.name)}: impute names {quote(name)}, which has one value for each patient.",
                "\nName only columns that are recorded at each of the outcome's visits.",
            )
        return _read(plan, cells, tuple(range(len(visits))), name in drawn)

    fixed = [name for name in names if name not in drawn and name not in formulas]
    return sorted(map(read, drawn), key=lambda pair: pair[0].places), list(map(read, fixed)), formulas


def _formula_faults(outcome: Outcome, inputs: ImputationInputs, variables: Variables) -> Iterator[tuple[str, str]]:
    """Each with its cure."""
    if discrete := [column.name for column in inputs.drawn if column.type != "continuous"]:
        fault = f"needs a continuous column, and {quote_all(discrete)} has levels or counts."
        if outcome.imputation_model == MIXED_MODEL:
            yield f"the mixed model {fault}", 'Set imputation_model = "matching".'
        if outcome.delta:
            yield f"delta {fault}", "Remove delta."
    places = [place for column in inputs.drawn for place in column.places]
    if outcome.imputation_model == MIXED_MODEL and places != list(range(len(outcome.visit_names))):
        yield "the mixed model needs one column of impute for each visit.", 'Set imputation_model = "normal".'

    read = variables.outcomes[outcome.name]
    table = visit_table(outcome, read.columns, read.value)
    is_recorded = ~np.isnan(table) & ~under_strategies(outcome, read.columns, table.shape[1], "composite")
    if not np.allclose(rederive(outcome, inputs, read.columns)[is_recorded], table[is_recorded], 1e-9, 0):
        fault = "its formula depends on how the file spells its cells, and so cannot be applied to imputed values."
        yield fault, "Remove impute, so that the outcome itself is imputed."
        return
    members = variables.populations[outcome.population].flags if outcome.population else True
    lacking = np.isnan(table) & np.isnan(rederive(outcome, inputs, _filled(inputs, read.columns))) & members
    if patients := lacking.any(axis=0).sum():
        causes = [
            column.name
            for column in inputs.fixed
            if any(np.isnan(read.columns[key][lacking.any(axis=0)]).any() for key in column.keys)
        ]
        since = f", who lack {quote_all(causes)}" if causes else ""
        yield (
            f"imputing {quote_all(outcome.impute)} would leave it missing for {count(patients, 'patient')}{since}.",
            "Add to impute any such column from after randomization. For a baseline value, say in the formula what "
            "stands in for it, as first(x, 20) does, or remove impute so that the outcome itself is imputed.",
        )


def _filled(inputs: ImputationInputs, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With a middling observed value in each gap of the columns of `impute`."""
    filled = dict(columns)
    for column in inputs.drawn:
        observed = np.sort(np.concatenate([columns[key][~np.isnan(columns[key])] for key in column.keys]))
        for key in column.keys:
            filled[key] = np.nan_to_num(columns[key], nan=observed[observed.size // 2] if observed.size else 0.0)
    return filled
